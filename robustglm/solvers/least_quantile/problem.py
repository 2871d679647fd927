"""The least-quantile problem that the search and the proof share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.selection import kth_smallest, lower_median, smallest_rows
from robustglm.solvers.least_quantile.given import GivenRows
from robustglm.solvers.least_quantile.levels import Levels
from robustglm.solvers.least_quantile.minimax import Minimax, solve_minimax

_WORKING_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Candidate:
    """Coefficients with their q-th smallest deviance."""

    params: Array
    objective: float
    # What finding it cost, for a proof's budget.
    steps: float = 0.0

    def beats(self, other: "Candidate") -> bool:
        """Whether it is better by more than rounding, which must not choose among ties."""
        return self.objective < other.objective * (1 - 1e-9)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the q-th smallest deviance over coefficients of the transposed design."""

    columns: Array
    response: Response
    q: int
    source: GivenRows | None = None

    # Whether the intercepts of ``levels`` have no columns.
    is_absorbed: ClassVar[bool] = False
    # Whether the objective sums the q smallest deviances.
    is_trimmed: ClassVar[bool] = False

    @cached_property
    def given(self) -> GivenRows:
        """The rows before they were centred and scaled."""
        return self.source or GivenRows.unscaled(self.columns, self.response)

    @cached_property
    def levels(self) -> Levels | None:
        return Levels.find(self.given.columns)

    @property
    def is_intercept(self) -> Array:
        """Which coefficients belong to ``levels``."""
        assert self.levels is not None
        return self.levels.is_intercept[self.given.scaling.order]

    @property
    def slope_columns(self) -> Array:
        return self.columns[~self.is_intercept]

    @cached_property
    def merged(self) -> tuple[GivenRows, Array, Array]:
        return self.given.merged()

    @property
    def p(self) -> int:
        return self.columns.shape[0]

    @property
    def n(self) -> int:
        return self.columns.shape[1]

    def take(self, rows: Array, q: int) -> "Problem":
        return type(self)(self.columns.take(rows, axis=1), self.response.take(rows), q)

    def linear(self, params: Array) -> Array:
        return linear_predictor(self.columns, params)

    def term_sizes(self, params: Array) -> Array:
        """The most that each coefficient adds to a row's predictor."""
        return np.abs(params) * np.abs(self.columns).max(axis=1)

    def least_squares(self, target: Array, sizes: Array) -> Array:
        """The fit of ``target``, with each row divided by its size."""
        return np.linalg.lstsq((self.columns / sizes).T, target / sizes, rcond=None)[0]

    def minimax(self, params: Array, level: float = np.inf) -> Minimax:
        return solve_minimax(self.columns, self.response, params, level)

    def deviances(self, params: Array) -> Array:
        return np.fmin(self.response.deviances(self.linear(params)), np.inf)

    def evaluate(self, params: Array) -> Candidate:
        return Candidate(params, self.objective_of(self.deviances(params)))

    def objective_of(self, deviances: Array) -> float:
        return kth_smallest(deviances, self.q)

    def fit_columns(self, columns: Array, response: Response, level: float) -> tuple[Array, float]:
        """The best coefficients for all rows of another design, and the steps that they took."""
        fit = solve_minimax(columns, response, np.zeros(len(columns)), level)
        return fit.params, fit.steps

    def rows_of(self, is_merged_row: Array) -> Array:
        """The rows to fit, from a mask over the ``merged`` ones. Copies change no minimax fit."""
        return self.merged[1][is_merged_row]

    def inner_rows(self, params: Array) -> Array:
        return smallest_rows(self.deviances(params), self.q)

    def fit_rows(self, rows: Array, params: Array, level: float = np.inf) -> Candidate:
        """The minimax fit of some rows, judged on all. Many rows are solved worst first."""
        chosen = self.take(rows, rows.size)
        if rows.size <= 2 * _WORKING_ROWS:
            fit = chosen.minimax(params, level)
            return replace(self.evaluate(fit.params), steps=fit.steps)
        working = np.zeros(rows.size, bool)
        steps = 0.0
        for _ in range(10):
            deviances = chosen.deviances(params)
            if working.any() and deviances.max() <= deviances[working].max() * (1 + 1e-10):
                break
            working[smallest_rows(-deviances, _WORKING_ROWS)] = True
            fit = chosen.take(np.flatnonzero(working), 0).minimax(params, level)
            params = fit.params
            steps = steps + fit.steps + 100 * rows.size
        return replace(self.evaluate(params), steps=steps)

    def tighten(self, candidate: Candidate) -> Candidate:
        """Replace a candidate by the minimax fit of its best q rows, if that is better."""
        fit = self.fit_rows(self.inner_rows(candidate.params), candidate.params)
        return fit if fit.objective < candidate.objective else candidate


def slab_units(lo: Array, hi: Array) -> Array:
    """Each slab's half-width; half-lines get that of a wide slab."""
    with np.errstate(invalid="ignore"):
        half = (hi - lo) / 2
    proper = np.isfinite(half) & (half > 0)
    if proper.all():
        return half
    return np.where(proper, half, 2 * lower_median(half[proper]) if proper.any() else 1.0)
