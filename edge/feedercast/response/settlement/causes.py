"""Why a settlement was revised, in words, found by comparing the evidence of the two revisions."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feedercast.messages.settlement import EventResult
from feedercast.response.events.changes import differences
from feedercast.response.settlement.evidence import Evidence, load_of
from feedercast.series.calendar import DAY, iso, seconds_of
from feedercast.store.ledger import Event, Revision

FLAGS_CHANGED = "the flags on slots changed"
_KEYS_AS_SENT = {"nomination": "baseline_kw", "late_nomination": "late baseline_kw", "refused": "refused keys"}
_SETTINGS = {"accept_estimates": "accept_estimates", "timezone": "the time zone", "step_minutes": "the step"}
_COLUMNS = {"load_kw": "the load", "transfer_kw": "an announced transfer", "temperature": "the temperature"}


def cause_of(
    previous: Revision | None,
    event: Event,
    result: EventResult,
    evidence: Evidence | None,
    given: Sequence[tuple[float, float, str]],
) -> str:
    """Why `result` replaces `previous`. `given` holds spans of slots that are known to have changed, and why."""
    if result["state"] == "cancelled":
        return "the event was cancelled" if event.cancelled else "the event is no longer settled on this meter"
    if previous is None:
        return "the revision before this one is damaged in the store"
    if previous.body["state"] == "cancelled":
        return "the event was announced again"
    if evidence is None:
        moved = (previous.body["start"], previous.body["end"]) != (result["start"], result["end"])
        return "the event's times changed" if moved else "it was settled too early, by a clock that has been put back"
    found = []
    if "load_kw" in evidence:
        used = load_of(evidence, result["workings"]["step_minutes"] * 60)
        found = [cause for since, until, cause in given if since < used.end and until > used.start]
    if previous.evidence:
        found += changed_inputs(previous, result, evidence)
        was_held, is_held = ("held" in each["workings"] for each in (previous.body, result))
        if not found and was_held != is_held:
            found.append(f"the load after the event {'raised a' if is_held else 'cleared the'} doubt")
    elif previous.body["state"] in ("provisional", "adjusted"):
        found.append("the event is over")
    return "; ".join(dict.fromkeys(found)) or "it was worked out again, from the slots and the configuration of today"


def changed_inputs(previous: Revision, result: EventResult, evidence: Evidence) -> Iterator[str]:
    """What differs between all that two revisions were worked out from, where both have it on record."""
    if previous.evidence:
        yield from _changed_terms(previous.body["workings"], previous.evidence, result["workings"], evidence)
        if "load_kw" in previous.evidence.keys() & evidence.keys():
            yield from _changed_slots(previous.evidence, evidence, result["workings"]["step_minutes"] * 60)


def _changed_terms(old: Any, old_evidence: Evidence, new: Any, evidence: Evidence) -> Iterator[str]:
    """What differs in the event and the configuration. `old` and `new` are the workings."""
    before, after = Event.from_json(old_evidence["event"]), Event.from_json(evidence["event"])
    changed = differences(before, after)
    for name in changed:
        was, now = (getattr(event, name) for event in (before, after))
        if name in ("start", "end"):
            was, now = iso(was), iso(now)
        is_plain = isinstance(was, str | float) and isinstance(now, str | float)
        yield f"the event's {_KEYS_AS_SENT.get(name, name)} changed" + (f" from {was} to {now}" if is_plain else "")
    if old_evidence["paid"] != evidence["paid"] and not changed:
        yield "another event took or freed some of its time"
    yield from (
        f"{words} changed in the configuration" for key, words in _SETTINGS.items() if old.get(key) != new.get(key)
    )
    if "payment" in old.keys() & new.keys() and old["payment"]["scheme"] != new["payment"]["scheme"]:
        yield "the meter's payment scheme changed"


def _changed_slots(old: Evidence, new: Evidence, step: int) -> Iterator[str]:
    """What differs in the slots that both revisions rest on."""
    one, other = load_of(old, step), load_of(new, step)
    start, end = max(one.start, other.start), min(one.end, other.end)
    for key, words in _COLUMNS.items():
        was, now = (
            load_of({key: [0] * len(each["load_kw"])} | each, step, key).between(start, end) for each in (old, new)
        )
        if len(slots := was.times[~np.isclose(was.kw, now.kw, rtol=0, atol=0, equal_nan=True)]):
            yield f"{words} changed in {len(slots)} {'slots' if len(slots) > 1 else 'slot'}, from {iso(slots[0])}"

    def within(spans: list[list[str]]) -> list[tuple[int, int]]:
        cut = ((max(seconds_of(since), start), min(seconds_of(until), end)) for since, until in spans)
        return [(since, until) for since, until in cut if since < until]

    def marks(each: Evidence) -> dict[str, object]:
        days = iso(start + DAY)[:10], iso(end)[:10]
        return {
            "the quality of slots": within(each["estimated"]),
            "the flags on slots": {name: cut for name, spans in each["flagged"].items() if (cut := within(spans))},
            "the slots that events mark": within(each["events"]),
            "the holidays": [day for day in each["non_working_days"] if days[0] <= day <= days[1]],
        }

    yield from (f"{what} changed" for what, value in marks(new).items() if value != marks(old)[what])
