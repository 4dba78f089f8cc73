"""Which columns are about one circuit: its reactive power and currents, and its share of a table of many meters."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from feedercast.history.cells import headings as names
from feedercast.history.cells.headings import direction_sign
from feedercast.history.cells.units import base_unit, electrical_unit, load_units
from feedercast.history.detect.table import Table

_QUANTITY_WORDS = (names.QUANTITY, names.LOAD, names.ENERGY, names.VALUE, names.UNIT, names.QUALITY_OF_VALUE)
_INPUT_OF_UNIT = {"kvar": "kvar", "kVA": "kva", "A": "amps"}  # as `ELECTRICAL` names them
_PHASES = 3


class Electrical(NamedTuple):
    """A column that is all or part of one of the inputs in `ELECTRICAL`."""

    column: int
    name: str
    unit: str
    sign: int  # -1 for reactive power that is exported, or capacitive; 1 for its opposite; 0 if it is the net
    phase: str  # empty for the whole circuit


@lru_cache(maxsize=4096)
def subject(heading: str) -> frozenset[str]:
    """The words that say whose a column is, and not what it measures: `F7 I L1 (A)` and `F7.MW` both have `f7`."""
    plain = names.PHASE.removed_from(re.sub(r"[(\[]A[)\]]", " ", heading))
    return frozenset(
        word for word in plain.split() if not (direction_sign(word) or any(word in kind for kind in _QUANTITY_WORDS))
    )


def are_phase_currents(table: Table, columns: Sequence[int]) -> bool:
    """Whether these columns are the amps of one circuit, a phase each."""
    headings = [table.headings[column] for column in columns]
    is_amps = all(base_unit(electrical_unit(heading) or "") == "A" for heading in headings)
    phases = set(map(names.phase_of, headings)) - {""}
    return is_amps and len(phases) == len(columns) and len(set(map(subject, headings))) == 1


def electrical_columns(table: Table, loads: Collection[int], values: Sequence[int]) -> list[Electrical]:
    """Those of the columns of `values` that hold the reactive power, apparent power and currents of the load's circuit.

    A heading must have no word that the load's lacks, so a neighbour's, a neutral's or a maximum is never taken.
    """
    ours, *other_circuits = {subject(table.headings[column]) for column in loads}
    if other_circuits:
        return []
    others = [
        subject(heading)
        for column in values
        if column not in loads and load_units(heading := table.headings[column]) and not electrical_unit(heading)
    ]
    load_phases = {names.phase_of(table.headings[column]) for column in loads}
    is_whole_circuit = "" in load_phases or len(load_phases) >= _PHASES or len(loads) == len(values)
    found: dict[str, list[Electrical]] = {}
    for column in values:
        heading = table.headings[column]
        unit, theirs = electrical_unit(f"{heading} ({table.suffix(column)})"), subject(heading)
        is_ours = theirs == ours or (theirs < ours and not any(theirs <= other != ours for other in others))
        phase = names.phase_of(heading)
        if unit and is_ours and (is_whole_circuit or phase in load_phases):
            name = _INPUT_OF_UNIT[(base_unit(unit, reactive=True) or "").removesuffix("h")]
            sign = -1 if heading in names.CAPACITIVE else 1 if heading in names.INDUCTIVE else direction_sign(heading)
            found.setdefault(name, []).append(Electrical(column, name, unit, sign, phase))
    phases = _PHASES if is_whole_circuit else len(load_phases)
    return [
        part for name, parts in found.items() for part in (parts if name == "amps" else _terms_of_sum(parts, phases))
    ]


def _terms_of_sum(parts: list[Electrical], phases: int) -> list[Electrical]:
    """The columns that add up to the whole, with nothing counted twice or left out; none if that is in doubt."""
    parts = [part for part in parts if not part.unit.endswith("h")] or parts
    parts = [part for part in parts if not part.phase] or parts
    parts = [part for part in parts if not part.sign] or parts
    is_distinct = len({(part.phase, part.sign) for part in parts}) == len(parts)
    is_complete = not parts[0].phase or len({part.phase for part in parts}) == phases
    return parts if is_distinct and is_complete else []


def columns_by_meter(
    table: Table, values: Sequence[int], meter_ids: Collection[str], given: Mapping[str, Collection[int]]
) -> dict[str, list[int]]:
    """In a table with a column for each meter: the columns of `values` that measure each meter's load or current.

    They are those whose headings have its id or, if the user has `given` its load, those that are named like that.
    """
    found: dict[str, list[int]] = {meter: list(loads) for meter, loads in given.items()}
    given_subjects = {subject(table.headings[column]): meter for meter, (column, *more) in given.items() if not more}
    ids = {"".join(names.words(meter).split()): meter for meter in meter_ids if meter not in given}
    taken = {column for loads in given.values() for column in loads}
    with_load = set(given)
    for column in (column for column in values if column not in taken):
        heading = table.headings[column]
        if (own := subject(heading)) and own in given_subjects:
            found[given_subjects[own]] += [column] if electrical_unit(heading) else []
        elif named := _meter_named(heading, ids):
            meter, rest = named
            unit = electrical_unit(heading)
            is_power = not unit and rest not in names.NOT_LOAD and rest not in names.NOT_MEASURED and "%" not in heading
            if is_power and (load_units(heading) or not subject(rest) or rest in names.LOAD or rest in names.ENERGY):
                with_load.add(meter)
            elif not unit or rest in names.NOT_MEASURED:
                continue
            elif base_unit(unit):
                with_load.add(meter)
            found.setdefault(meter, []).append(column)
    return {meter: columns for meter, columns in found.items() if meter in with_load}


def _meter_named(heading: str, ids: Mapping[str, str]) -> tuple[str, str] | None:
    """The one meter whose id is a run of the heading's words, as `feeder-7` is of `Feeder7 MW`, and the other words.

    `ids` has the meters by their ids' letters and digits. An id that is part of a longer one gives way to it.
    """
    words = names.words(heading).split()
    runs = [
        (first, end)
        for first in range(len(words))
        for end in range(first + 1, len(words) + 1)
        if "".join(words[first:end]) in ids and not "".join(words[end : end + 1]).isdecimal()
    ]
    whole = [run for run in runs if not any(other != run and other[0] <= run[0] < run[1] <= other[1] for other in runs)]
    if len({"".join(words[first:end]) for first, end in whole}) != 1:
        return None
    first, end = whole[0]
    return ids["".join(words[first:end])], " ".join(words[:first] + words[end:])


def remarks_on(table: Table, own: Collection[int], remarks: Sequence[int], values: Sequence[int]) -> list[int]:
    """Those of the `remarks`, which are all of one kind, that are about a meter's `own` columns among `values`.

    A remark is about the columns that it names. One that names none is about the value beside it or, if it is the
    only one, about all.
    """
    subjects = {subject(table.headings[column]) for column in own}
    unnamed = [remark for remark in remarks if not subject(table.headings[remark])]
    found = [remark for remark in remarks if remark not in unnamed and subject(table.headings[remark]) in subjects]
    if len(unnamed) < 2:
        return found or unnamed
    comes_first = unnamed[0] < values[0] and unnamed[-1] < values[-1]
    for remark in unnamed:
        before, after = [value for value in values if value < remark], [value for value in values if value > remark]
        if set(after[:1] if comes_first else before[-1:]) & set(own):
            found.append(remark)
    return sorted(found)
