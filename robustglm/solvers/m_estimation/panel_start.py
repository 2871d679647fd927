"""Starts with high breakdown for a model with absorbed effects.

The difference between two rows of a unit is free of the unit's effect. So any robust regression
of such differences estimates the slopes, however short the panel is (Aquaro and Čížek, 2013).
"""

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.design import AbsorbedDesign
from robustglm.numerics.factors import Factors
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.solvers.m_estimation.equation import Equation
from robustglm.solvers.m_estimation.iteration import m_scale
from robustglm.tuning import OUTLIER_CUTOFF

# A start needs about this many pairs. They come from many units, with this many rows of each.
_PAIRS = 6000
_ROWS_PER_UNIT = 50


def pairs_within_units(
    design: AbsorbedDesign, target: Array, *, all_rows: bool = False
) -> tuple[Array, Array]:
    """Rows in a random cycle within each unit, each paired with the next.

    The choice depends on what the rows hold, their ``target`` included, and not on their order.
    """
    factors = design.factors
    counts = factors.counts[factors.largest]
    wanted = target.size if all_rows else _PAIRS
    rng = np.random.default_rng(0)
    units = rng.permutation(np.flatnonzero(counts > 1))
    most = wanted if all_rows else max(_ROWS_PER_UNIT, wanted // max(units.size, 1))
    enough = np.searchsorted(np.cumsum(np.minimum(counts[units], most)), wanted) + 1
    rows = np.flatnonzero(np.isin(factors.units, units[:enough]))
    keys = [target[rows], *design.columns[:, rows].round(6), *(own[rows] for own in factors.codes)]
    rows = rng.permutation(rows[np.lexsort(keys)])
    rows = rows[np.argsort(factors.units[rows], kind="stable")]

    own = factors.units[rows]
    firsts = np.searchsorted(own, own)
    places = np.arange(rows.size) - firsts
    sizes = np.minimum(counts[own], most)
    # A unit of two rows has one pair, which a cycle would give twice.
    used = places < np.where(sizes == 2, 1, sizes)
    return rows[used], rows[(firsts + (places + 1) % sizes)[used]]


def likelihood_start(design: AbsorbedDesign, response: Response, weights: Array) -> Array:
    """The first step of Fisher scoring from the responses. For a linear model it is the last."""
    target = response.start_linear()
    precisions = weights * np.square(response.sensitivity(target))
    start = design.solve(precisions, precisions * target).coefficients
    if np.isfinite(response.deviances(design.predict(start))[weights > 0]).all():
        return start
    return resistant_start(design, response, np.zeros(len(design.columns)))


def resistant_start(design: AbsorbedDesign, response: Response, slopes: Array) -> Array:
    """The slopes, followed by effects from a median polish of their residuals."""
    residuals = response.start_linear() - linear_predictor(design.columns, slopes)
    return np.append(slopes, design.factors.median_polish(residuals[None])[1][0])


def with_idle_units_centred(
    design: AbsorbedDesign, equation: Equation, coefficients: Array, scale: float
) -> tuple[Array, bool]:
    """Put each unit without weight at its rows' median. Also say if any row regains weight."""
    if not equation.psi.redescends and equation.leverage_weights.all():
        return coefficients, False
    factors = design.factors
    linear = design.predict(coefficients)
    prior = equation.leverage_weights * equation.row_weights
    is_idle = factors.unit_totals(prior * equation.robustness_weights(linear, scale)) == 0
    rows = np.flatnonzero(is_idle)
    if not rows.size:
        return coefficients, False
    idle = Factors([factors.units[rows]], [factors.sizes[factors.largest]])
    part = equation.take(rows)
    (left,), (shifts,) = idle.median_polish((part.response.start_linear() - linear[rows])[None])
    # A unit whose rows are all set aside stays between them, as they are still to be judged.
    limit = agreement_limit(part.response, linear[rows] + shifts[idle.units], scale)
    limit = np.where(prior[rows] > 0, limit, np.inf)
    p = len(design.columns)
    block = factors.blocks[factors.largest]
    centred = coefficients.copy()
    effects = centred[p:][block]
    typical = float(np.median(effects[factors.counts[factors.largest] > 0]))
    shifts = onto_one_row(idle, effects + shifts, left, limit, typical) - effects
    effects += shifts
    weights = part.robustness_weights(linear[rows] + shifts[idle.units], scale) * prior[rows]
    return centred, bool(weights.any())


def agreement_limit(response: Response, linear: Array, scale: float) -> Array:
    """How far a row may lie from its unit's median ``linear``, on the scale of the link.

    Two rows lie half their difference from it, and that has half the variance of a row. The
    variance is taken at the median: a small count's own would let it agree with almost any.
    """
    with np.errstate(all="ignore"):
        return OUTLIER_CUTOFF * (scale / 2) ** 0.5 / np.abs(response.sensitivity(linear))


def onto_one_row(
    factors: Factors, effects: Array, left: Array, limit: Array, typical: float
) -> Array:
    """Move a unit's median onto one of its rows, if none lies within ``limit`` of it.

    The median of two rows that disagree fits neither, and hides which one is wrong. The row is
    taken that brings the unit's effect nearer to the ``typical`` one.
    """
    units = factors.units
    block = factors.blocks[factors.largest]
    own = effects[block]
    is_split = np.bincount(units, np.abs(left) <= limit, own.size) == 0
    rows = np.flatnonzero(is_split[units])
    side = np.where(own > typical, -1.0, 1.0)
    rows = rows[side[units[rows]] * left[rows] > 0]
    nearest = np.full(own.size, np.inf)
    np.minimum.at(nearest, units[rows], np.abs(left[rows]))
    moved = effects.copy()
    moved[block] += np.where(np.isfinite(nearest), side * nearest, 0.0)
    return moved


def scale_from_pairs(
    design: AbsorbedDesign, response: Response, linear: Array, pairs: tuple[Array, Array]
) -> float:
    """The M-scale of the differences of paired residuals, which have twice the dispersion.

    Residuals about a unit's own effect would be too small.
    """
    first, second = (response.take(rows).deviance_residuals(linear[rows]) for rows in pairs)
    with np.errstate(invalid="ignore"):
        squares = np.nan_to_num(np.square(first - second) / 2, nan=np.inf)
    # Copies of a row agree whatever the dispersion is.
    is_copy = squares == 0
    for values in [*design.columns, *design.factors.codes]:
        is_copy &= values[pairs[0]] == values[pairs[1]]
    return m_scale(squares[~is_copy], 0) / within_share(design, len(response))


def within_share(design: AbsorbedDesign, n: float) -> float:
    """The share of the degrees of freedom within units that the other parameters leave."""
    within = n - design.factors.n_levels[design.factors.largest]
    return max(n - design.rank, 1) / max(within, 1)


def residual_shares(
    design: AbsorbedDesign, information: Array, counts: Array, sampling_weights: Array
) -> Array:
    """About ``1 - h``: what a row's own part in its unit's effect leaves of its variance.

    With a the row's share of its unit's weighted information, and v the variance of the unit's
    effect relative to the row's own, that is ``1 - 2 a + v``. Without sampling weights v is a.
    """
    factors = design.factors
    weights = information * sampling_weights
    totals = np.maximum(factors.unit_totals(weights * counts), 1e-150)
    variances = factors.unit_totals(weights * sampling_weights * counts) / totals**2
    shares = 1 - 2 * weights / totals + information * variances
    return shares * within_share(design, counts.sum())


def start_on_rows(design: AbsorbedDesign, response: Response, start: Array, scale: float) -> Array:
    """A resistant start in which every unit agrees with at least one of its rows."""
    factors = design.factors
    slopes, effects = np.split(start, [len(design.columns)])
    linear = design.predict(start)
    left = response.start_linear() - linear
    own = effects[factors.blocks[factors.largest]]
    typical = float(np.median(own[factors.counts[factors.largest] > 0]))
    limit = agreement_limit(response, linear, scale)
    return np.append(slopes, onto_one_row(factors, effects, left, limit, typical))
