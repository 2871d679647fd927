"""Which equation is solved, from which starts, and which root is kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.robust import norms

from robustglm._typing import Array
from robustglm.base.checks import require_full_rank
from robustglm.base.glm_model import GLMModel
from robustglm.base.leverage import Leverage, WeightFunction
from robustglm.exceptions import FragileFitWarning, InputError, NoEstimateError, _warn
from robustglm.solvers import least_quantile
from robustglm.solvers.m_equation import Equation, Psi, bounded_loss
from robustglm.solvers.m_estimate import MEstimate, m_scale, plain_start, solve_equation
from robustglm.solvers.monitor import Monitor
from robustglm.solvers.quantile_scale import has_small_counts, is_flat
from robustglm.solvers.scaling import Scaling, first_dependency, linear_predictor
from robustglm.solvers.separation import require_overlap

_UNWEIGHTED, _HARD, _STUDENT = (
    WeightFunction(None),
    WeightFunction("hard"),
    WeightFunction("student"),
)
# Tighter than the biweight, so that a fit which half accepts many bad rows loses.
_CHOICE_TUNING = 3.0


@dataclass(frozen=True, eq=False)
class Solution:
    """A root, in the design's coefficients, with the choices that led to it."""

    estimate: MEstimate
    norm: Any
    weight_function: WeightFunction
    leverage: Leverage | None
    start: str
    notes: tuple[str, ...] = ()


