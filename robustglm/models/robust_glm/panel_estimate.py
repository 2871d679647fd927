"""How an M-estimate with absorbed effects responds to its rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.sample import Sample
from robustglm.models.robust_glm.estimate import RobustEstimate
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.sensitivity.expansion import AbsorbedExpansion, Expansion
from robustglm.solvers.m_estimation.equation import Equation
from robustglm.solvers.m_estimation.reweighting import safe_weights
from robustglm.solvers.m_estimation.variance import Linearisation


def estimate_for(
    spec: RobustSpec, solution: RobustSolution, options: SolveOptions
) -> RobustEstimate:
    kind = PanelEstimate if spec.recipe.absorbed else RobustEstimate
    return kind(spec, solution, options)


@dataclass(frozen=True, eq=False)
class PanelEstimate(RobustEstimate):
    """The slopes' part of the sandwich, by Frisch, Waugh and Lovell's theorem.

    It is the sandwich of a model without effects, once each column is replaced by its residual
    from a regression on the dummies. That regression is weighted as the Jacobian is: by each row's
    derivative of psi, and not by its robustness weight, which would make the errors too small.
    The dispersion is held fixed, which is right to first order if the errors are symmetric.
    """

    @property
    def to_design(self) -> Array:
        return np.diag(1 / self.spec.centring.spread)

    def columns_for(self, weights: Array) -> Array:
        return self.spec.centring.design.within(weights)

    def linearisation(self) -> Linearisation:
        scale = self._require_scale()
        return Linearisation(self._within, self.equation, self.fitted.linear, scale, False)

    def linearisation_under_model(self, equation: Equation) -> Linearisation:
        scale = self._require_scale()
        linear = self.fitted.linear
        columns = self.columns_for(equation.expected(linear, scale)[0])
        return Linearisation(columns, equation, linear, scale, False)

    def hat_values(self) -> Array:
        counts = self.spec.sample.counts
        of_row = self.spec.centring.design.hat_values(self._working_weights() * counts)
        return np.divide(of_row, counts, np.zeros(counts.size), where=counts > 0)

    def influence_function(self, cases: Sample) -> Array:
        raise InputError(
            "With absorbed effects a new row's influence depends on the other rows of its levels, "
            "so there is no influence function. For the fitted rows see get_influence().dfbetas."
        )

    def expansion(self) -> Expansion:
        """Leaving out a row moves its effect too, so its share in its unit adds to its leverage."""
        dense = super().expansion()
        factors = self.spec.factors
        counts = self.spec.sample.counts
        weights = self._working_weights()
        totals = factors.unit_totals(weights * counts)
        shares = np.divide(weights, totals, np.zeros(totals.size), where=totals > 0)
        values, derivatives = self._terms_of_one_observation
        return AbsorbedExpansion(
            dense.scores,
            counts,
            dense.jacobian,
            dense.jacobian_of,
            np.minimum(dense.leverages + shares, 1.0),
            dense.to_design,
            values,
            derivatives,
            self._within_rows,
        )

    @cached_property
    def _within(self) -> Array:
        return self._within_rows(True)

    def _within_rows(self, is_kept: Array | bool) -> Array:
        derivatives, safe = self._jacobian_weights
        design = self.spec.centring.design
        return design.within(derivatives * is_kept, None if safe is None else safe * is_kept)

    @cached_property
    def _jacobian_weights(self) -> tuple[Array, Array | None]:
        """The rows' derivatives and, if those may be negative, weights to fall back on."""
        linear = self.fitted.linear
        scale = self.solution.scale
        equation = self.equation
        terms = equation.evaluate(linear, scale)
        # Differences miss the jumps of a norm such as the trimmed mean.
        if equation.psi.jumps:
            return terms.derivatives, None
        derivatives = equation.observed_derivatives(linear, scale, terms)
        return derivatives, safe_weights(equation, linear, scale, terms)
