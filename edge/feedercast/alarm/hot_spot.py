"""A transformer's top-oil and hot-spot temperatures and its ageing, by IEC 60076-7:2018, clauses 6 and 8.

Load is the current as a multiple of the rated one ("per unit"). It and the ambient hold through each slot, so the
standard's three differential equations are solved exactly, and no step is too long.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from feedercast.config.transformer import Thermal, Transformer
from feedercast.series import HOUR, Floats

_LOADS_TRIED = 151  # from none to the most that is allowed; between them, temperature is as good as linear
_HOTTEST_C = 250  # the oil has long boiled; ageing is held here, so that a wild load gives a finite figure

_Load = TypeVar("_Load", float, Floats)


class Heating(NamedTuple):
    """At the end of each slot."""

    top_oil_c: Floats
    hot_spot_c: Floats
    allowed_per_unit: Floats  # the most load in that slot, after those before it, that ends within both limits


def heating(
    transformer: Transformer, per_unit: Floats, ambient_c: Floats, step: int, curtailed_from: int | None = None
) -> Heating:
    """Follow slots of `step` seconds, from a steady state at the first one's load and ambient.

    From the slot with the index `curtailed_from` on, the load is taken to be cut to what is allowed.
    """
    thermal, minutes = transformer.thermal, step / 60
    time_constants = (
        thermal.k11 * thermal.oil_minutes,
        thermal.k22 * thermal.winding_minutes,
        thermal.oil_minutes / thermal.k22,
    )
    oil_share, winding_share, flow_share = (1 - np.exp(-minutes / np.array(time_constants))).tolist()

    # What a slot's own load adds by its end is the same whatever came before, so it is tabled once.
    tried = np.linspace(0, transformer.most_per_unit, _LOADS_TRIED)
    oil_added = oil_share * _oil_rise_k(thermal, tried)
    gradient_share = thermal.k21 * winding_share - (thermal.k21 - 1) * flow_share
    hot_spot_added = oil_added + gradient_share * _gradient_k(thermal, tried)

    top_oil = ambient_c[0] + _oil_rise_k(thermal, per_unit[0])
    # The gradient is the winding's quick rise, less what the slower flow of oil then takes away.
    winding, flow = (k * _gradient_k(thermal, per_unit[0]) for k in (thermal.k21, thermal.k21 - 1))
    rows = []
    for slot, (load, ambient) in enumerate(zip(per_unit.tolist(), ambient_c.tolist(), strict=True)):
        top_oil += oil_share * (ambient - top_oil)
        winding, flow = winding * (1 - winding_share), flow * (1 - flow_share)
        allowed = min(
            np.interp(transformer.top_oil_limit_c - top_oil, oil_added, tried),
            np.interp(transformer.hot_spot_limit_c - top_oil - winding + flow, hot_spot_added, tried),
        )
        if curtailed_from is not None and slot >= curtailed_from:
            load = min(load, allowed)
        gradient = _gradient_k(thermal, load)
        top_oil += oil_share * _oil_rise_k(thermal, load)
        winding += winding_share * thermal.k21 * gradient
        flow += flow_share * (thermal.k21 - 1) * gradient
        rows.append((top_oil, top_oil + winding - flow, allowed))
    return Heating(*np.array(rows).T)


def loss_of_life_hours(transformer: Transformer, hot_spot_c: Floats, step: int) -> float:
    """The hours of the paper's normal life that slots of `step` seconds use up.

    An hour uses one at 98 °C, or at 110 °C if the paper is thermally upgraded.
    """
    hot_spot_c = np.minimum(hot_spot_c, _HOTTEST_C)
    if transformer.paper == "upgraded":
        rate = np.exp(15000 / (110 + 273) - 15000 / (hot_spot_c + 273))
    else:
        rate = 2 ** ((hot_spot_c - 98) / 6)
    return float(rate.sum()) * step / HOUR


def _oil_rise_k(thermal: Thermal, per_unit: _Load) -> _Load:
    losses = (1 + thermal.loss_ratio * per_unit**2) / (1 + thermal.loss_ratio)
    rise: _Load = thermal.top_oil_rise_k * losses**thermal.oil_exponent
    return rise


def _gradient_k(thermal: Thermal, per_unit: _Load) -> _Load:
    gradient: _Load = thermal.hot_spot_gradient_k * per_unit**thermal.winding_exponent
    return gradient
