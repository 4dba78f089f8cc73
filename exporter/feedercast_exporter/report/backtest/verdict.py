"""The top of the page: all that a reader with one minute needs."""

from feedercast_exporter.evaluation import verdict as words
from feedercast_exporter.evaluation.comparison import Comparison, JobScores
from feedercast_exporter.report.numbers import counted
from feedercast_exporter.report.page import Verdict


def verdict(study: Comparison) -> Verdict:
    """The headline, the main figures, and the caveats."""
    coverage = study.day_ahead.standings[study.best].scores.coverage_80_percent
    tiles = [
        _error_tile("Mean error a day ahead", study.day_ahead, study.best),
        _error_tile("Mean error for the next hour", study.next_hour, study.best),
        ("Load inside the 80% band", f"{coverage:.0f}%", "a day ahead; 80% is ideal"),
    ]
    if study.alarms and (alarm := study.alarms.scores[study.best]).overloads:
        caught, false_calls = f"{len(alarm.warnings_hours)} of {len(alarm.overloads)}", len(alarm.false_calls)
        tiles.append(("Overloads caught", caught, f"with {counted(false_calls, 'false call')}"))
    basis = f"Tested over {words.span(study.plan)}"
    return Verdict(" ".join(words.verdict(study)), words.headline(study), basis, tiles, words.caveats(study))


def _error_tile(title: str, scored: JobScores, name: str) -> tuple[str, str, str]:
    naive = f"the best simple rule: {words.kilowatts(scored.mae_kw(scored.naive))} kW"
    return title, f"{words.kilowatts(scored.mae_kw(name))} kW", naive
