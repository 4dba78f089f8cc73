"""What has come in: how much of it was accepted, and whether a meter's clock is right."""

from dataclasses import dataclass, field

from feedercast.engine.change_log import Kind, Write
from feedercast.engine.site_pass import Saved, SiteState
from feedercast.ingest.reading import Refusal
from feedercast.messages.status import Tally


@dataclass
class MessageCounts:
    """How many readings, weather messages or events were accepted, and how many refused by each reason."""

    accepted: int = 0
    duplicates: int = 0
    refused: dict[str, int] = field(default_factory=dict)
    last_refusal: str | None = None
    last_by_reason: dict[str, str] = field(default_factory=dict)

    def refuse(self, refusal: Refusal) -> None:
        """Count a refusal, and remember its words."""
        self.refused[refusal.reason] = self.refused.get(refusal.reason, 0) + 1
        self.last_refusal = f"{refusal.reason}: {refusal.detail}"
        self.last_by_reason[refusal.reason] = refusal.detail

    def body(self) -> Tally:
        """The counts as `status` publishes them."""
        return {
            "accepted": self.accepted,
            "duplicates": self.duplicates,
            "refused": sum(self.refused.values()),
            "refused_by_reason": dict(self.refused),
            "last_refusal": self.last_refusal,
            "last_refusal_by_reason": dict(self.last_by_reason),
        }


class ReadingHealth:
    """One meter's. Anything but one more good reading is news for the status. Times are seconds since the epoch."""

    def __init__(self, meter: str, site: SiteState, saved: Saved) -> None:
        self._site, self._news = site, Write(Kind.STATUS, meter)
        self.counts = MessageCounts(**saved.get("counts", {}))
        self.skew: float | None = saved.get("skew")  # the latest reading's time, less its arrival
        self.skewed_at: float = saved.get("skewed_at", 0)  # when that reading arrived, if it was too far out
        self.first_read: float = saved.get("first_read", 0)  # the site's time at the first reading

    def saved(self) -> Saved:
        """What must outlast a restart."""
        skew = self.skew and round(self.skew, 1)
        return {"skew": skew, "skewed_at": self.skewed_at, "first_read": self.first_read, "counts": vars(self.counts)}

    def count(self, *, is_new: bool) -> None:
        """Count a reading that was believed: a new one, or a repeat."""
        self.counts.accepted += is_new
        self.counts.duplicates += not is_new
        if is_new and self.counts.accepted == 1:
            self.first_read = self._site.clock.now
            self._site.log.add(self._news)

    def refuse(self, refusal: Refusal) -> None:
        """Count a reading that was refused."""
        self.counts.refuse(refusal)
        self._site.log.add(self._news)

    def compare_clocks(self, time: float, arrival: float, interval_seconds: float) -> None:
        """Note a reading's own time against its arrival. A reading of energy may come an interval after its time."""
        self.skew, was_skewed, limit = time - arrival, bool(self.skewed_at), self._site.settings.max_skew_seconds
        self.skewed_at = 0 if -limit - interval_seconds <= self.skew <= limit else arrival
        if was_skewed != bool(self.skewed_at):
            self._site.log.add(self._news)
