"""How much attention a feeder needs, and why, in words for an operator."""

import math
import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from feedercast.series import DAY, HOUR
from feedercast_exporter.centre.monitor.fleet import Feeder, Fleet
from feedercast_exporter.centre.views import View
from feedercast_exporter.report.numbers import kilowatts

_ALLOWANCE_SECONDS = 20 * 60  # a slot may close 15 minutes after its end, and must then be forecast from


class Level(IntEnum):
    """What a feeder's row is labelled, the worst first."""

    OVERLOADED = 0
    EXPECTED = 1
    FIRM = 2  # it is, or may be, past the rating that it would have with a transformer out
    STALE = 3
    UNKNOWN = 4
    PROBLEM = 5
    CLEAR = 6
    UNRATED = 7


@dataclass(frozen=True, slots=True)
class Condition:
    """A feeder as it stands at `now`, in seconds since 1970."""

    feeder: Feeder
    now: float
    level: Level
    stale: str | None  # why what is shown may no longer hold
    problems: list[str]
    windows: list[View]  # those of the last alarm that have not ended
    firm_windows: list[View]  # the same, against the firm rating

    @property
    def overloaded(self) -> bool:
        """Whether the last alarm, however old, said that the load was past its rating."""
        return bool(self.feeder.alarm and self.feeder.alarm.state == "overloaded")

    @property
    def is_past_firm(self) -> bool:
        """The same, of its firm rating."""
        alarm = self.feeder.alarm
        return bool(alarm and alarm.firm and alarm.firm.state == "overloaded")

    @property
    def unmet_kw(self) -> float | None:
        """The most that is needed and not yet ordered, for either rating. None with no window."""
        return max((each.unmet_kw for each in self.windows + self.firm_windows), default=None)

    @property
    def is_unknown(self) -> bool:
        """Whether the last alarm said that it could not tell."""
        return bool(self.feeder.alarm and self.feeder.alarm.state == "unknown")

    @property
    def rank(self) -> tuple[object, ...]:
        """A key that sorts the worst first: by level, then the soonest overload, then the highest loading."""
        feeder, windows = self.feeder, self.windows or self.firm_windows
        soonest = windows[0].start if windows and not self.overloaded else math.inf
        loading = (feeder.forecast and feeder.forecast.loading) or 0
        return self.level, not self.overloaded, soonest, -loading, feeder.site.id, feeder.meter

    @property
    def load_kw(self) -> float | None:
        """The newest slot's load, or None if it is missing."""
        recent = self.feeder.recent
        return None if recent is None or np.isnan(recent.kw[-1]) else float(recent.kw[-1])

    @property
    def worst_window(self) -> View:
        """The likeliest window, or else firm one; of those that are about as likely, the one with most unmet."""
        windows = self.windows or self.firm_windows
        return max(windows, key=lambda each: (round(each.risk, 1), each.unmet_kw, each.need_kw), default=None)

    @property
    def summary(self) -> str:
        """One or two sentences: what is wrong, when, and by how much."""
        is_past = self.overloaded or (self.is_past_firm and not self.windows)
        alarm = self._overload() if is_past else self._expected()
        if self.stale:
            return f"{self.stale} Last known: {alarm}" if alarm else self.stale
        if self.level == Level.UNKNOWN:
            return "With no forecast or no recent load, an overload would be missed."
        if alarm or self.problems:
            return alarm or self.problems[0]
        return "No overload expected in 48 hours." if self.feeder.alarm else "It has no alarm: give the meter a rating."

    def _overload(self) -> str:
        site, alarm, text = self.feeder.site, self.feeder.alarm, f"Past its {'' if self.overloaded else 'firm '}rating"
        if alarm and (load := alarm.load):
            direction = "export" if load.kw < 0 else "import"
            if (rating_kw := alarm.rating_kw(direction, firm=not self.overloaded)) is not None:
                text += f" of {kilowatts(rating_kw)} kW"
                # A rating that varies may have risen since that slot.
                text += f" by {kilowatts(abs(load.kw) - rating_kw)} kW" if abs(load.kw) > rating_kw else ""
            text += f", {direction}ing {kilowatts(abs(load.kw))} kW at {site.when(load.time)}"
        worst = self.worst_window if self.windows or not self.overloaded else None
        return f"{text}. More overload is expected {site.span(worst.start, worst.end)}." if worst else f"{text}."

    def _expected(self) -> str | None:
        site, alarm, worst = self.feeder.site, self.feeder.alarm, self.worst_window
        if not (alarm and worst):
            return None
        windows, is_firm = self.windows or self.firm_windows, not self.windows
        what = f"With a transformer out, {worst.direction}" if is_firm else worst.direction.capitalize()
        text = f"{what} overload {site.span(worst.start, worst.end)}, {worst.risk:.0%} likely"
        if (rating_kw := alarm.rating_kw(worst.direction, firm=is_firm)) is not None:
            excess = f"up to {kilowatts(worst.need_kw)} kW past" if worst.need_kw else "against"
            text += f", {excess} its {'firm ' if is_firm else ''}rating of {kilowatts(rating_kw)} kW"
        if worst.ordered_kw:
            left = f"and {kilowatts(worst.unmet_kw)} kW is still unmet" if worst.unmet_kw else "which meets the need"
            text += f". {kilowatts(worst.ordered_kw)} kW is ordered, {left}"
        if more := len(windows) - 1:
            text += f". {more} more in 48 hours"
            text += "" if worst is windows[0] else f", from {site.when(windows[0].start)}"
        return f"{text}."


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
    firm = alarm.firm if alarm else None
    windows, firm_windows = _still_to_end(alarm, now), _still_to_end(firm, now)
    stale = _why_stale(feeder, now) if connected else "The monitor is not up to date with its broker."
    problems = _problems(feeder)
    if not stale and health and health.state == "stale":
        stale = problems[0]
    if stale:
        level = Level.STALE
    elif alarm and alarm.state == "overloaded":
        level = Level.OVERLOADED
    elif windows:
        level = Level.EXPECTED
    elif firm_windows or (firm and firm.state == "overloaded"):
        level = Level.FIRM
    elif alarm and alarm.state == "unknown":
        level = Level.UNKNOWN
    else:
        level = Level.PROBLEM if problems else Level.CLEAR if alarm else Level.UNRATED
    return Condition(feeder, now, level, stale, problems, windows, firm_windows)


