"""The least-quantile problem with one absorbed factor."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from robustglm._typing import Array
from robustglm.solvers.least_quantile.given import GivenRows
from robustglm.solvers.least_quantile.level_design import LevelDesign
from robustglm.solvers.least_quantile.level_minimax import solve_level_minimax
from robustglm.solvers.least_quantile.levels import AbsorbedLevels
from robustglm.solvers.least_quantile.minimax import Minimax
from robustglm.solvers.least_quantile.problem import Candidate, Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedRows(GivenRows):
    """``exog`` and ``scaling`` are those of the slopes, and ``codes`` go with ``exog``."""

    codes: Array

    @cached_property
    def design(self) -> LevelDesign:
        count = self.origin.size - len(self.columns)
        return LevelDesign(self.columns, self.codes[self.rows], count)

    def change(self, scaled: Array) -> Array:
        slopes, intercepts = self.design.split(scaled)
        slopes = slopes / self.scaling.spread
        return np.append(slopes, intercepts - self.scaling.center @ slopes)

    def scaled(self, change: Array) -> Array:
        slopes, intercepts = self.design.split(change)
        return np.append(slopes * self.scaling.spread, intercepts + self.scaling.center @ slopes)

    def unfolded(self, *parts: Array) -> tuple[Array, list[Array]]:
        return self.design.unfolded(*parts)

    def _predictor_values(self) -> list[Array]:
        return [*self.columns, self.design.codes]


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedProblem(Problem):
    """``columns`` are those of the slopes. Only the solvers that go by levels can take it."""

    codes: Array
    count: int

    is_absorbed = True

    @cached_property
    def design(self) -> LevelDesign:
        return LevelDesign(self.columns, self.codes, self.count)

    @cached_property
    def levels(self) -> AbsorbedLevels:
        return AbsorbedLevels(self.codes, self.is_intercept)

    @property
    def is_intercept(self) -> Array:
        return np.arange(self.p) >= len(self.columns)

    @property
    def slope_columns(self) -> Array:
        return self.columns

    @property
    def p(self) -> int:
        return len(self.columns) + self.count

    def take(self, rows: Array, q: int) -> Self:
        columns = self.columns.take(rows, axis=1)
        response = self.response.take(rows)
        return replace(
            self, columns=columns, response=response, q=q, source=None, codes=self.codes[rows]
        )

    def linear(self, params: Array) -> Array:
        return self.design.predict(params)

    def least_squares(self, target: Array, sizes: Array) -> Array:
        return self.design.least_squares(target, sizes**-2.0)

    def minimax(self, params: Array, level: float = np.inf) -> Minimax:
        return solve_level_minimax(self.design, self.response, params, level)

    def fit_rows(self, rows: Array, params: Array, level: float = np.inf) -> Candidate:
        fit = self.take(rows, rows.size).minimax(params, level)
        return replace(self.evaluate(fit.params), steps=fit.steps)

    def term_sizes(self, params: Array) -> Array:
        return np.abs(params) * np.append(np.abs(self.columns).max(axis=1), np.ones(self.count))
