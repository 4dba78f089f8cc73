import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.ingest.counters import Transition, follow_counter, problem_of
from tests.ingest.wire import NOON
from tests.rig import HOUR, feedercast, reading, stamp


def spans(*values):
    """(first reading, last reading, energy), with a reading every 15 minutes."""
    starts, ends, energy, _ = follow_counter(900.0 * np.arange(len(values)), np.array(values, float))
    return list(zip(starts / 900, ends / 900, energy, strict=True))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        pytest.param((5000, 0, 5001), [(0, 2, 1)], id="a dip"),
        pytest.param((5000, 5010, 0, 0, 0, 5050), [(0, 1, 10), (1, 5, 40)], id="a long dip"),
        pytest.param((5000, 5010, 0, 3, 7, 5050), [(0, 1, 10), (1, 5, 40)], id="a dip that creeps, then returns"),
        pytest.param((5000, 5010, 0, 5030, 0, 5050), [(0, 1, 10), (1, 3, 20), (3, 5, 20)], id="two dips"),
        pytest.param((5000, 5010, 0, 0), [(0, 1, 10)], id="a drop not yet settled"),
        pytest.param((5000, 5010, 9999, 5030), [(0, 1, 10), (1, 3, 20)], id="a spike"),
        pytest.param((5000, 5010, 9999, 9999, 5040), [(0, 1, 10), (1, 4, 30)], id="a long spike"),
        pytest.param((5000, 5010, 2, 12), [(0, 1, 10), (2, 3, 10)], id="a reset"),
        pytest.param((99980, 99990, 0, 10), [(0, 1, 10), (2, 3, 10)], id="a roll-over"),
        pytest.param((50, 60, 45, 55, 65), [(0, 1, 10), (2, 3, 10), (3, 4, 10)], id="a slip back, outgrown"),
        pytest.param((10, 20, 9e5, 900010), [(0, 1, 10), (2, 3, 10)], id="a replaced meter"),
        pytest.param((0, 5000, 5010, 5020), [(1, 2, 10), (2, 3, 10)], id="a first reading that failed"),
        pytest.param((0, 10, 40, 41), [(0, 1, 10), (1, 2, 30), (2, 3, 1)], id="a new meter with real steps"),
    ],
)
def test_what_a_counter_counted(values, expected):
    assert spans(*values) == expected


def test_a_reset_after_an_earlier_dip_is_still_a_reset():
    assert sum(energy for _, _, energy in spans(5000, 0, 5020, 5030, 5, 15)) == 40


def rising(start, count, by=10):
    return [start + by * n for n in range(count)]


def follow(values, seconds=900):
    """The energy by the reading that ends each span, and each transition but LOAD by its reading."""
    counted = follow_counter(float(seconds) * np.arange(len(values)), np.array(values, float))
    verdicts = {time / seconds: each.name for time, _, each, *_ in counted.verdicts if each is not Transition.LOAD}
    return dict(zip(counted.ends / seconds, counted.energy, strict=True)), verdicts


