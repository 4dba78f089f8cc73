"""From each meter's own forecast to the site's: sums equal their parts, and transfers move load between meters.

Adding the parts' medians is usually better than forecasting the sum alone, but is worse where the parts are erratic,
as the medians of skewed loads do not add. So the parts move towards the sum's own forecast by the weight that it has
earned, and share that move by the variance of their errors. `benchmarks/sums.py` measures the result.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from feedercast.forecast.bounds import transfers_kw_of
from feedercast.forecast.result import MEDIAN, OUTSIDE, P10, P90, Forecast
from feedercast.series import Floats, Series
from feedercast.site.transfers import Transfer
from feedercast.site.tree import Tree

Forecasts = Mapping[str, Forecast | None]  # by meter; all have the same origin and length
_Terms = Sequence[tuple[float, Forecast]]  # each with the factor by which it is added

_WEIGHTS = np.linspace(0, 1, 11)
_FIRST_WEIGHT = 0.3  # of a sum's own forecast, until there is evidence
_RELUCTANCE = 0.03  # the weight moves by 1 if that saves this share of the error
_FIRST_CORRELATION = 0.5  # of two meters' errors, until there is evidence


def added_up(
    own: Forecasts, tree: Tree, transfers: Sequence[Transfer] = (), untrusted: Collection[str] = ()
) -> dict[str, Forecast | None]:
    """The forecasts to publish. `own` has each sum after its parts, and every meter that those in it rest on.

    `untrusted` are the meters of which `is_untrusted` holds.
    """
    final, sums = dict(own), {}
    for name, alone in own.items():
        if terms := terms_to_add(name, tree):
            if not (lacking := [term for term in terms if not own[term]]):
                sums[name] = terms
            elif alone:
                final[name] = _warned(alone, f"its part {lacking[0]} has no forecast, so this sum is forecast alone")
    known = {name: forecast for name, forecast in final.items() if forecast}
    for name, terms in sums.items():
        if name in known:
            known |= _reconciled(name, terms, known, untrusted)
    for name, terms in sums.items():
        total = _sum([(sign, known[term]) for term, sign in terms.items()], known.get(name))
        notes = [f"its part {term} has no sound load in the newest slot" for term in terms if term in untrusted]
        known[name] = _warned(total, *notes)
    moved = {name: _with_transfers(name, known, transfers) for name in known} if transfers else known
    return {**final, **moved}


def is_untrusted(checked: Series) -> bool:
    """Whether the newest of a meter's validated slots is missing or flagged."""
    return not len(checked) or bool(np.isnan(checked.kw[-1]) or checked.flags[-1])


def terms_to_add(meter: str, tree: Tree) -> dict[str, float]:
    """The meters whose forecasts add up to this one's, with their signs. A controlled part is left out.

    There are none if it is no sum, or if it leaves out a controlled load that its parts' forecasts hold.
    """
    controlled, terms = tree.controlled(meter), tree.terms(meter)
    steered = {term for each in controlled for term in tree.terms(each)}
    added = {term: sign for term, sign in terms.items() if term != meter and term not in steered}
    left_out = terms.keys() | {each for term in added for other in tree.controlled(term) for each in tree.terms(other)}
    return added if steered <= left_out else {}


def _reconciled(
    name: str, terms: Mapping[str, float], known: Mapping[str, Forecast], untrusted: Collection[str]
) -> dict[str, Forecast]:
    """The parts of the sum `name`, moved towards its own forecast."""
    if name in untrusted:
        return {}
    alone, parts = known[name], {term: known[term] for term in terms}
    large_kw = _band_kw(alone).mean()
    doubted = [term for term in terms if term in untrusted and np.abs(known[term].kw[:, MEDIAN]).mean() > large_kw]
    if doubted:  # and yet the sum is sound, so the other parts have taken up their load
        parts |= _moved_towards(alone, 1, terms, parts, doubted)
    weight = 1.0 if doubted else _weight(alone, [(sign, parts[term]) for term, sign in terms.items()])
    return _moved_towards(alone, weight, terms, parts, terms)


