"""Telling load from a code for "no value", live and in files, and from a negative number that was read as unsigned.

A device with nothing to report fills the register with an extreme bit pattern, and whatever polls it applies the
usual decimal scale, so 0xFFFFFFFF arrives as 429496729.5. A 32- or 64-bit pattern has too many digits to be met by
chance. A 16-bit pattern, or a longer one that has been rounded, is also an ordinary number, and there the meter's
recent values decide. So they do for the negative rows of nines, such as -9999, with which loggers fill a gap.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from feedercast.series.slots import Floats

BEYOND_ANY_METER = 1e14  # even in Wh; takes in the largest float32 and most scalings of the 64-bit patterns
LARGEST_STEP = 3.5  # a threefold step is real, with room for noise
WRAP_RATIO = 10  # times the recent values: the least that is taken for a negative number read as unsigned


def _patterns(bits: int) -> tuple[int, ...]:
    """The magnitudes of all ones, of the largest signed value and of the smallest."""
    return 2**bits - 1, 2 ** (bits - 1) - 1, 2 ** (bits - 1)


def _scaled(patterns: Iterable[int], exponents: range) -> set[float]:
    return {float(f"{pattern}e{exponent}") for pattern in patterns for exponent in exponents}


def _with_rounding_errors(values: Iterable[float]) -> Iterator[float]:
    """Multiplying by 0.1, perhaps twice, does not quite divide by ten."""
    return (value + steps * math.ulp(value) for value in values for steps in range(-2, 3))


def _as_float32(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])


def _shortened(value: float) -> set[float]:
    """As it comes out of a float32, or when printed with six to nine digits."""
    single = _as_float32(value)
    return {single, *(float(f"{exact:.{digits}g}") for exact in (value, single) for digits in range(6, 10))}


_LONG = _scaled((*_patterns(32), 2**32 - 2, 2**32), range(-6, 4)) | _scaled(_patterns(64), range(-9, -4))
_ROUNDED = {short for value in _LONG for short in _shortened(value)}
_SHORT = _scaled(_patterns(16), range(-3, 4))
_TOPS_16, _TOPS_32 = _scaled([2**16], range(-2, 1)), _scaled([2**32], range(-3, 4))
_CERTAIN = frozenset(_with_rounding_errors(_LONG))
_WRITTEN_NINES = [float(f"{'9' * digits}.{'9' * decimals}") for digits in range(3, 10) for decimals in range(4)]
_FLOAT32_NINES = [single for single in map(_as_float32, _WRITTEN_NINES) if single % 10]  # not those that round up
_NINES = frozenset(_with_rounding_errors(_WRITTEN_NINES)).union(_FLOAT32_NINES)

PATTERNS = _CERTAIN.union(_ROUNDED, _NINES, _with_rounding_errors(_SHORT), *map(_shortened, _SHORT))
"""Every magnitude that may mean "no value". A set, so that an ordinary reading is cleared by one look-up."""
_PATTERN_ARRAY = np.array(sorted(PATTERNS))


def is_no_value(value: float) -> bool:
    """Whether `value`, as the meter gave it, cannot be a measurement, whatever came before it."""
    return not abs(value) < BEYOND_ANY_METER or abs(value) in _CERTAIN


def is_out_of_place(value: float, recent: Sequence[float], *, counter: bool = False) -> bool:
    """Whether `value` may mean "no value", and the meter's `recent` values, oldest first, do not lead up to it."""
    if abs(value) not in PATTERNS or value in _NINES:  # those are codes only when they are negative
        return False
    if -value in _NINES:  # no register's extreme, so a meter of any size may send it
        return not any(2 * value < other < value / 2 for other in recent)
    if not recent:
        return True
    if counter:
        stride = max((after - before for before, after in pairwise(recent)), default=abs(value) / 100)
        return not 0 <= value - recent[-1] <= LARGEST_STEP * max(stride, 0)
    if max(map(abs, recent)) > abs(value):  # the register holds more than this, so this is not its extreme
        return False
    return abs(value) > LARGEST_STEP * max(math.copysign(1, value) * other for other in recent)


def code_among(terms: Sequence[float]) -> float | None:
    """The first of a sum's `terms`, such as phases, that means "no value", as judged by the others."""
    others = [term for term in terms if abs(term) not in PATTERNS or term in _NINES]
    odd = (term for term in terms if len(terms) > 1 and is_out_of_place(term, others))
    return next(filter(is_no_value, terms), None) or next(odd, None)


def codes_in(column: Floats) -> list[float]:
    """Those of a file's numbers that mean "no value". The rest of the column stands for the meter's recent values."""
    suspect = np.isin(np.abs(column), _PATTERN_ARRAY) | (np.abs(column) >= BEYOND_ANY_METER)
    others, codes = column[~suspect & ~np.isnan(column)], []
    for code in np.unique(column[suspect]).tolist():
        reach = [others.min(), others.max(), others[np.abs(others - code).argmin()]] if len(others) else []
        if is_no_value(code) or is_out_of_place(code, reach):
            codes.append(code)
    return codes


def unsigned_range(value: float, recent: Sequence[float], wrapped_at: float = 0) -> float:
    """The range of the register in which `value` looks like a negative number read as unsigned; 0 if it does not.

    Such a value lies just below 2**16 or 2**32, in a decimal scale, and far above the meter's `recent` values.
    `wrapped_at` is the answer for the reading before: an export that has begun may grow to any size.
    """
    if wrapped_at / 2 <= value < wrapped_at:
        return wrapped_at
    usual = max(map(abs, recent), default=0)
    if value <= WRAP_RATIO * usual:
        return 0
    # A real load may well be just below 2**16, so there the value must also have the decimals of that scale.
    short = [top for top in _TOPS_16 if (top % 1 == 0) == (value % 1 == 0)]
    depths = [(top, top / 256) for top in _TOPS_32] + [(top, min(top / 20, 2 * usual)) for top in short]
    return next((top for top, depth in depths if top - depth < value < top), 0)
