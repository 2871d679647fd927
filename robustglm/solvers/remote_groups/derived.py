"""Columns that are functions of others, such as a square or a product stored in the table."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.selection import lower_median

# Tables store derived columns rounded, to within this share of their spread.
_ROUNDING = 2e-3
_HIGHEST_POWER = 4
# A relation is tried on this many rows before it is checked on all.
_TRIAL_ROWS = 40
# A smooth curve strays from the chord between close points by less than this share of the chord.
_CHORD_TOLERANCE = 0.05
# That must hold for this share of the points, of which there must be this many.
_SMOOTH_SHARE = 0.6
_FEWEST_CHORDS = 5
# A product is checked on all rows if it leaves less of the trial rows' variance unexplained.
_UNEXPLAINED_SHARE = 1e-3
# An estimated exponent this close to a whole number is taken for it.
_EXPONENT_TOLERANCE = 0.05
_MOST_PAIRS = 5000


def derived_columns(columns: Mapping[str, Array], dummies: Sequence[Array]) -> list[str]:
    """The columns that the others, with or without a dummy, determine.

    Powers go first. Of columns that are curves of each other, the last is the derived one. Of a
    product and its factors, each a ratio of the others, it is the one whose log varies most.
    """
    free = dict(columns)

    def follows(name: str, *tests: Callable[[Array, list[Array], Sequence[Array]], bool]) -> bool:
        others = [values for other, values in free.items() if other != name]
        return bool(others) and any(test(free[name], others, dummies) for test in tests)

    for test in (_is_power, _is_curve):
        for name in reversed(list(free)):
            if follows(name, test):
                del free[name]
    products = [name for name in free if follows(name, _is_product, _is_monomial)]
    products.sort(key=lambda name: -np.log(np.abs(free[name][free[name] != 0])).var())
    for name in products:
        if name == products[0] or follows(name, _is_product, _is_monomial):
            del free[name]
    return [name for name in columns if name not in free]


def _is_power(target: Array, others: list[Array], dummies: Sequence[Array]) -> bool:
    trial = _trial_rows(target)
    for base in others:
        if _sign_changes(np.diff(target[trial][base[trial].argsort()])) >= _HIGHEST_POWER:
            continue
        # Enough powers pass through any few values, so one value must be left over.
        degree = int(np.clip(np.unique(base).size - 2, 2, _HIGHEST_POWER))
        if _spans(np.vander(_standardised(base), degree + 1), target):
            return True
    return False


def _is_curve(target: Array, others: list[Array], dummies: Sequence[Array]) -> bool:
    """Logs, roots, reciprocals, hinges: at most one turn, and straight between close points."""
    trial = _trial_rows(target)
    for base in others:
        if _turns(base[trial], target[trial]) > 1 or _turns(base, target) > 1:
            continue
        x, first = np.unique(base, return_index=True)
        stride = 1 + x.size // 100
        x = x[::stride]
        y = target[first][::stride]
        chord = y[2:] - y[:-2]
        expected = y[:-2] + chord * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        deviations = np.abs(y[1:-1] - expected)[chord != 0] / np.abs(chord[chord != 0])
        if (
            deviations.size >= _FEWEST_CHORDS
            and np.quantile(deviations, _SMOOTH_SHARE) < _CHORD_TOLERANCE
        ):
            return True
    return False


def _is_product(target: Array, others: list[Array], dummies: Sequence[Array]) -> bool:
    """A product of two, centred or not."""
    factors = [*others, *dummies]
    trial = _trial_rows(target)
    pairs = [pair for pair in combinations(range(len(factors)), 2) if pair[0] < len(others)]
    if not pairs or trial.size < 8:
        return False
    left, right = np.transpose(pairs[:_MOST_PAIRS])
    trial_factors = np.array([values[trial] for values in factors])
    sample = target[trial]

    terms = _product_terms(trial_factors[left], trial_factors[right])
    basis = np.linalg.qr(terms)[0]
    centred = sample - sample.mean()
    unexplained = 1 - np.square(centred @ basis).sum(axis=1) / (centred @ centred)
    return any(
        _spans(_product_terms(factors[left[k]], factors[right[k]]), target)
        for k in np.flatnonzero(unexplained < _UNEXPLAINED_SHARE)
    )


def _is_monomial(target: Array, others: list[Array], dummies: Sequence[Array]) -> bool:
    """A product of whole powers wherever it is not 0, so that it may have a dummy for a factor."""
    rows = np.flatnonzero(target)
    if len(others) == 1 and rows.size == target.size:
        return False
    trial = rows[:: 1 + rows.size // (_TRIAL_ROWS + 2 * len(others))]
    factors = [values for values in others if values[trial].all()]
    if not factors or np.unique(target[trial]).size < len(factors) + 7:
        return False
    logs = np.log(np.abs([target[trial], *(values[trial] for values in factors)]))
    # Rounding spoils the logs of small values.
    weights = np.minimum(np.exp(logs[0] - np.median(logs[0])), 1.0)
    terms = np.vstack([np.ones(trial.size), logs[1:]]) * weights
    found = np.linalg.lstsq(terms.T, logs[0] * weights, rcond=None)[0][1:]
    powers = found.round()
    if np.abs(found - powers).max() > _EXPONENT_TOLERANCE or not powers.any():
        return False
    with np.errstate(all="ignore"):
        product = np.prod([x[rows] ** k for x, k in zip(factors, powers, strict=True)], axis=0)
    return bool(np.isfinite(product).all()) and _spans(product[:, None], target[rows])


def _product_terms(left: Array, right: Array) -> Array:
    left = left - left.mean(-1, keepdims=True)
    right = right - right.mean(-1, keepdims=True)
    return np.stack([np.ones_like(left), left, right, left * right], axis=-1)


def _trial_rows(target: Array) -> Array:
    """A few rows, half of them off the median so that a mostly tied column varies among them."""
    off = np.flatnonzero(target != lower_median(target[:: 1 + target.size // 2000]))
    half = _TRIAL_ROWS // 2
    chosen = np.zeros(target.size, bool)
    chosen[off[:: 1 + off.size // half]] = chosen[:: 1 + target.size // half] = True
    return chosen.nonzero()[0]


def _turns(base: Array, target: Array) -> float:
    """How often the target turns along the base; infinite if it varies at one base value."""
    order = np.argsort(base)
    steps = np.diff(target[order])
    if steps[np.diff(base[order]) == 0].any():
        return np.inf
    return _sign_changes(steps)


def _sign_changes(steps: Array) -> int:
    rising = steps[steps != 0] > 0
    return int(np.count_nonzero(rising[1:] != rising[:-1]))


def _standardised(values: Array) -> Array:
    centred = values - lower_median(values)
    return centred / (np.abs(centred).max() or 1.0)


def _spans(terms: Array, target: Array) -> bool:
    """Whether the terms give the target in every row. A median keeps far rows from deciding."""
    terms = terms / np.maximum(np.abs(terms).max(axis=0), 1e-300)
    residuals = np.abs(target - terms @ np.linalg.lstsq(terms, target, rcond=None)[0])
    distances = np.abs(target - lower_median(target))
    spread = lower_median(distances[distances > 0])
    return bool(np.all(residuals <= _ROUNDING * spread + 1e-6 * np.abs(target)))
