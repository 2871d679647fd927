"""The spec of LMS, LMD and LTS, and fitting it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustglm.exceptions import InputError
from robustglm.inputs import checks
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile.solve import QuantileFit, default_q, solve_least_quantile
from robustglm.storage.records import record


@record("fit options")
@dataclass(frozen=True)
class FitOptions:
    """The options that decide a fit, kept for refits."""

    method: str
    time_limit: float | None
    seed: int
    scale: float | str | None


@record("quantile spec")
@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileSpec(GLMSpec):
    """A least-quantile model. Without ``given_q``, q follows the number of rows."""

    given_q: int | None
    # Whether the q smallest squares are summed, as in LTS.
    is_trimmed: bool = False

    @property
    def n_parameters(self) -> int:
        """The p of the formulas, which counts absorbed effects."""
        return self.exog.shape[1] + self.n_effects

    @property
    def estimator(self) -> str:
        if self.is_trimmed:
            return "LTS"
        return "LMS" if self.family.is_linear else "LMD"

    @property
    def q(self) -> int:
        return self.given_q or default_q(len(self.sample), self.n_parameters)

    def with_one_factor_at_most(self) -> Self:
        """The search and the proof take levels one by one, which crossed factors do not allow."""
        if len(self.recipe.absorbed) <= 1:
            return self
        largest, *others = sorted(self.recipe.absorbed, key=lambda factor: -len(factor.levels))
        terms = " + ".join(":".join(f"C({v})" for v in factor.variables) for factor in others)
        raise InputError(
            f"lms, lts and lmd absorb one factor, not {len(others) + 1}. Absorb {largest.name}, "
            "which has the most levels, and give the rest dummies: "
            f'"... + {terms} | {largest.name}". '
            "Or use rglm(), which absorbs any number."
        )

    def checked(self) -> Self:
        n = len(super().checked().sample)
        p = self.n_parameters
        if not p < self.q <= n:
            raise InputError(f"q must lie between p + 1 = {p + 1} and n = {n}; got {self.q}.")
        return self

    def solve(self, options: FitOptions, n_jobs: int | None, progress: bool | None) -> QuantileFit:
        checks.require_choice("method", options.method, ("auto", "exact", "search"))
        checks.require_jobs(n_jobs)
        if options.time_limit is not None:
            checks.require_positive("time_limit", options.time_limit)
        self.fixed_scale(options.scale)
        used = codes = None
        if self.recipe.absorbed:
            (factor,) = self.recipe.absorbed
            # A refit on other rows can leave a level empty.
            used, codes = np.unique(self.sample.levels[factor.name], return_inverse=True)
        with Monitor(time_limit=options.time_limit, progress=progress, n_jobs=n_jobs) as monitor:
            fit = solve_least_quantile(
                self.exog,
                self.response,
                self.q,
                method=options.method,
                rng=checks.generator(options.seed),
                monitor=monitor,
                unlimited=options.time_limit is None,
                codes=codes,
                trimmed=self.is_trimmed,
            )
        if used is None:
            return fit
        slopes, intercepts = np.split(fit.params, [self.exog.shape[1]])
        effects = np.full(len(factor.levels), np.nan)
        effects[used] = intercepts
        return replace(fit, params=slopes, effects=effects)
