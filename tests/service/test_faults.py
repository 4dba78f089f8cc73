"""The daemon with a bad disk, a bad clock, or a broker that will not have it."""

import glob
import os
import resource
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

from tests.rig import DAY, HOUR, Site, at, reading, wait_for

START = at("2026-03-02T00:00")
LINES = [reading(START + n * 900, 100 + n) for n in range(41)]


def problems(client):
    return " ".join(client.heard.status.get("problems", []))


def wait_until_online(client):
    wait_for(lambda: client.heard.status.get("state") == "online")


@pytest.fixture
def site(make_site, broker):
    return make_site(mqtt={"port": broker.port}, clock="data")


def zeroed(path):
    path.write_bytes(bytes(path.stat().st_size))


def scrambled(path):
    with path.open("r+b") as file:
        file.seek(3 * 4096)
        file.write(b"\xa5" * 6 * 4096)


@pytest.mark.parametrize("damage", [zeroed, scrambled, lambda path: path.write_bytes(b"")])
def test_a_damaged_store_is_set_aside_and_the_backup_restored(site, broker, start_daemon, damage):
    site.import_loads(START - DAY, range(24))
    before = site.dump()
    damage(site.folder / "state/feedercast.db")
    client = broker.client()
    start_daemon(site)
    wait_for(lambda: "backup is restored" in problems(client) and client.heard.origins())
    assert site.dump() == before
    assert (site.folder / "state/feedercast.damaged-1.db").exists()


def test_a_slot_that_is_damaged_under_the_daemon_is_mended_and_reported_across_restarts(site, broker, start_daemon):
    site.import_loads(START - DAY, range(24))
    client, daemon = broker.client(), start_daemon(site)
    wait_for(client.heard.origins)
    with closing(sqlite3.connect(site.folder / "state/feedercast.db")) as store, store:
        store.execute("UPDATE slots SET kw = zeroblob(length(kw))")
    client.play(LINES[:9])
    wait_for(lambda: "part of its slots" in problems(client) and len(client.heard.loads()) == 2)
    daemon.stop()
    assert [float(row.split(",")[1]) for row in site.dump().splitlines()[1:]] == [*range(24), 101.5, 105.5]

    wait_for(lambda: client.heard.status["state"] == "offline")
    start_daemon(site)
    wait_for(lambda: client.heard.status.get("meters") and "set aside as feedercast.damaged-1.db" in problems(client))


def test_a_damaged_backup_too_means_starting_again(site, broker, start_daemon):
    site.import_loads(START - DAY, range(24))
    for path in (site.folder / "state").glob("*.db"):
        zeroed(path)
    client = broker.client()
    start_daemon(site)
    wait_for(lambda: "history starts again" in problems(client))
    client.play(LINES)
    wait_for(client.heard.loads)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_readings_wait_at_the_broker_while_the_disk_takes_no_writes(site, broker, start_daemon):
    client, daemon = broker.client(), start_daemon(site)
    wait_until_online(client)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (8192, resource.RLIM_INFINITY))
    client.play(LINES)
    wait_for(lambda: "check that the disk" in problems(client))
    assert not client.heard.loads()

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_for(lambda: len(client.heard.loads()) == 10 and not problems(client))
    assert client.heard.loads()[START] == (101.5, "measured")
    daemon.stop()
    assert site.status()["meters"]["t1"]["readings"]["accepted"] == len(LINES)


def test_a_state_folder_that_cannot_be_made_is_reported_until_it_can(site, broker, start_daemon):
    (site.folder / "state").write_text("in the way")
    client = broker.client()
    start_daemon(site)
    wait_for(lambda: "must be a writable folder" in problems(client))
    (site.folder / "state").unlink()
    wait_for(lambda: client.heard.status.get("meters") and not problems(client))


