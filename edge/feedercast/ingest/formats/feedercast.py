"""Another site's `load` topic: a message for each closed slot, and again whenever that slot is corrected."""

from typing import Any

from feedercast.config.feed import Feed
from feedercast.config.site import Site
from feedercast.ingest.formats.base import Decoder, Result
from feedercast.ingest.no_value_codes import BEYOND_ANY_METER
from feedercast.ingest.payload import PayloadError, parse_json, quote
from feedercast.ingest.reading import Reading
from feedercast.ingest.slotting import interval_seconds
from feedercast.ingest.timestamps import TimeReader
from feedercast.messages import Message
from feedercast.series import HOUR, Quality

_QUALITIES = {str(quality): quality for quality in Quality}


class FeedercastDecoder(Decoder):
    """Makes an energy reading of each slot, whose values are its kWh and its quality."""

    parse = staticmethod(parse_json)

    def __init__(self, feed: Feed, site: Site) -> None:
        super().__init__(feed, site)
        self._times = TimeReader(site.calendar.zone, live=False)
        self._hours = interval_seconds(feed) / HOUR

    def decode(self, document: Any, message: Message, now: float | None) -> list[Result]:
        """One reading. A missing slot makes one too, as it may take back an earlier load.

        This site's own validation finds the other's flags again, but for a dead part, which it cannot see. The load
        of such a slot is too low, so it counts as missing.
        """
        if not isinstance(document, dict) or not {"time", "kw", "quality"} <= document.keys():
            raise PayloadError("it is no load message: end the topic in <site>/<meter>/load", "not-a-number")
        kw, quality, flags = document["kw"], _QUALITIES.get(str(document["quality"])), document.get("flags")
        if (time := self._times.read(document["time"], now)) is None:
            raise PayloadError(f"{quote(document['time'])} is no time", "no-time")
        if quality is None:
            raise PayloadError(f"the site gives its quality as {quote(document['quality'])}", "bad-quality")
        if kw is None or not quality or (isinstance(flags, list) and "dead_part" in flags):
            return [Reading(time, (0.0, float(Quality.MISSING)))]
        if type(kw) not in (int, float) or not abs(kw) < BEYOND_ANY_METER:
            raise PayloadError(f"{quote(kw)} is not a number", "not-a-number")
        return [Reading(time, (kw * self._hours, float(quality)))]
