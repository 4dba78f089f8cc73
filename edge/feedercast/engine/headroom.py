"""The stage that tells a controller what it may take in each slot, within every rating at and above its meter."""

import math
from collections.abc import Iterable

from feedercast.alarm.headroom import Headroom, headroom_of, tightest
from feedercast.engine.change_log import Kind, Write
from feedercast.engine.forecasts import Issued
from feedercast.engine.site_pass import SiteState, Stage
from feedercast.forecast import Forecast
from feedercast.messages import Publication
from feedercast.messages.headroom import HeadroomBody
from feedercast.series import iso


class Headrooms(Stage):
    """Publishes a rated meter's headroom once its forecast is out, and those of the rated meters above it."""

    def __init__(self, site: SiteState, issued: Issued) -> None:
        super().__init__(site)
        self._issued, meters = issued, site.config.meters
        self._ratings = {  # by rated meter, those whose ratings hold for it, each with its sign
            name: {name: 1.0}
            | {each: sign for each, sign in site.series.tree.above(name).items() if meters[each].has_limit}
            for name, meter in meters.items()
            if meter.has_limit
        }
        self._forecast_from: dict[str, int] = {}  # the origin of each meter's latest forecast, or of the lack of one

    def note(self, write: Write) -> Iterable[str]:
        if write.kind is Kind.RESUMED and write.meter not in self._ratings:
            return (write.meter,)  # it may have had a rating
        if write.kind is not Kind.FORECAST:
            return ()
        self._forecast_from[write.meter] = write.since
        return [name for name, ratings in self._ratings.items() if write.meter in ratings]

    def run(self, meter: str) -> None:
        if meter not in self._ratings:
            self.site.publish(self.site.cleared(meter, "headroom"))
        elif len({self._forecast_from.get(each) for each in self._ratings[meter]}) == 1:  # else one is still to come
            with self.site.guarded(meter, "the headroom"):
                self.site.publish([Publication(meter, "headroom", self._body(meter))])

    def _body(self, meter: str) -> HeadroomBody:
        forecasts = {name: self._issued.latest[name] for name in self._ratings[meter]}
        known = {name: forecast for name, forecast in forecasts.items() if forecast and forecasts[meter]}
        lacking = [name for name, forecast in forecasts.items() if not forecast]
        body: HeadroomBody = {
            "risk": self.site.config.meters[meter].alarm_risk,
            "step_minutes": self.site.settings.step_minutes,
            "ratings": list(known),
            "warnings": [f"{name} has no forecast, so its headroom is not known" for name in lacking],
            "points": [],
        }
        if forecast := known.get(meter):
            room = tightest((self._ratings[meter][name], self._headroom(name, each)) for name, each in known.items())
            times = range(forecast.origin, forecast.end, forecast.step)
            body["warnings"] += forecast.warnings
            body["points"] = [
                {"time": iso(time), "import_kw": _published(import_kw), "export_kw": _published(export_kw)}
                for time, import_kw, export_kw in zip(times, *(kw.tolist() for kw in room), strict=True)
            ]
        return body

    def _headroom(self, meter: str, forecast: Forecast) -> Headroom:
        risk = self.site.config.meters[meter].alarm_risk
        limits = self.site.limits(meter, forecast.origin).ahead(forecast, 1 - risk)
        assert limits
        return headroom_of(forecast, limits, risk)


def _published(kw: float) -> float | None:
    return round(kw, 3) + 0.0 if math.isfinite(kw) else None
