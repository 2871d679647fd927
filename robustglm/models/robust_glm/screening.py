"""The leverage rule applied to RobustGLM."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError, RobustGLMError
from robustglm.inference.prediction import standard_errors
from robustglm.leverage.rule import SetAside, remote_groups
from robustglm.models.robust_glm.procedure import Request, choose_and_solve
from robustglm.models.robust_glm.roots import RootFinder, Solution
from robustglm.numerics.linear_algebra import linear_predictor, symmetric_inverse
from robustglm.solvers.leverage.contradiction import judge, rows_of
from robustglm.solvers.m_estimation.dispersion import overdispersion
from robustglm.solvers.m_estimation.variance import Linearisation

# Fits that differ by less, in standard errors, are the same fit.
_SAME = 0.25


@dataclass(frozen=True, eq=False)
class _PartialFit:
    """A fit to some of the rows of ``whole``."""

    whole: RootFinder
    solution: Solution
    covariance: Array
    scale: float

    @classmethod
    def without(cls, rows: Array, whole: RootFinder, request: Request) -> "_PartialFit | None":
        try:
            part = whole.without(rows)
            # The rows in question may have tilted a given LMD fit.
            solution = choose_and_solve(part, replace(request, lmd_params=None))
        except RobustGLMError:
            return None
        estimate = solution.estimate
        if not estimate.converged or estimate.scale == 0:
            return None
        linear, inflation = linear_predictor(part.model.exog.T, estimate.params), 1.0
        equation = part.equation_of(solution)
        slope, variance = Linearisation(
            part.columns, equation, linear, estimate.scale, False
        ).expected()
        if request.scale_is_nominal:
            inflation = overdispersion(part.response, linear, estimate.params.size) or 1.0
        bread = part.scaling.matrix @ symmetric_inverse(slope)
        return cls(
            whole, solution, bread @ variance @ bread.T * inflation, estimate.scale * inflation
        )

    @property
    def typical_size(self) -> float:
        # The normal's median size, and the deviance residual of a fair coin.
        return 0.6745 if np.isfinite(self.whole.response.saturated).all() else 1.18

    def residuals(self, rows: Array, shifts: Array) -> Array:
        exog = self.whole.model.exog[rows]
        linear = linear_predictor(exog.T, self.solution.estimate.params)
        moved = linear + shifts[:, None] * standard_errors(exog, self.covariance)
        response = self.whole.response.take(np.tile(rows, shifts.size))
        return response.deviance_residuals(moved.ravel()).reshape(moved.shape) / np.sqrt(self.scale)

    def is_matched_by(self, solution: Solution, rows: Array) -> bool:
        """Whether a fit to all rows rejects these by its norm alone, and so comes to the same."""
        estimate = solution.estimate
        shift = np.abs(estimate.params - self.solution.estimate.params)
        if estimate.scale == 0 or np.any(shift > _SAME * np.sqrt(np.diag(self.covariance))):
            return False
        equation = self.whole.equation_of(solution).take(rows)
        linear = linear_predictor(self.whole.model.exog[rows].T, estimate.params)
        return bool(equation.robustness_weights(linear, estimate.scale).max() < 0.1)


def solve_screened(finder: RootFinder, request: Request) -> Solution:
    """Fit without the remote rows that contradict the rest, if there are any."""
    groups = remote_groups(finder.model._sample, finder.model._continuous)
    verdict = judge(groups, lambda rows: _PartialFit.without(rows, finder, request))
    if verdict is None:
        return choose_and_solve(finder, request)
    try:
        kept = choose_and_solve(finder, request)
    except NoEstimateError:
        kept = None
    if kept is not None and verdict.fit.is_matched_by(kept, rows_of(verdict.aside)):
        return kept
    found = kept.estimate.params if kept and kept.estimate.converged else None
    return replace(verdict.fit.solution, set_aside=SetAside.of(verdict.aside, found))
