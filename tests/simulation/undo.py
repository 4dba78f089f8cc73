"""Ways to take one safeguard out of the product, each of which the simulation must notice."""

from functools import partial
from math import inf
from unittest import mock

from feedercast.engine.clocks import Outage
from feedercast.response.settlement import meter
from feedercast.response.settlement.event_load import EventLoad
from feedercast.service import daemon
from feedercast.site.settings_history import SettingsHistory
from feedercast.store import checksums

_between = SettingsHistory.between


def _todays_settings_for_all_time(history, meter_id, *_):
    return iter([(-inf, inf, list(_between(history, meter_id))[-1][2])])


def _doubt_for_good(load, text, doubted, _):
    return load._doubt(text, doubted)


FIXES = {
    "backlog": partial(mock.patch.object, Outage, "begin", lambda *_: None),
    "settings-history": partial(mock.patch.object, SettingsHistory, "between", _todays_settings_for_all_time),
    "clock-healing": partial(mock.patch.object, daemon, "forget_future", lambda *_, **__: False),
    "holds": partial(mock.patch.object, meter, "doubts_of", lambda *_: []),
    "releases": partial(mock.patch.object, EventLoad, "_unless_it_returns", _doubt_for_good),
    "checksums": partial(mock.patch.object, checksums, "is_sound", lambda _: True),
}
