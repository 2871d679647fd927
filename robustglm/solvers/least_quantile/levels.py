"""A factor among the columns, whose intercepts can be chosen level by level."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from robustglm._typing import Array

# Columns are first screened on this many rows.
_HEAD = 2000


@dataclass(frozen=True, eq=False)
class Levels:
    """Each row's level, and the columns that together give each level an intercept.

    A lone constant column is a factor with one level.
    """

    codes: Array
    is_intercept: Array

    @classmethod
    def find(cls, columns: Array) -> "Levels | None":
        """The largest factor of a full-rank transposed design, however it is coded."""
        p = len(columns)
        values = {}
        for j, column in enumerate(columns):
            head = np.unique(column[:_HEAD]).size
            if head == 1 and (column == column[0]).all():
                values[j] = np.zeros(column.size, np.int64)
            elif head <= min(p, column.size // 2 + 1):
                values[j] = np.unique(column, return_inverse=True)[1].ravel()
        constant = [j for j, codes in values.items() if not codes.any()]
        varied = [j for j in values if j not in constant]
        best = (np.zeros(columns.shape[1], np.int64), constant)
        taken = set[int]()
        for first, start in enumerate(varied):
            for skips in (False, True) if start not in taken else ():
                codes, members = _grow(values, varied[first:], constant, p, skips)
                taken.update(members[1:] if len(members) > 3 else ())
                best = (codes, members) if len(members) > len(best[1]) else best
        return cls(best[0], np.isin(np.arange(p), best[1])) if best[1] else None

    @property
    def count(self) -> int:
        return int(self.is_intercept.sum())

    @cached_property
    def first_rows(self) -> Array:
        return np.unique(self.codes, return_index=True)[1]

    @cached_property
    def starts(self) -> Array:
        """Where each level begins, once the rows are sorted by level."""
        return np.append(0, np.cumsum(np.bincount(self.codes))[:-1])

    def take(self, rows: Array) -> Self:
        """The same factor on rows that include every level."""
        return replace(self, codes=self.codes[rows])

    def slope_columns(self, columns: Array) -> Array:
        return columns[~self.is_intercept]

    def medians(self, values: Array) -> Array:
        middle = self.starts + (np.bincount(self.codes) - 1) // 2
        return values[np.lexsort((values, self.codes))[middle]]

    def typical(self, values: Array) -> Array:
        """Each level's median. Between two middle values, the point nearest to most levels'."""
        lower = self.medians(values)
        upper = -self.medians(-values)
        return np.minimum(np.maximum(lower, np.median(lower / 2 + upper / 2)), upper)

    def params(self, columns: Array, intercepts: Array, slopes: Array) -> Array:
        """The coefficients of ``columns`` for these intercepts and coefficients of the others."""
        params = np.empty(len(columns))
        coding = columns[:, self.first_rows][self.is_intercept].T
        params[self.is_intercept] = np.linalg.solve(coding, intercepts)
        params[~self.is_intercept] = slopes
        return params

    def fullest(
        self, lo: Array, hi: Array, near: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """For each level: the most intervals that share a point, and the ends of what they share.

        Of equally many, those nearest to the level's point in ``near`` are taken, or else those
        that share the most. Empty intervals count for nothing.
        """
        sign = (lo <= hi).astype(np.int64)
        ends = np.append(lo, hi)
        codes = np.tile(self.codes, 2)
        order = np.lexsort((ends, codes))
        ends = ends[order]
        counts = np.cumsum(np.append(sign, -sign)[order])
        codes = codes[order]
        following = np.append(ends[1:], ends[-1])
        with np.errstate(invalid="ignore"):
            if near is None:
                costs = np.nan_to_num(ends - following)
            else:
                costs = np.nan_to_num(np.abs(np.clip(near[codes], ends, following) - near[codes]))
        most = np.maximum.reduceat(counts, 2 * self.starts)
        costs = np.where(counts == most[codes], costs, np.inf)
        least = np.minimum.reduceat(costs, 2 * self.starts)[codes]
        # Rounding must not choose between ranges at the same distance.
        chosen = np.flatnonzero(costs <= (least if near is None else least * (1 + 1e-9)))
        at = chosen[np.unique(codes[chosen], return_index=True)[1]]
        return most, ends[at], following[at]


class AbsorbedLevels(Levels):
    """A factor without columns. Its intercepts are the coefficients that follow the slopes."""

    def slope_columns(self, columns: Array) -> Array:
        return columns

    def params(self, columns: Array, intercepts: Array, slopes: Array) -> Array:
        return np.append(slopes, intercepts)


def middle(low: Array, high: Array, unit: float) -> Array:
    """A point of each interval: its middle, or a ``unit`` from its only end."""
    with np.errstate(invalid="ignore"):
        points = np.where(low > -np.inf, low + unit, high - unit)
        points = np.where(np.isfinite(high - low), low / 2 + high / 2, points)
    return np.where(np.isfinite(points), points, 0.0)


def _grow(
    values: dict[int, Array], order: list[int], constant: list[int], most: int, skips: bool
) -> tuple[Array, list[int]]:
    """The longest run of columns with as many distinct rows as columns.

    Contrasts stand side by side. Dummies need not: with ``skips``, a column is passed over unless
    it adds just one distinct row.
    """
    codes = np.zeros_like(values[order[0]])
    members = list(constant)
    count = 1
    best = codes, constant
    for j in order:
        joint = codes * (values[j].max() + 1) + values[j]
        ranks = np.cumsum(np.bincount(joint) > 0)
        if skips and ranks[-1] > count + 1:
            continue
        if ranks[-1] > most:
            break
        codes = ranks[joint] - 1
        members = [*members, j]
        count = int(ranks[-1])
        best = (codes, members) if count == len(members) else best
    return best
