"""The same readings make the same slots, whether they come as messages or in a file."""

import numpy as np
import pytest

from feedercast.history import FileOptions, read_history
from tests.ingest.wire import NOON
from tests.rig import HOUR, reading, stamp

MAX_KW = 400


def faulty_readings(kind, dice, every):
    """Eight hours of a load with lost readings, codes for no value, loads past `MAX_KW`, and a counter's faults."""
    count = 8 * HOUR // every + 1
    kw = np.round(dice.uniform(80, 120, count) * dice.choice([0.02, 1]), 1)
    kw[dice.integers(4, count - 4, 2)] = dice.choice([150, 390, 900], 2)
    values = kw if kind == "power" else np.round(kw * every / HOUR, 4)
    if kind == "counter":
        values, at = 5000 + np.cumsum(values), dice.integers(6, count - 12)
        match dice.choice(["dip", "freeze", "reset", "swap", "renewed"]):
            case "dip":
                values[at : at + 3] = 0
            case "freeze":
                values[at : at + 5] = values[at]
            case "reset":
                values[at:] -= values[at] - 1
            case "swap":
                values[at:] += 80_000
            case "renewed":
                values = values[np.arange(count) // 4 * 4]
    first, second = dice.integers(3, count // 2 - 4), dice.integers(count // 2, count - 6)
    values[first] = -9999
    lost = range(second, second + dice.integers(0, 4))
    return {NOON + every * n: value for n, value in enumerate(values.round(4).tolist()) if n not in lost}


@pytest.mark.parametrize("kind", ["power", "energy", "counter"])
@pytest.mark.parametrize("seed", range(8))
def test_a_file_gives_the_slots_that_its_rows_give_live(make_site, tmp_path, kind, seed):
    dice = np.random.default_rng(seed)
    every, step_minutes = int(dice.choice([300, 900])), int(dice.choice([30, 60]))
    readings, unit = faulty_readings(kind, dice, every), "kW" if kind == "power" else "kWh"
    keys = {"power": {"max_hold_seconds": every}, "energy": {"interval_minutes": every / 60, "label": "start"}}
    meter = {"kind": kind, "unit": unit, "max_kw": MAX_KW} | keys.get(kind, {})
    site = make_site([meter], step_minutes=step_minutes, outlook_days=0, timezone="UTC")
    end = max(readings) + every
    live = site.replay([reading(*each, arrival=end) for each in readings.items()], until=end + HOUR).loads()

    path = tmp_path / "meter.csv"
    path.write_text(f"time,{unit}\n" + "".join(f"{stamp(time)},{value}\n" for time, value in readings.items()))
    label = {} if kind == "counter" else {"label": "start"}
    series = read_history(
        path, site.config.site.calendar, FileOptions(kind=kind, meter="t1", configured=site.config.meters, **label)
    )
    slots = zip(series.times.tolist(), series.kw.tolist(), series.quality.tolist(), strict=True)
    imported = {
        time: (pytest.approx(kw), ("estimated", "measured")[quality - 1]) for time, kw, quality in slots if quality
    }
    assert len(imported) >= 4
    assert {time: slot for time, slot in live.items() if slot[0] is not None} == imported
