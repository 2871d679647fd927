"""LMS and LMD from arrays: search, then prove as far as the method asks."""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError, ProofWarning, _warn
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

MOST_EXACT_COLUMNS = 30
_AUTO_STEPS = 4 * proof.STEPS_PER_SECOND
_LONG_STEPS = 600 * proof.STEPS_PER_SECOND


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
    """Minimise the q-th smallest deviance. ``unlimited`` says that no time limit is set."""
    scaling = Scaling.of(exog)
    require_estimate(response, q, has_constant=scaling.constant is not None)
    order = _canonical_order(exog, response, scaling)
    problem = Problem(scaling.columns(exog, order), response.take(order), q)

    if problem.p == 1 and scaling.constant is not None and is_location_problem(response):
        eta = response.link.predictor(np.array([shortest_half(response, q)]))
        best = problem.evaluate(eta - response.offset[0])
        outcome = proof.Proof(best, best.objective, True)
    else:
        steps = _proof_allowance(problem, method, unlimited)
        outcome = _search_and_prove(problem, steps, rng, monitor)

    deviances = problem.deviances(outcome.best.params)
    inner = smallest_rows(deviances, q)
    params = scaling.matrix @ outcome.best.params
    perfect = is_perfect(problem, outcome.best)
    if perfect:
        require_attained(problem.response.take(inner))
        params = scaling.matrix @ interpolate(problem, outcome.best).params
    elif outcome.best.objective < 1e-12 * deviance_unit(response):
        # Centring may have magnified the rounding of the data.
        perfect = np.count_nonzero(fitted_exactly(exog, response, params)) >= q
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


def _proof_allowance(problem: Problem, method: str, unlimited: bool) -> float:
    """The steps that the proof may take."""
    if method == "search":
        return 0.0
    distinct = proof.merge_repeats(problem)[0].size
    spare = (problem.n - problem.q) * distinct / problem.n
    expected = min(proof.expected_steps(distinct, problem.p, spare))
    if method == "auto":
        return _AUTO_STEPS if expected < 20 * _AUTO_STEPS else 0.0
    if expected > _LONG_STEPS:
        size = f"{problem.n} rows and {problem.p} columns"
        if unlimited and problem.p > MOST_EXACT_COLUMNS:
            raise InputError(
                f"An exact fit of {size} is out of reach; the limit is {MOST_EXACT_COLUMNS} "
                'columns. Use method="search", or set time_limit.'
            )
        _warn(
            f"An exact fit of {size} is probably out of reach: expect "
            f"{_duration(expected / proof.STEPS_PER_SECOND)}. Ctrl-C stops it; time_limit returns "
            'the best fit so far, and method="search" does not try.',
            ProofWarning,
        )
    return np.inf


def _duration(seconds: float) -> str:
    for limit, words in ((3600, "many minutes"), (86_400, "hours"), (3e7, "days or more")):
        if seconds < limit:
            return words
    return "years"


def _search_and_prove(
    problem: Problem, steps: float, rng: np.random.Generator, monitor: Monitor
) -> proof.Proof:
    n, p = problem.n, problem.p
    easy = min(proof.expected_steps(n, p, n - problem.q)) < _AUTO_STEPS
    effort = Effort.before_proof(p) if steps and easy else Effort.thorough(n, p)
    best = search(problem, effort, rng, monitor)
    if not steps or is_perfect(problem, best):
        return proof.Proof(best, 0.0, False)

    base, working = np.zeros(p), problem
    if problem.response.is_linear and best.objective < 1e-10 * deviance_unit(problem.response):
        # Residuals this small beside the responses would drown in their rounding.
        base, working = best.params, problem.rebased(best.params)
        best = working.evaluate(np.zeros(p))
    outcome = proof.prove(working, best, proof.Budget(steps, monitor))
    best = Candidate(base + outcome.best.params, outcome.best.objective)
    if easy and not (outcome.complete or monitor.timed_out or is_perfect(problem, best)):
        rival = search(problem, Effort.thorough(n, p), rng, monitor)
        best = rival if rival.beats(best) else best
    bound = outcome.lower_bound
    if not bound and steps < np.inf and not is_perfect(problem, best):
        bound = proof.weaker_bound(problem, best, proof.Budget(steps / 6, monitor))
    return proof.Proof(best, bound, outcome.complete)


def _reference_rows(problem: Problem, best: Candidate, inner: Array, deviances: Array) -> Array:
    """The rows, p + 1 as a rule, whose minimax fit has the objective."""
    active = inner[deviances[inner] >= best.objective * (1 - 1e-6)]
    if active.size <= problem.p + 1:
        return active
    part = problem.take(active, 0)
    return active[solve_minimax(part.columns, part.response, best.params).reference]
