"""What a gateway makes of a pushed configuration, up to its trial and after it."""

import json
import os
import shutil
from contextlib import nullcontext
from itertools import count

import numpy as np
import pytest

from feedercast.config.in_force import LocalFile
from feedercast.errors import ConfigError
from feedercast.messages import Message
from feedercast.service.mqtt import BrokerError
from feedercast.service.setting_changes import record_setting_changes
from feedercast.service.updates import configurations
from feedercast.service.updates.install import Updater
from feedercast.store import Store

LOGIN = {"host": "broker.example", "tls": True, "username": "north", "password_file": "mqtt.password"}


class Gateway:
    """Each step is taken by a new `Updater`, as after a restart."""

    def __init__(self, make_site, office):
        self.office = office
        self.site = make_site([{"limit_kw": 400}], LOGIN, office.trust("fleet"))
        self.text = self.site.path.read_text()

    @property
    def in_force(self):
        return LocalFile(self.site.path).in_force()

    @property
    def limit_kw(self):
        return self.site.config.meters["t1"].limit_kw

    def signed(self, old="limit_kw = 400", new="limit_kw = 500", **options):
        assert old in self.text
        return self.office.sign_config(self.text.replace(old, new), **options)

    def receive(self, *updates):
        """The updater afterwards, and the outcomes that it gave at once."""
        updater, messages = Updater(self.in_force), [Message("updates", each.read_bytes()) for each in updates]
        with Store.write(self.site.config) as store:
            out = [each for message in messages for each in updater.receive(message, store, 1e9)]
            store.commit()
        return updater, [json.loads(each.payload) for each in out]

    def take(self, update):
        """The reason for its refusal; or `installed`, with its trial taken as passed."""
        updater, outcomes = self.receive(update)
        if offer := updater.configurations.offered:
            updater.configurations.install(offer)
            outcomes = self.report()
        return outcomes[-1]["reason"] or outcomes[-1]["state"]

    def report(self):
        with Store.write(self.site.config) as store:
            out = Updater(self.in_force).report_trial(store, 1e9)
            store.commit()
        return [json.loads(each.payload) for each in out]

    def edit(self, old, new):
        self.site.path.write_text(self.site.path.read_text().replace(old, new))

    def changes(self):
        """Those that a daemon would record if it started now."""
        with Store.write(self.site.config) as store:
            before = store.changes.all()
            record_setting_changes(self.in_force, store, 1e9)
            store.commit()
            return [(each.meter, each.text) for number, each in store.changes.all().items() if number not in before]


@pytest.fixture
def gateway(make_site, office):
    return Gateway(make_site, office)


def test_a_file_is_in_force_only_once_it_has_passed_and_the_local_one_is_untouched(gateway):
    updater, outcomes = gateway.receive(gateway.signed())
    assert (outcomes, gateway.limit_kw) == ([], 400)
    updater.configurations.install(updater.configurations.offered)
    assert (gateway.limit_kw, gateway.site.path.read_text()) == (500, gateway.text)
    assert [each["state"] for each in gateway.report() + gateway.report()] == ["installed"]


@pytest.mark.parametrize(
    ("reason", "old", "new"),
    [
        ("forbidden", "fleet.pub", "other.pub"),
        ("forbidden", "keys = ", "keys = [] # "),
        ("forbidden", 'id = "test"', 'id = "other"'),
        ("forbidden", "[site]", '[site]\nstate_dir = "elsewhere"'),
        ("forbidden", "[mqtt]", '[mqtt]\nprefix = "other"'),
        ("forbidden", "broker.example", "thief.example"),
        ("forbidden", "tls = true", "tls = false"),
        ("forbidden", "tls = true", 'tls = true\nca_file = "state/updates/their.fcast"'),
        ("forbidden", "mqtt.password", "state/statement.key"),
        ("forbidden", "limit_kw = 400", 'model = "/etc/hostname"'),
        ("forbidden", "limit_kw = 400", 'model = "state/../../alpha.fcast"'),
        ("forbidden", "limit_kw = 400", 'model = {peak = "way-out/alpha.fcast"}'),
        ("forbidden", "limit_kw = 400", 'model = "../site-two/alpha.fcast"'),
        ("forbidden", "limit_kw = 400", 'model = "a\\u0000b"'),
        ("unusable", "limit_kw = 400", 'model = "absent.fcast"'),
        ("unusable", "limit_kw = 400", "limit_kw = -1"),
        ("unusable", "limit_kw = 400", "limit_kw ="),
        ("unusable", "[site]", "site = 1\n[other]"),
    ],
)
def test_a_file_that_is_not_allowed_or_not_valid_changes_nothing(gateway, office, reason, old, new):
    office.bundle("alpha")
    (gateway.site.folder / "way-out").symlink_to(office.folder)
    assert gateway.take(gateway.signed(old, new)) == reason
    assert not gateway.in_force.is_pushed


