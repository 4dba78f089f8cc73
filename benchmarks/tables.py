"""Tables as the manual has them."""

from collections.abc import Iterable, Sequence
from itertools import chain


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> None:
    """Print each row as it comes, with the first column to the left and the others to the right."""
    if title:
        print(f"## {title}\n")
    rule = ["---", *["--:"] * (len(header) - 1)]
    for row in chain((header, rule), rows):
        print("|", " | ".join(row), "|", flush=True)
    print()
