"""Statements about breakdown points, and the count that the one of LMS depends on."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.scaling import Scaling
from robustglm.storage import Saveable
from robustglm.storage.records import record

_MOST_PROJECTIONS = 2e7


@record("breakdown point")
class BreakdownPoint(Saveable, float):
    """The smallest share of bad rows that can ruin an estimate; NaN if it is not known.

    It is a float. Print it to read what kind of statement it is.

    Attributes
    ----------
    kind : {"exact", "upper bound", "not known"}
    breaks_with : int or None
        The number of bad rows that the share stands for.
    survives : int or None
        The number of bad rows that is proved harmless, where the share is exact.
    explanation : str
    """

    kind: str
    breaks_with: int | None
    explanation: str

    def __new__(cls, share: float, kind: str, breaks_with: int | None, explanation: str) -> Self:
        """Create the statement."""
        point = super().__new__(cls, share)
        point.kind = kind
        point.breaks_with = breaks_with
        point.explanation = explanation
        return point

    @property
    def survives(self) -> int | None:
        return self.breaks_with - 1 if self.kind == "exact" and self.breaks_with else None

    def _saved_fields(self) -> dict[str, object]:
        return {"share": float(self), **vars(self)}

    @classmethod
    def _from_saved(cls, fields: Mapping[str, Any]) -> Self:
        return cls(**fields)

    def __repr__(self) -> str:
        value = "not known" if math.isnan(self) else f"{float(self):.4f} ({self.kind})"
        return f"Breakdown point: {value}. {self.explanation}"


def unknown_breakdown(explanation: str) -> BreakdownPoint:
    return BreakdownPoint(math.nan, "not known", None, explanation)


def most_rows_on_hyperplane(exog: Array, enough: int) -> tuple[int, bool]:
    """The most rows with ``x'v = 0`` for one v, and whether every v was tried.

    In general position it is p - 1. The count stops early once it reaches ``enough``.
    """
    rows, counts = np.unique(Scaling.of(exog).columns(exog).T, axis=0, return_counts=True)
    sizes = np.linalg.norm(rows, axis=1)
    zeros = int(counts[sizes == 0].sum())
    rows = rows[sizes > 0] / sizes[sizes > 0, None]
    counts = counts[sizes > 0]
    m, p = rows.shape
    if p == 1:
        return zeros, True

    # Ties in one column, dummies above all, give the fullest hyperplanes as a rule.
    most = max(int((exog == 0).sum(axis=0).max()) - zeros, p - 1)
    complete = math.comb(m, p - 2) * (m + 10 * p * p) <= _MOST_PROJECTIONS * 4
    subsets: Iterable[Any] = itertools.combinations(range(m), p - 2)
    if not complete:
        rng = np.random.default_rng(0)
        tries = _MOST_PROJECTIONS / 10 / (m + 10 * p * p)
        subsets = (rng.choice(m, p - 2, replace=False) for _ in range(int(tries) + 1))
    remaining = iter(subsets)
    while batch := list(itertools.islice(remaining, 1 + 200_000 // m)):
        if most + zeros >= enough:
            return most + zeros, True
        most = max(most, _fullest_through(rows, counts, np.array(batch, int)))
    return most + zeros, complete or most + zeros >= enough


def most_rows_tied_within(exog: Array, codes: Array) -> int:
    """The most rows that ignore one slope, as they share its column's value in each level."""
    most = 0
    for column in exog.T:
        cells, sizes = np.unique(np.column_stack([codes, column]), axis=0, return_counts=True)
        starts = np.flatnonzero(np.diff(cells[:, 0], prepend=-1))
        most = max(most, int(np.maximum.reduceat(sizes, starts).sum()))
    return most


def _fullest_through(rows: Array, counts: Array, subsets: Array) -> int:
    """The fullest hyperplane through any of these sets of p - 2 rows.

    Seen along such a set, hyperplanes are lines through the origin of a plane, so rows share
    one if they have the same angle.
    """
    planes = np.eye(2)[None]
    if subsets.size:
        planes = np.linalg.qr(rows[subsets].transpose(0, 2, 1), mode="complete")[0][:, :, -2:]
    across, up = (rows @ planes).transpose(2, 0, 1)
    on_axis = np.hypot(across, up) < 1e-10
    # The turn keeps the cut at 0 and pi away from the angles that tidy data have.
    angles = np.where(on_axis, -1.0, (np.arctan2(up, across) + 0.618034) % np.pi)
    order = np.argsort(angles, axis=1)
    weights = np.take_along_axis(np.where(on_axis, 0, counts), order, axis=1)
    starts = np.diff(np.take_along_axis(angles, order, axis=1), prepend=-2.0) > 1e-12
    totals = np.cumsum(weights, axis=1)
    runs = totals - np.maximum.accumulate(np.where(starts, totals - weights, 0), axis=1)
    return int((runs.max(axis=1) + on_axis @ counts).max())
