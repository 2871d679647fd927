"""LMS, LMD and LTS from arrays: search, then prove as far as the method asks."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.families.response import Response
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.monitor import Monitor
from robustglm.numerics.scaling import Scaling
from robustglm.numerics.selection import kth_smallest, lower_median, smallest_rows
from robustglm.solvers.least_quantile.absorbed import AbsorbedProblem, AbsorbedRows
from robustglm.solvers.least_quantile.degeneracy import (
    boundary_majority,
    divergence_error,
    diverges,
    exact_params,
    is_perfect,
)
from robustglm.solvers.least_quantile.given import GivenRows, accurate_residuals
from robustglm.solvers.least_quantile.level_design import LevelDesign
from robustglm.solvers.least_quantile.location import is_location_problem, shortest_half
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.proof import rounds as proof
from robustglm.solvers.least_quantile.proof.doubles import EXACT, best_in_doubles
from robustglm.solvers.least_quantile.proof.work import Budget
from robustglm.solvers.least_quantile.search import Effort, search
from robustglm.solvers.least_quantile.strategy import (
    AUTO_STEPS,
    MOST_SAMPLED_LEVELS,
    centre_slack,
    proof_allowance,
    search_and_prove,
)
from robustglm.solvers.least_quantile.trimmed import AbsorbedTrimmedProblem, TrimmedProblem


@dataclass(frozen=True, eq=False)
class QuantileFit:
    """A least-quantile fit. ``inner`` and ``reference`` are positions of rows."""

    params: Array
    q: int
    objective: float
    lower_bound: float
    is_exact: bool
    timed_out: bool
    hit_rounding: bool
    tried_proof: bool
    inner: Array
    reference: Array
    # Those of an absorbed factor, once they are taken out of ``params``.
    effects: Array | None = None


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
    codes: Array | None = None,
    trimmed: bool = False,
) -> QuantileFit:
    """Minimise the q-th smallest deviance or, if ``trimmed``, the sum of the q smallest squares.

    The method "start" is a brief search, enough to start an M-estimate. ``unlimited`` says that no
    time limit is set. ``codes`` number the levels of an absorbed factor from 0, without gaps; their
    intercepts follow the slopes in ``params``.
    """
    if codes is None:
        problem = centred_problem(exog, response, q, trimmed)
    else:
        problem = problem_with_factor(exog, codes, response, q, trimmed)
    has_intercept = codes is not None or problem.given.scaling.constant is not None
    if has_intercept and boundary_majority(response, q):
        raise divergence_error(response, q)
    outcome = _solve(problem, method, rng, monitor, unlimited)
    best = outcome.best
    order = problem.given.rows
    deviances = problem.deviances(best.params)
    inner = smallest_rows(deviances, q)
    if diverges(problem, inner):
        raise divergence_error(problem.response, q, inner)

    exact = exact_params(problem, best)
    params = callers_params(problem, best) if exact is None else exact
    objective = 0.0 if exact is not None else problem.objective_of(problem.given.deviances(params))
    if objective == np.inf:
        raise NoEstimateError(
            f"No coefficients were found that give q = {q} rows a valid mean under this link. "
            "Add an intercept, or use a link that suits every mean, such as the log."
        )
    # Undoing the scaling rounds the coefficients, so they are judged anew against the bound.
    bound = min(outcome.lower_bound, objective)
    is_exact = bound >= objective * (1 - EXACT)
    if (
        outcome.complete
        and not is_exact
        and response.is_linear
        and not (problem.is_absorbed or trimmed)
        and bound >= best.objective * (1 - EXACT)
    ):
        params, objective, is_exact = best_in_doubles(
            problem, best, Budget(np.inf if method == "exact" else AUTO_STEPS, monitor)
        )
    columns, (plain,) = problem.given.take(inner).unfolded(params)
    eta = linear_predictor(columns, plain) + response.offset[order[inner]]
    is_exact = is_exact and not response.link.overflows(eta)
    return QuantileFit(
        params=params,
        q=q,
        objective=objective,
        lower_bound=bound,
        is_exact=is_exact,
        timed_out=monitor.timed_out and not (is_exact or outcome.complete),
        hit_rounding=outcome.complete and not is_exact,
        tried_proof=outcome.tried,
        inner=np.sort(order[inner]),
        reference=np.sort(order[reference_rows(problem, best, inner, deviances)]),
    )


def callers_params(problem: Problem, best: Candidate) -> Array:
    """A fit in the design's own coefficients.

    Their rounding can push a mean at the edge of the link's domain outside. The fit then moves
    towards a flat one, as little as it must.
    """
    given = problem.given
    response = problem.response
    params = given.params(best.params)
    if np.isinf(response.link.eta_ends).all() or best.objective == np.inf:
        return params

    def objective(params: Array) -> float:
        return kth_smallest(given.deviances(params), problem.q)

    if objective(params) <= best.objective * (1 + EXACT):
        return params
    inner = problem.take(problem.inner_rows(best.params), 0)
    typical = lower_median(inner.response.start_linear() + inner.response.offset)
    flat = inner.least_squares(typical - inner.response.offset, np.ones(inner.n))
    shares = 2.0 ** np.arange(-50, -5)
    moved = (given.params(best.params + share * (flat - best.params)) for share in shares)
    return min([params, *moved], key=objective)


def centred_problem(exog: Array, response: Response, q: int, trimmed: bool = False) -> Problem:
    """The rows in a fixed order, with predictors and a linear model's response near 0."""
    scaling = Scaling.of(exog)
    order = _canonical_order(exog, response, scaling)
    ordered = centred = response.take(order)
    origin = np.zeros(exog.shape[1])
    if response.is_linear and scaling.constant is not None:
        origin = scaling.constant * _typical_response(response, q)
        residuals = accurate_residuals(exog.T, response, origin)[order]
        centred = replace(ordered, y=residuals, offset=np.zeros(order.size))
    given = GivenRows(exog, order, ordered, scaling, origin)
    kind = TrimmedProblem if trimmed else Problem
    return kind(scaling.columns(exog, order), centred, q, given)


