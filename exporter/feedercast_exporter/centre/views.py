"""Reading a gateway's message: a view is the keys that a program uses of a type in `feedercast.messages`.

Other keys may be there or not, so earlier and later releases are read alike. Nothing that a site sends is trusted: text
and lists are bounded, and a message of the wrong shape raises `ValueError`. Times become seconds since 1970.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, make_dataclass
from datetime import date, datetime
from operator import itemgetter
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin, get_type_hints

from pydantic import AfterValidator, AwareDatetime, Field, TypeAdapter, ValidationError
from typing_extensions import is_typeddict

View: TypeAlias = Any
"""An instance of a class that `view` made: a frozen dataclass, with an attribute for each chosen key."""

NAME_PATTERN = r"\w[\w.-]{0,63}"  # of a site or a meter, as a gateway's configuration allows
MAX_METERS_A_SITE, MAX_PAYLOAD_BYTES = 500, 4 << 20
MOST_POINTS = 400  # 48 hours are 192 at most
MOST_SENTENCES = 20
_LONGEST_TEXT = 600


def _printable(text: str) -> str:
    """Control characters could reorder the text around them, or reach a terminal through the log."""
    text = text[:_LONGEST_TEXT]
    return sys.intern(text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text))


def _seconds(moment: datetime) -> float:
    if not 1970 <= moment.year < 3000:
        raise ValueError("the year is out of range")
    return moment.timestamp()


Text = Annotated[str, AfterValidator(_printable)]
Number = Annotated[float, Field(gt=-1e15, lt=1e15)]
FirstFew = AfterValidator(itemgetter(slice(MOST_SENTENCES)))

_BY_TYPE = {str: Text, float: Number}
_BY_KEY: dict[str, Any] = {  # a key means the same in every message
    **dict.fromkeys(("issued", "time", "start", "end"), Annotated[AwareDatetime, AfterValidator(_seconds)]),
    **dict.fromkeys(("risk", "overload_risk", "coverage_80"), Annotated[float, Field(ge=0, le=1)]),
    "date": date,
    "step_minutes": Literal[15, 30, 60],
    "latitude": Annotated[float, Field(ge=-90, le=90)],
    "longitude": Annotated[float, Field(ge=-180, le=180)],
}


def view(
    body: type,
    needed: str,
    optional: str = "",
    *,
    within: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
) -> Any:
    """A class for these keys of `body`, each list separated by spaces. An optional key that is absent is None or empty.

    `within` gives, by key, the view of the dictionaries under it, or `Text` to take any word for one of a set.
    `bounds` gives, by key, a pydantic constraint in place of the usual one on a list's length.
    """
    types = {"issued": str, **get_type_hints(body)}
    fields = []
    for key in (*needed.split(), *optional.split()):
        checked = _checked(types[key], key, (within or {}).get(key), (bounds or {}).get(key))
        if key in needed.split():
            fields.append((key, checked, field()))
        elif get_origin(types[key]) is list:
            fields.append((key, checked, field(default=())))
        else:
            fields.append((key, checked | None, field(default=None)))
    return make_dataclass(body.__name__, fields, frozen=True, slots=True)


def reader(shape: Any, make: Callable[[View], Any] = lambda read: read) -> Callable[[bytes], Any]:
    """A function from a payload to a view of this shape, or to what `make` makes of that."""
    return TypeAdapter(Annotated[shape, AfterValidator(make)]).validate_json


def cause_of(error: Exception) -> str:
    """Why a message cannot be read, in one short line."""
    if not isinstance(error, ValidationError):
        return f"{error!s:.200}"
    first = error.errors(include_input=False)[0]
    place = ".".join(map(str, first["loc"]))
    return f"{place!a:.80}: {first['msg']:.200}" if place else f"{first['msg']:.200}"


def _checked(kind: Any, key: str, inner: Any, bound: Any) -> Any:
    """The type under which pydantic reads a key whose type on the gateway is `kind`."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        (present,) = set(parts) - {NoneType}
        return Union[_checked(present, key, inner, bound), None]  # noqa: UP007
    if origin is list:
        usual = FirstFew if parts == (str,) else Field(max_length=MOST_POINTS)
        return Annotated[_of(tuple, [_checked(parts[0], key, inner, None), ...]), bound or usual]
    if origin is dict:
        return Annotated[_of(dict, [Text, _checked(parts[1], key, inner, None)]), bound or Field()]
    if is_typeddict(kind) and inner is None:
        raise TypeError(f"{key} holds a {kind.__name__}: give its view in `within`")
    return inner or _BY_KEY.get(key) or _BY_TYPE.get(kind, kind)


def _of(container: Any, parts: Sequence[Any]) -> Any:
    return container[tuple(parts)]
