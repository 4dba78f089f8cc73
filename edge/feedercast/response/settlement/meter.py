"""One meter's results: when each is due, whether it has changed, and how long it may be revised."""

import hashlib
import logging
import math
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any, cast

import numpy as np

from feedercast.config import Config
from feedercast.config.meter import Meter
from feedercast.forecast.result import MEDIAN, Forecast
from feedercast.messages import Publication
from feedercast.messages.settlement import (
    OUTCOME_KEYS,
    Acceptance,
    DayAheadBaseline,
    EventResult,
    Outcome,
    PaymentTerms,
    figure,
)
from feedercast.response.baselines.inputs import MARGIN, BaselineInputs, Rule, UnavailableError, span
from feedercast.response.baselines.rules import Fixed, ForecastRule, XOfY, baseline_of, rule_in
from feedercast.response.events.changes import closes_at
from feedercast.response.events.json_event import brief, topic_level
from feedercast.response.settlement.causes import FLAGS_CHANGED, cause_of, changed_inputs
from feedercast.response.settlement.delivery import AVAILABILITY, blank, settle, settle_availability
from feedercast.response.settlement.event_load import LONGEST_IDLE, RETURN_HOURS
from feedercast.response.settlement.evidence import Evidence, evidence_of, load_of
from feedercast.response.settlement.holds import ACCEPTED, accepted, doubts_of, is_unsettled, with_doubts
from feedercast.series.calendar import DAY, HOUR, Instants, iso
from feedercast.series.slots import Series
from feedercast.site.schedule import Schedule
from feedercast.store.ledger import Event, Ledger, Result, Revision, Stage
from feedercast.store.reading_doubts import ReadingDoubt

log = logging.getLogger(__name__)

Slots = Callable[[str, int, int], Series]
DoubtfulReadings = Callable[[str, int, int], list[ReadingDoubt]]
OutcomeOf = Callable[[str, EventResult], Outcome]  # of a final result on a meter
Worked = tuple[Stage, EventResult | None, Evidence | None]  # no result where the last one still stands


