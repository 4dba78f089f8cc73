"""Transfers `from` a meter: whose load moves where, and how much of it has moved in each slot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from feedercast.series import DAY, Calendar, Floats, Instants, Mask
from feedercast.site.tree import Tree
from feedercast.store.ledger import Event
from feedercast.validation.reference import NO_LOAD, ranked

_USUAL_DAYS = 28  # before a transfer, that show each meter's own load
_IDLE = 0.05  # of the source's high load: what it may still read when switched out, as for the station's own supply

OrdinaryKw = Callable[[str, int, int], Floats]
"""A meter's load between two boundaries, without controlled load or a fixed transfer. NaN in a gap or an event."""


@dataclass(frozen=True, eq=False)
class Transfer:
    """A share of one meter's own load, carried by others in equal parts. Times are seconds since the epoch."""

    start: float
    end: float
    source: str
    carriers: tuple[str, ...]
    share: float
    effects: Mapping[str, float]  # by meter, the kW that it gains for each kW moved. A common parent is not among them

    def shares(self, times: Instants, step: int) -> Floats:
        """The share that is moved in each of the slots that start at `times`."""
        seconds = np.minimum(times + step, self.end) - np.maximum(times, self.start)
        shares: Floats = self.share * seconds.clip(0) / step
        return shares


def transfers_of(event: Event, tree: Tree, meters: Sequence[str]) -> list[Transfer]:
    """What an event moves among the site's `meters`. A sum stands for the meters that it adds up."""
    named = tree.lowest(event.meters or ())
    if event.cancelled or event.source is None or event.source not in meters or not named:
        return []
    carriers = tuple(dict.fromkeys(term for name in named for term in tree.terms(name)))
    found = []
    for source in tree.terms(event.source):
        effects = {}
        for name in meters:
            signs = tree.at_or_under(name)
            if effect := sum(signs.get(each, 0) for each in carriers) / len(carriers) - signs.get(source, 0):
                effects[name] = effect
        found.append(Transfer(event.start, event.end, source, carriers, event.share or 0, effects))
    return found


def check_ends(source: str, carriers: Sequence[str], tree: Tree) -> None:
    """Raise `ValueError` if the load of `source` cannot be moved to `carriers`."""
    for name in (source, *carriers):
        if any(sign != 1 for sign in tree.terms(name).values()):
            raise ValueError(f"{name} is a sum that subtracts, which no load is switched to or from: name its parts")
    for name in carriers:
        if name == source:
            raise ValueError(f"{name} is both in from and in meters: name in meters only those that take the load")
        if name in tree.under(source) or (source in tree.under(name) and name in tree.lowest(carriers)):
            lower, upper = (name, source) if name in tree.under(source) else (source, name)
            raise ValueError(f"{upper} already carries {lower}: name a meter beside {source} in meters")


class Moved(NamedTuple):
    """What transfers from meters have done to one meter, in each slot of a span."""

    kw: Floats  # that it carried beyond its own load
    is_switched_out: Mask  # it reads next to nothing, because its load is elsewhere


