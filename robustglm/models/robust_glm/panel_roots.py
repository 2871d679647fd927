"""Finding the root of one estimating equation with absorbed effects: its starts, and its limits."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import RobustGLMError, SeparationError, _silenced
from robustglm.families.family import Family
from robustglm.inputs.checks import listing
from robustglm.inputs.recipe import ArrayRecipe
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import Leverage
from robustglm.leverage.weights import WeightFunction
from robustglm.models.robust_glm.procedure import choose_and_solve
from robustglm.models.robust_glm.roots import UNWEIGHTED, RootFinder, least_loss
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.linear_algebra import first_dependency, linear_predictor, symmetric_inverse
from robustglm.solvers.m_estimation import norms, panel_start
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.iteration import ROUGH, TOLERANCE, MEstimate
from robustglm.solvers.m_estimation.panel_roots import absorbed_root
from robustglm.solvers.m_estimation.reweighting import safe_weights
from robustglm.tuning import SCALE_FLOOR, SECOND_START_PULL, SECOND_START_SHARE

# A part of the pairs will do for a start if every column differs in this many of them.
_PAIRS_PER_COLUMN = 30
# The most steps towards a Huber fit that is a start, and the most times that a scale is renewed.
_HUBER_STEPS = 10
_MOST_RENEWALS = 3
# Residuals this small beside the responses are rounding.
_EXACT_DISTANCE = 1e-9
# Slopes cannot have diverged unless they spread the linear predictor this far. A scaled slope has
# if its variance exceeds this, and has grown by this factor. The ridge keeps that variance finite.
_FAR_PREDICTOR = 10.0
_DIVERGED_VARIANCE = 1e4
_RIDGE = 1e-9


class PanelRootFinder:
    """Solves equations on one panel's rows, sharing the centred design, the starts and the MCD."""

    def __init__(
        self,
        spec: RobustSpec,
        options: SolveOptions,
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        self.spec = spec
        self.options = options
        self.response = spec.response
        self.design = spec.centring.design
        self.fixed_scale = spec.fixed_scale(options.scale)
        self._report = report

    @cached_property
    def leverage(self) -> Leverage:
        rng = np.random.default_rng(self.options.seed)
        return Leverage.fit(self.spec.within_sample, self.spec.continuous, rng, strict=True)

    def equation(self, norm: norms.Norm, aside: Array | None) -> Equation:
        """The equation under the spec's leverage weights, without the rows in ``aside``."""
        weights = self.spec.leverage_weights(self._used_leverage, self._weight_function, None)
        if aside is not None:
            weights[aside] = 0.0
        return Equation(self.response, Psi.of(norm), weights)

    def linear(self, solution: RobustSolution) -> Array:
        return self.spec.linear(solution.params, solution.effects)

    def solve(
        self, norm: norms.Norm, aside: Array | None, *, rough: bool = False
    ) -> RobustSolution:
        """The best root from the given start, or from resistant ones."""
        equation = self.equation(norm, aside)
        tolerance = ROUGH if rough else TOLERANCE
        if self.options.start is not None:
            name = "given"
            start = self._with_effects(self.options.start * self.spec.centring.spread)
        elif equation.psi.is_identity or not self._has_resistant_start:
            name = "plain"
            weights = equation.leverage_weights
            start = panel_start.likelihood_start(self.design, self.response, weights)
        elif self.options.lmd_params is not None:
            name = self.options.start_name or ("LMS" if self.response.is_linear else "LMD")
            start = self._with_effects(self.options.lmd_params * self.spec.centring.spread)
        else:
            name = "pairs"
            start = self._start_from_pairs
        root = self._root(equation, start, tolerance)
        if name not in ("given", "plain") and self._deserves_second_start(equation, root):
            second = self._root(equation, self._huber_start(aside), tolerance)
            if self._is_better(second, root, equation.leverage_weights > 0):
                name = "Huber"
                root = second
        self._require_finite_slopes(equation, root)
        params, effects = self.spec.centring.params_and_effects(root.params)
        return RobustSolution(
            params=params,
            effects=effects,
            scale=root.scale,
            converged=root.converged,
            iterations=root.iterations,
            norm=norm,
            weight_function=self._weight_function,
            leverage=self._used_leverage,
            start=name,
        )

    def nearest(self, equation: Equation, solution: RobustSolution) -> RobustSolution:
        """The root of another equation that lies nearest to a solution."""
        centring = self.spec.centring
        if solution.effects is None:
            start = self._with_effects(solution.params * centring.spread)
        else:
            start = centring.coefficients(solution.params, solution.effects)
        root = self._iterate(equation, start, solution.scale, TOLERANCE)
        self._require_finite_slopes(equation, root)
        params, effects = centring.params_and_effects(root.params)
        return replace(solution.moved_to(root), params=params, effects=effects)

    @property
    def _weight_function(self) -> WeightFunction:
        return self.spec.weight_function or UNWEIGHTED

    @property
    def _used_leverage(self) -> Leverage | None:
        return None if self._weight_function.choice is None else self.leverage

    # Starts

    @property
    def _has_resistant_start(self) -> bool:
        """Responses that all lie on the boundary have no outliers on the scale of the link."""
        return bool(np.isfinite(self.response.saturated).any())

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        target = self.response.start_linear()
        first, second = panel_start.pairs_within_units(self.design, target)
        differences = self.design.columns[:, first] - self.design.columns[:, second]
        rarest = np.count_nonzero(differences, axis=1).min()
        if rarest >= _PAIRS_PER_COLUMN and first_dependency(differences) is None:
            return first, second
        return panel_start.pairs_within_units(self.design, target, all_rows=True)

    @cached_property
    def _start_from_pairs(self) -> Array:
        """The default robust fit of differences within units, with the other effects taken out."""
        first, second = self._pairs
        factors = self.design.factors
        target = self.response.start_linear()
        if factors.others:
            target = factors.median_polish(target[None])[0][0]
        columns = self.design.columns[:, first] - self.design.columns[:, second]
        try:
            with _silenced():
                finder = _linear_finder(target[first] - target[second], columns, self.options.seed)
                slopes = choose_and_solve(finder).params
        except RobustGLMError:
            return self._huber_start(None)
        return self._with_effects(slopes)

    def _with_effects(self, slopes: Array) -> Array:
        """Slopes that leave some row no valid mean are shrunk until they do."""
        for _ in range(10):
            start = panel_start.resistant_start(self.design, self.response, slopes)
            if np.isfinite(self.response.mean(self.design.predict(start))).mean() > 0.99:
                break
            slopes = slopes / 2
        return start

    def _huber_start(self, aside: Array | None) -> Array:
        equation = self.equation(norms.HUBER, aside)
        start = self._with_effects(np.zeros(len(self.design.columns)))
        scale = self._scale_at(equation, start) or 1.0
        root = self._iterate(equation, start, scale, ROUGH, _HUBER_STEPS)
        return self._with_effects(root.params[: len(self.design.columns)])

    def _deserves_second_start(self, equation: Equation, root: MEstimate) -> bool:
        """Medians of the other factors can mislead the pairs, which then reject sound rows.

        Those rows would pull the slopes back under Huber's norm. Wild responses have no pattern,
        so their pulls cancel.
        """
        if not equation.psi.redescends or root.scale == 0:
            return False
        if not root.converged:
            return True
        linear = self.design.predict(root.params)
        is_kept = equation.keep(linear, root.scale) == 1
        if np.mean(~is_kept & (equation.leverage_weights > 0)) < SECOND_START_SHARE:
            return False
        huber = replace(equation, psi=Psi.of(norms.HUBER))
        terms = huber.evaluate(linear, root.scale)
        step = self.design.solve(safe_weights(huber, linear, root.scale, terms), terms.values)
        slopes = step.coefficients[: len(self.design.columns)]
        moves = linear_predictor(self.design.columns, slopes) * terms.sensitivity
        return bool(np.mean(np.abs(moves[is_kept])) > SECOND_START_PULL * np.sqrt(root.scale))

    def _is_better(self, second: MEstimate, first: MEstimate, rows: Array) -> bool:
        if second.converged != first.converged or second.scale == 0:
            return second.converged
        fits = (self.design.predict(root.params) for root in (first, second))
        deviances = [self.response.deviances(linear)[rows] for linear in fits]
        return least_loss(deviances, min(first.scale, second.scale), 0) == 1

    # Roots

    def _scale_at(self, equation: Equation, start: Array) -> float:
        """The dispersion to start from; 0 for an exact fit."""
        if self.fixed_scale is not None:
            return self.fixed_scale
        linear = self.design.predict(start)
        target = self.response.start_linear()
        is_exact = np.abs(target - linear) <= _EXACT_DISTANCE * np.abs(target).mean()
        if is_exact.all():
            return 0.0
        mean_deviance = float(np.mean(np.fmin(self.response.deviances(linear), 1e300)))
        if equation.psi.is_identity:
            return mean_deviance
        first, second = self._pairs
        if not self.response.distribution.has_dispersion:
            return (
                panel_start.scale_from_pairs(self.design, self.response, linear, self._pairs) or 1.0
            )
        if np.mean(is_exact[first] & is_exact[second]) > 0.5 and is_exact.mean() > 0.75:
            return 0.0
        scale = panel_start.scale_from_pairs(self.design, self.response, linear, self._pairs)
        return scale or mean_deviance

    def _root(self, equation: Equation, start: Array, tolerance: float) -> MEstimate:
        """A poor start has too large a scale, so that is renewed whenever it meets its floor."""
        for _ in range(_MOST_RENEWALS):
            scale = self._scale_at(equation, start)
            if scale == 0:
                return MEstimate(start, 0.0, True, 0)
            if equation.psi.redescends:
                start = panel_start.start_on_rows(self.design, self.response, start, scale)
            root = self._iterate(equation, start, scale, tolerance)
            if not equation.psi.redescends or root.scale > scale * SCALE_FLOOR:
                break
            start = root.params
        return root

    def _iterate(
        self,
        equation: Equation,
        start: Array,
        scale: float,
        tolerance: float,
        maxiter: int | None = None,
    ) -> MEstimate:
        sample = self.spec.sample
        return absorbed_root(
            self.design,
            equation,
            start,
            scale,
            maxiter or self.options.maxiter,
            estimates_scale=self.fixed_scale is None,
            sampling_weights=sample.sampling_weights if sample.is_survey else None,
            tolerance=tolerance,
            report=self._report,
        )

    def _require_finite_slopes(self, equation: Equation, root: MEstimate) -> None:
        """Diverging slopes lose their information, as the rows that hold it are fitted exactly."""
        response = self.response
        if np.isfinite(response.saturated).all() or root.scale == 0:
            return
        moves = linear_predictor(self.design.columns, root.params[: len(self.design.columns)])
        if root.converged and np.ptp(moves) < _FAR_PREDICTOR:
            return
        linear = self.design.predict(root.params)
        kept = equation.keep(linear, root.scale) * equation.leverage_weights
        at_root = self._variances(kept * equation.row_weights, linear)
        at_start = self._variances(equation.row_weights, response.start_linear())
        has_diverged = at_root > _DIVERGED_VARIANCE * np.maximum(at_start, 1.0)
        names = [self.spec.names[j] for j in np.flatnonzero(has_diverged)]
        if names:
            raise SeparationError(
                "No estimate exists: within the levels of the fixed effects, the responses are "
                f"partly or wholly separated by {listing(names, 10)}. Drop or merge those terms.",
                terms=names,
                in_all_rows=not equation.psi.redescends,
            )

    def _variances(self, weights: Array, linear: Array) -> Array:
        """Those of the scaled slopes under maximum likelihood, for a dispersion of 1."""
        weights = weights * np.minimum(np.square(self.response.sensitivity(linear)), 1e100)
        information = self.design.solve(weights, np.zeros(linear.size)).information
        return np.diag(symmetric_inverse(information + _RIDGE * np.eye(len(information))))


def _linear_finder(target: Array, columns: Array, seed: int) -> RootFinder:
    """For a linear model without an intercept."""
    names = [f"x{j}" for j in range(len(columns))]
    terms = {name: [j] for j, name in enumerate(names)}
    recipe = ArrayRecipe(None, "y", names, terms, {}, names, False, list(range(len(names))))
    rows = Sample(target, columns.T, pd.RangeIndex(target.size), {}, {})
    spec = RobustSpec(recipe=recipe, rows=rows, n_dropped=0, family=Family.of(None)).checked()
    return RootFinder(spec, SolveOptions.of(None, rng=seed))
