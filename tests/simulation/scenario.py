"""One seeded run: the real daemon, engine and store on a simulated gateway and broker, with faults, and audits.

A run is a series of episodes. Each has a few faults that may overlap, and then some calm hours and an audit.

Slots are validated, and one meter is paid for orders. A few are delivered, and the rest go with a fault of a meter.

In two seeds of five the meters send a reading for each slot, and the daemon wakes at each. The other seeds cover more
time for the same work: a power meter reports twice a day, the daemon sleeps until something happens, episodes and
outages are longer, an order lasts half a day, and the store is backed up less often.
"""

import json
import logging
import math
import os
import random
import signal
import sqlite3
import tempfile
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.peak.forecaster import Peak, PeakForecaster
from feedercast.forecast.result import Forecast
from feedercast.series import Quality
from feedercast.service import event_loop
from feedercast.service.daemon import Daemon
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store, database
from tests.rig import DAY, HOUR, Site, at
from tests.simulation.broker import Broker
from tests.simulation.gateway import Gateway, Killed
from tests.simulation.model import Meter, Model, Reading, Sending, Violation, iso, require
from tests.simulation.payments import Payments
from tests.simulation.plant import Plant

_GRACE_SECONDS, _RESTART_SECONDS, _HISTORY_DAYS = 120, 10, 30
_RULES = ("high-5-of-10", "high-5-of-10", "10-in-10", "mid-8-of-10", "bl01")
_FEEDS = {
    "power": {"kind": "power", "unit": "kW"},
    "arrival": {"kind": "power", "unit": "kW", "time": None},
    "energy": {"kind": "energy", "unit": "kWh"},
    "counter": {"kind": "counter", "unit": "kWh"},
}


@dataclass
class Outcome:
    seed: int
    days: float  # that were simulated
    violation: str | None
    counts: dict
    digest: str  # of everything that the site published
    diary: list  # what was done to the site, and when


def is_dense(seed):
    """Whether this seed's meters send a reading for each slot."""
    return seed % 5 in (0, 2)


def simulate(seed, days, real_forecaster=False):
    """Run one site for at least `days`, half that if it has a sum, or until the first violation."""
    in_memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with tempfile.TemporaryDirectory(dir=in_memory) as folder, ExitStack() as stack:
        scenario = Scenario(seed, days, Path(folder))
        stack.enter_context(scenario.gateway.installed())
        stack.enter_context(scenario.broker.installed())
        stack.enter_context(mock.patch.object(random, "uniform", random.Random(seed).uniform))  # the back-off's jitter
        stack.enter_context(mock.patch.dict(os.environ, NOTIFY_SOCKET=""))
        stack.enter_context(mock.patch.object(logging.getLogger("feedercast"), "handlers", [logging.NullHandler()]))
        stack.enter_context(mock.patch.object(event_loop, "release_free_memory", bool))
        stack.enter_context(mock.patch.object(event_loop, "_BACKUP_EVERY", DAY if is_dense(seed) else 10 * DAY))
        if not real_forecaster:
            stack.enter_context(_flat_forecasts(scenario.step))
        violation = None
        try:
            scenario.run()
        except Violation as error:
            violation = f"{iso(int(scenario.gateway.now))}: {error}"
    model, ran = scenario.model, (scenario.gateway.now - scenario.start) / DAY
    model.counts.update(scenario.payments.outcomes.values())
    return Outcome(seed, ran, violation, dict(model.counts), model.digest.hexdigest(), scenario.diary)


@contextmanager
def _flat_forecasts(step):
    """A forecaster that costs nothing. When forecasts are due, and storing and sending them, stay real."""
    leads = 48 * HOUR // step
    kw = np.tile(np.arange(160.0, 250, 10), (leads, 1))
    stand_ins = {
        "forecast": lambda self, source, origin, *_, **__: Forecast(origin, step, kw, ("flat",) * leads),
        "outlook": lambda *_, **__: None,
    }

    def peak(self, source, rolling, start, end):
        slots = (end - start) // step
        return Peak(start, step, kw[0], np.full(slots, 1 / slots), start, None, "flat", ())

    with mock.patch.multiple(Forecaster, **stand_ins), mock.patch.object(PeakForecaster, "forecast", peak):
        yield


