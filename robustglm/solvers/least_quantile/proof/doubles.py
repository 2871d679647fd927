"""The optimum among double-precision coefficients, where one of them is too large to be fine.

With responses near 1e9 the intercept moves in steps of 1e-7, so rounding the true optimum can lose
more than an exact fit may. No double lies between the two around it, so it is enough to rule out
better fits on either side of that pair.
"""

from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import accurate_columns
from robustglm.numerics.selection import kth_smallest
from robustglm.solvers.least_quantile.given import GivenRows, accurate_deviances, accurate_residuals
from robustglm.solvers.least_quantile.minimax import solve_minimax
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.proof.frames import own_frame
from robustglm.solvers.least_quantile.proof.prover import Prover
from robustglm.solvers.least_quantile.proof.work import Budget, OutOfPrecision, OutOfWork

# A fit is exact if nothing beats it by this share.
EXACT = 1e-7


def best_in_doubles(problem: Problem, best: Candidate, budget: Budget) -> tuple[Array, float, bool]:
    """For a linear model's optimum: coefficients, their objective, and whether they are exact."""
    given = problem.given
    inner = given.take(problem.inner_rows(best.params))
    nearest = given.params(best.params)
    j = int(np.argmax(np.spacing(np.abs(nearest)) * np.abs(inner.columns).max(axis=1)))
    rounded_up = (given.origin - nearest + given.matrix @ best.params)[j] < 0
    pair = np.sort([nearest[j], np.nextafter(nearest[j], -np.inf if rounded_up else np.inf)])

    fits = [nearest, *(_refit_others(inner, nearest, j, value) for value in pair)]
    objectives = [
        kth_smallest(accurate_deviances(given.columns.T, given.response, fit), problem.q)
        for fit in fits
    ]
    params = fits[int(np.argmin(objectives))]
    objective = min(objectives)

    merged, _, counts = replace(given, origin=params).merged()
    lo, hi = merged.slabs(objective * (1 - 0.9 * EXACT), np.zeros(problem.p))
    # One more row, too heavy to be left out, keeps coefficient j on one side.
    columns = np.column_stack([merged.columns, np.eye(problem.p)[j]])
    heavy = problem.n + 1
    below, above = pair - params[j]
    for side in ((-np.inf, below), (above, np.inf)):
        slabs = np.append(lo, side[0]), np.append(hi, side[1])
        try:
            prover = Prover(
                columns, np.append(counts, heavy), problem.q + heavy, slabs, budget, given.matrix
            )
            if prover.find(*slabs, report=False):
                return params, objective, False
        except (OutOfWork, OutOfPrecision):
            return params, objective, False
    return params, objective, True


def _refit_others(rows: GivenRows, params: Array, j: int, value: float) -> Array:
    params = params.copy()
    others = np.arange(params.size) != j
    params[j] = value
    ones = np.ones(rows.rows.size)
    frame = own_frame(rows.columns[others], ones)
    if frame.size:
        residuals = accurate_residuals(rows.columns, rows.response, params)
        response = replace(rows.response, y=residuals, offset=0 * ones)
        columns = accurate_columns(rows.columns[others], frame)
        params[others] += frame @ solve_minimax(columns, response, np.zeros(len(columns))).params
    return params
