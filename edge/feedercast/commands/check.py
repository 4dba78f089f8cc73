"""`feedercast check`: whether a configuration is valid, and what live messages turn into."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf, isnan, nan
from pathlib import Path

import click
import numpy as np

from feedercast.commands.options import config_option, refuse_options
from feedercast.config import Config
from feedercast.config.feed import Feed
from feedercast.config.meter import FedMeter, SumMeter
from feedercast.engine.readings import MeterReadings, ReadingProgress
from feedercast.errors import ConfigError
from feedercast.forecast import with_input_kw
from feedercast.forecast.bundles.model import pretrained_runtime
from feedercast.ingest.reading import Reading, Refusal
from feedercast.ingest.router import Router, channel_id
from feedercast.ingest.slotting import interval_seconds
from feedercast.messages import Message
from feedercast.response.settlement.site import SiteSettlements
from feedercast.series.calendar import DAY, HOUR, iso
from feedercast.series.slots import Quality
from feedercast.service import memory
from feedercast.service.daemon import load_setup
from feedercast.service.mqtt.reconnect import BrokerError, temporary_client
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from feedercast.validation import CONTEXT, findings, unit_problem


@click.command("check")
@config_option
@click.option(
    "--listen", is_flag=True, help="Then show what each live message turns into, and what is wrong, until Ctrl-C."
)
@click.option("--seconds", type=click.FloatRange(0), default=inf, metavar="N", help="Stop listening after this long.")
def command(config_path: Path, listen: bool, seconds: float) -> None:
    """Validate the configuration, and run its networks. This disturbs neither the store nor a running daemon."""
    if not listen:
        refuse_options({"seconds"}, "says how long to listen: add --listen, or leave it out")
    setup = load_setup(config_path)
    site = setup.config.site
    click.echo(f"site {site.id}: {site.timezone}, {site.step_minutes}-minute slots, state in {site.state_dir}")
    for meter in setup.config.meter:
        if isinstance(meter, SumMeter):
            feed = "the sum of " + ", ".join(meter.sum)
        else:
            feed = f"{meter.kind} in {meter.unit}, as {meter.format} on {meter.topic}"
        jobs = [f"{job} by {m.name} under {m.runtime}" for job, m in setup.models[meter.id]._asdict().items() if m]
        pretrained = f"the pretrained network under {pretrained_runtime(setup.config.runtime_of(meter))}"
        click.echo(f"meter {meter.id}: {feed}; {', '.join([pretrained, *jobs])}")
    if setup.in_force.is_pushed or setup.in_force.set_aside:
        click.echo(setup.in_force.origin)
    for warning in setup.config.warnings:
        click.echo(f"warning: {warning}")
    _check_memory(setup.config)
    click.echo(f"{config_path} is valid")
    if listen:
        _listen(setup.config, time.monotonic() + seconds)


def _check_memory(config: Config) -> None:
    needed_mb, cap_mb = memory.needed_mb(config), memory.unit_cap_mb()
    need = f"the site needs about {needed_mb:.0f} MB of memory"
    if cap_mb is None:
        click.echo(f"{need}: the unit's MemoryMax must allow that")
    elif needed_mb <= cap_mb:
        click.echo(f"{need}, and the unit allows {cap_mb:.0f} MB")
    else:
        cure = "raise its MemoryMax with the drop-in memory.conf, or spread the meters over more gateways"
        raise ConfigError(f"{need}, and systemd would kill the daemon at the unit's {cap_mb:.0f} MB: {cure}")


def _listen(config: Config, deadline: float) -> None:
    with Store.scratch(config) as store:
        explainer = _Explainer(config, store)
        with temporary_client(config.mqtt, "check", explainer.filters) as client, suppress(KeyboardInterrupt):
            connection, batch = client.wait_until_ready()
            click.echo(f"listening on {', '.join(explainer.filters)}", err=True)
            while batch or time.monotonic() < deadline:
                for message, now in batch:
                    click.echo(f"{iso(now)} {message.topic!a} {message.payload[:100]!r}")
                    for line in list(explainer.explain(message, now)) or ["holds no value for any meter"]:
                        click.echo(f"  {line}")
                    _say(explainer.new_problems(now))
                batch = connection.poll(0.25) if time.monotonic() < deadline else []
                if connection.failure:
                    raise BrokerError(f"the broker: {connection.failure}")
        _say(explainer.last_problems(time.time()))


def _say(problems: Iterable[str]) -> None:
    for problem in problems:
        click.echo(f"problem: {problem}")


class _Explainer:
    """The engine's own decoding and checks, put into words."""

    def __init__(self, config: Config, store: Store) -> None:
        self._by_clock = config.site.clock == "system"
        self._router = Router(config, store.state("router"))
        stored = StoredSeries(config, store)
        self._settlements = SiteSettlements.of(config, store, stored)
        self._loads = {meter.id: _LiveLoad(meter, config, stored) for meter in config.fed_meters}
        self._told: set[str] = set()
        self._meters = {
            meter.id: MeterReadings(meter, config.site, store, ReadingProgress()) for meter in config.fed_meters
        }
        self._channels = {
            channel_id(meter.id, name): feed for meter in config.fed_meters for name, feed in meter.channels.items()
        }
        self.filters = dict.fromkeys([*self._router.subscriptions(), *self._settlements.subscriptions()], 0)

    def explain(self, message: Message, now: float) -> Iterator[str]:
        for meter, result in self._router.readings(message, now):
            if isinstance(result, Refusal):
                yield f"meter {meter}: {_refused(result)}"
            elif channel := self._channels.get(meter):
                yield f"meter {meter}: {_value(channel, result):.10g}"
            else:
                yield f"meter {meter}: {self._reading(meter, result, now)}"
        if isinstance(points := self._router.weather(message, now), Refusal):
            yield f"weather: {_refused(points)}"
        elif points:
            first = ", ".join(f"{name} {value:g}" for name, value in points[0].values.items())
            yield f"weather: {len(points)} points from {iso(points[0].time)} ({first}) to {iso(points[-1].time)}"
        for source, planned in self._router.inputs(message, now):
            if isinstance(planned, Refusal):
                yield f"input {source.name}: {_refused(planned)}"
            else:
                span = f"from {iso(planned[0].time)} to {iso(planned[-1].time)}"
                yield f"input {source.name}: {len(planned)} points {span}"
        if (taken := self._settlements.receive(message, now)) is not None:
            yield "event: " + (_refused(taken) if isinstance(taken, Refusal) else "understood")

    def new_problems(self, now: float) -> list[str]:
        """What is wrong with any meter, with its cure, unless it has been said before."""
        problems = [
            f"meter {meter}: {problem}"
            for meter, load in self._loads.items()
            for problem in (*self._router.problems(meter, now), *load.take_problems())
        ]
        # A problem that goes on comes again with other figures and names, but with the same cure.
        by_cure = {problem.split(": ")[0] + problem.split(": ")[-1]: problem for problem in problems}
        new = [problem for cure, problem in by_cure.items() if cure not in self._told]
        self._told |= by_cure.keys()
        return new

    def last_problems(self, now: float) -> list[str]:
        """Those not yet said, and each meter that has given no reading."""
        cure = "check its topic and value, and that the broker lets this user read the topic"
        silent = [
            f"meter {meter}: no usable reading came: {cure}" for meter, load in self._loads.items() if not load.readings
        ]
        return self.new_problems(now) + silent

    def _reading(self, meter: str, reading: Reading, now: float) -> str:
        meter_readings = self._meters[meter]
        instant = now if reading.time is None else reading.time
        if refusal := meter_readings.refusal(instant, reading.values, now if self._by_clock else instant, inf):
            return _refused(refusal)
        feed = meter_readings.meter
        value = _value(feed, reading)
        self._loads[meter].add(instant, value)
        unit = {"power": "kW", "energy": "kWh in the interval", "counter": "kWh on the counter"}[feed.kind]
        when = "on arrival" if reading.time is None else f"at {iso(instant)}, {instant - now:+.0f} s from now"
        return f"gone {when}" if isnan(value) else f"{value:.10g} {unit} {when}"


