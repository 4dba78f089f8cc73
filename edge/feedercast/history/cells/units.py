"""Units, wherever a file names them.

A unit is its symbol, such as "MWh", after any multiple that the file states, as in "10000 kW".
"""

import re
import unicodedata
from functools import lru_cache

from feedercast.config import feed
from feedercast.config.feed import CURRENT, REACTIVE
from feedercast.history.cells.headings import PHASE_CURRENT, words

KILO = feed.KILO | {"GW": 1e6, "GWh": 1e6, "TWh": 1e9}
_APPARENT = feed.APPARENT | {"VAh": 1e-3, "kVAh": 1.0, "MVAh": 1e3}
_NO_LOAD = (*REACTIVE, "V", "kV", "Hz", "pf", "%", "°C", "m3", "therms")
_SYMBOLS = {unit.lower(): unit for unit in (*KILO, *_APPARENT, *CURRENT, *_NO_LOAD)} | {"kwt": "kW", "maw": "MW"}
BASE_UNITS = ("kW", "kWh", "kVA", "kVAh", "A")
"""What `kilo` brings a load to: real power, real energy, apparent power, apparent energy and current."""

_RESPELLINGS = (
    (r"(eur|usd|gbp|ct|[$€£p]) ?/ ?[kmg]?wh?|\bper [kmg]wh?|[kmg]?wh? ?(/|_|per )? ?m\^?2", " "),  # prices, irradiance
    (r"[(\[]度[)\]](?<=[量电電][(\[]度[)\]])", "(kwh)"),  # after a word for energy; otherwise it is a degree
    (r"kilo|\u043a(?=\u0432\u0442)|キロ|千(?=瓦)", "k"),
    (r"mega|\u043c(?=\u0432\u0442)|メガ|兆(?=瓦)", "m"),
    (r"giga(?=watt)", "g"),
    (r"watt[- ]?(hours?|stunden?|heures?|uur)|\u0432\u0442[-·.* ]?\u0447|(ワット|瓦)[時时]", "wh"),  # escapes: Cyrillic
    (r"watts?|\u0432\u0442|ワット|(?<=[km])瓦", "w"),
    (r"(?<![^\W\d_\u3000-\ud7ff])([kmg]) (?=wh?\b)", r"\1"),
    (r"(?<=w)[-·.* ]h\b|(?<=w)hrs?\b", "h"),
    (r"(?<=w)h ?/ ?h\b", ""),  # energy per hour is power
)
_BARE_WATTS = re.compile(r"(?i)[(\[]w[)\]]|_w\b|^w$|\b(in|en|p|power|load|value|unit:?) w\b|watt|\u0432\u0442|ワット")
_BARE_AMPS = re.compile(r"[(\[]A[)\]]|\b[ie]n A$|(?i:\b(current|strom|courant|i)[ _,]+a$|(?<![a-z])amp(s?|[eè]res?)\b)")
_RATING = re.compile(r"(?i)\d ?[kmg]?(wh?|va?|a)\b")
_BRACKETED_RATING = re.compile(r"(?i)[(\[] ?\d[\d.,]* ?[kmg]?(w|va?|a) ?[)\]]")
_MULTIPLES = {
    "百万": 1e6,
    "[億亿]": 1e8,
    "[万萬만]": 1e4,
    "[千천](?= ?[km]?w)": 1e3,
    r"\b(millions?|mio)\b": 1e6,
    r"\b(thousands?|tsd|tausend|\u0442\u044b\u0441)\b|'000|[(\[]000": 1e3,
}
_FACTOR = re.compile(
    r"(?i)(?:(?<![a-z])[x\xd7*]|\bin|\bunits?:?(?: of)?|単位:?|[(\[](?=1[,.]?000 ?[kmg]?w|10\^|0[.,]0*1 ?[kmg]?w)) ?"
    r"(10\^\d|1[,.]?0{3}|10{1,6}|0[.,]0*1)(?![\d.,]| ?(?:min|s\b|[k]?v\b|m\b))"
)


def units_in(heading: str) -> set[str]:
    """The units of real power and energy that a heading names, without their multiples.

    A lone W may be West, so it counts only where a unit would stand.
    """
    found = words(_respelt(heading)).split()
    bare_watts = _BARE_WATTS.search(unicodedata.normalize("NFKC", heading[:400]).strip())
    return {unit for unit in KILO if unit.lower() in found and (unit != "W" or bare_watts)}


