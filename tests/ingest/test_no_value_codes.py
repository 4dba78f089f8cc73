import numpy as np
import pytest

from feedercast.ingest.no_value_codes import codes_in, is_no_value
from feedercast.ingest.router import Router
from tests.ingest.wire import config, read, restarted, router


def last_of(values, **meter):
    configuration = config({"format": "number"} | meter)
    reader = Router(configuration)
    for value in values[:-1]:
        read(reader, str(value))
    return read(restarted(reader, configuration), str(values[-1]))[:1]


@pytest.mark.parametrize("pattern", [2**32 - 1, 2**31 - 1, -(2**31), 2**64 - 1, 2**63 - 1, -(2**63), 3.4028235e38])
def test_a_long_pattern_is_never_load_however_it_was_scaled(pattern):
    for scaled in (pattern, pattern / 10, pattern * 0.1, pattern * 0.001, pattern * 0.1 * 0.001, pattern * 100):
        assert is_no_value(scaled)


def test_ordinary_numbers_are_not_taken_for_patterns():
    random = np.random.default_rng(0)
    values = np.round(10 ** random.uniform(-1, 11, 50_000), 1).tolist()
    assert not any(map(is_no_value, [*values, 0, -1, 65535, 3276.7, -32768, 429496728.0, 4294967.0]))


@pytest.mark.parametrize(
    "values",
    [
        [400, 410, 65535],
        [400, 410, 3276.7],
        [3200, 3250, -3276.8],
        [400, 6553.5, 6553.5, 6553.5],
        [0, 0, 327.67],
        [400, 429496736.0],  # through a float32
        [400, 4294967.3],  # in thousands, to one decimal
        [429496000, 429496729.5],
        [65535],
    ],
)
def test_a_pattern_that_nothing_leads_up_to_is_refused(values):
    assert last_of(values) == ["no-value"]


@pytest.mark.parametrize(
    "values",
    [
        [3200, 3250, 3276.7],
        [2184.5, 6553.5],
        [400, 32.767],
        [-3000, -3276.8],
        [400, 1200],
        [4, 40000],
        [2.1e6, 2147484],
    ],
)
def test_a_real_value_passes_even_after_a_step(values):
    assert last_of(values) == [(None, values[-1])]


@pytest.mark.parametrize(
    ("values", "real"),
    [
        ([65500, 65520, 65535], True),
        ([65530, 65535], True),
        ([60000, 60020, 65535], False),
        ([7e4, 70020, 65535], False),
    ],
)
def test_a_counter_may_pass_through_a_short_pattern_but_not_jump_to_it(values, real):
    assert last_of(values, kind="counter", unit="kWh") == [(None, 65535) if real else "no-value"]


@pytest.mark.parametrize(
    "values",
    [
        [4000, 2**32 - 500],
        [4000, (2**32 - 5000) / 10],
        [4.1, (2**32 - 500) / 1000],
        [0, 0, 2**32 - 3_000_000],
        [2**32 - 500],
        [4000, 2**16 - 500],
        [400.5, (2**16 - 505) / 10],
        [4000, 2**16 - 500, 2**16 - 20_000],  # the export grows
    ],
)
def test_an_export_that_was_read_as_unsigned_is_refused(values):
    assert last_of(values) == ["unsigned"]


@pytest.mark.parametrize(
    "values", [[65000], [0, 65000], [30000, 65000], [400, 6500], [4000, 60000], [4.2e6, 4.29e6], [4000, 65036, 3900]]
)
def test_a_load_near_a_registers_top_is_still_load(values):
    assert last_of(values) == [(None, values[-1])]


def test_max_kw_vouches_for_a_load_that_looks_unsigned_and_a_counter_needs_no_such_word():
    assert last_of([4000, 65036], unit="W", max_kw=70) == [(None, 65036)]
    assert last_of([2**32 - 500], kind="counter", unit="Wh") == [(None, 2**32 - 500)]


@pytest.mark.parametrize("path", ["sum(v)", "avg(v)", "v[] | sum(@)"])
@pytest.mark.parametrize("phases", [[100, -(2**31), 100], [100, 6553.5, 100], [0, 32767, 0], [65535] * 3])
def test_a_code_in_one_term_of_a_sum_refuses_the_reading(path, phases):
    assert read(router(value=path), {"v": phases}) == ["no-value"]


def test_a_term_like_the_others_is_no_code():
    assert read(router(value="sum(v)"), {"v": [30000, 32767, 31000]}) == [(None, 93767)]


@pytest.mark.parametrize(
    ("usual", "value", "is_code"),
    [
        *((usual, -9999, True) for usual in (0, 400, 4e5, -4e5)),
        *((400, code, True) for code in (-999, -999.9, -9999.99, -99999, -9999999, -999.9000244140625)),
        (-9000, -9999, False),
        (100, 999, False),
        (400, -9998, False),
    ],
)
def test_a_row_of_nines_is_judged_alike_live_in_a_sum_and_in_a_file(usual, value, is_code):
    assert (last_of([usual, usual, value]) == ["no-value"]) == is_code
    assert (read(router(value="sum(v)"), {"v": [usual, value, usual]}) == ["no-value"]) == is_code
    assert codes_in(np.array([usual, value, np.nan, usual])) == [value] * is_code
