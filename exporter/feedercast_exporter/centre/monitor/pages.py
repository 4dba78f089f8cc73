"""The monitor's addresses, as a Flask application. It only reads, and its templates escape all text."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from typing import Any

import numpy as np
from flask import Flask, Response, abort, request, url_for
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from feedercast.pages import render, stylesheet, templates
from feedercast.response import runs
from feedercast_exporter.centre.monitor.charts import load_figure, outlook_figure
from feedercast_exporter.centre.monitor.condition import Condition, Level, age, conditions
from feedercast_exporter.centre.monitor.fleet import Fleet
from feedercast_exporter.centre.monitor.metrics import FleetCollector
from feedercast_exporter.centre.monitor.search import matching
from feedercast_exporter.centre.monitor.tree import tree_rows
from feedercast_exporter.report.numbers import kilowatts

PastOf = Callable[[str, str], object]

ROWS_A_PAGE = 50
_EVENTS_SHOWN = 12

_LABELS = {
    Level.OVERLOADED: "Overloaded",
    Level.EXPECTED: "Overload expected",
    Level.FIRM: "Firm rating at risk",
    Level.STALE: "Stale",
    Level.UNKNOWN: "Unknown",
    Level.PROBLEM: "Problem",
    Level.CLEAR: "Clear",
    Level.UNRATED: "No rating",
}
_HEADLINE_PHRASES = (  # each level that the headline never leaves out, for one feeder and for several
    (Level.OVERLOADED, "is overloaded", "are overloaded"),
    (Level.EXPECTED, "is heading for an overload", "are heading for an overload"),
    (Level.FIRM, "has its firm rating at risk", "have their firm rating at risk"),
    (Level.STALE, "has stale data", "have stale data"),
    (Level.UNKNOWN, "cannot be judged", "cannot be judged"),
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'; "
    "style-src 'self'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def application(fleet: Fleet, host_names: Collection[str] | None = None, past_of: PastOf | None = None) -> Flask:
    """The pages and `/metrics`. `past_of` gives the `past.Past` of a site and a meter, if there is an archive.

    With `host_names`, a request under any other name is refused. Otherwise a web page from elsewhere could point its
    own name at this machine, and read a monitor that listens only on loopback.
    """
    app, registry = Flask(__name__), CollectorRegistry()
    registry.register(FleetCollector(fleet))
    environment = templates(__package__)
    environment.globals.update(Level=Level, labels=_LABELS, url_for=url_for)
    environment.globals.update(load_figure=load_figure, outlook_figure=outlook_figure)
    environment.filters.update(kw=kilowatts, age=age, percent=_percent, utc=_utc)
    environment.filters["local_times"] = lambda text, site: site.with_local_times(text)

    @app.before_request
    def check_host() -> None:
        if host_names is not None and re.sub(r":\d+$", "", request.host).lower() not in host_names:
            abort(400, "The monitor does not go by this name: add it with --allow-host.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.get("/")
    def overview() -> str:
        return render(__package__, "overview.html", fleet=fleet, **_overview(conditions(fleet)))

    @app.get("/feeder/<site>/<meter>")
    def feeder(site: str, meter: str) -> tuple[str, int]:
        of_site = conditions(fleet, site)
        found = next((each for each in of_site if each.feeder.meter == meter), None)
        if not found:  # the page goes on asking, as the broker may only be late
            return render(__package__, "missing.html", fleet=fleet), 404
        nearest = sorted(found.feeder.all_events, key=lambda event: event.seconds_from(found.now))[:_EVENTS_SHOWN]
        past = past_of(site, meter) if past_of else None
        lists = {"flagged": _flagged(found), "events": sorted(nearest, key=lambda event: -event.start)}
        return render(
            __package__, "feeder.html", fleet=fleet, condition=found, tree=tree_rows(of_site), past=past, **lists
        ), 200

    @app.get("/page.css")
    def style() -> Response:
        return Response(stylesheet(), mimetype="text/css")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_PLAIN_0_0_4)

    return app


def headline(feeders: list[Condition]) -> str:
    """The fleet's verdict in one sentence. It never calls a fleet clear of which a part is unknown."""
    counts = Counter(each.level for each in feeders)
    stale_alarms = sum(
        bool(each.stale and (each.overloaded or each.is_past_firm or each.worst_window)) for each in feeders
    )
    said: list[str] = []
    for level, one, many in _HEADLINE_PHRASES:
        if count := counts[level]:
            noun = "more" if said else "feeder" if count == 1 else "feeders"
            said.append(f"{count:,} {noun} {one if count == 1 else many}")
            if level == Level.STALE and stale_alarms:
                said[-1] += f" ({stale_alarms:,} with an alarm)"
    if said:
        return ", and ".join([", ".join(said[:-1]), said[-1]]) if len(said) > 1 else said[0]
    if problems := counts[Level.PROBLEM]:
        return "1 feeder has a problem" if problems == 1 else f"{problems:,} feeders have problems"
    if counts[Level.UNRATED]:
        return "No overload is expected where there is a rating" if counts[Level.CLEAR] else "No feeder has a rating"
    return "No overload is expected in the next 48 hours" if feeders else "No site has been heard from yet"


def _overview(feeders: list[Condition]) -> dict[str, Any]:
    """The rows that the request's `level`, `q` and `page` ask for."""
    query, level = request.args.get("q", "").strip()[:200], Level.__members__.get(request.args.get("level", "").upper())
    found = matching(feeders, query)
    chosen = [each for each in found if level in (None, each.level)]
    pages = max(1, -(-len(chosen) // ROWS_A_PAGE))
    page = min(max(request.args.get("page", 1, int), 1), pages)
    sites = {each.feeder.site.id for each in found}
    urgent = chosen[0] if chosen and chosen[0].level <= Level.FIRM and page == 1 else None
    shown_site = urgent.feeder.site.id if urgent else min(sites) if len(sites) == 1 else None
    return {
        "urgent": urgent,
        "tree": tree_rows([each for each in feeders if each.feeder.site.id == shown_site]),
        "headline": headline(feeders),
        "is_empty": not feeders,
        "counts": Counter(each.level for each in found),
        "sites": len(sites),
        "rows": chosen[(page - 1) * ROWS_A_PAGE : page * ROWS_A_PAGE],
        "query": query,
        "level": level,
        "page": page,
        "pages": pages,
    }


def _flagged(condition: Condition) -> list[tuple[int, int, str]]:
    """The start, end and name of each run of recent slots that are flagged or missing, the latest first."""
    if not (recent := condition.feeder.recent):
        return []
    masks = {"missing": np.isnan(recent.kw), **recent.flags}
    spans = [(*span, name) for name, mask in masks.items() for span in runs(mask, int(recent.start), recent.step)]
    return sorted(spans, reverse=True)


def _percent(share: float) -> str:
    return f"{share:.0%}" if math.isfinite(share) else "past a rating of 0"


def _utc(instant: float) -> str:
    return f"{datetime.fromtimestamp(instant, UTC):%a %d %b %Y, %H:%M} UTC"
