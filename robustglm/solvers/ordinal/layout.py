"""Where each slope and threshold stands among the parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Layout:
    """The slopes in order, a free column's once for each threshold; then the thresholds."""

    is_free: Array
    n_thresholds: int

    @classmethod
    def parallel(cls, p: int, n_thresholds: int) -> "Layout":
        return cls(np.zeros(p, bool), n_thresholds)

    @cached_property
    def slots(self) -> Array:
        """The parameter of each column at each threshold. The last line holds the thresholds."""
        varies = np.append(self.is_free, True)
        widths = np.where(varies, self.n_thresholds, 1)
        return (np.cumsum(widths) - widths)[:, None] + np.outer(
            varies, np.arange(self.n_thresholds)
        )

    @property
    def n_slopes(self) -> int:
        return int(self.slots[-1, 0])

    def linear(self, columns: Array, params: Array) -> Array:
        """The part of the predictor that all thresholds share."""
        return linear_predictor(columns, np.where(self.is_free, 0.0, params[self.slots[:-1, 0]]))

    def cuts(self, columns: Array, params: Array) -> Array:
        """The thresholds less the free columns' part: a line for each row, or one for all."""
        thresholds = params[self.slots[-1]][None]
        if not self.is_free.any():
            return thresholds
        slopes = params[self.slots[:-1][self.is_free]]
        return thresholds - np.einsum("ji,jk->ik", columns[self.is_free], slopes)

    def design(self, columns: Array, cuts: Array) -> Array:
        """The derivatives of each row's distance to its threshold in ``cuts``; 0 if it has none."""
        rows = np.flatnonzero((cuts >= 0) & (cuts < self.n_thresholds))
        design = np.zeros((self.n_slopes + self.n_thresholds, cuts.size))
        design[self.slots[:, cuts[rows]], rows] = np.vstack([-columns[:, rows], np.ones(rows.size)])
        return design

    def to_original(self, scaling: Scaling) -> Array:
        """The matrix that turns the parameters of centred, scaled columns into the design's."""
        matrix = np.eye(self.n_slopes + self.n_thresholds)
        slopes = self.slots[:-1]
        matrix[slopes, slopes] = 1 / scaling.spread[:, None]
        matrix[self.slots[-1], slopes] = (scaling.center / scaling.spread)[:, None]
        return matrix

    def to_scaled(self, scaling: Scaling, params: Array) -> Array:
        scaled = params.copy()
        slopes = params[self.slots[:-1]]
        scaled[self.slots[:-1]] = slopes * scaling.spread[:, None]
        scaled[self.slots[-1]] -= scaling.center @ slopes
        return scaled


def crossing(cuts: Array) -> Array:
    """The lines of ``cuts`` that are out of order, and so would give a negative probability."""
    return np.diff(cuts, axis=1).min(axis=1, initial=0.0) < 0
