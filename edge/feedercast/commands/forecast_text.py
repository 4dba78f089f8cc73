"""A forecast's messages as words, a table and a chart for the terminal, or as CSV."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from feedercast.commands.terminal_table import text_table
from feedercast.forecast.result import QUANTILE_NAMES, TAIL_NAMES, tails_last
from feedercast.history.csv_writer import inert
from feedercast.series import Calendar, iso, seconds_of

Body = Mapping[str, Any]
Issued = tuple[int, list[float]]  # a slot's start, and its `_ISSUED` figures in kW
_ISSUED = ("actual", *(f"{job}_{name}" for job in ("next_slot", "day_ahead") for name in ("p10", "p50", "p90")))
_BAND = ("p10", "p50", "p90")
_CHART_WIDTH = 40  # characters


def as_text(meter: str, messages: Body, calendar: Calendar, *, explain: bool, outlook: bool) -> str:
    """The verdict, the peak and any warnings; then a row for each hour, or with `outlook` for each day."""
    if not (body := messages["forecast/outlook" if outlook else "forecast/rolling"]):
        return f"{meter}: there is none yet"
    rows = [{**point, "parts": {}} for point in body["days" if outlook else "points"]]
    if explain:
        for name, values in body.get("parts", {}).items():
            for row, kw in zip(rows, values, strict=True):
                row["parts"][name] = kw
    lines = [f"{meter}: {_verdict(messages, rows, calendar, outlook)}"]
    if finer := messages.get("finer_step"):
        means = "hourly" if calendar.step_minutes == 60 else "half-hourly"
        lines.append(f"That is for {means} means, which can hide a shorter overload. Your rows allow {finer}")
    if age := messages.get("age_hours"):
        lines.insert(0, f"{meter}: this forecast is {age:.0f} hours old: see `feedercast status`")
    if (peak := messages["forecast/peak"]) and not outlook and peak["valid_until"] > rows[0]["time"]:
        low, median, high = (kw_text(peak[name]) for name in _BAND)
        when = f"{local_text(peak['time'], calendar)}"
        lines.append(f"The day's peak is expected on {when}: {median} kW, and 8 times in 10 from {low} to {high}")
    lines.append(
        f"Made by {body['model']} from {local_text(body['points'][0]['time'], calendar)}, {calendar.timezone} time"
    )
    lines += [f"warning: {warning}" for warning in ((not outlook and messages["alarm"]) or body)["warnings"]]
    if not outlook:  # of an hour's slots, the most loaded
        hours = groupby(rows, lambda row: seconds_of(row["time"]) - calendar.local(seconds_of(row["time"])).minute * 60)
        rows = [max(slots, key=lambda row: abs(row["p50"])) for _, slots in hours]
    return "\n".join([*lines, "", _table(rows, calendar)])


def as_csv(by_meter: Mapping[str, Body | None], *, explain: bool) -> str:
    """A row for each slot of each meter's forecast, in UTC and kW."""
    rows = []
    for meter, body in by_meter.items():
        if not body:
            continue
        for lead, point in enumerate(body["points"]):
            parts = {name: kw[lead] for name, kw in body.get("parts", {}).items()} if explain else {}
            rows.append({**point, **parts, "meter": meter})
    keys = (key for row in rows for key in row if key != "meter")
    names = list(tails_last(dict.fromkeys(("time", *QUANTILE_NAMES, *keys, "meter"))))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows((map(inert, names), *([row.get(key, "") for key in names] for row in rows)))
    return text.getvalue().removesuffix("\n")


def issued_text(by_meter: Mapping[str, Sequence[Issued]], calendar: Calendar) -> str:
    """For each meter, how far off its forecasts were, and then each slot beside them."""
    views = []
    for meter, rows in by_meter.items():
        kw = np.array([figures for _, figures in rows]).reshape(-1, len(_ISSUED))
        verdicts = []
        for job, (actual, low, median, high) in (
            ("the next slot", kw[:, :4].T),
            ("a day ahead", kw[:, [0, 4, 5, 6]].T),
        ):
            if (known := ~np.isnan(actual + median)).any():
                error, inside = (
                    np.abs(actual - median)[known].mean(),
                    ((low <= actual) & (actual <= high))[known].mean(),
                )
                verdicts.append(
                    f"{job} was off by {kw_text(error)} kW on average, and inside p10 to p90 {inside:.0%} of the time"
                )
        views.append(f"{meter}: {'; '.join(verdicts) or 'no forecast is kept for a closed slot in that span'}")
        if rows:
            cells = [[local_text(iso(slot), calendar), *map(kw_text, figures)] for slot, figures in rows]
            views.append(text_table(["time", *(name.replace("_", " ") for name in _ISSUED)], cells))
    return "\n\n".join(views)


def issued_csv(by_meter: Mapping[str, Sequence[Issued]]) -> str:
    """The same slots in UTC and kW. A cell is empty where there was no load, or no forecast."""
    lines = [",".join(("time", *_ISSUED, "meter"))]
    for meter, rows in by_meter.items():
        for slot, figures in rows:
            lines.append(",".join((iso(slot), *("" if math.isnan(kw) else repr(kw) for kw in figures), meter)))
    return "\n".join(lines)