def test_a_clock_that_boots_weeks_behind_is_waited_for(make_site, broker, start_daemon, tmp_path):
    if not (library := glob.glob("/usr/lib/*/faketime/libfaketime.so.1")):  # noqa: PTH207
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs libfaketime: apt install libfaketime")
    site, client = make_site(mqtt={"port": broker.port}), broker.client()
    present = int(time.time()) // HOUR * HOUR
    site.import_loads(present - 26 * HOUR, range(24))
    (offset := tmp_path / "offset").write_text("-21d")
    faked = {"FAKETIME_TIMESTAMP_FILE": str(offset), "FAKETIME_NO_CACHE": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    daemon = start_daemon(site, LD_PRELOAD=library[0], **faked)
    wait_for(lambda: "the clock is behind" in problems(client))
    client.play([reading(t, 50) for t in range(present - 2 * HOUR, present + 1, 900)])
    assert not client.heard.origins()

    offset.write_text("+0")
    wait_for(client.heard.origins)
    assert client.heard.loads()[present - 2 * HOUR] == (50, "measured")
    assert min(client.heard.loads()) == present - 2 * HOUR
    daemon.stop()


def test_a_refused_login_is_reported_and_the_password_never_is(make_site, idle_broker, start_daemon):
    passwords = idle_broker.folder / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "gateway", "right-horse"], check=True)
    client = idle_broker.start(f"password_file {passwords}").client(login=("gateway", "right-horse"))
    site = make_site(mqtt={"port": idle_broker.port, "username": "gateway", "password_file": "secret"})
    (site.folder / "secret").write_text("wrong-horse\n")
    daemon = start_daemon(site)
    wait_for(lambda: "refused the login" in daemon.log)
    assert "refused the login" in site.status()["problems"][0]
    assert "refused the login" in site.run("check", "--listen", status=1).stderr
    daemon.stop()

    site = make_site(mqtt={"port": idle_broker.port, "username": "gateway", "password_credential": "mqtt"})
    (site.folder / "mqtt").write_text("right-horse\n")
    daemon = start_daemon(site, CREDENTIALS_DIRECTORY=str(site.folder))
    wait_until_online(client)
    assert "horse" not in daemon.log


def test_a_refused_subscription_and_a_refused_message_are_reported(make_site, idle_broker, start_daemon):
    (plugin,) = glob.glob("/usr/lib/*/mosquitto_dynamic_security.so") or [None]  # noqa: PTH207
    if not plugin:
        pytest.skip("needs Mosquitto's dynamic security plugin")
    rules = idle_broker.folder / "rules.json"
    rules.write_text(
        """{"defaultACLAccess": {"publishClientSend": true, "publishClientReceive": true, "subscribe": true},
        "anonymousGroup": "all", "groups": [{"groupname": "all", "roles": [{"rolename": "narrow"}]}],
        "roles": [{"rolename": "narrow", "acls": [
            {"acltype": "subscribeLiteral", "topic": "meters/t1", "allow": false},
            {"acltype": "publishClientSend", "topic": "feedercast/test/t1/#", "allow": false}]}]}"""
    )
    client = idle_broker.start(f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {rules}").client()
    site = make_site(mqtt={"port": idle_broker.port}, clock="data")
    site.import_loads(START - DAY, range(24))
    start_daemon(site)
    wait_for(lambda: "refused the subscription to meters/t1" in problems(client))
    wait_for(lambda: "refused a message on feedercast/test/t1/" in problems(client))


def test_tls_verifies_the_broker_and_shows_a_client_certificate(make_site, idle_broker, start_daemon):
    folder = idle_broker.folder
    for name in ("broker", "gateway"):
        options = f"-x509 -newkey ed25519 -nodes -keyout {name}.key -out {name}.crt -subj /CN={name}"
        command = ["openssl", "req", *options.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    idle_broker.start(
        f"allow_anonymous true\nrequire_certificate true\ncafile {folder}/gateway.crt\n"
        f"certfile {folder}/broker.crt\nkeyfile {folder}/broker.key"
    )
    mqtt = {"port": idle_broker.port, "tls": True, "cert_file": folder / "gateway.crt"}
    mqtt["key_file"] = folder / "gateway.key"
    assert "not trusted" in make_site(mqtt=mqtt).run("check", "--listen", status=1).stderr

    site = Site(folder / "site", mqtt=mqtt | {"ca_file": folder / "broker.crt"}, clock="data")
    tls = {"ca_certs": folder / "broker.crt", "certfile": folder / "gateway.crt", "keyfile": folder / "gateway.key"}
    client = idle_broker.client(tls=tls)
    start_daemon(site)
    wait_until_online(client)
    client.play(LINES)
    wait_for(lambda: len(client.heard.loads()) == 10)
