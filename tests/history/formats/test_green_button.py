import zipfile

import pytest

from feedercast.errors import HistoryError
from feedercast.history import read_meters
from feedercast.series.calendar import Calendar

START = 1_705_276_800


def tags(**fields):
    return "".join(f"<espi:{name}>{value}</espi:{name}>" for name, value in fields.items())


def entry(content, address, *related, title=""):
    links = [("self", address), ("up", address.rpartition("/")[0]), *(("related", link) for link in related)]
    written = "".join(f'<link rel="{relation}" href="https://example.org/{link}"/>' for relation, link in links)
    return f"<entry><title>{title}</title><content>{content}</content>{written}</entry>"


def point(number=1, kind=0, title="House"):
    content = tags(UsagePoint=tags(ServiceCategory=tags(kind=kind)))
    return entry(content, f"UsagePoint/{number}", f"UsagePoint/{number}/MeterReading", title=title)


def channel(name, values, seconds=3600, at=1, start=START, qualities=(), **reading_type):
    """A MeterReading, its IntervalBlock and then its ReadingType."""
    address, marks = f"UsagePoint/{at}/MeterReading/{name}", dict(qualities)
    readings = "".join(
        tags(
            IntervalReading=tags(cost=99)
            + (tags(ReadingQuality=tags(quality=marks[number])) if number in marks else "")
            + tags(timePeriod=tags(duration=seconds, start=start + number * seconds), value=value)
        )
        for number, value in enumerate(values)
    )
    fields = {"accumulationBehaviour": 4, "commodity": 1, "flowDirection": 1, "uom": 72} | reading_type
    return [
        entry("<espi:MeterReading/>", address, f"{address}/IntervalBlock", f"ReadingType/{name}"),
        entry(tags(IntervalBlock=readings), f"{address}/IntervalBlock/1"),
        entry(tags(ReadingType=tags(**fields)), f"ReadingType/{name}"),
    ]


def feed(*entries):
    names = 'xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {names}><title>Usage</title>{"".join(entries)}</feed>'


@pytest.mark.parametrize(
    ("fields", "values", "kw"),
    [
        ({}, [250, 500], [0.5, 1]),
        ({"powerOfTenMultiplier": 3}, [2, 1], [4, 2]),
        ({"powerOfTenMultiplier": -3}, [250_000, 500_000], [0.5, 1]),
        ({"uom": 38, "accumulationBehaviour": 12}, [250, 500], [0.25, 0.5]),
        ({"flowDirection": 19}, [250, 500], [-0.5, -1]),
        ({"commodity": 26}, [250, 500], [0.5, 1]),
        ({"flowDirection": 4}, [250, -500], [0.5, -1]),
    ],
)
def test_units_and_multipliers(read, fields, values, kw):
    series = read(feed(point(), *channel("a", values, 1800, **fields)), "America/Chicago", 30)
    assert (series.start, series.kw.tolist(), read.warnings) == (START, kw, "")


def test_a_register_that_counts_up(read):
    series = read(feed(point(), *channel("a", range(9000, 69_000, 2000), accumulationBehaviour=1)))
    assert (series.start, series.kw.tolist()) == (START + 3600, [2] * 29)


@pytest.mark.parametrize("order", [list, reversed])
def test_links_tell_delivered_from_received_and_from_gas(read, order):
    entries = [
        point(),
        point(2, 1, "Gas"),
        *channel("a", [5000, 4000]),
        *channel("b", [1, 6], flowDirection=19, powerOfTenMultiplier=3),
    ]
    entries += [*channel("c", [7, 7], at=2, commodity=7), *channel("d", [8, 8], uom=73)]
    assert read(feed(*order(entries))).kw.tolist() == [4, -2]
    assert read(feed(*order(entries)), meter_value="received").kw.tolist() == [1, 6]


def test_the_finest_readings_are_taken_where_they_reach(read):
    daily, hourly = channel("a", [9000] * 2, 86_400), channel("b", [1000] * 48)
    quarters = channel("c", [500] * 96, 900, start=START + 86_400)
    demand = channel("d", [7000] * 48, uom=38)
    assert read(feed(point(), *daily, *hourly, *quarters, *demand)).kw.tolist() == [1] * 24 + [2] * 24


def test_qualities(read):
    marks = {0: 19, 1: 8, 2: 17, 3: 10}
    assert read(feed(point(), *channel("a", [1] * 5, qualities=marks))).quality.tolist() == [2, 1, 2, 1, 2]
    assert read(feed(*channel("a", [1] * 2, qualities={0: 0}, defaultQuality=9))).quality.tolist() == [2, 1]


def test_usage_points_are_meters(read):
    path = read.save(feed(point(), point(2, title="Barn"), *channel("a", [1000] * 2), *channel("b", [2000] * 2, at=2)))
    assert {name: series.kw[0] for name, series in read_meters(path, Calendar()).items()} == {"House": 1, "Barn": 2}


def test_readings_with_no_periods_follow_their_blocks_start(read):
    block = tags(interval=tags(duration=7200, start=START)) + tags(IntervalReading=tags(value=1000)) * 2
    kind = tags(ReadingType=tags(intervalLength=3600, uom=72))
    series = read(feed(*(f"<entry><content>{each}</content></entry>" for each in (kind, tags(IntervalBlock=block)))))
    assert (series.start, series.kw.tolist()) == (START, [1, 1])


def test_one_block_may_be_larger_than_any_element_that_is_held(read, monkeypatch):
    monkeypatch.setattr("feedercast.history.formats.xml_elements.MAX_ELEMENT_BYTES", 140_000)
    assert read(feed(point(), *channel("a", [1000] * 1000))).kw.tolist() == [1] * 1000


def test_a_feed_that_is_zipped_or_saved_again(read, tmp_path):
    text = feed(point(), *channel("a", [1000, 2000]))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("usage.xml", text)
    assert read.files(tmp_path / "a.zip").kw.tolist() == read(f"\n{text}".encode("utf-16")).kw.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (feed(point(), *channel("a", [1, 2]))[:-30], "damaged"),
        (feed(point(), *channel("a", [1, "much"])), "time or value is damaged"),
        (feed(point(), *channel("a", [1, 2])[:2]), "no ReadingType"),
        (feed(point(), *channel("a", [1, 2], uom=169)), "no readings of electricity"),
        (feed(point(), *channel("a", [1, 2], 86_400)), "a row every 1 d"),
        ('<?xml version="1.0"?><GL_MarketDocument/>', "neither Green Button nor a table"),
        ('[{"time": 1}]', "is JSON"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, text, message):
    with pytest.raises(HistoryError, match=message):
        read(text)


def test_a_usage_point_that_is_repeated_is_one_meter(read):
    entries = (point(), *channel("a", [3000, 4000]), point(), *channel("b", [1000, 1000], flowDirection=19))
    assert read(feed(*entries), meter_value="House").kw.tolist() == [2, 3]
