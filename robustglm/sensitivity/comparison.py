"""The test that robust and classical estimates agree."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, _warn
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.few_units import hotelling_pvalue
from robustglm.report.summary import TEST_FORMAT, Cell, Number, RobustSummary, Table
from robustglm.storage import Saveable
from robustglm.storage.records import record

# A direction in which the difference varies by less than this share of the estimates' own
# variance is one in which the two estimators are the same.
_NO_DIFFERENCE = 1e-9


@record("classical comparison")
@dataclass(frozen=True, eq=False, repr=False)
class ClassicalComparison(Saveable):
    """The results of ``compare_classical``.

    Attributes
    ----------
    table : DataFrame
        By parameter: ``robust``, ``classical``, their ``difference``, its ``std err`` and the
        ``pvalue`` of that difference alone.
    statistic, df, pvalue
        The joint test of all parameters. Where the two fits are the same, ``df`` is 0.
    """

    table: pd.DataFrame
    statistic: float
    df: int
    pvalue: float

    def summary(self, *, digits: int | None = None) -> RobustSummary:
        """Summarise the comparison in a printable table.

        Parameters
        ----------
        digits : int, optional
            The number of decimals of the estimates. By default it is chosen for each column.
        """
        patterns = (None, None, None, None, TEST_FORMAT)
        rows: list[list[Cell]] = [
            [name, *map(Number, values, patterns)]
            for name, values in zip(self.table.index, self.table.to_numpy().tolist(), strict=True)
        ]
        table = Table("Robust and classical estimates", ["", *self.table.columns], rows)
        if not self.df:
            return RobustSummary([table], ["The robust fit is the classical one."], digits)
        notes = [
            f"All together: statistic {self.statistic:.4g} on {self.df} degrees of freedom, "
            f"p = {self.pvalue:.3g}.",
            "A small p-value says that the two fits estimate different things, as they do with "
            "outliers, skewed errors or a wrong model. A large one does not show that no row "
            "matters: see sensitivity().",
        ]
        return RobustSummary([table], notes, digits)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare_estimates(
    robust: pd.Series,
    classical: pd.Series,
    influence: Array,
    model_covariance: Array,
    errors: Array,
    choice: CovarianceChoice,
    counts: Array,
) -> ClassicalComparison:
    """Test the difference d, by ``d' pinv(V) d`` for two estimates of its covariance V.

    One is the sandwich of ``influence``, the rows' effects on d, and the other is the model's.
    With G independent rows or clusters and m degrees of freedom, the statistic W is referred to
    Hotelling's distribution: ``W (G - m) / (m (G - 1))`` is F(m, G - m). ``errors`` are the
    estimates' standard errors, which serve as units.
    """
    difference = (robust - classical).to_numpy()
    row_covariance = choice.outer_product(influence, counts, 1)
    independent = choice.count_independent(counts)
    units = np.outer(errors, errors)
    row_statistic = _wald(difference / errors, row_covariance / units)[0]
    model_statistic, df = _wald(difference / errors, model_covariance / units)
    statistic = min(row_statistic, model_statistic)
    if df >= independent:
        _warn(
            f"{independent:g} clusters are too few to test {df} differences together. The table "
            "tests them one by one.",
            InferenceWarning,
        )
        statistic = np.nan

    variances = np.maximum(np.diag(row_covariance), np.diag(model_covariance))
    differs = variances > _NO_DIFFERENCE * errors**2
    error = np.sqrt(np.where(differs, variances, np.nan))
    columns = {
        "robust": robust,
        "classical": classical,
        "difference": difference,
        "std err": error,
        "pvalue": 2 * special.stdtr(independent - 1, -np.abs(difference) / error),
    }
    pvalue = hotelling_pvalue(statistic, df, independent - 1) if df else 1.0
    return ClassicalComparison(pd.DataFrame(columns), statistic, df, pvalue)


def _wald(difference: Array, covariance: Array) -> tuple[float, int]:
    """The statistic, and the rank of the covariance."""
    variances, directions = np.linalg.eigh(covariance)
    varies = variances > _NO_DIFFERENCE
    squares = np.square(difference @ directions[:, varies]) / variances[varies]
    return float(squares.sum()), int(varies.sum())
