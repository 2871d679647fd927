"""Predictors less their typical value in each level of the absorbed factors."""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.design import AbsorbedDesign
from robustglm.numerics.factors import Factors
from robustglm.numerics.linear_algebra import RANK_ROWS, first_dependency
from robustglm.numerics.selection import lower_median

# A column is absorbed if what is left of it is this small beside the column, or beside what its
# medians leave. The first is rounding, and the second the error of the iterative solver.
_ROUNDING = 1e-13
_SOLVER_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Centring:
    """The reparametrisation ``exog[:, j] = spread[j] * design.columns[j] + D @ medians[j]``.

    It gives every column a typical size of 1 within levels, whatever it does between them.
    """

    design: AbsorbedDesign
    spread: Array
    medians: Array
    noise: Array

    @classmethod
    def of(cls, exog: Array, factors: Factors) -> "Centring":
        columns, medians = factors.median_polish(exog.T)
        spread = np.ones(len(columns))
        noise = np.zeros(len(columns))
        for j, column in enumerate(columns):
            noise[j] = _ROUNDING * np.abs(exog[:, j]).mean()
            sizes = np.abs(column)
            sizes = sizes[sizes > noise[j]]
            if sizes.size:
                spread[j] = lower_median(sizes[:: 1 + sizes.size // RANK_ROWS])
                column /= spread[j]
            else:
                column[:] = 0.0
        return cls(AbsorbedDesign(columns, factors), spread, medians, noise / spread)

    def coefficients(self, params: Array, effects: Array) -> Array:
        """Those of ``design``, from the model's slopes and effects."""
        shifts = np.einsum("jl,j->l", self.medians, params)
        return np.append(params * self.spread, effects + shifts)

    def params_and_effects(self, coefficients: Array) -> tuple[Array, Array]:
        slopes, effects = np.split(coefficients, [self.spread.size])
        params = slopes / self.spread
        return params, effects - np.einsum("jl,j->l", self.medians, params)

    def first_dependency(self, is_counted: Array) -> Array | None:
        """The first column that the effects and earlier columns determine, after those columns."""
        rows = np.flatnonzero(is_counted)
        within = self.design.within(is_counted.astype(float))
        for column, given, noise in zip(within, self.design.columns, self.noise, strict=True):
            size = np.abs(column) @ is_counted
            if size <= _SOLVER_ERROR * (np.abs(given) @ is_counted) + noise * rows.size:
                column[:] = 0.0
            else:
                column /= size / rows.size
        # A sorted panel's first rows hold few units, so blocks are taken across all of them.
        stride = 1 + rows.size // RANK_ROWS
        spread_out = np.concatenate([rows[first::stride] for first in range(stride)])
        return first_dependency(within, spread_out)
