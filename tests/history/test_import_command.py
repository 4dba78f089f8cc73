import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from tests.history.tables import table
from tests.history.test_read_command import SITE

FEEDER, SOLAR = [300, 420, 510, 380], [0, 0, 0, -0.1, -12, -27, -14, 0, 0, 0]


@pytest.fixture
def run(read):
    site = read.save(SITE, "site.toml")

    def run(*words):
        return CliRunner().invoke(cli, [*map(str, words), "--meter", "t1", "--config", str(site)])

    return run


@pytest.mark.parametrize("loads", [FEEDER, SOLAR])
@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize(("first", "options"), [(0, ["--replace"]), (48, [])])
def test_a_file_in_another_unit_is_refused_before_anything_is_written(read, run, loads, factor, first, options):
    run("import", read.save(table("load", loads, 30)))
    stored = run("dump").stdout
    wrong = read.save(table("load", [kw * factor for kw in loads], 30, first=first))
    result = run("import", wrong, *options)
    assert (result.exit_code, run("dump").stdout) == (1, stored)
    assert "give --unit, or --any-scale" in result.stderr
    assert run("import", wrong, *options, "--any-scale").exit_code == 0
    assert f",{loads[3] * factor:g}," in run("dump").stdout


def test_a_dead_meters_slots_can_be_replaced(read, run):
    run("import", read.save(table("load", [*FEEDER, 0, 0, 0.01, 0], 30)))
    assert run("import", read.save(table("load", FEEDER, 30, first=4)), "--replace").exit_code == 0
