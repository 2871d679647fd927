"""The minimax fit of all rows, checked and if need be improved by the proof."""

from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.monitor import Monitor
from robustglm.numerics.selection import smallest_rows
from robustglm.solvers.least_quantile.degeneracy import is_perfect
from robustglm.solvers.least_quantile.minimax import Minimax, solve_minimax
from robustglm.solvers.least_quantile.problem import Problem
from robustglm.solvers.least_quantile.proof.rounds import prove
from robustglm.solvers.least_quantile.proof.work import Budget
from robustglm.solvers.least_quantile.solve import reference_rows
from robustglm.solvers.least_quantile.strategy import AUTO_STEPS, MOST_EXACT_COLUMNS

_CLOSE = 1e-6


def certified_minimax(problem: Problem, start: Array) -> Minimax:
    """For a problem whose q is all rows. A bound for the worst of them is a bound for all.

    With too many columns for a proof, the linear programmes' own certificate must do.
    """
    fit = solve_minimax(problem.columns, problem.response, start, certify=True)
    best = first = problem.evaluate(fit.params)
    if problem.p > MOST_EXACT_COLUMNS or is_perfect(problem, best):
        return fit
    rows = fit.reference
    params = fit.params
    bound = 0.0
    with Monitor(progress=False) as monitor:
        budget = Budget(AUTO_STEPS, monitor)
        while bound < best.objective * (1 - _CLOSE) and budget.spent <= budget.steps:
            worst = smallest_rows(-problem.deviances(params), min(2 * problem.p + 10, problem.n))
            if params is not fit.params and np.isin(worst, rows).all():
                break
            rows = np.union1d(rows, worst)
            part = replace(problem.take(rows, rows.size), source=problem.given.take(rows))
            outcome = prove(part, part.evaluate(best.params), budget)
            params = outcome.best.params.copy()
            bound = max(bound, outcome.lower_bound)
            rival = problem.evaluate(params)
            best = rival if rival.beats(best) else best
    reference = fit.reference
    if best is not first:
        everything = np.arange(problem.n)
        reference = reference_rows(problem, best, everything, problem.deviances(best.params))
    converged = bound >= best.objective * (1 - _CLOSE)
    return Minimax(best.params, best.objective, reference, converged, fit.steps + budget.spent)
