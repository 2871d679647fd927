"""Solving the M-estimating equation by reweighted least squares, for any ``Design``.

With thousands of effects, each poses a small problem of its own, and no single step length suits
them all. So there is no line search here. Instead each row gets a weight that is safe while it
moves far, and Newton's once it has nearly settled.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.design import Design
from robustglm.solvers.m_estimation.equation import Equation, Terms
from robustglm.solvers.m_estimation.iteration import TOLERANCE, MEstimate, log_scale_step
from robustglm.tuning import PANEL_SCALE_CAP, SCALE_FLOOR

# A row has nearly settled if it moved by less than this many standard deviations.
_SETTLED = 0.1
# It gets safe weights for good once Newton's have made it swing back this often, by this share of
# its last move and at least this far.
_MOST_SWINGS = 3
_SWING_SHARE = 0.8
_LEAST_SWING = 1e-3
# Among many units a few always settle slowly, so the tolerance grows by this much for each row.
_TOLERANCE_PER_ROW = 1e-9
# In standard errors: the last step of an iteration that runs out, yet counts as converged.
_GOOD_ENOUGH = 1e-3
# A safe step takes a mean no more than this share of the way to the end of its range.
_SAFE_ROOM = 2 / 3
_MOST_HALVINGS = 40


def safe_weights(equation: Equation, linear: Array, scale: float, terms: Terms) -> Array:
    """The weights of iteratively reweighted least squares, ``c u d^2 w / sqrt(phi)``.

    For a linear model each step with them lowers the loss (Huber, 1981). For other links they are
    raised where a row's working residual would take its mean out of range.
    """
    weights = equation.row_weights * equation.leverage_weights / math.sqrt(scale)
    weights = weights * np.square(np.clip(terms.sensitivity, -1e60, 1e60))
    if not equation.psi.is_identity:
        weights *= equation.robustness_weights(linear, scale) * equation.psi.derivative_at_zero
    if equation.response.is_linear:
        return weights
    return np.maximum(weights, np.abs(terms.values) / (_SAFE_ROOM * terms.room))


def solve_by_reweighting(
    design: Design,
    equation: Equation,
    start: Array,
    scale: float,
    maxiter: int,
    *,
    residual_shares: Callable[[Array], Array] | None,
    report: Callable[[float], None] = lambda share: None,
    tolerance: float = TOLERANCE,
) -> MEstimate:
    """Iterate from the coefficients ``start`` and the dispersion ``scale``.

    ``residual_shares`` gives each row's ``1 - h`` from the rows' information. With it the
    dispersion is estimated, and without it the dispersion stays fixed. ``report`` is told the share
    of the work that is done.
    """
    p = len(design.columns)
    params = start
    linear = design.predict(params)
    tolerance = max(tolerance, _TOLERANCE_PER_ROW * linear.size)
    is_redescending = equation.psi.redescends
    lowest = scale * SCALE_FLOOR if is_redescending else max(scale * 1e-28, 1e-300)
    highest = scale * PANEL_SCALE_CAP if is_redescending else np.inf
    is_settled = np.zeros(linear.size, bool)
    swings = np.zeros(linear.size, np.int8)
    last_move = np.zeros(linear.size)
    last_change = 0.0
    damping = 1.0
    remaining = np.inf

    for iteration in range(1, maxiter + 1):
        terms = equation.evaluate(linear, scale)
        safe = safe_weights(equation, linear, scale, terms)
        if is_settled.any() and not (equation.psi.is_identity and equation.response.is_linear):
            observed = equation.observed_derivatives(linear, scale, terms)
            fit = design.solve(np.where(is_settled, observed, safe), terms.values, safe)
        else:
            fit = design.solve(safe, terms.values)
        move = design.predict(fit.coefficients)
        length = _valid_length(equation, linear, move, safe > 0)
        params = params + length * fit.coefficients
        move *= length
        linear = linear + move

        strides = _strides(equation, move, scale, terms)
        swung = (move * last_move < -_SWING_SHARE * last_move**2) & (strides > _LEAST_SWING)
        swings += is_settled & swung
        is_settled = (strides < _SETTLED) & (swings < _MOST_SWINGS)
        last_move = move

        # The slopes' step in standard errors, and the rows' mean squared move in variances.
        step = fit.coefficients[:p]
        remaining = max(
            math.sqrt(abs(step @ fit.information @ step) / math.sqrt(scale)),
            float((safe * move * move).sum() / equation.row_weights.sum() / math.sqrt(scale)),
        )
        if residual_shares is not None:
            change = _scale_step(design, equation, linear, scale, terms, residual_shares)
            # Rows crossing the rejection point can make the scale swing back and forth.
            damping /= 2 if iteration > 10 and change * last_change < 0 else 1
            last_change = change
            updated = min(max(scale * math.exp(damping * change), lowest), highest)
            remaining = max(remaining, abs(updated / scale - 1))
            scale = updated
        # Diverging slopes lose their information, so their steps only look short.
        slopes_diverge = _slopes_stride(design, step, terms, safe) > _SETTLED
        if remaining < tolerance and not slopes_diverge:
            return MEstimate(params, scale, True, iteration)
        report(math.log(min(max(remaining, tolerance), 1.0)) / math.log(tolerance))
    return MEstimate(params, scale, remaining < _GOOD_ENOUGH and not slopes_diverge, maxiter)


def _strides(equation: Equation, move: Array, scale: float, terms: Terms) -> Array:
    """Each row's move, in the units over which its term bends."""
    strides = np.abs(move) / terms.room
    if equation.psi.is_identity:
        return strides
    return np.maximum(strides, np.abs(move * terms.sensitivity) / math.sqrt(scale))


def _slopes_stride(design: Design, step: Array, terms: Terms, safe: Array) -> float:
    """How far the slopes' step alone takes any mean towards the end of its range."""
    if np.isinf(terms.room).all():
        return 0.0
    moves = np.abs(np.einsum("ji,j->i", design.columns, step)) / terms.room
    return float(moves[safe > 0].max(initial=0.0))


def _valid_length(equation: Equation, linear: Array, move: Array, counted: Array) -> float:
    """The longest of the lengths 1, 1/2, 1/4, ... that leaves the rows their valid means."""
    response = equation.response
    if response.is_linear:
        return 1.0
    counted = counted & np.isfinite(response.mean(linear))
    length = 1.0
    for _ in range(_MOST_HALVINGS):
        if np.isfinite(response.mean(linear + length * move)[counted]).all():
            break
        length /= 2
    return length


def _scale_step(
    design: Design,
    equation: Equation,
    linear: Array,
    scale: float,
    terms: Terms,
    residual_shares: Callable[[Array], Array],
) -> float:
    """Least squares allows for its parameters as a whole, and a robust scale row by row."""
    if equation.psi.is_identity:
        return log_scale_step(equation, linear, scale, design.rank)
    kept = equation.keep(linear, scale) * equation.leverage_weights
    shares = residual_shares(kept * np.square(np.clip(terms.sensitivity, -1e60, 1e60)))
    return log_scale_step(replace(equation, residual_shares=shares), linear, scale, design.rank)
