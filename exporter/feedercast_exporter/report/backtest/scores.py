"""The figures behind the charts, and how they were made."""

from feedercast_exporter.evaluation import tables
from feedercast_exporter.evaluation import verdict as words
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.report.page import Section

_TERMS = (
    "MAE is the mean size of the error. RMSE weighs large misses more. MAPE is the error as a share of the load, "
    "and R2 the share of the load's variation that was foreseen. Pinball loss scores the whole band, and lower is "
    "better. The 80% band should hold the load 80% of the time."
)


def sections(study: Comparison) -> list[Section]:
    """The method, what each score means, and the tables that the terminal shows."""
    return [Section("The scores in full", [words.method(study), _TERMS, *tables.printed(study)])]
