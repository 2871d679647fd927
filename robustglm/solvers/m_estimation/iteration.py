"""Solving the M-estimating equation: safeguarded Newton steps, alternating with the dispersion."""

import math
from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.linear_algebra import gram, linear_predictor, symmetric_inverse
from robustglm.numerics.scaling import Scaling
from robustglm.numerics.selection import lower_median
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.equation import (
    Equation,
    Psi,
    Terms,
    half_loss,
)
from robustglm.tuning import NORMAL_MAD, SCALE_CAP, SCALE_FLOOR

# In standard errors: a step that ends the iteration, one that ends a rough one, and the distance
# from a known root at which the iteration is bound to end there too.
TOLERANCE = 1e-7
ROUGH = 0.05
_SAME_BASIN = 0.1
# The Jacobian is kept over steps that move a typical row by less than this many of its sd.
_SHORT_STEP = 0.003
# A step needs no line search once it is rough and has shrunk to this share of the one before.
_CLOSING_IN = 0.25
# The least-absolute-deviations start ends at a step of this share of the median absolute residual.
_START_TOLERANCE = 0.05
# Newton's method needs the observed Jacobian to exceed this multiple of the expected one.
_LEAST_OBSERVED_SHARE = 1e-3
# A line search accepts a directional derivative between these multiples of the initial one.
_OVERSHOT = -0.5
_UNDERSHOT = 0.7
# For the log of the dispersion: the difference step, and bounds that keep a Newton step short
# where its equation is flat.
_LOG_SCALE_STEP = 1e-3
_LEAST_SCALE_DERIVATIVE = 0.2
_LONGEST_SCALE_STEP = 3.0
# Between swings, the limit on that step grows by this factor, in case the root has moved.
_STEP_RECOVERY = 1.2


@dataclass(frozen=True, eq=False)
class MEstimate:
    """A root of the equation, in the coefficients of the scaled columns."""

    params: Array
    scale: float
    converged: bool
    iterations: int


def m_scale(deviances: Array, p: int, case_weights: Array | None = None) -> float:
    """The dispersion with 50% breakdown, allowing for p fitted parameters; 0 for an exact fit.

    It is ``sigma^2``, where ``sum_i c_i rho(sqrt(deviance_i) / sigma) = (sum_i c_i - p) / 2`` and
    rho is ``half_loss``. This is the M-scale of an MM-estimate (Yohai, 1987).
    """
    case_weights = np.ones(deviances.size) if case_weights is None else case_weights
    residuals = np.sqrt(deviances)
    target = (case_weights.sum() - p) / 2
    finite_nonzero = residuals[(residuals > 0) & (residuals < np.inf)]
    if not 0 < target < case_weights[residuals > 0].sum() or not finite_nonzero.size:
        return 0.0
    sigma = lower_median(finite_nonzero) / NORMAL_MAD
    for _ in range(100):
        ratio = (case_weights * half_loss(residuals / sigma)).sum() / target
        sigma *= np.sqrt(ratio)
        if abs(ratio - 1) < 1e-4:
            break
    return float(sigma**2)


def plain_start(columns: Array, response: Response, weights: Array) -> Array:
    """A rough least-absolute-deviations fit on the scale of the link."""
    target = response.start_linear()
    typical = lower_median(target + response.offset) - response.offset
    params = null_params = symmetric_inverse(gram(columns, weights)) @ (
        columns @ (weights * typical)
    )
    # Responses that all lie on the boundary have no outliers on this scale.
    for _ in range(10 if np.isfinite(response.saturated).any() else 1):
        residuals = target - linear_predictor(columns, params)
        median_residual = lower_median(np.abs(residuals[weights > 0]))
        if median_residual == 0:
            break
        irls_weights = weights * median_residual / np.maximum(np.abs(residuals), median_residual)
        score = columns @ (irls_weights * residuals)
        step = symmetric_inverse(gram(columns, irls_weights)) @ score
        params = params + step
        if score @ step < _START_TOLERANCE**2 * median_residual**2 * irls_weights.sum():
            break
    for _ in range(10):
        if np.isfinite(response.deviances(linear_predictor(columns, params))[weights > 0]).all():
            return params
        params = (params + null_params) / 2
    return null_params


