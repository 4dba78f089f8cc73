"""What a study comes to, in sentences for someone who will read no table."""

from statistics import median

import numpy as np

from feedercast.alarm import Rating
from feedercast.forecast import InputEffects
from feedercast.series import DAY, WEATHER, measured_columns
from feedercast_exporter.evaluation.backtest import training_end
from feedercast_exporter.evaluation.comparison import Comparison, JobScores
from feedercast_exporter.evaluation.references.catalogue import NAIVE, REFERENCES
from feedercast_exporter.evaluation.runs import Plan
from feedercast_exporter.evaluation.significance import BOOTSTRAP_DAYS, SIGNIFICANT
from feedercast_exporter.report.numbers import counted
from feedercast_exporter.report.numbers import kilowatts as kilowatts

_HONEST_COVERAGE = (75, 85)  # percent, for the 80% band
_FULL_YEAR_DAYS = 350
_UNITS = {"kw": "kW", "kva": "kVA", "amps": "A"}


def issue_time(plan: Plan) -> str:
    """When the day-ahead forecast is made on the day before, as HH:MM in local time."""
    return "24:00" if plan.day_ahead_at is None else f"{plan.day_ahead_at:%H:%M}"


def span(plan: Plan) -> str:
    """The test span in words, such as "28 days, 2025-04-14 to 2025-05-11"."""
    days, first, last = (plan.end - plan.start) // DAY, *map(plan.calendar.day_of, (plan.start, plan.end - 1))
    return f"{days} {'day' if days == 1 else 'days'}, {first} to {last}"


def headline(study: Comparison) -> str:
    """One sentence on whether the best model beats the best naive forecast a day ahead."""
    name, scored = study.best, study.day_ahead
    skill, naive = scored.standings[name].skill_percent, NAIVE[scored.naive]
    if skill is None or skill < 0.5:
        return f"A day ahead, {name} does no better than repeating {naive}."
    text = f"A day ahead, {name} has {skill:.0f}% less error than the best simple rule, which repeats {naive}."
    if not (test := scored.tests.get((name, scored.naive))):
        return f"{text} The test is too short to rule out chance."
    return text if test.p_value < SIGNIFICANT else f"{text} A gap of that size could be chance."


def verdict(study: Comparison) -> list[str]:
    """The sentences that follow the headline."""
    name, actual = study.best, study.results[study.best].actual
    sentences = [
        f"It is off by {kilowatts(study.day_ahead.mae_kw(name))} kW on average a day ahead, and by "
        f"{kilowatts(study.next_hour.mae_kw(name))} kW for the next hour, on a load that averages "
        f"{kilowatts(float(np.nanmean(np.abs(actual))))} kW{' in either direction' if np.nanmin(actual) < 0 else ''}."
    ]
    if (coverage := study.day_ahead.standings[name].scores.coverage_80_percent) is not None:
        low, high = _HONEST_COVERAGE
        judgement = "too narrow" if coverage < low else "wider than it need be" if coverage > high else "about right"
        sentences.append(f"Its day-ahead 80% band held the load {coverage:.0f}% of the time, which is {judgement}.")
    if len(study.runs) > 1:
        near, far = (_ranking(scored, list(study.runs)) for scored in (study.next_hour, study.day_ahead))
        sentences += (
            [f"At both jobs, {far}."] if near == far else [f"A day ahead, {far}.", f"For the next hour, {near}."]
        )
    return sentences + [_beside(other, name, scored) for other, scored in study.as_issued.items()]


def _beside(other: str, ours: str, scored: JobScores) -> str:
    text = (
        f"On the slots and leads of {other}, that is off by {kilowatts(scored.mae_kw(other))} kW, "
        f"and {ours} by {kilowatts(scored.mae_kw(ours))} kW"
    )
    if not (test := scored.tests.get((other, ours))):
        return f"{text}: there are too few days, or too little difference, to say which is better."
    better = other if test.statistic < 0 else ours
    return (
        f"{text}: {better} is clearly better." if test.p_value < SIGNIFICANT else f"{text}: that gap could be chance."
    )


def alarm_verdict(study: Comparison) -> str:
    """Sentences on the best model's alarm: overloads caught and missed, the warning given, and the false calls."""
    if not study.alarms:
        return "To see whether the alarm would have warned of overloads, give a rating with --limit-kw."
    scores = study.alarms.scores[study.best]
    overloads, warnings, false_calls = len(scores.overloads), scores.warnings_hours, len(scores.false_calls)
    if not overloads:
        text = "The load never passed its rating, so the test cannot say whether the alarm would catch an overload"
    else:
        text = f"The alarm caught {len(warnings)} of {counted(overloads, 'overload')}"
        text += f", with a median warning of {counted(median(warnings), 'hour')}" if warnings else ""
    withdrawn = sum(each.withdrawn for each in scores.false_calls)
    text += f". It made {counted(false_calls, 'false call')}"
    text += f", and withdrew {withdrawn} at least an hour ahead." if withdrawn else "."
    return " ".join(
        [text, _rating_used(study.alarms.rating), *(f"Note that {each}." for each in study.alarms.warnings)]
    )


