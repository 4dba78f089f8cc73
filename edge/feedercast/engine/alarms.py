"""The stage that sets each published forecast, and the newest load, against the meter's rating."""

from collections.abc import Iterable

from feedercast.alarm import Window
from feedercast.engine.change_log import Kind, Write
from feedercast.engine.flags import Flags
from feedercast.engine.forecasts import Issued
from feedercast.engine.meter_alarm import alarm_body
from feedercast.engine.site_pass import Saved, SiteState, Stage
from feedercast.forecast import HORIZON_HOURS
from feedercast.messages import Publication
from feedercast.series import DAY, HOUR, WINDOW_HOURS


class Alarms(Stage):
    """Publishes a meter's alarm with each forecast, and again if its newest load changes."""

    def __init__(self, site: SiteState, flags: Flags, issued: Issued) -> None:
        super().__init__(site)
        self._flags, self._issued = flags, issued
        self._windows: dict[str, list[Window]] = {}  # of each meter's last alarm

    def restore(self, meter: str, saved: Saved) -> None:
        windows = saved.get("windows", saved.get("days", {}).get("windows", ()))  # up to store 3, among the days
        self._windows[meter] = [Window(*window) for window in windows]

    def saved(self, meter: str) -> Saved:
        return {"windows": self._windows[meter]}

    def note(self, write: Write) -> Iterable[str]:
        is_newest_load = write.kind is Kind.REVISED and write.until >= self._flags.verdicts[write.meter].measured_until
        return (write.meter,) if is_newest_load or write.kind is Kind.FORECAST else ()

    def run(self, meter: str) -> None:
        if self._issued.forecasts.is_current(meter):  # otherwise a newer forecast is still to come
            with self.site.guarded(meter, "the alarm"):
                self.site.publish(self._alarm(meter))

    def _alarm(self, meter: str) -> list[Publication]:
        site, origin, latest = self.site, self._issued.forecasts.origin(meter), self._issued.latest[meter]
        if not (limits := self._issued.limits(meter, origin, origin + HORIZON_HOURS * HOUR)):
            return site.cleared(meter, "alarm")
        source, closed_until = site.sources[meter], site.closed_until[meter]
        past = source.between(closed_until - DAY, closed_until)
        if not past.quality.any():
            past = source.between(closed_until - WINDOW_HOURS * HOUR, closed_until)
        forecast = latest if latest and latest.origin == origin else None
        body, self._windows[meter] = alarm_body(
            site.config.meters[meter], site.calendar, past, forecast, limits, self._windows[meter]
        )
        return [Publication(meter, "alarm", body)]
