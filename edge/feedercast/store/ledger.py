"""Events, the last result of each, and every revision of their settlements. The caller commits."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

SCHEMA = """
CREATE TABLE IF NOT EXISTS events (id TEXT PRIMARY KEY, ends REAL NOT NULL, event TEXT NOT NULL, crc INTEGER);
CREATE TABLE IF NOT EXISTS event_messages (digest BLOB PRIMARY KEY);
CREATE TABLE IF NOT EXISTS event_results (
    meter TEXT NOT NULL, event TEXT NOT NULL, rule TEXT NOT NULL,
    stage TEXT NOT NULL, basis TEXT NOT NULL, issued REAL NOT NULL, retained INTEGER NOT NULL, body TEXT NOT NULL,
    crc INTEGER,
    PRIMARY KEY (meter, event, rule)
);
CREATE TABLE IF NOT EXISTS settlements (
    meter TEXT NOT NULL, event TEXT NOT NULL, rule TEXT NOT NULL, revision INTEGER NOT NULL,
    starts REAL NOT NULL, issued REAL NOT NULL, body TEXT NOT NULL,
    crc INTEGER,
    PRIMARY KEY (meter, event, rule, revision)
);
CREATE TABLE IF NOT EXISTS event_refusals (
    subject TEXT PRIMARY KEY,  -- the id of the event whose change was refused, or empty for the last faulty message
    time REAL NOT NULL, text TEXT NOT NULL,
    event TEXT,                -- as the change would have left it
    crc INTEGER
);
"""
_MESSAGES_REMEMBERED = 20_000
_REVISIONS = "SELECT meter, event, rule, revision, issued, CAST(body AS BLOB) FROM settlements"
_BODY_KEYS = {"event", "rule", "start", "end", "state", "revision", "points", "delivered_kwh", "warnings", "workings"}

Stage = Literal["provisional", "adjusted", "final", "cancelled"]


@dataclass(frozen=True, slots=True)
class Nomination:
    """A baseline that came with an event: one load in kW, or one for each slot of `step` seconds from `start`."""

    kw: float | tuple[float, ...]
    start: int
    step: int
    arrived: float | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """A span of time that was announced to the site. Times are as announced, not cut to slots.

    A `response` is settled, and `availability` is paid by the month. `exclude` and `imported` only mark slots as no
    ordinary load. A `transfer` switches `kw` of load, or a `share` of that of the meter `source`, onto its meters.
    """

    id: str
    start: float
    end: float
    kind: Literal["response", "exclude", "imported", "transfer", "availability"] = "response"
    meters: tuple[str, ...] | None = None  # None is every meter
    cancelled: bool = False
    notice: float | None = None  # when the participants were told, if the sender says
    arrived: float | None = None  # when this start first became known; None until the site has a clock
    changed: float | None = None
    immediate: bool = False  # announced as starting "now"
    group: str | None = None  # the OpenADR event that this is one unbroken run of
    warnings: tuple[str, ...] = ()
    sent_as: str | None = None  # the id in its messages, if an earlier event has that one
    kw: float | None = None
    order_kw: float | None = None  # negative for a turn-up
    price_per_kwh: float | None = None
    penalty_per_kwh: float | None = None
    nomination: Nomination | None = None
    late_nomination: Nomination | None = None  # came after the start: on record, and never paid by
    refused: dict[str, str] = field(default_factory=dict, hash=False)  # a key that was refused -> the cause
    modified: float | None = None  # when an OpenADR server last changed it, by the server's clock
    deleted: bool = False  # by an OpenADR server
    source: str | None = None  # `from` in its message
    share: float | None = None

    def as_json(self) -> dict[str, Any]:
        """The fields that have a value, ready for JSON."""
        return {key: value for key, value in asdict(self).items() if value not in (None, {}) and value is not False}

    @classmethod
    def from_json(cls, row: dict[str, Any]) -> "Event":
        """The inverse of `as_json`."""
        values = _tuples(row)
        values.pop("displaces", None)  # store formats 1 and 2, and statement 1, may have it
        values.update((key, Nomination(**_tuples(row[key]))) for key in ("nomination", "late_nomination") if key in row)
        return cls(**values)


def _tuples(row: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in row.items()}


@dataclass(frozen=True, slots=True)
class Result:
    """The last message about one event on one meter under one rule."""

    stage: Stage
    basis: str  # a digest of the event's times and slots, to tell a changed event from changed readings
    issued: float
    retained: bool
    body: dict[str, Any]


@dataclass(frozen=True, slots=True)
class Revision:
    """One version of a settlement: its message's body, when it was issued, and all that it was worked out from."""

    meter: str
    issued: float
    body: dict[str, Any]
    evidence: dict[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class EventRefusal:
    """Why a message was refused. `event` is what it would have made of one that is closed, for `accept` to apply."""

    time: float
    text: str
    event: Event | None = None


def _body(text: bytes) -> dict[str, Any] | None:
    """A stored message's body, or None if it is damaged."""
    try:
        body = json.loads(text)
    except ValueError:
        return None
    return body if isinstance(body, dict) and body.keys() >= _BODY_KEYS else None


class Ledger:
    """The store's tables of events, results and settlements. Times are seconds since the epoch.

    A row that is damaged is passed over, and `damaged` then has a sentence on it until it is written again.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self.damaged: dict[tuple[object, ...], str] = {}
        self.results_saved = 0  # a count, by which whoever keeps a copy of some can tell that it is out of date

    def events(self) -> list[Event]:
        """Every stored event, cancelled ones included."""
        events = []
        for event_id, text in self._db.execute("SELECT id, CAST(event AS BLOB) FROM events"):
            try:
                events.append(Event.from_json(json.loads(text)))
            except (ValueError, TypeError, AttributeError):
                self.damaged[event_id,] = f"event {event_id!a:.60} is damaged in the store: send it again"
        return events

    def save_event(self, event: Event) -> None:
        """Store an event, in place of any that has its id."""
        self._db.execute(
            "REPLACE INTO events VALUES (?, ?, ?, NULL)", (event.id, event.end, json.dumps(event.as_json()))
        )
        self._db.execute("DELETE FROM event_refusals WHERE subject = ?", (event.id,))
        self.damaged.pop((event.id,), None)

    def forget_events(self, ids: Iterable[str]) -> None:
        """Delete events and their last results. Their settlements stay."""
        self._db.executemany("DELETE FROM events WHERE id = ?", [(event_id,) for event_id in ids])
        self._db.execute("DELETE FROM event_results WHERE event NOT IN (SELECT id FROM events)")
        self._db.execute("DELETE FROM event_refusals WHERE time < (SELECT min(ends) FROM events)")
        self.results_saved += 1

    def refusals(self) -> list[EventRefusal]:
        """The last faulty message's refusal, and each refused change that still waits, oldest first."""
        refusals = []
        for time, text, event in self._db.execute(
            "SELECT time, text, CAST(event AS BLOB) FROM event_refusals ORDER BY 1"
        ):
            try:
                refusals.append(EventRefusal(time, text, event and Event.from_json(json.loads(event))))
            except (ValueError, TypeError, AttributeError):  # the sender can send it again
                refusals.append(EventRefusal(time, text))
        return refusals

    def save_refusal(self, refusal: EventRefusal) -> None:
        """Keep a refusal, in place of the last of its event, or the last of no event."""
        subject, event = (refusal.event.id, json.dumps(refusal.event.as_json())) if refusal.event else ("", None)
        self._db.execute(
            "REPLACE INTO event_refusals VALUES (?, ?, ?, ?, NULL)", (subject, refusal.time, refusal.text, event)
        )

    def has_seen(self, digest: bytes) -> bool:
        """Whether an event message with this digest was accepted before."""
        return self._db.execute("SELECT 1 FROM event_messages WHERE digest = ?", (digest,)).fetchone() is not None

    def mark_seen(self, digest: bytes) -> None:
        """Remember an accepted message's digest, and forget the oldest if there are too many."""
        if not self.has_seen(digest):
            newest = self._db.execute("INSERT INTO event_messages VALUES (?)", (digest,)).lastrowid or 0
            self._db.execute("DELETE FROM event_messages WHERE rowid <= ?", (newest - _MESSAGES_REMEMBERED,))

    def results(self, meter: str, event: str) -> dict[str, Result]:
        """A meter's last result for an event, by rule."""
        rows = self._db.execute(
            "SELECT rule, stage, basis, issued, retained, CAST(body AS BLOB) FROM event_results"
            " WHERE meter = ? AND event = ?",
            (meter, event),
        )
        results = {}
        for rule, stage, basis, issued, retained, text in rows.fetchall():
            body = _body(text)
            if body is None:  # a settlement's is also its newest revision, and any other is worked out again
                newest = self.revisions(meter, event, rule, self.last_revision(meter, event, rule))
                body = next((revision.body for revision in newest), None)
            if body:
                results[rule] = Result(stage, basis, issued, bool(retained), body)
        return results

    def save_result(self, meter: str, event: str, rule: str, result: Result) -> None:
        """Store a result, in place of the last one."""
        self._db.execute(
            "REPLACE INTO event_results VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL)",
            (meter, event, rule, result.stage, result.basis, result.issued, result.retained, json.dumps(result.body)),
        )
        self.results_saved += 1

    def unavailable_results(self, meter: str) -> Iterator[Result]:
        """A meter's last results that are `unavailable` though their events are over, oldest first."""
        query = """SELECT basis, issued, retained, CAST(body AS BLOB) FROM event_results
                   WHERE meter = ? AND stage = 'final' AND instr(body, '"unavailable"') ORDER BY issued"""
        for basis, issued, retained, text in self._db.execute(query, (meter,)).fetchall():
            if (body := _body(text)) and body["state"] == "unavailable":
                yield Result("final", basis, issued, bool(retained), body)

    def settled_starts(self, event: str) -> set[float]:
        """Each start with which an event of this id has been settled, on any meter."""
        return {start for (start,) in self._db.execute("SELECT starts FROM settlements WHERE event = ?", (event,))}

    def retained_events(self, meter: str) -> set[str]:
        """The events of which the broker still holds a result."""
        rows = self._db.execute("SELECT event FROM event_results WHERE meter = ? AND retained", (meter,))
        return {event for (event,) in rows}

    def last_revision(self, meter: str, event: str, rule: str) -> int:
        """The number of a settlement's newest revision, or 0 if it has none."""
        query = "SELECT max(revision) FROM settlements WHERE meter = ? AND event = ? AND rule = ?"
        return int(self._db.execute(query, (meter, event, rule)).fetchone()[0] or 0)

    def last_revisions(self, meter: str) -> list[tuple[str, str, int]]:
        """The event, the rule and the number of the newest revision of each of a meter's settlements."""
        query = "SELECT event, rule, max(revision) FROM settlements WHERE meter = ? GROUP BY event, rule"
        return self._db.execute(query, (meter,)).fetchall()

    def revisions(self, meter: str, event: str, rule: str, since: int = 1) -> Iterator[Revision]:
        """A settlement's revisions in order, from the one numbered `since`."""
        query = f"{_REVISIONS} WHERE meter = ? AND event = ? AND rule = ? AND revision >= ? ORDER BY revision"
        return self._revisions(self._db.execute(query, (meter, event, rule, since)).fetchall())

    def add_revision(
        self, meter: str, event: Event, issued: float, body: dict[str, Any], evidence: dict[str, Any] | None = None
    ) -> None:
        """Keep a settlement's message and its evidence as a revision, which is never changed afterwards."""
        text = json.dumps(body | {"evidence": evidence} if evidence else body, separators=(",", ":"))
        self._db.execute(
            "INSERT INTO settlements VALUES (?, ?, ?, ?, ?, ?, ?, NULL)",
            (meter, event.id, body["rule"], body["revision"], event.start, issued, text),
        )

    def settlements(self, since: float, until: float, *, superseded: bool = False) -> Iterator[Revision]:
        """The newest revision for each event that starts in this span, or all of them, in order of start."""
        rows = self._db.execute(
            f"""{_REVISIONS} AS s WHERE starts >= ? AND starts < ? AND (? OR revision =
                   (SELECT max(revision) FROM settlements WHERE (meter, event, rule) = (s.meter, s.event, s.rule)))
               ORDER BY starts, event, meter, rule, revision""",
            (since, until, superseded),
        )
        return self._revisions(rows)

    def _revisions(self, rows: Iterable[tuple[str, str, str, int, float, bytes]]) -> Iterator[Revision]:
        for meter, event, rule, number, issued, text in rows:
            if body := _body(text):
                evidence = body.pop("evidence", None)
                yield Revision(meter, issued, body, evidence)
            else:
                self.damaged[meter, event, rule, number] = (
                    f"meter {meter}: revision {number} of event {event!a:.60} under {rule} is damaged in the store:"
                    " take it from the backup, or from an earlier statement"
                )

    def rename_meter(self, old: str, new: str) -> list[tuple[str, str]]:
        """Move a meter's events, results and settlements to a new id. Returns each (event, rule) retained as `old`.

        Where both ids have settled an event, all revisions are kept in one row of numbers. Those of `old` come last,
        and so count, unless only `new` could give a final figure.
        """
        query = "SELECT event, rule FROM event_results WHERE meter = ? AND retained"
        retained = self._db.execute(query, (old,)).fetchall()
        query = "SELECT DISTINCT event, rule FROM settlements WHERE meter = ?"
        for event_id, rule in self._db.execute(query, (old,)).fetchall():
            old_state, new_state = (
                [None, *(each.body["state"] for each in self.revisions(meter, event_id, rule))][-1]
                for meter in (old, new)
            )
            first, last = (old, new) if new_state == "final" != old_state else (new, old)
            if new_state:
                self._append_revisions(first, last, event_id, rule, f"meter {old} was renamed to {new}")
            self._db.execute(
                "DELETE FROM event_results WHERE (meter, event, rule) = (?, ?, ?)", (first, event_id, rule)
            )
        self._db.execute("UPDATE settlements SET meter = ? WHERE meter = ?", (new, old))
        self._db.execute("UPDATE OR IGNORE event_results SET meter = ? WHERE meter = ?", (new, old))
        self._db.execute("DELETE FROM event_results WHERE meter = ?", (old,))
        for event in self.events():
            if event.meters and old in event.meters:
                self.save_event(replace(event, meters=tuple(sorted({*event.meters, new} - {old}))))
            elif event.source == old:
                self.save_event(replace(event, source=new))
        return retained

    def _append_revisions(self, first: str, last: str, event: str, rule: str, cause: str) -> None:
        """Number the revisions of meter `last` on from those of meter `first`."""
        offset, key = self.last_revision(first, event, rule), (last, event, rule)
        where = "WHERE (meter, event, rule) = (?, ?, ?)"
        renumbered = "json_set(body, '$.revision', json_extract(body, '$.revision') + ?)"
        for number in range(self.last_revision(*key), 0, -1):
            self._db.execute(
                f"UPDATE settlements SET revision = ? {where} AND revision = ?", (number + offset, *key, number)
            )
        for table in ("settlements", "event_results"):
            self._db.execute(f"UPDATE {table} SET body = {renumbered} {where} AND json_valid(body)", (offset, *key))
        self._db.execute(
            f"UPDATE settlements SET body = json_set(body, '$.cause', ?) {where} AND revision = ? AND json_valid(body)",
            (cause, *key, offset + 1),
        )

    def prune(self, events_before: float, settlements_before: float) -> list[str]:
        """Forget old events, whose ids are returned, and far older settlements with all their revisions."""
        events = self._db.execute(
            "SELECT id FROM events WHERE ends < ? AND id NOT IN (SELECT event FROM event_results WHERE retained)",
            (events_before,),
        ).fetchall()
        settlements = self._db.execute(
            "SELECT meter, event, rule FROM settlements GROUP BY 1, 2, 3 HAVING max(max(starts, issued)) < ?",
            (settlements_before,),
        ).fetchall()
        if events:  # even a DELETE that finds nothing would open a transaction
            self.forget_events(event for (event,) in events)
        if settlements:
            self._db.executemany("DELETE FROM settlements WHERE meter = ? AND event = ? AND rule = ?", settlements)
        return [event for (event,) in events]
