"""A study's tables, for the terminal and the report alike."""

from feedercast.series import HOUR
from feedercast_exporter.evaluation.comparison import Comparison, JobScores, ModelScores
from feedercast_exporter.evaluation.significance import SIGNIFICANT
from feedercast_exporter.evaluation.verdict import issue_time
from feedercast_exporter.report.numbers import Table, between, counted, kilowatts, number, tenths

_SHOWN_HOURS = (1, 2, 3, 6, 12, 24, 36, 48)
_SCORES = ["MAE kW", "RMSE kW", "MAPE %", "R2", "pinball kW", "80% band %", "skill %"]


def alarms(study: Comparison) -> Table:
    """Each model's overloads caught and missed, warning and false calls. It has no rows without a rating."""
    rows = [
        [name, *("-" if value is None else f"{value:,g}" for value in scores.figures.values())]
        for name, scores in (study.alarms.scores if study.alarms else {}).items()
    ]
    note = (
        "An overload is caught if the alarm stood an hour before it began. A call is false if no overload came within "
        "an hour of it, and withdrawn if it cleared an hour ahead. Called hours are those that ever lay in a window."
    )
    header = ["model", "overloads", "caught", "missed", "false calls", "withdrawn", "median warning h", "least h"]
    return Table("Overload alarm", note, [*header, "called h", "overloaded h"], rows)


def procurement(study: Comparison) -> Table:
    """For each quantile, the energy bought and the need left unmet. It has no rows unless it was asked for."""
    if not (bought := study.procurement):
        return Table("", "", [], [])
    rows = [
        [
            f"p{100 * each.quantile:g}",
            each.rating,
            *map(kilowatts, (each.need_kwh, each.bought_kwh, each.unmet_kwh)),
            number(each.unmet_percent, 0),
        ]
        for each in bought.purchases
    ]
    note = (
        f"At {issue_time(study.plan)}, {counted(bought.days, 'day')} before each day, all by which a quantile of the "
        f"forecast ({bought.models}) passes the rating is bought, for import and export. The need is by how much the "
        "load then passed it, and is unmet where it was more than was bought for that slot."
    )
    header = ["bought to", "rating", "need kWh", "bought kWh", "unmet kWh", "unmet %"]
    return Table(f"Buying flexibility {counted(bought.days, 'day')} ahead", note, header, rows)


def next_hour(study: Comparison) -> Table:
    """Each model's scores for the coming hour."""
    return _job("Next hour", "The coming hour, forecast as each slot starts.", study.next_hour)


def day_ahead(study: Comparison) -> Table:
    """Each model's scores for the next local day."""
    return _job("Day ahead", f"Each local day, forecast at {issue_time(study.plan)} the day before.", study.day_ahead)


def outside(study: Comparison) -> list[Table]:
    """For each set of forecasts that was made elsewhere, everyone's scores at its slots and leads."""
    found = []
    for name, scored in study.as_issued.items():
        hours = scored.job.leads * study.plan.calendar.step / HOUR
        what = (
            f"Its {counted(len(hours), 'forecast')}, {hours.min():g} to {hours.max():g} hours ahead, beside ours "
            "from the same origins. Pinball loss is over the quantiles that it gives."
        )
        found.append(_job(f"Beside {name}", what, scored))
    return found


def by_lead(study: Comparison) -> Table:
    """Each model's scores at a few leads from one slot to 48 hours."""
    per_hour = HOUR // study.plan.calendar.step
    leads = sorted({1, *(hours * per_hour for hours in _SHOWN_HOURS)})
    rows = [
        [name, str(lead), f"{lead / per_hour:g}", *_cells(study.by_lead[lead].standings[name])]
        for name in study.runs
        for lead in leads
    ]
    note = (
        "Lead 1 is the slot that starts as the forecast is issued. Skill is over the best naive forecast at that lead."
    )
    return Table("By lead", note, ["model", "lead", "hours", *_SCORES], rows)


def intervals(study: Comparison) -> Table:
    """The 95% intervals of each model's error and skill. It has no rows if the test is too short."""
    rows = [
        [
            name,
            job,
            between(model_scores.mae_interval_kw, kilowatts),
            between(model_scores.skill_interval_percent, tenths),
        ]
        for job, scored in study.all_jobs.items()
        for name in study.forecasts
        if (model_scores := scored.standings.get(name)) and model_scores.mae_interval_kw
    ]
    note = "95% intervals, from drawing the test span's weeks again at random."
    return Table("How sure the scores are", note, ["model", "job", "MAE kW", "skill %"], rows)


def tests(study: Comparison) -> Table:
    """For each pair of models, whether the difference in their errors could be chance."""
    rows = [
        [
            f"{one} against {other}",
            job,
            f"{test.statistic:.2f}",
            "<0.001" if test.p_value < 0.001 else f"{test.p_value:.3f}",
            "too close" if test.p_value >= SIGNIFICANT else one if test.statistic < 0 else other,
        ]
        for job, scored in study.all_jobs.items()
        for (one, other), test in scored.tests.items()
    ]
    note = (
        f"Diebold-Mariano tests on each day's absolute error. A p-value under {SIGNIFICANT} is unlikely to be chance."
    )
    return Table("Which differences are real", note, ["pair", "job", "statistic", "p-value", "better"], rows)


def printed(study: Comparison) -> list[Table]:
    """The tables that have something to say, in the order that the terminal shows them."""
    makers = (alarms, procurement, next_hour, day_ahead, by_lead, intervals, tests)
    return [*outside(study), *(table for make in makers if (table := make(study)).rows)]


def _job(title: str, what: str, scored: JobScores) -> Table:
    rows = [[name, *_cells(model_scores)] for name, model_scores in scored.standings.items()]
    note = f"{what} Skill is the share of error saved over the best naive forecast ({scored.naive})."
    if scored.standings[scored.naive].scores.mape_percent is None:
        note += " There is no MAPE, because the load comes near zero."
    return Table(title, note, ["model", *_SCORES], rows)


def _cells(model_scores: ModelScores) -> list[str]:
    scores = model_scores.scores
    return [
        kilowatts(scores.mae_kw),
        kilowatts(scores.rmse_kw),
        number(scores.mape_percent, 2),
        number(scores.r2, 3),
        "-" if scores.pinball_kw is None else kilowatts(scores.pinball_kw),
        tenths(scores.coverage_80_percent),
        tenths(model_scores.skill_percent),
    ]
