"""Telling the operator what has changed at the site: in `status` for a week, and once in the log."""

import logging

from feedercast.config import Config
from feedercast.messages.status import RecentChange
from feedercast.series import DAY, iso
from feedercast.store import Store
from feedercast.store.changes import Change

log = logging.getLogger(__name__)

_SHOWN_FOR = 7 * DAY
_MOST_SHOWN = 20


class RecentChanges:
    """The newest of the store's record of changes. `configured` are the meters' ids when the engine last ran."""

    def __init__(self, config: Config, store: Store, configured: list[str]) -> None:
        self._store = store
        self._removed = [meter for meter in configured if meter not in config.meters and store.slots.span(meter)]
        self._changes = store.changes.recent(0, _MOST_SHOWN)
        self._folder = config.site.state_dir
        self._repairs: dict[str, str] = store.state("repairs") or {}  # by the name of the file that was set aside
        self._drop_repairs_dealt_with()

    def update(self, now: float) -> bool:
        """Record what the engine found at its start, and read the record again. Says whether anything is new."""
        store = self._store
        for meter in self._removed:
            cure = f"if it was renamed, stop the daemon and run `feedercast rename {meter} NEW`"
            store.changes.add(
                Change(now, "settings", meter, f"left the configuration, and its history is kept: {cure}")
            )
        for key in dict.fromkeys(store.damaged_keys):
            text = f"the saved state {key!r} was damaged, and is set aside; no slot is lost, but check the disk"
            store.changes.add(Change(now, "damage", "", text))
        self._removed.clear()
        store.damaged_keys.clear()
        before, self._changes = self._changes, store.changes.recent(0, _MOST_SHOWN)
        for change in self._changes:
            if change not in before:
                log.warning("%s", _sentence(change))
        return self._drop_repairs_dealt_with() or self._changes != before

    def body(self, now: float) -> list[RecentChange]:
        """The changes of the last week, for `status`."""
        return [{"time": iso(each.time), "meter": each.meter or None, "text": each.text} for each in self._shown(now)]

    def problems(self, now: float) -> list[str]:
        """Each repair that nobody has dealt with, and the changes of the last week that nobody meant."""
        unmeant = [change for change in self._shown(now) if change.kind in ("clock", "damage") and not change.meter]
        of_clock = [change.text for change in unmeant if change.kind == "clock"]  # the newest may undo the others
        return self.repairs() + of_clock[-1:] + [change.text for change in unmeant if change.kind == "damage"]

    def repairs(self) -> list[str]:
        """A problem for each damaged store, for as long as it lies in the state folder."""
        return [
            f"{text}; check the settlements and the disk, then move that file away" for text in self._repairs.values()
        ]

    def _drop_repairs_dealt_with(self) -> bool:
        """Says whether there were any."""
        before = self._repairs
        self._repairs = {name: text for name, text in before.items() if (self._folder / name).exists()}
        return self._repairs != before

    def _shown(self, now: float) -> list[Change]:
        return [change for change in self._changes if change.time > now - _SHOWN_FOR]


def _sentence(change: Change) -> str:
    return f"meter {change.meter}: {change.text}" if change.meter else change.text
