"""What all results offer: estimates, flags, the summary, and saving."""

import pickle
from abc import ABC, abstractmethod
from functools import cached_property
from os import PathLike
from typing import IO, Any, Self, cast

import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from robustglm._typing import Array
from robustglm.base.storage import Storable, holds_rows
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs import checks
from robustglm.models.base.model import Model
from robustglm.report.summary import RobustSummary, Table

File = str | PathLike[str] | IO[bytes]


class Results(Storable, ResultsWrapper, ABC):
    """Base class of all results.

    It derives from ``ResultsWrapper`` because table makers such as stargazer look for that
    class, but it wraps nothing.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    use_t = False
    _title: str

    def __init__(self, model: Model, params: Array, nobs: float) -> None:
        self.model: Any = model
        self._params = params
        self.nobs = int(nobs) if float(nobs).is_integer() else float(nobs)
        self.df_resid = self.nobs - params.size

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._by_parameter(self._params)

    @property
    @abstractmethod
    def resid_standardized(self) -> pd.Series:
        """Residuals that are about standard normal for rows that follow the model."""

    @property
    @abstractmethod
    def fittedvalues(self) -> Any:
        """The fitted values."""

    @abstractmethod
    def _report(self, alpha: float) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
        """The summary's own facts, tables and notes."""

    def outliers(self, cutoff: float = 2.5) -> pd.Series:
        """Flag the rows whose standardised residual exceeds a cutoff in size.

        Parameters
        ----------
        cutoff : float
            With 2.5, about 1% of rows that follow the model are flagged.

        Returns
        -------
        Series of bool
            True for the flagged rows.
        """
        cutoff = checks.require_positive("cutoff", cutoff)
        return (self.resid_standardized.abs() > cutoff).rename("outlier")

    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> RobustSummary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One minus the level of the confidence intervals.
        title : str, optional
            Replaces the heading.

        Returns
        -------
        Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.
        """
        facts, tables, notes = self._report(checks.require_positive("alpha", alpha, below=1))
        common = [
            ("No. Observations", f"{self.nobs:.10g}"),
            ("Rows dropped (missing)", str(self.model._n_dropped)),
            ("Df Residuals", f"{self.df_resid:.10g}"),
            ("Flagged rows", str(self._n_flagged)),
        ]
        facts = [("Dep. Variable", self.model.endog_names), *facts, *common]
        if self._n_flagged and self.model._rows is not None:
            flagged = self.model._sample.index[self.outliers().to_numpy()]
            rule = "Flagged rows (|standardised residual| > 2.5)"
            notes = [f"{rule}: {checks.listing(flagged, 30)}.", *notes]
        return RobustSummary([Table.of_facts(title or self._title, facts), *tables], notes)

    def remove_data(self) -> None:
        """Drop every row. Estimates, tests, ``predict(new)`` and ``summary`` still work."""
        self.summary()
        namespace = getattr(self.model._recipe, "namespace", None)
        if namespace and self.model._rows and holds_rows(namespace, len(self.model._sample)):
            _warn(
                "The formula refers to a table or array of yours, which stays in these results "
                "because predict needs it. Use column names, center() or plain numbers instead.",
                DataWarning,
            )
        self.__dict__ = self._saved_state()
        self.model = self.model._without_rows()

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results in a versioned format that later releases read.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Whether to leave the rows out of the file. These results keep theirs.
        """
        saved = self._copy()
        if remove_data:
            saved.remove_data()
        content = pickle.dumps(saved, protocol=4)
        if isinstance(fname, str | PathLike):
            with open(fname, "wb") as file:
                file.write(content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: File) -> Self:
        """Load saved results. Like any pickle, the file can run code: load only what you trust.

        Parameters
        ----------
        fname : path or binary file
            What ``save`` wrote.

        Returns
        -------
        Results
        """
        if isinstance(fname, str | PathLike):
            with open(fname, "rb") as file:
                return cls.load(file)
        try:
            loaded = pickle.load(fname)
        except (pickle.UnpicklingError, EOFError) as error:
            raise InputError(f"The file is damaged, or was not written by save: {error}") from error
        if not isinstance(loaded, Results):
            raise InputError(f"The file holds a {type(loaded).__name__}, not robustglm results.")
        return cast(Self, loaded)

    def __repr__(self) -> str:
        about = self.model.formula or self.model.endog_names
        return f"<{type(self).__name__}: {about}, {self.nobs:.10g} observations; see .summary()>"

    @cached_property
    def _n_flagged(self) -> int:
        return int(self.outliers().sum())

    def _by_parameter(self, values: Array) -> pd.Series:
        return pd.Series(values, self.model.exog_names, copy=True)

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self.model._sample.index, copy=True)