def test_a_file_may_name_what_is_in_the_sites_folders_and_leave_out_what_is_the_gateways_own(make_site, office):
    gateway = Gateway(make_site, office)
    (state := office.folder / "data").mkdir()
    gateway.edit("[site]", f'[site]\nstate_dir = "{state}"')
    for folder in (gateway.site.folder, state):
        shutil.copy(office.bundle("alpha"), folder)
    head, meter = gateway.text[: gateway.text.index("[mqtt]")], gateway.text[gateway.text.index("[[meter]]") :]
    models = f'model = {{next_hour = "alpha.fcast", day_ahead = "{state}/alpha.fcast"}}'
    assert gateway.take(office.sign_config(head + meter.partition("[updates]")[0] + models)) == "installed"
    config = gateway.site.config
    assert (config.mqtt.username, config.site.state_dir, len(config.updates.keys)) == ("north", state, 1)


def test_only_the_newest_file_of_a_trusted_key_for_this_site_is_taken(gateway, office):
    stale, good = gateway.signed(new="limit_kw = 1"), gateway.signed()
    tampered = gateway.signed()
    tampered.write_bytes(tampered.read_bytes().replace(b"= 500", b"= 900"))
    (office.folder / "south.toml").write_text(gateway.text.replace('id = "test"', 'id = "south"'))
    south = office.folder / "south.update"
    office.run("sign", "--site-config", south.with_suffix(".toml"), "--key", office.folder / "fleet.key", "-o", south)
    taken = [gateway.take(each) for each in (good, good, stale, tampered, gateway.signed(key="other"), south)]
    assert taken == ["installed", "replayed", "replayed", "tampered", "untrusted", "misaddressed"]
    for path in (gateway.site.folder / "state").glob("feedercast.db*"):
        path.unlink()
    assert (gateway.take(stale), gateway.limit_kw) == ("replayed", 500)


def test_of_two_files_that_waited_at_the_broker_the_later_is_tried(gateway):
    first, second = gateway.signed(), gateway.signed(new="limit_kw = 600")
    updater, outcomes = gateway.receive(first, first, second)
    assert [each["reason"] for each in outcomes] == ["superseded"]
    assert updater.configurations.offered.in_force.config.meters["t1"].limit_kw == 600


def test_a_death_at_any_write_leaves_one_file_whole_and_the_true_outcome(gateway, monkeypatch):
    class Death(BaseException):
        pass

    def dying_at(fatal):
        calls = count()

        def fsync(_):
            if next(calls) == fatal:
                raise Death

        return fsync

    gateway.take(gateway.signed(new="limit_kw = 1000"))
    seen = set()
    for step in count():
        old, update = gateway.limit_kw, gateway.signed(new=f"limit_kw = {step + 1}")
        monkeypatch.setattr(os, "fsync", dying_at(step))
        try:
            updater, _ = gateway.receive(update)
            updater.configurations.install(updater.configurations.offered)
            break
        except Death:
            states = [each["state"] for each in gateway.report()]
            assert gateway.limit_kw == (step + 1 if states == ["installed"] else old)
            seen.update(states)
    assert seen == {"installed", "reverted"}


def test_an_edit_of_a_local_setting_wins_but_a_comment_or_a_further_key_does_not(gateway, office):
    gateway.take(gateway.signed())
    gateway.edit("[site]", "# visited in May\n[site]")
    gateway.edit(office.trust("fleet"), office.trust("fleet", "other"))
    assert gateway.limit_kw == 500
    gateway.edit("limit_kw = 400", "limit_kw = 450")
    assert (gateway.limit_kw, gateway.in_force.set_aside) == (450, "the local file has been edited since")
    gateway.text = gateway.site.path.read_text()
    assert (gateway.take(gateway.signed("450", "550")), gateway.limit_kw) == ("installed", 550)


