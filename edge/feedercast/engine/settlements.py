"""The last stage: each event's baselines and settlement, and their revisions."""

from collections.abc import Iterable

from feedercast.engine.change_log import CHANGED_LOAD, Kind, Write
from feedercast.engine.site_pass import SiteState, Stage
from feedercast.response.settlement.site import SiteSettlements

_RESTED_ON = (Kind.DOUBTS, Kind.FLAGS, *CHANGED_LOAD)


class Settlements(Stage):
    """Tells `SiteSettlements` which slots have changed, and publishes whatever it then finds due."""

    def __init__(self, site: SiteState, settlements: SiteSettlements) -> None:
        super().__init__(site)
        self._settlements = settlements

    def note(self, write: Write) -> Iterable[str]:
        if write.kind in _RESTED_ON:
            self._settlements.slots_changed(write.meter, write.since, write.until, write.cause)
        due = self.site.meters_of(write) if write.kind in (Kind.CLOSED, Kind.EVENT, Kind.TIME, *_RESTED_ON) else ()
        if write.kind in (Kind.CLOSED, *CHANGED_LOAD) and self.site.config.meters[write.meter].is_rated:
            return [*due, *self._settlements.rated_slots_changed(write.meter, write.since, write.until)]
        return due

    def run(self, meter: str) -> None:
        site, closed_until = self.site, self.site.closed_until[meter]
        with site.guarded(meter, "settlement"):
            site.publish(self._settlements.advance(meter, closed_until, max(site.clock.now, closed_until)))