def _still_to_end(alarm: View, now: float) -> list[View]:
    return sorted((each for each in alarm.windows if each.end > now), key=lambda each: each.start) if alarm else []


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
    allowed = (forecast.step if forecast else 60 * (status.step_minutes or 60)) + _ALLOWANCE_SECONDS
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
    elif feeder.alarm and feeder.alarm.state == "unknown":
        found += feeder.alarm.warnings
    elif not forecast or (not np.isnan(forecast.limits_kw).all() and not feeder.alarm):
        found.append(f"No {'alarm' if forecast else 'forecast'} has come: check the broker's ACL and its queue limit")
    found += health.problems if health else ()
    found += _of_this_meter(site.status, feeder.meter) if site.status else ()
    found += [
        f"Its {topic} message cannot be read ({why})" for topic, why in (site.unreadable | feeder.unreadable).items()
    ]
    return [site.with_local_times(text).rstrip(".") + "." for text in dict.fromkeys(found)]


def _of_this_meter(status: View, meter: str) -> list[str]:
    """The site's problems, but for those that it puts down to another of its meters."""
    own = []
    for problem in status.problems:
        named = re.match(r"meter (\S+): (.*)", problem)
        if not named or named[1] not in (status.meters or ()):
            own.append(problem)
        elif named[1] == meter:
            own.append(named[2])
    return own