def alarm_words(alarm: Body, calendar: Calendar) -> str:
    """An `alarm` message in one line."""
    said = list(_alarm_phrases(alarm, calendar))
    said = said or ["no overload is expected in the next 48 hours"]
    if "firm" in alarm and alarm["firm"]["state"] in ("expected", "overloaded"):
        said.append("with a transformer out: " + "; ".join(_alarm_phrases({**alarm, **alarm["firm"]}, calendar)))
    if heat := alarm.get("transformer"):
        said.append(
            f"the hot spot is at {heat['hot_spot_c']:.0f} C, and is expected to reach {heat['peak_hot_spot_c']:.0f} C"
            f" and use {heat['loss_of_life_hours']:.3g} hours of life"
        )
    return "; ".join(said)


def _alarm_phrases(alarm: Body, calendar: Calendar) -> Iterator[str]:
    if alarm["state"] == "unknown":
        yield "UNKNOWN: with no forecast, no recent load or a load that is held flat, an overload would be missed"
    if alarm["state"] == "overloaded":
        yield f"OVERLOADED: {kw_text(alarm['load']['kw'])} kW on {local_text(alarm['load']['time'], calendar)}"
    for window in alarm["windows"][:1]:
        end = calendar.local(seconds_of(window["end"]))
        yield (
            f"overload expected from {local_text(window['start'], calendar)} to {end:%a %H:%M} ({window['direction']}, "
            f"risk {window['risk']:.0%}), needing {kw_text(window['need_kw'])} kW and {kw_text(window['need_kwh'])} kWh"
            + (f", of which {kw_text(window['unmet_kwh'])} kWh are not ordered" if window.get("ordered_kw") else "")
        )
    if len(alarm["windows"]) > 1:
        yield f"{len(alarm['windows']) - 1} more in the next 48 hours"


def _verdict(messages: Body, rows: Sequence[Body], calendar: Calendar, outlook: bool) -> str:
    if messages["alarm"] and not outlook:
        return alarm_words(messages["alarm"], calendar)
    highest = max(rows, key=lambda row: abs(row["p50"]))
    verdict = f"the highest load is {kw_text(highest['p50'])} kW, on {local_text(highest['time'], calendar)}"
    if "overload_risk" not in highest:
        return f"{verdict}; with no limit set, there is no alarm"
    riskiest = max(rows, key=lambda row: row["overload_risk"])
    return f"{verdict}; the greatest risk of overload is {riskiest['overload_risk']:.0%}"


def _table(rows: Sequence[Body], calendar: Calendar) -> str:
    parts, has_risk = list(rows[0]["parts"]), "overload_risk" in rows[0]
    header = ["time", *(f"{name} kW" for name in _BAND), *["risk"] * has_risk, *parts]
    header += [f"{name} kW" for name in TAIL_NAMES]
    cells = [
        [
            local_text(row["time"], calendar),
            *(kw_text(row[name]) for name in _BAND),
            *([f"{row['overload_risk']:.0%}"] if has_risk else []),
            *map(kw_text, row["parts"].values()),
            *(
                kw_text(row.get(name, math.nan)) for name in TAIL_NAMES
            ),  # an earlier release may have stored the message
        ]
        for row in rows
    ]
    if parts:
        return text_table(header, cells)
    key = "p10 --o-- p90" + ("   | limit" if "limit_kw" in rows[0] or "export_limit_kw" in rows[0] else "")
    charted = [[*row, bar] for row, bar in zip(cells, _bars(rows), strict=True)]
    return text_table([*header, key], charted, left=(0, len(header)))


def _bars(rows: Sequence[Body]) -> Iterator[str]:
    """Each row's band and median on one scale, with any limit that is near enough to matter."""
    low, high = min(row["p10"] for row in rows), max(row["p90"] for row in rows)
    limits = [[row.get("limit_kw", math.inf), -row.get("export_limit_kw", math.inf)] for row in rows]
    limits = [[kw for kw in pair if 2 * low - high <= kw <= 2 * high - low] for pair in limits]
    ends = [low, high, *(kw for pair in limits for kw in pair)]
    low, high = min(ends), max(ends)

    def column(kw: float) -> int:
        return round(float((kw - low) / (high - low or 1)) * (_CHART_WIDTH - 1))

    for row, pair in zip(rows, limits, strict=True):
        bar = ["-" if column(row["p10"]) <= place <= column(row["p90"]) else " " for place in range(_CHART_WIDTH)]
        for kw, mark in (*((kw, "|") for kw in pair), (row["p50"], "o")):
            bar[column(kw)] = mark
        yield "".join(bar)


def local_text(time: str, calendar: Calendar) -> str:
    """A message's time on the site's clock."""
    return f"{calendar.local(seconds_of(time)):%a %d %b %H:%M}"


def kw_text(kw: float) -> str:
    """To about three digits, or a dash for NaN."""
    return "-" if math.isnan(kw) else f"{kw + 0.0:z,.{0 if abs(kw) >= 100 else 1 if abs(kw) >= 1 else 2}f}"
