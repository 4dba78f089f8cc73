"""No median lies more than half the load's range outside that range, and real records are still foreseen."""

from dataclasses import replace

import numpy as np
import pytest

from feedercast.errors import BundleError
from feedercast.forecast import MEDIAN, QUANTILES, Forecast, Forecaster
from feedercast.forecast.bundles import open_model, parse_bundle
from feedercast.forecast.peak import PeakForecaster
from feedercast.series import DAY, HOUR, Series
from feedercast_exporter.training.train import train
from tests.forecast.feeder import OSLO, START, day, error, feeder, lingering, with_load

DAYS = 24


def solar_plant(days, random):
    """Of 27 kW."""
    hour = np.arange(days * 24) % 24
    clouds = (0.7 + 0.2 * lingering(random, len(hour), 3)).clip(0.1, 1)
    return Series.of(START, HOUR, -27 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * clouds)


def idle_start(kw, first, random):
    kw[: random.integers(24, 24 * 12)] = 0


def standby_start(kw, first, random):
    hours = random.integers(24, 24 * 12)
    kw[:hours] = random.normal(0, 1e-4, hours)


def long_zeros(kw, first, random):
    kw[first : first + random.integers(24, 24 * 16)] = 0


def gap(kw, first, random):
    kw[first : first + random.integers(6, 24 * 8)] = np.nan


def step(kw, first, random):
    kw[first:] += random.choice([-1, 3, 30]) * np.nanmax(np.abs(kw))


def other_unit(kw, first, random):
    kw[first:] *= random.choice([0.001, 1000])


FAULTS = [idle_start, standby_start, long_zeros, gap, step, other_unit]


def spoilt(seed):
    """A series with this seed's own fault and one more, and origins soon after each and at the end."""
    random = np.random.default_rng(seed)
    series = solar_plant(DAYS + 2, random) if random.random() < 0.5 else feeder(DAYS + 2)
    kw, firsts = series.kw.copy(), random.integers(48, 24 * (DAYS - 3), 2)
    for fault, first in zip((FAULTS[seed % len(FAULTS)], random.choice(FAULTS)), firsts, strict=True):
        fault(kw, first, random)
    hours = {*(firsts + random.integers(1, 60, 2)), np.flatnonzero(np.abs(kw) > 0.01)[0] + 5, 24 * DAYS}
    return replace(series, kw=kw), sorted(day(0, int(hour)) for hour in hours)


def assert_tame(median_kw, series, origin):
    past = series.between(series.start, origin).kw
    low, high = np.nanmin(past), np.nanmax(past)
    assert low - (high - low) / 2 <= np.min(median_kw)
    assert np.max(median_kw) <= high + (high - low) / 2


def assert_all_tame(series, origins, model, stuck_hours):
    forecaster = Forecaster(OSLO, next_hour=model, day_ahead=model, stuck_hours=stuck_hours)
    for origin in origins:
        outlook = forecaster.outlook(series, origin, 5)
        peak = PeakForecaster(OSLO, stuck_hours=stuck_hours).forecast(series, outlook, origin, origin + DAY)
        assert_tame([*outlook.kw[:, MEDIAN], peak.kw[MEDIAN]], series, origin)
        assert (np.diff(outlook.kw) >= 0).all()
        assert np.abs(outlook.kw).max() <= 3 * np.nanmax(np.abs(series.kw))


def trained_on(series, **options):
    return open_model(parse_bundle(train(series, OSLO, **options), "t1.fcast"), OSLO)


@pytest.mark.parametrize("seed", range(12))
def test_untrained(seed):
    assert_all_tame(*spoilt(seed), None, stuck_hours=24 * (seed < 6))


@pytest.mark.parametrize("seed", range(12, 18))
def test_with_a_bundle_that_was_trained_on_sound_load(seed, model):
    assert_all_tame(*spoilt(seed), model, stuck_hours=24)


@pytest.mark.slow
def test_with_a_bundle_that_was_trained_on_the_spoilt_load():
    series, origins = spoilt(19)
    assert_all_tame(series, origins, trained_on(series, settings={"epochs": 1}, keep_poor=True), stuck_hours=24)


@pytest.mark.slow
def test_a_plant_whose_history_starts_idle_gets_a_sound_bundle():
    series = with_load(solar_plant(45, np.random.default_rng(0)), START, day(1), 0.0)
    model = trained_on(series, until=day(40), settings={"epochs": 2})
    forecaster = Forecaster(OSLO, next_hour=model, day_ahead=model)
    for origin in range(day(40), day(42), 5 * HOUR):
        forecast = forecaster.forecast(series, origin)
        assert forecast.checksums == (model.checksum,)
        assert error(forecast, series).mean() < 3


def test_a_wild_bundle_is_left_out(series, model):
    wild = replace(model, run=lambda inputs: model.run(inputs) * 0 + 1e4)
    forecast = Forecaster(OSLO, day_ahead=wild).forecast(series, day(10))
    assert any("far outside all that this meter has done" in warning for warning in forecast.warnings)
    np.testing.assert_array_equal(forecast.kw[:, MEDIAN], Forecaster(OSLO).forecast(series, day(10)).kw[:, MEDIAN])


def test_a_bundle_that_loses_to_a_plain_rule_is_refused_with_the_reason():
    untaught = {"epochs": 1, "lookback_hours": 24, "learning_rate": 1e-9}
    with pytest.raises(BundleError, match=r"conv is off by [\d.]+ kW on average, and repeating .* --keep-poor"):
        train(feeder(20, noise=3, heating=0), OSLO, "conv", settings=untaught)


def cold_spell(series, origin, degrees):
    colder = degrees * np.clip((series.times - origin) / DAY, 0, 1)
    return replace(series, kw=series.kw + 12 * colder, inputs={"temperature": series.inputs["temperature"] - colder})


def test_a_record_peak_in_a_cold_spell_is_foreseen():
    series = cold_spell(feeder(30), day(24), degrees=22)
    record_kw = series.between(START, day(24)).kw.max()
    assert series.between(day(24), day(26)).kw.max() > record_kw + 50
    assert Forecaster(OSLO).forecast(series, day(24)).kw[:, MEDIAN].max() > record_kw + 25


def peak_of_a_day_at(kw, series, transfer_kw=0.0):
    """The day has one slot of `kw`, with a wide band."""
    median = np.where(np.arange(24) == 18, kw, 600.0) + transfer_kw
    quantiles = median[:, None] + 100 * (np.array(QUANTILES) - 0.5)
    parts = {"transfers": np.full(24, transfer_kw)}
    forecast = Forecast(series.end, HOUR, quantiles, ("adaptive",) * 24, parts=parts)
    return PeakForecaster(OSLO).forecast(series, forecast, series.end, series.end + DAY).kw[MEDIAN]


def test_a_declared_transfer_moves_the_bounds_of_the_peak():
    assert peak_of_a_day_at(800, feeder(10), transfer_kw=5000) == pytest.approx(5800, abs=5)


def test_last_seasons_load_is_not_ruled_out_by_a_quiet_month(series, model):
    quiet = replace(series, kw=np.where(series.times < day(30), series.kw, 0.3 * series.kw))
    back_to_work = replace(model, run=lambda inputs: model.run(inputs) * 0 + 60)
    assert Forecaster(OSLO, day_ahead=back_to_work).forecast(quiet, day(75)).checksums == (model.checksum,)
    never_busy = quiet.between(day(30), quiet.end)
    assert Forecaster(OSLO, day_ahead=back_to_work).forecast(never_busy, day(75)).checksums == ()
