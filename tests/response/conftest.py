"""A site's settlements with a real ledger, over slots that a test shapes by hand."""

import json
import math
import sqlite3
from datetime import datetime

import jsonschema
import numpy as np
import pytest
from pydantic import TypeAdapter

from feedercast.config import Config
from feedercast.messages import Message
from feedercast.messages.settlement import EventResult
from feedercast.response.settlement.evidence import recompute
from feedercast.response.settlement.holds import judged_as_stated
from feedercast.response.settlement.site import SiteSettlements
from feedercast.series.slots import Quality, Series
from feedercast.store.ledger import SCHEMA, Ledger

RESULT = jsonschema.Draft202012Validator(TypeAdapter(EventResult).json_schema())
WORKED_DAYS = {25: 100, 24: 110, 23: 120, 20: 90, 19: 130, 18: 105, 17: 95, 16: 115, 13: 125, 12: 60, 11: 140}


class Site:
    """Oslo in 2026, at 100 kW until told otherwise. Times are local, and written as "03-26 14:00"."""

    def __init__(
        self,
        *rules,
        step=60,
        stuck_hours=0,
        since="01-01",
        keep_days=400,
        meter=None,
        others=None,
        zone="Europe/Oslo",
        **response,
    ):
        common = {"baselines": rules or ["high-5-of-10"], "stuck_hours": stuck_hours}
        feed = {"format": "number", "kind": "power", "unit": "kW", **common}
        meters = [{"id": name, "topic": name, **feed} for name in ("t1", "t2")]
        meters[0] |= meter or {}
        if others:  # the rules of the other two meters
            meters[1]["baselines"] = common["baselines"] = others
        self.document = {
            "site": {"id": "s", "timezone": zone, "holidays": "NO", "step_minutes": step},
            "meter": [*meters, {"id": "all", "sum": ["t1", "t2"], **common}],
            "response": response,
        }
        self.document["site"]["keep_days"] = keep_days
        self.db = sqlite3.connect(":memory:")
        self.db.executescript(SCHEMA)
        self.ledger = Ledger(self.db)
        self.forecasts, self.said, self.reads, self.reading_doubts = [], [], 0, []
        self.restart()
        self.now = self.at(since)
        self.series = Series.of(self.now, step * 60, np.full(400 * 24 * 60 // step, 100.0))

    def restart(self):
        self.config = Config.model_validate(self.document)
        self.settlements = SiteSettlements(
            self.config, self.ledger, self._slots, self._forecast_at, self._slots, self._doubts
        )

    def _slots(self, meter, start, end):
        self.reads += 1
        return self.series.between(start, end)

    def _doubts(self, meter, start, end):
        return [each for each in self.reading_doubts if start <= each.slot < end]

    def _forecast_at(self, meter, instant):
        return max((f for f in self.forecasts if f.origin <= instant), key=lambda f: f.origin, default=None)

    def at(self, text):
        moment = datetime.fromisoformat("2026-" + text)
        return int((moment if moment.tzinfo else moment.replace(tzinfo=self.config.site.calendar.zone)).timestamp())

    def load(self, start, end, kw, quality=Quality.MEASURED):
        where = (self.series.times >= self.at(start)) & (self.series.times < self.at(end))
        self.series.kw[where] = np.nan if kw is None else kw
        self.series.quality[where] = Quality.MISSING if kw is None else quality
        self.settlements.slots_changed("t1", self.at(start), self.at(end))

    def worked_days(self):
        """The month of the worked values in the manual."""
        self.load("03-01", "03-26", 50)
        for day, kw in WORKED_DAYS.items():
            self.load(f"03-{day}", f"03-{day + 1}", kw)
        self.load("03-26", "03-27", 140)
        self.load("03-26 14:00", "03-26 16:00", 80)
        return self

    def send(self, document, topic="feedercast/s/events", retain=False):
        payload = document if isinstance(document, bytes) else json.dumps(document).encode()
        answer = self.settlements.receive(Message(topic, payload, retain), self.now)
        self.run()
        return answer

    def announce(self, start="03-26 14:00", end="03-26 16:00", id="e1", retain=False, **more):
        return self.send({"id": id, "start": "2026-" + start, "end": "2026-" + end, **more}, retain=retain)

    def run(self, until=None, meter="t1"):
        """Jump to a time, and return what is published."""
        self.now = self.at(until) if until else self.now
        said = self.settlements.advance(meter, self.config.site.calendar.floor(self.now), self.now)
        for publication in said:
            assert publication.supersedes == ("so_far" in (publication.body or ()))
            if publication.body is not None:
                RESULT.validate(json.loads(json.dumps(publication.body, allow_nan=False)))
        self.said += said
        return said

    def history(self, id="e1", rule=None):
        topic = f"event/{id}/{rule or self.config.meter[0].baselines[0]}"
        return [publication.body for publication in self.said if publication.topic == topic]

    def result(self, id="e1", rule=None):
        return self.history(id, rule)[-1]

    def settle(self, start="03-26 14:00", end="03-26 16:00", **more):
        """Announce an event, let two days pass, and return its result under the first rule."""
        self.announce(start, end, **more)
        self.now = max(self.now, self.at(end) + 2 * 86400)
        self.run()
        return self.result(more.get("id", "e1"))


@pytest.fixture
def new_site():
    """Makes sites. Afterwards, each revision that they made must have a cause, and follow from its evidence alone."""
    sites = []
    yield lambda *rules, **options: sites.append(Site(*rules, **options)) or sites[-1]
    for site in sites:
        for revision in site.ledger.settlements(0, math.inf, superseded=True):
            assert revision.body.get("cause") or revision.body["revision"] == 1
            if revision.evidence:
                found = recompute(revision.body, revision.evidence)
                again = json.loads(json.dumps(judged_as_stated(found, revision.body["workings"])))
                for key in again.keys() - {"revision", "warnings"}:
                    assert again[key] == revision.body[key], key
        site.db.close()