@pytest.mark.parametrize(
    ("then", "verdicts", "energy"),
    [
        pytest.param([0, 0, *rising(5100, 4)], {8: "GLITCH"}, 60, id="a dip"),
        pytest.param([9999, 8888, *rising(5100, 4)], {8: "GLITCH", 9: "GLITCH"}, 60, id="a ragged spike"),
        pytest.param([5080e3, *rising(5090, 4)], {8: "GLITCH"}, 50, id="one reading in another unit"),
        pytest.param(rising(3, 4), {8: "RESET"}, 30, id="a reset"),
        pytest.param(rising(2000, 4), {8: "RESET"}, 30, id="a swap to a lower count"),
        pytest.param(rising(5500, 4), {8: "LEAP"}, 30, id="a swap to a higher count"),
        pytest.param([0, 0, *rising(9000, 4)], {8: "GLITCH", 10: "LEAP"}, 30, id="zeros while it is swapped"),
        pytest.param([5070] * 4 + rising(90000, 4), {12: "LEAP"}, 30, id="it dies, and is swapped"),
        pytest.param([*rising(9000, 4), *rising(14000, 4)], {8: "LEAP", 12: "LEAP"}, 60, id="two swaps"),
        pytest.param([5070] * 9 + rising(5170, 4), {17: "CATCH_UP"}, 130, id="a freeze"),
        pytest.param([5070] * 9 + [5125, *rising(5180, 4)], {17: "CATCH_UP"}, 140, id="a catch-up in two readings"),
        pytest.param([5070] * 9 + [5100, 5150, *rising(5190, 4)], {17: "CATCH_UP"}, 150, id="a catch-up in three"),
        pytest.param([5070] * 9 + [5570, *rising(6070, 4)], {}, 1030, id="idle, then far more than the backlog"),
        pytest.param([5070, *rising(5090, 4)], {9: "CATCH_UP"}, 50, id="one missed update"),
        pytest.param([5070] * 9 + [5170], {17: "UNDECIDED"}, 0, id="a freeze, or a load: too soon to tell"),
        pytest.param([5070] * 9 + rising(5170, 4, 100), {}, 400, id="idle, then ten times the load"),
        pytest.param([5070] * 40 + [5100] * 4, {}, 30, id="idle, then one burst"),
        pytest.param(rising(5570, 4, 500), {}, 2000, id="fifty times the load, which lasts"),
        pytest.param([5070, 5070, *rising(4, 4)], {10: "RESTART"}, 34, id="a new session"),
        pytest.param(rising(5080e3, 4, 10e3), {8: "UNIT"}, 30e3, id="kWh to Wh"),
        pytest.param(rising(5.08, 4, 0.01), {8: "UNIT"}, 0.03, id="kWh to MWh"),
        pytest.param([12] * 4, {8: "UNDECIDED"}, 0, id="a drop that has not stood for an hour"),
        pytest.param([12] * 5, {8: "RESET"}, 0, id="a drop that has stood"),
        pytest.param([0] * 99, {8: "UNDECIDED"}, 0, id="zeros in the midst of a load"),
    ],
)
def test_each_transition_after_two_hours_of_steady_load(then, verdicts, energy):
    counted, found = follow(rising(5000, 8) + then)
    assert (found, sum(counted.values()) - 70) == (verdicts, pytest.approx(energy))


def test_a_catch_up_is_spread_from_when_the_counter_froze():
    assert spans(*rising(5000, 8), 5070, 5070, 5100, 5110)[-2:] == [(7, 10, 30), (10, 11, 10)]


@pytest.mark.parametrize("resets", ["at the start", "at the end", "some time after the end"])
@pytest.mark.parametrize("seed", range(5))
def test_every_session_of_a_charger_is_counted(resets, seed):
    dice, values, total = np.random.default_rng(seed), [0.0] * 5, 0
    for _ in range(20):
        session = np.cumsum(np.full(dice.integers(3, 30), dice.choice([3.7, 11, 22, 50]) / 12)).tolist()
        held = {"at the start": 40, "at the end": 0}.get(resets, 9)
        values += session + session[-1:] * held + [0] * (40 - held)
        total += session[-1]
    assert sum(follow(values, 300)[0].values()) == pytest.approx(total, rel=0.005)


def test_pulses_that_recur_over_a_small_standing_load_are_load():
    steps = np.tile([0.001] * 4 + [5], 12)
    assert sum(follow(100 + np.cumsum(np.append(0, steps)))[0].values()) == pytest.approx(steps.sum())


@pytest.mark.parametrize(("days", "is_load"), [(2, False), (3, True), (9, True)])
def test_a_load_that_runs_once_a_day_over_a_small_standby_is_no_swap(days, is_load):
    steps = np.tile([0.04] * 17 + [22] + [0.04] * 6, days)
    energy, verdicts = follow(5000 + np.cumsum(np.append(0, steps)), HOUR)
    assert (sum(energy.values()), not verdicts) == (pytest.approx(steps.sum() - 22 * days * (not is_load)), is_load)


@pytest.mark.parametrize(("max_kw", "kw"), [(30, 22), (20, None)])
def test_a_rise_within_max_kw_is_no_swap(make_site, max_kw, kw):
    counts = 5000 + np.cumsum([0.04] * 9 + [22] + [0.04] * 4)
    site = make_site([COUNTER | {"max_kw": max_kw}])
    loads = site.replay([reading(NOON + HOUR * n, count) for n, count in enumerate(counts.tolist())]).loads()
    assert loads[NOON + 8 * HOUR][0] == pytest.approx(kw)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.sampled_from([0, 1, 2, 3, 50, 51, 5000, 5001, 5e6]), max_size=25), st.sampled_from([1, 900, 1e6]))
