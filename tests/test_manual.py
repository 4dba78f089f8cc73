"""The manual as a whole. Each page's own examples are run beside the tests of what it describes."""

import re

import pytest

from feedercast.cli import cli
from tests.manual import REPOSITORY, blocks, run_page, shows
from tests.rig import DAY, HOUR, at, stamp

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (REPOSITORY / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("line", "tolerance", "is_shown"),
    [
        ("t1: 1,200.5 kWh ... 17:00", 0, True),
        ("t1: 1,200.6 kWh", 0, False),
        ("t1: 1,210 kWh", 0.02, True),
        ("t1: 1,300 kWh", 0.02, False),
        ("t2: 1,200.5 kWh", 0.02, False),
        ("from 17:01", 0.02, False),
    ],
)
def test_a_figure_that_is_not_the_one_printed_is_noticed(line, tolerance, is_shown):
    assert shows("meter t1: 1,200.5 kWh from 17:00", line, tolerance) == is_shown


def test_the_readmes_examples_run(tmp_path):
    hours = range(at("2026-03-02"), at("2026-03-24") + 12 * HOUR, HOUR)
    rows = [f"{stamp(time)},{(700 if 17 <= time % DAY // HOUR < 19 else 400) + time // HOUR % 11}\n" for time in hours]
    (tmp_path / "load.csv").write_text("time,load\n" + "".join(rows))
    forecast = run_page("README.md", tmp_path)["forecast"]
    assert forecast["p50"].max() == pytest.approx(705, abs=15)


def test_the_example_of_a_history_file_is_read(tmp_path):
    run_page("docs/history-files.md", tmp_path)
    assert "2024-01-31T21:00:00Z,410" in (tmp_path / "clean.csv").read_text()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path = REPOSITORY / page
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_readme_links_to_every_page():
    readme = (REPOSITORY / "README.md").read_text()
    assert [page for page in PAGES[1:] if f"({page})" not in readme] == []


def test_the_architecture_names_files_that_exist():
    files = re.findall(r"`(\w+/[\w/]+\.py)`", (REPOSITORY / "docs/architecture.md").read_text())
    assert len(files) > 15
    assert [
        name for name in files if not any((REPOSITORY / top / name).exists() for top in ("edge/feedercast", ""))
    ] == []


@pytest.mark.parametrize("page", PAGES)
def test_commands_that_are_shown_have_the_options_that_they_are_given(page):
    shown = "".join(text for language, text in blocks(page) if language in ("sh", "console"))
    for name, rest in re.findall(r"^(?:\$ )?(?:feedercast|fc) ([a-z]+)([^#|\n]*)", shown, re.MULTILINE):
        known = {option for each in cli.get_command(None, name).params for option in each.opts + each.secondary_opts}
        assert set(re.findall(r" (--?[a-z][a-z-]*)", rest)) <= known, name
