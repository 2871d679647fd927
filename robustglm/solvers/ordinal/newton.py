"""Maximising the weighted likelihood, and saying why when no maximum exists."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.numerics.linear_algebra import first_dependency, symmetric_inverse
from robustglm.solvers.ordinal.likelihood import Likelihood
from robustglm.solvers.separation import require_overlap

# An ordinary fit is done by then, so a slower one is checked for separation.
_PATIENCE = 12
_CONTEXT = " among the rows with positive weight"
_REMEDY = 'The weights cause this: use weight_function="student", which keeps every row.'


@dataclass(frozen=True, eq=False)
class Maximum:
    """Parameters with the log-likelihood and minus its Hessian there."""

    params: Array
    value: float
    curvature: Array
    converged: bool
    iterations: int


def maximise(
    likelihood: Likelihood,
    frequencies: Array,
    weights: Array,
    names: Sequence[str],
    levels: Sequence[Any],
    maxiter: int,
    start: Array | None = None,
) -> Maximum:
    """The estimate, once the conditions of Proposition 1 are known to hold."""
    total = frequencies * weights
    totals = np.bincount(likelihood.codes, total, len(levels))
    discarded = bool(np.any((frequencies > 0) & (weights == 0)))
    if not totals.all():
        raise NoEstimateError(
            f"No estimate exists: the level {levels[int(totals.argmin())]!r} has no row with "
            f"positive weight. {_REMEDY if discarded else 'Merge it with a neighbour.'}"
        )
    if not total.all():
        _require_rank(likelihood.columns, total > 0, names, _REMEDY if discarded else "Drop it.")

    cumulative = np.cumsum(totals)[:-1] / totals.sum()
    thresholds = likelihood.latent.quantile(cumulative) + np.median(likelihood.offset)
    if start is None:
        start = np.append(np.zeros(likelihood.layout.n_slopes), thresholds)
    elif not np.isfinite(likelihood.totals(start, total)[0]):
        raise InputError("start_params give some rows no probability. The thresholds must rise.")
    found = _newton(likelihood, total, start, 0, min(maxiter, _PATIENCE))
    if found.converged and np.linalg.cond(found.curvature) < 1e9:
        return found
    remedy = "Drop those terms, or merge levels."
    if likelihood.layout.is_free.any():
        remedy = "Take those terms out of nonparallel, drop them, or merge levels."
    _require_overlap(likelihood.take(frequencies > 0), names, "", remedy)
    if discarded:
        _require_overlap(likelihood.take(total > 0), names, _CONTEXT, _REMEDY)
    if found.converged:
        return found
    return _newton(likelihood, total, found.params, found.iterations, maxiter)


def _newton(likelihood: Likelihood, weights: Array, params: Array, done: int, most: int) -> Maximum:
    """Newton's method on the true thresholds, halving steps that disorder them or fit worse."""
    layout, counted = likelihood.layout, weights > 0
    p, is_partial = layout.n_slopes, layout.is_free.any()
    value, gradient, curvature = likelihood.totals(params, weights)
    if not np.isfinite(curvature).all():
        raise NoEstimateError("The offset puts some rows out of this link's reach. Rescale it.")
    for iteration in range(done + 1, most + 1):
        step = symmetric_inverse(curvature) @ gradient
        # A far row can keep the slopes' step tiny long before the end, so predictors are watched.
        moves = np.abs(layout.linear(likelihood.columns, step))
        moves /= 1 + np.abs(likelihood.linear(params))
        size = max(moves[counted].max(), np.abs(likelihood.cuts(step)).max())
        for _ in range(120):
            trial = params + step
            # With free slopes only each row's own cuts must stay in order, or its value is NaN.
            if is_partial or np.all(np.diff(trial[p:]) > 0):
                reached = likelihood.totals(trial, weights)
                if reached[0] >= value - 1e-13 * abs(value) and np.isfinite(reached[2]).all():
                    break
            step = step / 2
        else:
            return Maximum(params, value, curvature, False, iteration)
        params, (value, gradient, curvature) = trial, reached
        if size < 1e-6 and np.abs(gradient @ step) < 1e-10 * weights.sum():
            return Maximum(params, value, curvature, True, iteration)
    return Maximum(params, value, curvature, False, most)


def _require_rank(columns: Array, rows: Array, names: Sequence[str], remedy: str) -> None:
    dependent = first_dependency(np.vstack([np.ones(rows.size), columns]), np.flatnonzero(rows))
    if dependent is None:
        return
    raise NoEstimateError(
        f"No estimate exists: {names[dependent[-1] - 1]} is constant or collinear"
        f"{_CONTEXT}. {remedy}"
    )


def _require_overlap(
    likelihood: Likelihood, names: Sequence[str], context: str, remedy: str
) -> None:
    """No row may lose from a direction: its upper end must not fall, nor its lower end rise."""
    (lower, upper), layout, codes = likelihood.designs(), likelihood.layout, likelihood.codes
    constraints = np.hstack([upper[:, codes < layout.n_thresholds], -lower[:, codes > 0]])
    blamed = {int(k): name for name, line in zip(names, layout.slots, strict=False) for k in line}
    require_overlap(constraints, blamed, context, remedy)
