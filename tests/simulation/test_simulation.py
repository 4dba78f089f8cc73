"""A few seeds of the simulation. benchmarks/simulation.py has the long run."""

import pytest

from tests.simulation.scenario import simulate
from tests.simulation.undo import FIXES


@pytest.mark.parametrize(("seed", "days"), [(1, 30), (7, 3)])
def test_no_promise_is_broken(seed, days):
    outcome = simulate(seed, days)
    assert outcome.violation is None, "\n".join(outcome.diary)
    assert outcome.counts["order"]


def test_a_seed_repeats_exactly_with_the_real_forecaster():
    first, second = (simulate(1, 1, real_forecaster=True) for _ in range(2))
    assert (first.violation, first) == (None, second)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fix", "first_seed", "complaint"),
    [
        ("backlog", 1, "is not measured"),
        ("settings-history", 3, "not of"),
        ("clock-healing", 33, "is not measured"),
        ("holds", 8, "for a fault"),
        ("releases", 11, "a clean delivery is not paid"),
        ("checksums", 94, "kW"),
    ],
)
def test_a_safeguard_that_is_taken_out_is_missed(fix, first_seed, complaint):
    """The first seed shows it at once. The later ones are for when a change to the product has moved that seed."""
    with FIXES[fix]():
        violations = (simulate(seed, 1).violation for seed in range(first_seed, first_seed + 100))
        assert complaint in next(filter(None, violations))
