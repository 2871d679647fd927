"""The Wald test that a smaller model holds, from how its columns lie among a larger one's."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from robustglm._typing import Array
from robustglm.inference.few_units import overstated_significance
from robustglm.inference.hypotheses import WaldTests
from robustglm.report.summary import Cell, Number, RobustSummary, Table
from robustglm.storage import Saveable
from robustglm.storage.records import record

# A column lies in a span if what is left of it is this small beside its variation (the error of
# absorbing effects), or beside the terms that make it up (rounding).
_LEFT_OF_VARIATION = 1e-6
_ROUNDING = 1e-13
# A term with a smaller part in a column has none.
_NO_PART = 1e-8


@record("nested comparison")
@dataclass(frozen=True, eq=False, repr=False)
class NestedComparison(Saveable):
    """The results of ``compare_nested``.

    Attributes
    ----------
    statistic, pvalue : float
        The Wald statistic, which is chi-squared or, under ``use_t``, F.
    df : int
        The number of restrictions that turn the larger model into the smaller.
    df_denom : float or None
        The denominator degrees of freedom of an F statistic.
    r_matrix : ndarray
        The restrictions, with a column for each parameter of the larger fit.
    """

    statistic: float
    df: int
    pvalue: float
    df_denom: float | None
    r_matrix: Array
    _notes: tuple[str, ...] = ()

    def summary(self, *, digits: int | None = None) -> RobustSummary:
        """A printable table, whose statistic has ``digits`` decimals."""
        name = "chi2" if self.df_denom is None else f"F({self.df}, {self.df_denom:g})"
        row: list[Cell] = [name, Number(self.statistic), self.df, Number(self.pvalue, ".3g")]
        table = Table("Wald test of the smaller model", ["", "statistic", "df", "pvalue"], [row])
        return RobustSummary([table], self._notes, digits)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def coordinates(columns: Array, basis: Array) -> Array | None:
    """The matrix A with ``columns = basis @ A``, if there is one. The basis has full rank."""
    both = np.hstack([basis, columns])
    typical = [np.median(np.abs(column[column != 0])) if column.any() else 1 for column in both.T]
    # Rows are equalised, so that one far row cannot hide a difference in all the others.
    shrinkage = np.abs(both / typical).max(axis=1, initial=1.0)[:, None]
    variation = np.linalg.norm((columns - np.median(columns, axis=0)) / shrinkage, axis=0)
    columns = columns / shrinkage
    basis = basis / shrinkage
    sizes = np.linalg.norm(basis, axis=0)
    orthonormal, triangle = np.linalg.qr(basis / sizes)
    projections = orthonormal.T @ columns
    parts = np.linalg.solve(triangle, projections)
    left = np.linalg.norm(columns - orthonormal @ projections, axis=0)
    rounding = _ROUNDING * np.abs(parts).sum(axis=0)
    if np.any(left > _LEFT_OF_VARIATION * variation + rounding):
        return None
    parts[np.abs(parts) <= _NO_PART * variation + rounding] = 0.0
    return parts / sizes[:, None]


def restrictions(embedding: Array, errors: Array) -> Array:
    """A matrix R for which ``R b = 0`` just if ``b = embedding @ g`` for some g.

    Each row says what one parameter must be, given those that stay free. So a dropped column gives
    the row that a user would write, and warnings about few clusters apply to it alike.
    """
    size, n_free = embedding.shape
    # In standard errors, the choice of free parameters does not depend on units.
    units = np.where(errors > 0, errors, 1.0)
    scaled = embedding / units[:, None]
    scaled /= np.linalg.norm(scaled, axis=0)
    order = linalg.qr(scaled.T, mode="r", pivoting=True)[1]
    free = order[:n_free]
    bound = np.sort(order[n_free:])
    matrix = np.eye(size)[bound]
    matrix[:, free] = -np.linalg.solve(scaled[free].T, scaled[bound].T).T
    return matrix * units[bound, None] / units


def wald_comparison(tests: WaldTests, embedding: Array, notes: list[str]) -> NestedComparison:
    matrix = restrictions(embedding, tests.covariance.standard_errors)
    test = tests.jointly(matrix, np.zeros(len(matrix)))
    if doubt := overstated_significance(test, "the smaller model"):
        notes = [*notes, doubt]
    df_denom = float(tests.df) if tests.use_t else None
    return NestedComparison(
        float(test.statistic), len(matrix), float(test.pvalue), df_denom, matrix, tuple(notes)
    )
