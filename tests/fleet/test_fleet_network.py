"""The network that a fleet's substations share, and starting a training from it."""

import io
from datetime import UTC, datetime

import numpy as np
import pytest
from click.testing import CliRunner

import feedercast
from feedercast.cli import cli
from feedercast.errors import BundleError
from feedercast.forecast.bundles import PRETRAINED, load_bundle, pack_bundle, weights_in
from feedercast_exporter.commands import fleet as command
from feedercast_exporter.fleet import cores, job
from feedercast_exporter.fleet.network import fleet_load, train_fleet
from feedercast_exporter.fleet.table import read_table
from feedercast_exporter.training.start import Start
from tests.formats.make import HERE
from tests.rig import DAY, HOUR, at, stamp

START = at("2026-01-05T00:00")


def write_fleet(folder, **days):
    """Each site's first day, last day and test days. Its load, less some noise, is the number of the day."""
    for name, (first, last, _) in days.items():
        hours = np.arange(24 * first, 24 * last)
        loads = 1000 + hours // 24 + np.random.default_rng(0).uniform(0, 0.9, len(hours))
        rows = (f"{stamp(START + hour * HOUR)},{kw:.3f}\n" for hour, kw in zip(hours.tolist(), loads, strict=True))
        (folder / f"{name}.csv").write_text("time,load\n" + "".join(rows))
    rows = (f"{name},UTC,{test_days}\n" for name, (_, _, test_days) in days.items())
    (folder / "table.csv").write_text("name,timezone,test_days\n" + "".join(rows))
    return [row.substation() for row in read_table(folder / "table.csv", {}, lambda line: None)]


def newest_day(episodes):
    return int(np.nanmax([each.hours.kw for each in episodes])) - 1000


def weights_of(bundle):
    return np.load(io.BytesIO(weights_in(bundle)))


def made_up_network(end, weights=None):
    """The pretrained network's bundle, as if it had learnt from load up to `end`."""
    bundle = load_bundle(PRETRAINED)
    training = bundle.manifest.training.model_copy(update={"end": datetime.fromtimestamp(end, UTC)})
    manifest = bundle.manifest.model_copy(update={"training": training})
    return pack_bundle(manifest, bundle.networks, weights or weights_in(PRETRAINED.read_bytes()))


def test_no_site_teaches_a_day_on_which_any_is_tested(tmp_path):
    load = fleet_load(write_fleet(tmp_path, a=(0, 40, 2), b=(0, 36, 2), c=(0, 40, 10), new=(29, 41, 2)))
    assert (load.sites, load.end, newest_day(load.episodes)) == (3, START + 28 * DAY, 27)  # two days before c's test


def test_a_site_whose_history_ends_long_before_does_not_hold_the_others_back(tmp_path):
    load = fleet_load(write_fleet(tmp_path, a=(100, 120, 2), old=(0, 20, 2)))
    old = [each for each in load.episodes if np.nanmax(each.hours.kw) < 1100]
    assert (load.end, newest_day(load.episodes), newest_day(old)) == (START + 116 * DAY, 115, 15)


def test_one_readable_site_is_no_fleet(tmp_path):
    assert fleet_load(write_fleet(tmp_path, a=(0, 20, 2), short=(0, 2, 2))) is None


@pytest.fixture
def fleet(tmp_path, monkeypatch):
    """The command with nothing trained. Gives how often the fleet's network was, and each site's job."""

    def run():
        made, jobs = [], {}

        def apart(function):
            made.append(function.args[0])
            return made_up_network(made[-1].end)

        def work(each):
            jobs[each.substation.name] = each
            return "there is no training here"

        monkeypatch.setattr(command, "apart", apart)
        monkeypatch.setattr(cores, "work_apart", work)
        CliRunner().invoke(cli, ["fleet", str(tmp_path / "table.csv"), "-o", str(tmp_path / "out")])
        return len(made), jobs

    return run


def test_the_network_is_made_again_only_if_a_site_has_changed_or_it_is_damaged(fleet, tmp_path):
    write_fleet(tmp_path, a=(0, 20, 2), b=(0, 20, 2))
    for expected in (1, 0):
        made, jobs = fleet()
        assert (made, [jobs[name].fleet_network.end for name in "ab"]) == (expected, [START + 16 * DAY] * 2)
    (tmp_path / "out/fleet.fcast").write_bytes(b"half")
    assert fleet()[0] == 1
    write_fleet(tmp_path, a=(0, 20, 2), b=(0, 20, 5))
    made, jobs = fleet()
    assert (made, jobs["a"].fleet_network.end) == (1, START + 13 * DAY)


def test_a_site_is_scored_from_the_network_only_if_that_does_not_know_its_test_days(fleet, tmp_path, monkeypatch):
    write_fleet(tmp_path, a=(100, 120, 2), old=(0, 20, 2))
    _, jobs = fleet()

    def train(*_, start_from, **__):
        raise LookupError(start_from)

    monkeypatch.setattr(job, "train", train)
    for name, expected in {"a": jobs["a"].fleet_network, "old": None}.items():
        with pytest.raises(LookupError) as scored_from:
            job.work(jobs[name])
        assert scored_from.value.args == (expected,)


@pytest.mark.slow
def test_a_new_site_starts_from_the_fleets_network_and_owns_up_to_its_dates(tmp_path):
    load = fleet_load(write_fleet(tmp_path, a=(0, 20, 2), b=(0, 20, 2)))
    (tmp_path / "fleet.fcast").write_bytes(network := train_fleet(load, max_minutes=0.001))
    history = feedercast.read(tmp_path / "a.csv", timezone="UTC").iloc[: 10 * 24]
    barely = {"settings": {"learning_rate": 1e-9}, "max_minutes": 0.001, "keep_poor": True}
    bundle = feedercast.train(history, start_from=tmp_path / "fleet.fcast", **barely)
    assert np.abs(weights_of(bundle.data) - weights_of(network)).max() < 1e-6
    assert np.abs(weights_of(network) - weights_of(PRETRAINED.read_bytes())).max() > 1e-5
    assert bundle.contents.manifest.training.end.timestamp() == START + 16 * DAY


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--start-from", HERE / "bundle-1.fcast"], "bundle-1.fcast, a bundle of default from feedercast"),
        (["--start-from", "fleet.fcast", "--model", "cnn"], "cnn cannot start from fleet.fcast"),
        (["--start-from", "fleet.fcast", "--until", "2026-01-20"], "fleet.fcast has learnt from load up to 2026-01-21"),
        (["--start-from", "fleet.fcast", "--step", "day"], "does not forecast daily totals"),
        (["--start-from", "damaged.fcast"], "damaged.fcast has damaged weights"),
        (["--start-from", "a.csv"], "a.csv is damaged, or is not a bundle"),
    ],
)
def test_what_a_training_cannot_start_from_is_refused_by_name(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    write_fleet(tmp_path, a=(0, 20, 2))
    (tmp_path / "fleet.fcast").write_bytes(made_up_network(START + 16 * DAY))
    (tmp_path / "damaged.fcast").write_bytes(made_up_network(START, weights=b"no array"))
    result = CliRunner().invoke(cli, ["train", "a.csv", "--timezone", "UTC", "-o", "a.fcast", *map(str, options)])
    assert (result.exit_code > 0, cause in result.output) == (True, True), result.output


def test_another_versions_weights_are_refused_by_name():
    class Network:
        def get_weights(self):
            return [np.zeros((2, 3))]

    with pytest.raises(BundleError, match=r"old\.fcast: these weights are of another version"):
        Start.of(made_up_network(START), "old.fcast").loaded_into(Network())