def solve_equation(
    columns: Array,
    equation: Equation,
    start: Array,
    scale: float | None,
    maxiter: int,
    *,
    tolerance: float = TOLERANCE,
    known: MEstimate | None = None,
) -> MEstimate:
    """Iterate from ``start``. A ``scale`` of None is estimated along with the coefficients.

    Each step is ``J^-1 sum_i x_i term_i``, with J minus the equation's Jacobian, and a line search
    chooses its length. An iteration that comes close to a ``known`` root returns that.
    """
    p = len(columns)
    params = start
    linear = linear_predictor(columns, start)
    estimated = scale is None
    if scale is None:
        scale = _resistant_scale(equation, linear, p)
    limits = (
        (scale * SCALE_FLOOR, scale * SCALE_CAP)
        if equation.psi.redescends
        else (max(scale * 1e-28, 1e-300), np.inf)
    )
    terms = equation.evaluate(linear, scale)
    longest_change = np.inf
    last_change = 0.0
    inverse_jacobian = np.empty(0)
    last_size = 0.0

    for iteration in range(1, maxiter + 1):
        score = columns @ terms.values
        short = _SHORT_STEP**2 * linear.size * np.sqrt(scale)
        if iteration % 4 == 1 or not abs(score @ inverse_jacobian @ score) < short:
            inverse_jacobian = _inverse_jacobian(columns, equation, linear, scale, terms)
        step = inverse_jacobian @ score
        move = linear_predictor(columns, step)
        # The step's length in standard errors, unless it is lost in the rounding of the fit.
        size = np.sqrt(abs(score @ step) / np.sqrt(scale))
        if known is not None and size < 1:
            apart = linear_predictor(columns, params + step - known.params)
            if np.square(apart) @ terms.derivatives < _SAME_BASIN**2 * np.sqrt(scale):
                return known
        below_rounding = np.abs(step).max() <= 1e-13 * np.abs(params).max()
        relative = np.abs(move / terms.room)[terms.derivatives > 0]
        converged = below_rounding or (
            size < tolerance and relative.max(initial=0.0) < max(1e-3, tolerance)
        )
        # An estimated scale is about to change, so terms found along the line would be wasted.
        is_safe = size < min(ROUGH, _CLOSING_IN * last_size) and relative.max(initial=0.0) < ROUGH
        length = 1.0
        last_size = size
        if not (converged or (estimated and is_safe)):
            length, terms = _line_search(equation, linear, move, scale, terms)
        params = params + length * step
        linear = linear + length * move

        # A redescending fit first settles at the start's scale, as an MM-estimate does.
        if estimated and (size < 1 or not equation.psi.redescends):
            change = log_scale_step(equation, linear, scale, p)
            if equation.psi.redescends and scale * np.exp(change) < limits[0]:
                # The start may have been a poor one, so the floor follows the fit.
                limits = (
                    min(_resistant_scale(equation, linear, p) * SCALE_FLOOR, limits[0]),
                    limits[1],
                )
            # A row at the rejection point makes the scale's equation jump, and the scale swing back
            # and forth. Each swing halves the step, as in bisection.
            swings = iteration > 10 and change * last_change < 0
            longest_change = abs(last_change) / 2 if swings else longest_change * _STEP_RECOVERY
            change = min(max(change, -longest_change), longest_change)
            updated = min(max(scale * math.exp(change), limits[0]), limits[1])
            last_change = change
            converged = converged and abs(updated / scale - 1) < 10 * tolerance
            scale = updated
            terms = terms if converged else equation.evaluate(linear, updated)
        if converged or length < 1e-9 * min(1.0, 1 / relative.max(initial=1.0)):
            return MEstimate(
                params, scale, bool(converged or size < 1e-4 > relative.max()), iteration
            )
    return MEstimate(params, scale, False, maxiter)


def maximum_likelihood(
    exog: Array, response: Response, case_weights: Array | None = None
) -> Array | None:
    """The classical estimate, or None if it is not found."""
    scaling = Scaling.of(exog)
    ones = np.ones(len(exog))
    columns = scaling.columns(exog)
    equation = Equation(response, Psi.of(norms.LEAST_SQUARES), ones, case_weights)
    fit = solve_equation(columns, equation, plain_start(columns, response, ones), None, 100)
    valid = np.isfinite(response.deviances(linear_predictor(columns, fit.params))).all()
    return scaling.matrix @ fit.params if fit.converged and valid else None


