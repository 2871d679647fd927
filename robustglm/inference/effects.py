"""Average changes of a model's outcomes, with their derivatives in the parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.inference.prediction import standard_errors

# From the derivative of the design, the rows' weights and the derivative of the offset.
Rates = Callable[[Array, Array, Array], tuple[Array, Array]]
# The step of a central difference, as a share of the index's standard error.
_STEP_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Curves:
    """Outcomes as sums of monotone curves, each of its own linear index.

    A GLM has one index and outcome. An ordinal model has an index for each threshold, and its
    probabilities are differences of neighbours. The index of column j and curve k takes the
    parameter ``slots[j, k]`` times ``signs[j]``; a last entry of both stands for a constant.
    ``mixing`` says how much of each curve goes into each outcome. ``slope`` is the curves'
    derivative in their index.
    """

    params: Array
    covariance: Array
    slots: Array
    signs: Array
    mixing: Array
    outcomes: Callable[[Array], Array]
    derivative: Callable[[Array], Array]

    def indices(self, design: Array, offset: Array) -> Array:
        constants = self.signs[-1] * self.params[self.slots[-1]]
        return self._linear_part(design) + constants + self.signs[0] * offset[:, None]

    def average(
        self, design: Array, offset: Array, weights: Array, logs: bool
    ) -> tuple[Array, Array]:
        """The weighted sum of each outcome or its log, and the gradients, a row per outcome.

        With curves F and indices z, the gradient of outcome m, for the delta method, is
        ``sum_i w_i sum_k mixing[k, m] F'(z_ik) dz_ik / dparams``. For logs each row's part is
        divided by its outcome.
        """
        z = self.indices(design, offset)
        values = self.outcomes(z)
        derivatives = self.derivative(z)
        gradients = np.zeros((values.shape[1], self.params.size))
        for k, m in zip(*np.nonzero(self.mixing), strict=True):
            by_index = weights * derivatives[:, k] * self.mixing[k, m]
            self._add(gradients[m], k, design, by_index / values[:, m] if logs else by_index, True)
        return weights @ (np.log(np.abs(values)) if logs else values), gradients

    def rates(self, design: Array, offset: Array, logs: bool) -> Rates:
        """Like ``average``, for the outcomes' derivatives in a predictor x: the marginal effects.

        Row i contributes ``w_i sum_k mixing[k, m] F'(z_ik) dz_ik / dx``, divided by its outcome for
        logs. The gradient follows by the product rule, with F'' from central differences.
        """
        z = self.indices(design, offset)
        derivatives = self.derivative(z)
        steps = self._steps(design, z)
        second_derivatives = (self.derivative(z + steps) - self.derivative(z - steps)) / (2 * steps)
        divisors = self.outcomes(z) if logs else np.ones((1, self.mixing.shape[1]))

        def along(direction: Array, weights: Array, shift: Array) -> tuple[Array, Array]:
            index_changes = self._linear_part(direction) + self.signs[0] * shift[:, None]
            rates = (derivatives * index_changes) @ self.mixing / divisors
            gradients = np.zeros((rates.shape[1], self.params.size))
            for k, m in zip(*np.nonzero(self.mixing), strict=True):
                row_weights = weights * self.mixing[k, m] / divisors[:, m]
                by_index = (
                    second_derivatives[:, k] * index_changes[:, k]
                    - logs * rates[:, m] * derivatives[:, k]
                )
                self._add(gradients[m], k, design, row_weights * by_index, True)
                self._add(gradients[m], k, direction, row_weights * derivatives[:, k], False)
            return weights @ rates, gradients

        return along

    def _linear_part(self, design: Array) -> Array:
        return design @ (self.signs[:-1, None] * self.params[self.slots[:-1]])

    def _add(self, gradient: Array, k: int, design: Array, weights: Array, constant: bool) -> None:
        """``design`` may be one row that stands for all."""
        sums = weights @ design if len(design) == weights.size else weights.sum() * design[0]
        np.add.at(
            gradient, self.slots[:, k], self.signs * np.append(sums, constant * weights.sum())
        )

    def _steps(self, design: Array, z: Array) -> Array:
        """A small share of each index's standard error, whatever the link's units."""
        slots = self.slots[:-1, 0]
        errors = standard_errors(design, self.covariance[np.ix_(slots, slots)])[:, None]
        steps = np.maximum(_STEP_SHARE * errors, 1e-7 * np.abs(z))
        return np.where(steps > 0, steps, 1e-7)
