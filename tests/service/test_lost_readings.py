"""Which silences count as lost readings, and which retained statuses as a second gateway."""

import numpy as np
import pytest

from feedercast.service.lost_readings import LostReadings
from feedercast.service.mqtt.site_claim import SiteClaim
from feedercast.store import Store
from tests.rig import DAY, HOUR, at, stamp

AWAY = at("2026-03-02T12:00")
BACK = AWAY + 3 * HOUR
BEFORE, MEANWHILE = range(AWAY - 6 * HOUR, AWAY + 1, 60), range(AWAY + 60, BACK + 1, 60)
ON_CHANGE = np.cumsum(np.random.default_rng(1).choice([2, 5, 30, 400, 800], 400)).tolist()


def stored(store, times):
    for time in times:
        store.readings.append("t1", time // HOUR * HOUR, np.array([[time, 5.0]]))
    return {"meters": {"t1": {"last_reading": stamp(max(times))}}}


def after_an_absence(config, store, before, meanwhile):
    lost = LostReadings(config, store, None)
    status = stored(store, before)
    lost.fall_behind(status, AWAY)
    lost = LostReadings(config, store, lost.state())
    lost.catch_up(stored(store, meanwhile) if meanwhile else status, BACK)
    return lost


@pytest.mark.parametrize(
    ("before", "meanwhile", "gap"),
    [
        (BEFORE, MEANWHILE, None),
        (BEFORE, [time for time in MEANWHILE if time % 600 > 60], None),  # the meter misses two in ten
        (BEFORE[:-120], [], None),  # it had stopped two hours before
        ([AWAY - ago for ago in ON_CHANGE], [AWAY + on for on in ON_CHANGE if on < BACK - AWAY], None),
        (BEFORE, MEANWHILE[100:], (AWAY, MEANWHILE[100])),  # the broker restarted, and dropped what it had
        (BEFORE, [*MEANWHILE[:50], *MEANWHILE[55:]], (MEANWHILE[49], MEANWHILE[55])),
        (BEFORE, MEANWHILE[:100], (MEANWHILE[99], BACK - 300)),  # its queue was full
        (BEFORE, [], (AWAY, BACK - 300)),
    ],
)
def test_only_a_silence_that_the_meter_does_not_explain_is_a_gap(make_site, before, meanwhile, gap):
    with Store.scratch(config := make_site().config) as store:
        problems = after_an_absence(config, store, before, meanwhile).problems()
    assert len(problems) == bool(gap)
    assert not gap or f"between {stamp(gap[0])} and {stamp(gap[1])}" in problems[0]


@pytest.mark.parametrize("end", ["an import", "a day"])
def test_a_gap_is_told_until_it_is_imported_or_a_day_old(make_site, end):
    site = make_site()
    with Store.write(site.config) as store:
        lost = after_an_absence(site.config, store, BEFORE, MEANWHILE[-2:])
        status = stored(store, [BACK + 60])
        lost.keep_up(status, BACK + HOUR)
        assert lost.problems()
        store.commit()
        if end == "an import":
            site.import_loads(AWAY, [5, 6, 7])
        lost.keep_up(status, BACK + (HOUR if end == "an import" else DAY))
        assert not lost.problems()


def test_a_status_that_the_broker_keeps_bringing_back_is_no_second_gateway():
    claim, old = SiteClaim(), {"host": "old", "since": "2026-01-01T00:00:00.000000Z", "started": "2026-02-01T00:00Z"}
    for connection in (7, 7, 5, 7):
        claim.hear(old | {"connection": connection})
    assert not claim.rival
    claim.hear(old | {"connection": 8})
    assert claim.is_lost


def test_of_two_copies_of_one_store_only_the_later_to_start_yields():
    first, second = SiteClaim(), SiteClaim()
    for claim in (first, second):
        claim.take_up({"since": "2026-01-01T00:00:00.000000Z", "started": "2026-01-01T00:00:00.000000Z"})
    for claim, other in [(first, second), (second, first)] * 2:
        other.note_connection()
        claim.hear(other.gateway)
    assert (first.is_lost, second.is_lost) == (False, True)