class Scenario:
    def __init__(self, seed, days, folder):
        self._chance = chance = random.Random(seed)
        self._folder, self.diary = folder, []
        dense = is_dense(seed)
        self.step = chance.choice([HOUR] * 9 + [HOUR // 2]) if dense else HOUR
        self._period = self.step if dense else 12 * HOUR  # from one reading to the next
        self._episode_days, self._longest_outage = (2, 3 * DAY) if dense else (12, 20 * DAY)
        self.start = at("2026-02-01") + chance.randrange(365) * DAY + chance.randrange(DAY)
        self._late_hours, self._keep_days = chance.choice([12, 48] if dense else [12, 48, 168]), chance.choice([40, 60])
        self._zone = chance.choice(["Europe/Oslo", "America/New_York", "UTC"])
        weights = [1, 1, 3, 3] if dense else [3, 1, 0, 0]
        kinds = chance.choices(list(_FEEDS), weights, k=1 if chance.random() < 0.8 else 2)
        self._fed = [Meter(f"m{index}", kind) for index, kind in enumerate(kinds)]
        self._sums = [Meter("total", "sum", parts=[(-math.inf, self._fed)])] if len(kinds) > 1 else []
        self._end = self.start + days * DAY / len(kinds)  # two meters and their sum cost twice as much
        self._topics = {meter: f"meters/{meter.id}" for meter in self._fed}
        self._counters = dict.fromkeys(self._fed, 50_000.0)

        self.gateway = Gateway(self.start, self._period, _GRACE_SECONDS)
        self.model = Model(self.gateway, self._fed + self._sums, self.step, self._period, self._keep_days)
        self.broker = Broker(self.gateway, self.model, chance.choice([20, 32, 30_000]), chance.random() < 0.3)
        self._plant = Plant(chance, self._fed, self._zone, self._period)
        self._payee = (self._sums or self._fed)[0]
        self._contract = {"payment": chance.choice(["uftp", "uftp", "gb-dno"]), "baselines": [chance.choice(_RULES)]}
        self.payments = Payments(self.model, self._plant, self._payee, self.step)
        self._flips_a_bit = False  # before the daemon next starts
        self._holds = defaultdict(int)  # how many faults of each kind are in force
        self._start_at, self._calm_from, self._is_over, self._is_running = self.start, 0, False, False
        self._delay_share, self._silent_until = chance.choice([0, 0.02, 0.1]), 0

    def run(self):
        gateway = self.gateway
        self._write_configuration()
        for meter in self._fed:
            self._import(meter, self._boundary() - _HISTORY_DAYS * DAY, self._boundary())
        gateway.at((self.start + HOUR) // self._period * self._period + self._period + 5, self._read_meters)
        gateway.at(self.start + HOUR, self._plan_episode)
        while not self._is_over:
            if self._holds["off"] or gateway.now < self._start_at:
                gateway.do_next()
            else:
                self._run_daemon()

    def _run_daemon(self):
        """As systemd does: whatever ends it, it is started again ten seconds later."""
        if self._flips_a_bit and not self.gateway.disk_is_full:
            with self.gateway.other_process():
                self._flip_a_bit()
        try:
            with self.gateway.process():
                daemon, self._is_running = Daemon(self._site.path), True
                daemon.run()
        except Killed:
            self.model.counts["kills"] += 1
        except Exception as error:
            raise Violation(f"the daemon exited: {error!r}") from error
        finally:
            self._is_running = False
            self.broker.disconnect()
        self._start_at = self.gateway.now + _RESTART_SECONDS
        self.gateway.at(self._start_at, lambda: None)

    # The plant.

    def _read_meters(self):
        """Each meter sends one reading a period, just after the boundary. Some are lost, late or repeated."""
        chance, time, is_calm = self._chance, self._boundary(), self.gateway.now >= self._calm_from
        self.gateway.at(time + self._period + 5, self._read_meters)
        for meter in self._fed:
            value, fault = self._next_value(meter, time)
            is_faulty = bool(fault) and fault.kind != "replaced readings"
            reading = meter.readings[time] = Reading(meter, time, is_faulty)
            payload, luck = _payload(time, value), chance.random()
            match fault and fault.kind:
                case "missing slots":
                    continue
                case "no-value code":
                    payload = _payload(time, fault.size)
                case "wild reading" if meter.kind == "counter":
                    payload = _payload(time, value + fault.size / 60 * 100)
                case "wild reading":
                    wild_at = time + max(self._period - 90 * 60, self.step // 2)
                    self._send_extra(meter, wild_at, wild_at, value + fault.size / meter.scales[-1][1])
                    self._send_extra(meter, wild_at + 60, wild_at + 60, value)
                case "replaced readings":
                    shift = fault.size * self._shift_hours(meter, time, fault) / meter.scales[-1][1]
                    self._send_extra(meter, fault.end + 2 * HOUR, time, value + shift, replaced=reading)
            if is_calm or (time >= self._silent_until and luck >= self._delay_share):
                self._send(reading, payload)
            if meter.kind != "arrival" and not is_calm and luck < 2 * self._delay_share and chance.random() < 0.9:
                self.gateway.at(time + self._duration(60, 1.5 * self._late_hours * HOUR), self._send, reading, payload)

    def _next_value(self, meter, time):
        """What a meter reads at a boundary, and any fault of that. Its own unit changes with the configured scale."""
        raw_kw = self._plant.metered_kw(meter, time) / meter.scales[-1][1]
        meter.raw_kw |= dict.fromkeys(range(time, time + self._period, self.step), raw_kw)
        if meter.kind in ("power", "arrival"):
            return raw_kw, self._plant.fault_at(meter, time)
        kwh = meter.raw_kw.setdefault(time - self.step, raw_kw) * self.step / HOUR
        self._counters[meter] += kwh
        return kwh if meter.kind == "energy" else self._counters[meter], self._plant.fault_at(meter, time - self.step)

    def _shift_hours(self, meter, time, fault):
        """What turns a change of load during a fault into a change of the reading at `time`."""
        return {"power": 1, "energy": self.step / HOUR, "counter": (time - fault.start) / HOUR}[meter.kind]

    def _send_extra(self, meter, when, time, value, replaced=None):
        """Send a further reading. One that replaces another goes only if that was taken, or nothing could tell."""

        def send():
            if not replaced or replaced.owed:
                meter.extra_readings.append(reading := Reading(meter, time - time % self.step))
                self.broker.publish(self._topics[meter], _payload(time, value), Sending(reading, is_refusable=True))

        self.gateway.at(when + 5, send)

    def _send(self, reading, payload):
        age = self.gateway.now - reading.time
        if age > 10 and self.gateway.now >= self._calm_from:
            self.gateway.at(self.gateway.now + self._period, self._send, reading, payload)
            return
        self.model.counts["late or repeated readings"] += age > 10
        is_too_late = age > self._late_hours * HOUR - 2 * self.step
        self.broker.publish(self._topics[reading.meter], payload, Sending(reading, is_too_late or reading.is_faulty))

    # Episodes.

    def _plan_episode(self):
        chance, now = self._chance, self.gateway.now
        faults = {
            self._kill: 5,
            self._switch_off: 2,
            self._lose_the_broker: 2,
            self._start_before_the_broker: 1,
            self._cut_the_link: 2,
            self._use_up_the_quota: 1,
            self._fill_the_disk: 2,
            self._set_the_clock_wrong: 3,
            self._silence_the_meters: 1,
            self._change_the_configuration: 2,
            self._import_a_file: 2,
            self._rename_a_meter: 0.5,
            self._damage_the_store: 0.5,
            self._announce_an_event: 1.5,
        }
        end, when = now + chance.uniform(0.1, 1) * self._episode_days * DAY, now
        for fault in chance.choices(list(faults), list(faults.values()), k=chance.randint(2, 7)):
            # Many fall just after another, or on a boundary, when the daemon is at work.
            when = chance.choice([chance.uniform(now, end), when + self._duration(0.1, DAY), when])
            if chance.random() < 0.4:
                when += (5.001 - when) % self._period
            end = max(end, when + (fault(when) or 0))
        end = max(end, self._order(chance.uniform(now, now + DAY / 2)))
        self._calm_from = end + 60
        self.gateway.at(self._calm_from, setattr, self.gateway, "steps_to_live", None)
        self.gateway.at(((self._calm_from + HOUR) // self._period + 2) * self._period + 0.6 * self.step, self._audit)

    def _audit(self):
        require(not self.broker.waiting, f"{self.broker.waiting} messages still wait at the broker")
        config, now = self._site.config, self._boundary()
        with Store.read(config) as store:
            series, slots, revisions = StoredSeries(config, store), {}, defaultdict(list)
            for meter in self.model.meters:
                stored = series.load(meter.id, now - self._keep_days * DAY, now)
                measured = stored.quality == Quality.MEASURED
                slots[meter.id] = dict(zip(stored.times[measured].tolist(), stored.kw[measured].tolist(), strict=True))
            for revision in store.ledger.settlements(0, math.inf, superseded=True):
                revisions[revision.meter, revision.body["event"]].append(revision.body)
            tallies = {name: meter["readings"] for name, meter in store.state("status")["meters"].items()}
        self.model.audit(slots, revisions, tallies)
        self.payments.audit(revisions, self.gateway.now)
        if self.gateway.now >= self._end:
            self._is_over = True
            self._signal(signal.SIGTERM)
            return
        if self._chance.random() < 0.15:
            self._correct_some_slots()
        self._plan_episode()

    # Faults. Each is given its start, and returns how long it lasts.

    def _kill(self, when):
        self._do(when, "kill set", setattr, self.gateway, "steps_to_live", int(self._duration(1, 400)) - 1)

    def _switch_off(self, when, seconds=None):
        seconds = seconds or self._duration(30, self._longest_outage)
        is_clean = self._chance.random() < 0.5

        def switch(is_off):
            if is_off and self._is_running and is_clean:
                self._signal(signal.SIGTERM)
            elif is_off and self._is_running:
                self.gateway.steps_to_live = 0

        return self._hold("off", when, seconds, switch)

    def _lose_the_broker(self, when, seconds=None):
        def switch(is_lost):
            self.broker.is_reachable = not is_lost
            if is_lost:
                self.broker.disconnect()

        return self._hold("broker unreachable", when, seconds or self._duration(1, self._longest_outage), switch)

    def _start_before_the_broker(self, when):
        off = self._switch_off(when, self._late_hours * HOUR * self._chance.uniform(1.1, 2))
        return off - 60 + self._lose_the_broker(when + off - 60, self._duration(100, DAY))

    def _cut_the_link(self, when):
        """Packets vanish, until the keep-alive shows it."""

        def switch(is_cut):
            if not is_cut:
                self.broker.disconnect()
            elif self.broker.client:
                self.broker.client.is_cut_off = True

        return self._hold("link cut", when, self._duration(1, 120), switch)

    def _use_up_the_quota(self, when):
        return self._hold("over quota", when, self._duration(1, DAY), lambda on: setattr(self.broker, "over_quota", on))

    def _fill_the_disk(self, when):
        seconds = self._duration(5, self._longest_outage / 2)
        return self._hold("disk full", when, seconds, lambda on: setattr(self.gateway, "disk_is_full", on))

    def _set_the_clock_wrong(self, when):
        error = self._chance.choice([-1, 1, 1]) * round(self._duration(400, 3000 * DAY))
        seconds = self._duration(2, 2 * DAY)
        if self._chance.random() < 0.5:  # as after a boot
            self._kill(when + self._chance.uniform(0, seconds))

        def switch(is_wrong):
            self.gateway.clock_error = error * is_wrong

        self._hold("clock wrong", when, seconds, switch, f" by {error} s")
        self.model.wrong_clocks.append((when + error, when + seconds + error))
        # What a clock only a little ahead has stamped cannot be told from the truth, so the daemon waits that time out.
        wait = error if 0 < error < seconds + self._period + 3 * HOUR else 0
        self.model.troubles.append((when + seconds, when + seconds + wait))
        return seconds + wait

    def _silence_the_meters(self, when):
        seconds = self._duration(HOUR, 3 * DAY)
        self._do(when, "meters silent", setattr, self, "_silent_until", when + seconds, detail=f" for {seconds:.0f} s")
        return seconds

    def _change_the_configuration(self, when):
        meter, scale = self._chance.choice(self._fed), self._chance.choice([0.5, 1, 1.25, 2, 40])
        changes_the_sum, by = self._sums and self._chance.random() < 0.5, self._chance.choice(list(_RELOADS))

        def change():
            if changes_the_sum:
                parts = self._sums[0].parts
                parts.append((self.gateway.now, self._fed[: 3 - len(parts[-1][1])]))
            else:
                meter.scales.append((self.gateway.now, scale))
            self._write_configuration()
            self._signal(_RELOADS[by])

        what = "the sum's parts" if changes_the_sum else f"{meter.id}'s scale to {scale}"
        self._do(when, "configuration changed", change, detail=f": {what}, by {by}")

    def _import_a_file(self, when):
        chance, meter = self._chance, self._chance.choice(self._fed)
        end = int(when - self._duration(4 * HOUR, 20 * DAY)) // self.step * self.step
        start = end - chance.randint(12, 72) * self.step
        is_mistyped, steps_to_live = chance.random() < 0.3, chance.choice([None, int(self._duration(1, 60))])
        detail = f": {meter.id}, {iso(start)} to {iso(end)}" + (", with a mistyped year" * is_mistyped)
        self._do(when, "import", self._import, meter, start, end, is_mistyped, steps_to_live, detail=detail)

    def _rename_a_meter(self, when):
        meter, steps_to_live = self._chance.choice(self._fed), int(self._duration(1, 200))

        def rename():
            if not self._is_running and not self.gateway.disk_is_full:
                new = f"m{self._chance.getrandbits(32):x}"
                self._command_to_its_end(steps_to_live, "rename", meter.id, new)
                meter.former_ids.append(meter.id)
                meter.id = new
                self._write_configuration()

        self._do(when + 60, "rename", rename)
        return self._switch_off(when, 120)

    def _damage_the_store(self, when):
        self._do(when, "damage set", setattr, self, "_flips_a_bit", True)
        return self._switch_off(when, 120)

    def _flip_a_bit(self):
        """Of a day's slots that the backup has as they are."""
        site, self._flips_a_bit = self._site.config.site, False
        with closing(sqlite3.connect(database.path_of(site))) as store:
            store.execute("ATTACH ? AS backup", (str(database.backup_path_of(site)),))
            rows = store.execute("SELECT * FROM main.slots INTERSECT SELECT * FROM backup.slots").fetchall()
            if rows:
                meter, day, kw, *_ = self._chance.choice(rows)
                flipped = (int.from_bytes(kw) ^ 1 << self._chance.randrange(8 * len(kw))).to_bytes(len(kw))
                store.execute("UPDATE main.slots SET kw = ? WHERE (meter, day) = (?, ?)", (flipped, meter, day))
                store.commit()
                self.model.is_damaged = True
                self.model.counts["bits flipped"] += 1

    def _correct_some_slots(self):
        """Just after an audit, when the model knows what the slots hold."""
        chance, meter = self._chance, self._chance.choice(self._fed)
        start = self._boundary() - chance.randint(12, 240) * self.step
        slots = range(start, start + chance.randint(1, 12) * self.step, self.step)
        if not all(slot in meter.seen and slot not in {*meter.imported, *meter.faulty} for slot in slots):
            return
        scale, span = chance.choice([None, 0.9, 2]), ("--since", iso(start), "--until", iso(slots.stop))
        self.diary.append(f"{iso(int(self.gateway.now))} correction of {meter.id} by {scale}: {span}")
        how = ("--scale", scale) if scale else ("--void",)
        options = ("--meter", meter.id, *span, *how, "--reason", f"audit {self.model.counts['audits']}")
        self._command_to_its_end(int(self._duration(1, 200)), "correct", *options)
        meter.corrected |= {slot: scale and scale * meter.seen[slot] for slot in slots}
        meter.touched_from = min(meter.touched_from, start)
        self.model.counts["correction"] += 1

    def _announce_an_event(self, when):
        start = int(when + self._chance.uniform(-1, 2) * DAY) // HOUR * HOUR
        end, event = start + self._chance.randint(1, 3) * HOUR, f"e{self._chance.getrandbits(32):x}"
        detail = f" {event}: {iso(start)} to {iso(end)}"
        self._do(when, "event", self._announce, event, start, end, self.model.meters, {}, detail=detail)

    def _order(self, when):
        """Plan an order, and any fault of a meter that goes with it. Returns when both are over."""
        order = self._plant.new_order(self.gateway.now, when)
        terms = {"order_kw": order.kw, "price_per_kwh": 1}
        detail = f" {order.id} of {order.kw} kW: {iso(order.start)} to {iso(order.end)}, delivered"
        if fault := order.fault:
            fault.meter.faulty.update(range(fault.start - self.step, fault.end + self._period + self.step, self.step))
            self.model.counts[f"meter fault: {fault.kind}"] += 1
            where = f"{fault.meter.id} ({fault.meter.kind}), {iso(fault.start)} to {iso(fault.end)}"
            detail += f" by nobody; {fault.kind} ({fault.size}) on {where}"
        self._do(when, "order", self._announce, order.id, order.start, order.end, [self._payee], terms, detail=detail)
        return order.end + (DAY if order.is_delivered else 3 * HOUR)

    def _announce(self, event, start, end, meters, terms):
        body = {"id": event, "start": iso(start), "end": iso(end)} | terms
        body |= {"meters": [meter.id for meter in meters]} if len(meters) < len(self.model.meters) else {}
        if self.broker.publish("feedercast/test/events", json.dumps(body).encode(), None):
            self.model.events[event] = start, end, self.gateway.now, meters

    # The operator's tools.

    def _import(self, meter, start, end, is_mistyped=False, steps_to_live=None):
        rows = {slot: self._plant.true_kw(meter, slot) + 0.0001 for slot in range(start, end, self.step)}
        future = {end + 730 * DAY + index * self.step: 200.5 for index in range(3)} if is_mistyped else {}
        path = self._folder / "history.csv"
        path.write_text("time,load\n" + "".join(f"{iso(slot)},{kw}\n" for slot, kw in (rows | future).items()))
        if is_mistyped and self.gateway.clock_error > 0:
            return  # with the clock wrong as well, nothing could tell
        options = ("--meter", meter.id, "--label", "start", "--unit", "kW")
        status = self._command(steps_to_live, "import", path, *options)
        require(status or not is_mistyped, "an import that lies in the future was taken")
        for slot, kw in rows.items() if not is_mistyped else ():
            meter.imported.setdefault(slot, []).append(kw)
            meter.touched_from = min(meter.touched_from, slot)
        if status == 0:
            meter.must_have.update(rows)

    def _command_to_its_end(self, steps_to_live, *arguments):
        """An operator whose command was killed runs it again. That may find that the work was done, and refuse."""
        if (status := self._command(steps_to_live, *arguments)) == 137:
            self._command(None, *arguments)
        else:
            require(status == 0, f"{arguments[0]} exited with {status}")

    def _command(self, steps_to_live, *arguments):
        """Run a command of the product's. Returns its exit status, which is 137 if it was killed."""
        words = [*map(str, arguments), "--config", str(self._site.path)]
        try:
            with self.gateway.process(), self.gateway.other_process(steps_to_live):
                done = CliRunner().invoke(cli, words)
        except Killed:
            self.model.counts["commands killed"] += 1
            return 137
        require(not done.exception or isinstance(done.exception, SystemExit), f"{words[0]}: {done.exception!r}")
        return done.exit_code

    def _write_configuration(self):
        tables = [
            {"id": meter.id, "topic": self._topics[meter], "scale": meter.scales[-1][1], **_FEEDS[meter.kind]}
            | ({"interval_minutes": self.step // 60} if meter.kind == "energy" else {})
            | ({"max_hold_seconds": self._period} if meter.kind in ("power", "arrival") else {})
            for meter in self._fed
        ]
        tables += [{"id": total.id, "sum": [part.id for part in total.parts[-1][1]]} for total in self._sums]
        for table in tables:
            table |= self._contract if table["id"] == self._payee.id else {}
            table |= {"stuck_hours": 36} if self._period > self.step else {}  # its load is flat between readings
        site = {"step_minutes": self.step // 60, "late_hours": self._late_hours, "keep_days": self._keep_days}
        self._site = Site(self._folder, tables, timezone=self._zone, grace_seconds=_GRACE_SECONDS, **site)

    def _signal(self, number):
        if self._is_running:
            self.gateway.signal_handlers[number]()

    # Plumbing.

    def _do(self, when, name, action, *arguments, detail=""):
        def act():
            self.diary.append(f"{iso(int(self.gateway.now))} {name}{detail}")
            self.model.counts[name] += 1
            action(*arguments)

        self.gateway.at(when, act)

    def _hold(self, name, when, seconds, switch, detail=""):
        """Have `switch(True)` called at the start of a fault, and `switch(False)` when no such fault is left."""

        def change(by):
            self._holds[name] += by
            if by > 0 or not self._holds[name]:
                switch(by > 0)

        self._do(when, name, change, 1, detail=f"{detail} until {iso(int(when + seconds))}")
        self.gateway.at(when + seconds, change, -1)
        self.model.troubles.append((when, when + seconds))
        return seconds

    def _duration(self, shortest, longest):
        """Each order of magnitude is as likely as another."""
        return math.exp(self._chance.uniform(math.log(shortest), math.log(longest)))

    def _boundary(self):
        return int(self.gateway.now) // self.step * self.step


def _payload(time, value):
    return json.dumps({"ts": iso(time), "kw": value}).encode()


_RELOADS = {"reload": signal.SIGHUP, "restart": signal.SIGTERM}