class Procedure:
    """One fit of a model."""

    def __init__(
        self,
        model: GLMModel,
        scale: float | None,
        maxiter: int,
        rng: np.random.Generator,
        continuous: list[str] | None,
    ) -> None:
        self.model, self.response, self.continuous = model, model._response, continuous
        self.scale, self.maxiter, self.rng = scale, maxiter, rng
        self.scaling = Scaling.of(model.exog)
        self.columns = self.scaling.columns(model.exog)
        self._leverage: Leverage | None = None

    def run(
        self,
        norm: Any,
        weight_function: WeightFunction | None,
        start: Array | None,
        lmd_params: Array | None,
    ) -> Solution:
        """Fit. A ``norm`` or ``weight_function`` of None leaves the choice to the data."""
        self._require_overlap(np.ones(len(self.response), bool), "", "Drop or merge those terms.")
        if weight_function is not None and weight_function.choice is not None:
            self._leverage = Leverage.fit(self.model._sample, self.continuous, self.rng)
        if norm is None and (obstacle := self._lmd_obstacle(start is None)):
            solution = self._without_lmd(weight_function, start)
            note = f"LMD has no useful answer here ({obstacle}), so the biweight is not used."
            solution = replace(solution, notes=(note, *solution.notes))
        else:
            norm = norm or norms.TukeyBiweight()
            solution = self._solve(norm, weight_function or _UNWEIGHTED, start, lmd_params)
        if self.continuous is not None and solution.weight_function.choice is None:
            raise InputError(
                "continuous= has no effect without leverage weights. Set weight_function."
            )
        return solution

    def _lmd_obstacle(self, by_fitting: bool) -> str:
        try:
            least_quantile.require_estimate(self.response, self._q, has_constant=True)
        except NoEstimateError:
            return "most responses are on the boundary"
        if has_small_counts(self.response):
            return "ties decide it"
        if not by_fitting or self.response.is_linear:
            return ""
        if self._lmd is None:
            return "it has no estimate"
        linear = linear_predictor(self.model.exog.T, self._lmd.params)
        tied = len(self.columns) > 1 and is_flat(self.response, linear, self._lmd.inner)
        return "ties decide it" if tied else ""

    @property
    def _q(self) -> int:
        return least_quantile.default_q(*self.model.exog.shape)

    @cached_property
    def _lmd(self) -> least_quantile.QuantileFit | None:
        try:
            with Monitor(progress=None) as monitor:
                return least_quantile.solve_least_quantile(
                    self.model.exog,
                    self.response,
                    self._q,
                    method="search",
                    rng=self.rng,
                    monitor=monitor,
                )
        except NoEstimateError:
            return None

    def _without_lmd(self, weight_function: WeightFunction | None, start: Array | None) -> Solution:
        """Huber's norm with hard weights, or the next most robust choice that has a root."""
        huber, plain = norms.HuberT(), norms.LeastSquares()
        if weight_function is not None:
            return self._solve(huber, weight_function, start, None)
        failure = ""
        for norm, weights in ((huber, _HARD), (huber, _STUDENT), (plain, _STUDENT)):
            try:
                solution = self._solve(norm, weights, start, None)
            except NoEstimateError:
                if norm is plain:
                    raise
                failure = "Huber's norm" if weights is _STUDENT else "hard leverage weights"
                continue
            break
        if not failure:
            return solution
        instead = "likelihood with " * (norm is plain) + "Student leverage weights"
        note = f"With {failure} these data have no finite estimate, so the fit uses {instead}."
        _warn(note, FragileFitWarning)
        return replace(solution, notes=(note,))

    def _solve(
        self,
        norm: Any,
        weight_function: WeightFunction,
        start: Array | None,
        lmd_params: Array | None,
    ) -> Solution:
        psi, weights = Psi.of(norm), self._weights(weight_function)
        if not weights.all():
            self._require_estimable(weights > 0)
        equation = Equation(self.response, psi, weights)
        starts = {"given": start} if start is not None else self._robust_starts(psi, lmd_params)
        scaled = {name: self.scaling.scaled_params(params) for name, params in starts.items()}
        if psi.redescends and start is None and not (scaled and self.response.is_linear):
            scaled |= self._huber_start()
        scaled = scaled or {"plain": plain_start(self.columns, self.response, weights)}

        roots = {name: self._root(equation, params) for name, params in scaled.items()}
        name = self._best(roots)
        root = roots[name]
        if not root.converged and root.scale > 0:
            linear = linear_predictor(self.columns, root.params)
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
        if resistant and self._count_exact(start) >= self._q:
            return MEstimate(start, 0.0, True, 0)
        root = solve_equation(self.columns, equation, start, self.scale, self.maxiter)
        if self.scale is None and self._count_exact(root.params) >= (
            self._q if resistant else len(self.response)
        ):
            return replace(root, scale=0.0, converged=True)
        return root

    def _count_exact(self, params: Array) -> int:
        original = self.scaling.matrix @ params
        return np.count_nonzero(
            least_quantile.fitted_exactly(self.model.exog, self.response, original)
        )

    def _robust_starts(self, psi: Psi, lmd_params: Array | None) -> dict[str, Array]:
        name = "LMS" if self.response.is_linear else "LMD"
        if lmd_params is not None and not psi.is_identity:
            return {name: lmd_params}
        return {name: self._lmd.params} if psi.redescends and self._lmd is not None else {}

    def _huber_start(self) -> dict[str, Array]:
        """A second opinion, since ties or a far start can leave the LMD root a poor one."""
        weights = self._weights(_HARD)
        equation = Equation(self.response, Psi.of(norms.HuberT()), weights)
        start = plain_start(self.columns, self.response, weights)
        return {"Huber": solve_equation(self.columns, equation, start, self.scale, 8).params}

    def _best(self, roots: dict[str, MEstimate]) -> str:
        """The converged root with the least bounded loss; the first unless clearly beaten."""
        names = [name for name, root in roots.items() if root.converged] or list(roots)
        if len(names) == 1 or roots[names[0]].scale == 0:
            return names[0]
        deviances = [
            self.response.deviances(linear_predictor(self.columns, roots[n].params)) for n in names
        ]
        scale = min(roots[name].scale for name in names)
        # Under unmodelled overdispersion the nominal scale would reject nearly every row.
        scale = max(scale, min(m_scale(d, len(self.columns)) for d in deviances) / 4, 1e-300)
        losses = [
            bounded_loss(np.sqrt(d) / np.sqrt(scale), _CHOICE_TUNING).sum() for d in deviances
        ]
        return names[int(np.argmax(np.array(losses) <= min(losses) + 1e-3))]

    def _weights(self, weight_function: WeightFunction) -> Array:
        sample = self.model._sample
        if weight_function.choice is None:
            return np.ones(len(sample))
        if self._leverage is None:
            self._leverage = Leverage.fit(sample, self.continuous, self.rng, strict=False)
        return self._leverage.weights(sample, weight_function)

    def _require_estimable(self, rows: Array) -> None:
        context, remedy = " among the rows with positive weight", 'Use weight_function="student".'
        try:
            require_full_rank(self.model.exog[rows], self.model.exog_names)
        except InputError as error:
            raise NoEstimateError(f"No estimate exists{context}. {error} Or: {remedy}") from None
        self._require_overlap(rows, context, remedy)

    def _require_overlap(self, rows: Array, context: str, remedy: str) -> None:
        """Only responses on the boundary can be fitted ever better; the others must stay put."""
        best = self.response.saturated
        limit, inside = rows & np.isinf(best), rows & np.isfinite(best)
        pinned = self.columns[:, np.flatnonzero(inside)[:2000]]
        if not limit.any() or first_dependency(pinned) is None:
            return
        pinned = self.columns[:, inside]
        constraints = np.hstack([self.columns[:, limit] * np.sign(best[limit]), pinned, -pinned])
        constant = self.scaling.constant
        intercept = int(constant is not None and np.count_nonzero(constant) == 1)
        names = [self.model.exog_names[j] for j in self.scaling.order]
        require_overlap(constraints, dict(list(enumerate(names))[intercept:]), context, remedy)
