"""Configurations signed, pushed and listed by the real commands, with real daemons on Mosquitto."""

import csv
import hashlib
import io
import json
import shutil
import signal

import pytest

from tests.rig import DAY, Site, at, free_port, wait_for

START = at("2026-03-02T00:00")


def test_sign_gives_each_site_its_own_update_and_names_mistakes(office, tmp_path):
    (folder := tmp_path / "sites").mkdir()
    for name in ("north", "south"):
        shutil.copy(Site(tmp_path / name, id=name).path, folder / f"any-{name}.toml")
    north, out = folder / "any-north.toml", tmp_path / "out"
    sign = ("sign", "--key", office.folder / "fleet.key", "-o", out, "--site-config")
    assert "is for the site north, not south" in office.run(*sign, north, "--site", "south", status=2)
    assert "both for the site north" in office.run(*sign, folder, "--site-config", north, status=1)
    assert "--meter is for a bundle" in office.run(*sign, north, "--meter", "t1", status=2)
    assert "is an input" in office.run(*sign, north, "-o", north, status=2)
    (folder / "bad.toml").write_text(north.read_text() + "limit_kww = 5")
    assert "limit_kww" in office.run(*sign, folder, status=1)
    assert not out.exists()
    (folder / "bad.toml").unlink()
    office.run(*sign, folder)
    assert sorted(each.name for each in out.iterdir()) == ["north.update", "south.update"]
    assert (out / "north.update").read_bytes().endswith(north.read_bytes())


def test_a_silent_canary_stops_the_push(office, broker):
    updates = [office.sign(None, site=site) for site in ("away", "next", "last")]
    said = office.run("push", *updates, "--canary", 2, "--port", broker.port, "--wait", 0.1, status=1)
    assert [line.split(": ")[1] for line in said.splitlines()[:3]] == ["unanswered", "unsent", "unsent"]


def test_inventory_lists_released_offline_unreadable_and_missing_sites(office, broker, tmp_path):
    meant = Site(tmp_path / "never", id="never")
    edited = {"digest": "a" * 64, "source": "local", "last_pushed": "b" * 64, "set_aside": "it was edited", "new": 1}
    retained = {
        "old/status": {"state": "offline", "version": "=1+1\x1b[2J", "issued": "2026-01-01T00:00:00Z"},
        "old/t1/alarm": {"issued": "2026-02-01T00:00:00Z"},
        "edited/status": {"state": "online", "version": "2", "configuration": edited, "bundles": {"t1": {"peak": "c"}}},
        "cut/status": {"state": "online", "version": "2"},
        "cut/uplink": 0,
        "cut/updates/outcome": {"state": "reverted", "reason": "unreachable", "sequence": 5},
        "garbled/status": [],
        "retired/t1/alarm": {"issued": "2026-02-01T00:00:00Z"},
    }
    broker.client().play([(0, f"feedercast/{topic}", json.dumps(body), True) for topic, body in retained.items()])
    text = office.run("inventory", "--port", broker.port, "--csv", "--site-config", meant.path)
    assert list(csv.reader(io.StringIO(text)))[1:] == [
        ["cut", "link down", "2", "", "", "", "", "its last update was reverted as unreachable"],
        [
            "edited",
            "online",
            "2",
            "a" * 64,
            "local",
            "t1/peak=c",
            "",
            "the pushed configuration is set aside, as it was edited",
        ],
        ["garbled", "unreadable", "", "", "", "", "", ""],
        ["never", "not heard", "", "", "", "", "", "it has not said which configuration it runs"],
        ["old", "offline", "'=1+1 [2J", "", "", "", "2026-02-01T00:00:00Z", "most sites run 2"],
    ]


class Fleet:
    """Sites on one broker, and the control centre's folder of their configurations."""

    def __init__(self, folder, office, broker, size):
        self._office, self._port, self.meant = office, broker.port, folder / "meant"
        trust = office.trust("fleet") + "\ntrial_seconds = 2"
        meters, mqtt = [{"limit_kw": 400, "runtime": "onnx"}], {"port": broker.port}
        self.sites = [Site(folder / f"s{n:02}", meters, mqtt, trust, id=f"s{n:02}", clock="data") for n in range(size)]
        self.meant.mkdir()

    def sign(self, *replacements):
        for site in self.sites:
            text = site.path.read_text()
            for old, new in replacements:
                text = text.replace(old, new)
            (self.meant / f"{site.folder.name}.toml").write_text(text)
        self._office.run(
            "sign", "--site-config", self.meant, "--key", self._office.folder / "fleet.key", "-o", self.meant
        )

    def push(self, *options, status):
        said = self._office.run("push", self.meant, "--port", self._port, "--json", *options, status=status)
        return [json.loads(line) for line in said.splitlines() if line.startswith("{")]

    def inventory(self):
        return json.loads(self._office.run("inventory", "--port", self._port, "--json", "--site-config", self.meant))


