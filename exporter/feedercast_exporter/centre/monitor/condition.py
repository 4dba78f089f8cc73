"""How much attention a feeder needs, and why, in words for an operator."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from feedercast.series import DAY, HOUR
from feedercast_exporter.centre.monitor.fleet import Feeder, Fleet
from feedercast_exporter.centre.monitor.messages import Window
from feedercast_exporter.report.numbers import kilowatts

_ALLOWANCE_SECONDS = 20 * 60  # a slot may close 15 minutes after its end, and must then be forecast from


class Level(IntEnum):
    """What a feeder's row is labelled, the worst first."""

    OVERLOADED = 0
    EXPECTED = 1
    STALE = 2
    PROBLEM = 3
    CLEAR = 4
    UNRATED = 5


@dataclass(frozen=True, slots=True)
class Condition:
    """A feeder as it stands at `now`, in seconds since 1970."""

    feeder: Feeder
    now: float
    level: Level
    stale: str | None  # why what is shown may no longer hold
    problems: list[str]
    windows: list[Window]  # those of the last alarm that have not ended

    @property
    def overloaded(self) -> bool:
        """Whether the last alarm, however old, said that the load was past its rating."""
        return bool(self.feeder.alarm and self.feeder.alarm.state == "overloaded")

    @property
    def rank(self) -> tuple[object, ...]:
        """A key that sorts the worst first: by level, then the soonest overload, then the highest loading."""
        feeder, soonest = self.feeder, self.windows[0].start if self.windows and not self.overloaded else math.inf
        loading = (feeder.forecast and feeder.forecast.loading) or 0
        return self.level, not self.overloaded, soonest, -loading, feeder.site.id, feeder.meter

    @property
    def load_kw(self) -> float | None:
        """The newest slot's load, or None if it is missing."""
        recent = self.feeder.recent
        return None if recent is None or np.isnan(recent.kw[-1]) else float(recent.kw[-1])

    @property
    def summary(self) -> str:
        """One or two sentences: what is wrong, when, and by how much."""
        alarm = None
        if self.overloaded:
            alarm = "Past its rating"
            if load := self.feeder.alarm and self.feeder.alarm.load:
                when, flow = self.feeder.site.calendar.local(load.time), "exporting" if load.kw < 0 else "importing"
                alarm += f", {flow} {kilowatts(abs(load.kw))} kW at {when:%a %H:%M}"
            alarm += f". More overload is expected {self.span(self.windows[0])}." if self.windows else "."
        elif self.windows:
            first, more = self.windows[0], len(self.windows) - 1
            alarm = f"{first.direction.capitalize()} overload {self.span(first)}, {first.risk:.0%} likely"
            alarm += f", and {more} more in 48 hours." if more else "."
        if self.level == Level.STALE:
            return f"{self.stale} Last known: {alarm}" if alarm else str(self.stale)
        if alarm or self.problems:
            return alarm or self.problems[0]
        return "No overload expected in 48 hours." if self.feeder.alarm else "It has no alarm: give the meter a rating."

    def span(self, window: Window) -> str:
        """A window on the site's clock, such as `Tue 17:00 to 20:00`."""
        start, end = map(self.feeder.site.calendar.local, (window.start, window.end))
        return f"{start:%a %H:%M} to {end:{'%H:%M' if end.date() == start.date() else '%a %H:%M'}}"


def conditions(fleet: Fleet, site_id: str | None = None) -> list[Condition]:
    """Every feeder of the fleet, or of one site, the worst first."""
    now, connected = fleet.now, fleet.broker_problem is None
    return sorted((_condition(feeder, now, connected) for feeder in fleet.feeders(site_id)), key=lambda each: each.rank)


def age(seconds: float) -> str:
    """A length of time in its largest fitting unit, such as `3 hours`."""
    unit, size = ("days", DAY) if seconds >= 2 * DAY else ("hours", HOUR) if seconds >= 2 * HOUR else ("minutes", 60)
    return f"{seconds // size:,.0f} {unit}"


def _condition(feeder: Feeder, now: float, connected: bool) -> Condition:
    alarm, health = feeder.alarm, feeder.health
    windows = sorted((each for each in alarm.windows if each.end > now), key=lambda each: each.start) if alarm else []
    stale = _why_stale(feeder, now) if connected else "The monitor is not up to date with its broker."
    problems = _problems(feeder)
    if stale:
        level = Level.STALE
    elif alarm and alarm.state == "overloaded":
        level = Level.OVERLOADED
    elif windows:
        level = Level.EXPECTED
    elif health and health.state == "stale":  # the gateway still forecasts, so a live alarm above stands
        level, stale = Level.STALE, problems[0]
    else:
        level = Level.PROBLEM if problems else Level.CLEAR if alarm else Level.UNRATED
    return Condition(feeder, now, level, stale, problems, windows)


def _why_stale(feeder: Feeder, now: float) -> str | None:
    site, status, forecast = feeder.site, feeder.site.status, feeder.forecast
    if not site.linked:
        return "The link to the site is down."
    if status is None:
        return "No readable status has come from the site."
    if status.state == "offline":
        return "The gateway's daemon is offline."
    if "alarm" in feeder.unreadable:
        return f"Its alarm cannot be read ({feeder.unreadable['alarm']})."
    allowed = (forecast.step if forecast else 60 * status.step_minutes) + _ALLOWANCE_SECONDS
    issued = {
        "status": status.issued,
        "forecast": forecast and forecast.start,
        "alarm": feeder.alarm and feeder.alarm.issued,
    }
    for what, instant in issued.items():
        if instant and now - instant > allowed:
            return f"Its last {what} is {age(now - instant)} old."
        if instant and instant - now > _ALLOWANCE_SECONDS:
            return f"Its {what} is dated {age(instant - now)} ahead: check the gateway's clock."
    return None


def _problems(feeder: Feeder) -> list[str]:
    site, health, forecast, found = feeder.site, feeder.health, feeder.forecast, []
    if health and health.state != "ok":
        joint = " " if health.state == "waiting" else ": "
        found.append(f"The meter is {health.state}{joint + health.detail if health.detail else ''}")
    elif not forecast or (forecast.loading is not None and not feeder.alarm):
        found.append(f"No {'alarm' if forecast else 'forecast'} has come: check the broker's ACL and its queue limit")
    found += [*(health.problems if health else ()), *(site.status.problems if site.status else ())]
    found += [
        f"Its {topic} message cannot be read ({why})" for topic, why in (site.unreadable | feeder.unreadable).items()
    ]
    return [text.rstrip(".") + "." for text in found]
