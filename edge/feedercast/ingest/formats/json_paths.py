"""JMESPath, made to suit meters.

It differs from the standard in what it tells apart. A key that is not there gives `ABSENT`, which is no error, while
a null is a failed measurement. A projection keeps a place for each element, so that a list of values stays in step
with its list of times, and a sum cannot leave out a phase unnoticed.
Plain keys are also looked up directly, ten times faster than by the interpreter.
"""

import json
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathTypeError
from jmespath.functions import Functions
from jmespath.visitor import TreeInterpreter

from feedercast.ingest.no_value_codes import code_among
from feedercast.ingest.payload import PayloadError, quote, to_number

ABSENT: Any = type("Absent", (), {"__repr__": lambda _: "nothing"})()

Path = Callable[[Any], Any]
_Node = Any  # of the tree that JMESPath parses an expression into

_INTERPRETER = TreeInterpreter()
_FUNCTIONS = Functions()
_IDENTITY: _Node = {"type": "identity", "children": []}
_FIRST: _Node = {"type": "index_expression", "children": [_IDENTITY, {"type": "index", "value": 0, "children": []}]}
_BAD_QUALITIES = ("bad", "invalid", "uncertain", "questionable")
_LONGER_RUNNING = 3  # messages in a row, before a longer sum is the usual one


@dataclass(frozen=True, slots=True)
class Disowned:
    """Stands for a value whose own quality says not to use it."""

    quality: object


@dataclass
class SumLengths:
    """How many entries a meter's sums add up, so that one which has lost a phase is not taken for the whole load."""

    fewest: int | None  # as configured; None for as many as each has had
    seen: dict[str, list[int]] = field(default_factory=dict)  # by sum: its usual length, and longer ones running

    def check(self, key: str, length: int) -> None:
        """Raise `PayloadError` if the sum with this key is short."""
        usual, longer = self.seen.get(key, (length, 0))
        if length < (fewest := max(usual, 1) if self.fewest is None else self.fewest):
            cure = "check the meter, or if that is right, set fewest_entries"
            raise PayloadError(f"sum() has {length} of its {fewest} entries: {cure}", "short-sum")
        longer = longer + 1 if length > usual else 0
        self.seen[key] = [length, 0] if longer == _LONGER_RUNNING else [usual, longer]


@dataclass(frozen=True)
class PathRules:
    """What a path heeds besides its expression."""

    heed_quality: bool = False  # a key `value` beside a `quality` such as "invalid" gives `Disowned`
    heed_nulls: bool = False  # a null on the way to the value is a failed measurement too, and not `ABSENT`
    lengths: SumLengths | None = None  # by which its sums are checked


_PLAIN = PathRules()


class _KeepingGaps(TreeInterpreter):
    """Projections that keep their nulls, so that sum() and avg() refuse a list in which one entry has no value."""

    entries: int | None = None  # that sum() has added up, if it was called
    met_null = False  # whether a key was there, and null

    def visit_field(self, node: _Node, value: Any) -> Any:
        self.met_null |= type(value) is dict and value.get(node["value"], ABSENT) is None
        return super().visit_field(node, value)

    def visit_projection(self, node: _Node, value: Any) -> Any:
        left, right, *condition = node["children"]
        if not isinstance(elements := self.visit(left, value), list):
            return None
        chosen = (each for each in elements if all(_is_true(self.visit(test, each)) for test in condition))
        return [self.visit(right, each) for each in chosen]

    visit_filter_projection = visit_projection

    def visit_function_expression(self, node: _Node, value: Any) -> Any:
        """A code for "no value" is looked for before it is added to anything, since it could not be told afterwards."""
        arguments = [self.visit(child, value) for child in node["children"]]
        found = _FUNCTIONS.call_function(node["value"], arguments)
        if node["value"] in ("sum", "avg") and (code := code_among(arguments[0])):
            raise PayloadError(f"{quote(code)} in {node['value']}() is a code for no value", "no-value")
        if node["value"] == "sum":
            self.entries = (self.entries or 0) + len(arguments[0])
        return found

    def visit_value_projection(self, node: _Node, value: Any) -> Any:
        """An object's members are of all sorts, so one that lacks the key is no gap. One that is null is."""
        left, right = node["children"]
        if not isinstance(members := self.visit(left, value), dict):
            return None
        tail = _compile(right, _PLAIN)
        found = (each if each is None else tail(each) for each in members.values())
        return [each for each in found if each is not ABSENT]


def compile_path(expression: str, rules: PathRules = _PLAIN) -> Path:
    """A function that looks the JMESPath up in parsed JSON.

    An element of a list that cannot be worked out gives its `PayloadError`, and so costs only itself.
    """
    return _compile(jmespath.compile(expression).parsed, rules)


