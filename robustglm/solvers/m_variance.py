"""The slope and variance of the M-estimating equations at their root."""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.solvers.m_equation import Equation
from robustglm.solvers.scaling import gram


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The equations around a root. An estimated dispersion adds a last equation and parameter."""

    columns: Array
    equation: Equation
    linear: Array
    scale: float
    scale_is_estimated: bool

    def expected(self) -> tuple[Array, Array]:
        """Cantoni and Ronchetti's matrices M and Q, times n, for the coefficients."""
        slopes, squares, means = self.equation.expected(self.linear, self.scale)
        mean = self.columns @ means
        variance = gram(self.columns, squares) - np.outer(mean, mean) / means.size
        return gram(self.columns, slopes), variance

    def scores(self, columns: Array, equation: Equation, linear: Array) -> Array:
        """Any rows' terms, a line per equation."""
        terms, *scale_terms = self._terms(equation, linear, self.scale)
        return np.vstack([columns * terms, *scale_terms])

    def observed_slope(self) -> Array:
        """Minus the derivative of the summed equations, by central differences."""
        equation, linear, columns = self.equation, self.linear, self.columns
        steps = equation.difference_steps(linear, self.scale)
        below, above = linear - steps, linear + steps
        by_linear = self._terms(equation, below, self.scale) - self._terms(
            equation, above, self.scale
        )
        by_linear /= above - below
        slope = gram(columns, by_linear[0])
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
        p, n = self.columns.shape
        return np.array([terms, losses - expected * (1 - p / n)])