@pytest.mark.slow
def test_a_bad_configuration_for_twenty_gateways_stops_at_its_canary_which_goes_back(
    office, broker, start_daemon, tmp_path
):
    fleet, centre, sent = Fleet(tmp_path, office, broker, 20), broker.client(), []
    centre.paho.message_callback_add("feedercast/+/updates", lambda _, __, message: sent.append(message.topic))
    canary = fleet.sites[0]
    canary.import_loads(START - 2 * DAY, [100 + n % 24 for n in range(48)])
    daemons = [start_daemon(site) for site in fleet.sites[:2]]  # the broker shows that the others are sent nothing
    wait_for(lambda: len({status["site"] for status in centre.heard.on("status")}) == 2)

    fleet.sign((f"port = {broker.port}", f"port = {free_port()}"), ("limit_kw = 400", "limit_kw = 4"))
    first, *others = fleet.push("--canary", 2, status=1)
    assert (first["site"], first["state"], first["reason"]) == ("s00", "reverted", "unreachable")
    assert [each["state"] for each in others] == ["unsent"] * 19
    assert sent == ["feedercast/s00/updates"]
    listed = fleet.inventory()[0]
    assert (listed["state"], listed["configuration"]) == (
        "online",
        hashlib.sha256(canary.path.read_bytes()).hexdigest(),
    )
    assert "reverted" in listed["drift"]
    assert {alarm["limit_kw"] for alarm in centre.heard.on("t1/alarm")} == {400}

    fleet.sites[2:] = []
    shutil.rmtree(fleet.meant)
    fleet.meant.mkdir()
    fleet.sign(("limit_kw = 400", "limit_kw = 500"))
    assert [each["state"] for each in fleet.push("--canary", 1, status=0)] == ["installed"] * 2
    assert [(each["source"], each["drift"]) for each in fleet.inventory()] == [("pushed", "")] * 2
    assert [alarm["limit_kw"] for alarm in centre.heard.on("t1/alarm") if alarm["site"] == "s00"][-1] == 500
    assert "limit_kw from 400 to 500, by the pushed" in office.run("changes", "--config", canary.path)
    for daemon in daemons:
        daemon.stop()


@pytest.mark.slow
def test_a_daemon_comes_through_a_file_that_cannot_start_a_kill_a_lost_bundle_and_an_edit(
    office, broker, start_daemon, tmp_path
):
    fleet, centre = Fleet(tmp_path, office, broker, 1), broker.client()
    (site,) = fleet.sites
    daemon = start_daemon(site)
    wait_for(lambda: centre.heard.status)

    fleet.sign(("[site]", "[site]\nstep_minutes = 15"))
    assert [(each["state"], each["reason"]) for each in fleet.push(status=1)] == [("reverted", "unusable")]

    fleet.sign(("limit_kw = 400", "limit_kw = 4"))
    fleet.push("--wait", 0, status=1)
    wait_for(lambda: centre.heard.status["configuration"]["source"] == "pushed")
    daemon.kill()
    daemon = start_daemon(site)
    wait_for(lambda: "died during the trial" in centre.heard.on("updates/outcome")[-1]["detail"])
    assert site.config.meters["t1"].limit_kw == 400

    shutil.copy(office.bundle("alpha"), site.folder)
    fleet.sign(("limit_kw = 400", 'limit_kw = 500\nmodel = "alpha.fcast"'))
    fleet.push(status=0)
    daemon.kill()
    listed = fleet.inventory()[0]
    assert (listed["state"], listed["source"], listed["bundles"][:13]) == ("offline", "pushed", "t1/next_hour=")
    (site.folder / "alpha.fcast").unlink()
    daemon = start_daemon(site)
    wait_for(lambda: "set aside" in str(centre.heard.status.get("problems")))
    assert site.config.meters["t1"].limit_kw == 400

    site.path.write_text(site.path.read_text().replace("limit_kw = 400", "limit_kw = 450"))
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "limit_kw from 400 to 450, by the local" in office.run("changes", "--config", site.path))
    wait_for(lambda: "has been edited since" in fleet.inventory()[0]["drift"])
    daemon.stop()
