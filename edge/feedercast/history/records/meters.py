"""The meters and registers that a table names, and which of them make up the load that is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.headings import REGISTER, as_sum, direction_sign, export_alone, net_load
from feedercast.history.limits import MAX_METERS
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import FileOptions

JOINT = "\x1f"
"""Stands between the meter and the register in a row's name."""


@dataclass(frozen=True)
class Term:
    """Rows that are added to the load, or with a `sign` of -1 subtracted from it."""

    label: str
    sign: int
    numbers: tuple[int, ...]  # of the names of its rows, which are read as one
    advice: str = ""  # what to do if two of those names turn out to have a value for the same time
    is_export: bool = False  # its rows are those of a register of export


class Meters:
    """Numbers the rows' names as they are met. Rows with no column of meters or registers have the empty name."""

    def __init__(self, options: FileOptions, notes: Notes) -> None:
        self.numbers: dict[str, int] = {}
        self.register_column = ""
        self._options, self._notes = options, notes
        self._wanted = (options.meter_value or options.meter or "").strip()
        self._terms = [term.strip() for term in self._wanted.split(",")] if options.meter_value else []
        self._first_meter = ""

    def number(self, names: list[str] | None, rows: int, meter: str = "") -> NDArray[np.int64]:
        """The number of each row's name, or -1 if it is certain not to be wanted. With no names, all are `meter`'s."""
        distinct = dict.fromkeys([meter] if names is None else names)
        for name in distinct:
            self.numbers.setdefault(name, len(self.numbers))
            self._first_meter = self._first_meter or _meter(name)
        if len(self.numbers) > MAX_METERS:
            raise self._notes.refusal(f"names over {MAX_METERS} meters: split it, or check --meter-column")
        if names is None:
            return np.full(rows, self.numbers[meter], np.int64)
        kept = {name: self.numbers[name] for name in distinct if self._may_be_wanted(name)}
        return np.array([kept.get(name, -1) for name in names], np.int64)

    def terms(self) -> list[Term]:
        """The terms of the one series that is wanted."""
        options, names = self._options, [name for name in self.numbers if name]
        unnamed, meters = [""] * ("" in self.numbers), _distinct([_meter(name) for name in names])
        if options.meter and options.meter_value:  # the id may pick the meter, and the value its registers
            names = _matching(names, options.meter) if self._has_all(_matching(names, options.meter)) else names
        if matches := _matching(names, self._wanted):
            return self._terms_of(matches + unnamed, self._wanted)
        if self._has_all(names):
            return [
                term
                for text in self._terms
                for term in self._terms_of(
                    _matching(names, _unsigned(text)), _unsigned(text), -1 if text[0] == "-" else 1
                )
            ]
        if names and (options.meter_value or (self._wanted and (options.meter_column or len(meters) > 1))):
            absent = next((text for text in map(_unsigned, self._terms) if not _matching(names, text)), self._wanted)
            choices = quoted(*_distinct([*map(_register, names), *meters] if len(meters) < 2 else meters))
            raise self._notes.refusal(f"has no meter {quoted(absent)}: give --meter-value one of {choices}")
        if options.meter_value:
            raise self._notes.refusal("has no column of meters for --meter-value: give --meter-column")
        if len(meters) > 1 and options.meter_column:
            raise self._notes.refusal(self._advice(names))
        return self._terms_of(names + unnamed)

    def terms_by_meter(self) -> dict[str, list[Term]]:
        """The terms of each meter's series."""
        by_meter: dict[str, list[str]] = {}
        for name in self.numbers:
            by_meter.setdefault(_meter(name), []).append(name)
        return {meter: self._terms_of(names) for meter, names in by_meter.items()}

    def describe(self, terms: Sequence[Term]) -> None:
        """Tell the user whose rows these terms are."""
        names = list(self.numbers)
        for term in terms:
            if len(meters := _distinct([_meter(names[number]) for number in term.numbers])) > 1:
                self._notes.warn(f"the meters {quoted(*meters)} follow one another, and are read as one")
        if len(terms) > 1 or terms[0].sign < 0:
            total = " ".join(f"{'+' if term.sign > 0 else '-'} {quoted(term.label)}" for term in terms)
            self._notes.assume(f"the load is {total.removeprefix('+ ')}")
        elif len(meters) == 1:
            self._notes.assume(f"the rows are those of meter {quoted(*meters)}")

    def _terms_of(self, names: list[str], asked: str = "", sign: int = 1) -> list[Term]:
        """Import less export if the registers' names leave no doubt. Otherwise the rows must take turns.

        `asked` is the user's name for them. A register that is asked for by name has the sign that the user gave it.
        """
        registers = _distinct([_register(name) for name in names])
        signs = net_load(registers) if len(registers) > 1 else {}
        # B1 or "received" means export only in a column that is known to hold registers.
        is_whole_meter = not asked or all(_meter(name).lower() == asked.lower() for name in names)
        knows_direction = is_whole_meter and self.register_column in REGISTER
        if not signs and knows_direction:
            signs = export_alone(registers)
        if signs:
            total = ",".join("-" * (signs[one] < 0) + one for one in sorted(signs, key=lambda one: -signs[one]))
            self._notes.assume(f'has the registers {quoted(*registers)}, and the load is "{total}" (--meter-value)')
            groups = [([name for name in names if _register(name) == one], signs[one]) for one in signs]
            return [self._term(group, sign * direction) for group, direction in groups]
        is_export = {direction_sign(register) < 0 for register in registers}
        if len(is_export) > 1:
            raise self._notes.refusal(self._advice(names))
        return [self._term(names, -sign if is_export == {True} and knows_direction else sign)]

    def _term(self, names: list[str], sign: int) -> Term:
        label = names[0].strip(JOINT).replace(JOINT, "/") if names else ""
        is_export = sign < 0 and all(direction_sign(_register(name)) < 0 for name in names)
        return Term(label, sign, tuple(self.numbers[name] for name in names), self._advice(names), is_export)

    def _advice(self, names: list[str]) -> str:
        meters, registers = _distinct([_meter(name) for name in names]), _distinct([_register(name) for name in names])
        if len(meters) > 1:
            return f"holds the meters {quoted(*meters)}: pick one with --meter or --meter-value{_or_a_sum(meters)}"
        if len(registers) > 1:
            return (
                f"has the registers {quoted(*registers)} in column {quoted(self.register_column)} (--meter-column): "
                f"pick one with --meter-value{_or_a_sum(registers)}"
            )
        return ""

    def _has_all(self, names: list[str]) -> bool:
        return bool(self._terms) and all(_matching(names, _unsigned(text)) for text in self._terms)

    def _may_be_wanted(self, name: str) -> bool:
        """The first meter may turn out to be the only one, and is then the wanted meter under another name."""
        if not self._wanted or not name or (not self._terms and _meter(name) in ("", self._first_meter)):
            return True
        return any(_matching([name], text) for text in (self._wanted, *map(_unsigned, self._terms)))


def _matching(names: list[str], text: str) -> list[str]:
    """The names that `text` stands for: a meter's, a register's, or METER/REGISTER."""

    def spellings(name: str) -> tuple[str, ...]:
        meter, _, register = name.lower().partition(JOINT)
        return meter, register, f"{meter}/{register}", f"{register}/{meter}"

    return [name for name in names if text and text.lower() in spellings(name)]


def _or_a_sum(names: list[str]) -> str:
    example = as_sum(names)
    return f', or add some up, as in --meter-value "{example}"' if "," in example else ""


def _unsigned(term: str) -> str:
    return term.removeprefix("-").strip()


def _meter(name: str) -> str:
    return name.partition(JOINT)[0]


def _register(name: str) -> str:
    return name.partition(JOINT)[2]


def _distinct(texts: list[str]) -> list[str]:
    return list(filter(None, dict.fromkeys(texts)))
