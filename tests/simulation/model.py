"""What must be true of a simulated site, worked out from what was done to it. It imports nothing of the product."""

import hashlib
import json
import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache

HOUR, DAY = 3600, 86400
_DOUBTS_LAST = 8 * DAY  # later load may raise or clear a doubt, or a flag, for this long


class Violation(BaseException):
    """The product broke a promise. It is no `Exception`, so that no guard in the product can swallow it."""


@lru_cache(maxsize=8192)
def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def require(condition, complaint):
    if not condition:
        raise Violation(complaint)


def same(a, b):
    return a is b or (a is not None and b is not None and math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-5))


@dataclass(eq=False)
class Reading:
    """One reading, however often it is sent. `time` is a slot's boundary."""

    meter: "Meter"
    time: int
    is_faulty: bool = False  # and so may be refused
    acknowledged: bool = False
    owed: bool = False  # acknowledged, with no cause to refuse it


@dataclass(eq=False)
class Sending:
    """One message. It may rightly be refused if it was sent too late, or read while the gateway's clock was wrong."""

    reading: Reading
    is_refusable: bool


@dataclass(eq=False)
class Meter:
    """`kind` is energy, power, counter, arrival (power that is stamped on arrival), or sum."""

    id: str
    kind: str
    former_ids: list = field(default_factory=list)
    raw_kw: dict = field(default_factory=dict)  # by slot, before the scale
    readings: dict = field(default_factory=dict)  # by time
    extra_readings: list = field(default_factory=list)  # that a fault added, between the others or in their place
    faulty: set = field(default_factory=set)  # slots that a fault of the meter may reach, which may hold anything
    scales: list = field(default_factory=lambda: [(-math.inf, 1)])  # from when each was in the configuration
    parts: list = field(default_factory=list)  # of a sum: from when, and the meters
    imported: dict = field(default_factory=dict)  # by slot, the values that may stand where no reading does
    must_have: set = field(default_factory=set)  # slots that an import has filled
    seen: dict = field(default_factory=dict)  # by slot, the measured kW at the last audit
    corrected: dict = field(default_factory=dict)  # by slot, the kW that a command has set
    told: dict = field(default_factory=dict)  # by slot, the last `load` message's measured kW, or None
    touched_from: float = math.inf  # the earliest time that a new reading or an import has borne on since the audit
    forecast_origin: str = ""

    @property
    def with_parts(self):
        return [self, *(part for _, parts in self.parts for part in parts)]

    def is_faulty(self, slot):
        return any(slot in each.faulty for each in self.with_parts)

    def is_set_by_command(self, slot):
        return any(slot in each.imported or slot in each.corrected for each in self.with_parts)


