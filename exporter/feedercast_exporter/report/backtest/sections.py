"""The report of `feedercast backtest`: the verdict, and then each section in order."""

from feedercast_exporter.evaluation import tables
from feedercast_exporter.evaluation import verdict as words
from feedercast_exporter.evaluation.comparison import Comparison, JobScores
from feedercast_exporter.report.backtest import alarms, errors, forecasts, gaps, peaks
from feedercast_exporter.report.numbers import counted, kilowatts
from feedercast_exporter.report.page import Section, Verdict, report_page

_TERMS = (
    "MAE is the mean size of the error. RMSE weighs large misses more. MAPE is the error as a share of the load, "
    "and R2 the share of the load's variation that was foreseen. Pinball loss scores the whole band, and lower is "
    "better. The 80% band should hold the load 80% of the time."
)


def backtest_report(study: Comparison) -> str:
    """The whole report, as one HTML page."""
    sections = [
        *alarms.sections(study),
        *forecasts.week_sections(study),
        *errors.sections(study),
        *errors.calibration_sections(study),
        *forecasts.worst_day_sections(study),
        *gaps.sections(study),
        *peaks.sections(study),
        Section("The scores in full", [words.method(study), _TERMS, *tables.printed(study)]),
    ]
    return report_page(f"Load forecast backtest: {study.name}", _verdict(study), sections)


def _verdict(study: Comparison) -> Verdict:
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
    naive = f"the best simple rule: {kilowatts(scored.mae_kw(scored.naive))} kW"
    return title, f"{kilowatts(scored.mae_kw(name))} kW", naive
