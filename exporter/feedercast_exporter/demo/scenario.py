"""What the demo plays: which days, the invented event, and the messages of a meter, a weather feed and a dispatcher."""

import json
import math
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, time, timedelta

import numpy as np

from feedercast.alarm import Rating, limits_of
from feedercast.errors import HistoryError
from feedercast.forecast import HORIZON_HOURS
from feedercast.messages import Message
from feedercast.response import runs
from feedercast.series import DAY, HOUR, WEATHER, Calendar, Series, iso

SITE, METER, EVENT = "demo", "t1", "invented"
OTHER_METER, BUSBAR = "t2", "busbar"
ROOT = f"feedercast/{SITE}/"
RULES = ("high-5-of-10", "model")
PAYMENT, PRICE_PER_KWH, CURRENCY = "gb-dno", 0.5, "GBP"

_HISTORY_DAYS = 10  # the fewest to learn from before the first day that is played
_MORNING = time(9)  # before the day-ahead forecast is due
_EVENT_HOURS = 4
_EVENT_SHARE = 0.3  # of the mean load


@dataclass(frozen=True, eq=False)
class Scenario:
    """A load series, the local days of it that are played, and an event from `event[0]` to `event[1]`."""

    calendar: Calendar
    series: Series  # with the event's cut taken off it
    days: list[date]
    event: tuple[int, int]
    cut_kw: float
    other: Series | None = None  # the second transformer's load, if there is one

    @property
    def loads(self) -> dict[str, Series]:
        """Each meter's series, by its id."""
        return {METER: self.series} | ({OTHER_METER: self.other} if self.other else {})

    @property
    def start(self) -> int:
        """Where history ends and readings begin: early enough for the first day to be forecast a day ahead."""
        return _morning_before(self.calendar, self.days[0])

    @property
    def history(self) -> Series:
        """The slots that are imported before the daemon starts."""
        return self.series.between(self.series.start, self.start)

    @property
    def played(self) -> Series:
        """The slots of `days`, which are forecast and scored."""
        return self.series.between(self.calendar.day_span(self.days[0])[0], self.calendar.day_span(self.days[-1])[1])

    @property
    def notice_day(self) -> date:
        """The day on which the event is announced: the one before it, if that is played."""
        return max(self.days[0], self.calendar.day_of(self.event[0]) - timedelta(days=1))

    def span(self, day: date) -> tuple[int, int]:
        """The readings that are sent on a day's turn."""
        start, end = self.calendar.day_span(day)
        return self.start if day == self.days[0] else start, end

    def messages(self, day: date) -> list[Message]:
        """A day's weather forecast, its notices, and its readings."""
        start, end = self.span(day)
        slots, notices = self.series.between(start, end), list[dict[str, object]]()
        order = {"meters": [METER], "order_kw": self.cut_kw, "price_per_kwh": PRICE_PER_KWH}
        if day == self.notice_day:
            notices.append({"id": EVENT, "start": iso(self.event[0]), "end": iso(self.event[1]), **order})
        if day == self.days[-1] and self.other:  # too little for the colder day that follows
            notices.append({"id": "next", "start": iso(self.event[0] + DAY), "end": iso(self.event[1] + DAY), **order})
        # The file's own events are not the demo's to settle, but nothing may be learnt from them.
        own = slots.event & ((slots.times < self.event[0]) | (slots.times >= self.event[1]))
        for since, until in runs(own, start, slots.step):
            notices.append({"id": f"file-{since}", "kind": "exclude", "start": iso(since), "end": iso(until)})
        weather = _weather(self.series.between(start, end + (HORIZON_HOURS + 1) * HOUR))
        readings = [  # each slot's kWh, with the time at which it ended
            _message(f"meters/{meter}", {"ts": iso(instant + slots.step), "kwh": kw * slots.step / HOUR})
            for instant in slots.times.tolist()
            for meter, series in self.loads.items()
            for kw in series.between(instant, instant + slots.step).kw.tolist()
            if not math.isnan(kw)
        ]
        return [*weather, *(_message(ROOT + "events", notice) for notice in notices), *readings]


def _weather(slots: Series) -> list[Message]:
    """The weather of `slots` as one message, or no message if they have none."""
    columns = {name: values.tolist() for name, values in slots.inputs.items() if name in WEATHER}
    points = [
        {"time": iso(instant), **values}
        for slot, instant in enumerate(slots.times.tolist())
        if (values := {name: column[slot] for name, column in columns.items() if not math.isnan(column[slot])})
    ]
    return [_message(f"weather/{SITE}", {"points": points})] if points else []


def scenario_of(series: Series, calendar: Calendar, count: int, event_after: float = 2 / 3) -> Scenario:
    """The last `count` whole days, with an event at the usual peak of a working day, after that share of them."""
    known = series.times[~np.isnan(series.kw)]
    after = calendar.day_of(int(known[-1]) + series.step)
    days = [after - timedelta(days=back) for back in range(count, 0, -1)]
    if np.sum(known < _morning_before(calendar, days[0])) * series.step < _HISTORY_DAYS * DAY:
        raise HistoryError(
            f"there are {len(known) * series.step / DAY:.1f} days of load, and the demo needs {_HISTORY_DAYS} to learn "
            f"from before the {count} that it plays: give a longer history, or lower --days"
        )
    hour = _peak_hour(series.between(calendar.at(after) - 28 * DAY, calendar.at(after)), calendar)
    wanted = days[min(int(event_after * count), count - 1)]
    for day in sorted(days, key=lambda day: (not calendar.is_working(day), abs((day - wanted).days))):
        start = calendar.at(day, time(hour))
        end = start + _EVENT_HOURS * HOUR
        around = series.between(start - 2 * HOUR, end)  # with the hours that a rule adjusts by
        if not (np.isnan(around.kw) | around.event).any():
            cut_kw = float(f"{_EVENT_SHARE * np.nanmean(np.abs(series.between(end - 28 * DAY, end).kw)):.2g}")
            inside = (series.times >= start) & (series.times < end)
            cut = replace(series, kw=series.kw - cut_kw * inside, event=series.event | inside)
            return Scenario(calendar, cut, days, (start, end), cut_kw)
    raise HistoryError(f"none of the last {count} days has unbroken load at its peak, for the event: raise --days")


def worst_overload_day(series: Series, calendar: Calendar, rating: Rating, count: int) -> date | None:
    """The local day with the most slots past `rating`, of those that have room for `count` played days before them.

    On a tie it is the latest. None if the load is past the rating on no such day.
    """
    if (limits := limits_of(rating, calendar, series)) is None:
        return None
    days_known = np.cumsum(~np.isnan(series.kw)) * series.step / DAY
    over = ((series.kw > limits.high) | (series.kw < limits.low)) & (days_known > _HISTORY_DAYS + count + 2)
    slots = Counter(map(calendar.day_of, series.times[over].tolist()))
    return max(slots, key=lambda day: (slots[day], day), default=None)


def _peak_hour(recent: Series, calendar: Calendar) -> int:
    """The local hour, in the daytime, at which an event would meet the most load."""
    known = ~np.isnan(recent.kw)
    hours = calendar.wall(recent.times[known]) % DAY // HOUR
    means = np.bincount(hours, recent.kw[known], 24) / np.maximum(np.bincount(hours, minlength=24), 1)
    return max(range(6, 21), key=lambda hour: means[hour : hour + _EVENT_HOURS].sum())


def _morning_before(calendar: Calendar, day: date) -> int:
    return calendar.at(day - timedelta(days=1), _MORNING)


def _message(topic: str, body: object) -> Message:
    return Message(topic, json.dumps(body).encode())
