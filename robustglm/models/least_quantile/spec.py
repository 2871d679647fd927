"""The spec of LMS and LMD, and fitting it."""

from dataclasses import dataclass
from typing import Self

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

    @property
    def q(self) -> int:
        return self.given_q or default_q(*self.exog.shape)

    def checked(self) -> Self:
        n, p = super().checked().exog.shape
        if not p < self.q <= n:
            raise InputError(f"q must lie between p + 1 = {p + 1} and n = {n}; got {self.q}.")
        return self

    def solve(self, options: FitOptions, n_jobs: int | None, progress: bool | None) -> QuantileFit:
        checks.require_choice("method", options.method, ("auto", "exact", "search"))
        checks.require_jobs(n_jobs)
        if options.time_limit is not None:
            checks.require_positive("time_limit", options.time_limit)
        self.fixed_scale(options.scale)
        with Monitor(time_limit=options.time_limit, progress=progress, n_jobs=n_jobs) as monitor:
            return solve_least_quantile(
                self.exog,
                self.response,
                self.q,
                method=options.method,
                rng=checks.generator(options.seed),
                monitor=monitor,
                unlimited=options.time_limit is None,
            )
