import pytest


def transfer(site, start, end, kw, meters=("t1",), **more):
    return site.announce(start, end, id="switched", kind="transfer", kw=kw, meters=meters, **more)


def test_a_transfer_reaches_sums_by_their_signs_and_is_neither_marked_nor_settled(new_site):
    site = new_site()
    site.document["meter"].append({"id": "rest", "sum": ["t2", "-t1"]})
    site.restart()
    taken = transfer(site, "03-26 01:30", "03-26 03:00", 200)
    site.run("03-27")
    span = site.at("03-26"), site.at("03-26 04:00")
    kw = {meter: site.settlements.schedule.transfer_kw(meter, *span).tolist() for meter in ("t1", "t2", "all", "rest")}
    assert kw == {"t1": [0, 100, 200, 0], "t2": [0] * 4, "all": [0, 100, 200, 0], "rest": [0, -100, -200, 0]}
    assert taken.changed == dict.fromkeys(("t1", "all", "rest"), site.at("03-26 01:00"))
    assert (site.settlements.schedule.mask("t1", *span).any(), site.said) == (False, [])
    site.send({"id": "switched", "cancelled": True})
    assert not site.settlements.schedule.transfer_kw("t1", *span).any()


@pytest.mark.parametrize("rule", ["mid-8-of-10", "high-5-of-10", "10-in-10", "average"])
@pytest.mark.parametrize(("start", "end"), [("03-17", "03-24"), ("03-26 14:00", "03-30"), ("03-20", "03-26 14:00")])
def test_switched_load_is_not_taken_for_delivery(new_site, rule, start, end):
    site = new_site(rule)
    site.load(start, end, 300)
    transfer(site, start, end, 200)
    site.series.kw[site.series.times == site.at("03-26 15:00")] -= 30
    assert site.settle()["delivered_kwh"] == 30


@pytest.mark.parametrize(
    ("kw", "meters", "fault"),
    [(None, ["t1"], "kw is missing"), ("9", ["t1"], "write a number"), (9, None, "name the one")],
)
def test_a_transfer_needs_its_size_and_its_meter(new_site, kw, meters, fault):
    assert fault in transfer(new_site(), "03-26", "03-27", kw, meters).detail