def _rating_used(rating: Rating) -> str:
    limit, export = rating.stated("limit"), rating.stated("export_limit")
    ways = {"in either direction" if export is None else "for import": limit, "for export": export}
    stated = [f"{kilowatts(abs(each.value))} {_UNITS[each.unit]} {way}" for way, each in ways.items() if each]
    limits = " and ".join(stated + ["the transformer's temperature"] * bool(rating.transformer))
    if rating.limit_by_month or rating.limit_by_temperature:
        limits += f", times its factor for the {'month' if rating.limit_by_month else 'temperature'}"
    return f"The rating is {limits}, and the alarm is raised from a risk of {100 * rating.alarm_risk:g}%."


def _ranking(scored: JobScores, names: list[str]) -> str:
    first, second, *_ = sorted(names, key=scored.mae_kw)
    test = scored.tests.get((first, second)) or scored.tests.get((second, first))
    margin = "clearly ahead of" if test and test.p_value < SIGNIFICANT else "though not clearly ahead of"
    return f"{first} comes first, {margin} {second}"


def caveats(study: Comparison) -> list[str]:
    """What the reader must know before relying on the scores."""
    plan, result = study.plan, study.results[study.best]
    test, days, notes = plan.series.between(plan.start, plan.end), (plan.end - plan.start) // DAY, []
    if plan.weather:
        notes.append(
            f"Weather is as it was forecast: {', '.join(plan.weather.names)}, a day ahead for "
            f"{plan.weather.share_forecast(test):.0%} of the test slots. Any other is unknown from each origin on."
        )
        notes.append("Any reference model or peak bundle is still given the measured weather, which flatters it.")
    elif any(name in WEATHER and not np.isnan(values).all() for name, values in test.inputs.items()):
        notes.append("Measured weather stands in for weather forecasts, so real day-ahead errors will be larger.")
    else:
        notes.append("The test span has no weather, measured or forecast. Most feeders forecast better with it.")
    notes += _further_column_notes(plan)
    if days < _FULL_YEAR_DAYS:
        more = f", and intervals need {BOOTSTRAP_DAYS} days" if days < BOOTSTRAP_DAYS else ""
        notes.append(f"The test covers less than a year: other seasons may differ{more}.")
    unscored = {
        "inside events": test.event.sum(),
        "with no load": np.sum(np.isnan(test.kw) & ~test.event),
        "with no day-ahead forecast": np.sum(~np.isnan(result.actual)) - len(study.day_ahead.job.slots),
    }
    if left_out := [f"{count:,} {why}" for why, count in unscored.items() if count]:
        notes.append(f"Of {len(test):,} test slots, these are not scored: {', '.join(left_out)}.")
    if flagged := np.sum(np.isnan(result.trusted) & ~np.isnan(result.actual)):
        notes.append(f"Test slots flagged as doubtful: {flagged:,}. They are scored as the meter read them.")
    for name, run in study.runs.items():
        if any(model.manifest.training.stopped_by == "time" for model in run.models):
            notes.append(f"A time limit cut short the training of {name}: it may do better without one.")
        if not all(model.manifest.training.is_dated for model in run.models):
            notes.append(
                f"{name} does not say when its training ended, and is flattered if it has learnt from the test days: "
                "bundle it with --until."
            )
        if run.models and (reach := run.models[0].leads) < len(result.leads):
            hours = reach * plan.calendar.step_minutes / 60
            notes.append(f"{name} reaches {hours:g} h ahead. Beyond that, the pretrained network is scored.")
    return notes


def _further_column_notes(plan: Plan) -> list[str]:
    series, notes = plan.series, []
    if final := [name for name in series.known_ahead if not plan.weather or name not in plan.weather.names]:
        notes.append(
            f"Taken as known ahead, just as they turned out: {', '.join(final)}. "
            "Any that is really only measured flatters the scores, and should be removed."
        )
    if series.known_ahead:
        unused = InputEffects(plan.calendar, plan.stuck_hours).added_to(series, plan.end - plan.calendar.step).unused
        notes += [f"By the end, our forecaster does not use {name}: {reason}." for name, reason in unused.items()]
    return notes + [f"{note}." for note in measured_columns(series)]


def method(study: Comparison) -> str:
    """A paragraph on how the forecasts were made, and from what load."""
    plan = study.plan
    until = plan.calendar.local(training_end(plan.start))
    refits = f", and again every {plan.refit_days} days on all the load until then" if plan.refit_days else ""
    references = [name for name in study.runs if name in REFERENCES or name in plan.estimators]
    apart = f" (but for {', '.join(references)}, which cannot run there)" if references else ""
    return (
        f"Every forecast was made from the load known at the time, by the code that runs on the gateway{apart}. "
        f"Whatever needs training was trained on load from before {until:%Y-%m-%d %H:%M}{refits}. "
        f"Slots are {plan.calendar.step_minutes} minutes long, and times are those of {plan.calendar.timezone}."
    )
