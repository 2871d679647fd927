"""Columns that earlier ones determine, and the shortest coefficients of such a design."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import RANK_ROWS, first_dependency
from robustglm.numerics.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Each line of ``null`` holds an intercept and slopes whose linear predictor is 0."""

    is_aliased: Array
    null: Array
    has_intercept: bool

    @classmethod
    def of(cls, exog: Array, *, has_intercept: bool) -> Self:
        p = exog.shape[1]
        scaling = Scaling.of(exog, always_center=has_intercept, most_rows=RANK_ROWS)
        back = np.argsort(scaling.order)
        spread = np.append(1.0, scaling.spread[back])
        center = np.append(0.0, scaling.center[back] * has_intercept)
        columns = (np.vstack([np.ones(len(exog)), exog.T]) - center[:, None]) / spread[:, None]
        kept = np.arange(0 if has_intercept else 1, p + 1)
        null = []
        while kept.size and (found := first_dependency(columns[kept])) is not None:
            others = kept[found[:-1]]
            last = kept[found[-1]]
            relation = np.zeros(p + 1)
            relation[last] = -1.0
            relation[others] = np.linalg.lstsq(columns[others].T, columns[last], rcond=None)[0]
            relation /= spread
            relation[0] -= center @ relation
            null.append(relation)
            kept = kept[kept != last]
        is_aliased = ~np.isin(np.arange(1, p + 1), kept)
        return cls(is_aliased, np.reshape(null, (-1, p + 1)), has_intercept)

    def shortest(self, params: Array) -> tuple[float, Array]:
        """The intercept and the shortest slopes that fit as ``params`` do without the aliased."""
        full = np.zeros(self.is_aliased.size + 1)
        full[np.append(self.has_intercept, ~self.is_aliased)] = params
        if len(self.null):
            null = self.null / np.linalg.norm(self.null[:, 1:], axis=1, keepdims=True)
            full -= np.linalg.lstsq(null[:, 1:].T, full[1:], rcond=None)[0] @ null
        return float(full[0]), full[1:]
