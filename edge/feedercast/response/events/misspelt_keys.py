"""Keys that a sender meant as one of an event's own. Ignoring `canceled` or `price` would pay the wrong amount."""

import difflib
import re
from collections.abc import Collection, Iterator
from typing import Any

from feedercast.ingest.payload import quote

_ALIKE = 0.8  # of the letters: one wrong in five
_LONGEST_KEY = 40
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_UNIT = re.compile(r"[km]?wh?|per|in|gbp|eur|usd|pence|cents?")
_NAMES = {  # by key: what it is also called, without units and separators
    "meters": ("meters", "metres", "meterids", "meternames", "meterlist"),
    "cancelled": ("cancelled", "cancel", "iscancelled", "cancellation"),
    "kind": ("kind", "eventkind"),
    "notice": ("notice", "noticetime", "notified", "notifiedat"),
    "share": ("share", "fraction", "percent", "percentage"),
    "order_kw": ("order",),
    "baseline_kw": ("baseline", "nomination"),
    "price_per_kwh": ("price", "unitprice"),
    "penalty_per_kwh": ("penalty", "penaltyprice"),
}
_VALUES = {  # by key: texts that show what is meant, under a key such as `status` or `type`
    "cancelled": ("cancel", "cancelled", "canceled"),
    "kind": ("exclude", "transfer", "availability"),
}
_STATES = ("status", "state", "action", "type", "eventtype", "eventstatus")


def misspelt_keys(document: dict[str, Any], keys: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each of these `keys` that the message lacks and that another of its keys stands for, with a sentence on it."""
    for written, value in sorted(document.items()):
        if written not in _NAMES and len(written) <= _LONGEST_KEY and value is not None:
            key = _meant(written, value)
            if key in keys and document.get(key) is None:
                yield key, f"unknown key {quote(written)}: write {key!r}"


def _meant(written: str, value: object) -> str:
    """The key that `written` stands for, or no text if it is the sender's own business, as `order_id` is."""
    words = [word.lower() for word in _WORD.findall(re.sub("([kKM])W", lambda unit: unit[0].lower(), written))]
    bare = "".join(word for word in words if not _UNIT.fullmatch(word))
    if bare in _STATES:
        return next((key for key, texts in _VALUES.items() if isinstance(value, str) and value.lower() in texts), "")
    for key, names in _NAMES.items():
        is_slip = difflib.get_close_matches("".join(words), [key.replace("_", "")], cutoff=0.85)
        if is_slip or any(_is_alike(bare, name) for name in names):
            return key
    return ""


def _is_alike(word: str, name: str) -> bool:
    return abs(len(word) - len(name)) <= 1 and difflib.SequenceMatcher(None, word, name).ratio() >= _ALIKE
