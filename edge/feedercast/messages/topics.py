"""The type of each topic's body, by the topic below `<prefix>/<site>/`. `docs/schemas` is made from this table."""

from feedercast.messages.alarm import Alarm, HotSpot
from feedercast.messages.forecast import DayAhead, ForecastBody, Outlook, PeakBody, Rolling
from feedercast.messages.headroom import HeadroomBody
from feedercast.messages.load import Load, RecentLoad
from feedercast.messages.packed import Packed
from feedercast.messages.settlement import DayAheadBaseline, EventResult
from feedercast.messages.status import Status

SCHEMAS: dict[str, type] = {
    "<meter>/load": Load,
    "<meter>/forecast/next-hour": ForecastBody,
    "<meter>/forecast/rolling": Rolling,
    "<meter>/forecast/outlook": Outlook,
    "<meter>/alarm": Alarm,
    "<meter>/hot-spot": HotSpot,
    "<meter>/headroom": HeadroomBody,
    "<meter>/load/recent": RecentLoad,
    "<meter>/forecast/day-ahead": DayAhead,
    "<meter>/forecast/peak": PeakBody,
    "<meter>/day/<date>": DayAhead,
    "status": Status,
    "<meter>/packed/<forecast>": Packed,
    "packed/summary": Packed,
    "packed/answer": Packed,
    "<meter>/baseline/<rule>": DayAheadBaseline,
    "<meter>/event/<id>/<rule>": EventResult,
}
