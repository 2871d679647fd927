"""The rows exactly as the caller gave them, on which every claim is checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.accurate import EPSILON, accurate_sum
from robustglm.numerics.scaling import Scaling


@dataclass(frozen=True, eq=False)
class GivenRows:
    """Some rows of a design. Scaled coefficients c stand for ``origin + matrix @ c``."""

    exog: Array
    rows: Array
    response: Response
    scaling: Scaling
    origin: Array

    @classmethod
    def unscaled(cls, columns: Array, response: Response) -> "GivenRows":
        p, n = columns.shape
        same = Scaling(np.arange(p), np.zeros(p), np.ones(p), None)
        return cls(columns.T, np.arange(n), response, same, np.zeros(p))

    @cached_property
    def columns(self) -> Array:
        return self.exog.T.take(self.rows, axis=1)

    @cached_property
    def matrix(self) -> Array:
        return self.scaling.matrix

    def params(self, scaled: Array) -> Array:
        return self.origin + self.change(scaled)

    def change(self, scaled: Array) -> Array:
        return self.matrix @ scaled

    def scaled(self, change: Array) -> Array:
        return self.scaling.scaled_params(change)

    def unfolded(self, *parts: Array) -> tuple[Array, list[Array]]:
        """Plain columns and coefficients that have the terms of these coefficients."""
        return self.columns, list(parts)

    def deviances(self, params: Array) -> Array:
        columns, (plain,) = self.unfolded(params)
        return accurate_deviances(columns.T, self.response, plain)

    def take(self, rows: Array) -> Self:
        return replace(self, rows=self.rows[rows], response=self.response.take(rows))

    def merged(self) -> tuple["GivenRows", Array, Array]:
        """One row for each run of identical rows, their positions, and the runs' lengths."""
        response = self.response
        repeated = response.y[1:] == response.y[:-1]
        if repeated.any():
            for values in (response.weights, response.offset, *self._predictor_values()):
                repeated &= values[1:] == values[:-1]
        first = np.flatnonzero(np.append(True, ~repeated))
        counts = np.diff(first, append=self.rows.size).astype(float)
        return (self if first.size == self.rows.size else self.take(first)), first, counts

    def _predictor_values(self) -> list[Array]:
        return list(self.columns)

    def slabs(self, level: float, scaled: Array) -> tuple[Array, Array]:
        """Intervals that contain every change of the predictors with a deviance up to level."""
        response = self.response
        columns, parts = self.unfolded(self.origin, self.change(scaled))
        if response.is_linear:
            residuals = accurate_residuals(columns, response, *parts)
            return response.distribution.edges(residuals, level / response.weights)
        eta = _predictors(columns, response, *parts)
        lo, hi = response.enclosing_edges(level)
        # Predictors are rounded once before the link sees them.
        rounding = 2 * EPSILON * (np.abs(eta) + np.nan_to_num(np.abs([lo, hi]), posinf=0.0))
        return lo - eta - rounding[0], hi - eta + rounding[1]


def accurate_deviances(exog: Array, response: Response, params: Array) -> Array:
    """The deviances of coefficients, free of the cancellation in their predictors."""
    with np.errstate(all="ignore"):
        if response.is_linear:
            deviances = response.weights * np.square(accurate_residuals(exog.T, response, params))
        else:
            bare = replace(response, offset=np.zeros(len(response)))
            deviances = bare.deviances(_predictors(exog.T, response, params))
    return np.where(np.isnan(deviances), np.inf, deviances)


def _predictors(columns: Array, response: Response, *parts: Array) -> Array:
    return accurate_sum((np.ones(1), response.offset[None]), *((part, columns) for part in parts))


def accurate_residuals(columns: Array, response: Response, *parts: Array) -> Array:
    given = [(np.ones(1), response.y[None]), (-np.ones(1), response.offset[None])]
    return accurate_sum(*given, *((-part, columns) for part in parts))
