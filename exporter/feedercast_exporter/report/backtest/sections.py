"""The report of `feedercast backtest`. A section is one file, and one name in `SECTIONS`."""

from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.report.backtest import alarms, bands, calibration, errors, gaps, peaks, scores, worst_days
from feedercast_exporter.report.backtest.verdict import verdict
from feedercast_exporter.report.page import report_page

SECTIONS = (alarms, bands, errors, calibration, worst_days, gaps, peaks, scores)


def backtest_report(study: Comparison) -> str:
    """The whole report, as one HTML page."""
    sections = [section for each in SECTIONS for section in each.sections(study)]
    return report_page(f"Load forecast backtest: {study.name}", verdict(study), sections)