def _compile(node: _Node, rules: PathRules) -> Path:
    match node["type"], node["children"]:
        case "field", _:
            return _qualified_value if rules.heed_quality and node["value"] == "value" else _key(node["value"])
        case "pipe", [_, right] if _adds_up(right):
            return _interpreted(node, rules)
        case "pipe", [left, right] if right == _FIRST:
            return _first(_compile(left, rules), projected=_projects(left))
        case "subexpression", [*heads, last] if all(head["type"] == "field" for head in heads):
            return _below([head["value"] for head in heads], _compile(last, rules), rules)
        case (("subexpression" | "pipe"), [*heads, last]):
            head, tail = _interpreted(node | {"children": heads}, rules), _compile(last, rules)
            return lambda document: ABSENT if (found := head(document)) is ABSENT else tail(found)
        case (("projection" | "filter_projection" | "value_projection"), [left, right, *condition]):
            return _each(
                _interpreted(node | {"children": [left, _IDENTITY, *condition]}, _PLAIN), _compile(right, rules)
            )
        case "and_expression", [left, right]:
            holds, then = _interpreted(left, _PLAIN), _compile(right, rules)
            return lambda document: then(document) if _is_true(holds(document)) else ABSENT
    return _interpreted(node, rules)


def _projects(node: _Node) -> bool:
    if node["type"] in ("subexpression", "pipe", "and_expression"):
        return _projects(node["children"][-1])
    return str(node["type"]).endswith("projection")


def _adds_up(node: _Node) -> bool:
    is_a_sum = node["type"] == "function_expression" and node["value"] in ("sum", "avg")
    return is_a_sum or any(_adds_up(child) for child in node["children"] if isinstance(child, dict))


def _is_true(found: object) -> bool:
    return found is not ABSENT and found is not False and found not in (None, "", [], {})


def _key(key: str) -> Path:
    return lambda document: document.get(key, ABSENT) if type(document) is dict else ABSENT


def _qualified_value(document: Any) -> Any:
    if type(document) is not dict:
        return ABSENT
    quality = document.get("quality")
    if isinstance(quality, str) and quality.lower().startswith(_BAD_QUALITIES):
        return Disowned(quality)
    return document.get("value", ABSENT)


def _below(keys: list[str], tail: Path, rules: PathRules) -> Path:
    def search(document: Any) -> Any:
        for key in keys:
            if type(document) is not dict or key not in document:
                return ABSENT
            if (document := document[key]) is None and rules.heed_nulls:
                return None
        return tail(document)

    return search


def _each(elements: Path, tail: Path) -> Path:
    def attempt(element: Any) -> Any:
        try:
            return tail(element)
        except PayloadError as error:
            return error

    return lambda document: ABSENT if (found := elements(document)) is ABSENT else list(map(attempt, found))


def _first(elements: Path, *, projected: bool) -> Path:
    def search(document: Any) -> Any:
        found = elements(document)
        if type(found) is not list or not found:
            return ABSENT
        if not projected:
            return found[0]
        present = (each for each in found if each is not ABSENT and each is not None)
        return next(present, None if None in found else ABSENT)

    return search


def _interpreted(node: _Node, rules: PathRules) -> Path:
    keeper, key = _KeepingGaps(), str(zlib.crc32(repr(node).encode()))
    interpreter = keeper if _adds_up(node) or node["type"] == "function_expression" else _INTERPRETER

    def search(document: Any) -> Any:
        keeper.entries, keeper.met_null = None, False
        try:
            found = interpreter.visit(node, document)
        except JMESPathTypeError as error:
            if error.current_value is None and error.actual_type == "null":  # as in sum() of a key that is not there
                found = None
            elif error.current_value is None:
                cure = "check the meter, or filter out the entries that never have one"
                raise PayloadError(f"an entry in {error.function_name}() has no value: {cure}") from None
            else:
                raise PayloadError(f"{error.function_name}() cannot take {quote(error.current_value)}") from None
        except PayloadError:
            raise
        except (ValueError, TypeError, ArithmeticError):
            raise PayloadError("the path does not fit this message") from None
        if found is None:
            return None if rules.heed_nulls and keeper.met_null and node["type"] == "function_expression" else ABSENT
        if rules.lengths and keeper.entries is not None:
            rules.lengths.check(key, keeper.entries)
        return found

    return search


def number_paths(node: object, path: str = "") -> Iterator[str]:
    """The JMESPath of each number in parsed JSON, looking in the first few elements of a list."""
    if isinstance(node, dict):
        for key, child in node.items():
            written = key if key.isascii() and key.isidentifier() else json.dumps(key)
            yield from number_paths(child, f"{path}.{written}" if path else written)
    elif isinstance(node, list):
        for index, child in enumerate(node[:3]):
            yield from number_paths(child, f"{path}[{index}]")
    elif math.isfinite(to_number(node)):
        yield path
