import csv
import io

import pytest

from tests.alarm.test_alarm import LIVE, evening_peak, site_with_history
from tests.engine.runs import readings, run
from tests.manual import run_page
from tests.rig import DAY, HOUR, Site, at, feedercast
from tests.validation.loads import START as FEEDER_START
from tests.validation.loads import feeder


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    site = site_with_history(lambda *meters, **keys: Site(folder, *meters, **keys), {"limit_kw": 600})
    return site, run(site, readings(LIVE, LIVE + DAY + 10 * HOUR, value=evening_peak))


@pytest.mark.slow
def test_the_manuals_commands_run(gateway):
    site, _ = gateway
    (site.folder / "load.csv").write_text(site.dump())
    run_page("docs/alarms.md", site.folder, FEEDERCAST_CONFIG=str(site.path))


def test_the_forecast_is_the_one_that_was_published_and_its_parts_add_up(gateway):
    site, published = gateway
    shown, rolling = rows(site.run("forecast", "--csv", "--explain").stdout), published.on("t1/forecast/rolling")[-1]
    assert [(row["time"], float(row["p90"])) for row in shown] == [(p["time"], p["p90"]) for p in rolling["points"]]
    assert [sum(float(row[part]) for part in rolling["parts"]) for row in shown] == [
        pytest.approx(point["p50"], abs=0.01) for point in rolling["points"]
    ]


def test_the_tails_come_after_the_other_columns(gateway):
    site, _ = gateway
    assert site.run("forecast", "--csv").stdout.splitlines()[0] == (
        "time,p05,p10,p30,p50,p70,p90,p95,overload_risk,limit_kw,export_limit_kw,meter,p01,p99"
    )
    assert "p90 kW risk p01 kW p99 kW" in " ".join(site.run("forecast", "--outlook").stdout.split())


def test_the_verdict_comes_first_and_agrees_with_the_chart(gateway):
    age, verdict, *lines = gateway[0].run("forecast").stdout.splitlines()
    assert "hours old" in age
    assert verdict.startswith("t1: overload expected from Tue 24 Mar 17:00 to Tue 19:00 (import")
    past_the_limit = [line[:16] for line in lines if "%" in line and line.rfind("o") > line.find("|") > 0]
    assert past_the_limit == ["Tue 24 Mar 17:00", "Tue 24 Mar 18:00", "Wed 25 Mar 17:00", "Wed 25 Mar 18:00"]


def test_issued_forecasts_stand_beside_what_happened(gateway):
    site, published = gateway
    (row,) = rows(site.run("forecast", "--since", "2026-03-24T05:00", "--until", "2026-03-24T06:00", "--csv").stdout)
    issued = {at(each["points"][0]["time"]): each["points"] for each in published.on("t1/forecast/rolling")}
    slot = LIVE + DAY + 5 * HOUR
    assert float(row["actual"]) == evening_peak(slot)
    assert float(row["next_slot_p50"]) == issued[slot][0]["p50"]
    assert float(row["day_ahead_p90"]) == issued[slot - 23 * HOUR][23]["p90"]


def test_a_file_gives_the_forecast_that_the_gateway_does(gateway, tmp_path):
    site, published = gateway
    (file := tmp_path / "load.csv").write_text(site.dump())
    shown = rows(feedercast("forecast", file, "--csv").stdout)
    points = published.on("t1/forecast/rolling")[-1]["points"]
    assert [float(row["p50"]) for row in shown] == [pytest.approx(point["p50"], abs=0.01) for point in points]


def test_with_nothing_to_show_it_says_what_to_do(make_site):
    assert "FEEDERCAST_CONFIG" in feedercast("forecast", status=2).stderr
    assert "import some history" in make_site().run("forecast", status=1).stderr


def test_a_forecast_from_a_file_says_what_was_flagged_in_it(tmp_path):
    kw = feeder(20)
    kw[400] = 99999
    rows = (f"{FEEDER_START + 3600 * hour},{value}\n" for hour, value in enumerate(kw))
    (path := tmp_path / "load.csv").write_text("time,load\n" + "".join(rows))
    assert "warning: spike from 2026-01-28T16:00:00Z for 1 h" in feedercast("forecast", path).stderr


@pytest.mark.parametrize(
    ("row_minutes", "options", "is_said"),
    [
        (30, ("--limit-kw", 600), True),
        (30, ("--limit-kw", 600, "--step", 30), False),
        (30, (), False),
        (60, ("--limit-kw", 600), False),
    ],
)
def test_a_verdict_on_means_of_finer_rows_says_so(tmp_path, row_minutes, options, is_said):
    rows = (f"{FEEDER_START + 60 * row_minutes * row},{kw}\n" for row, kw in enumerate(feeder(10)))
    (path := tmp_path / "load.csv").write_text("time,load\n" + "".join(rows))
    after_verdict = feedercast("forecast", path, *options).stdout.splitlines()[1]
    assert ("hourly means" in after_verdict, after_verdict.endswith("--step 30")) == (is_said, is_said)
