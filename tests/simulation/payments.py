"""What must be true of a simulated site's payments: no meter fault is ever paid, and a clean delivery is."""

from datetime import datetime

from tests.simulation.model import DAY, HOUR, require

_NOISE_SHARE = 0.25  # of an order: the most that the load's own noise can add to a delivery, or take from it
_BASELINE_DAYS = 21  # that the days of a baseline may reach back
_MOST_DAYS_WITH_GAPS = 5  # of those


class Payments:
    """Audits the revisions of each order on `meter`, the one that is paid."""

    def __init__(self, model, plant, meter, step):
        self._model, self._plant, self._meter, self._step = model, plant, meter, step
        self._judged = {}  # by order, how many of its revisions have been
        self.outcomes = {}  # by order, a word on what has become of it

    def audit(self, revisions, now):
        """Call it after the model's audit. `revisions` has the ledger's, by meter and event."""
        for order in self._plant.orders:
            bodies = revisions.get((self._meter.id, order.id), [])
            if bodies and not order.is_delivered:
                self._check_fault(order, bodies)
            elif bodies and order.end < now - DAY:
                self._check_delivery(order, bodies)

    def _check_fault(self, order, bodies):
        for body in bodies[self._judged.get(order, 0) :]:
            if (share := _share_paid(body)) > _NOISE_SHARE:
                complaint = f"order {order.id}: revision {body['revision']} pays {share:.0%} for a fault"
                require(self._is_disturbed(order, body), complaint)
                self.outcomes[order] = "faults not judged, as settings or clocks had moved the load"
            elif "held" in body["workings"]:
                self.outcomes[order] = "faults held"
            elif body["state"] == "final":
                self.outcomes[order] = "faults that earn nothing"
            else:
                self.outcomes[order] = "faults unsettled, for flagged or missing slots"
        self._judged[order] = len(bodies)

    def _check_delivery(self, order, bodies):
        if self._judged.get(order) == len(bodies):
            return
        self._judged[order], last = len(bodies), bodies[-1]
        is_paid = _share_paid(last) >= 1 - _NOISE_SHARE
        if self._is_cleanly_metered(order, last):
            require(is_paid, f"order {order.id}: a clean delivery is not paid: {last['reason'] or _share_paid(last)}")
            self.outcomes[order] = "clean deliveries, all paid"
        else:
            self.outcomes[order] = f"other deliveries, {'paid' if is_paid else 'not paid'}"

    def _is_disturbed(self, order, body):
        """Whether the operator or a clock has changed the load that a settlement rests on. No check could tell."""
        if self._has_other_parts(order, body) or _overlap(_around(order), self._model.disturbances(self._meter)):
            return True
        return self._has_slots_unlike(self._plant.metered_kw, order, body, but_for_faults=True)

    def _is_cleanly_metered(self, order, body):
        """Whether the slots of its baseline and around it are the true load, and few before it are missing."""
        seen, near = self._meter.seen, (order.start - 6 * HOUR, order.end + 6 * HOUR)
        others = [(start, end) for event, (start, end, *_) in self._model.events.items() if event != order.id]
        past = range(order.start - _BASELINE_DAYS * DAY, order.start, self._step)
        return (
            all(slot in seen for slot in range(*near, self._step))
            and len({slot // DAY for slot in past if slot not in seen}) <= _MOST_DAYS_WITH_GAPS
            and not _overlap(near, others)
            and not self._has_other_parts(order, body)
            and not self._has_slots_unlike(self._plant.true_kw, order, body, but_for_faults=False)
        )

    def _has_other_parts(self, order, body):
        first = min(start for start, _ in self._spans_used(order, body))
        return _overlap((first, order.end + DAY), self._model.changes_of_parts(self._meter))

    def _has_slots_unlike(self, load_kw, order, body, but_for_faults):
        """Whether any stored slot that a settlement rests on differs from `load_kw(meter, time)`."""
        slots = [slot for span in self._spans_used(order, body) for slot in range(*span, self._step)]
        return any(
            abs(meter.seen[slot] - load_kw(meter, slot)) > 0.01
            for meter in {each for each in self._meter.with_parts if each.kind != "sum"}
            for slot in slots
            if slot in meter.seen and not (but_for_faults and slot in meter.faulty)
        )

    def _spans_used(self, order, body):
        """Around the event, and each day of its baseline."""
        days = (datetime.fromisoformat(day["date"]) for day in body["workings"].get("days_used", ()))
        starts = (int(day.replace(tzinfo=self._plant.zone).timestamp()) for day in days)
        return [_around(order), *((start, start + DAY) for start in starts)]


def _around(order):
    return order.start - DAY, order.end + DAY


def _share_paid(body):
    return abs((body.get("paid_kwh") or 0) / body["ordered_kwh"]) if body.get("ordered_kwh") else 0


def _overlap(span, others):
    return any(span[0] < end and start < span[1] for start, end in others)
