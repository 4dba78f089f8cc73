"""A change of unit that is older than any window, on the gateway."""

import json

import numpy as np
import pytest

from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from tests.engine.runs import import_history, readings, run
from tests.rig import DAY, HOUR, stamp
from tests.validation.loads import START, at, feeder

CHANGE, LIVE = START + 20 * DAY, START + 100 * DAY


def site_in_another_unit(make_site, factor):
    """Eighty days of it are stored. Also gives a function from hours to the flags of their readings."""
    site, kw = make_site([{"max_hold_seconds": HOUR}], timezone="UTC", outlook_days=0), feeder(101)
    kw[at(20) :] *= factor
    import_history(site, START, kw[: at(100)])

    def flags(first, last, scale=1):
        lines = readings(LIVE + first * HOUR, LIVE + last * HOUR, value=lambda time: kw[(time - START) // HOUR] * scale)
        site.published = run(site, lines)
        return [body["flags"] for body in site.published.on("t1/load")][first - last :]

    return site, flags


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_it_stays_flagged_over_restarts_until_the_meter_is_mended(make_site, factor):
    site, flags = site_in_another_unit(make_site, factor)
    assert flags(0, 2) == flags(3, 5) == [["scale"]] * 2
    assert not site.published.on("t1/forecast/rolling")
    assert "change of scale since" in site.status()["meters"]["t1"]["problems"][0]
    assert flags(6, 8, 1 / factor) == [[], []]


def test_it_is_real_once_the_earlier_load_is_excluded(make_site):
    site, flags = site_in_another_unit(make_site, 1000)
    event = {"id": "old", "kind": "exclude", "start": stamp(START), "end": stamp(CHANGE)}
    run(site, [(LIVE, "feedercast/test/events", json.dumps(event))])
    assert flags(0, 1) == [[]]


def test_a_flagged_slot_is_no_input_to_another_meters_model(make_site):
    site, kw = make_site([{}, {"id": "t2", "topic": "meters/t2", "inputs": {"other": "t1"}}], timezone="UTC"), feeder()
    kw[at(30, 12)] = 99999
    import_history(site, START, kw)
    with Store.read(site.config) as store:
        series = StoredSeries(site.config, store).series("t2", START + 30 * DAY, START + 31 * DAY)
    assert np.flatnonzero(np.isnan(series.inputs["other"])).tolist() == [12]
