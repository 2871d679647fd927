"""Tests that the slopes are the same at every threshold, under the fit's weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, _warn
from robustglm.inputs.checks import listing
from robustglm.numerics.information import inverse
from robustglm.report.markup import frame_as_html
from robustglm.storage import Saveable
from robustglm.storage.records import record

# A term is advised to be freed if its own test rejects at this level.
_LEVEL = 0.05


@record("proportional odds test")
@dataclass(frozen=True, eq=False, repr=False)
class ProportionalOddsTest(Saveable):
    """The results of ``test_proportional_odds``.

    Attributes
    ----------
    statistic, df, pvalue
        The test of all slopes together. The statistic is chi-squared in large samples. Under a
        sandwich covariance the p-value allows for the number of clusters or rows.
    table : DataFrame
        That test, in the row "Omnibus", and one for each term.
    method : {"brant", "score"}
    nonparallel : list of str
        The terms to free: those that already are, and any whose own test rejects at 5%.
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame
    method: str
    _free: tuple[str, ...] = ()

    @property
    def nonparallel(self) -> list[str]:
        """The terms that need a slope for each threshold, to pass as ``nonparallel=``."""
        pvalues = self.table["pvalue"].iloc[1:]
        return [*self._free, *pvalues.index[pvalues < _LEVEL]]

    def __repr__(self) -> str:
        return f"{self._title}\n{self.table.round(4)}\n{self._advice}"

    def _repr_html_(self) -> str:
        return frame_as_html(self.table, f"{self._title}. {self._advice}")

    @property
    def _title(self) -> str:
        return f"{self.method.capitalize()} test; the null is equal slopes at every threshold"

    @property
    def _advice(self) -> str:
        if len(self.nonparallel) > len(self._free):
            return f"To free the terms that reject at 5%, fit with nonparallel={self.nonparallel}."
        return "No term's own test rejects at 5%."


def tabulate_tests(
    test: Callable[[Array], tuple[float, float]],
    n_cuts: int,
    terms: dict[str, list[int]],
    free: tuple[str, ...],
    method: str,
) -> ProportionalOddsTest:
    """Test departures from equal slopes: a block of the shared ones for each later threshold.

    ``test`` gives the statistic and the p-value for the departures at some positions.
    """
    rows = {}
    terms = {name: columns for name, columns in terms.items() if name not in free}
    shared = sorted(j for columns in terms.values() for j in columns)
    for name, columns in {"Omnibus": shared, **terms}.items():
        chosen = np.flatnonzero(np.isin(np.tile(shared, n_cuts - 1), columns))
        statistic, pvalue = test(chosen)
        rows[name] = (statistic, chosen.size, pvalue)
    table = pd.DataFrame(list(rows.values()), list(rows), ["statistic", "df", "pvalue"])
    if len(untested := table.index[table["statistic"].isna()]):
        _warn(
            f"These tests are NaN, since their covariance is singular: {listing(untested)}. There "
            "are too few clusters, or a level has too few rows.",
            InferenceWarning,
        )
    return ProportionalOddsTest(*rows["Omnibus"], table, method, free)


def chi_squared_test(departures: Array, covariance: Array, chosen: Array) -> tuple[float, float]:
    """``d' C^-1 d`` for the chosen departures d, whose covariance C the model gives."""
    own = covariance[np.ix_(chosen, chosen)]
    if np.linalg.eigvalsh(own)[0] <= 0:
        return np.nan, np.nan
    statistic = float(departures[chosen] @ inverse(own) @ departures[chosen])
    return statistic, float(special.chdtrc(chosen.size, statistic))
