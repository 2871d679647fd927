"""Which equation is solved when the caller leaves the norm to the data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.families.deviance import NegativeBinomial, PowerVariance
from robustglm.leverage.weights import WeightFunction
from robustglm.models.robust_glm.roots import UNWEIGHTED, RootFinder, Solution
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.solvers.least_quantile.degeneracy import boundary_majority, is_binary
from robustglm.solvers.least_quantile.scale import has_small_counts
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.dispersion import median_overdispersion
from robustglm.solvers.m_estimation.equation import Psi

_STUDENT = WeightFunction("student")
_WIDER_TUNINGS = (5.5, 6.5, 8.0, 10.0)
# With more dummies, a search for the best half of the rows leaves whole levels out.
_MOST_LMD_DUMMIES = 20


@dataclass(frozen=True, eq=False)
class Request:
    """The caller's choices. A ``norm`` or ``weight_function`` of None leaves it to the data."""

    norm: Any
    weight_function: WeightFunction | None
    start: Array | None
    lmd_params: Array | None
    refines: bool
    scale_is_nominal: bool


def choose_and_solve(finder: RootFinder, request: Request) -> Solution:
    """Fit all of the finder's rows."""
    if request.norm is not None:
        return _from_robust_starts(finder, request.norm, request)
    if not request.refines and (obstacle := _lmd_obstacle(finder)):
        return _monotone(finder, request, f"LMD cannot start it: {obstacle}")
    try:
        solution = _from_robust_starts(finder, norms.BIWEIGHT, request)
    except NoEstimateError:
        return _monotone(finder, request, "the rows that it keeps leave no finite estimate")
    if request.scale_is_nominal and _is_overdispersed(finder, solution):
        return _monotone(finder, request, "it would reject ordinary rows of overdispersed counts")
    if not finder.is_determined(solution):
        return _monotone(finder, request, "it would reject every row of some level")
    return _widen_for_skew(finder, solution)


def _from_robust_starts(finder: RootFinder, norm: Any, request: Request) -> Solution:
    weight_function = request.weight_function or UNWEIGHTED
    if request.start is not None:
        return finder.solve(norm, weight_function, {"given": request.start})
    if not Psi.of(norm).redescends:
        return finder.solve(norm, weight_function, {})
    name = "LMS" if finder.response.is_linear else "LMD"
    if finder.n_dummies > _MOST_LMD_DUMMIES:
        note = f"The start is a Huber fit: {name} would leave some of so many levels out."
        return finder.solve(norm, weight_function, {}).noted(note)
    params = request.lmd_params
    if params is None and finder.lmd is not None:
        params = finder.lmd.params
    # Ties, or a level that the best half leaves out, can make that start a poor one.
    doubtful = finder.n_dummies > 0 or not finder.response.is_linear
    starts = {} if params is None else {name: params}
    return finder.solve(norm, weight_function, starts, add_huber=doubtful)


def _lmd_obstacle(finder: RootFinder) -> str:
    """Why LMD has no useful answer, if it has none."""
    response = finder.response
    if is_binary(response) or boundary_majority(response, finder.q):
        return "no estimate exists"
    return "ties decide the fit" if has_small_counts(response) else ""


def _is_overdispersed(finder: RootFinder, solution: Solution) -> bool:
    linear = linear_predictor(finder.model.exog.T, solution.estimate.params)
    return median_overdispersion(finder.response.deviances(linear), len(finder.columns)) is not None


def _monotone(finder: RootFinder, request: Request, reason: str) -> Solution:
    """Huber's norm or, where that has no finite root, likelihood with bounded leverage."""
    starts = {} if request.start is None else {"given": request.start}
    try:
        solution = finder.solve(norms.HUBER, request.weight_function or UNWEIGHTED, starts)
    except NoEstimateError:
        if request.weight_function is not None:
            raise
        solution = finder.solve(norms.LEAST_SQUARES, _STUDENT, starts)
        note = "Huber's norm has no finite estimate, so likelihood with Student weights is used."
        solution = replace(solution.noted(note), is_fallback=True)
    return solution.noted(f"The biweight is not used, as {reason}.")


def _widen_for_skew(finder: RootFinder, solution: Solution) -> Solution:
    """Raise the biweight's constant where a long right tail takes its efficiency below 92%."""
    response, estimate = finder.response, solution.estimate
    family = response.distribution
    skewed = isinstance(family, NegativeBinomial) or (
        isinstance(family, PowerVariance) and family.has_dispersion
    )
    if not skewed or estimate.scale == 0:
        return solution
    mu = response.mean_or_limit(linear_predictor(finder.model.exog.T, estimate.params))
    rows = np.argsort(mu)[:: 1 + mu.size // 1000]
    lattice = response.take(rows).lattice(estimate.scale)

    def efficiency(norm: Any) -> float:
        mean, square, cross = Psi.of(norm).moments.at(family, mu[rows], *lattice)
        return float(np.median(cross**2 / np.maximum(square - mean**2, 1e-300)))

    if efficiency(solution.norm) >= 0.92:
        return solution
    wider = [norms.widened_biweight(c) for c in _WIDER_TUNINGS]
    norm = next((norm for norm in wider if efficiency(norm) >= 0.92), wider[-1])
    widened = finder.solve(norm, solution.weight_function, {solution.start: estimate.params})
    note = f"The biweight is widened to c = {norm.tuning[0]:g} to stay efficient under this skew."
    return replace(widened, notes=solution.notes).noted(note)
