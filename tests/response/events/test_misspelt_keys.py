import pytest

ORDER = {"order_kw": 20, "price_per_kwh": 1}


def paid(new_site):
    return new_site("zero", meter={"payment": "uftp"})


@pytest.mark.parametrize(
    ("key", "written"),
    [
        *(("price_per_kwh", each) for each in ("price", "Price", "pricePerKWh", "price_kwh", "price_gbp_per_mwh")),
        *(("price_per_kwh", each) for each in ("prcie_per_kwh", "PRICE", "unit_price", "priceperkwh")),
        *(("order_kw", each) for each in ("order", "order_mw", "orderKW", "order-kW", "ordered_kw", "oder_kw")),
        *(("penalty_per_kwh", each) for each in ("penalty", "penality_per_kwh")),
        ("baseline_kw", "baseline"),
    ],
)
def test_a_misspelt_order_or_price_is_reported_and_the_event_is_kept(new_site, key, written):
    site = paid(new_site)
    order = {name: value for name, value in ORDER.items() if name != key}
    assert f"unknown key {written!r}: write {key!r}" in site.announce(**order, **{written: 5}).refusal.detail
    assert list(site.ledger.events()[0].refused) == [key]


@pytest.mark.parametrize(
    ("more", "key"),
    [
        *(({each: True}, "cancelled") for each in ("canceled", "cancel", "isCancelled", "Cancelled")),
        *(({each: "t1"}, "meters") for each in ("meter", "meter_id", "meterIds", "metres")),
        ({"status": "CANCELLED"}, "cancelled"),
        ({"type": "exclude"}, "kind"),
        ({"notified_at": "2026-03-26T10:00Z"}, "notice"),
    ],
)
def test_a_misspelt_key_that_says_who_is_paid_refuses_the_event(new_site, more, key):
    site = paid(new_site)
    assert f"write {key!r}" in site.announce(**more).detail
    assert site.ledger.events() == []


def test_a_senders_own_keys_are_ignored(new_site):
    own = {"order_id": 7, "price_area": "NO1", "status": "active", "type": "turn-down", "note": "x", "notes": "y"}
    own |= {"sent": 1, "meter_count": 2, "parameters": {}, "kw": 3, "priority": 1, "channel": "sms", "provider": "p"}
    assert paid(new_site).announce(**own).refusal is None
    assert paid(new_site).announce(**ORDER, price="1 GBP").refusal is None


def test_an_order_needs_a_price_only_where_someone_is_paid(new_site):
    assert "price_per_kwh is missing" in paid(new_site).announce(order_kw=20).refusal.detail
    assert "price_per_kwh is missing" in new_site().announce(order_kw=20, kind="availability").refusal.detail
    assert paid(new_site).announce(order_kw=20, price_per_kwh=0).refusal is None
    assert paid(new_site).announce(order_kw=20, meters=["t2"]).refusal is None
