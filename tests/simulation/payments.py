"""What must be true of a simulated site's payments: no meter fault is ever paid, and a clean delivery is."""

from datetime import datetime

from tests.simulation.model import DAY, HOUR, require

_NOISE_SHARE = 0.25  # of an order: the most that the load's own noise can add to a delivery, or take from it
_BASELINE_DAYS = 21  # that the days of a baseline may reach back


class Payments:
    """Audits the revisions of each order on `meter`, the one that is paid."""

    def __init__(self, model, plant, meter, step):
        self._model, self._plant, self._meter, self._step = model, plant, meter, step
        self._outcomes = {}  # by order, what has become of it

    def audit(self, revisions, now):
        """Call it after the model's audit. `revisions` has the ledger's, by meter and event."""
        for order in self._plant.orders:
            if not (bodies := revisions.get((self._meter.id, order.id))):
                continue
            name, last = f"{self._meter.id}: order {order.id}", bodies[-1]
            for body in bodies if not order.is_delivered else ():
                is_fair = _share_paid(body) <= _NOISE_SHARE or self._is_disturbed(order, body)
                require(is_fair, f"{name}: revision {body['revision']} pays {_share_paid(body):.0%} for a fault")
            if order.is_delivered and order.end < now - DAY and self._is_cleanly_metered(order, last):
                why = last["reason"] or f"{_share_paid(last):.0%} of it"
                require(_share_paid(last) >= 1 - _NOISE_SHARE, f"{name}: a clean delivery is not paid: {why}")
                self._outcomes[order] = "deliveries paid, as they had to be"
            elif self._outcomes.get(order) != "deliveries paid, as they had to be":
                self._outcomes[order] = self._outcome(order, last)

    def counts(self):
        """A word on each order that has been settled."""
        return list(self._outcomes.values())

    def _outcome(self, order, body):
        what = "other deliveries" if order.is_delivered else "faults"
        if "held" in body["workings"]:
            return f"{what} held"
        if _share_paid(body) > _NOISE_SHARE:
            return f"{what} paid" if order.is_delivered else "faults not judged, after a change of settings or time"
        return f"{what} that earn nothing" if body["state"] == "final" else f"{what} left unsettled"

    def _is_disturbed(self, order, body):
        """Whether the operator or a clock has changed the load that a settlement rests on. No check could tell."""
        spans = self._spans_used(order, body)
        first = min(start for start, _ in spans)
        if any(first < end and start < order.end + DAY for start, end in self._model.changes_of_parts(self._meter)):
            return True
        return _overlap(spans, self._model.disturbances(self._meter))

    def _is_cleanly_metered(self, order, body):
        """Whether it is recent, had no fault or other event near it, and had all that a baseline needs measured."""
        spans, seen = self._spans_used(order, body), self._meter.seen
        if order.start - _BASELINE_DAYS * DAY < min(seen) or self._is_disturbed(order, body):
            return False
        others = [(start, end) for event, (start, end, *_) in self._model.events.items() if event != order.id]
        near = order.start - 6 * HOUR, order.end + 6 * HOUR
        if _overlap(spans, [(each.start, each.end + HOUR) for each in self._plant.faults]) or _overlap([near], others):
            return False
        past = range(order.start - _BASELINE_DAYS * DAY, order.start, self._step)
        gaps = {slot // DAY for slot in past if slot not in seen}
        return len(gaps) <= 4 and all(slot in seen for slot in range(*near, self._step))

    def _spans_used(self, order, body):
        """Around the event, and each day of its baseline in any time zone."""
        days = [
            datetime.fromisoformat(f"{day['date']}T00:00Z").timestamp() for day in body["workings"].get("days_used", ())
        ]
        return [(order.start - DAY, order.end + DAY), *((day - 2 * HOUR, day + DAY + 6 * HOUR) for day in days)]


def _share_paid(body):
    return abs((body.get("paid_kwh") or 0) / body["ordered_kwh"]) if body.get("ordered_kwh") else 0


def _overlap(spans, others):
    return any(start < other_end and other_start < end for start, end in spans for other_start, other_end in others)
