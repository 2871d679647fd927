"""Which equation is solved when the caller leaves the norm to the data."""

from dataclasses import replace
from functools import partial

import numpy as np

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
from robustglm.tuning import LEAST_EFFICIENCY, MOST_LMD_DUMMIES, WIDER_TUNINGS

_STUDENT = WeightFunction("student")


def choose_and_solve(finder: RootFinder) -> Solution:
    """Fit all of the finder's rows."""
    if finder.spec.norm is not None:
        return _from_robust_starts(finder, finder.spec.norm)
    # Huber's norm would let outliers pull at the means, and so at alpha.
    if not (finder.spec.refines or finder.options.estimates_alpha) and (
        obstacle := _lmd_obstacle(finder)
    ):
        return _monotone(finder, f"LMD cannot start it: {obstacle}")
    try:
        solution = _from_robust_starts(finder, norms.BIWEIGHT, rough=_is_skewed(finder))
    except NoEstimateError:
        return _monotone(finder, "the rows that it keeps leave no finite estimate")
    if finder.scale_is_nominal and _is_overdispersed(finder, solution):
        return _monotone(finder, "it would reject ordinary rows of overdispersed counts")
    if not finder.is_determined(solution):
        return _monotone(finder, "it would reject every row of some level")
    return _widen_for_skew(finder, solution)


def _from_robust_starts(finder: RootFinder, norm: norms.Norm, *, rough: bool = False) -> Solution:
    weight_function = finder.spec.weight_function or UNWEIGHTED
    solve = partial(finder.solve, norm, weight_function, rough=rough)
    if finder.options.start is not None:
        return solve({"given": finder.options.start})
    if not Psi.of(norm).redescends:
        return solve({})
    name = "LMS" if finder.response.is_linear else "LMD"
    if finder.n_dummies > MOST_LMD_DUMMIES:
        note = f"The start is a Huber fit: {name} would leave some of so many levels out."
        return solve({}).noted(note)
    params = finder.options.lmd_params
    if (
        params is None
        and not (finder.options.estimates_alpha and _lmd_obstacle(finder))
        and finder.lmd
    ):
        params = finder.lmd.params
    # Ties, or a level that the best half leaves out, can make that start a poor one.
    doubtful = finder.n_dummies > 0 or not finder.response.is_linear
    starts = {} if params is None else {name: params}
    return solve(starts, add_huber=doubtful)


def _lmd_obstacle(finder: RootFinder) -> str:
    """Why LMD has no useful answer, if it has none."""
    response = finder.response
    if is_binary(response) or boundary_majority(response, finder.q):
        return "no estimate exists"
    return "ties decide the fit" if has_small_counts(response) else ""


def _is_overdispersed(finder: RootFinder, solution: Solution) -> bool:
    linear = linear_predictor(finder.spec.exog.T, solution.estimate.params)
    return median_overdispersion(finder.response.deviances(linear), len(finder.columns)) is not None


def _monotone(finder: RootFinder, reason: str) -> Solution:
    """Huber's norm or, where that has no finite root, likelihood with bounded leverage."""
    starts = {} if finder.options.start is None else {"given": finder.options.start}
    try:
        solution = finder.solve(norms.HUBER, finder.spec.weight_function or UNWEIGHTED, starts)
    except NoEstimateError:
        if finder.spec.weight_function is not None:
            raise
        solution = finder.solve(norms.LEAST_SQUARES, _STUDENT, starts)
        note = "Huber's norm has no finite estimate, so likelihood with Student weights is used."
        solution = replace(solution.noted(note), is_fallback=True)
    return solution.noted(f"The biweight is not used, as {reason}.")


def _is_skewed(finder: RootFinder) -> bool:
    family = finder.response.distribution
    return isinstance(family, NegativeBinomial) or (
        isinstance(family, PowerVariance) and family.has_dispersion
    )


def _widen_for_skew(finder: RootFinder, solution: Solution) -> Solution:
    """Finish a rough fit, with a larger constant where a long tail costs too much efficiency."""
    response, estimate = finder.response, solution.estimate
    family = response.distribution
    if not _is_skewed(finder) or estimate.scale == 0:
        return solution
    mu = response.mean_or_limit(linear_predictor(finder.spec.exog.T, estimate.params))
    rows = np.argsort(mu)[:: 1 + mu.size // 1000]
    lattice = response.take(rows).lattice(estimate.scale)

    def efficiency(norm: norms.Norm) -> float:
        mean, square, cross = Psi.of(norm).moments.at(family, mu[rows], *lattice)
        return float(np.median(cross**2 / np.maximum(square - mean**2, 1e-300)))

    choices = [norms.BIWEIGHT, *(norms.widened_biweight(c) for c in WIDER_TUNINGS)]
    norm = next((norm for norm in choices if efficiency(norm) >= LEAST_EFFICIENCY), choices[-1])
    final = finder.solve(norm, solution.weight_function, {solution.start: estimate.params})
    final = replace(final, notes=solution.notes)
    if norm is norms.BIWEIGHT:
        return final
    return final.noted(
        f"The biweight is widened to c = {norm.tuning[0]:g} to stay efficient under this skew."
    )
