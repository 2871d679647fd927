"""The slope and variance of the M-estimating equations at their root."""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import gram, symmetric_inverse
from robustglm.solvers.m_estimation.equation import Equation, difference_steps


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The equations around a root. An estimated dispersion adds a last equation and parameter."""

    columns: Array
    equation: Equation
    linear: Array
    scale: float
    scale_is_estimated: bool

    def expected(self, *, as_published: bool = False) -> tuple[Array, Array]:
        """The slope and the variance of the coefficients' equation under the model.

        Cantoni and Ronchetti's matrix Q, which R's glmrob uses, centres the rows' terms as a
        whole and not one by one. That is a little too large; ``as_published`` asks for it.
        """
        equation, p = self.equation, len(self.columns)
        slopes, variances, means = equation.expected(self.linear, self.scale)
        variance, slope = gram(self.columns, variances), gram(self.columns, slopes)
        if as_published:
            case_weights = equation.row_weights
            mean = self.columns @ (case_weights * means)
            variance += (
                gram(self.columns, case_weights * means**2)
                - np.outer(mean, mean) / case_weights.sum()
            )
        # The expected slope assumes an exponential family, which overdispersed counts are not.
        family = equation.response.distribution
        quasi = not family.has_dispersion and np.any(equation.response.lattice(self.scale)[1] != 1)
        if quasi and not equation.psi.is_identity:
            slope = self.observed_jacobian()[:p, :p]
        return slope, variance

    def scores(self, columns: Array, equation: Equation, linear: Array) -> Array:
        """Any rows' terms, a line per equation."""
        terms, *scale_terms = self._terms(equation, linear, self.scale)
        return np.vstack([columns * terms, *scale_terms])

    def leaving_out(self, sampling_weights: Array, prior: Array) -> tuple[Array, Array, Array]:
        """For HC3: the rows' leverages, what to add to their magnified terms, and hidden variances.

        A robust norm shrinks the term of just those remote rows that disagree with the others, and
        with it the sign that the fit is uncertain. So a remote row is weighted by how far it lies
        from the others' prediction, allowing for its error. The share of its own error that the fit
        absorbs gets the model's variance. For least squares neither applies. ``prior`` holds the
        leverage weights before any row was set aside.
        """
        equation, root = self.equation, np.sqrt(self.scale)
        means, psi = equation.response.at(self.linear), equation.psi
        sensitivity = np.clip(means.sensitivity, -1e60, 1e60)
        weights = equation.robustness_weights(self.linear, self.scale) * (
            equation.leverage_weights > 0
        )
        precisions = prior * sensitivity**2
        information = gram(self.columns, weights * precisions * equation.row_weights)
        spread = (symmetric_inverse(information) @ self.columns * self.columns).sum(axis=0)
        leverages = weights * precisions * sampling_weights * spread
        if psi.is_identity or leverages.max() >= 1:
            return leverages, np.zeros(leverages.size), np.zeros(leverages.size)
        left, residuals = 1 - leverages, np.clip(means.pearson_residuals / root, -1e30, 1e30)
        doubt = precisions * sampling_weights * spread / left
        surprises = np.maximum(np.abs(residuals) / left / np.sqrt(1 + doubt), 1e-6)
        unit = psi(np.array([1e-6]))[0] / 1e-6
        deserved = np.maximum(psi(surprises) / surprises / unit, weights)
        fair = weights + (deserved - weights) * doubt / (1 + doubt)
        size = unit * prior * sampling_weights * sensitivity
        added = size * residuals * (fair / (left**2 * (1 + fair * doubt)) - weights / left)
        return leverages, added, np.square(size * leverages)

    def observed_jacobian(self) -> Array:
        """Minus the derivative of the summed equations, by central differences."""
        equation, linear, columns = self.equation, self.linear, self.columns
        here = equation.evaluate(linear, self.scale)
        steps = difference_steps(here, linear, self.scale)
        below, above = linear - steps, linear + steps
        by_linear = self._terms(equation, below, self.scale) - self._terms(
            equation, above, self.scale
        )
        by_linear /= above - below
        # Differences miss the jumps of a norm such as the trimmed mean.
        slopes = here.slopes if equation.psi.jumps else by_linear[0]
        slope = gram(columns, slopes)
        if not self.scale_is_estimated:
            return slope
        smaller, larger = self.scale * np.exp([-1e-5, 1e-5])
        by_scale = (
            self._terms(equation, linear, smaller) - self._terms(equation, linear, larger)
        ) / 2e-5
        last_column = np.append(columns @ by_scale[0], by_scale[1].sum())
        return np.column_stack([np.vstack([slope, columns @ by_linear[1]]), last_column])

    def _terms(self, equation: Equation, linear: Array, scale: float) -> Array:
        terms = equation.terms(linear, scale)
        if not self.scale_is_estimated:
            return terms[None]
        losses, expected = equation.scale_terms(linear, scale)
        p, n = len(self.columns), self.equation.row_weights.sum()
        return np.array([terms, losses - expected * (1 - p / n)])
