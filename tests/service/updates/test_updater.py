"""What a gateway makes of each update, and what it remembers."""

import json
import os
from itertools import count

import pytest

from feedercast.config.in_force import LocalFile
from feedercast.engine.models import open_models
from feedercast.messages import Message
from feedercast.service.updates import install as updates
from feedercast.service.updates.install import Updater
from feedercast.store import Store


class Gateway:
    """Each update is met by a new `Updater`, as after a restart."""

    def __init__(self, make_site, office):
        self._make_site, self._office = make_site, office
        self.configure()

    def configure(self, model="factory", keys=("fleet",)):
        meters = [{"model": model and self._office.bundle(model), "runtime": "onnx"}, {"id": "t2", "topic": "t2"}]
        self.site = self._make_site(meters, extra=self._office.trust(*keys))
        self.shelf = self.site.folder / "state/updates"

    def updater(self):
        return Updater(LocalFile(self.site.path).in_force())

    def take(self, update, retain=False):
        """The reason for a refusal, or else the state; None if nothing is said."""
        config, payload = self.site.config, update if isinstance(update, bytes) else update.read_bytes()
        with Store.write(config) as store:
            updater = self.updater()
            out = updater.receive(Message("feedercast/test/updates", payload, retain), store, 1e9)
            store.commit()
        assert [m and m.checksum for m in updater.models["t1"]] == [m and m.checksum for m in open_models(config)["t1"]]
        self.outcome = json.loads(out[0].payload) if out else {}
        return self.outcome.get("reason") or self.outcome.get("state")

    def runs(self, job="day_ahead"):
        model = getattr(open_models(self.site.config)["t1"], job)
        return model and model.name


@pytest.fixture
def gateway(make_site, office):
    return Gateway(make_site, office)


def test_a_signed_bundle_replaces_the_configured_one_for_its_meter_alone(gateway, office):
    assert gateway.take(office.sign("alpha")) == "installed"
    assert [gateway.runs(job) for job in ("next_hour", "day_ahead", "peak")] == ["alpha", "alpha", None]
    assert (gateway.outcome["meter"], gateway.outcome["bundles"]["t2"]) == ("t1", {})


def test_a_bundle_for_one_job_leaves_the_others(gateway, office):
    gateway.take(office.sign("alpha", "--job", "next_hour"))
    assert (gateway.runs("next_hour"), gateway.runs("day_ahead")) == ("alpha", "factory")


@pytest.mark.parametrize(
    ("reason", "make"),
    [
        ("unsigned", lambda office: office.bundle("bad")),
        ("untrusted", lambda office: office.sign("bad", key="other")),
        ("untrusted", lambda office: office.sign("bad", meter="t2").read_bytes().replace(b'"t2"', b'"t1"', 1)),
        ("tampered", lambda office: office.sign("bad").read_bytes()[:-1]),
        ("tampered", lambda office: office.sign(None).read_bytes() + office.bundle("bad").read_bytes()),
        ("misaddressed", lambda office: office.sign("bad", site="elsewhere")),
        ("misaddressed", lambda office: office.sign("bad", meter="t9")),
        ("replayed", lambda office: office.sign("bad", sequence=1)),
        ("unusable", lambda office: office.sign("bad", error=0.5)),
        ("unusable", lambda office: office.sign("bad", step=15)),
    ],
)
def test_a_refused_update_changes_nothing(gateway, office, reason, make):
    gateway.take(office.sign("alpha"))
    before = {path: path.read_bytes() for path in gateway.shelf.iterdir()}
    assert gateway.take(make(office)) == reason
    assert {path: path.read_bytes() for path in gateway.shelf.iterdir()} == before
    assert gateway.runs() == "alpha"


def test_no_byte_of_an_update_can_be_changed(gateway, office):
    good, config = office.sign("alpha").read_bytes(), gateway.site.config
    with Store.write(config) as store:
        updater = gateway.updater()
        for at in range(len(good)):
            updater.receive(Message("", good[:at] + bytes([good[at] ^ 0x80]) + good[at + 1 :]), store, 1e9)
        assert not updater.swapped
        updater.receive(Message("", good), store, 1e9)
        assert updater.swapped


