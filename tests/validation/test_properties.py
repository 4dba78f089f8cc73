import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.series import DAY, HOUR, Calendar
from feedercast.validation import CONTEXT, findings, validated
from tests.validation.loads import START, UTC, at, feeder, series, solar


def faulty(seed, days):
    """A feeder, a solar farm or both, with a fault of some kind every few days."""
    random = np.random.default_rng(seed)
    kw = (feeder(days, seed=seed), solar(days), feeder(days, seed=seed) + solar(days) / 2)[seed % 3]
    for first in range(30, len(kw), 110):
        span = slice(first, first + random.choice([1, 2, 5, 30]))
        kw[span] = (kw[span] * random.choice([0, 8, 1e3, 1e-3]), kw[first], np.nan)[random.integers(3)]
    return kw


@pytest.mark.parametrize("seed", range(12))
def test_no_flag_depends_on_a_later_slot(seed):
    kw, now = faulty(seed, 40), at(3) + 71 * seed
    other = np.concatenate((kw[:now], faulty(seed + 1, 40)[now:]))
    one, two = (validated(series(each), UTC, START + now * HOUR).flags for each in (kw, other))
    assert (one == two).all()
    assert (one[:now] == validated(series(kw[:now]), UTC).flags).all()
    assert not one[now:].any()


@pytest.mark.parametrize("seed", range(12))
def test_a_window_has_the_flags_of_the_whole_history(seed):
    whole = validated(series(faulty(seed, 100)), UTC)
    start = START + (50 + seed) * DAY + seed * HOUR
    window = validated(whole.between(start - CONTEXT, whole.end), UTC).between(start, whole.end)
    assert window.flags.any()
    assert (window.flags == whole.between(start, whole.end).flags).all()


@pytest.mark.parametrize("seed", range(6))
def test_flags_do_not_depend_on_the_meters_size(seed):
    kw = faulty(seed, 40)
    assert (validated(series(kw), UTC).flags == validated(series(kw / 4096), UTC).flags).all()


_VALUES = st.sampled_from([0, 1, -1, 1e-3, 1e-12, 1e3, -1e12, np.nan])
_STRETCHES = st.lists(
    st.tuples(st.just(0) | st.integers(0, 500), st.sampled_from([1, 2, 9, 40, 300, 600]), _VALUES, st.integers(0, 3)),
    max_size=5,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(stretches=_STRETCHES, slots=st.integers(0, 600), per_hour=st.sampled_from([1, 2]))
@pytest.mark.filterwarnings("error")
def test_any_load_can_be_judged(stretches, slots, per_hour):
    kw, part, event = feeder(25, per_hour)[:slots], feeder(25, per_hour, 1)[:slots], np.zeros(slots, bool)
    for first, length, value, how in stretches:
        span = slice(first, first + length)
        if how == 3:
            event[span] = True
        else:
            (part if how == 2 else kw)[span] = kw[span] * value if how else value
    made = series(kw + part, per_hour, event, parts={"a": kw, "b": part})
    for each in (made, series(kw, per_hour, event)):
        for finding in findings(each, Calendar("Europe/Oslo", 60 // per_hour, "NO")):
            assert each.start <= finding.start < finding.end <= each.end
            assert "nan" not in finding.describe()
