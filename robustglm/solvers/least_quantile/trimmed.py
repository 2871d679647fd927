"""The problem of least trimmed squares (Rousseeuw, 1984)."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.solvers.least_quantile.absorbed import AbsorbedProblem
from robustglm.solvers.least_quantile.problem import Candidate, Problem

# Concentration ends in a few steps as a rule. With very many rows the search has done most of it.
_MOST_CONCENTRATION_STEPS = 200
_CONCENTRATED_CELLS = 3e7
# What a proof's budget is charged for each step of concentration, and for each row in it.
_STEP_COST = 100_000
_ROW_COST = 100


@dataclass(frozen=True, eq=False)
class TrimmedProblem(Problem):
    """Minimise the sum of the q smallest squared residuals of a linear model."""

    is_trimmed = True

    def __post_init__(self) -> None:
        # The proof takes one half-width for all slabs.
        assert self.response.is_linear and (self.response.weights == 1).all()

    def objective_of(self, deviances: Array) -> float:
        return float(np.partition(deviances, self.q - 1)[: self.q].sum())

    def fit_columns(self, columns: Array, response: Response, level: float) -> tuple[Array, float]:
        params = np.linalg.lstsq(columns.T, response.saturated, rcond=None)[0]
        return params, _ROW_COST * columns.size

    def rows_of(self, is_merged_row: Array) -> Array:
        return np.flatnonzero(np.repeat(is_merged_row, self.merged[2].astype(int)))

    def fit_rows(self, rows: Array, params: Array, level: float = np.inf) -> Candidate:
        """Least squares on some rows, then on the best q rows of each fit until those stay.

        No such step raises the objective (Rousseeuw and Van Driessen, 2006).
        """
        best = self.refitted(rows, params)
        most = np.clip(_CONCENTRATED_CELLS / self._cells, 2, _MOST_CONCENTRATION_STEPS)
        steps = 1
        while steps < most:
            steps += 1
            rival = self.refitted(self.inner_rows(best.params), best.params)
            if not rival.objective < best.objective:
                break
            best = rival
        return replace(best, steps=steps * (_STEP_COST + _ROW_COST * self.n))

    @property
    def _cells(self) -> int:
        return self.columns.size + self.n

    def refitted(self, rows: Array, params: Array) -> Candidate:
        """Solving for the change keeps whatever these rows leave open, and refines the rest."""
        part = self.take(rows, rows.size)
        residuals = part.response.saturated - part.linear(params)
        return self.evaluate(params + part.least_squares(residuals, np.ones(rows.size)))


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedTrimmedProblem(TrimmedProblem, AbsorbedProblem):
    """With a factor of many levels. It is searched, since no proof goes by levels."""
