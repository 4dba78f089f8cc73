import csv
import io

import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from tests.engine.runs import START, run
from tests.engine.test_ratings import FEEDER, LIVE, PEAK, event, load, site_of
from tests.rig import DAY, HOUR, reading, stamp


def command(*words, status=0):
    result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def need(*words):
    return list(csv.DictReader(io.StringIO(command("need", "--csv", *words).stdout)))


@pytest.fixture
def history(tmp_path):
    def write(sign=1, **columns):
        rows = [["time", "load kW", *columns]]
        rows += [
            [stamp(time), sign * load(time), *(ratio * load(time) for ratio in columns.values())]
            for time in range(START, LIVE, HOUR)
        ]
        (tmp_path / "load.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        return tmp_path / "load.csv", "--timezone", "UTC"

    return write


@pytest.mark.parametrize(("sign", "direction"), [(1, "import"), (-1, "export")])
def test_a_file_gives_each_evenings_need_and_more_at_a_higher_quantile(history, sign, direction):
    rows = need(*history(sign), "--limit-kw", 600)
    expected = [(stamp(PEAK + day * DAY), stamp(PEAK + day * DAY + 2 * HOUR), direction) for day in range(7)]
    assert [(row["start"], row["end"], row["direction"]) for row in rows] == expected
    assert all(100 < float(row["need_kw"]) == float(row["unmet_kw"]) < 160 for row in rows)
    (median,) = need(*history(sign), "--limit-kw", 600, "--days", 1, "--quantile", 0.5)
    assert 190 < float(median["need_kwh"]) < float(rows[0]["need_kwh"])


@pytest.mark.parametrize(
    ("columns", "rating"),
    [
        ({"kvar": 0.75}, ("--limit-kva", 800)),
        ({"amps": 1.25 / 0.6928}, ("--limit-amps", 800 / 0.6928, "--voltage-kv", 0.4)),
    ],
)
def test_a_files_reactive_power_or_current_judges_its_rating(history, columns, rating):
    assert "nothing is needed" in command("need", *history(), *rating, "--days", 1).stdout
    (row,) = need(*history(**columns), *rating, "--days", 1, "--quantile", 0.5)
    assert float(row["need_kw"]) == pytest.approx(705 - 640, abs=10)
    assert "overload expected" in command("forecast", *history(**columns), *rating).stdout


def test_the_stores_need_is_net_of_orders_and_has_the_firm_rating(make_site):
    site = site_of(make_site, {"limit_kw": 650, "firm_limit_kw": 550}, FEEDER, outlook_days=2)
    before = need("--config", site.path, "--days", 2)
    assert [(row["meter"], row["rating"]) for row in before] == [("t1", "normal")] * 2 + [("t1", "firm")] * 2
    run(site, [reading(LIVE, load(LIVE)), event(LIVE + 60, order_kw=100, meters=["a"])])
    normal, tomorrow, firm, _ = need("--config", site.path, "--days", 2)
    assert (normal["need_kw"], normal["ordered_kw"], normal["unmet_kwh"]) == (before[0]["need_kw"], "100.0", "0.0")
    assert tomorrow == before[1]
    assert float(firm["unmet_kw"]) == pytest.approx(float(firm["need_kw"]) - 100)
    assert len(need("--config", site.path, "--days", 14)) == 28
    assert (
        "t1: to keep its firm rating in the next 168 hours at p95, buy" in command("need", "--config", site.path).stdout
    )
    assert "with a transformer out: overload expected" in command("forecast", "--config", site.path).stdout
    assert "a has no rating" in command("need", "--config", site.path, "--meter", "a", status=1).stderr
    assert "goes with FILE" in command("need", "--config", site.path, "--limit-kw", 5, status=2).stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "add --limit-kw"),
        (("--limit-kw", 600, "--quantile", 95), "such as 0.95"),
        (("--limit-kw", 600, "--quantile", "nan"), "such as 0.95"),
        (("--limit-kw", 600, "--days", 15), "--days"),
        (("--limit-kw", 600, "--limit-kva", 600), "give one"),
        (("--limit-amps", 600), "needs --voltage-kv"),
    ],
)
def test_a_faulty_request_is_refused_with_its_cause(history, options, cause):
    assert cause in command("need", *history(), *options, status=2).stderr
