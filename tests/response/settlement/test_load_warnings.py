"""A settlement says so when the load that it pays by may be a fault."""

import numpy as np
import pytest

from tests.validation.loads import feeder


@pytest.fixture
def site(new_site):
    site = new_site("mid-8-of-10", stuck_hours=24)
    site.series.kw[:] = np.roll(feeder(400), -3 * 24)  # 1 January is a Thursday
    return site


@pytest.mark.parametrize("kw", [150, 0, 700])
def test_a_turn_down_a_shutdown_and_a_turn_up_are_not_warned_of(site, kw):
    site.load("03-26 14:00", "03-26 16:00", kw)
    assert (site.settle()["state"], site.result()["warnings"]) == ("final", [])


@pytest.mark.parametrize("kw", [-500, 2500])
def test_load_that_the_meter_has_never_had(site, kw):
    site.load("03-26 15:00", "03-26 16:00", kw)
    (warning,) = site.settle()["warnings"]
    assert warning.startswith(f"the load at 2026-03-26T14:00:00Z is {kw:,.1f} kW, where it had kept between 1")


def test_a_battery_is_paid_and_warned_of_only_at_its_first_event(site):
    site.series.kw[:] /= 100
    for day in (19, 26):
        site.load(f"03-{day} 14:00", f"03-{day} 15:00", -500)
        site.load(f"03-{day} 15:00", f"03-{day} 16:00", -490)
    first, second = (site.settle(f"03-{day} 14:00", f"03-{day} 16:00", id=str(day)) for day in (19, 26))
    assert [each["delivered_kwh"] for each in (first, second)] == pytest.approx([995, 995], abs=1)
    assert (len(first["warnings"]), second["warnings"]) == (1, [])


def test_a_meter_that_dies_as_the_event_starts(site):
    site.load("03-26 14:00", "03-26 23:00", 0)
    assert site.settle()["warnings"] == [
        "the slot just after the event is flagged as outage: check that the meter was sound during it"
    ]


def test_a_step_between_the_days_used_and_the_event(site):
    site.series.kw[site.series.times >= site.at("03-23 12:00")] *= 4
    assert site.settle()["warnings"] == [
        "the load took a step at 2026-03-23T11:00:00Z, so the days used before that are at another level"
    ]


def test_days_with_a_wrong_transformer_ratio_make_no_baseline(site):
    site.series.kw[(site.series.times >= site.at("03-18")) & (site.series.times < site.at("03-20"))] *= 40
    assert (abs(site.settle()["delivered_kwh"]) < 30, site.result()["warnings"]) == (True, [])
