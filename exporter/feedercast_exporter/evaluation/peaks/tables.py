"""A peak study's tables, for the terminal and the report alike, and its JSON."""

from dataclasses import asdict
from typing import Any

from feedercast_exporter.evaluation.peaks.effects import effects_of
from feedercast_exporter.evaluation.peaks.scores import PeakStudy
from feedercast_exporter.evaluation.significance import SIGNIFICANT
from feedercast_exporter.report.numbers import Table, between, kilowatts, number, tenths


def peak_tables(study: PeakStudy) -> list[Table]:
    """None, if no whole day could be scored."""
    if not study.days:
        return []
    best = min(study.scores, key=lambda name: study.scores[name].size.mae_kw)
    sizes, times = [], []
    for name, scores in study.scores.items():
        size, time = scores.size, scores.time
        test = study.tests.get((name, best)) or study.tests.get((best, name))
        behind = "-" if not test else "clearly" if test.p_value < SIGNIFICANT else "not clearly"
        errors = (kilowatts(size.mae_kw), between(scores.mae_interval_kw, kilowatts), kilowatts(size.rmse_kw))
        sizes.append([name, *errors, number(size.mape_percent, 2), tenths(size.coverage_80_percent), behind])
        within = (tenths(time.within_two_slots_percent), between(scores.within_two_slots_interval_percent, tenths))
        times.append([name, *within, number(time.mae_slots, 2), number(time.rmse_slots, 2), kilowatts(time.d_rmse_kw)])
    size_note = (
        f"The highest slot of {study.days} whole {'day' if study.days == 1 else 'days'}, forecast with the day ahead. "
        f"The last column says whether a Diebold-Mariano test puts a model behind {best}."
    )
    if study.models:
        size_note += " A peak model is scored as a gateway runs it, beside the pretrained network, unless marked alone."
    time_note = "d-RMSE is the demand missed: the peak, less the load at the time that was forecast."
    return [
        Table(
            "Peak size",
            size_note,
            ["model", "MAE kW", "95% interval", "RMSE kW", "MAPE %", "80% band %", "behind"],
            sizes,
        ),
        Table(
            "Peak time",
            time_note,
            ["model", "within 2 slots %", "95% interval", "MAE slots", "RMSE slots", "d-RMSE kW"],
            times,
        ),
    ]


def peak_document(study: PeakStudy) -> dict[str, Any]:
    """The peak scores, their tests and each GAM's terms, as `backtest --json` writes them."""
    scores = {name: asdict(each) for name, each in study.scores.items()}
    for each in scores.values():
        del each["size"]["slots"]
    terms = {
        name: [
            {"variable": effect.term.variable, "values": effect.values.tolist()}
            | ({} if effect.hours is None else {"hours": effect.hours.tolist()})
            | {"kw": effect.kw.tolist()}
            for effect in effects
        ]
        for name, model in study.models.items()
        if (effects := effects_of(model))
    }
    tests = [{"model": one, "against": other} | asdict(test) for (one, other), test in study.tests.items()]
    return {"days": study.days, "scores": scores, "diebold_mariano": tests, "terms": terms}
