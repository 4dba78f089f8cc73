"""Asking each gateway for what the archive lacks, one request at a time. See `feedercast.messages.resend`."""

import json
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from feedercast.messages import Message
from feedercast.messages.packed import pack
from feedercast.messages.resend import REQUEST_TOPIC, Answer, Kind, Summary, total
from feedercast.series import HOUR
from feedercast_exporter.centre.archive.journal import Journal

log = logging.getLogger(__name__)

_FIRST_WAIT, _LONGEST_WAIT = 10.0, 6 * HOUR  # for an answer; it doubles, as requests pile up while a link is down
_SILENCES_TO_WARN = 4


@dataclass
class _Site:
    lacking: dict[tuple[str, Kind], None] = field(default_factory=dict)  # by meter and kind, in the order of asking
    asked_at: float | None = None  # monotonic, until the answer comes
    silences: int = 0  # requests in a row with no answer
    wait_seconds: float = _FIRST_WAIT


class Gaps:
    """What is still to be asked of each site. None of it need outlast a restart: the retained summaries come again."""

    def __init__(self, journal: Journal, prefix: str) -> None:
        self._journal, self._prefix = journal, prefix
        self._sites: dict[str, _Site] = {}

    def compare(self, site_id: str, summary: Summary) -> None:
        """Set what a gateway holds against what has come from it."""
        site = self._sites.setdefault(site_id, _Site())
        site.lacking, site.wait_seconds = {}, _FIRST_WAIT
        for meter_id, each in summary["meters"].items():
            meter = self._journal.meter(site_id, meter_id)
            for kind, (since, until, expected) in each["held"].items():
                self._journal.forget_marks_before(meter, kind, since)
                if total([self._journal.sum_of_marks(meter, kind, until)]) != expected:
                    site.lacking[meter_id, kind] = None
        if not site.lacking:
            del self._sites[site_id]

    def note_answer(self, site_id: str, answer: Answer) -> None:
        """An answer's items have been kept, so the next request may go."""
        meter, kind, unknown = self._journal.meter(site_id, answer["meter"]), answer["kind"], set(answer["unknown"])
        gone = [key for key, mark in self._journal.marks(meter, kind).items() if mark in unknown]
        self._journal.forget_marks(meter, kind, gone)
        if site := self._sites.get(site_id):
            site.asked_at, site.silences, site.wait_seconds = None, 0, _FIRST_WAIT
            if not answer["has_more"]:
                site.lacking.pop((answer["meter"], kind), None)
            if not site.lacking:
                del self._sites[site_id]

    def requests(self) -> Iterator[Message]:
        """The requests that are due. Each counts as sent once it is taken."""
        now = time.monotonic()
        for site_id, site in self._sites.items():
            if site.asked_at is not None:
                if now < site.asked_at + site.wait_seconds:
                    continue
                site.silences, site.wait_seconds = site.silences + 1, min(2 * site.wait_seconds, _LONGEST_WAIT)
                if site.silences == _SILENCES_TO_WARN:
                    cure = f"if it is online, check that its bridge and both access lists pass `{REQUEST_TOPIC}`"
                    log.warning("site %s does not send what the archive lacks: %s", site_id, cure)
            site.asked_at, (meter_id, kind) = now, next(iter(site.lacking))
            marks = self._journal.marks(self._journal.meter(site_id, meter_id), kind)
            request = pack({"meter": meter_id, "kind": kind, "marks": sorted(marks.values())})
            yield Message(f"{self._prefix}/{site_id}/{REQUEST_TOPIC}", json.dumps(request).encode())
