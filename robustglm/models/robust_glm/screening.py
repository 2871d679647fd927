"""Fitting a RobustGLM, with the leverage rule around the choice of norm."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, NoEstimateError, RobustGLMError, _warn
from robustglm.inference.prediction import standard_errors
from robustglm.leverage.distances import Leverage
from robustglm.leverage.rule import SetAside, remote_groups
from robustglm.models.robust_glm.procedure import choose_and_solve
from robustglm.models.robust_glm.roots import RootFinder
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.linear_algebra import linear_predictor, symmetric_inverse
from robustglm.solvers.m_estimation.dispersion import overdispersion
from robustglm.solvers.m_estimation.variance import Linearisation
from robustglm.solvers.remote_groups.contradiction import forward_search, rows_of
from robustglm.tuning import ALMOST_NO_WEIGHT, COIN_RESIDUAL, NORMAL_MAD, SAME_ROOT


@dataclass(frozen=True, eq=False)
class _ReducedFit:
    """A fit to some of the rows of ``whole``."""

    whole: RootFinder
    solution: RobustSolution
    covariance: Array
    scale: float

    @classmethod
    def without(cls, rows: Array, whole: RootFinder) -> "_ReducedFit | None":
        try:
            part = whole.without(rows)
            solution = choose_and_solve(part)
        except RobustGLMError:
            return None
        if not solution.converged or solution.scale == 0:
            return None
        linear, inflation = linear_predictor(part.spec.exog.T, solution.params), 1.0
        equation = part.equation_of(solution)
        jacobian, variance = Linearisation(
            part.columns, equation, linear, solution.scale, False
        ).expected()
        if whole.scale_is_nominal:
            inflation = overdispersion(part.response, linear, solution.params.size) or 1.0
        # Most of the other rows then have no valid mean, so they cannot judge the remote ones.
        if inflation == np.inf:
            return None
        bread = part.scaling.matrix @ symmetric_inverse(jacobian)
        return cls(
            whole, solution, bread @ variance @ bread.T * inflation, solution.scale * inflation
        )

    @property
    def typical_size(self) -> float:
        return NORMAL_MAD if np.isfinite(self.whole.response.saturated).all() else COIN_RESIDUAL

    def residuals(self, rows: Array, shifts: Array) -> Array:
        exog = self.whole.spec.exog[rows]
        linear = linear_predictor(exog.T, self.solution.params)
        moved = linear + shifts[:, None] * standard_errors(exog, self.covariance)
        response = self.whole.response.take(np.tile(rows, shifts.size))
        return response.deviance_residuals(moved.ravel()).reshape(moved.shape) / np.sqrt(self.scale)

    def deviances(self, rows: Array, shifts: Array) -> Array:
        return np.square(np.clip(self.residuals(rows, shifts), -1e100, 1e100))

    def is_matched_by(self, solution: RobustSolution, rows: Array) -> bool:
        """Whether a fit to all rows rejects these by its norm alone, and so comes to the same."""
        shift = np.abs(solution.params - self.solution.params)
        if solution.scale == 0 or np.any(shift > SAME_ROOT * np.sqrt(np.diag(self.covariance))):
            return False
        equation = self.whole.equation_of(solution).take(rows)
        linear = linear_predictor(self.whole.spec.exog[rows].T, solution.params)
        return bool(equation.robustness_weights(linear, solution.scale).max() < ALMOST_NO_WEIGHT)


def choose_rows_and_solve(spec: RobustSpec, options: SolveOptions) -> RobustSolution:
    """Fit a spec, making every choice that it leaves open."""
    finder = RootFinder(spec, options)
    check_weighting(spec, lambda: finder.leverage(strict=True))
    return _solve_screened(finder) if spec.screens else choose_and_solve(finder)


def check_weighting(spec: RobustSpec, distances: Callable[[], Leverage]) -> None:
    """Refuse options on leverage that would have no effect."""
    function, chosen = spec.weight_function, spec.continuous is not None
    if function is None:
        if chosen and spec.norm is not None:
            raise InputError("With M given, continuous= needs a weight_function.")
    elif function.choice is None:
        if chosen:
            raise InputError(
                "continuous= has no effect with weight_function=None. Drop one of them."
            )
    elif not distances().names:
        _warn("There is nothing to weight: no predictor is continuous.", DataWarning)


def _solve_screened(finder: RootFinder) -> RobustSolution:
    """Fit without the remote rows that contradict the rest, if there are any."""
    groups = remote_groups(finder.spec.sample, finder.spec.continuous)
    verdict = forward_search(groups, lambda rows: _ReducedFit.without(rows, finder))
    if verdict is None:
        return choose_and_solve(finder)
    try:
        kept = choose_and_solve(finder)
    except NoEstimateError:
        kept = None
    if kept is not None and verdict.fit.is_matched_by(kept, rows_of(verdict.aside)):
        return kept
    found = kept.params if kept and kept.converged else None
    return replace(verdict.fit.solution, set_aside=SetAside.of(verdict.aside, found))
