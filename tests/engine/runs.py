"""Runs of the engine on the site's own store, by a system clock that the test sets, as between a daemon's restarts."""

import json
from contextlib import contextmanager
from itertools import groupby

import numpy as np

from feedercast.engine import Engine, forget_future
from feedercast.engine.models import open_models
from feedercast.messages import Message
from feedercast.series import Series
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store, database
from tests.rig import DAY, HOUR, Published, at, reading, stamp

START = at("2026-03-02T00:00")  # a Monday
EVENT = START + 16 * DAY + 17 * HOUR
HOURLY = {"max_hold_seconds": HOUR, "stuck_hours": 0}


class Run:
    def __init__(self, engine):
        self.engine, self.published = engine, Published()

    def keep(self, messages):
        for message in messages:
            self.published.add(message.topic, message.payload)

    def tick(self, now):
        self.keep(self.engine.tick(now))

    def send(self, lines):
        for arrival, batch in groupby(lines, lambda line: line[0]):
            for _, topic, payload in batch:
                self.keep(self.engine.receive(Message(topic, payload.encode()), arrival))
            self.tick(arrival)


@contextmanager
def running(site, now, is_stepped=False, **options):
    config = site.config
    with Store.write(config) as store:
        forget_future(config, store, now, is_stepped=is_stepped)
        run = Run(Engine(config, store, open_models(config), **options))
        assert run.engine.newest_evidence() - config.site.max_skew_seconds <= now, "the daemon would wait for the clock"
        yield run
        run.keep(run.engine.flush())
        store.put_state("status", run.engine.status())
        store.commit()
    database.back_up(config.site)


def run(site, lines, until=None):
    """Start, take these lines, go on to `until`, and stop. Returns what was published."""
    with running(site, lines[0][0] if lines else until) as each:
        each.send(lines)
        each.tick(until or lines[-1][0])
    return each.published


def load(time):
    return 200 + 10 * (time // HOUR % 24) - (80 if EVENT <= time < EVENT + 2 * HOUR else 0)


def readings(start, end, topic="meters/t1", value=load):
    return [reading(time, value(time), topic) for time in range(start, end + 1, HOUR)]


def import_history(site, start, loads):
    """Hourly loads for every meter with readings of its own, as `import` stores them."""
    series = Series.of(start, HOUR, np.fromiter(loads, np.float64))
    with Store.write(site.config) as store:
        for meter in site.config.fed_meters:
            store.slots.put(meter.id, series, series.quality > 0, imported=True)
        store.commit()


_SETTLED = {}  # by configuration, the store's bytes


def settled_site(make_site, meters=(HOURLY,), **keys):
    """Sixteen days of history, and then two of readings with an event in which each meter delivers 160 kWh."""
    site, live = make_site(meters, timezone="UTC", outlook_days=0, **keys), START + 16 * DAY
    path, key = database.path_of(site.config.site), site.path.read_text()
    if key not in _SETTLED:
        import_history(site, START, map(load, range(START, live, HOUR)))
        event = {"id": "e1", "start": stamp(EVENT), "end": stamp(EVENT + 2 * HOUR)}
        lines = [line for meter in site.config.fed_meters for line in readings(live, live + 2 * DAY, meter.topic)]
        backlog = [(live + 2 * DAY, topic, payload) for _, topic, payload in sorted(lines)]
        run(site, [(live, "feedercast/test/events", json.dumps(event)), *backlog])
        _SETTLED[key] = path.read_bytes()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(_SETTLED[key])
    return site, live + 2 * DAY


def slots(site, meter="t1"):
    """Each stored slot's (kW, quality) by its start."""
    with Store.read(site.config) as store:
        stored = StoredSeries(site.config, store)
        series = stored.load(meter, *stored.span(meter))
    rows = zip(series.times.tolist(), series.kw.tolist(), series.quality.tolist(), strict=True)
    return {time: (kw, quality) for time, kw, quality in rows if quality}


def settlements(site):
    """Every revision, as (meter, revision, state, kWh)."""
    with Store.read(site.config) as store:
        found = store.ledger.settlements(0, 2**40, superseded=True)
        return [(each.meter, each.body["revision"], each.body["state"], each.body["delivered_kwh"]) for each in found]
