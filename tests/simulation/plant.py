"""The plant's true load, the orders that it follows or ignores, and the ways in which its meters then go wrong."""

import math
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from tests.simulation.model import DAY, HOUR, Meter

_ORDER_KW, _NOISE_KW = 50, 2
_NO_VALUE_CODES = (-9999, -99999, -32768, 65535, 4294967295)


@dataclass(frozen=True)
class MeterFault:
    """From `start` until `end`, the meter's readings are of `kind`, by `size`."""

    meter: Meter
    kind: str
    start: int
    end: int
    size: float = 0


@dataclass(frozen=True)
class Order:
    """An event with an order of `kw`, of which the plant delivers all or nothing."""

    id: str
    start: int
    end: int
    kw: float
    is_delivered: bool
    fault: MeterFault | None


class Plant:
    """The load behind each of `meters`. It changes every `period` seconds, and the first meter's follows orders."""

    def __init__(self, chance, meters, zone, period):
        self._chance, self._meters, self.zone, self._period = chance, meters, ZoneInfo(zone), period
        self._noise = {}
        self.orders, self.faults = [], []

    def true_kw(self, meter, time):
        time -= time % self._period
        if (meter, time) not in self._noise:
            self._noise[meter, time] = self._chance.uniform(-_NOISE_KW, _NOISE_KW)
        kw = self._usual_kw(time) + self._noise[meter, time]
        for order in self.orders if meter is self._meters[0] else ():
            if order.is_delivered and order.start <= time < order.end:
                kw = 0 if order.kw > _ORDER_KW else kw - order.kw
        return round(kw, 3)

    def metered_kw(self, meter, time):
        """The load as the meter measures it."""
        kw = self.true_kw(meter, time)
        match self.fault_at(meter, time):
            case MeterFault(kind="dies" | "dead part"):
                return 0.0
            case MeterFault(kind="sticks", start=start):
                return self.true_kw(meter, start)
            case MeterFault(kind="changes unit" | "wild slot", size=size):
                return kw * size
        return kw

    def fault_at(self, meter, time):
        return next((each for each in self.faults if each.meter is meter and each.start <= time < each.end), None)

    def new_order(self, now, earliest):
        """An order that starts after `earliest`, well clear of the last. Most go with a fault and no delivery."""
        chance, period = self._chance, self._period
        clear_from = max((each.end + DAY for each in self.orders[-1:] + self.faults[-1:]), default=0)
        start = (int(max(earliest, clear_from) + chance.uniform(6 * HOUR, DAY)) // period + 2) * period
        end = start + max(period, chance.randint(1, 4) * HOUR)
        stop_kw = round(sum(map(self._usual_kw, range(start, end, period))) * period / (end - start))
        kw = chance.choices([_ORDER_KW, -_ORDER_KW, stop_kw], [5, 2, 2])[0]
        is_delivered = chance.random() < 0.3
        fault = None if is_delivered else self._new_fault(now, start, end, kw)
        self.orders.append(order := Order(f"o{len(self.orders)}", start, end, kw, is_delivered, fault))
        self.faults += filter(None, [fault])
        return order

    def _new_fault(self, now, start, end, order_kw):
        """One that would look like a delivery: by lowering the load in the event, or by raising its baseline."""
        chance, period, meter = self._chance, self._period, self._chance.choice(self._meters)
        kinds = ["dies" if len(self._meters) == 1 else "dead part"] * 2 + ["changes unit"] * 2
        kinds += ["wild slot", "no-value code", "missing slots"]
        kinds += ["sticks"] * (period <= HOUR) + ["replaced readings"] * (meter.kind != "arrival")
        kinds += ["wild reading"] * (meter.kind != "energy")
        kind, direction = chance.choice(kinds), math.copysign(1, order_kw)
        within = chance.randrange(start, end, period)
        before = start - chance.choice([period, period, 2 * period, DAY])
        before = before if before > now + 2 * period else start - period
        # A meter that fails for just the time of a shutdown cannot be told from one, so those faults go on longer.
        after = end + (chance.choice([12, 24, 48]) * HOUR if order_kw > _ORDER_KW or chance.random() < 0.7 else 0)
        match kind:
            case "dies" | "dead part":
                return MeterFault(meter, kind, chance.choice([start, start, within, before]), after)
            case "sticks":
                return MeterFault(meter, kind, start - chance.randint(1, 6) * period, after)
            case "changes unit" if chance.random() < 0.6:
                return MeterFault(meter, kind, chance.choice([start, within]), after, 1000**-direction)
            case "changes unit":
                return MeterFault(meter, kind, before, start, 1000**direction)
            case "wild slot" if chance.random() < 0.5:
                return MeterFault(meter, kind, within, within + period, -direction * chance.choice([4, 5, 30]))
            case "wild slot":
                return MeterFault(meter, kind, before, before + period, direction * chance.choice([2, 4, 30]))
            case "wild reading":  # for a minute, by enough to make up the order
                time, hours = chance.choice([(within, (start - end) / HOUR), (start - max(period, 2 * HOUR), 2)])
                return MeterFault(meter, kind, time, time + period, hours * order_kw * 60)
            case "no-value code":
                time = chance.choice([within, start - period])
                return MeterFault(meter, kind, time, time + period, chance.choice(_NO_VALUE_CODES))
            case "missing slots":
                return MeterFault(meter, kind, chance.choice([within, start - period]), within + period)
        return MeterFault(meter, kind, start, end, -order_kw)

    def _usual_kw(self, time):
        if self._period > HOUR:  # two readings a day cannot show a shape
            return 200
        local = datetime.fromtimestamp(time, self.zone)
        return 200 + 60 * math.sin(2 * math.pi * (local.hour + local.minute / 60) / 24)
