"""Minimax fits with an intercept for each of many levels.

With k slopes, at most k + 1 levels decide such a fit. So a few rows are solved with dummies, and
the two rows that conflict most in each of the worst levels join them, until no level conflicts.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.selection import lower_median
from robustglm.solvers.least_quantile.level_design import LevelDesign
from robustglm.solvers.least_quantile.levels import middle
from robustglm.solvers.least_quantile.minimax import Minimax, solve_minimax
from robustglm.solvers.least_quantile.problem import slab_units

_MOST_ROUNDS = 30
# Slabs are widened by this share of their level, so that rounding shows no conflicts.
_SLACK = 1e-11
_ROW_COST = 400


def solve_level_minimax(
    design: LevelDesign, response: Response, params: Array, level: float = np.inf
) -> Minimax:
    """Like ``solve_minimax``. A level without rows keeps its intercept."""
    k = len(design.columns)
    deviances = np.fmin(response.deviances(design.predict(params)), np.inf)
    best = params
    lowest = float(deviances.max())
    reference = np.array([deviances.argmax()])
    steps = 0.0
    if lowest == 0:
        return Minimax(best, lowest, reference, True, steps)
    reached = min(level, lowest)
    if reached == np.inf:
        reached = float(np.max(deviances[np.isfinite(deviances)], initial=1.0)) or 1.0
    working = _tightest(design, response, params, reached)[1][:, : 2 * k + 2].ravel()
    for _ in range(_MOST_ROUNDS):
        working = np.unique(working)
        columns, places = design.take(working).with_dummies()
        fit = solve_minimax(columns, response.take(working), params[places], level)
        steps += fit.steps + _ROW_COST * len(response)
        if fit.objective == np.inf:
            break
        params = params.copy()
        params[places] = fit.params
        reference = working[fit.reference]
        params, pairs, conflicts = _tightest(design, response, params, fit.objective * (1 + _SLACK))
        objective = float(np.fmin(response.deviances(design.predict(params)).max(), np.inf))
        if objective < lowest:
            best = params
            lowest = objective
        is_new = ~np.isin(pairs, working).all(axis=0) & (conflicts > 0)
        if not is_new.any():
            return Minimax(best, lowest, reference, fit.converged, steps)
        working = np.append(working, pairs[:, is_new][:, : k + 1])
    return Minimax(best, lowest, reference, False, steps)


def _tightest(
    design: LevelDesign, response: Response, params: Array, level: float
) -> tuple[Array, Array, Array]:
    """The same slopes with each intercept between the two rows that confine it most.

    Also returns those pairs of rows and the gaps between their slabs, the widest first.
    """
    slopes, intercepts = design.split(params.copy())
    lo, hi = response.slabs(level) - linear_predictor(design.columns, slopes)
    pairs = np.array([design.highest_rows(lo), design.highest_rows(-hi)])
    low = lo[pairs[0]]
    high = hi[pairs[1]]
    units = slab_units(lo, hi)
    intercepts[design.codes[pairs[0]]] = middle(low, high, lower_median(units))
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num((low - high) / units[pairs].sum(axis=0))
    order = np.argsort(-gaps, kind="stable")
    return np.append(slopes, intercepts), pairs[:, order], gaps[order]
