"""LMS and LMD from arrays: search, then prove as far as the method asks."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.families.response import Response
from robustglm.solvers import proof
from robustglm.solvers.degeneracy import (
    deviance_unit,
    fitted_exactly,
    interpolate,
    is_perfect,
    require_attained,
    require_estimate,
)
from robustglm.solvers.location import is_location_problem, shortest_half
from robustglm.solvers.minimax import solve_minimax
from robustglm.solvers.monitor import Monitor
from robustglm.solvers.problem import Candidate, Problem, kth_smallest, smallest_rows
from robustglm.solvers.scaling import Scaling, linear_predictor
from robustglm.solvers.search import Effort, search
from robustglm.solvers.strategy import centre_slack, proof_allowance, search_and_prove


@dataclass(frozen=True, eq=False)
class QuantileFit:
    """A least-quantile fit. ``inner`` and ``reference`` are positions of rows."""

    params: Array
    q: int
    objective: float
    lower_bound: float
    is_exact: bool
    timed_out: bool
    inner: Array
    reference: Array


def default_q(n: int, p: int) -> int:
    return (n - p - 1) // 2 + p + 1


def solve_least_quantile(
    exog: Array,
    response: Response,
    q: int,
    *,
    method: str,
    rng: np.random.Generator,
    monitor: Monitor,
    unlimited: bool = False,
) -> QuantileFit:
    """Minimise the q-th smallest deviance.

    The method "start" is a brief search, enough to start an M-estimate. ``unlimited`` says that no
    time limit is set.
    """
    scaling = Scaling.of(exog)
    require_estimate(response, q, has_constant=scaling.constant is not None)
    order = _canonical_order(exog, response, scaling)
    problem = Problem(scaling.columns(exog, order), response.take(order), q)

    if problem.p == 1 and scaling.constant is not None and is_location_problem(response):
        eta = response.link.predictor(np.array([shortest_half(response, q)]))
        if np.isinf(eta).any():
            raise NoEstimateError(
                "LMD has no estimate: the best mean lies outside the link's range. Change the link."
            )
        best = problem.evaluate(eta - response.offset[0])
        outcome = proof.Proof(best, best.objective, True)
    elif method == "start":
        outcome = proof.Proof(
            search(problem, Effort.for_start(problem.p), rng, monitor), 0.0, False
        )
    else:
        steps = proof_allowance(problem, method, unlimited)
        outcome = search_and_prove(problem, steps, rng, monitor)
        if np.isfinite(outcome.best.objective) and not is_perfect(problem, outcome.best):
            outcome = replace(
                outcome, best=centre_slack(problem, outcome.best, steps, rng, monitor)
            )

    deviances = problem.deviances(outcome.best.params)
    inner = smallest_rows(deviances, q)
    params = scaling.matrix @ outcome.best.params
    perfect = is_perfect(problem, outcome.best)
    if perfect:
        require_attained(problem.response.take(inner))
        params = scaling.matrix @ interpolate(problem, outcome.best).params
    elif outcome.best.objective < 1e-12 * deviance_unit(response):
        # Centring may have magnified the rounding of the data.
        perfect = int(fitted_exactly(exog, response, params).sum()) >= q
    objective = kth_smallest(response.deviances(linear_predictor(exog.T, params)), q)
    if objective == np.inf and not perfect:
        raise NoEstimateError(
            f"No coefficients were found that give q = {q} rows a valid mean under this link. "
            "Add an intercept, or use a link that suits every mean, such as the log."
        )
    # Undoing the scaling rounds once more. More than a trace of that would void the proof.
    faithful = abs(objective - outcome.best.objective) <= 1e-5 * objective
    objective = outcome.best.objective if faithful else objective
    return QuantileFit(
        params=params,
        q=q,
        objective=0.0 if perfect else objective,
        lower_bound=0.0 if perfect else min(outcome.lower_bound, objective),
        is_exact=bool(perfect or (outcome.complete and faithful)),
        timed_out=monitor.timed_out and not (perfect or outcome.complete),
        inner=np.sort(order[inner]),
        reference=np.sort(order[_reference_rows(problem, outcome.best, inner, deviances)]),
    )


def _canonical_order(exog: Array, response: Response, scaling: Scaling) -> Array:
    """An order that ignores the caller's, and makes identical rows neighbours."""
    order = np.argsort(response.y)
    if (np.diff(response.y[order]) > 0).all():
        return order
    key = response.offset + np.pi * response.weights
    for j, source in enumerate(scaling.order):
        key += (exog[:, source] - scaling.center[j]) * (np.sqrt(j + np.e) / scaling.spread[j])
    order = np.argsort(key)
    return order[np.argsort(response.y[order], kind="stable")]


def _reference_rows(problem: Problem, best: Candidate, inner: Array, deviances: Array) -> Array:
    """The rows, p + 1 as a rule, whose minimax fit has the objective."""
    active = inner[deviances[inner] >= best.objective * (1 - 1e-6)]
    if active.size <= problem.p + 1:
        return active
    part = problem.take(active, 0)
    return active[solve_minimax(part.columns, part.response, best.params).reference]
