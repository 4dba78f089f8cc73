"""A report: one HTML file, with no script and nothing to fetch, of a verdict and then sections."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from feedercast.pages import Figure, render
from feedercast_exporter.report.numbers import Table


@dataclass(frozen=True)
class Verdict:
    """The top of the page: all that a reader with one minute needs. A tile is a title, a figure and a note."""

    detail: str
    headline: str = ""
    basis: str = ""
    tiles: Sequence[tuple[str, str, str]] = ()
    caveats: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """A heading, and what stands under it. Text is a paragraph, and a list is one of bullets."""

    title: str
    parts: Sequence[str | list[str] | Figure | Table]


def report_page(title: str, verdict: Verdict, sections: Iterable[Section]) -> str:
    """The text of the file."""
    return render(__package__, "report.html", title=title, verdict=verdict, sections=sections)