def problem_with_factor(
    exog: Array, codes: Array, response: Response, q: int, trimmed: bool = False
) -> Problem:
    """As ``centred_problem``. A few levels get dummies, so that every solver can have its turn."""
    count = int(codes.max()) + 1
    if count <= MOST_SAMPLED_LEVELS:
        design = LevelDesign(exog.T, codes, count).with_dummies()[0].T
        return centred_problem(design, response, q, trimmed)
    scaling = Scaling.of(exog, always_center=True)
    order = _canonical_order(exog, response, scaling, codes)
    ordered = centred = response.take(order)
    origin = np.zeros(exog.shape[1] + count)
    if response.is_linear:
        origin[exog.shape[1] :] = _typical_response(response, q)
        residuals = accurate_residuals(np.ones((1, order.size)), ordered, origin[-1:])
        centred = replace(ordered, y=residuals, offset=np.zeros(order.size))
    given = AbsorbedRows(exog, order, ordered, scaling, origin, codes=codes)
    columns = scaling.columns(exog, order)
    kind = AbsorbedTrimmedProblem if trimmed else AbsorbedProblem
    return kind(columns, centred, q, given, codes=codes[order], count=count)


def _typical_response(response: Response, q: int) -> float:
    middle = lower_median(response.y - response.offset)
    # With a small q the best rows may be tiny beside the median, and would lose their digits.
    is_far = abs(middle) > 1e3 * kth_smallest(np.abs(response.y - response.offset), q)
    return 0.0 if is_far else middle


def _solve(
    problem: Problem, method: str, rng: np.random.Generator, monitor: Monitor, unlimited: bool
) -> proof.Proof:
    response = problem.response
    if (
        problem.p == 1
        and not problem.is_trimmed
        and problem.given.scaling.constant is not None
        and is_location_problem(response)
    ):
        eta = response.link.predictor(np.array([shortest_half(response, problem.q)]))
        if np.isinf(eta).any():
            raise NoEstimateError(
                "LMD has no estimate: the best mean lies outside the link's range. Change the link."
            )
        best = problem.evaluate(eta - response.offset[0])
        return proof.prove(problem, best, Budget(np.inf, Monitor()))
    if method == "start":
        return proof.Proof(search(problem, Effort.for_start(problem.p), rng, monitor), 0.0, False)
    steps = proof_allowance(problem, method, unlimited)
    outcome = search_and_prove(problem, steps, rng, monitor)
    if outcome.best.objective == np.inf or is_perfect(problem, outcome.best):
        return outcome
    return replace(outcome, best=centre_slack(problem, outcome.best, steps, rng, monitor))


def _canonical_order(
    exog: Array, response: Response, scaling: Scaling, codes: Array | int = 0
) -> Array:
    """An order that ignores the caller's, and makes identical rows neighbours."""
    order = np.argsort(response.y)
    if (np.diff(response.y[order]) > 0).all():
        return order
    key = response.offset + np.pi * response.weights + np.euler_gamma * codes
    for j, source in enumerate(scaling.order):
        key += (exog[:, source] - scaling.center[j]) * (np.sqrt(j + np.e) / scaling.spread[j])
    order = np.argsort(key)
    return order[np.argsort(response.y[order], kind="stable")]


def reference_rows(problem: Problem, best: Candidate, inner: Array, deviances: Array) -> Array:
    """The rows, p + 1 as a rule, whose minimax fit has the objective. A sum needs all."""
    if problem.is_trimmed:
        return inner
    active = inner[deviances[inner] >= best.objective * (1 - 1e-6)]
    if active.size <= problem.p + 1:
        return active
    return active[problem.take(active, 0).minimax(best.params).reference]
