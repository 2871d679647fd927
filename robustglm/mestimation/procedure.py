"""Which equation is solved when the caller leaves the norm or the weights to the data."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.base.leverage import WeightFunction
from robustglm.exceptions import DataWarning, FragileFitWarning, InputError, NoEstimateError, _warn
from robustglm.families.deviance import NegativeBinomial, PowerVariance
from robustglm.mestimation.roots import HARD, UNWEIGHTED, RootFinder, Solution
from robustglm.solvers import norms
from robustglm.solvers.degeneracy import require_estimate
from robustglm.solvers.m_equation import Equation, Psi
from robustglm.solvers.quantile_scale import has_small_counts, is_flat
from robustglm.solvers.scaling import gram, linear_predictor, symmetric_inverse

_STUDENT = WeightFunction("student")
_WIDER_TUNINGS = (5.5, 6.5, 8.0, 10.0)


def choose_and_solve(
    finder: RootFinder,
    norm: Any,
    weight_function: WeightFunction | None,
    start: Array | None,
    lmd_params: Array | None,
    always_biweight: bool,
) -> Solution:
    """Fit. A ``norm`` or ``weight_function`` of None leaves that choice to the data."""
    weighted = weight_function is not None and weight_function.choice is not None
    if weighted and not finder.leverage(strict=True).names:
        _warn("There is nothing to weight: no predictor is continuous.", DataWarning)
    starts = {} if start is None else {"given": start}
    if norm is None and not always_biweight and (obstacle := _lmd_obstacle(finder, not starts)):
        solution = _without_lmd(finder, weight_function, starts)
        solution = _noted(
            solution, f"The biweight is not used, as LMD cannot start it: {obstacle}."
        )
    else:
        chosen = norm or norms.BIWEIGHT
        if not starts and Psi.of(chosen).redescends:
            if lmd_params is None and finder.lmd is not None:
                lmd_params = finder.lmd.params
            name = "LMS" if finder.response.is_linear else "LMD"
            starts = {} if lmd_params is None else {name: lmd_params}
        second_opinion = start is None and not finder.response.is_linear
        solution = finder.solve(
            chosen, weight_function or UNWEIGHTED, starts, add_huber=second_opinion
        )
        if norm is None and weight_function is None:
            solution = _screen_leverage(finder, solution)
        if norm is None:
            solution = _widen_for_skew(finder, solution)
    if finder.continuous is not None and weight_function is not None and not weight_function.choice:
        raise InputError("continuous= has no effect with weight_function=None. Drop one of them.")
    if finder.continuous is not None and norm is not None and weight_function is None:
        raise InputError("With M given, continuous= needs a weight_function.")
    return solution


def _noted(solution: Solution, note: str) -> Solution:
    return replace(solution, notes=(note, *solution.notes))


def _lmd_obstacle(finder: RootFinder, by_fitting: bool) -> str:
    """Why LMD has no useful answer, if it has none."""
    response = finder.response
    try:
        require_estimate(response, finder.q, has_constant=True)
    except NoEstimateError:
        return "no estimate exists"
    if has_small_counts(response):
        return "ties decide the fit"
    if not by_fitting or response.is_linear:
        return ""
    if finder.lmd is None:
        return "no estimate exists"
    linear = linear_predictor(finder.model.exog.T, finder.lmd.params)
    tied = len(finder.columns) > 1 and is_flat(response, linear, finder.lmd.inner)
    return "ties decide the fit" if tied else ""


def _without_lmd(
    finder: RootFinder, weight_function: WeightFunction | None, starts: dict[str, Array]
) -> Solution:
    """Huber's norm with hard weights, or the next most robust choice that has a root."""
    if weight_function is not None:
        return finder.solve(norms.HUBER, weight_function, starts)
    with suppress(NoEstimateError):
        return finder.solve(norms.HUBER, HARD, starts)
    try:
        solution = finder.solve(norms.HUBER, _STUDENT, starts)
        note = "Hard leverage weights leave no finite estimate, so Student weights are used."
    except NoEstimateError:
        solution = finder.solve(norms.LEAST_SQUARES, _STUDENT, starts)
        note = "Huber's norm has no finite estimate, so likelihood with Student weights is used."
    _warn(note, FragileFitWarning)
    return _noted(solution, note)


def _screen_leverage(finder: RootFinder, solution: Solution) -> Solution:
    """Set the leverage points aside if, as a group, they contradict the other rows.

    A cluster of them can tilt even the exact LMD fit until none has a large residual. The fit
    is compared with one that ignores them, by a Hausman test at the 1% level.
    """
    (p, n), scale = finder.columns.shape, solution.estimate.scale
    if n < 10 * p or scale == 0:
        return solution
    central = finder.weights(HARD)
    if central.all():
        return solution
    precisions = _precisions(finder, solution)
    whole = symmetric_inverse(gram(finder.columns, precisions))
    share = np.linalg.eigvals(whole @ gram(finder.columns, precisions * (1 - central))).real.max()
    if share < 0.2:
        return solution
    try:
        starts = {solution.start: solution.estimate.params}
        rival = finder.solve(solution.norm, HARD, starts, add_huber=True)
    except NoEstimateError:
        return solution
    if not rival.estimate.converged or rival.estimate.scale == 0:
        return rival if rival.estimate.converged else solution

    shift = finder.scaling.scaled_params(solution.estimate.params - rival.estimate.params)
    information = gram(finder.columns, _precisions(finder, rival))
    covariance = symmetric_inverse(information)
    # The extra tenth keeps the difference positive, and the test on the safe side.
    statistic = (
        shift @ symmetric_inverse(1.1 * covariance - whole * rival.estimate.scale / scale) @ shift
    )
    # With many rows a trifle is significant, so the fits must also differ by a visible amount.
    visible = shift @ information @ shift / central.sum() > 0.1**2
    differs = visible and statistic > special.chdtri(p, 0.01)
    if not (differs or _survivors_fit_badly(finder, solution, central > 0)):
        return solution
    return _noted(
        rival,
        f"The {n - central.sum():.0f} leverage points, as a group, contradict the other rows, so "
        "they get weight 0. weight_function=None keeps them.",
    )


def _survivors_fit_badly(finder: RootFinder, solution: Solution, central: Array) -> bool:
    """Whether, of the leverage points that are not rejected, far too many have large residuals.

    They are then scattered outliers, and those that lie near the fit do so by chance.
    """
    linear = linear_predictor(finder.model.exog.T, solution.estimate.params)
    sizes = np.sqrt(finder.response.deviances(linear)) / np.sqrt(solution.estimate.scale)
    kept, large = sizes < norms.BIWEIGHT_TUNING, sizes > 2.5
    usual = max(np.sum(large & kept & central) / max(np.sum(kept & central), 1), 0.0124)
    count, total = np.sum(large & kept & ~central), np.sum(kept & ~central)
    return bool(count > 3 * usual * total and special.bdtrc(count - 1, total, usual) < 0.002)


def _precisions(finder: RootFinder, solution: Solution) -> Array:
    """What each row adds to the inverse covariance, per unit of ``x x'``."""
    equation = Equation(
        finder.response, Psi.of(solution.norm), finder.weights(solution.weight_function)
    )
    linear = linear_predictor(finder.model.exog.T, solution.estimate.params)
    slopes, variances, _ = equation.expected(linear, solution.estimate.scale)
    return slopes * (slopes / np.where(variances > 0, variances, np.inf))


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
    return _noted(replace(widened, notes=solution.notes), note)