@dataclass(eq=False)
class MeterSettlements:
    """Keeps one meter's results up to date, in the ledger and as messages. Times are seconds since the epoch."""

    meter: Meter
    rules: dict[str, Rule]  # all that the site knows; the meter's own are `meter.baselines`
    config: Config
    ledger: Ledger
    schedule: Schedule
    slots: Slots
    forecast_at: Callable[[str, int], Forecast | None]
    weather: Slots | None = None  # gives slots that have the site's weather among their inputs
    doubtful_readings: DoubtfulReadings | None = None
    outcome_of: OutcomeOf | None = None
    failures: dict[str, str] = field(default_factory=dict)  # event -> the problem, until it has been worked out
    _due: dict[str, float] = field(default_factory=dict)  # event -> the boundary at which to look at it again
    _slots_used: dict[str, tuple[float, float]] = field(default_factory=dict)  # event -> the slots that could revise it
    _causes: list[tuple[float, float, str]] = field(default_factory=list)  # spans of slots that changed, and why
    _on_purpose: dict[str, str] = field(default_factory=dict)  # event -> why a person has it worked out again
    _outcomes_due: set[str] = field(default_factory=set)  # events in which a rated meter's load has changed
    _closed_until: float = math.inf  # at the last `advance`

    def event_changed(self, event: Event) -> None:
        """Have the next `advance` work out this event's results again."""
        self._due[event.id] = -math.inf

    def revise(self, event_id: str, cause: str) -> None:
        """Have the next `advance` work out this event's results again, even if they are closed or were accepted."""
        self._on_purpose[event_id], self._due[event_id] = cause, -math.inf

    def closed_results(self, since: int, until: int, closed_until: int) -> Iterator[tuple[Event, bool]]:
        """Each event with a result that rests on slots in a span, and that readings no longer revise.

        With it comes whether `revise` can: it cannot once the store lacks other slots that the result used.
        """
        for event in self.schedule.during(since - MARGIN, math.inf):
            for name, last in self.ledger.results(self.meter.id, event.id).items():
                if self._stands(event, last, last.basis, closed_until) and (newest := self._newest(event, name)):
                    if not newest.evidence or "load_kw" not in newest.evidence:
                        continue
                    used = load_of(newest.evidence, last.body["workings"]["step_minutes"] * 60)
                    if since < used.end and until > used.start:
                        yield event, not (self._is_pruned(last, closed_until) or self._is_on_another_grid(last))

    def accept(self, event: Event, acceptance: Acceptance, now: float) -> Iterator[Publication]:
        """Settle each of an event's unsettled results as it stands, in a new revision."""
        for name, last in self.ledger.results(self.meter.id, event.id).items():
            result, newest = cast("EventResult", last.body), self._newest(event, name)
            if last.stage == "final" and is_unsettled(result):
                number = self.ledger.last_revision(self.meter.id, event.id, name) + 1
                body = {**accepted(result, acceptance), "revision": number, "cause": ACCEPTED + acceptance["reason"]}
                self.ledger.add_revision(self.meter.id, event, now, body, newest.evidence if newest else None)
                self.ledger.save_result(self.meter.id, event.id, name, Result("final", last.basis, now, True, body))
                yield Publication(self.meter.id, f"event/{topic_level(event.id)}/{name}", body, supersedes=False)

    def unsettled(self) -> Iterator[Result]:
        """The results that wait for mended data or for `accept`, under the rule that each is paid by."""
        for last in self.ledger.unavailable_results(self.meter.id):
            terms = last.body["workings"].get("payment")
            paying_rule = terms["rule"] if terms else next(iter(self.meter.baselines), None)
            if last.body["rule"] == paying_rule and is_unsettled(cast("EventResult", last.body)):
                yield last

    def slots_changed(self, since: float, until: float, cause: str | None = None) -> None:
        """Have the next `advance` review each result that rests on a slot in this span. `cause` goes on record."""
        if cause:
            self._causes.append((since, until, cause))
        for event_id, (first, last) in self._slots_used.items():
            if since < last and until > first:
                self._due[event_id] = -math.inf

    def rated_slots_changed(self, since: float, until: float) -> bool:
        """Have the next `advance` renew the outcome of events that are over and touch this span. Says if any are."""
        events = (each for each in self.schedule.during(since, until) if each.end <= self._closed_until)
        due = {each.id for each in events if self.schedule.settles(each, self.meter.id)}
        self._outcomes_due |= due
        self._due |= dict.fromkeys(due, -math.inf)
        return bool(due)

    def advance(self, closed_until: int, now: float) -> list[Publication]:
        """The results that are new, revised or expired, now that the meter's slots have closed up to `closed_until`.

        An event that fails is noted in `failures`, and is tried again at each later slot.
        """
        # At the start, the history or the configuration may have changed. Later, it is a clock that was put back.
        if closed_until < self._closed_until:
            recent = (
                event.id for event in self.schedule.events.values() if closes_at(event, self.config) > closed_until
            )
            held = (each.body["event"] for each in self.ledger.unavailable_results(self.meter.id) if _is_held(each))
            retained = sorted(self.ledger.retained_events(self.meter.id))
            self._due |= dict.fromkeys((*recent, *held, *retained), -math.inf)
        self._closed_until = closed_until
        publications: list[Publication] = []
        for event_id in [event_id for event_id, due in self._due.items() if due <= closed_until]:
            del self._due[event_id]
            self._slots_used.pop(event_id, None)
            failed_before = self.failures.pop(event_id, None)
            if event := self.schedule.events.get(event_id):
                with self._retried(event, closed_until):
                    publications.extend(self._review(event, closed_until, now))
            if event_id in self.failures and not failed_before:
                log.error("%s", self.failures[event_id])
        if not self.failures:
            self._causes.clear()
            self._on_purpose.clear()
            self._outcomes_due.clear()
        return publications

    @contextmanager
    def _retried(self, event: Event, closed_until: int) -> Iterator[None]:
        """Keep a defect in one result from holding up any other, or from being forgotten."""
        try:
            yield
        except sqlite3.Error:
            raise
        except Exception as error:
            log.debug("settling %s failed", brief(event.id), exc_info=True)
            self.failures[event.id] = (
                f"meter {self.meter.id}: settlement of event {brief(event.id)} failed ({error!r:.200}),"
                " and is tried again at each slot: please report this"
            )
            self._review_at(event, closed_until + 1)

    def _review(self, event: Event, closed_until: int, now: float) -> Iterator[Publication]:
        results = self.ledger.results(self.meter.id, event.id)
        live, is_open = self.schedule.settles(event, self.meter.id), closes_at(event, self.config) > closed_until
        names = (AVAILABILITY,) if event.kind == "availability" else self.meter.baselines
        for name in dict.fromkeys((*(names if live and is_open else ()), *results)):
            with self._retried(event, closed_until):
                yield from self._review_rule(event, name, results, closed_until, now)
        if live and is_open:
            self._review_at(event, closes_at(event, self.config))

    def _review_rule(
        self, event: Event, name: str, results: dict[str, Result], closed_until: int, now: float
    ) -> Iterator[Publication]:
        result = last = results.get(name)
        is_window, rule = event.kind == "availability", self._rule(name, last)
        was_window = name == AVAILABILITY and (is_window or not rule)
        if not self.schedule.settles(event, self.meter.id) or is_window != was_window:
            result = self._record(event, name, ("cancelled", blank(event, name, "cancelled"), None), "", last, now)
        elif rule or is_window:
            slots = self.schedule.paid_slots(event, self.meter.id)
            basis = _basis(event, slots)
            stands = bool(last and self._stands(event, last, basis, closed_until))
            if not stands or event.id in self._on_purpose:
                terms = self._terms(event, results)
                if rule and not is_window:
                    worked = self._work_out(event, slots, name, rule, terms, last, basis, closed_until)
                else:
                    worked = self._work_out_availability(event, terms, closed_until)
                stands |= bool(last and rule and self._has_lost_context(event, rule, last, closed_until))
                if not (last and last.basis == basis and self._is_no_change(event, last, worked, stands=stands)):
                    result = self._record(event, name, worked, basis, last, now)
        if result is None:
            return
        result, topic = self._with_outcome(event, name, result), f"event/{topic_level(event.id)}/{name}"
        if last is None or result.body != last.body:
            yield Publication(self.meter.id, topic, result.body, supersedes="so_far" in result.body)
        if result.retained and (result.stage in ("final", "cancelled") or not (rule or is_window)):
            expiry = max(event.end, result.issued) + self.config.response.retain_days * DAY
            if expiry > closed_until:
                self._review_at(event, expiry)
            else:
                self.ledger.save_result(self.meter.id, event.id, name, replace(result, retained=False))
                yield Publication(self.meter.id, topic, None, supersedes=False)

    def _with_outcome(self, event: Event, name: str, result: Result) -> Result:
        """The outcome is kept with the last result only. It is no part of a revision, since no money rests on it."""
        is_due = "cleared" not in result.body or event.id in self._outcomes_due
        is_delivery = result.body["state"] == "final" and event.kind == "response"
        if not (self.outcome_of and is_due and is_delivery and result.retained) or self._is_on_another_grid(result):
            return result
        body = _without(result.body, *OUTCOME_KEYS) | self.outcome_of(self.meter.id, cast("EventResult", result.body))
        if body != result.body:
            self.ledger.save_result(self.meter.id, event.id, name, result := replace(result, body=body))
        return result

    def _work_out(
        self,
        event: Event,
        slots: Instants,
        name: str,
        rule: Rule,
        terms: PaymentTerms | None,
        last: Result | None,
        basis: str,
        closed_until: int,
    ) -> Worked:
        """The result as it should now stand, unless the provisional one that was given on notice still does."""
        start, end = self.schedule.bounds(event)
        if closed_until < start:
            self._review_at(event, start)
            if last and (last.stage, last.basis) == ("provisional", basis) and last.body["points"]:
                return "provisional", None, None
        notice = event.arrived if event.notice is None and self.config.response.arrival_is_notice else event.notice
        frozen = last.body["workings"].get("forecast") if last and last.stage != "provisional" else None
        inputs = self._inputs(start, end, slots, rule, closed_until)
        inputs = replace(inputs, notice=notice, frozen=frozen, nomination=event.nomination)
        if closed_until < start:
            body = settle(event, inputs, name, rule, "provisional", terms)
            if not body["points"]:
                self._review_at(event, start - max(0, min((start - closed_until - 1) // DAY, 7)) * DAY)
            return "provisional", body, None

        final_at, certain_at = rule.final_at(inputs), inputs.certain_at(rule)
        first, until = self._slots_used.get(event.id, (math.inf, -math.inf))
        self._slots_used[event.id] = (min(first, inputs.series.start), max(until, certain_at))
        if closed_until < final_at:
            # With an order, each slot brings the delivery so far.
            self._review_at(event, closed_until + 1 if terms and closed_until < end else final_at)
            inputs = replace(inputs, known_until=min(closed_until, end) if terms else start)
            return "adjusted", settle(event, inputs, name, rule, "adjusted", terms), None
        if closed_until < certain_at:
            self._review_at(event, certain_at)
        inputs = replace(inputs, known_until=min(closed_until, certain_at))
        body = settle(event, inputs, name, rule, "final", terms)
        if body["state"] == "final":
            body = self._judged(event, inputs, rule, body, closed_until)
        return "final", body, evidence_of(event, inputs, rule, body)

    def _judged(
        self, event: Event, inputs: BaselineInputs, rule: Rule, result: EventResult, closed_until: int
    ) -> EventResult:
        """A final result, held if it rests on doubtful load. What the meter reads after the event bears on that."""
        meter, first = self.meter.id, inputs.series.start
        readings = self.doubtful_readings(meter, first, inputs.known_until) if self.doubtful_readings else []
        doubts = doubts_of(event, inputs, rule, result, readings, closed_until)
        may_clear = any(doubt.may_clear for doubt in doubts)
        if may_clear:
            self._review_at(event, closed_until + 1)
        if self.meter.stuck_hours:
            for seconds in (inputs.series.step, RETURN_HOURS * HOUR, DAY):
                if closed_until < inputs.end + seconds:
                    self._review_at(event, inputs.end + seconds)
            since, until = self._slots_used[event.id]
            self._slots_used[event.id] = since, max(until, inputs.end + (LONGEST_IDLE if doubts else DAY))
        return with_doubts(result, list(dict.fromkeys(doubt.text for doubt in doubts)))

    def _is_no_change(self, event: Event, last: Result, worked: Worked, *, stands: bool) -> bool:
        """Whether a settlement stays as it is though it would now be worded or judged otherwise.

        So it does if it `stands`, or was made before results could be held, unless what it was worked out from changed.
        Nor does the loss of its slots change it.
        """
        _, new, evidence = worked
        if evidence and "load_kw" in evidence and self._has_lost_slots(event, last, evidence):
            return True
        is_unjudged = last.body["state"] == "final" and {"doubts", "accepted"}.isdisjoint(last.body["workings"])
        if not (new and evidence and (stands or is_unjudged)):
            return False
        old_terms, terms = (each["workings"].get("payment") for each in (last.body, new))
        if "load_kw" in evidence and (last.body["points"], old_terms) == (new["points"], terms):
            return True
        newest = self._newest(event, new["rule"])
        is_still_metered = stands or all(point["actual"] is not None for point in new["points"])
        if not (newest and newest.evidence and is_still_metered):
            return False
        return set(changed_inputs(newest, new, evidence)) <= {FLAGS_CHANGED}

    def _has_lost_slots(self, event: Event, last: Result, evidence: Evidence) -> bool:
        """Whether slots that a settlement used are gone for no cause on record, as from a damaged store."""
        if last.stage != "final" or event.id in self._on_purpose or self._is_on_another_grid(last):
            return False
        newest = self._newest(event, last.body["rule"])
        if not (newest and newest.evidence and "load_kw" in newest.evidence):
            return False
        step = self.config.site.calendar.step
        then, now = load_of(newest.evidence, step), load_of(evidence, step)
        is_lost = np.isnan(now.kw) & ~np.isnan(then.between(now.start, now.end).kw)
        for since, until, _ in self._causes:
            is_lost &= (now.times < since) | (now.times >= until)
        return bool(is_lost.any())

    def _has_lost_context(self, event: Event, rule: Rule, last: Result, closed_until: int) -> bool:
        """Whether only pruning can have changed a settlement's flags and doubts, by taking the weeks they go by."""
        if last.stage != "final" or self._causes or event.id in self._on_purpose:
            return False
        first, _ = span(*self.schedule.bounds(event), rule.look_back_days)
        return closed_until > event.end + LONGEST_IDLE + DAY and first < closed_until - self.config.site.keep_days * DAY

    def _newest(self, event: Event, name: str) -> Revision | None:
        number = self.ledger.last_revision(self.meter.id, event.id, name)
        return next(self.ledger.revisions(self.meter.id, event.id, name, number), None)

    def _work_out_availability(self, event: Event, terms: PaymentTerms | None, closed_until: int) -> Worked:
        spans = self.schedule.paid_spans(event, self.meter.id)
        if closed_until < event.end:
            self._review_at(event, event.end)
            return "provisional", settle_availability(event, spans, "provisional", terms), None
        body = settle_availability(event, spans, "final", terms)
        return "final", body, {"event": event.as_json(), "paid": body["workings"]["available"]}

    def _terms(self, event: Event, results: dict[str, Result]) -> PaymentTerms | None:
        """How the event is paid. Once settled under a scheme it keeps it, whatever the configuration says."""
        if event.order_kw is None:
            return None
        settled = (result.body["workings"].get("payment") for result in results.values() if result.stage == "final")
        contract = next((terms for terms in settled if terms and terms["scheme"]), None)
        scheme = self.config.response.schemes.get(self.meter.payment or "")
        is_paid_in_a_sum = any(
            other.payment and self.meter.id in self.schedule.with_parts[name] - {name}
            for name, other in self.config.meters.items()
            if self.schedule.settles(event, name)
        )
        contract = contract or {
            "currency": self.config.response.currency,
            "rule": next(iter(self.meter.baselines), ""),
            "scheme": scheme.model_dump() if scheme else None,
        }
        return {
            "order_kw": event.order_kw,
            "price_per_kwh": event.price_per_kwh,
            "penalty_per_kwh": event.penalty_per_kwh,
            "currency": contract["currency"],
            "rule": contract["rule"],
            "scheme": None if is_paid_in_a_sum else contract["scheme"],
        }

    def _record(
        self, event: Event, name: str, worked: Worked, basis: str, last: Result | None, now: float
    ) -> Result | None:
        """Store a result unless it is unchanged.

        From the first settlement on, each is a numbered revision, and each after the first says why it was made.
        """
        stage, new, evidence = worked
        if new is None:
            return last
        body: dict[str, Any] = {**new, "revision": last.body["revision"] if last else 0}
        as_before = last and _without(last.body, "cause", *OUTCOME_KEYS) == body
        if last and as_before and (last.stage == stage or body["revision"]):
            if (last.stage, last.basis) == (stage, basis):
                return last
            result = replace(last, stage=stage, basis=basis)
        else:
            number = body["revision"] = self.ledger.last_revision(self.meter.id, event.id, name)
            is_still_unsettled = last and {last.stage, stage} <= {"provisional", "adjusted"}
            if stage == "final" or (number and not is_still_unsettled):
                body["revision"] = number + 1
                found = cause_of(self._newest(event, name), event, new, evidence, self._causes) if number else ""
                purpose = self._on_purpose.get(event.id, "")
                if cause := found if purpose in found else "; ".join(filter(None, (purpose, found))):
                    body["cause"] = cause
                self.ledger.add_revision(self.meter.id, event, now, body, evidence)
            result = Result(stage, basis, now, True, body)
        self.ledger.save_result(self.meter.id, event.id, name, result)
        return result

    def _rule(self, name: str, last: Result | None) -> Rule | None:
        """Once settled, an event keeps the parameters that it was settled by, whatever the configuration says."""
        settled_by = rule_in(cast("EventResult", last.body)["workings"]) if last and last.stage == "final" else None
        return settled_by or self.rules.get(name)

    def _stands(self, event: Event, last: Result, basis: str, closed_until: int) -> bool:
        """Whether readings no longer revise a settlement: it was accepted, its time is up, or its slots are gone.

        One that is held waits for mended data as long as the store has its slots.
        """
        if last.stage != "final":
            return False
        if self._is_on_another_grid(last):
            return (event.changed or 0) <= last.issued
        is_closed = closes_at(event, self.config) <= closed_until and not _is_held(last)
        is_accepted = "accepted" in last.body["workings"]
        return last.basis == basis and (is_closed or is_accepted or self._is_pruned(last, closed_until))

    def _is_on_another_grid(self, last: Result) -> bool:
        workings, site = last.body["workings"], self.config.site
        grid = (site.timezone, site.step_minutes)
        return "timezone" in workings and (workings["timezone"], workings["step_minutes"]) != grid

    def _is_pruned(self, last: Result, closed_until: int) -> bool:
        workings = last.body["workings"]
        days = (*workings.get("days_used", ()), *workings.get("days_dropped", ()))
        oldest = min((last.body["start"], *(day["date"] for day in days if day["score"] is not None)))
        return bool(oldest < iso(max(0, closed_until - (self.config.site.keep_days - 2) * DAY)))

    def _review_at(self, event: Event, boundary: float) -> None:
        self._due[event.id] = min(boundary, self._due.get(event.id, math.inf))

    def _inputs(self, start: int, end: int, slots: Instants, rule: Rule, closed_until: int) -> BaselineInputs:
        meter, calendar = self.meter.id, self.config.site.calendar
        first, last = span(start, end, rule.look_back_days)
        series = self.slots(meter, first, max(first, min(last, closed_until))).between(first, last)
        weather, transfer_kw = {}, self.schedule.transfer_kw(meter, first, last)
        if any(meter in each.effects for each in self.schedule.transfers(first, last)):
            transfer_kw = self.slots(meter, first, last).transfer_kw  # with another meter's load, to the span's end
        if self.weather and isinstance(rule, XOfY) and rule.parameters.select == "temperature":
            weather = {
                name: kw for name, kw in self.weather(meter, first, last).inputs.items() if name == "temperature"
            }
        return BaselineInputs(
            calendar,
            replace(series, event=self.schedule.mask(meter, first, last), inputs=weather, transfer_kw=transfer_kw),
            start,
            end,
            slots,
            known_until=max(first, min(closed_until, end + MARGIN)),
            stuck_hours=self.meter.stuck_hours,
            accept_estimates=self.config.response.accept_estimates,
            forecast_at=partial(self.forecast_at, meter),
            first_response=self.schedule.first_response(meter, calendar.day_span(calendar.day_of(start))[0], end),
        )

    def day_ahead(self, day: date, forecast: Forecast | None, closed_until: int) -> Iterator[Publication]:
        """Each rule's baseline for a day, as if for an event that filled it. `average` and `nominated` have none."""
        calendar = self.config.site.calendar
        start, end = calendar.day_span(day)
        slots = np.arange(start, end, calendar.step, dtype=np.int64)
        for name in dict.fromkeys(self.meter.baselines):
            rule, reason, warnings, kw = self.rules[name], None, [], np.empty(0)
            if isinstance(rule, XOfY):
                rule = XOfY(rule.parameters.model_copy(update={"adjustment": "none"}))
            if isinstance(rule, XOfY | Fixed):
                try:
                    baseline = baseline_of(rule, self._inputs(start, end, slots, rule, min(closed_until, start)))
                    kw, warnings = baseline.kw, baseline.warnings
                except UnavailableError as error:
                    reason = str(error)
            elif not isinstance(rule, ForecastRule):
                continue
            elif forecast and forecast.origin <= start and forecast.end >= end:
                paid_by = forecast.between(start, end).for_payment()
                kw, warnings = paid_by.kw[:, MEDIAN], list(paid_by.warnings)
            else:
                reason = "no forecast covers the day"
            points = zip(slots.tolist(), kw, strict=False)
            body: DayAheadBaseline = {
                "date": day.isoformat(),
                "rule": name,
                "state": "unavailable" if reason else "provisional",
                "points": [{"time": iso(slot), "kw": figure(value)} for slot, value in points],
                "reason": reason,
                "warnings": warnings,
            }
            yield Publication(self.meter.id, f"baseline/{name}", body)


def _without(body: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in body.items() if key not in keys}


def _is_held(result: Result) -> bool:
    return "held" in result.body["workings"]


def _basis(event: Event, slots: Instants) -> str:
    """A digest of the event's times, slots and order, to tell a changed event from changed readings."""
    order = (event.order_kw, event.price_per_kwh, event.penalty_per_kwh, event.nomination, *event.refused.values())
    parts = (event.start, event.end, event.notice, slots.tolist(), *(order if any(order) else ()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
