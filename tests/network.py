"""The shipped Mosquitto files, changed only in paths, ports and site ids: gateways bridged to a centre over TLS."""

import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

from tests.rig import Broker

SHIPPED = Path(__file__).parents[1] / "firmware_configs"


class Link:
    """A gateway's uplink: it passes TCP on to `port`, counts the bytes both ways, and can be cut."""

    def __init__(self, port):
        self._target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port, self.is_up, self._counts, self._ends = self._listener.getsockname()[1], True, [], []
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def bytes(self):
        return sum(self._counts)

    def cut(self):
        self.is_up = False
        while self._ends:
            _end(self._ends.pop())

    def close(self):
        self.cut()
        _end(self._listener)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                while not self.is_up:  # Mosquitto 2.0.11 hangs for good if TLS handshakes keep being cut short
                    time.sleep(0.05)
                far = socket.socket()
                if far.connect_ex(("127.0.0.1", self._target)) == 0:
                    self._ends += [near, far]
                    for ends in ((near, far), (far, near)):
                        threading.Thread(target=self._pass_on, args=ends, daemon=True).start()
                else:
                    _end(near), _end(far)

    def _pass_on(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                self._counts.append(len(data))
                sink.sendall(data)
        _end(sink)


def _end(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()


class Network:
    """`gateway` is northgate's broker. `settings`, when a broker is started, follow the shipped ones."""

    def __init__(self, folder, gateway, shipped=SHIPPED):
        self.folder, self.gateway, self.centre, self._shipped = folder, gateway, Broker(folder / "centre"), shipped
        self.gateways, self.links = {"northgate": gateway}, {}
        (folder / "certs").mkdir()
        self._openssl("-keyout ca.key -out ca.crt -subj /CN=authority")
        for name in ("centre", "northgate", "southgate", "dispatch", "publisher", "archive", "monitor"):
            signing = "-CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1"
            self._openssl(f"-keyout {name}.key -out {name}.crt -subj /CN={name} {signing}")
        (folder / "passwords").write_text("feedercast:secret\nmeters:secret\noperator:secret\ndispatch:secret\n")
        subprocess.run(["mosquitto_passwd", "-U", folder / "passwords"], check=True, capture_output=True)

    def start_centre(self, settings=""):
        (self.folder / "centre.acl").write_text(self._text("centre.acl"))
        self.centre.start(self._text("centre.conf") + settings)

    def start_gateway(self, site="northgate", settings=""):
        if site not in self.gateways:
            self.gateways[site] = Broker(self.folder / f"{site}-broker")
        if site not in self.links:
            self.links[site] = Link(self.centre.port)
        (self.folder / f"{site}.acl").write_text(self._text("gateway.acl").replace("northgate", site))
        text = self._text("gateway.conf") + settings + self._text("bridge.conf")
        for shipped, own in {
            "northgate": site,
            "gateway.acl": f"{site}.acl",
            "certs/site.": f"certs/{site}.",
            "centre.example.net:8883": f"127.0.0.1:{self.links[site].port}",
            "restart_timeout 5 120": "restart_timeout 1",
        }.items():
            text = text.replace(shipped, own)
        self.gateways[site].start(text)

    def at_gateway(self, user, site="northgate", **options):
        return self.gateways[site].client(login=(user, "secret"), **options)

    def at_centre(self, name, **options):
        files = {"ca_certs": "ca.crt", "certfile": f"{name}.crt", "keyfile": f"{name}.key"}
        return self.centre.client(tls={key: self.folder / "certs" / file for key, file in files.items()}, **options)

    def options(self, name):
        """Those with which a command reaches the centre's broker as this user."""
        files = {"--ca-file": "ca.crt", "--cert-file": f"{name}.crt", "--key-file": f"{name}.key"}
        words = [word for option, file in files.items() for word in (option, str(self.folder / "certs" / file))]
        return ["--port", str(self.centre.port), *words]

    def close(self):
        for each in (*self.gateways.values(), *self.links.values(), self.centre):
            each.close()

    def _text(self, name):
        """The rig writes its own `listener` line first, and what follows belongs to that."""
        lines = (self._shipped / "mosquitto" / name).read_text().splitlines(keepends=True)
        text = "".join(line for line in lines if not line.startswith("listener"))
        return text.replace("/etc/mosquitto", str(self.folder))

    def _openssl(self, options):
        command = f"openssl req -x509 -newkey ed25519 -nodes {options}".split()
        subprocess.run(command, cwd=self.folder / "certs", check=True, capture_output=True)
