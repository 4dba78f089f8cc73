"""The stage that sets each published forecast, and the newest load, against the meter's rating."""

from collections.abc import Iterable

from feedercast.alarm import Window
from feedercast.engine.change_log import Kind, Write
from feedercast.engine.flags import Flags
from feedercast.engine.forecasts import Issued
from feedercast.engine.meter_alarm import Standing, alarm_body, heat_bodies
from feedercast.engine.site_pass import Saved, SiteState, Stage
from feedercast.messages import Publication


class Alarms(Stage):
    """Publishes a meter's alarm with each forecast, and again if its newest load or its orders change."""

    def __init__(self, site: SiteState, flags: Flags, issued: Issued) -> None:
        super().__init__(site)
        self._flags, self._issued = flags, issued
        self._standing: dict[str, Standing] = {}  # the windows of each meter's last alarm
        self._ordered: dict[str, bytes] = {}  # the orders that it was net of
        self._is_first: set[str] = set()  # since the start, when the configuration may have changed

    def restore(self, meter: str, saved: Saved) -> None:
        normal = saved.get("windows", saved.get("days", {}).get("windows", ()))  # once saved under "days"
        both = {"normal": normal, "firm": saved.get("firm_windows", ())}
        self._standing[meter] = {name: [Window(*window) for window in windows] for name, windows in both.items()}
        self._is_first.add(meter)

    def saved(self, meter: str) -> Saved:
        standing = self._standing[meter]
        return {"windows": standing.get("normal", []), "firm_windows": standing.get("firm", [])}

    def note(self, write: Write) -> Iterable[str]:
        if write.kind is Kind.EVENT:
            return [meter for meter in self._ordered if self._have_orders_changed(meter)]
        is_newest_load = write.kind is Kind.REVISED and write.until >= self._flags.verdicts[write.meter].measured_until
        return (write.meter,) if is_newest_load or write.kind is Kind.FORECAST else ()

    def run(self, meter: str) -> None:
        if self._issued.is_current(meter):  # otherwise a newer forecast is still to come
            with self.site.guarded(meter, "the alarm"):
                self.site.publish(self._alarm(meter))

    def _alarm(self, meter: str) -> list[Publication]:
        site, origin, latest = self.site, self._issued.forecasts.origin(meter), self._issued.latest[meter]
        rating, out = site.config.meters[meter], []
        if meter in self._is_first:
            self._is_first.remove(meter)
            if "transformer" in (site.store.published.last(meter, "alarm") or ()) and not rating.transformer:
                out.append(Publication(meter, "hot-spot", None))
            out += [] if rating.is_rated else site.cleared(meter, "alarm")
        if not rating.is_rated:
            return out
        known, forecast = site.limits(meter, origin), latest if latest and latest.origin == origin else None
        ordered_kw = site.ordered_kw(meter, origin, forecast.end if forecast else origin)
        self._ordered[meter] = ordered_kw.tobytes()
        past = self._flags.verdicts[meter].window
        body, self._standing[meter] = alarm_body(known, past, forecast, ordered_kw, self._standing[meter])
        if rating.transformer and forecast:
            body["transformer"], hot_spot = heat_bodies(known, forecast)
            out.append(Publication(meter, "hot-spot", hot_spot))
        return [Publication(meter, "alarm", body), *out]

    def _have_orders_changed(self, meter: str) -> bool:
        if not (forecast := self._issued.latest[meter]):
            return False
        return self.site.ordered_kw(meter, forecast.origin, forecast.end).tobytes() != self._ordered[meter]
