"""Write a sample of the statement's present format: python -m tests.formats.make_statement

Run it when a new format is released. A sample that exists is left alone, since it stands for statements that were sent.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from feedercast.messages import Message
from feedercast.response.settlement.site import SiteSettlements
from feedercast.response.statement.contents import FORMAT
from feedercast.series.slots import Series
from feedercast.store import Store
from tests import rig
from tests.rig import HOUR, at

HERE = Path(__file__).parent
RULES = {"a": "bl01", "b": "dfs", "c": "high-5-of-10", "d": "average"}
ORDER = {"order_kw": 40, "price_per_kwh": 0.25}


def event(name, start, end, meters, **more):
    return {"id": name, "start": f"2026-{start}Z", "end": f"2026-{end}Z", "meters": meters} | ORDER | more


# Easter Monday, 6 April, is a bank holiday in London and none in Scotland. 17 April is a Friday.
EVENTS = [
    event("after-easter", "04-08T16:00", "04-08T18:00", ["a", "b"]),
    event("over-midnight", "04-17T21:00", "04-18T01:00", ["a", "b"]),
    event("pre-heated", "04-21T16:00", "04-21T18:00", ["c"]),
    event("=turn <up> & more", "04-23T01:00", "04-23T03:00", ["c", "d"], order_kw=-30, penalty_per_kwh=0.1),
    event("unmetered", "04-27T16:00", "04-27T17:00", ["a"]),
    event("withdrawn", "04-28T16:00", "04-28T17:00", ["d"]),
    event("called-off", "04-29T16:00", "04-29T17:00", ["b"]),
    event("standby", "04-01T00:00", "04-20T00:00", ["a", "b"], kind="availability", price_per_kwh=0.002),
]


def make_statement(path):
    """April at a Scottish site of four meters, with a revision, cancellations, a hold and a slot that is missing.

    The public key of its gateway is written beside it.
    """
    hours = np.arange(63 * 24)
    is_weekend = (hours // 24 + 6) % 7 >= 5
    kw = 100 + hours % 24 - 30 * is_weekend + np.random.default_rng(0).normal(0, 2, len(hours)).round(1)
    series = Series.of(at("2026-03-01T00:00Z"), HOUR, kw)

    def change(time, *kw):
        first = (at(f"2026-{time}Z") - series.start) // HOUR
        series.kw[first : first + len(kw)] += kw

    change("04-08T16:00", -45, -33)
    change("04-17T21:00", -42, -42, -36, -36)
    change("04-21T14:00", 30, 30, -10, -10)
    change("04-23T01:00", 30, 20)
    change("04-27T16:00", np.nan)
    series.quality[np.isnan(series.kw)] = 0
    meters = [
        {"id": name, "topic": name, "baselines": [rule], "payment": "gb-dno" if name in "ab" else "uftp"}
        for name, rule in RULES.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        place = {"id": "formats", "timezone": "Europe/London", "holidays": "GB-SCT"}
        site = rig.Site(Path(folder), meters, extra='[response]\ncurrency = "GBP"', **place)
        with Store.write(site.config) as store:
            desk = SiteSettlements(site.config, store.ledger, lambda _, *span: series.between(*span), lambda *_: None)

            def send(document, now):
                desk.receive(Message("feedercast/formats/events", json.dumps(document).encode()), now)
                for meter in RULES:
                    desk.advance(meter, now, now)

            send(EVENTS, series.start)
            send({"id": "called-off", "cancelled": True}, series.start)
            send([], series.end)
            change("04-08T17:00", -2)
            desk.slots_changed("a", at("2026-04-08T17:00Z"), at("2026-04-08T18:00Z"), "readings came late")
            send({"id": "withdrawn", "cancelled": True}, series.end)
            store.commit()
        print(site.run("settlements", "--month", "2026-04", "--report", path).stdout)
        path.with_suffix(".pub").write_text(site.run("settlements", "--public-key").stdout)


if __name__ == "__main__" and not (page := HERE / f"statement-{FORMAT}.html").exists():
    make_statement(page)
