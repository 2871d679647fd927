"""Average changes of a model's outcomes, with their derivatives in the parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.inference.prediction import standard_errors

# From the derivative of the design, the rows' weights and the derivative of the offset.
Rates = Callable[[Array, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Curves:
    """Outcomes as sums of monotone curves, each of its own linear index.

    A GLM has one index and outcome. An ordinal model has an index for each threshold, and its
    probabilities are differences of neighbours. The index of column j and curve k takes the
    parameter ``slots[j, k]`` times ``signs[j]``; a last line of both stands for a constant.
    ``mixing`` says how much of each curve goes into each outcome.
    """

    params: Array
    covariance: Array
    slots: Array
    signs: Array
    mixing: Array
    outcomes: Callable[[Array], Array]
    slope: Callable[[Array], Array]

    def indices(self, design: Array, offset: Array) -> Array:
        constants = self.signs[-1] * self.params[self.slots[-1]]
        return self._moves(design) + constants + self.signs[0] * offset[:, None]

    def average(
        self, design: Array, offset: Array, weights: Array, logs: bool
    ) -> tuple[Array, Array]:
        """The weighted sum of each outcome or its log, and the gradients, a line per outcome."""
        z = self.indices(design, offset)
        values, slopes = self.outcomes(z), self.slope(z)
        gradients = np.zeros((values.shape[1], self.params.size))
        for k, m in zip(*np.nonzero(self.mixing), strict=True):
            shares = weights * slopes[:, k] * self.mixing[k, m]
            self._add(gradients[m], k, design, shares / values[:, m] if logs else shares, True)
        return weights @ (np.log(values) if logs else values), gradients

    def rates(self, design: Array, offset: Array, logs: bool) -> Rates:
        """The same for derivatives."""
        z = self.indices(design, offset)
        slopes, steps = self.slope(z), self._steps(design, z)
        bends = (self.slope(z + steps) - self.slope(z - steps)) / (2 * steps)
        units = self.outcomes(z) if logs else np.ones((1, self.mixing.shape[1]))

        def along(direction: Array, weights: Array, shift: Array) -> tuple[Array, Array]:
            moves = self._moves(direction) + self.signs[0] * shift[:, None]
            rates = (slopes * moves) @ self.mixing / units
            gradients = np.zeros((rates.shape[1], self.params.size))
            for k, m in zip(*np.nonzero(self.mixing), strict=True):
                shares = weights * self.mixing[k, m] / units[:, m]
                by_index = bends[:, k] * moves[:, k] - logs * rates[:, m] * slopes[:, k]
                self._add(gradients[m], k, design, shares * by_index, True)
                self._add(gradients[m], k, direction, shares * slopes[:, k], False)
            return weights @ rates, gradients

        return along

    def _moves(self, design: Array) -> Array:
        return design @ (self.signs[:-1, None] * self.params[self.slots[:-1]])

    def _add(self, gradient: Array, k: int, design: Array, shares: Array, constant: bool) -> None:
        """``design`` may be one row that stands for all."""
        sums = shares @ design if len(design) == shares.size else shares.sum() * design[0]
        np.add.at(gradient, self.slots[:, k], self.signs * np.append(sums, constant * shares.sum()))

    def _steps(self, design: Array, z: Array) -> Array:
        """A small share of each index's standard error, whatever the link's units."""
        slots = self.slots[:-1, 0]
        errors = standard_errors(design, self.covariance[np.ix_(slots, slots)])[:, None]
        steps = np.maximum(1e-4 * errors, 1e-7 * np.abs(z))
        return np.where(steps > 0, steps, 1e-7)
