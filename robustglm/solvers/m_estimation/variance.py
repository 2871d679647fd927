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
            masses = equation.row_masses
            mean = self.columns @ (masses * means)
            variance += gram(self.columns, masses * means**2) - np.outer(mean, mean) / masses.sum()
        # The expected slope assumes an exponential family, which overdispersed counts are not.
        family = equation.response.distribution
        quasi = not family.has_dispersion and np.any(equation.response.lattice(self.scale)[1] != 1)
        if quasi and not equation.psi.is_identity:
            slope = self.observed_slope()[:p, :p]
        return slope, variance

    def scores(self, columns: Array, equation: Equation, linear: Array) -> Array:
        """Any rows' terms, a line per equation."""
        terms, *scale_terms = self._terms(equation, linear, self.scale)
        return np.vstack([columns * terms, *scale_terms])

    def leverages(self) -> Array:
        """The diagonal of the hat matrix under the expected slopes, for one unit of mass."""
        slopes = self.equation.evaluate(self.linear, self.scale).slopes
        spread = symmetric_inverse(gram(self.columns, slopes)) @ self.columns
        each = slopes / np.maximum(self.equation.row_masses, 1e-300)
        return each * (spread * self.columns).sum(axis=0)

    def observed_slope(self) -> Array:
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
        p, n = len(self.columns), self.equation.row_masses.sum()
        return np.array([terms, losses - expected * (1 - p / n)])