class Model:
    """Listens at the broker, and audits the store whenever the site has been calm for a while."""

    def __init__(self, gateway, meters, step, period, keep_days):
        """A slot is `step` seconds long, and a reading is sent every `period` seconds."""
        self._period = period
        self._gateway, self.meters, self._step, self._keep_days = gateway, meters, step, keep_days
        self.troubles = []  # (start, end) of each span in which the daemon could not work as usual
        self.events = {}  # by id: (start, end, when it was last announced, the meters that it is for)
        self.wrong_clocks = []  # (start, end) of each span that a wrong clock has shown
        self.is_damaged = False  # whether the store has ever been
        self.counts = Counter()
        self.digest = hashlib.sha256()  # of all that was published, but for the status, which names the folder
        self._results = {}  # by (meter, event), the last message
        self._revisions = {}  # by (meter, event), the ledger's at the last audit
        self._audited_at = 0
        self._doubtful_spans = {}  # see `_widened`; worked out anew at each audit

    # At the broker.

    def delivered(self, sending):
        if sending and abs(self._gateway.clock_error) > 60:
            sending.is_refusable = True

    def acknowledged(self, sending):
        if sending:
            reading, meter = sending.reading, sending.reading.meter
            if not reading.owed:  # a counter's reading bears on the gap before it
                before = reading.time - self._step
                while meter.kind == "counter" and before in meter.readings and not meter.readings[before].owed:
                    before -= self._step
                meter.touched_from = min(meter.touched_from, before)
            reading.acknowledged, reading.owed = True, reading.owed or not sending.is_refusable
            self.counts["readings acknowledged"] += 1

    def published(self, topic, payload):
        levels = topic.split("/")[2:]
        if levels == ["status"]:
            is_sound = b"please report" not in payload and (self.is_damaged or b"damaged" not in payload)
            require(is_sound, f"the status says {payload[:400]}")
            return
        self.digest.update(topic.encode() + payload)
        meter = next((meter for meter in self.meters if levels[0] in (meter.id, *meter.former_ids)), None)
        if not meter or not payload:
            return
        if levels[1:] == ["load"]:
            self._note_load(meter, json.loads(payload))
        elif levels[1:] == ["forecast", "rolling"]:
            meter.forecast_origin = payload.partition(b'"points":[{"time":"')[2][:20].decode()
        elif levels[1] == "event":
            self._results[meter, levels[2]] = json.loads(payload)

    def _note_load(self, meter, body):
        slot = int(datetime.fromisoformat(body["time"]).timestamp())
        kw = body["kw"] if body["quality"] == "measured" else None
        if slot in meter.seen and not meter.is_set_by_command(slot) and not meter.is_faulty(slot):
            was = meter.seen[slot]
            require(same(kw, was), f"{meter.id}: the closed slot {iso(slot)} was {was} kW, and is announced as {kw}")
        if slot < self._gateway.now:
            meter.told[slot] = kw

    # At an audit.

    def audit(self, slots, revisions, tallies):
        """`slots` has each meter's measured kW by slot, `revisions` the ledger's, `tallies` the status's counts."""
        now = self._gateway.now
        closed_until = int(now) // self._step * self._step
        oldest = closed_until - (self._keep_days - 1) * DAY
        changed_from, self._doubtful_spans = {}, {}
        for meter in self.meters:
            stored = {slot: kw for slot, kw in slots[meter.id].items() if oldest <= slot < closed_until}
            self._check_that_the_past_stands(meter, stored, oldest)
            if meter.kind == "sum":
                self._check_sum(meter, stored, slots, oldest)
            elif meter.kind != "arrival":
                self._check_readings(meter, stored, oldest, closed_until, tallies[meter.id])
            self._check_messages(meter, stored, oldest, closed_until)
            changes = [slot for slot, kw in stored.items() if not same(kw, meter.seen.get(slot))]
            changed_from[meter] = min([*changes, meter.touched_from])
            meter.seen, meter.touched_from = stored, math.inf
        for meter in self.meters:
            self._check_settlements(meter, revisions, min(changed_from[each] for each in meter.with_parts))
        self._audited_at = now
        self.counts["audits"] += 1

    def _check_that_the_past_stands(self, meter, stored, oldest):
        for slot, was in meter.seen.items():
            if (
                slot >= oldest
                and not meter.is_faulty(slot)
                and not same(kw := stored.get(slot), meter.corrected.get(slot, was))
            ):
                is_replaced_import = was in meter.imported.get(slot, ()) and kw is not None
                is_refilled = meter.corrected.get(slot, was) is None and kw in meter.imported.get(slot, ())
                is_of_parts = meter.kind == "sum" and meter.is_set_by_command(slot)  # and is checked against them
                has_cause = is_replaced_import or is_refilled or is_of_parts
                require(has_cause, f"{meter.id}: {iso(slot)} went from {was} to {kw} kW")

    def _check_readings(self, meter, stored, oldest, closed_until, tally):
        excused = 0
        for slot in range(oldest, closed_until, self._step):
            if slot in meter.faulty:
                continue
            kw, readings = stored.get(slot), [meter.readings.get(time) for time in self._reading_times(meter, slot)]
            is_owed = all(each and each.owed for each in readings) and not self._may_be_cut_short(meter, slot)
            is_sent = all(each and each.acknowledged for each in readings)
            if slot in meter.corrected:
                wanted = meter.corrected[slot]
                is_filled = wanted is None and slot in meter.imported
                require(
                    is_filled or same(kw, wanted), f"{meter.id}: {iso(slot)} was corrected to {wanted}, and is {kw}"
                )
                continue
            if kw is None and meter.kind == "energy" and not (slot in meter.readings and meter.readings[slot].owed):
                continue  # after a gap, a reading may look like one of a longer interval
            if kw is None:
                require(not is_owed, f"{meter.id}: {iso(slot)} is not measured, though its readings were acknowledged")
                require(slot not in meter.must_have, f"{meter.id}: the imported slot {iso(slot)} is gone")
                excused += is_sent
            elif kw not in meter.imported.get(slot, ()) or is_owed:
                require(is_sent, f"{meter.id}: {iso(slot)} is measured as {kw} kW, with no reading")
                scales = self._in_force(meter.scales, slot)
                low, high = (pick(scales) * meter.raw_kw[slot] for pick in (min, max))
                require(low - 1e-5 <= kw <= high + 1e-5, f"{meter.id}: {iso(slot)} is {kw} kW, not {low} to {high}")
                self.counts["slots checked"] += slot not in meter.seen
        spoils = 2 * self._period // self._step  # the most slots that are lost with one reading
        require(excused <= spoils * tally["refused"], f"{meter.id}: {excused} slots were lost, and too few refusals")
        acknowledged = sum(each.acknowledged for each in meter.readings.values())
        acknowledged += 2 * len(meter.extra_readings)  # a repeat of a reading that was replaced is new again
        owed = sum(each.owed for each in meter.readings.values())
        accepted = tally["accepted"]
        require(owed <= accepted <= acknowledged, f"{meter.id}: {accepted} accepted, not {owed} to {acknowledged}")

    def _check_sum(self, meter, stored, slots, oldest):
        for slot in slots[meter.parts[0][1][0].id]:
            choices = self._in_force(meter.parts, slot)
            if slot >= oldest and all(slot in part.seen for parts in choices for part in parts):
                totals = [sum(part.seen[slot] for part in parts) for parts in choices]
                kw = stored.get(slot)
                require(any(same(kw, total) for total in totals), f"{meter.id}: {iso(slot)} is {kw}, not of {totals}")

    def _check_messages(self, meter, stored, oldest, closed_until):
        newest = closed_until - self._step
        require(newest in stored or meter.is_faulty(newest), f"{meter.id}: the newest slot is not measured")
        origin = meter.forecast_origin
        require(origin == iso(closed_until), f"{meter.id}: the forecasts have not resumed: the last is from {origin}")
        for slot, kw in meter.told.items():
            if oldest <= slot < closed_until and not meter.is_set_by_command(slot):
                has = stored.get(slot)
                require(same(kw, has), f"{meter.id}: {iso(slot)} is stored as {has} kW, and was announced as {kw}")
        meter.told = {slot: kw for slot, kw in meter.told.items() if slot >= oldest}

    def _check_settlements(self, meter, revisions, changed_from):
        """`changed_from` is the earliest time that a reading or a command has borne on since the last audit."""
        announced = [start for start, _, when, _ in self.events.values() if when > self._audited_at]
        changed_from = min([changed_from, *announced])
        for event, (_, end, _, meters) in self.events.items():
            if meter not in meters:
                continue
            name, old = f"{meter.id}: event {event}", self._revisions.get((meter, event), [])
            new = self._revisions[meter, event] = revisions.get((meter.id, event), [])
            require(new[: len(old)] == old, f"{name}: a revision has changed or gone")
            if end > self._gateway.now - DAY:
                continue
            require(new, f"{name} is not settled")
            if old and end < self._audited_at - DAY and changed_from > end + _DOUBTS_LAST:
                figures = {json.dumps([body["delivered_kwh"], body["points"]]) for body in new[len(old) - 1 :]}
                require(len(figures) == 1, f"{name}: revised with no cause, to {new[-1]['delivered_kwh']} kWh")
                self.counts["settlements seen to stand"] += 1
            told = self._results.get((meter, event), {})
            require(told.get("revision") == new[-1]["revision"], f"{name}: its last revision was not announced")
            if (new != old or end > self._gateway.now - 10 * DAY) and new[-1]["state"] == "final":
                for point in new[-1]["points"]:
                    kw = meter.seen.get(slot := int(datetime.fromisoformat(point["time"]).timestamp()))
                    is_pruned = slot < self._gateway.now - (self._keep_days - 2) * DAY
                    require(is_pruned or same(point["actual"], kw), f"{name}: settled on {point}, not on {kw} kW")
                self.counts["settlements checked"] += 1

    def disturbances(self, meter):
        """The spans in which a meter's slots may differ from what it measured, through no fault of its own."""
        spans = []
        for each in meter.with_parts:
            spans += [self._widened(since) for since, _ in each.scales[1:]]
            spans += [(slot, slot + self._step) for slot in each.corrected]
            if each.kind == "arrival":  # a reading that is delayed, or stamped wrongly, lands in another slot
                spans += [(start, end + self._period) for start, end in self.troubles + self.wrong_clocks]
        return spans

    def changes_of_parts(self, meter):
        """The spans within which a sum has changed its parts."""
        return [self._widened(since) for since, _ in meter.parts[1:]]

    def _may_be_cut_short(self, meter, slot):
        """A reading that a slow clock refuses ends the value that is held, at the time that the clock shows."""
        sampled_at = slot - slot % self._period
        is_held = meter.kind == "power" and self._period > self._step
        return is_held and any(start < slot + self._step and sampled_at < end for start, end in self.wrong_clocks)

    def _reading_times(self, meter, slot):
        sampled_at = slot - slot % self._period
        return {"power": [sampled_at], "energy": [slot + self._step], "counter": [slot, slot + self._step]}[meter.kind]

    def _in_force(self, history, slot):
        """The settings that may hold in a slot. Around a change, and any trouble that delays it, either may."""
        found = []
        for index, (since, setting) in enumerate(history):
            until = history[index + 1][0] if index + 1 < len(history) else math.inf
            if self._widened(since)[0] <= slot <= self._widened(until)[1]:
                found.append(setting)
        return found

    def _widened(self, moment):
        """The span around a change: two periods each way, and every trouble that touches it, directly or not."""
        if moment not in self._doubtful_spans:
            margin = 2 * self._period
            first, last = moment - margin, moment + margin
            for start, end in sorted(self.troubles) + sorted(self.troubles, key=lambda span: -span[1]):
                if start - margin <= last and first <= end + margin:
                    first, last = min(first, start - margin), max(last, end + margin)
            self._doubtful_spans[moment] = first, last
        return self._doubtful_spans[moment]
