"""Finding the root of one estimating equation: its starts, and whether it can exist."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inputs.checks import require_full_rank
from robustglm.leverage.distances import Leverage
from robustglm.leverage.rule import SetAside
from robustglm.leverage.weights import WeightFunction
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.linear_algebra import (
    first_dependency,
    gram,
    linear_predictor,
    symmetric_inverse,
)
from robustglm.numerics.monitor import Monitor
from robustglm.numerics.scaling import Scaling
from robustglm.solvers.least_quantile.degeneracy import fitted_exactly
from robustglm.solvers.least_quantile.solve import QuantileFit, default_q, solve_least_quantile
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.equation import Equation, Psi, bounded_loss
from robustglm.solvers.m_estimation.iteration import MEstimate, m_scale, plain_start, solve_equation
from robustglm.solvers.separation import require_overlap
from robustglm.tuning import ROOT_CHOICE_TUNING

UNWEIGHTED = WeightFunction(None)
# Larger data take their first steps on a part of the rows.
_PILOT_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Solution:
    """A root, in the design's coefficients, with the choices that led to it."""

    estimate: MEstimate
    norm: norms.Norm
    weight_function: WeightFunction
    leverage: Leverage | None
    start: str
    notes: tuple[str, ...] = ()
    set_aside: SetAside | None = None
    is_fallback: bool = False

    def noted(self, note: str) -> "Solution":
        return replace(self, notes=(note, *self.notes))