def _resistant_scale(equation: Equation, linear: Array, p: int) -> float:
    rows = equation.leverage_weights * equation.row_weights > 0
    deviances = equation.response.deviances(linear)[rows]
    if equation.residual_shares is not None and not equation.psi.is_identity:
        deviances = deviances / np.maximum(equation.residual_shares[rows], 1e-9)
    weights = equation.scale_weights[rows]
    scale = m_scale(deviances, equation.spent_df(p), weights) or float(np.mean(deviances))
    return scale if 0 < scale < np.inf else 1.0


def _inverse_jacobian(
    columns: Array, equation: Equation, linear: Array, scale: float, terms: Terms
) -> Array:
    """The inverse of the observed Jacobian (Newton) if safe, else of the expected (scoring)."""
    observed = gram(columns, equation.observed_derivatives(linear, scale, terms))
    fisher = gram(columns, terms.derivatives)
    size = np.sqrt(np.diag(fisher))
    if size.all() and np.isfinite(observed).all():
        surplus = (observed - _LEAST_OBSERVED_SHARE * fisher) / np.outer(size, size)
        if np.linalg.eigvalsh(surplus)[0] > 0:
            return symmetric_inverse(observed)
    return symmetric_inverse(fisher)


def _line_search(
    equation: Equation, linear: Array, move: Array, scale: float, terms: Terms
) -> tuple[float, Terms]:
    """A step length at which the directional derivative ``sum_i term_i move_i`` is about 0."""
    expected = terms.derivatives
    counted = terms.derivatives > 0
    if not counted.any():
        return 0.0, terms
    # Long steps could land where every term is flat, and pass for a root.
    stride = np.abs(move) / terms.room / 1.5
    if equation.psi.redescends:
        stride = np.maximum(stride, np.abs(move * terms.sensitivity) / np.sqrt(scale))
    # Rows count by their share in the step, or a small group that it moves alone would run away.
    shares = expected / expected.max() * np.square(move / (np.abs(move[counted]).max() or 1.0))
    reach = np.sqrt(
        np.minimum(stride[counted], 1e100) ** 2 @ shares[counted] / (shares.sum() or 1.0)
    )
    longest = 1 / max(reach, 1e-30)
    initial = terms.values @ move
    length = min(1.0, longest)
    low = 0.0
    high = np.inf
    low_terms = terms
    for _ in range(45):
        new_terms = equation.evaluate(linear + length * move, scale)
        derivative = new_terms.values @ move
        valid = equation.psi.redescends or np.isfinite(new_terms.validity[counted]).all()
        if not (valid and derivative > _OVERSHOT * initial):
            high = length
        elif derivative < _UNDERSHOT * initial or length >= longest or high < np.inf:
            return length, new_terms
        else:
            low = length
            low_terms = new_terms
        length = min(4 * length, longest) if high == np.inf else (low + high) / 2
    return low, low_terms


def log_scale_step(equation: Equation, linear: Array, scale: float, p: int) -> float:
    """A Newton step in ``log(phi)`` on ``log(sum rho / ((1 - p / n) sum E rho)) = 0``."""
    p = equation.spent_df(p)
    losses_and_expected = equation.scale_terms(linear, scale, scale * math.exp(_LOG_SCALE_STEP))
    # The count jumps as a row is rejected. Within the derivative, that would make the steps crawl.
    count = equation.scale_weights[losses_and_expected[1] != 0].sum()
    if count <= p:
        return 0.0

    def imbalance(losses: Array, expected: Array) -> float:
        return float(np.log(max(losses.sum(), 1e-300) / (expected.sum() * (1 - p / count))))

    log_ratio = imbalance(*losses_and_expected[:2])
    if equation.psi.is_identity:
        return log_ratio
    derivative = (log_ratio - imbalance(*losses_and_expected[2:])) / _LOG_SCALE_STEP
    return min(
        max(log_ratio / max(derivative, _LEAST_SCALE_DERIVATIVE), -_LONGEST_SCALE_STEP),
        _LONGEST_SCALE_STEP,
    )