@dataclass(frozen=True)
class MovedLoad:
    """Estimates what no meter shows: how the load that a carrier measures splits into its own and the source's.

    Each end is taken to have its usual load, from the weeks before the transfer. What the two together have beyond
    that is shared by their sizes. So a cold week during a transfer stays with both, and their total is as measured.
    """

    calendar: Calendar
    ordinary_kw: OrdinaryKw
    during: Callable[[float, float], list[Transfer]]  # the transfers that touch a span

    def of(self, meter: str, start: int, end: int) -> Moved:
        """For the slots between two boundaries. Where there is no reading yet, the usual load is moved."""
        step = self.calendar.step
        moved = Moved(np.zeros((end - start) // step), np.zeros((end - start) // step, np.bool_))
        transfers = self.during(start, end)
        reader = MovedLoad(self.calendar, cache(self.ordinary_kw), cache(self.during)) if transfers else self
        for transfer in transfers:
            if effect := transfer.effects.get(meter):
                first = max(start, self.calendar.floor(transfer.start))
                last = min(end, self.calendar.ceil(transfer.end))
                rows = slice((first - start) // step, (last - start) // step)
                kw, size_kw = reader._moved_kw(transfer, first, last)
                moved.kw[rows] += effect * kw
                if effect < 0:
                    is_idle = np.abs(reader.ordinary_kw(meter, first, last)) <= _IDLE * size_kw
                    moved.is_switched_out[rows] |= is_idle & (kw != 0)
        return moved

    def _moved_kw(self, transfer: Transfer, start: int, end: int) -> tuple[Floats, float]:
        """The load moved in each slot of a span within the transfer, and the size of the source's load."""
        times, step = np.arange(start, end, self.calendar.step), self.calendar.step
        usual_kw, size_kw = self._usual(transfer.source, transfer, times)
        if not size_kw:
            return np.zeros(len(times)), 0.0
        source_excess_kw = self._excess_kw(transfer.source, transfer, times)
        excess_kw, total_size_kw, is_off = source_excess_kw.copy(), size_kw, np.ones(len(times), np.bool_)
        for carrier in transfer.carriers:
            excess_kw += self._excess_kw(carrier, transfer, times)
            total_size_kw += self._usual(carrier, transfer, times)[1]
            is_off &= np.abs(self.ordinary_kw(carrier, start, end)) <= NO_LOAD * size_kw
        # A carrier's spike must not become the source's load.
        own_kw = usual_kw + (excess_kw * size_kw / total_size_kw).clip(-size_kw, size_kw)
        kw = transfer.shares(times, step) * own_kw
        if transfer.share == 1:  # what the source still reads has not moved, as when the switching is late
            kw -= source_excess_kw
        return np.where(is_off, 0.0, kw), size_kw

    def _excess_kw(self, meter: str, transfer: Transfer, times: Instants) -> Floats:
        """What a meter reads beyond what is usual with all the transfers of the time; 0 where that is not known."""
        step = self.calendar.step
        start, end = int(times[0]), int(times[-1]) + step
        expected_kw, _ = self._usual(meter, transfer, times)
        for each in self.during(start, end):
            if effect := each.effects.get(meter):
                usual_kw = np.nan_to_num(self._usual(each.source, each, times)[0])
                expected_kw = expected_kw + effect * each.shares(times, step) * usual_kw
        return np.nan_to_num(self.ordinary_kw(meter, start, end) - expected_kw)

    def _usual(self, meter: str, transfer: Transfer, times: Instants) -> tuple[Floats, float]:
        """A meter's usual load at `times`, by the weeks before a transfer, and its high load then. 0 with no history.

        It is the median at that time of the week, or failing that of the day, or failing that of all the slots.
        """
        calendar, step = self.calendar, self.calendar.step
        until = self._unbroken_since(meter, transfer)
        since = until - (_USUAL_DAYS + 1) * DAY
        past_kw = self.ordinary_kw(meter, since, until)
        for each in self.during(since, until):
            if meter in each.effects:
                past_kw = np.where(each.shares(np.arange(since, until, step), step) > 0, np.nan, past_kw)
        if not len(known_kw := past_kw[~np.isnan(past_kw)]):
            return np.zeros(len(times)), 0.0
        usual_kw = np.full(len(times), np.nan)
        for period_days in (7, 1):
            if (unknown := np.isnan(usual_kw)).any():
                periods = (times[unknown, None] - until) // (period_days * DAY) + 1
                days = period_days * (periods + np.arange(_USUAL_DAYS // period_days))
                rows = (calendar.days_earlier(times[unknown, None], days) - since) // step
                like_kw = np.sort(past_kw.take(rows, mode="clip"))
                usual_kw[unknown] = (ranked(like_kw, 0.5) - ranked(np.sort(-like_kw), 0.5)) / 2
        return np.nan_to_num(usual_kw, nan=float(np.median(known_kw))), float(np.quantile(np.abs(known_kw), 0.9))

    def _unbroken_since(self, meter: str, transfer: Transfer) -> int:
        """The start of the transfer, or of those of this meter that it follows with no break."""
        start = self.calendar.floor(transfer.start)
        while earlier := [each.start for each in self.during(start - 1, start) if meter in each.effects]:
            start = self.calendar.floor(min(earlier))
        return start
