"""The outlook is the same from the daemon, from a file and from Python."""

import csv
import io

import numpy as np
import pytest

import feedercast
from feedercast.errors import ConfigError
from feedercast.forecast import QUANTILE_NAMES
from tests.engine.runs import HOURLY, import_history, load, run
from tests.rig import DAY, HOUR, Site, at

ORIGIN = at("2026-03-24T10:00")  # the clocks change within the outlook


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    """A site, its history as a file, and the outlook that it has published."""
    site = Site(tmp_path_factory.mktemp("site"), [HOURLY | {"limit_kw": 440}])
    times = range(ORIGIN - 40 * DAY, ORIGIN, HOUR)
    import_history(site, times[0], (load(time) + time // HOUR * 7 % 11 for time in times))
    (outlook,) = run(site, [], ORIGIN).on("t1/forecast/outlook")
    (file := site.folder / "load.csv").write_text(site.dump())
    return site, file, outlook


def quantiles(points):
    return np.array([[float(point[name]) for name in QUANTILE_NAMES] for point in points])


def test_a_file_gives_the_daemons_slots_and_days(gateway):
    site, file, outlook = gateway
    rows = list(csv.DictReader(io.StringIO(site.run("forecast", file, "--outlook", "--csv").stdout)))
    assert rows[-1]["time"] == "2026-04-07T21:00:00Z"
    assert quantiles(rows).tolist() == quantiles(outlook["points"]).tolist()
    days = site.run("forecast", file, "--outlook").stdout.splitlines()[-15:]
    assert "risk" in days[0]
    assert days == site.run("forecast", "--outlook").stdout.splitlines()[-15:]


@pytest.mark.parametrize("hours", [49, 100, 336])
def test_python_gives_the_daemons_slots(gateway, hours):
    _, file, outlook = gateway
    table = feedercast.predict(file, horizon_hours=hours, timezone="Europe/Oslo")
    assert table[list(QUANTILE_NAMES)].to_numpy() == pytest.approx(quantiles(outlook["points"][:hours]), abs=0.001)


def test_python_goes_no_further_than_the_outlook(gateway):
    with pytest.raises(ConfigError, match="from 1 to 336"):
        feedercast.predict(gateway[1], horizon_hours=337)
