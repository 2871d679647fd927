"""Which equation is solved, and on which rows, when effects are absorbed."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError, RobustGLMError
from robustglm.inference.prediction import standard_errors
from robustglm.leverage.rule import SetAside, remote_groups
from robustglm.models.robust_glm.panel_roots import PanelRootFinder
from robustglm.models.robust_glm.procedure import efficient_biweight, is_skewed
from robustglm.models.robust_glm.screening import check_weighting
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import gram
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile.degeneracy import is_binary
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.dispersion import overdispersion
from robustglm.solvers.remote_groups.contradiction import forward_search
from robustglm.tuning import COIN_RESIDUAL, NORMAL_MAD


def choose_rows_and_solve(spec: RobustSpec, options: SolveOptions) -> RobustSolution:
    """Fit a spec with absorbed effects, making every choice that it leaves open."""
    with Monitor(progress=None) as monitor:
        finder = PanelRootFinder(spec, options, lambda share: monitor.report("Fitting", share))
        check_weighting(spec, lambda: finder.leverage)
        return _solve_screened(finder) if spec.screens else choose_and_solve(finder, None)


def choose_and_solve(finder: PanelRootFinder, aside: Array | None) -> RobustSolution:
    """Fit all rows but those in ``aside``, under the norm that suits the family.

    An effect from a few small counts is too uncertain for a norm that descends smoothly, which
    would take the wrong rows for outliers. So counts get Huber's norm, cut off where the biweight
    ends.
    """
    spec = finder.spec
    response = finder.response
    if spec.norm is not None:
        return finder.solve(spec.norm, aside)
    if is_binary(response):
        return finder.solve(norms.HUBER, aside).because("panel_binary")
    if not response.distribution.has_dispersion:
        solution = finder.solve(norms.TRUNCATED_HUBER, aside)
        if not _overdispersion(finder, solution):
            return solution.because("panel_counts")
        huber = replace(solution, norm=norms.HUBER)
        return finder.nearest(finder.equation(norms.HUBER, aside), huber).because("overdispersed")
    solution = finder.solve(norms.BIWEIGHT, aside, rough=is_skewed(response))
    if not is_skewed(response) or solution.scale == 0:
        return solution
    norm = efficient_biweight(response, finder.linear(solution), solution.scale)
    final = finder.nearest(finder.equation(norm, aside), replace(solution, norm=norm))
    return final if norm is norms.BIWEIGHT else final.because("skewed")


def _overdispersion(finder: PanelRootFinder, solution: RobustSolution) -> float | None:
    spec = finder.spec
    if not spec.scale_is_nominal(finder.options):
        return None
    linear = finder.linear(solution)
    return overdispersion(finder.response, linear, solution.params.size, spec.n_effects)


@dataclass(frozen=True, eq=False)
class _ReducedFit:
    """A fit that gives some rows no weight.

    ``within`` has the centred columns, and ``covariance`` is that of their slopes.
    ``unit_information`` is, for each row, the precision of its unit's effect.
    """

    finder: PanelRootFinder
    solution: RobustSolution
    linear: Array
    within: Array
    covariance: Array
    unit_information: Array
    scale: float

    @classmethod
    def without(cls, rows: Array, finder: PanelRootFinder) -> "_ReducedFit | None":
        is_kept = np.ones(len(finder.response), bool)
        is_kept[rows] = False
        if finder.spec.centring.first_dependency(is_kept) is not None:
            return None
        try:
            solution = choose_and_solve(finder, rows)
            if not solution.converged or solution.scale == 0:
                return None
            linear = finder.linear(solution)
            equation = finder.equation(solution.norm, rows)
            derivatives, variances, _ = equation.expected(linear, solution.scale)
            within = finder.design.within(derivatives)
            covariance = sandwich(inverse(gram(within, derivatives)), gram(within, variances))
        except RobustGLMError:
            return None
        inflation = _overdispersion(finder, solution) or 1.0
        precisions = np.square(np.clip(finder.response.sensitivity(linear), -1e60, 1e60))
        information = finder.design.factors.unit_totals(precisions * (derivatives > 0))
        scale = solution.scale * inflation
        return cls(finder, solution, linear, within, covariance * inflation, information, scale)

    @property
    def typical_size(self) -> float:
        return NORMAL_MAD if np.isfinite(self.finder.response.saturated).all() else COIN_RESIDUAL

    def residuals(self, rows: Array, shifts: Array) -> Array:
        """Each is divided by the root of ``1 + v``, with v the relative variance of its effect."""
        response = self.finder.response.take(rows)
        linear = self.linear[rows]
        sensitivity = np.maximum(
            np.abs(response.sensitivity(linear)),
            np.abs(response.sensitivity(response.start_linear())),
        )
        information = self.unit_information[rows]
        squares = np.square(np.minimum(sensitivity, 1e60))
        relative = np.divide(squares, information, np.zeros(rows.size), where=information > 0)
        errors = standard_errors(self.within[:, rows].T, self.covariance)
        moved = linear + shifts[:, None] * errors
        repeated = response.take(np.tile(np.arange(rows.size), shifts.size))
        residuals = repeated.deviance_residuals(moved.ravel()).reshape(moved.shape)
        return residuals / np.sqrt(self.scale * (1 + relative))

    def deviances(self, rows: Array, shifts: Array) -> Array:
        return np.square(np.clip(self.residuals(rows, shifts), -1e100, 1e100))


def _solve_screened(finder: PanelRootFinder) -> RobustSolution:
    """Fit without the rows that are remote within their units and contradict the rest."""
    groups = remote_groups(finder.spec.within_sample, finder.spec.continuous)
    trials: list[RobustSolution] = []

    def fit_without(rows: Array) -> _ReducedFit | None:
        fit = _ReducedFit.without(rows, finder)
        if fit is not None:
            trials.append(fit.solution)
        return fit

    verdict = forward_search(groups, fit_without)
    if verdict is None and trials:
        # The rows that return agree with the last trial, so it is nearly the answer.
        return finder.nearest(finder.equation(trials[-1].norm, None), trials[-1])
    if verdict is None:
        return choose_and_solve(finder, None)
    try:
        kept = choose_and_solve(finder, None)
    except NoEstimateError:
        kept = None
    found = kept.params if kept and kept.converged else None
    return replace(verdict.fit.solution, set_aside=SetAside.of(verdict.aside, found))
