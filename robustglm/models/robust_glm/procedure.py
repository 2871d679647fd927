"""Which equation is solved when the caller leaves the norm to the data."""

from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.families.deviance import NegativeBinomial, PowerVariance
from robustglm.families.response import Response
from robustglm.leverage.weights import WeightFunction
from robustglm.models.robust_glm.roots import UNWEIGHTED, RootFinder
from robustglm.models.robust_glm.solution import RobustSolution, Situation
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.solvers.least_quantile.degeneracy import boundary_majority, is_binary
from robustglm.solvers.least_quantile.scale import has_small_counts
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.dispersion import median_overdispersion
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.tuning import LEAST_EFFICIENCY, MOST_LMD_DUMMIES, WIDER_TUNINGS

_STUDENT = WeightFunction("student")
# A norm's efficiency is judged on about this many rows, spread over the range of the means.
_EFFICIENCY_ROWS = 1000


def choose_and_solve(finder: RootFinder) -> RobustSolution:
    """Fit all of the finder's rows. This is the manual's table, "What is chosen for you"."""
    spec = finder.spec
    # With over 20 dummies, a redescending norm starts from a Huber fit and not from LMD.
    many_dummies = finder.spec.n_dummies > MOST_LMD_DUMMIES
    if spec.norm is not None:
        return _from_robust_starts(finder, spec.norm, many_dummies)

    # Huber's norm would let outliers pull at the means, and so at alpha.
    needs_biweight = spec.refines or finder.options.estimates_alpha
    situation: Situation
    if not needs_biweight and _has_no_lmd_estimate(finder):
        situation = "no_lmd_estimate"
    elif not needs_biweight and has_small_counts(finder.response):
        situation = "small_counts"
    elif many_dummies and finder.options.estimates_alpha:
        if (truncated := _truncated_huber(finder)) is not None:
            return truncated.because("panel_counts")
        situation = "level_rejected"
    elif (biweight := _biweight(finder, many_dummies)) is None:
        situation = "biweight_diverges"
    elif finder.scale_is_nominal and _is_overdispersed(finder, biweight):
        situation = "overdispersed"
    elif not finder.is_determined(biweight):
        situation = "level_rejected"
    elif not is_skewed(finder.response) or biweight.scale == 0:
        return biweight
    elif (widened := _widened(finder, biweight)) is None:
        situation = "biweight_diverges"
    else:
        return widened

    # In each of those situations Huber's norm takes over, if it has a finite root.
    starts = _given_start(finder)
    try:
        huber = finder.solve(norms.HUBER, spec.weight_function or UNWEIGHTED, starts)
    except NoEstimateError:
        if spec.weight_function is not None:
            raise
    else:
        return huber.because(situation)
    likelihood = finder.solve(norms.LEAST_SQUARES, _STUDENT, starts)
    return likelihood.because(situation, "huber_diverges")


def _has_no_lmd_estimate(finder: RootFinder) -> bool:
    return bool(is_binary(finder.response) or boundary_majority(finder.response, finder.q))


def _is_overdispersed(finder: RootFinder, solution: RobustSolution) -> bool:
    linear = linear_predictor(finder.spec.exog.T, solution.params)
    return median_overdispersion(finder.response.deviances(linear), len(finder.columns)) is not None


def is_skewed(response: Response) -> bool:
    family = response.distribution
    return isinstance(family, NegativeBinomial) or (
        isinstance(family, PowerVariance) and family.has_dispersion
    )


def _given_start(finder: RootFinder) -> dict[str, Array]:
    return {} if finder.options.start is None else {"given": finder.options.start}


def _biweight(finder: RootFinder, many_dummies: bool) -> RobustSolution | None:
    """The biweight's root, if it has one. For a skewed family ``_widened`` must finish it."""
    try:
        return _from_robust_starts(
            finder, norms.BIWEIGHT, many_dummies, rough=is_skewed(finder.response)
        )
    except NoEstimateError:
        return None


def _truncated_huber(finder: RootFinder) -> RobustSolution | None:
    """The norm for counts with absorbed effects, if it leaves every dummy an estimate.

    The biweight would fit a few counts of each level closely, and so shrink alpha.
    """
    weight_function = finder.spec.weight_function or UNWEIGHTED
    try:
        solution = finder.solve(norms.TRUNCATED_HUBER, weight_function, _given_start(finder))
    except NoEstimateError:
        return None
    return solution if finder.is_determined(solution) else None


def _from_robust_starts(
    finder: RootFinder, norm: norms.Norm, many_dummies: bool, *, rough: bool = False
) -> RobustSolution:
    """A redescending norm has several roots, so it starts from high breakdown (Yohai, 1987)."""
    weight_function = finder.spec.weight_function or UNWEIGHTED
    if finder.options.start is not None or not Psi.of(norm).redescends:
        return finder.solve(norm, weight_function, _given_start(finder), rough=rough)
    if many_dummies:
        return finder.solve(norm, weight_function, {}, rough=rough).because("many_dummies")
    # Ties, or a level that the best half leaves out, can make the LMD start a poor one.
    add_huber = finder.spec.n_dummies > 0 or not finder.response.is_linear
    return finder.solve(norm, weight_function, _lmd_start(finder), add_huber=add_huber, rough=rough)


def _lmd_start(finder: RootFinder) -> dict[str, Array]:
    name = "LMS" if finder.response.is_linear else "LMD"
    if finder.options.lmd_params is not None:
        return {finder.options.start_name or name: finder.options.lmd_params}
    if finder.options.estimates_alpha and (
        _has_no_lmd_estimate(finder) or has_small_counts(finder.response)
    ):
        return {}
    return {} if finder.lmd is None else {name: finder.lmd.params}


def _widened(finder: RootFinder, rough: RobustSolution) -> RobustSolution | None:
    """Finish a rough fit under the biweight that suits its skew, if that has a root."""
    linear = linear_predictor(finder.spec.exog.T, rough.params)
    norm = efficient_biweight(finder.response, linear, rough.scale)
    try:
        final = finder.solve(norm, rough.weight_function, {rough.start: rough.params})
    except NoEstimateError:
        return None
    final = replace(final, situations=rough.situations)
    return final if norm is norms.BIWEIGHT else final.because("skewed")


def efficient_biweight(response: Response, linear: Array, scale: float) -> norms.Norm:
    """The biweight, with a larger constant where a long tail costs too much efficiency.

    A row's efficiency is ``E[psi(r) r] ** 2 / Var[psi(r)]``, and the median row decides.
    """
    mu = response.mean_or_limit(linear)
    rows = np.argsort(mu)[:: 1 + mu.size // _EFFICIENCY_ROWS]
    lattice = response.take(rows).lattice(scale)

    def efficiency(norm: norms.Norm) -> float:
        mean, square, cross = Psi.of(norm).moments.at(response.distribution, mu[rows], *lattice)
        return float(np.median(cross**2 / np.maximum(square - mean**2, 1e-300)))

    choices = [norms.BIWEIGHT, *(norms.widened_biweight(c) for c in WIDER_TUNINGS)]
    return next((norm for norm in choices if efficiency(norm) >= LEAST_EFFICIENCY), choices[-1])
