"""Tests of linear hypotheses, for the results that have a covariance."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.design import linear_constraint
from robustglm.models.base.model import ModelT, SpecT
from robustglm.models.base.plotted_results import PlottedResults

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


class TestedResults(PlottedResults[ModelT, SpecT]):
    """The Wald tests of ``InferenceResults``."""

    _covariance: Array
    _cov_facts: Mapping[str, int] = MappingProxyType({})

    @property
    def cov_kwds(self) -> dict[str, int]:
        """Of ``maxlags``, ``n_groups``, ``reps`` and ``n_failed``, those behind the covariance."""
        return dict(self._cov_facts)

    def t_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear hypotheses one by one, with z statistics or, under ``use_t``, t.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text in the printed names, such as ``"x1 = x2"``; a matrix R; or the pair (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, values = linear_constraint(r_matrix, self._spec.names)
        effect = matrix @ self._params
        sd = np.sqrt(np.diag(self._testable_covariance(matrix, jointly=False)))
        statistic = (effect - values) / sd
        if self._df is not None:
            return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=self._df)
        return ContrastResults(
            effect=effect, statistic=statistic, sd=sd, df_denom=self.df_resid, distribution="norm"
        )

    def wald_test(
        self, r_matrix: Any, *, scalar: bool = True, use_f: bool | None = None
    ) -> "ContrastResults":
        """Test linear hypotheses jointly, with a chi-squared or F statistic.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in ``t_test``; separate hypotheses by commas.
        scalar : bool
            Whether the statistic is a number, or a 1 by 1 array as in older statsmodels.
        use_f : bool, optional
            Whether it is an F statistic; by default just with ``use_t``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, values = linear_constraint(r_matrix, self._spec.names)
        covariance = self._testable_covariance(matrix, jointly=True)
        sd = np.sqrt(np.diag(covariance))
        z = (matrix @ self._params - values) / sd
        statistic = float(z @ np.linalg.solve(covariance / np.outer(sd, sd), z))
        if self.use_t if use_f is None else use_f:
            ratio = statistic / z.size if scalar else np.array([[statistic / z.size]])
            return ContrastResults(F=ratio, df_denom=self._df_denominator, df_num=z.size)
        shaped = statistic if scalar else np.array([[statistic]])
        return ContrastResults(
            chi2=shaped, df_denom=z.size, statistic=shaped, distribution="chi2", distargs=(z.size,)
        )

    def f_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear hypotheses jointly, with the Wald statistic over their number.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in ``wald_test``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self.wald_test(r_matrix, use_f=True)

    def wald_test_terms(
        self, *, skip_single: bool = False, scalar: bool = True
    ) -> "WaldTestResults":
        """Test each term of the formula, with all its columns at once.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms with one column.
        scalar : bool
            As in ``wald_test``.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        from statsmodels.stats.contrast import WaldTestResults

        rows, identity = {}, np.eye(self._params.size)
        for term, columns in self._spec.terms.items():
            if len(columns) > 1 or not skip_single:
                test = self.wald_test(identity[columns], scalar=scalar)
                rows[term] = (test.statistic, float(test.pvalue), len(columns))
        names = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(list(rows.values()), list(rows), names)
        if self.use_t:
            table["df_denom"] = self._df
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    @property
    def _df_denominator(self) -> float:
        return self.cov_kwds["n_groups"] - 1 if "n_groups" in self.cov_kwds else self.df_resid

    @property
    def _df(self) -> float | None:
        return self._df_denominator if self.use_t else None

    @cached_property
    def _is_slope(self) -> Array | None:
        """Kept, since a GLM needs its rows to tell. None for old results saved without them."""
        knows = self._spec.rows is not None or self._spec.has_thresholds
        return self._spec.is_slope if knows else None

    def _overall_test(self) -> list[tuple[str, str]]:
        """The summary's facts on the test that no predictor matters."""
        is_slope, k = self._is_slope, self.df_model
        if is_slope is None:
            return []
        identity = np.eye(is_slope.size)
        # Without a constant column, a factor's intercepts are compared with each other.
        levels = identity[~is_slope & (not self._spec.has_thresholds)]
        try:
            test = (
                self.wald_test(np.vstack([identity[is_slope], levels[1:] - levels[:1]]))
                if k
                else None
            )
        except InputError:
            test = None
        if test is None:
            return []
        name = f"F({k}, {self._df:g})" if self.use_t else f"chi2({k})"
        return [(f"Wald {name}", f"{test.statistic:.5g}"), ("Prob (Wald)", f"{test.pvalue:.3g}")]

    def _testable_covariance(self, matrix: Array, *, jointly: bool) -> Array:
        covariance = matrix @ self._covariance @ matrix.T
        sd = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        if not sd.all() or (jointly and np.linalg.cond(covariance / np.outer(sd, sd)) > 1e13):
            raise InputError(
                "The hypotheses have a singular covariance: they repeat each other, there are "
                "too few clusters, or the fit is exact. Test fewer of them."
            )
        return covariance
