"""Telling the user what was assumed and what looks wrong."""

from feedercast.errors import HistoryError
from feedercast.history.options import Tell


class NoTableError(HistoryError):
    """A sheet holds no readings, which is in order if another does."""


class Notes:
    """Passes on what was assumed, and warnings, about one place such as a file or a sheet. No topic is repeated."""

    def __init__(self, place: str, tell: Tell | None) -> None:
        self.place = place
        self._tell = tell
        self._topics: set[str] = set()

    def about(self, place: str) -> "Notes":
        """Notes for the same user about another place."""
        return Notes(place, self._tell)

    def assume(self, text: str, topic: str = "") -> None:
        """Tell the user what was assumed, unless this text or `topic` has been told already."""
        self._say(f"{self.place}: {text}", topic)

    def warn(self, text: str, topic: str = "") -> None:
        """Tell the user what looks wrong, unless this text or `topic` has been told already."""
        self._say(f"warning: {self.place}: {text}", topic)

    def refusal(self, text: str, kind: type[HistoryError] = HistoryError) -> HistoryError:
        """The error to raise about this place, in one printable line."""
        return kind(printable(f"{self.place}: {text}"))

    def _say(self, line: str, topic: str) -> None:
        if self._tell and (topic or line) not in self._topics:
            self._topics.add(topic or line)
            self._tell(printable(line))


def quoted(*texts: str) -> str:
    """A few of the file's own words, short enough for a message."""
    shown = ", ".join(f"'{printable(text[:60])}'" for text in texts[:6])
    return shown if len(texts) <= 6 else f"{shown} and {len(texts) - 6} more"


def printable(line: str) -> str:
    """The text with a space for each character that a terminal would obey rather than show."""
    return "".join(character if character.isprintable() else " " for character in line)
