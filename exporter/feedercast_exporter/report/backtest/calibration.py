"""Whether the bands mean what they say."""

import numpy as np
from markupsafe import Markup

from feedercast.forecast import QUANTILE_NAMES, QUANTILES
from feedercast.series import HOUR
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.report.backtest.drawing import NAIVE_COLOUR, colours, legend
from feedercast_exporter.report.page import canvas, chart, heading


def section(study: Comparison) -> list[Markup]:
    """Charts of how often the load lay below each quantile, and inside the 80% band at each lead."""
    levels, job = 100 * np.array(QUANTILES), study.day_ahead.job
    hours = np.array(list(study.by_lead)) * study.plan.calendar.step / HOUR
    with canvas() as figure:
        quantiles, leads = figure.subplots(1, 2)
        for name, colour in colours(study).items():
            result = study.results[name]
            below = 100 * np.mean(result.actual[job.slots, None] <= job.of(result), axis=0)
            quantiles.plot(levels, below, "o-", color=colour, markersize=4, label=name)
            inside = [scored.standings[name].scores.coverage_80_percent for scored in study.by_lead.values()]
            leads.plot(hours, np.array(inside, np.float64), color=colour)
        quantiles.plot((0, 100), (0, 100), "--", color=NAIVE_COLOUR, label="ideal", zorder=1)
        quantiles.set_xticks(levels, ["" if name in ("p05", "p95") else name for name in QUANTILE_NAMES])
        quantiles.set(xlabel="quantile", ylabel="% of slots", xlim=(0, 100), ylim=(0, 100))
        quantiles.set_title("Load at or below each day-ahead quantile", loc="left")
        leads.axhline(80, color=NAIVE_COLOUR, linestyle="--", zorder=1)
        leads.set(xlabel="hours ahead", ylabel="% of slots", xticks=range(0, 49, 6), xlim=(0, 48))
        leads.set_ylim(min(50, leads.get_ylim()[0]), 101)
        leads.set_title("Load inside the 80% band", loc="left")
        legend(figure)
        caption = "Honest bands follow the dashed lines. On the right, a band below the line is too narrow."
        return [heading("Can the bands be trusted?"), chart(figure, caption)]