class _LiveLoad:
    """Sets one meter's live readings against its stored history, by the checks that will judge its slots."""

    def __init__(self, meter: FedMeter, config: Config, stored: StoredSeries) -> None:
        self._meter, self._calendar, self._stored = meter, config.site.calendar, stored
        _, end = stored.span(meter.id) or (0, 0)
        self._history = stored.series(meter.id, end - CONTEXT - DAY, end)
        found = findings(
            with_input_kw(self._history, self._calendar, meter.stuck_hours), self._calendar, meter.stuck_hours
        )
        self._problems = [f"in its last stored day: {each.describe()}" for each in found if each.end > end - DAY]
        self.readings: list[tuple[float, float]] = []  # times, with kW or kWh
        self._judged = 0

    def add(self, time: float, value: float) -> None:
        """Take a reading in kW, or in kWh for energy and counters."""
        if not isnan(value):
            self.readings.append((time, value))

    def take_problems(self) -> list[str]:
        """What has been found since the last call. The live load is judged each time that the readings double."""
        if len(self.readings) >= max(2 * self._judged, 1) and not isnan(kw := self._mean_kw()):
            self._judged = len(self.readings)
            wrong_unit = unit_problem(np.array([kw]), self._history.kw)
            self._problems += [wrong_unit] if wrong_unit else self._flags_of(kw)
        problems, self._problems = self._problems, []
        return problems

    def _mean_kw(self) -> float:
        """NaN while a counter has not been seen to rise twice, since one tick of it says nothing of its rate."""
        times, values = np.array(sorted(dict(self.readings).items())).T
        if self._meter.kind != "counter":
            return float(values.mean()) * (HOUR / seconds if (seconds := interval_seconds(self._meter)) else 1)
        moved = np.flatnonzero(np.diff(values)) + 1
        return float(np.median(np.diff(values[moved]) / np.diff(times[moved]))) * HOUR if len(moved) > 1 else nan

    def _flags_of(self, kw: float) -> list[str]:
        slot = self._calendar.floor(self.readings[-1][0])
        series = self._stored.series(self._meter.id, slot - CONTEXT, slot + self._calendar.step)
        series = replace(
            series, kw=np.append(series.kw[:-1], kw), quality=np.append(series.quality[:-1], np.uint8(Quality.MEASURED))
        )
        series = with_input_kw(series, self._calendar, self._meter.stuck_hours)
        found = findings(series, self._calendar, self._meter.stuck_hours)
        return [f"if this load lasts the slot: {each.describe()}" for each in found if each.end > slot]


def _value(feed: Feed, reading: Reading) -> float:
    return feed.factor * sum(sign * value for sign, value in zip(feed.signs, reading.values, strict=True))


def _refused(refusal: Refusal) -> str:
    return f"refused, {refusal.reason}: {refusal.detail}"
