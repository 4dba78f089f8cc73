"""JMESPath, made to suit meters.

It differs from the standard in what it tells apart. A key that is not there gives `ABSENT`, which is no error, while
a null is a failed measurement. A projection keeps a place for each element, so that a list of values stays in step
with its list of times, and a sum cannot leave out a phase unnoticed.
Plain keys are also looked up directly, ten times faster than by the interpreter.
"""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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


@dataclass(frozen=True, slots=True)
class Disowned:
    """Stands for a value whose own quality says not to use it."""

    quality: object


class _KeepingGaps(TreeInterpreter):
    """Projections that keep their nulls, so that sum() and avg() refuse a list in which one entry has no value."""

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
            raise PayloadError(f"{quote(code)} in {node['value']}() is a Modbus pattern for no value", "no-value")
        return found

    def visit_value_projection(self, node: _Node, value: Any) -> Any:
        """An object's members are of all sorts, so one that lacks the key is no gap. One that is null is."""
        left, right = node["children"]
        if not isinstance(members := self.visit(left, value), dict):
            return None
        tail = _compile(right, heed=False)
        found = (each if each is None else tail(each) for each in members.values())
        return [each for each in found if each is not ABSENT]


def compile_path(expression: str, *, heed_quality: bool = False) -> Path:
    """A function that looks the JMESPath up in parsed JSON.

    With `heed_quality`, a key `value` beside a `quality` such as "invalid" gives `Disowned`.
    """
    return _compile(jmespath.compile(expression).parsed, heed_quality)


def _compile(node: _Node, heed: bool) -> Path:
    match node["type"], node["children"]:
        case "field", _:
            return _qualified_value if heed and node["value"] == "value" else _key(node["value"])
        case "pipe", [_, right] if _adds_up(right):
            return _interpreted(node)
        case "pipe", [left, right] if right == _FIRST:
            return _first(_compile(left, heed), projected=_projects(left))
        case "subexpression", [*heads, last] if all(head["type"] == "field" for head in heads):
            return _below([head["value"] for head in heads], _compile(last, heed))
        case (("subexpression" | "pipe"), [*heads, last]):
            head, tail = _interpreted(node | {"children": heads}), _compile(last, heed)
            return lambda document: ABSENT if (found := head(document)) is ABSENT else tail(found)
        case (("projection" | "filter_projection" | "value_projection"), [left, right, *condition]):
            return _each(_interpreted(node | {"children": [left, _IDENTITY, *condition]}), _compile(right, heed))
        case "and_expression", [left, right]:
            holds, then = _interpreted(left), _compile(right, heed)
            return lambda document: then(document) if _is_true(holds(document)) else ABSENT
    return _interpreted(node)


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


def _below(keys: list[str], tail: Path) -> Path:
    def search(document: Any) -> Any:
        for key in keys:
            if type(document) is not dict or key not in document:
                return ABSENT
            document = document[key]
        return tail(document)

    return search


def _each(elements: Path, tail: Path) -> Path:
    return lambda document: ABSENT if (found := elements(document)) is ABSENT else [tail(each) for each in found]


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


def _interpreted(node: _Node) -> Path:
    interpreter = _KeepingGaps() if _adds_up(node) else _INTERPRETER

    def search(document: Any) -> Any:
        try:
            found = interpreter.visit(node, document)
        except JMESPathTypeError as error:
            if error.current_value is None and error.actual_type == "null":  # as in sum() of a key that is not there
                return ABSENT
            if error.current_value is None:
                cure = "check the meter, or filter out the entries that never have one"
                raise PayloadError(f"an entry in {error.function_name}() has no value: {cure}") from None
            raise PayloadError(f"{error.function_name}() cannot take {quote(error.current_value)}") from None
        except PayloadError:
            raise
        except (ValueError, TypeError, ArithmeticError):
            raise PayloadError("the path does not fit this message") from None
        return ABSENT if found is None else found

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