def test_removing_a_key_sets_its_file_and_its_sequence_aside(gateway, office):
    gateway.take(gateway.signed(sequence=2**53 - 1))
    gateway.edit("fleet.pub", "other.pub")
    assert gateway.limit_kw == 400
    assert gateway.take(gateway.signed("fleet.pub", "other.pub", key="other")) == "installed"


@pytest.mark.parametrize("damaged", ["*.toml", "configuration.json"])
def test_damage_leaves_the_local_file_in_force_with_a_problem(gateway, damaged):
    gateway.take(gateway.signed())
    (path,) = (gateway.site.folder / "state/updates").glob(damaged)
    path.write_bytes(path.read_bytes().replace(b"= 500", b"= 900").replace(b"{", b"["))
    assert gateway.limit_kw == 400
    assert "damaged" in "".join(Updater(gateway.in_force).problems.values())


def test_every_changed_key_is_recorded_with_the_file_that_changed_it(gateway):
    assert gateway.changes() == []
    gateway.take(gateway.signed(new="limit_kva = 630\nalarm_risk = 0.1"))
    pushed = f"by the pushed configuration {gateway.in_force.digest[:12]}"
    assert gateway.changes() == [
        ("t1", f"changed alarm_risk from 0.2 to 0.1, limit_kva from none to 630, limit_kw from 400 to none, {pushed}")
    ]
    assert gateway.changes() == []
    gateway.edit('"north"', '"a-secret-token"')
    gateway.edit("[site]", "[site]\nlate_hours = 24")
    local = f"by the local configuration {gateway.in_force.digest[:12]}"
    assert gateway.changes() == [
        ("", f"changed mqtt.username, site.late_hours from 168 to 24, {local}"),
        ("t1", f"changed alarm_risk from 0.1 to 0.2, limit_kva from 630 to none, limit_kw from none to 400, {local}"),
    ]


def test_a_trial_bears_with_old_problems_and_a_slow_start_but_not_with_a_broker_that_keeps_going(gateway, monkeypatch):
    offer = gateway.receive(gateway.signed())[0].configurations.offered
    monkeypatch.setattr(configurations.time, "monotonic", count(1).__next__)  # a second to each turn
    trial = configurations.Trial(offer, ["old"])
    turns = [trial.has_passed(["old"], is_connected=True, is_started=turn >= 100) for turn in range(103)]
    assert turns.index(True) == 102

    flapping, refusing = configurations.Trial(offer, []), configurations.Trial(offer, ["old"])
    with pytest.raises(BrokerError, match="does not answer"):
        any(flapping.has_passed([], is_connected=turn % 4 == 0, is_started=True) for turn in range(100))
    with pytest.raises(BrokerError, match="new"):
        any(refusing.has_passed(["old", "new"], is_connected=True, is_started=True) for _ in range(100))


@pytest.mark.parametrize(
    ("change", "interval_seconds", "is_heard", "passes"),
    [
        (("meters/t1", "meters/tl"), 5, False, False),
        (('value = "kw"', 'value = ["kw", "-solar"]'), 5, False, False),
        (("meters/t1", "meters/new"), 5, True, True),
        (("meters/t1", "meters/new"), 900, False, True),  # too seldom to be waited for
        (("limit_kw = 400", "limit_kw = 500"), 5, False, True),  # its silence is not the file's doing
    ],
)
def test_a_file_that_silences_a_meter_fails_its_trial(gateway, monkeypatch, change, interval_seconds, is_heard, passes):
    config, now = gateway.site.config, 1_800_000_100
    trial = configurations.Trial(gateway.receive(gateway.signed(*change))[0].configurations.offered, [])
    with Store.write(config) as store:
        times = np.arange(now - 100, now, interval_seconds)
        store.readings.append("t1", now - 100, np.column_stack([times, np.ones(len(times))]))
        trial.await_readings(config, store, now)
    monkeypatch.setattr(configurations.time, "monotonic", count(1).__next__)

    def turn(number):
        trial.note_readings(lambda: {"meters": {"t1": {"readings": {"accepted": 20 + (is_heard and number > 5)}}}})
        return trial.has_passed([], is_connected=True, is_started=True)

    with nullcontext() if passes else pytest.raises(ConfigError, match="meter t1 gave readings until the push"):
        assert any(map(turn, range(100)))
