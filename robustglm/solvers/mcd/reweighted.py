"""The reweighted MCD: location, scatter and distances from the best subset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import SingularScatterError
from robustglm.numerics.linear_algebra import (
    chunks,
    extend_triangle,
    first_dependency,
    triangular_inverse,
)
from robustglm.numerics.scaling import Scaling
from robustglm.solvers.mcd.search import best_subset, subset_size
from robustglm.storage.records import record
from robustglm.tuning import LEVERAGE_TAIL

# Fitted by benchmarks/calibrate_mcd.py: the log of the log of each factor, in size_features.
RAW_CORRECTION = (
    -2.6189,
    -0.9353,
    1.7946,
    5.1116,
    0.0168,
    -0.1129,
    -0.3228,
    0.3062,
    -1.5566,
    -0.0281,
)
FINAL_CORRECTION = (
    -0.0253,
    -0.9967,
    0.6125,
    4.832,
    0.03,
    -0.0914,
    -0.1398,
    -0.5643,
    -0.5734,
    -0.3228,
)


@record("ellipsoid")
@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A location, and the lower triangular root of a scatter matrix."""

    location: Array
    root: Array

    @classmethod
    def of(cls, columns: Sequence[Array], rows: Array) -> "Ellipsoid":
        """The mean and sample covariance of the marked rows."""
        location = np.array([column[rows].mean() for column in columns])
        triangle: Array = np.zeros((location.size, location.size))
        for part in chunks(rows.size):
            block = np.array([column[part][rows[part]] for column in columns]).T - location
            triangle = extend_triangle(triangle, block)
        return cls(location, triangle.T / np.sqrt(np.count_nonzero(rows) - 1))

    def inflated(self, factor: float) -> "Ellipsoid":
        return replace(self, root=self.root * np.sqrt(factor))

    def whiten(self, columns: Sequence[Array]) -> Array:
        """The columns in coordinates where this ellipsoid is the unit ball."""
        return self._whitening @ (np.array(columns) - self.location[:, None])

    @cached_property
    def _whitening(self) -> Array:
        return triangular_inverse(self.root)

    def squared(self, columns: Sequence[Array]) -> Array:
        """Squared Mahalanobis distances."""
        squared = np.empty(columns[0].size)
        for part in chunks(squared.size):
            squared[part] = np.square(self.whiten([column[part] for column in columns])).sum(axis=0)
        return squared


@dataclass(frozen=True, eq=False)
class MCDFit:
    """The best subset with its corrected ellipsoid, and the reweighted ellipsoid."""

    support: Array
    raw: Ellipsoid
    ellipsoid: Ellipsoid


def reweighted_mcd(
    columns: Sequence[Array],
    names: Sequence[str],
    breakdown: float,
    rng: np.random.Generator,
    brief: bool = False,
) -> MCDFit:
    """The minimum covariance determinant (Rousseeuw, 1984), with one reweighting step.

    The raw estimate is the mean and covariance of the h rows whose covariance has the least
    determinant. The final one is that of all rows whose squared raw distance is within the
    chi-squared cutoff. Each covariance is multiplied by ``consistency`` and ``small_sample``.
    """
    n = columns[0].size
    p = len(columns)
    if n < p + 2:
        raise SingularScatterError(f"The MCD of {p} columns needs at least {p + 2} rows, not {n}.")
    scaled = np.ones((p + 1, n))
    for target, column in zip(scaled[1:], columns, strict=True):
        target[:] = Scaling.of(column[:, None], always_center=True).columns(column[:, None])[0]
    h = subset_size(n, p, breakdown)
    support = best_subset(scaled, h, rng, brief)
    _require_volume(scaled, support, names)
    raw = Ellipsoid.of(columns, support)
    raw = raw.inflated(consistency(h / n, p) * small_sample(RAW_CORRECTION, n, p, h))
    kept = raw.squared(columns) <= special.chdtri(p, LEVERAGE_TAIL)
    _require_volume(scaled, kept, names)
    factor = consistency(1 - LEVERAGE_TAIL, p) * small_sample(FINAL_CORRECTION, n, p, h)
    return MCDFit(support, raw, Ellipsoid.of(columns, kept).inflated(factor))


def consistency(share: float, p: int) -> float:
    """What restores the covariance of a normal sample cut to its central ``share``.

    It is ``share / P(chi2(p + 2) <= q)``, with q the ``share`` quantile of ``chi2(p)``.
    """
    return float(share / special.chdtr(p + 2, special.chdtri(p, 1 - share))) if share < 1 else 1.0


def size_features(n: int, p: int, h: int) -> Array:
    """What the small-sample factors depend on. Past the simulated sizes they fall as 1 / n."""
    rows = np.log(min(n / p, 200.0))
    columns = np.log(min(p, 20))
    trimmed = (n - h) / (n - p)
    linear = [1.0, rows, columns, trimmed]
    products = [rows * rows, rows * columns, columns * columns]
    return np.array(linear + products + [trimmed * rows, trimmed * columns, trimmed * trimmed])


def small_sample(coefficients: Sequence[float], n: int, p: int, h: int) -> float:
    """What undoes the shrinkage of the scatter in normal samples of this size."""
    return float(np.exp(np.exp(size_features(n, p, h) @ coefficients) * min(200 * p / n, 1.0)))


def _require_volume(scaled: Array, rows: Array, names: Sequence[str]) -> None:
    positions = np.flatnonzero(rows)
    dependent = first_dependency(scaled, positions)
    if dependent is not None:
        involved = [names[j - 1] for j in dependent if j > 0]
        how = "share one value of" if len(involved) == 1 else "lie on a hyperplane in"
        raise SingularScatterError(
            f"At least {positions.size} of {rows.size} rows {how} {', '.join(involved)}, so the "
            f"MCD scatter is singular and robust distances are undefined. Leave out {involved[-1]}."
        )
