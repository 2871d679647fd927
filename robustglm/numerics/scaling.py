"""Centring and scaling of a design."""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.selection import lower_median


@dataclass(frozen=True, eq=False)
class Scaling:
    """A reparametrisation that gives every column a typical size of 1.

    Medians are used, so a gross outlier does not crush the other rows. Scaled column j is
    ``(exog[:, order[j]] - center[j]) / spread[j]``, and ``exog @ constant`` is all ones when
    the design can express an intercept.
    """

    order: Array
    center: Array
    spread: Array
    constant: Array | None

    @classmethod
    def of(
        cls, exog: Array, *, always_center: bool = False, most_rows: int | None = None
    ) -> "Scaling":
        """``most_rows`` takes the medians from a part of the rows, where rough ones will do."""
        constant = None if always_center else constant_combination(exog)
        forms_constant = np.zeros(exog.shape[1], bool) if constant is None else constant != 0
        order = np.argsort(~forms_constant, kind="stable")
        center = np.zeros(order.size)
        spread = np.ones(order.size)
        for j, source in enumerate(order):
            column = np.ascontiguousarray(exog[:, source])
            if forms_constant[source]:
                spread[j] = column[np.abs(column).argmax()] or 1.0
                continue
            part = column[:: 1 + column.size // most_rows] if most_rows else column
            if always_center or constant is not None:
                center[j] = lower_median(part)
            distances = np.abs((column if np.all(part == center[j]) else part) - center[j])
            if distances.any():
                spread[j] = lower_median(distances[distances > 0])
        return cls(order, center, spread, constant)

    @classmethod
    def standardising(cls, exog: Array, weights: Array, always_center: bool) -> "Scaling":
        """Weighted means and standard deviations; two-valued columns become 0 and 1."""
        constant = None if always_center else constant_combination(exog)
        center = np.zeros(exog.shape[1])
        spread = np.ones(exog.shape[1])
        for j, column in enumerate(exog.T):
            low = column.min()
            high = column.max()
            if low == high:
                spread[j] = high
            elif ((column == low) | (column == high)).all():
                center[j] = low
                spread[j] = high - low
            else:
                center[j] = np.average(column, weights=weights)
                spread[j] = np.average((column - center[j]) ** 2, weights=weights) ** 0.5
                spread[j] = spread[j] if spread[j] > 1e-14 * abs(center[j]) else high - low
        if constant is None and not always_center:
            center[:] = 0.0
        return cls(np.arange(exog.shape[1]), center, spread, constant)

    def columns(self, exog: Array, rows: Array | slice = slice(None)) -> Array:
        """The scaled design, transposed."""
        count = len(range(len(exog))[rows]) if isinstance(rows, slice) else rows.size
        scaled = np.empty((self.order.size, count))
        for j, source in enumerate(self.order):
            np.subtract(exog[:, source][rows], self.center[j], out=scaled[j])
            scaled[j] /= self.spread[j]
        return scaled

    @property
    def matrix(self) -> Array:
        """The matrix that turns scaled coefficients into the design's."""
        matrix = np.zeros((self.order.size, self.order.size))
        matrix[self.order, np.arange(self.order.size)] = 1 / self.spread
        if self.constant is not None:
            matrix -= np.outer(self.constant, self.center / self.spread)
        return matrix

    def scaled_params(self, params: Array) -> Array:
        shift = 0.0 if self.constant is None else self.center @ params[self.order] * self.constant
        return (params + shift)[self.order] * self.spread


def constant_combination(exog: Array) -> Array | None:
    """Coefficients that give a column of ones: a constant, or a full set of dummies."""
    p = exog.shape[1]
    coefficients = np.zeros(p)
    for j in np.flatnonzero((exog[0] == exog[-1]) & (exog[0] != 0)):
        if (exog[:, j] == exog[0, j]).all():
            coefficients[j] = 1 / exog[0, j]
            return coefficients
    head = exog[:100]
    for first in np.flatnonzero(((head == 0) | (head == 1)).all(axis=0)):
        complete = (np.cumsum(head[:, first:], axis=1) == 1).all(axis=0)
        for last in first + np.flatnonzero(complete):
            if (exog[:, first : last + 1].sum(axis=1) == 1).all():
                coefficients[first : last + 1] = 1.0
                return coefficients
    return None
