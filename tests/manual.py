"""Runs the examples on a page of the manual.

In a ```console block, a line that starts with `$ ` is run by bash, and each line after it must be in what it prints.
There `...` stands for any text. Figures must be as shown, but those that a forecast gives need only be near.
A command must exit with 0, unless it ends in `# exits N`.
A ```python block is run as it stands. A ```toml, ```json or ```csv block whose first line is `# NAME`, such as
`# site.toml`, is written to that file. Every other block, ```sh included, is left alone.
"""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]
_FIGURE = r"(?<![\w:.-])(-?\d+(?:,\d{3})*(?:\.\d+)?)(?![\w:-])"  # not part of a name, a date or a time
_FORECASTING = ("feedercast forecast", "feedercast need", "feedercast backtest")
_NEAR = 0.02  # as a share of the figure: a forecast's last digit varies with the processor


def blocks(page):
    """(language, text) of each fenced block of a page such as "docs/python.md"."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", (REPOSITORY / page).read_text(), re.DOTALL | re.MULTILINE)


def run_page(page, folder, **environment):
    """Run a page's examples in order, in `folder`. Returns the names that its Python defined."""
    names, ran = {}, 0
    for language, text in blocks(page):
        if language == "python":
            with contextlib.chdir(folder):
                exec(compile(text, page, "exec"), names)
        elif language == "console":
            for command, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
                run_command(command, shown, folder, environment)
        elif language in ("toml", "json", "csv") and (named := re.match(r"# ([\w-]+\.\w+)\n", text)):
            (folder / named[1]).write_text(text[named.end() :])
        ran += language in ("python", "console")
    assert ran, f"{page} has no examples"
    return names


def run_command(command, shown, folder, environment):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", command],
        cwd=folder,
        env=os.environ | {"PATH": path} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    status = re.search(r"# exits (\d+)$", command)
    assert done.returncode == (int(status[1]) if status else 0), f"{command}\n{done.stdout}"
    printed = " ".join(done.stdout.split())
    tolerance = _NEAR if command.startswith(_FORECASTING) else 0
    for line in shown.splitlines():
        assert shows(printed, line, tolerance), f"{command}\ndoes not print\n{line}\nbut\n{done.stdout}"


def shows(printed, line, tolerance):
    """Whether a line of the manual was printed, with no figure off by more than the share `tolerance`."""
    parts = [re.split(_FIGURE, " ".join(part.split())) for part in line.split("...")]
    pattern = ".*?".join(_FIGURE.join(map(re.escape, part[::2])) for part in parts)
    shown = pytest.approx([_value(figure) for part in parts for figure in part[1::2]], rel=tolerance)
    return any([*map(_value, found.groups())] == shown for found in re.finditer(f"(?={pattern})", printed))


def _value(figure):
    return float(figure.replace(",", ""))
