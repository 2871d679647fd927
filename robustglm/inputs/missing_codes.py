"""Codes and labels that mean "missing": removing those that the user names, and spotting others."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs.checks import listing, quoted
from robustglm.inputs.columns import header_text, plain
from robustglm.inputs.labels import MANY_LEVELS
from robustglm.storage.records import record

# Survey files mark missing answers by runs of 7, 8 or 9, by their neighbours, or below zero.
_WIDE_CODES = {float(digit * width) for digit in "789" for width in range(2, 10)}
_WIDE_CODES |= {10.0**width - back for width in range(2, 10) for back in range(1, 5)}
_WIDE_CODES |= {10.0**width - 0.1 for width in range(2, 6)}
# Programs mark them by the limits of a type: R by the least integer, Stata by the 27th greatest.
_LIMITS = {2.0**bits - 1 for bits in (7, 8, 15, 16, 31, 32, 63, 64)}
_LIMITS |= {2.0**bits - 27 for bits in (15, 31)}
_LIMITS |= {2.0**bits for bits in (7, 15, 31)}
# The fill values of gridded data, in double and in single precision.
_FILLS = np.array([1e20, 1e30, 9.969209968386869e36, 3.4028235e38])
_WIDE_CODES |= _LIMITS | {*_FILLS.tolist(), *_FILLS.astype(np.float32).tolist()}
# Those below and those above the real values, for any column and for a rating scale.
_CODES = {-code for code in _WIDE_CODES} | set(range(-9, 0)), _WIDE_CODES
_SCALE_CODES = _CODES[0], _WIDE_CODES | {7, 8, 9, 55, 66, 90, 555, 666}
# A rating counts from 0 or 1 to at most this, and its top holds at least this share of the rows.
_MOST_POINTS = 11
_TOP_SHARE = 0.05
# Files put the code, or a mark for volunteered answers, before the label.
_PREFIX = re.compile(r"^([(\[]?(-?\d+|vol\.?|\.[a-z])[)\].:]* +|i +)+")
_NO_ANSWER = re.compile(
    r"(do ?n.?t|do not|can.?t|cannot) (know|say|choose|remember|recall).*"
    r"|refus(ed|al).*|dk([/, ].*)?|\.[a-z]|does ?n.?t apply|does not apply"
    r"|no (answer|response|reply)"
    r"|not (applicable|asked|answered|ascertained|available|stated|in universe)"
    r"|inapplicable|iap|(system )?missing|skipped.*|declined.*to (answer|say|state)"
    r"|(prefer|rather) not .*"
)
# These may be the middle of a scale, but not its end.
_NO_OPINION = re.compile(r"not sure|unsure|no opinion|undecided|unknown|declined")


@record("missing values")
@dataclass(frozen=True, eq=False)
class MissingValues:
    """The ``missing_values`` option: codes for every column, or for some by name."""

    everywhere: list[Any]
    by_column: dict[Any, list[Any]]

    @classmethod
    def of(cls, given: Any, columns: pd.Index) -> "MissingValues | None":
        if given is None:
            return None
        if not isinstance(given, Mapping):
            return cls(_as_list(given), {})
        given = {name if name in columns else header_text(name): given[name] for name in given}
        if unknown := [name for name in given if name not in columns]:
            raise InputError(
                f"missing_values names {quoted(unknown)}, which the data lack. Their columns are "
                f"{quoted(columns, 12)}."
            )
        return cls([], {name: _as_list(codes) for name, codes in given.items()})

    def codes(self, name: Any) -> list[Any]:
        return self.by_column.get(name, self.everywhere)

    def removed(self, column: pd.Series, name: Any) -> pd.Series:
        """The column with NaN for its codes, and as numbers if only they kept it from being so."""
        keys = {_key(code) for code in self.codes(name)}
        values = plain(column)[0]
        is_factor = isinstance(values.dtype, pd.CategoricalDtype)
        if not keys or values.dtype.kind == "b":
            return column
        if values.dtype.kind in "iuf":
            # Single precision holds a code such as 99.9 only roughly.
            numbers = np.array([key for key in keys if isinstance(key, float)])
            with np.errstate(over="ignore"):
                rough = numbers.astype(np.float32).astype(float)
            return values.mask(values.astype(float).isin([*numbers, *rough[np.isfinite(rough)]]))
        seen = values.cat.categories.tolist() if is_factor else values.dropna().unique().tolist()
        found = [label for label in seen if _key(label) in keys]
        rest = [label for label in seen if _key(label) not in keys]
        values = values.mask(values.isin(found))
        if is_factor:
            # remove_categories would sort the others, and so change the reference level.
            values = values.cat.set_categories(rest)
        had_words = any(isinstance(_key(label), str) for label in found)
        if had_words and all(isinstance(_key(label), float) for label in rest):
            return values if is_factor and len(rest) <= MANY_LEVELS else values.astype(float)
        return values


def warn_of_codes(
    columns: Mapping[str, pd.Series | Array],
    scales: Iterable[str],
    known: MissingValues | None,
    has_formula: bool,
) -> dict[str, str]:
    """Warn of values that look like missing answers, and list them by column.

    ``scales`` names ordered responses.
    """
    found = {name: codes for name in columns if (codes := _suspects(columns[name], name in scales))}
    if not found:
        return {}
    places = (
        f"{name} has {quoted(codes)} in {pd.Series(columns[name]).isin(codes).sum()} of its rows"
        for name, codes in found.items()
    )
    remedy = _remedy(found, known, columns) if has_formula else "set them to NaN"
    _warn(
        f"{listing(places, 10)}. Such values often mark missing answers, but are fitted as real "
        f"ones. If they are missing, {remedy}.",
        DataWarning,
    )
    return {name: quoted(codes) for name, codes in found.items()}


def _remedy(
    found: Mapping[str, list[Any]],
    known: MissingValues | None,
    columns: Mapping[str, pd.Series | Array],
) -> str:
    """The option that adds these codes to those already given, and costs no other rows."""
    earlier = {} if known is None else known.by_column
    if known is not None and known.everywhere:
        new = [code for codes in found.values() for code in codes]
        hits = {name: pd.Series(column).isin(new).sum() for name, column in columns.items()}
        if all(hits[k] == pd.Series(columns[k]).isin(found.get(k, [])).sum() for k in columns):
            return f"pass missing_values={list(dict.fromkeys([*known.everywhere, *new]))}"
        earlier = dict.fromkeys(columns, known.everywhere)
    merged = earlier | {name: [*earlier.get(name, []), *codes] for name, codes in found.items()}
    return f"pass missing_values={merged}"


def _suspects(column: pd.Series | Array, is_scale: bool) -> list[Any]:
    if column.dtype.kind in "iuf":
        return _odd_numbers(np.asarray(column), is_scale)
    if column.dtype.kind != "O":
        return []
    seen = pd.unique(column)
    seen = seen[~pd.isna(seen)]
    labels = list(seen.sort_values() if isinstance(seen, pd.Categorical) else seen)
    keys = [_key(label) for label in labels]
    words = [_PREFIX.sub("", key.casefold()) if isinstance(key, str) else "" for key in keys]
    is_code = [bool(_NO_ANSWER.fullmatch(word)) for word in words]
    for order in (range(len(words)), reversed(range(len(words)))) if is_scale else ():
        for k in order:
            is_code[k] = is_code[k] or bool(_NO_OPINION.fullmatch(words[k]))
            if not is_code[k]:
                break
    odd = _odd_numbers(np.array([key for key in keys if isinstance(key, float)]), is_scale)
    return [
        label.item() if isinstance(label, np.generic) else label
        for label, key, flagged in zip(labels, keys, is_code, strict=True)
        if flagged or key in odd
    ]


def _odd_numbers(values: Any, is_scale: bool) -> list[Any]:
    """Typical codes that lie well outside the other values."""
    if not values.size:
        return []
    is_integer = values.dtype.kind in "iu"
    low = round(float(np.fmin.reduce(values)), 4)
    high = round(float(np.fmax.reduce(values)), 4)
    below, above = _SCALE_CODES if is_scale else _CODES
    if low not in below and high not in _SCALE_CODES[1]:
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    # Rounding would move the last digits of a huge value.
    rest = np.where(np.abs(distinct / 1e9) < 1, np.clip(distinct / 1, -1e9, 1e9).round(4), distinct)
    # The largest integers are no floats.
    whole = dict(zip(rest.tolist(), distinct.tolist(), strict=True)) if is_integer else {}
    codes = list[float]()
    if beyond := _beyond_rating(rest[rest >= 0], counts[rest >= 0]):
        codes = beyond
        rest = rest[: -len(beyond)]
    for side, typical in ((1, above), (-1, below)):
        ordered = rest[::-side]
        run = next((k for k, value in enumerate(ordered) if value not in typical), 0)
        for count in range(min(run, ordered.size - 2), 0, -1):
            if _stands_apart(ordered[count - 1], ordered[count:], is_scale):
                codes = [*codes, *ordered[:count].tolist()]
                rest = np.sort(ordered[count:])
                break
    shown = (int(code) if code.is_integer() and abs(code) < 2**53 else code for code in codes)
    return sorted(whole.get(code, code) for code in shown)


def _beyond_rating(values: Array, counts: Array) -> list[float]:
    """Codes after a run of whole numbers that ends too abruptly for the tail of a count."""
    if not values.size or values[0] not in (0, 1):
        return []
    points = int(np.argmax(np.append(np.diff(values) != 1, True))) + 1
    is_abrupt = counts[points - 1] >= max(_TOP_SHARE * counts.sum(), 5)
    beyond = values[points:].tolist()
    return beyond * bool(2 <= points <= _MOST_POINTS and is_abrupt and {*beyond} <= _SCALE_CODES[1])


def _stands_apart(code: float, others: Any, is_scale: bool) -> bool:
    """``others`` run from the nearest to the farthest. A long tail is wider than its gap."""
    gap = abs(code - others[0])
    width = abs(others[0] - others[-1])
    if -7 < code < 0:
        # A scale may run from -2 to 2, with or without its 0.
        is_whole = not (others % 1).any()
        step = np.abs(np.diff(others)).min()
        return bool(others[0] >= 0 and gap > step and others[-1] > 1 - code and is_whole)
    if code < 0:
        return bool(others[0] >= 0 or gap > width + 9)
    return bool(gap > 2 if is_scale and code < 10 else gap > max(width, code / 10))


def _key(label: Any) -> Any:
    """Numbers match whether or not they are text, and apostrophes whatever their style."""
    if isinstance(label, Real) and not isinstance(label, bool):
        return float(label)
    if not isinstance(label, str):
        return label
    if re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)\s*", label):
        return float(label)
    return " ".join(label.replace("\u2019", "'").split())


def _as_list(codes: Any) -> list[Any]:
    codes = [codes] if isinstance(codes, str) or not isinstance(codes, Iterable) else list(codes)
    if any(isinstance(code, Iterable) and not isinstance(code, str) for code in codes):
        raise InputError(
            "missing_values must be a list of codes, or a dict of such lists by column."
        )
    return [code.item() if isinstance(code, np.generic) else code for code in codes]