def units_in_prose(cells: list[str]) -> set[str]:
    """As `load_units`, but for titles and remarks, where "40 MW" is a rating and not the unit."""
    return {unit for cell in cells for unit in load_units(cell if _FACTOR.search(cell) else _RATING.sub("", cell))}


def load_units(heading: str) -> set[str]:
    """The units of real power and energy that a heading names, or else those of apparent power or current."""
    multiple = stated_multiple(heading)
    if multiple == 1:
        heading = _BRACKETED_RATING.sub("", heading)
    found = words(heading).split()
    units = units_in(heading) or {unit for unit in _APPARENT if unit.lower() in found and unit[0] != "V"}
    bracketed = {_SYMBOLS.get(text.lower()) for text in re.findall(r"[(\[](\w\w+)[)\]]", heading)}
    units = units or {unit for unit in ("VA", "VAh", "kA") if unit in bracketed}
    is_amps = _BARE_AMPS.search(heading.replace("_", " ").strip()) or heading in PHASE_CURRENT
    units = units or ({"A"} if is_amps else set())
    return {unit if multiple == 1 else f"{multiple:.10g} {unit}" for unit in units}


@lru_cache(maxsize=4096)
def electrical_unit(heading: str) -> str | None:
    """The one unit of reactive power, apparent power or current that a heading names, if it has none of real power."""
    found = words(_BRACKETED_RATING.sub("", heading)).split()
    is_bracketed = re.search(r"(?i)[(\[]varh?[)\]]", heading)  # a bare "var" may be a variable
    reactive = {unit for unit in REACTIVE if unit.lower() in found and (unit[0] != "v" or is_bracketed)}
    units = {f"{stated_multiple(heading):.10g} {unit}" for unit in reactive} or load_units(heading)
    return units.pop() if len(units) == 1 and not units_in(heading) else None


@lru_cache(maxsize=1024)
def unit_of_cell(text: str, bare: bool = True) -> str | None:
    """The one unit that a cell states, of load or not, as in `kWh` or `Import (kWh)`.

    A cell of one letter counts only if a `bare` unit is to be expected, since W, A and V are also marks of quality.
    """
    plain = unicodedata.normalize("NFKC", text).strip(" ()[]").lower()
    if plain in _SYMBOLS:
        return _SYMBOLS[plain] if bare or len(plain) > 1 else None
    found = words(_RATING.sub("", text)).split()
    units = units_in_prose([text]) or {unit for unit in _NO_LOAD if "var" in unit and unit.lower() in found}
    return units.pop() if len(units) == 1 else None


def base_unit(unit: str, *, reactive: bool = False) -> str | None:
    """The one of `BASE_UNITS` that measures the same thing, or with `reactive` also kvar or kvarh; else None."""
    symbol = unit.rpartition(" ")[2]
    families = {"kW": KILO, "kVA": _APPARENT, "A": CURRENT, "kvar": REACTIVE if reactive else {}}
    return next((base + "h" * symbol.endswith("h") for base, units in families.items() if symbol in units), None)


def kilo(unit: str) -> float:
    """The factor that brings a value to its base unit."""
    multiple, _, symbol = unit.rpartition(" ")
    return float(multiple or 1) * (KILO | _APPARENT | CURRENT | REACTIVE)[symbol]


def stated_multiple(heading: str) -> float:
    """The factor in a heading such as `Load (x1000)`; 1 if it has none."""
    text = _respelt(heading).lower()
    if found := _FACTOR.search(text):
        digits = found[1]
        return float(
            digits.replace("0^", "e") if "^" in digits else re.sub(r"(?<=^1)[,.]", "", digits).replace(",", ".")
        )
    return next((multiple for pattern, multiple in _MULTIPLES.items() if re.search(pattern, text)), 1)


def _respelt(heading: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub("10([³⁴⁶])", r"10^\1", heading[:400])).strip()
    for pattern, plain in _RESPELLINGS:
        text = re.sub(pattern, plain, text, flags=re.IGNORECASE)
    return text
