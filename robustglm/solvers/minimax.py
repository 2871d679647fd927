"""Minimax fits: the least level at which the slabs of all given rows meet."""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.solvers.chebyshev import chebyshev
from robustglm.solvers.scaling import linear_predictor, lower_median

# Levels below this share of the starting one come from coefficients that diverge.
_VANISHING = 1e-30


@dataclass(frozen=True, eq=False)
class Minimax:
    """Coefficients, their largest deviance, and the rows that decide it."""

    params: Array
    objective: float
    reference: Array
    converged: bool


def solve_minimax(
    columns: Array, response: Response, params: Array, level: float = np.inf
) -> Minimax:
    """Minimise the largest deviance, starting at ``params`` and a guess of the ``level``.

    Slab edges are linearised in the root of the level, which leaves a linear programme. That is
    exact for least squares, and Newton's method otherwise.
    """
    p = len(columns)
    linear = linear_predictor(columns, params)
    deviances = response.deviances(linear)
    best, lowest = params, float(deviances.max())
    reference, converged = np.array([deviances.argmax()]), lowest == 0
    level = min(level, lowest)
    if level == np.inf:
        level = float(np.max(deviances[np.isfinite(deviances)], initial=1.0))
    smallest, failures = level * _VANISHING, 0
    point, basis, work = np.empty(p + 1), np.empty(p + 1, np.int64), np.empty((p + 3, p + 1))

    for _ in range(0 if converged else 200):
        bounds = _linearised_slabs(columns, response, linear, level)
        point[:] = 0.0
        solved = chebyshev(columns, bounds, -1.0, point, basis, work)
        params = params + point[:p]
        linear = linear_predictor(columns, params)
        reached = float(response.deviances(linear).max())
        if reached <= lowest * (1 + 1e-12) and (basis >= 0).any():
            reference = np.unique(basis[basis >= 0])
        improved = reached < lowest
        if improved:
            best, lowest = params, reached
        # Past the first case the next step would be about the square of this one.
        predicted = level * (1 + point[p]) ** 2
        settled = response.is_linear or abs(point[p]) < 1e-6
        converged = lowest <= smallest or (solved and settled and lowest <= predicted * (1 + 1e-10))
        failures += not improved and lowest < np.inf
        if converged or failures > 3:
            converged = converged or solved
            break
        level = lowest if lowest < np.inf else level * 4
        if not np.isfinite(linear).all():
            params, linear = best, linear_predictor(columns, best)
    return Minimax(best, lowest, reference, converged)


def _linearised_slabs(columns: Array, response: Response, linear: Array, level: float) -> Array:
    bounds = np.empty((4, linear.size))
    if response.is_linear:
        bounds[:2] = response.slabs(level, linear)
        bounds[2:] = response.slab_rates(level, linear)
        return bounds
    lo, hi = response.slabs(level)
    bounds[2], bounds[3] = response.slab_rates(level, lo), response.slab_rates(level, hi)
    fixed = bounds[2:] == 0
    typical = 1.0 if fixed.all() else lower_median(bounds[2:][~fixed])
    bounds[2:][fixed] = 1e-7 * typical
    # An edge about to leave for infinity moves ever faster; following it would overshoot.
    fastest = np.where(np.isfinite(hi - lo), 10 * (hi - lo) + 1e-7 * typical, 30 * typical)
    np.minimum(bounds[2:], fastest, out=bounds[2:])
    # Stay just inside the link's domain, so that rounding cannot make a mean invalid.
    inset = (1e-10 * typical + 1e-14 * lower_median(np.abs(linear))) * fixed
    bounds[0], bounds[1] = lo - linear + inset[0], hi - linear - inset[1]
    unreachable = (lo > hi) | ~columns.any(axis=0)
    bounds[0, unreachable], bounds[1, unreachable] = -np.inf, np.inf
    return bounds
