"""The monitor's addresses, as a Flask application. It only reads, and its templates escape all text."""

import re
from collections import Counter
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

import numpy as np
from flask import Flask, Response, abort, render_template, request
from jinja2 import StrictUndefined
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from feedercast import __version__
from feedercast.response import runs
from feedercast_exporter.centre.monitor.charts import chart_svg
from feedercast_exporter.centre.monitor.condition import Condition, Level, age, conditions
from feedercast_exporter.centre.monitor.fleet import Fleet
from feedercast_exporter.centre.monitor.metrics import FleetCollector
from feedercast_exporter.report.numbers import kilowatts

ROWS_A_PAGE = 50

_LABELS = dict(zip(Level, ("Overloaded", "Overload expected", "Stale", "Problem", "Clear", "No rating"), strict=True))
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'; "
    "style-src 'self'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_CHART_HEADERS = {  # its address changes with its data
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "Cache-Control": "private, max-age=600",
}


def application(fleet: Fleet, host_names: Collection[str] | None = None) -> Flask:
    """The pages, their charts and `/metrics`.

    With `host_names`, a request under any other name is refused. Otherwise a web page from elsewhere could point its
    own name at this machine, and read a monitor that listens only on loopback.
    """
    app, registry = Flask(__name__), CollectorRegistry()
    registry.register(FleetCollector(fleet))
    app.jinja_env.undefined, app.jinja_env.trim_blocks, app.jinja_env.lstrip_blocks = StrictUndefined, True, True
    app.jinja_env.globals.update(fleet=fleet, Level=Level, labels=_LABELS, version=__version__)
    app.jinja_env.filters.update(kw=kilowatts, age=age, percent="{:.0%}".format, utc=_utc)

    def find(site: str, meter: str) -> Condition:
        found = (each for each in conditions(fleet, site) if each.feeder.meter == meter)
        return next(found, None) or abort(404, "No such feeder has been heard from.")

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
        return render_template("overview.html", **_overview(conditions(fleet)))

    @app.get("/feeder/<site>/<meter>")
    def feeder(site: str, meter: str) -> str:
        condition = find(site, meter)
        return render_template("feeder.html", condition=condition, flagged=_flagged(condition))

    @app.get("/feeder/<site>/<meter>/<any(load, outlook):kind>.svg")
    def chart(site: str, meter: str, kind: str) -> Response:
        svg = chart_svg(find(site, meter), kind, narrow="narrow" in request.args)
        return Response(svg, headers=_CHART_HEADERS, mimetype="image/svg+xml")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_PLAIN_0_0_4)

    return app


def headline(feeders: list[Condition]) -> str:
    """The fleet's verdict in one sentence. It never calls a fleet clear of which a part is unknown."""
    counts = Counter(each.level for each in feeders)

    def some(level: Level, one: str, many: str) -> list[str]:
        return [f"{counts[level]:,} {one if counts[level] == 1 else many}"] if counts[level] else []

    alarms = some(Level.OVERLOADED, "feeder is overloaded", "feeders are overloaded")
    noun = ("more is", "more are") if alarms else ("feeder is", "feeders are")
    alarms += some(Level.EXPECTED, *(f"{each} heading for an overload" for each in noun))
    others = some(Level.STALE, "feeder has stale data", "feeders have stale data")
    others = others or some(Level.PROBLEM, "feeder has a problem", "feeders have problems")
    if alarms or others:
        return ", and ".join(alarms or others)
    if counts[Level.UNRATED]:
        return "No overload is expected where there is a rating" if counts[Level.CLEAR] else "No feeder has a rating"
    return "No overload is expected in the next 48 hours" if feeders else "No site has been heard from yet"


def _overview(feeders: list[Condition]) -> dict[str, Any]:
    """The rows that the request's `level`, `q` and `page` ask for."""
    query, level = request.args.get("q", "").strip()[:200], Level.__members__.get(request.args.get("level", "").upper())
    wanted = "".join(query.casefold().split())
    chosen = [
        each
        for each in feeders
        if level in (None, each.level) and wanted in f"{each.feeder.site.id}/{each.feeder.meter}".casefold()
    ]
    pages = max(1, -(-len(chosen) // ROWS_A_PAGE))
    page = min(max(request.args.get("page", 1, int), 1), pages)
    return {
        "headline": headline(feeders),
        "counts": Counter(each.level for each in feeders),
        "sites": len({each.feeder.site.id for each in feeders}),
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


def _utc(instant: float) -> str:
    return f"{datetime.fromtimestamp(instant, UTC):%a %d %b %Y, %H:%M} UTC"