def _moved_towards(
    alone: Forecast, weight: float, terms: Mapping[str, float], parts: Mapping[str, Forecast], moving: Collection[str]
) -> dict[str, Forecast]:
    """The `moving` parts, once they have closed this share of the gap between all the parts and the sum `alone`."""
    gap_kw = _own_kw(alone) - sum(sign * _own_kw(parts[term]) for term, sign in terms.items())
    outside_gap_kw = alone.outside_kw - sum(sign * parts[term].outside_kw for term, sign in terms.items())
    variances = {term: _band_kw(parts[term]) ** 2 for term in moving}
    total = sum(terms[term] ** 2 * variance for term, variance in variances.items()) + 1e-30
    shares = {term: weight * terms[term] * variances[term] / total for term in moving}
    return {term: _shifted(parts[term], share * gap_kw, share * outside_gap_kw) for term, share in shares.items()}


def _weight(alone: Forecast, parts: _Terms) -> float:
    """The weight, 0 to 1, of a sum's own forecast against its parts', by the errors of their hindcasts."""
    if (weight := _weight_by_inputs(alone, parts)) is not None:
        return weight
    errors_kw = _common_errors_kw([alone, *(part for _, part in parts)])
    if not errors_kw.size:
        return 1.0 if _common_errors_kw([alone]).size else _FIRST_WEIGHT
    added_kw = np.array([sign for sign, _ in parts]) @ errors_kw[1:]
    error_kw = np.abs(added_kw + _WEIGHTS[:, None] * (errors_kw[0] - added_kw)).mean(axis=1)
    return float(_WEIGHTS[((error_kw + 1e-12) * (1 + _RELUCTANCE * (_WEIGHTS - _FIRST_WEIGHT) ** 2)).argmin()])


def _weight_by_inputs(alone: Forecast, parts: _Terms) -> float | None:
    """1 if the sum follows more inputs than its parts, 0 if they follow more than it, and otherwise None.

    The hindcasts cannot be left to show this, as a plant that is planned to run may not have run in them.
    """
    own, theirs = set(alone.input_parts), {name for _, part in parts for name in part.input_parts}
    if own > theirs:
        return 1.0
    return 0.0 if own < theirs else None


def _sum(parts: _Terms, alone: Forecast | None) -> Forecast:
    """The parts added up. The bands are midway between those of their joint errors and the sum's own."""
    explained: dict[str, Floats] = {}
    for sign, part in parts:
        for name, kw in part.parts.items():
            explained[name] = explained.get(name, 0) + sign * kw
    median_kw = np.sum([sign * part.kw[:, MEDIAN] for sign, part in parts], axis=0)
    offsets_kw = _joint_offsets_kw([(np.full(len(median_kw), sign), part) for sign, part in parts])
    checksums = tuple(dict.fromkeys(each for _, part in parts for each in part.checksums))
    if not alone:
        kw = median_kw[:, None] + offsets_kw
        return replace(parts[0][1], kw=kw, parts=explained, warnings=(), checksums=checksums)
    # A fixed transfer that names only the sum is in none of its parts.
    median_kw += transfers_kw_of(alone) - explained.get("transfers", 0)
    explained["transfers"] = transfers_kw_of(alone)
    for name, input_kw in alone.input_parts.items():
        if name not in explained:  # the parts have been moved by it, as a recent deviation
            explained[name], explained["recent"] = input_kw, explained["recent"] - input_kw
    if (weight := _weight_by_inputs(alone, parts)) is None:
        weight = 0.5
    offsets_kw = (1 - weight) * offsets_kw + weight * (alone.kw - alone.kw[:, MEDIAN, None])
    kw = _on_the_side_of(alone.kw, median_kw[:, None] + offsets_kw)
    return replace(alone, kw=kw, parts=explained, checksums=tuple(dict.fromkeys(alone.checksums + checksums)))


