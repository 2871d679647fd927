"""One format for all the numbers of a column."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np

from robustglm.exceptions import InputError

DECIMALS = 4
_MOST_ASKED = 17
# By default a column's smallest number keeps this many significant digits.
_SIGNIFICANT = 3
# Beyond these, a number in fixed notation is harder to read than one with an exponent.
_MOST_DECIMALS = 8
_MOST_DIGITS = 13
# Decimals that would make the largest number longer than this go, if the smallest can spare them.
_USUAL_DIGITS = 10


def require_digits(digits: object) -> None:
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if digits is not None and not (is_whole and digits in range(_MOST_ASKED + 1)):
        raise InputError(f"digits must be a whole number from 0 to {_MOST_ASKED}; got {digits!r}.")


def column_format(
    values: Iterable[float], digits: int | None = None, least_decimals: int = 0
) -> str:
    """Four decimals or ``digits``; more if a number needs them; exponents if that is too long."""
    decimals = DECIMALS if digits is None else digits
    sizes = np.abs(np.fromiter(values, float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not sizes.size:
        return f".{decimals}f"
    significant = _SIGNIFICANT if digits is None else 1
    needed = max(significant - 1 - _exponent(sizes.min(), significant), 0)
    whole_digits = max(_exponent(sizes.max(), _USUAL_DIGITS) + 1, 1)
    is_too_small = needed > max(_MOST_DECIMALS, decimals)
    if is_too_small or whole_digits + needed > max(_MOST_DIGITS, decimals + 1):
        return f".{max(_SIGNIFICANT, least_decimals) if digits is None else digits}e"
    if digits is None:
        decimals = max(min(decimals, _USUAL_DIGITS - whole_digits), least_decimals)
    return f".{max(decimals, needed)}f"


def _exponent(size: float, significant: int) -> int:
    """The power of ten of the first digit, after rounding."""
    return int(f"{size:.{significant - 1}e}".partition("e")[2])
