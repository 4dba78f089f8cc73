"""A scorecard in words and tables, for the terminal, its page and the monitor alike."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, median

import numpy as np

from feedercast.pages import Chart, Figure, Rows, marks, time_axis
from feedercast.series import DAY, Calendar
from feedercast_exporter.centre.scorecard import Score, Scorecard
from feedercast_exporter.report.numbers import Table, counted, kilowatts
from feedercast_exporter.report.page import Section, Verdict, report_page

TERMS = (
    "Error is the mean size of the median's miss. Skill is the share of the best simple rule's error that is gone. "
    "Cover is how often the load fell in the 80% band. Trend is the change in error from the first half of the period "
    "to the second. Caught, missed and false count overloads, and calls with no overload."
)
HEADER = ["lead", "error, kW", "of load", "skill", "cover", "trend", "caught", "missed", "false"]
_SITES_LISTED = 10
_WEEKLY_FROM_DAYS = 56
_UTC = Calendar()


def cells(score: Score) -> list[str]:
    """A row under `HEADER`."""
    shares = _percent(score.mae_percent, ".1f"), _percent(score.skill_percent), _percent(score.coverage_80_percent)
    counts = map(str, (score.caught, score.missed, score.false_calls))
    return [score.lead, kilowatts(score.mae_kw), *shares, _percent(score.trend_percent, "+z.0f"), *counts]


def meter_table(card: Scorecard, scores: Sequence[Score]) -> Table:
    """A row for each of `scores`."""
    note = f"The worst first, by the error {card.ranked_by} ahead as a share of the load."
    rows = [[each.site, each.meter, *cells(each)] for each in scores]
    return Table("Each meter", note, ["site", "meter", *HEADER], rows)


def fleet_table(card: Scorecard) -> Table:
    """For each lead, the median meter's scores and all the overloads."""
    rows = []
    for lead in card.daily_kw:
        scores = [each for each in card.scores if each.lead == lead]
        shares = [
            _percent(_median(scores, "mae_percent"), ".1f"),
            _percent(_median(scores, "skill_percent")),
            _percent(_median(scores, "coverage_80_percent")),
            _percent(_median(scores, "trend_percent"), "+z.0f"),
        ]
        rows.append([lead, f"{len(scores):,}", *shares, *(f"{count:,}" for count in _overloads(scores))])
    note = "Each share is that of the median meter."
    return Table("The whole fleet", note, ["lead", "meters", "error", *HEADER[3:]], rows)


def worst_sites(card: Scorecard) -> dict[str, float]:
    """The sites whose meters have the highest mean `mae_percent`, the worst first."""
    shares = defaultdict(list)
    for each in card.scores:
        if each.lead == card.ranked_by and each.mae_percent is not None:
            shares[each.site].append(each.mae_percent)
    means = sorted(((site, fmean(values)) for site, values in shares.items()), key=lambda pair: -pair[1])
    return dict(means[:_SITES_LISTED])


def period(card: Scorecard) -> str:
    """The UTC days of the first and the last slot that were scored."""
    return f"{_UTC.local(card.start):%d %b %Y} to {_UTC.local(card.end - 1):%d %b %Y}"


def trend_figure(card: Scorecard) -> Figure:
    """Each lead's error through time, over all the meters."""
    days, drawn = 7 if card.end - card.start >= _WEEKLY_FROM_DAYS * DAY else 1, []
    for number, (lead, by_day) in enumerate(card.daily_kw.items()):
        starts, (error_kw, load_kw) = np.array(list(by_day)), np.array(list(by_day.values())).T
        group = (starts - starts[0]) // (days * DAY)
        with np.errstate(invalid="ignore", divide="ignore"):  # a day with no score is a gap in the line
            middles = np.bincount(group, starts + DAY / 2) / np.bincount(group)
            shares = 100 * np.bincount(group, error_kw) / np.bincount(group, load_kw)
        colour, dashes = marks.series_style(number)
        drawn.append(marks.line(middles.clip(card.start, card.end), shares, f"{lead} ahead", colour, dashed=dashes))
    title = f"Error as a share of the load, by {'week' if days > 1 else 'day'}"
    return Figure([Chart(time_axis(_UTC, card.start, card.end), drawn, title, unit="%", from_zero=True)])


def score_page(card: Scorecard, listed: Sequence[Score], caveats: Sequence[str]) -> str:
    """The whole report, as one HTML page. Only the scores that are `listed` get a row."""
    scores, ahead = [each for each in card.scores if each.lead == card.ranked_by], f"{card.ranked_by} ahead"
    error, (caught, missed, false_calls) = _percent(_median(scores, "mae_percent"), ".1f"), _overloads(scores)
    sites, meters = {each.site for each in card.scores}, {(each.site, each.meter) for each in card.scores}
    verdict = Verdict(
        TERMS,
        f"Forecasts made {ahead} missed the load by {error} at the median meter.",
        f"{counted(len(meters), 'meter')} at {counted(len(sites), 'site')}, {period(card)}.",
        [
            ("Skill", _percent(_median(scores, "skill_percent")), f"{ahead}, over the best simple rule"),
            ("Cover", _percent(_median(scores, "coverage_80_percent")), "should be near 80%"),
            ("Overloads caught", f"{caught:,} of {caught + missed:,}", ahead),
            ("False calls", f"{false_calls:,}", ahead),
        ],
        caveats,
    )
    sections = [Section("The whole fleet", [fleet_table(card), trend_figure(card)])]
    if len(worst := worst_sites(card)) > 1:
        bars = {site: [marks.bar(0, share)] for site, share in worst.items()}
        sections.append(Section("The worst sites", [Figure([Rows.fitted(bars, f"error {ahead}, % of the load")])]))
    return report_page(
        "How good the forecasts were", verdict, [*sections, Section("Each meter", [meter_table(card, listed)])]
    )


def _median(scores: Sequence[Score], name: str) -> float | None:
    known = [value for each in scores if (value := getattr(each, name)) is not None]
    return median(known) if known else None


def _overloads(scores: Sequence[Score]) -> list[int]:
    return [sum(getattr(each, name) for each in scores) for name in ("caught", "missed", "false_calls")]


def _percent(value: float | None, form: str = "z.0f") -> str:
    return "-" if value is None else f"{value:{form}}%"