def test_rollbacks_go_to_the_previous_bundle_and_then_to_the_configured_one(gateway, office):
    sent = [office.sign(name) for name in ("alpha", "beta", "gamma", "gamma", None, None, None)]
    history = [(gateway.take(update), gateway.runs(), len(list(gateway.shelf.glob("*.fcast")))) for update in sent]
    assert history == [
        ("installed", "alpha", 1),
        ("installed", "beta", 2),
        ("installed", "gamma", 2),
        ("installed", "gamma", 2),
        ("rolled-back", "beta", 1),
        ("rolled-back", "factory", 0),
        ("no-previous", "factory", 0),
    ]
    assert [gateway.take(update) for update in sent[:-1]] == ["replayed"] * 6


def test_the_counter_outlives_the_database(gateway, office):
    old = office.sign("alpha")
    gateway.take(office.sign("beta"))
    (gateway.site.folder / "state/feedercast.db").unlink()
    assert (gateway.take(old), gateway.runs()) == ("replayed", "beta")


def test_a_retained_update_is_taken_once_and_then_passed_over(gateway, office):
    update = office.sign("alpha")
    assert [gateway.take(each, retain=True) for each in (update, update, b"")] == ["installed", None, None]


@pytest.mark.parametrize("model", ["edited", None])
def test_a_later_change_of_the_configured_model_wins_and_keeps_the_counter(gateway, office, model):
    gateway.take(old := office.sign("alpha"))
    gateway.take(office.sign("beta"))
    gateway.configure(model)
    assert gateway.runs() == model
    assert (gateway.take(old), gateway.take(office.sign(None))) == ("replayed", "no-previous")
    assert (gateway.take(office.sign("gamma")), gateway.runs()) == ("installed", "gamma")
    assert (gateway.take(office.sign(None)), gateway.runs()) == ("rolled-back", model)


def test_dropping_a_stolen_key_drops_its_bundle_and_its_sequence(gateway, office):
    gateway.configure(keys=("fleet", "other"))
    gateway.take(office.sign("rogue", key="other", sequence=2**53 - 1))
    assert gateway.take(good := office.sign("alpha")) == "replayed"
    gateway.configure(keys=("fleet",))
    assert gateway.runs() == "factory"
    assert gateway.take(good) == "installed"


def test_with_no_key_nothing_is_subscribed_to_and_nothing_pushed_runs(gateway, office):
    gateway.take(office.sign("alpha"))
    gateway.configure(keys=())
    assert (gateway.updater().subscriptions, gateway.runs()) == ({}, "factory")


def test_a_damaged_pushed_bundle_gives_way_and_is_reported_until_replaced(gateway, office):
    gateway.take(office.sign("alpha"))
    next(gateway.shelf.glob("*.fcast")).write_bytes(b"rot")
    assert "runs as configured" in gateway.updater().problems["t1"]
    assert gateway.runs() == "factory"
    assert gateway.take(office.sign("beta", "--job", "day_ahead")) == "installed"
    assert not gateway.updater().problems


def test_a_damaged_record_refuses_every_update(gateway, office):
    gateway.take(office.sign("alpha"))
    (gateway.shelf / "record.json").write_text("{")
    assert (gateway.take(office.sign("beta")), gateway.runs()) == ("storage", "factory")


class Killed(BaseException):
    pass


def test_a_kill_at_any_write_leaves_the_old_bundle_or_the_new_and_the_outcome_is_still_told(make_site, office):
    first, second, seen = office.sign("alpha"), office.sign("beta"), []
    for fatal in count():
        gateway = Gateway(lambda *given, n=fatal, **keys: make_site(*given, state_dir=f"state{n}", **keys), office)
        gateway.take(first)
        syncs = count()

        def sync(_, syncs=syncs, fatal=fatal):
            if next(syncs) == fatal:
                raise Killed

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "fsync", sync)
            try:
                gateway.take(second)
                break
            except Killed:
                seen.append(gateway.runs())
        assert [gateway.take(second) for _ in range(2)] == ["installed", "replayed"]  # the broker sends it again
        assert (gateway.take(office.sign(None)), gateway.runs()) == ("rolled-back", "alpha")
    assert seen == sorted(seen)
    assert set(seen) == {"alpha", "beta"}


def test_a_bundle_that_kills_the_daemon_twice_is_refused(gateway, office, monkeypatch):
    def die(*_):
        raise Killed

    monkeypatch.setattr(updates, "open_meter", die)
    update = office.sign("huge")
    for _ in range(2):
        with pytest.raises(Killed):
            gateway.take(update)
    assert (gateway.take(update), gateway.runs()) == ("unusable", "factory")


def test_a_full_disk_refuses_the_update_and_it_can_be_sent_again(gateway, office, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    update = office.sign("alpha")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert gateway.take(update) == "storage"
    assert gateway.take(update) == "installed"
