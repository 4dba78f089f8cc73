"""Saying what is wrong with a key: that it belongs in another table, is misspelt, or has no effect where it is."""

import difflib
from collections.abc import Iterator
from typing import Any, get_args

from feedercast.config.feed import APPARENT, CURRENT
from feedercast.config.fields import Table
from feedercast.config.meter import FedMeter, SumMeter

_IN_AMPS = ("limit_amps", "export_limit_amps", "firm_limit_amps")
_IN_KVA = ("limit_kva", "export_limit_kva", "firm_limit_kva", "transformer")
_IN_KW = ("limit_kw", "export_limit_kw", "firm_limit_kw")
_NEEDS_ONE_OF = {
    "volts": (*_IN_AMPS, "currents", *CURRENT),
    "phases": (*_IN_AMPS, "currents", *CURRENT),
    "power_factor": (*_IN_AMPS, *_IN_KVA, *CURRENT, *APPARENT),
    "alarm_risk": (*_IN_AMPS, *_IN_KVA, *_IN_KW),
    "reactive_unit": ("reactive",),
    "currents": ("volts",),
    "currents_scale": ("currents",),
}
_KIND_OF_KEY = {"interval_minutes": "energy", "label": "energy"}


def unknown_key_cause(root: type[Table], path: list[str], table: dict[str, Any]) -> str:
    """Why the last key of `path` is not taken in `table`, which the rest of the path leads to, and the cure."""
    *parents, key = path
    if parents == ["meter"] and "sum" in table and key in FedMeter.model_fields:
        return "a sum has no readings of its own: set it on the sum's parts, or remove sum"
    keys = list(_keys(root, ()))
    here = {name for place, name in keys if place == _known_part(parents, keys)}
    homes = dict.fromkeys(_heading(place) for place, name in keys if name == key and name not in here)
    if homes:
        return f"belongs in {' or '.join(homes)}: move it there"
    alike = difflib.get_close_matches(key.lower(), here - {key}, n=1)
    return "unknown key here: " + (f"did you mean {alike[0]}?" if alike else "remove it")


def idle_keys(meter: FedMeter | SumMeter) -> Iterator[str]:
    """A sentence for each of the meter's keys that is given and has no effect."""
    given = meter.model_fields_set | ({meter.unit} if isinstance(meter, FedMeter) else set())
    for key, others in _NEEDS_ONE_OF.items():
        if key in given and given.isdisjoint(others):
            yield f"{key} has no effect without {others[0]}" + (" or the like" if others[1:] else "")
    if isinstance(meter, FedMeter):
        for key, kind in _KIND_OF_KEY.items():
            if key in given and meter.kind != kind:
                yield f"{key} has no effect on kind {meter.kind}, only on kind {kind}"
        if "timezone" in given and not meter.timed:
            yield "timezone has no effect without time"


def _keys(table: type[Table], place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each key of a table and of those within it, with the keys that lead to its table."""
    for name, field in table.model_fields.items():
        yield place, name
        for inner in _tables_in(field.annotation):
            yield from _keys(inner, (*place, name))


def _tables_in(annotation: object) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def _known_part(path: list[str], keys: list[tuple[tuple[str, ...], str]]) -> tuple[str, ...]:
    """The path without the names that users give to tables of their own, such as a rule's."""
    places = {place for place, _ in keys}
    return max((place for place in places if tuple(path[: len(place)]) == place), key=len)


def _heading(place: tuple[str, ...]) -> str:
    if place in (("meter",), ("weather",), ("input",)):
        return f"[[{place[0]}]]"
    return f"[{'.'.join(place)}]" if place else "a table of its own"
