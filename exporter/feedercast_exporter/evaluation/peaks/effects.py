"""A fitted GAM's terms as curves and surfaces, read out of its bundle."""

from dataclasses import dataclass

import numpy as np

from feedercast.forecast import MEDIAN
from feedercast.forecast.bundles import Model, PeakLayout
from feedercast.forecast.features import Term
from feedercast.series import Floats

_POINTS = 41


@dataclass(frozen=True, eq=False)
class Effect:
    """What a term adds to the peak, or in a model of the curve, to a slot's load.

    A curve is centred on its mean, and a surface on its mean at each time of day. Where a surface is summed over the
    day, its kW are for each hour spent at that value.
    """

    term: Term
    values: Floats
    hours: Floats | None  # only a surface has them
    kw: Floats  # (values,), or (values, hours)


def effects_of(model: Model) -> list[Effect]:
    """Empty for a model that is no GAM."""
    layout = model.manifest.layout
    if not (isinstance(layout, PeakLayout) and model.name.endswith("-gam")):
        return []
    terms = layout.daily or layout.slots
    weights = np.split(_weights(model, layout), np.cumsum([term.width for term in terms]))
    effects = [_effect(term, own, summed=bool(layout.daily)) for term, own in zip(terms, weights, strict=False)]
    # Where a variable has both a curve and a surface, the fit shares its main effect out at will. Show it in the curve.
    curves = {effect.term.variable: effect for effect in effects if effect.hours is None}
    for surface in effects:
        if surface.hours is not None and (curve := curves.get(surface.term.variable)):
            main = surface.kw.mean(axis=1)
            curve.kw[:] += main
            surface.kw[:] -= main[:, None]
    return effects


def _weights(model: Model, layout: PeakLayout) -> Floats:
    """The network is linear, so its answer to each column alone is that column's weight, in kW."""
    width = sum(term.width for term in layout.daily or layout.slots)
    probes = np.eye(width + 1, width, dtype=np.float32)
    if layout.daily:
        sizes, _ = layout.size_and_time(model.run({"daily": probes}))
        answers = sizes[:, MEDIAN]
    else:
        slots = np.broadcast_to(probes[:, None], (len(probes), layout.leads, width))
        _, curves = layout.size_and_time(model.run({"slots": slots}))
        answers = curves[:, 0]
    weights: Floats = layout.scale * (answers[:-1] - answers[-1])
    return weights


def _effect(term: Term, weights: Floats, summed: bool) -> Effect:
    hours = np.linspace(0, 24, 25)
    if term.basis == "line":  # in a GAM, only a flag
        values = np.array([0.0, 1.0])
    elif term.basis == "levels":
        values = term.low + term.span * np.arange(term.size) / term.size
    else:
        values = np.linspace(term.low, term.low + term.span, _POINTS)
    kw = term.columns(values[:, None], hours) @ weights
    kw -= kw[0] if term.basis == "line" else kw.mean(axis=0)
    if not term.by_time:
        return Effect(term, values, None, kw[:, 0])
    return Effect(term, values, hours, kw / 24 if summed else kw)