def test_whatever_the_readings_spans_are_in_order_and_hold_no_negative_energy(values, seconds):
    starts, ends, energy, _ = follow_counter(float(seconds) * np.arange(len(values)), np.array(values, float))
    assert np.all(starts < ends)
    assert np.all(ends[:-1] <= starts[1:])
    assert np.all((energy >= 0) & (energy <= max(values, default=0)))


COUNTER = {"kind": "counter", "unit": "kWh", "stuck_hours": 0}
FAULTS = {  # a count of 5000 + 25 n, every 15 minutes, as it is sent from the thirtieth reading on
    "freeze": lambda n: 5750 if n < 46 else 5000 + 25 * n,
    "freeze, then two readings": lambda n: 5750 if n < 45 else 5950 if n == 45 else 5000 + 25 * n,
    "higher": lambda n: 9000 + 25 * n,
    "lower": lambda n: 25 * n,
    "dip": lambda n: 0 if n < 46 else 5000 + 25 * n,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_daemon_and_a_file_agree_and_pruning_changes_no_slot(make_site, tmp_path, fault):
    counts = {NOON + 900 * n: 5000 + 25 * n if n <= 30 else FAULTS[fault](n) for n in range(4 * 50 + 1)}
    published = make_site([COUNTER], late_hours=6).replay([reading(*each) for each in counts.items()])
    kw, qualities = zip(*published.loads().values(), strict=True)
    assert set(kw) == {100}
    assert qualities.count("estimated") == (1 if fault in ("higher", "lower") else 5)
    path = tmp_path / "counter.csv"
    path.write_text("time,kWh\n" + "".join(f"{stamp(time)},{count}\n" for time, count in counts.items()))
    rows = list(csv.DictReader(feedercast("read", path, "--timezone", "UTC", "--kind", "counter").stdout.splitlines()))
    assert tuple(float(row["load"]) for row in rows) == kw


def test_a_register_that_drops_to_zero_is_believed_while_another_counts(make_site):
    counts = [[900 + 25 * n, 70] if n < 8 else [0, 25 * n - 130] for n in range(21)]
    site = make_site([COUNTER | {"value": ["kw[0]", "kw[1]"]}])
    loads = site.replay([reading(NOON + 900 * n, each) for n, each in enumerate(counts)]).loads()
    assert [loads[NOON + HOUR * n][0] for n in (0, 2, 3, 4)] == [100] * 4


@pytest.mark.parametrize(
    ("then", "words"),
    [
        (rising(5080e3, 9, 10e3), "changed a thousandfold at 1970-01-01T02:00:00Z: set unit"),
        ([0] * 5, "dropped at 1970-01-01T02:00:00Z and has not counted since"),
        (rising(9000, 9), "leapt at 1970-01-01T02:00:00Z"),
        ([5070] * 9 + rising(5170, 4), "stood for 2.2 h and caught up at 1970-01-01T04:15:00Z"),
        (rising(5060, 60, -10), "keeps falling"),
        (rising(5060, 4, -10) + rising(5040, 12), "keeps falling"),
    ],
)
def test_the_operator_is_told(then, words):
    assert words in problem_after(rising(5000, 8) + then)


@pytest.mark.parametrize("then", [[0] * 4, rising(3, 9), [0, *rising(5090, 9)], rising(9000, 99)])
def test_what_has_mended_or_is_long_past_is_no_problem(then):
    assert problem_after(rising(5000, 8) + then) == ""


def problem_after(values):
    times = 900.0 * np.arange(len(values))
    return problem_of(follow_counter(times, np.array(values, float)).verdicts, times[-1])


def test_a_change_of_unit_is_told_by_status_and_by_read(make_site, tmp_path):
    counts = {NOON + 900 * n: (5000 + 25 * n) * (1000 if n > 9 else 1) for n in range(17)}
    status = make_site([COUNTER]).replay([reading(*each) for each in counts.items()]).status
    assert any("thousandfold at 2026-03-10T14:30:00Z" in problem for problem in status["meters"]["t1"]["problems"])
    path = tmp_path / "counter.csv"
    path.write_text("time,kWh\n" + "".join(f"{stamp(time)},{count}\n" for time, count in counts.items()))
    told = feedercast("read", path, "--timezone", "UTC", "--kind", "counter", status=1).stderr
    assert "thousandfold at 2026-03-10T14:30:00Z" in told
