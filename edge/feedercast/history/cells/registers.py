"""What the name of a register, or of a column, says about the direction in which the energy flows."""

import re
from collections.abc import Collection

from feedercast.history.cells.headings import PHASE, Vocabulary

_IMPORT = Vocabulary(
    r"import\w*|consum\w*|delivered|forward|offtake|usage|afname|levering|verbruik|\w*bezug|\w*verbrauch|entnahme"
    r"|soutirage|prelevement|consommation|prelievo|prelevata|forbru\w+|uttag|pobor|買電"
)
_EXPORT = Vocabulary(
    r"export\w*|inject\w*|received|reverse|returned|feed ?in|teruglever\w*|\w*einspeis\w*|inyec\w+|inje[ct]\w+"
    r"|immess\w+|immissione|vertid\w+|excedente\w*|inmatning|oddan\w+|売電"
)
_OBIS = re.compile(r"(?<![\d.])([12])\.(?:8|29|[457])\.\d")  # IEC 62056-61: 1 is active import, and 2 is export
_OBIS_TARIFF = re.compile(r"(?<![\d.])([12]\.8\.)[1-9]")  # its total ends in 0
_GENERATION = Vocabulary(r"generat\w+|produc\w+|solar|pv|erzeugung|opwek\w*")
_TOTAL = Vocabulary(r"total|sum|summe|gesamt\w*|totaal|net")
_NEM12_SUFFIX = re.compile(r"[A-Z][1-9A-Z]")


def direction_sign(name: str) -> int:
    """1 for energy that is taken from the grid, -1 for energy that is fed into it, and 0 if the name does not say."""
    if obis := _OBIS.search(name):
        return 1 if obis[1] == "1" else -1
    if re.fullmatch(r"[EB]\d|[AP][-+]|[-+][AP]|A[IE]", name):  # NEM12's E and B; A+ and A-; active import and export
        return -1 if name[0] == "B" or "-" in name or name == "AE" else 1
    return -1 if name in _EXPORT else int(name in _IMPORT)


def net_load(registers: Collection[str]) -> dict[str, int]:
    """The signs with which these registers add up to import less export; empty if their names leave any doubt."""
    signs = {name: direction_sign(name) for name in _without_tariffs(registers)}
    if len(signs) == 1 < len(registers):
        return signs
    if all(map(_NEM12_SUFFIX.fullmatch, signs)) and any(re.fullmatch(r"E\d", name) for name in signs):
        return {name: sign for name, sign in signs.items() if sign}  # the other letters are not real energy
    return signs if sorted(signs.values()) == [-1, 1] else {}


def export_alone(registers: Collection[str]) -> dict[str, int]:
    """The signs of a meter's registers if its only real energy is export; otherwise empty."""
    signs = {name: direction_sign(name) for name in _without_tariffs(registers)}
    if all(map(_NEM12_SUFFIX.fullmatch, signs)):
        signs = {name: sign for name, sign in signs.items() if sign}
    elif len(signs) > 1:  # they may be a total and its parts
        return {}
    return signs if set(signs.values()) == {-1} else {}


def as_sum(names: Collection[str]) -> str:
    """An example, for a message, of how to add up these registers or columns: `import,-export`.

    It never adds a total to its own parts.
    """
    names = _without_tariffs(names)
    phases, parts = [name for name in names if name in PHASE], [name for name in names if name not in _TOTAL]
    signs = {name: sign for name in names if (sign := direction_sign(name) or -(name in _GENERATION))}
    if len(signs) < 2 or len(set(signs.values())) == 1:
        signs = {name: signs[name] for name in parts if name in signs}
    if len(signs) < 2:
        signs = dict.fromkeys(phases if len(phases) > 1 else parts[:2], 1)
    return ",".join("-" * (signs[name] < 0) + name for name in sorted(signs, key=lambda name: -signs[name])[:8])


def _without_tariffs(names: Collection[str]) -> list[str]:
    """Without the OBIS registers, such as 1.8.1, whose total is there too."""
    tariffs = {name: _OBIS_TARIFF.search(name) for name in names}
    return [name for name, found in tariffs.items() if not (found and any(f"{found[1]}0" in other for other in names))]
