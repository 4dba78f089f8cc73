"""Whether the bands mean what they say."""

import numpy as np

from feedercast.forecast import QUANTILES
from feedercast.pages import Chart, Figure, marks, number_axis
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.report.backtest.drawing import LEAD_AXIS, lead_hours, model_line
from feedercast_exporter.report.page import Section


def sections(study: Comparison) -> list[Section]:
    """Charts of how often the load lay below each quantile, and inside the 80% band at each lead."""
    job = study.day_ahead.job
    levels = 100 * np.array(QUANTILES)
    by_quantile = [marks.line((0, 100), (0, 100), "ideal", marks.GREY, dashed=True)]
    by_lead = [marks.rule("ideal", y=80, dashed=True)]
    for name in study.runs:
        result = study.results[name]
        below = 100 * np.mean(result.actual[job.slots, None] <= job.of(result), axis=0)
        inside = [scored.standings[name].scores.coverage_80_percent for scored in study.by_lead.values()]
        by_quantile.append(model_line(study, name, levels, below))
        by_lead.append(model_line(study, name, lead_hours(study), np.array(inside, np.float64)))
    covered = number_axis(np.concatenate([(50, 100), *(line.y for line in by_lead)]), "%")
    charts = [
        Chart(number_axis((0, 100), "quantile, %"), by_quantile, "Load below each day-ahead quantile", unit="%"),
        Chart(LEAD_AXIS, by_lead, "Load inside the 80% band", y=covered),
    ]
    caption = "Honest bands follow the dashed lines. An 80% band that lies below its line is too narrow."
    return [Section("Can the bands be trusted?", [Figure(charts, caption, side_by_side=True)])]
