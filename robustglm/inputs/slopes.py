"""Derivatives of a design by differences, which tell a steep slope from a jump."""

from collections.abc import Callable

import numpy as np

from robustglm._typing import Array

# Each round divides the step by this. All the rounds together gain 30 digits.
_SHRINKAGE = 16
_ROUNDS = 25
# Slopes over two steps agree if they differ by this share of themselves, or of the usual slope.
_AGREEMENT = 1e-4
_NEGLIGIBLE = 1e-7
# A step must be this share of the value, or rounding decides the difference.
LEAST_STEP = 1e-13
# A change that keeps this share of its size as the step shrinks is a jump.
_JUMP_SHARE = 0.99


def one_sided_slopes(
    design_at: Callable[[Array, Array], Array],
    values: Array,
    here: Array,
    steps: Array,
    usual_slopes: Array,
) -> Array:
    """Each column's slope on the side of ``steps``: NaN at a jump, and infinite at a root's 0.

    ``design_at(moved, rows)`` gives the design of some rows at other values, and ``here`` is that
    at ``values``. A row's step shrinks until two differences agree, which Richardson's rule then
    extrapolates to a step of 0. A row with a step of 0 gets NaN.
    """
    slopes = np.full(here.shape, np.nan)
    is_open = np.ones(here.shape, bool)
    rows: Array = np.flatnonzero(steps)
    if not rows.size:
        return slopes

    def difference(rows: Array, steps: Array) -> tuple[Array, Array]:
        moved = values[rows] + steps
        widths = (moved - values[rows])[:, None]
        return (design_at(moved, rows) - here[rows]) / widths, widths

    steps = steps[rows]
    coarse, wide = difference(rows, steps)
    for _ in range(_ROUNDS):
        steps = steps / _SHRINKAGE
        fine, narrow = difference(rows, steps)
        gap = np.abs(fine - coarse)
        rounding = 8 * np.finfo(float).eps * np.abs(here[rows] / narrow)
        agree = gap <= _AGREEMENT * np.abs(fine) + _NEGLIGIBLE * usual_slopes + rounding
        limit = np.where(gap <= rounding, coarse, fine + (fine - coarse) * narrow / (wide - narrow))
        jumps = np.abs(fine * narrow) > _JUMP_SHARE * np.abs(coarse * wide)
        grows = np.abs(fine) > np.abs(coarse)
        found = np.select([agree, jumps, grows], [limit, np.nan, np.inf], fine)
        slopes[rows] = np.where(is_open[rows], found, slopes[rows])
        is_open[rows] &= ~agree
        go_on = is_open[rows].any(axis=1) & (np.abs(steps) > LEAST_STEP * np.abs(values[rows]))
        if not go_on.any():
            break
        rows, steps, coarse, wide = (part[go_on] for part in (rows, steps, fine, narrow))
    return slopes
