import numpy as np
import pytest

ORDER = {"order_kw": 100, "price_per_kwh": 0.5}


def noisy(new_site, rule="high-4-of-5"):
    site = new_site(rule, meter={"payment": "uftp"})
    site.series.kw[:] += np.random.default_rng(0).normal(0, 2, len(site.series))
    site.load("03-26 14:00", "03-26 16:00", 70)
    return site


def add(site, start, end, kw):
    site.series.kw[(site.series.times >= site.at(start)) & (site.series.times < site.at(end))] += kw
    return site


@pytest.mark.parametrize(("rule", "kw_per_kw"), [("high-4-of-5", 1), ("bl01", 1), ("average", 0.5), ("10-in-10", 0.5)])
def test_pre_heating_is_held_with_the_payment_that_rests_on_it(new_site, rule, kw_per_kw):
    honest = noisy(new_site, rule).settle(**ORDER)
    gamed = add(noisy(new_site, rule), "03-26 10:00", "03-26 14:00", 40).settle(**ORDER)
    found, gain = gamed["workings"]["unusual_window"], gamed["workings"]["held"]["payment"] - honest["payment"]
    assert (honest["warnings"], gain, gamed["payment"]) == ([], pytest.approx(40 * kw_per_kw, abs=3), None)
    assert found["payment"] == pytest.approx(gain, abs=3)
    assert "unusually high" in gamed["warnings"][0]
    assert f"{found['payment']:.2f} of the payment" in gamed["warnings"][0]


def test_pre_heating_before_every_event_does_not_become_usual(new_site):
    site = noisy(new_site)
    for day in (16, 18, 20, 23, 24, 25):
        add(site, f"03-{day} 10:00", f"03-{day} 14:00", 40).announce(f"03-{day} 14:00", f"03-{day} 16:00", id=day)
    found = add(site, "03-26 10:00", "03-26 14:00", 40).settle(**ORDER)["workings"]["unusual_window"]
    assert found["actual_kw"] - found["usual_kw"] == pytest.approx(40, abs=3)


def test_a_cold_day_is_no_gaming_but_a_doubled_morning_is_unusual(new_site):
    assert add(noisy(new_site), "03-26", "03-26 14:00", 30).settle()["warnings"] == []
    assert "unusually high" in add(noisy(new_site), "03-26", "03-26 14:00", 100).settle()["warnings"][0]


def test_before_a_turn_up_it_is_a_low_load_that_pays(new_site):
    low, high = (
        add(noisy(new_site), "03-26 10:00", "03-26 14:00", kw).settle(order_kw=-50, price_per_kwh=1) for kw in (-40, 40)
    )
    assert ("unusually low" in low["warnings"][0], high["warnings"]) == (True, [])


def test_a_rule_with_no_window_has_nothing_to_warn_of(new_site):
    assert add(noisy(new_site, "dfs"), "03-26 10:00", "03-26 14:00", 40).settle(**ORDER)["warnings"] == []