class RootFinder:
    """Solves equations on one model's rows, sharing the scaled design, the LMD fit and the MCD."""

    def __init__(self, spec: RobustSpec, options: SolveOptions) -> None:
        self.spec, self.options, self.response = spec, options, spec.response
        self.scale, self.maxiter = spec.fixed_scale(options.scale), options.maxiter
        self.scale_is_nominal = options.scale is None and self.scale is not None
        self.rng = np.random.default_rng(options.seed)
        self.scaling = Scaling.of(spec.exog)
        self.columns = self.scaling.columns(spec.exog)
        self.q = default_q(*spec.exog.shape)
        self._leverage: Leverage | None = None
        self._require_overlap(np.ones(len(self.response), bool), "", "Drop or merge those terms.")

    def without(self, rows: Array) -> "RootFinder":
        sample = self.spec.sample
        spec = self.spec.with_sample(sample.take(np.delete(np.arange(len(sample)), rows)))
        # The rows in question may have tilted a given LMD fit.
        return RootFinder(spec, replace(self.options, lmd_params=None))

    @cached_property
    def n_dummies(self) -> int:
        """The columns that code levels, by 0 and 1 or by -1, 0 and 1."""
        exog = self.spec.exog
        maybe = exog[:, np.isin(exog[0], (-1, 0, 1))]
        return int(
            np.sum(((maybe == 0) | (np.abs(maybe) == 1)).all(axis=0) & (maybe != 1).any(axis=0))
        )

    def equation_of(self, solution: Solution) -> Equation:
        return Equation(
            self.response, Psi.of(solution.norm), self.weights(solution.weight_function)
        )

    def is_determined(self, solution: Solution) -> bool:
        """Whether the rows that keep weight determine every coefficient."""
        estimate = solution.estimate
        if estimate.scale == 0 or not self.n_dummies:
            return True
        linear = linear_predictor(self.spec.exog.T, estimate.params)
        heard = self.equation_of(solution).robustness_weights(linear, estimate.scale) > 0
        return bool(heard.all()) or first_dependency(self.columns, np.flatnonzero(heard)) is None

    @cached_property
    def lmd(self) -> QuantileFit | None:
        try:
            with Monitor(progress=None) as monitor:
                return solve_least_quantile(
                    self.spec.exog,
                    self.response,
                    self.q,
                    method="start",
                    rng=self.rng,
                    monitor=monitor,
                )
        except NoEstimateError:
            return None

    def leverage(self, *, strict: bool = False) -> Leverage:
        if self._leverage is None:
            sample = self.spec.sample
            self._leverage = Leverage.fit(sample, self.spec.continuous, self.rng, strict=strict)
        return self._leverage

    def weights(self, weight_function: WeightFunction) -> Array:
        if weight_function.choice is None:
            return np.ones(len(self.response))
        return self.leverage().weights(self.spec.sample, weight_function)

    def solve(
        self,
        norm: norms.Norm,
        weight_function: WeightFunction,
        starts: dict[str, Array],
        *,
        add_huber: bool = False,
    ) -> Solution:
        """The best root from the named starts, which a monotone norm can do without."""
        psi, weights = Psi.of(norm), self.weights(weight_function)
        if not weights.all():
            self._require_estimable(weights > 0)
        equation = Equation(self.response, psi, weights)
        scaled = {name: self.scaling.scaled_params(params) for name, params in starts.items()}
        if psi.redescends and (add_huber or not scaled):
            scaled["Huber"] = self._huber_start(weights, 6 if scaled else 30)
        scaled = scaled or {"plain": plain_start(self.columns, self.response, weights)}

        roots = {name: self._root(equation, params) for name, params in scaled.items()}
        name = self._best(roots, weights > 0)
        root = roots[name]
        linear = linear_predictor(self.columns, root.params)
        if root.scale > 0 and self._has_diverged(equation, linear, root.scale):
            root = replace(root, converged=False)
        if not root.converged and root.scale > 0:
            heard = equation.robustness_weights(linear, root.scale) * weights > 0.05
            if root.iterations >= 30 or root.iterations < self.maxiter:
                remedy = "Drop those terms, or use a gentler norm such as HuberT(t=2.5)."
                self._require_overlap(heard, " once the downweighted rows are set aside", remedy)
        estimate = replace(root, params=self.scaling.matrix @ root.params)
        leverage = None if weight_function.choice is None else self._leverage
        return Solution(estimate, norm, weight_function, leverage, name)

    def _root(self, equation: Equation, start: Array) -> MEstimate:
        """The root nearest a start. Through half of the rows, the start is an exact fit."""
        resistant = self.scale is None and not equation.psi.is_identity
        if resistant and self._count_exact(start) >= self.q:
            return MEstimate(start, 0.0, True, 0)
        if len(self.response) > 2 * _PILOT_ROWS:
            rows = slice(None, None, len(self.response) // _PILOT_ROWS * 2 + 1)
            columns = np.ascontiguousarray(self.columns[:, rows])
            pilot = solve_equation(columns, equation.take(rows), start, self.scale, 20)
            start = pilot.params if pilot.converged else start
        root = solve_equation(self.columns, equation, start, self.scale, self.maxiter)
        needed = self.q if resistant else len(self.response)
        if self.scale is None and self._count_exact(root.params) >= needed:
            return replace(root, scale=0.0, converged=True)
        return root

    def _has_diverged(self, equation: Equation, linear: Array, scale: float) -> bool:
        """Diverged coefficients leave every term 0, which looks like a root without information."""
        if np.isfinite(self.response.saturated).all():
            return False
        information = gram(self.columns, equation.expected(linear, scale)[0]) / np.sqrt(scale)
        variances = np.diag(symmetric_inverse(information + 1e-9 * np.eye(len(information))))
        return bool(variances.max() > 1e7)

    def _count_exact(self, params: Array) -> int:
        original = self.scaling.matrix @ params
        return int(fitted_exactly(self.spec.exog, self.response, original).sum())

    def _huber_start(self, weights: Array, steps: int) -> Array:
        equation = Equation(self.response, Psi.of(norms.HUBER), weights)
        start = plain_start(self.columns, self.response, weights)
        return solve_equation(self.columns, equation, start, self.scale, steps).params

    def _best(self, roots: dict[str, MEstimate], rows: Array) -> str:
        """The converged root with the least bounded loss; the first unless clearly beaten."""
        names = [name for name, root in roots.items() if root.converged] or list(roots)
        if len(names) == 1 or roots[names[0]].scale == 0:
            return names[0]
        deviances = [
            self.response.deviances(linear_predictor(self.columns, roots[n].params))[rows]
            for n in names
        ]
        scale = min(roots[name].scale for name in names)
        # Under unmodelled overdispersion the nominal scale would reject nearly every row.
        scale = max(scale, min(m_scale(d, len(self.columns)) for d in deviances) / 4, 1e-300)
        losses = [
            bounded_loss(np.sqrt(d) / np.sqrt(scale), ROOT_CHOICE_TUNING).sum() for d in deviances
        ]
        return names[int(np.argmax(np.array(losses) <= min(losses) + 1e-3))]

    def _require_estimable(self, rows: Array) -> None:
        context, remedy = " among the rows with positive weight", 'Use weight_function="student".'
        try:
            require_full_rank(self.spec.exog[rows], self.spec.names)
        except InputError as error:
            raise NoEstimateError(f"No estimate exists{context}. {error} Or: {remedy}") from None
        self._require_overlap(rows, context, remedy)

    def _require_overlap(self, rows: Array, context: str, remedy: str) -> None:
        """Only responses on the boundary can be fitted ever better; the others must stay put."""
        best = self.response.saturated
        limit, inside = rows & np.isinf(best), rows & np.isfinite(best)
        if not limit.any() or first_dependency(self.columns, np.flatnonzero(inside)) is None:
            return
        pinned = self.columns[:, inside]
        constraints = np.hstack([self.columns[:, limit] * np.sign(best[limit]), pinned, -pinned])
        constant = self.scaling.constant
        intercept = int(constant is not None and np.count_nonzero(constant) == 1)
        names = [self.spec.names[j] for j in self.scaling.order]
        require_overlap(constraints, dict(list(enumerate(names))[intercept:]), context, remedy)
