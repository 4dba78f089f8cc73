"""The fleet as Prometheus metrics. Power is in kW, as in every message."""

from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from feedercast_exporter.centre.monitor.condition import Condition, conditions
from feedercast_exporter.centre.monitor.fleet import Fleet


def _error_ratio(each: Condition) -> float | None:
    accuracy = each.feeder.health and (each.feeder.health.accuracy or {}).get("day_ahead")
    return accuracy.mae_kw / accuracy.naive_mae_kw if accuracy and accuracy.naive_mae_kw else None


def _hot_spot_c(each: Condition) -> float | None:
    alarm = each.feeder.alarm
    return alarm.transformer.hot_spot_c if alarm and alarm.transformer and not each.stale else None


def _of_next_window(key: str) -> Callable[[Condition], float | None]:
    return lambda each: getattr(each.windows[0], key) if each.windows else None


_GAUGES: dict[str, tuple[str, Callable[[Condition], float | None]]] = {  # None leaves a feeder's sample out
    "stale": ("1 if the feeder's data is out of date.", lambda each: each.stale is not None),
    "problems": ("Problems reported by the meter or its site.", lambda each: len(each.problems)),
    "overloaded": (
        "1 if the last alarm was of load past the rating; absent while the alarm is unknown.",
        lambda each: each.overloaded if each.feeder.alarm and not each.is_unknown else None,
    ),
    "alarm_unknown": (
        "1 if a rated meter has no forecast or no recent load, so that an overload would be missed.",
        lambda each: each.is_unknown if each.feeder.alarm else None,
    ),
    "highest_overload_risk_ratio": (
        "The chance of the likeliest overload that is expected in 48 hours.",
        lambda each: max((window.risk for window in each.windows), default=None),
    ),
    "next_overload_timestamp_seconds": ("When the next expected overload starts.", _of_next_window("start")),
    "next_overload_risk_ratio": ("Its chance.", _of_next_window("risk")),
    "next_overload_need_kw": ("The flexibility that would prevent it.", _of_next_window("need_kw")),
    "next_overload_need_kwh": ("The same, as energy.", _of_next_window("need_kwh")),
    "unmet_kw": ("The most flexibility that is needed in 48 hours, and not yet ordered.", lambda each: each.unmet_kw),
    "firm_at_risk": (
        "1 if the load is, or is expected to be, past the firm rating.",
        lambda each: (
            bool(each.is_past_firm or each.firm_windows) if each.feeder.alarm and each.feeder.alarm.firm else None
        ),
    ),
    "hot_spot_celsius": ("The transformer's hot-spot temperature; absent while stale.", _hot_spot_c),
    "load_kw": ("The newest slot's load; absent while stale.", lambda each: None if each.stale else each.load_kw),
    "peak_loading_ratio": (
        "The highest median forecast for 48 hours, over the rating; absent while stale.",
        lambda each: None if each.stale or not each.feeder.forecast else each.feeder.forecast.loading,
    ),
    "day_ahead_error_ratio": ("Recent day-ahead error, over that of repeating yesterday.", _error_ratio),
}


class FleetCollector(Collector):
    """Reads the fleet afresh at each scrape. Every feeder's sample has the labels `site` and `meter`."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    def collect(self) -> Iterator[Metric]:
        """The monitor's own two metrics, and then each of the feeders'."""
        fleet, feeders = self._fleet, conditions(self._fleet)
        yield GaugeMetricFamily("feedercast_monitor_connected", "1 if it is up to date.", fleet.broker_problem is None)
        yield CounterMetricFamily("feedercast_monitor_ignored_messages", "With a bad name, or no room.", fleet.ignored)
        for name, (meaning, value_of) in _GAUGES.items():
            family = GaugeMetricFamily(f"feedercast_{name}", meaning, labels=("site", "meter"))
            for each in feeders:
                if (value := value_of(each)) is not None:
                    family.add_metric((each.feeder.site.id, each.feeder.meter), value)
            yield family
