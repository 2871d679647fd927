"""Minimax fits: the least level at which the slabs of all given rows meet."""

import math
from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.selection import lower_median
from robustglm.solvers.least_quantile.chebyshev import chebyshev

# Levels below this share of the starting one come from coefficients that diverge.
_VANISHING = 1e-30
# A level this far below the best, in logs, at which the slabs do not meet shows that it is optimal.
_CLOSE = 5e-8
_MOST_PROGRAMMES = 150


@dataclass(frozen=True, eq=False)
class Minimax:
    """Coefficients, their largest deviance, the rows that decide it, and the steps spent."""

    params: Array
    objective: float
    reference: Array
    converged: bool
    steps: float


def solve_minimax(
    columns: Array,
    response: Response,
    params: Array,
    level: float = np.inf,
    *,
    certify: bool = False,
) -> Minimax:
    """Minimise the largest deviance, starting at ``params`` and a guess of the ``level``.

    Slab edges are linearised in the root of the level, which leaves a linear programme. That is
    exact for least squares, and Newton's method otherwise. Where that slows, the level is bisected.
    With ``certify``, only a level just below that is shown infeasible counts as convergence.
    """
    deviances = response.deviances(linear_predictor(columns, params))
    best = params
    lowest = float(np.fmin(deviances.max(), np.inf))
    reference = np.array([deviances.argmax()])
    converged = lowest == 0
    level = min(level, lowest)
    if level == np.inf:
        level = float(np.max(deviances[np.isfinite(deviances)], initial=1.0))
    smallest = 1e-300 if certify else level * _VANISHING
    floor = 0.0
    last_gain = np.inf
    count = 0
    newton = lowest < np.inf or response.is_linear

    while not converged and count < _MOST_PROGRAMMES and 0 < level < 1e300:
        count += 1
        step = _solve_at(columns, response, best if lowest < np.inf else params, level, newton)
        if not newton and step.reached > level * (1 + _CLOSE) and not step.refutes:
            # A start far from the answer loses it in rounding.
            step = _solve_at(columns, response, np.zeros(len(columns)), level, newton)
        params = step.params
        gain = 0.0
        if step.reached <= lowest * (1 + 1e-12) and step.basis.size and newton:
            reference = step.basis
        if step.reached < lowest:
            gain = math.log(lowest) - math.log(max(step.reached, 1e-320))
            best = params
            lowest = step.reached
        if lowest == np.inf:
            # No valid fit is known, so the level rises ever faster.
            level *= 2.0 ** (count + 1)
            continue
        if level < lowest and (step.refutes or not newton):
            floor = level if step.reached > level * (1 + _CLOSE / 10) else floor
        floor = floor if floor < lowest else 0.0
        # Past the first case the next step would be about the square of this one.
        settled = newton and step.solved and (response.is_linear or abs(step.stretch) < 1e-6)
        settled = settled and lowest <= level * (1 + step.stretch) ** 2 * (1 + 1e-10)
        if lowest <= smallest or (settled and not certify):
            converged = True
        elif floor * math.exp(1.01 * _CLOSE) >= lowest:
            converged = step.refutes or floor != level
            break
        elif gain > 0 and not settled and (gain < last_gain / 2 or gain > 1 or not newton):
            level = lowest
            last_gain = gain if newton else np.inf
            newton = True
        else:
            # Go down by a multiple of what Newton's step promised, or halfway to a failed level.
            drop = _CLOSE if settled else min(max(8 * gain, 8 * abs(step.stretch), _CLOSE), 3.0)
            halfway = min(math.sqrt(floor) * math.sqrt(lowest), lowest * math.exp(-_CLOSE))
            level = max(lowest * math.exp(-drop), halfway)
            newton = False
    cost = 100_000 if response.is_linear else 700_000
    return Minimax(best, lowest, reference, converged, (count + 1) * (cost + 100 * columns.size))


@dataclass(frozen=True, eq=False)
class _Step:
    """One programme: by what share of the level's root the slabs stretch to meet, and where."""

    params: Array
    reached: float
    stretch: float
    basis: Array
    solved: bool
    refutes: bool


def _solve_at(
    columns: Array, response: Response, params: Array, level: float, shrink: bool
) -> _Step:
    """Unless the slabs may ``shrink``, any point that lies in all of them will do."""
    p = len(columns)
    point = np.zeros(p + 1)
    basis = np.empty(p + 1, np.int64)
    work = np.empty((p + 3, p + 1))
    with np.errstate(all="ignore"):
        bounds, hopeless = _linearised_slabs(columns, response, params, level)
        solved = (
            chebyshev(columns, bounds, -float(shrink), point, basis, work)
            and np.isfinite(point).all()
        )
        moved = params + point[:p] if np.isfinite(point).all() else params
        reached = float(np.fmin(response.deviances(linear_predictor(columns, moved)).max(), np.inf))
    stretch = float(np.fmin(point[p], 1e100))
    refutes = bool(hopeless or (solved and stretch > 0))
    return _Step(moved, reached, stretch, np.unique(basis[basis >= 0]), bool(solved), refutes)


def _linearised_slabs(
    columns: Array, response: Response, params: Array, level: float
) -> tuple[Array, bool]:
    """Edges and their rates, and whether some row is out of reach at this level."""
    linear = linear_predictor(columns, params)
    bounds = np.empty((4, columns.shape[1]))
    if response.is_linear:
        bounds[:2] = response.slabs(level, linear)
        bounds[2:] = response.slab_rates(level, linear)
        return bounds, False
    lo, hi = response.slabs(level)
    rates = bounds[2:]
    rates[0] = response.slab_rates(level, lo)
    rates[1] = response.slab_rates(level, hi)
    # The faster edge of a row sets its scale; the other may be pressed against the link's domain.
    faster = rates.max(axis=0)
    typical = lower_median(faster[faster > 0]) if faster.any() else 1.0
    own = np.where(faster > 0, np.minimum(faster, typical), typical)
    distances = np.abs(np.array([lo, hi]) - response.saturated)
    own = np.where(distances > 0, np.fmin(distances, own), own)
    pressed = rates < 1e-7 * own
    # An edge about to leave for infinity moves ever faster; following it would overshoot.
    fastest = np.where(np.isfinite(hi - lo), 10 * (hi - lo), 30 * typical)
    rates[:] = np.maximum(np.minimum(rates, fastest), 1e-7 * own)
    # Stay just inside such an edge, so that rounding cannot make a mean invalid.
    sizes = linear_predictor(np.abs(columns), np.abs(params)) + np.abs(response.offset)
    inset = (1e-10 * own + 1e-14 * sizes) * pressed
    bounds[0] = lo - linear + inset[0]
    bounds[1] = hi - linear - inset[1]
    unmoved = ~columns.any(axis=0)
    hopeless = (lo > hi) | (unmoved & ((lo > 0) | (hi < 0)))
    bounds[0, hopeless | unmoved] = -np.inf
    bounds[1, hopeless | unmoved] = np.inf
    return bounds, bool(hopeless.any())
