"""The centre reads by the gateway's own types."""

import json

import pytest

from feedercast.messages.alarm import Alarm, AlarmWindow
from feedercast_exporter.centre.views import reader, view

WINDOW = view(AlarmWindow, "start risk")
read = reader(view(Alarm, "state windows", "warnings limit_kw", within={"windows": WINDOW}))


def alarm(**window):
    return json.dumps({"state": "clear", "later": {}, "windows": [{"start": "1970-01-01T01:00Z", "risk": 1} | window]})


def test_keys_that_are_unknown_unused_or_optional_may_be_there_or_not():
    got = read(alarm(need_kw="unused", later=[1]))
    assert (got.state, got.windows, got.warnings, got.limit_kw) == ("clear", (WINDOW(3600, 1),), (), None)


@pytest.mark.parametrize(
    "window", [{"risk": 1.5}, {"risk": None}, {"start": "1970-01-01T01:00"}, {"start": "9999-01-01T00:00Z"}]
)
def test_a_used_key_is_checked(window):
    with pytest.raises(ValueError, match=r"windows\.0"):
        read(alarm(**window))


def test_a_key_that_no_gateway_sends_is_found_at_once():
    with pytest.raises(KeyError, match="need_mw"):
        view(AlarmWindow, "need_mw")
