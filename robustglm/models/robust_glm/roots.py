"""Finding the root of one estimating equation: its starts, and whether it can exist."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inputs.checks import require_full_rank
from robustglm.leverage.distances import Leverage
from robustglm.leverage.weights import WeightFunction
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.linear_algebra import (
    first_dependency,
    gram,
    linear_predictor,
    symmetric_inverse,
)
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile.degeneracy import fitted_exactly
from robustglm.solvers.least_quantile.solve import QuantileFit, default_q, solve_least_quantile
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.equation import Equation, Psi, bounded_loss
from robustglm.solvers.m_estimation.iteration import (
    ROUGH,
    TOLERANCE,
    MEstimate,
    m_scale,
    plain_start,
    solve_equation,
)
from robustglm.solvers.separation import require_overlap
from robustglm.tuning import NEGLIGIBLE_WEIGHT, ROOT_CHOICE_SCALE_SHARE, ROOT_CHOICE_TUNING

UNWEIGHTED = WeightFunction(None)
# Much larger data take their first steps on this many rows, and some more for each column.
_PILOT_ROWS = 3000
_PILOT_ROWS_PER_COLUMN = 200
# That pays only for data this many times as large, and needs this many rows in every column.
_PILOT_GAIN = 4
_PILOT_ROWS_PER_LEVEL = 30
# The most steps on those rows, and towards a Huber fit that is the only start or a second one.
_PILOT_STEPS = 20
_ONLY_START_STEPS = 30
_SECOND_START_STEPS = 6
# An iteration that the caller cut off sooner than this is no sign of separation.
_STEPS_TO_DIVERGE = 30
# A fit is not exact unless this share of the rows lies within this relative distance of it.
_EXACT_SHARE = 0.25
_EXACT_DISTANCE = 1e-7
# A scaled coefficient with a larger variance has diverged. The ridge keeps that variance finite.
_DIVERGED_VARIANCE = 1e7
_RIDGE = 1e-9
# Roots whose losses differ by less are equally good.
_SAME_LOSS = 1e-3
# Huber's norm with this constant is advised where a harsher norm has no finite root.
_GENTLE_TUNING = 2.5


class RootFinder:
    """Solves equations on one model's rows, sharing the scaled design, the LMD fit and the MCD."""

    def __init__(self, spec: RobustSpec, options: SolveOptions) -> None:
        self.spec = spec
        self.options = options
        self.response = spec.response
        self.scale = spec.fixed_scale(options.scale)
        self.maxiter = options.maxiter
        self.scale_is_nominal = spec.scale_is_nominal(options)
        self.rng = np.random.default_rng(options.seed)
        self.scaling = spec.scaling
        self.columns = self.scaling.columns(spec.exog)
        self.q = default_q(*spec.exog.shape)
        self._leverage: Leverage | None = None
        self._require_overlap(np.ones(len(self.response), bool), "", "Drop or merge those terms.")

    def without(self, rows: Array) -> "RootFinder":
        sample = self.spec.sample
        spec = self.spec.with_sample(sample.take(np.delete(np.arange(len(sample)), rows)))
        # The rows in question may have tilted a given LMD fit.
        return RootFinder(spec, replace(self.options, lmd_params=None))

    def equation_of(self, solution: RobustSolution) -> Equation:
        return Equation(
            self.response, Psi.of(solution.norm), self.weights(solution.weight_function)
        )

    def is_determined(self, solution: RobustSolution) -> bool:
        """Whether the rows that keep weight determine every coefficient."""
        if solution.scale == 0 or not self.spec.n_dummies:
            return True
        linear = linear_predictor(self.spec.exog.T, solution.params)
        kept = self.equation_of(solution).robustness_weights(linear, solution.scale) > 0
        return bool(kept.all()) or first_dependency(self.columns, np.flatnonzero(kept)) is None

    @cached_property
    def lmd(self) -> QuantileFit | None:
        exog, response = self.spec.exog[self._pilot[0]], self.response.take(self._pilot[0])
        try:
            with Monitor(progress=None) as monitor:
                return solve_least_quantile(
                    exog,
                    response,
                    default_q(*exog.shape),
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
        rough: bool = False,
    ) -> RobustSolution:
        """The best root from the named starts, which a monotone norm can do without."""
        psi, weights = Psi.of(norm), self.weights(weight_function)
        if not weights.all():
            self._require_estimable(weights > 0)
        equation = Equation(self.response, psi, weights, residual_shares=self.spec.residual_shares)
        scaled = {name: self.scaling.scaled_params(params) for name, params in starts.items()}
        if psi.redescends and not scaled:
            scaled, add_huber = {"Huber": self._huber_start(weights, _ONLY_START_STEPS)}, False
        if not scaled:
            rows, columns = self._pilot
            scaled["plain"] = plain_start(columns, self.response.take(rows), weights[rows])

        roots = self._roots_in_stages(equation, scaled, rough)
        if add_huber and psi.redescends and not self._keeps_all(equation, *roots.values()):
            huber = {"Huber": self._huber_start(weights, _SECOND_START_STEPS)}
            roots |= self._roots_in_stages(equation, huber, rough, *roots.values())
        name = self._best(roots, weights > 0)
        root = roots[name]
        linear = linear_predictor(self.columns, root.params)
        if root.scale > 0 and self._has_diverged(equation, linear, root.scale):
            root = replace(root, converged=False)
        if not root.converged and root.scale > 0:
            kept = equation.robustness_weights(linear, root.scale) * weights > NEGLIGIBLE_WEIGHT
            if root.iterations >= _STEPS_TO_DIVERGE or root.iterations < self.maxiter:
                remedy = _remedy_for_divergence(psi)
                self._require_overlap(kept, " once the downweighted rows are set aside", remedy)
        return RobustSolution(
            params=self.scaling.matrix @ root.params,
            scale=root.scale,
            converged=root.converged,
            iterations=root.iterations,
            norm=norm,
            weight_function=weight_function,
            leverage=None if weight_function.choice is None else self._leverage,
            start=name,
        )

    def _keeps_all(self, equation: Equation, root: MEstimate) -> bool:
        """A root that rejects no row has left nothing out for another start to find."""
        if not root.converged or root.scale == 0:
            return root.converged
        linear = linear_predictor(self.columns, root.params)
        return bool(equation.robustness_weights(linear, root.scale).min() > 0)

    def _roots_in_stages(
        self,
        equation: Equation,
        scaled: dict[str, Array],
        rough: bool,
        known: MEstimate | None = None,
    ) -> dict[str, MEstimate]:
        rows, columns = self._pilot
        if columns is not self.columns:
            pilots = self._roots(columns, equation.take(rows), scaled, _PILOT_STEPS, ROUGH)
            scaled = {k: root.params if root.converged else scaled[k] for k, root in pilots.items()}
        # The steps from a part of the rows to all are many standard errors long, yet small.
        tolerance = ROUGH * len(self.response) / columns.shape[1] if rough else TOLERANCE
        return self._roots(self.columns, equation, scaled, self.maxiter, tolerance, known)

    def _roots(
        self,
        columns: Array,
        equation: Equation,
        starts: dict[str, Array],
        maxiter: int,
        tolerance: float,
        known: MEstimate | None = None,
    ) -> dict[str, MEstimate]:
        """The root nearest each start; the ``known`` one itself, if a start leads there."""
        known = known if known and known.converged and known.scale else None
        roots: dict[str, MEstimate] = {}
        for name, start in starts.items():
            if self._is_exact(equation, start, is_start=True):
                roots[name] = MEstimate(start, 0.0, True, 0)
                continue
            root = solve_equation(
                columns, equation, start, self.scale, maxiter, tolerance=tolerance, known=known
            )
            is_exact = root is not known and self._is_exact(equation, root.params, is_start=False)
            roots[name] = replace(root, scale=0.0, converged=True) if is_exact else root
        return roots

    def _is_exact(self, equation: Equation, params: Array, *, is_start: bool) -> bool:
        """Through half of the rows is exact, except for least squares, which needs them all."""
        if self.scale is not None or (is_start and equation.psi.is_identity):
            return False
        exog, original = self.spec.exog, self.scaling.matrix @ params
        rows = self._pilot[0]
        misses = linear_predictor(exog[rows].T, original) - self.response.saturated[rows]
        # Nearly every fit is so far from exact that a glance settles it.
        size = (
            np.abs(exog[rows]).max(axis=0) @ np.abs(original) + np.abs(self.response.offset).max()
        )
        if np.mean(np.abs(misses) <= _EXACT_DISTANCE * (1 + size)) < _EXACT_SHARE:
            return False
        on_fit = fitted_exactly(exog, self.response, original)
        return bool(on_fit.sum() >= (len(exog) if equation.psi.is_identity else self.q))

    def _has_diverged(self, equation: Equation, linear: Array, scale: float) -> bool:
        """Diverged coefficients leave every term 0, which looks like a root without information."""
        if np.isfinite(self.response.saturated).all():
            return False
        information = gram(self.columns, equation.expected(linear, scale)[0]) / np.sqrt(scale)
        variances = np.diag(symmetric_inverse(information + _RIDGE * np.eye(len(information))))
        return bool(variances.max() > _DIVERGED_VARIANCE)

    @cached_property
    def _pilot(self) -> tuple[Array | slice, Array]:
        """A part of many rows with its columns, if it determines every coefficient well."""
        p, n = self.columns.shape
        size = _PILOT_ROWS + _PILOT_ROWS_PER_COLUMN * p
        if n > _PILOT_GAIN * size:
            rows = np.sort(np.random.default_rng(0).choice(n, size, replace=False))
            columns = self.columns.take(rows, axis=1)
            rarest = np.count_nonzero(columns, axis=1).min()
            if rarest >= _PILOT_ROWS_PER_LEVEL and first_dependency(columns) is None:
                return rows, columns
        return slice(None), self.columns

    def _huber_start(self, weights: Array, steps: int) -> Array:
        rows, columns = self._pilot
        equation = Equation(self.response, Psi.of(norms.HUBER), weights).take(rows)
        start = plain_start(columns, equation.response, equation.leverage_weights)
        return solve_equation(columns, equation, start, self.scale, steps, tolerance=ROUGH).params

    def _best(self, roots: dict[str, MEstimate], rows: Array) -> str:
        """The converged root with the least bounded loss; the first unless clearly beaten."""
        names = [name for name, root in roots.items() if root.converged] or list(roots)
        if len({roots[name] for name in names}) == 1 or roots[names[0]].scale == 0:
            return names[0]
        deviances = [
            self.response.deviances(linear_predictor(self.columns, roots[n].params))[rows]
            for n in names
        ]
        return names[least_loss(deviances, min(roots[n].scale for n in names), len(self.columns))]

    def _require_estimable(self, rows: Array) -> None:
        context, remedy = " among the rows with positive weight", 'Use weight_function="student".'
        try:
            require_full_rank(self.spec.exog[rows], self.spec.names, self.spec.terms)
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


def _remedy_for_divergence(psi: Psi) -> str:
    """A gentler norm is advised only if this one is harsher."""
    at_tuning = psi(np.array([_GENTLE_TUNING]))[0] / psi.derivative_at_zero
    if psi.redescends or at_tuning < 0.99 * _GENTLE_TUNING:
        return f"Drop those terms, or use a gentler norm such as HuberT(t={_GENTLE_TUNING})."
    return "Drop those terms."


def least_loss(deviances: list[Array], scale: float, p: int) -> int:
    """Which fit has the least bounded loss; the first unless it is clearly beaten."""
    own_scale = min(m_scale(own, p) for own in deviances)
    scale = max(scale, ROOT_CHOICE_SCALE_SHARE * own_scale, np.finfo(float).tiny)
    sigma = np.sqrt(scale)
    losses = [bounded_loss(np.sqrt(own) / sigma, ROOT_CHOICE_TUNING).sum() for own in deviances]
    return int(np.argmax(np.array(losses) <= min(losses) + _SAME_LOSS))