def _with_transfers(meter: str, known: Mapping[str, Forecast], transfers: Sequence[Transfer]) -> Forecast:
    """A meter's forecast with the share of each source's own load that it gains or loses."""
    forecast = known[meter]
    times = np.arange(forecast.origin, forecast.end, forecast.step)
    factors = {meter: np.ones(len(times))}  # by the meter whose own forecast each multiplies
    for transfer in transfers:
        if (shares := transfer.effects.get(meter, 0) * transfer.shares(times, forecast.step)).any():
            if transfer.source in known:
                factors[transfer.source] = factors.get(transfer.source, 0) + shares
            else:
                forecast = _warned(forecast, f"{transfer.source} has no forecast, so its transfer is left out")
    factors[meter] = factors[meter].clip(0)  # two events may move the same load
    is_moved = np.any([each != (name == meter) for name, each in factors.items()], axis=0)
    if not is_moved.any():
        return forecast
    median_kw = np.sum([each * known[name].kw[:, MEDIAN] for name, each in factors.items()], axis=0)
    kw = median_kw[:, None] + _joint_offsets_kw([(each, known[name]) for name, each in factors.items()])
    kw = np.where(is_moved[:, None], _on_the_side_of(np.hstack([known[name].kw for name in factors]), kw), forecast.kw)
    moved_kw = transfers_kw_of(forecast) + median_kw - forecast.kw[:, MEDIAN]
    return replace(forecast, kw=kw, parts={**forecast.parts, "transfers": moved_kw})


def _joint_offsets_kw(terms: Sequence[tuple[Floats, Forecast]]) -> Floats:
    """(leads, quantiles): how far each quantile of a weighted sum of loads lies from its median.

    Each term has a factor for each lead. The offsets add as standard deviations do, by the correlation of the
    hindcasts' errors.
    """
    offsets = []
    for factors, forecast in terms:
        own_kw = forecast.kw - forecast.kw[:, MEDIAN, None]
        offsets.append(factors[:, None] * np.abs(np.where(factors[:, None] < 0, own_kw[:, ::-1], own_kw)))
    errors_kw = _common_errors_kw([forecast for _, forecast in terms])
    correlation = np.full((len(terms), len(terms)), _FIRST_CORRELATION)
    if errors_kw.size:
        sizes_kw = np.linalg.norm(errors_kw, axis=1) + 1e-30
        correlation = errors_kw @ errors_kw.T / np.outer(sizes_kw, sizes_kw)
    np.fill_diagonal(correlation, 1)
    reach_kw = np.sqrt((np.tensordot(correlation, offsets, 1) * offsets).sum(axis=0).clip(0))
    return np.sort(reach_kw * np.sign(np.arange(reach_kw.shape[1]) - MEDIAN))


def _common_errors_kw(forecasts: Sequence[Forecast]) -> Floats:
    """(forecasts, slots): the hindcasts' errors in the slots in which all of them have one."""
    if not all(each.errors_kw.size for each in forecasts):
        return np.zeros((len(forecasts), 0))
    errors_kw = np.array([each.errors_kw.ravel() for each in forecasts], np.float64)
    return errors_kw.compress(~np.isnan(errors_kw).any(axis=0), axis=1)


def _band_kw(forecast: Forecast) -> Floats:
    return forecast.kw[:, P90] - forecast.kw[:, P10]


def _own_kw(forecast: Forecast) -> Floats:
    return forecast.kw[:, MEDIAN] - transfers_kw_of(forecast)


def _shifted(forecast: Forecast, shift_kw: Floats, outside_kw: Floats) -> Forecast:
    """Moved by `shift_kw` at each lead, but not across zero if it lay wholly on one side.

    `outside_kw` is as much of that as is due to outside forecasts.
    """
    side = 0 if forecast.kw.min() >= 0 else -np.inf, 0 if forecast.kw.max() <= 0 else np.inf
    kw, parts = (forecast.kw + shift_kw[:, None]).clip(*side), dict(forecast.parts)
    before_kw = forecast.kw[:, MEDIAN] - forecast.outside_kw
    after_kw = (before_kw + shift_kw - outside_kw).clip(*side)
    parts["recent"] = parts.get("recent", 0) + after_kw - before_kw
    if OUTSIDE in parts or outside_kw.any():
        parts[OUTSIDE] = kw[:, MEDIAN] - after_kw
    return replace(forecast, kw=kw, parts=parts)


def _on_the_side_of(like_kw: Floats, kw: Floats) -> Floats:
    """Quantiles whose bands stay on the side of zero on which all of `like_kw` lie. The median is not moved."""
    median_kw = kw[:, MEDIAN, None]
    lowest = np.minimum(median_kw, 0) if like_kw.min() >= 0 else -np.inf
    highest = np.maximum(median_kw, 0) if like_kw.max() <= 0 else np.inf
    return kw.clip(lowest, highest)


def _warned(forecast: Forecast, *warnings: str) -> Forecast:
    return replace(forecast, warnings=(*forecast.warnings, *warnings))
