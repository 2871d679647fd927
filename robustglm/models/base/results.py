"""What all results offer: estimates, flags, the summary, and saving."""

import copy
import pickle
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, cast

import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs import checks
from robustglm.models.base.model import ModelT, SpecT, spec_of, users_attributes, with_spec
from robustglm.report.compatibility import Unwrapped
from robustglm.report.summary import RobustSummary, Table
from robustglm.storage import Saveable
from robustglm.storage.foreign import holds_rows
from robustglm.tuning import OUTLIER_CUTOFF

if TYPE_CHECKING:
    # An untyped base would let any misspelt attribute pass.
    class ResultsWrapper: ...  # noqa: D101

else:
    from statsmodels.base.wrapper import ResultsWrapper

File = str | PathLike[str] | IO[bytes]
Cached = TypeVar("Cached")


class row_property(cached_property[Cached]):
    """A cached result that holds rows. It is never saved, and goes with ``remove_data``."""


class Results(Saveable, ResultsWrapper, ABC, Generic[ModelT, SpecT]):
    """Base class of all results.

    It derives from ``ResultsWrapper`` because table makers such as stargazer look for that
    class, but it wraps nothing.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    use_t: bool = False
    _title: ClassVar[str]
    # The saved name of each attribute. Cached ones are saved once they have been computed.
    _saved: ClassVar[dict[str, str]] = {
        "model": "model",
        "params": "_params",
        "nobs": "nobs",
        "df_model": "df_model",
        "df_resid": "df_resid",
        "n_flagged": "_n_flagged",
        "flagged_note": "_flagged_note",
    }

    def __init__(self, model: ModelT, params: Array, nobs: float, df_model: int) -> None:
        self.model, self._params = model, params
        self._spec: SpecT = spec_of(model)
        self.nobs = int(nobs) if float(nobs).is_integer() else float(nobs)
        self.df_model, self.df_resid = df_model, self.nobs - params.size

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
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted values."""

    @abstractmethod
    def _report(self, alpha: float) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
        """The summary's own facts, tables and notes."""

    def outliers(self, cutoff: float = OUTLIER_CUTOFF) -> pd.Series:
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
        return RobustSummary(*self._summary_parts(alpha, title))

    def _summary_parts(self, alpha: float, title: str | None) -> tuple[list[Table], list[str]]:
        facts, tables, notes = self._report(checks.require_positive("alpha", alpha, below=1))
        common = [
            ("No. Observations", f"{self.nobs:.10g}"),
            ("Rows dropped (missing)", str(self._spec.n_dropped)),
            ("Df Residuals", f"{self.df_resid:.10g}"),
            ("Flagged rows", str(self._n_flagged)),
        ]
        facts = [("Dep. Variable", self._spec.endog_name), *facts, *common]
        notes = [note for note in (self._flagged_note, *notes) if note]
        return [Table.of_facts(title or self._title, facts), *tables], notes

    def remove_data(self) -> None:
        """Drop every row. Estimates, tests, ``predict(new)`` and ``summary`` still work."""
        self.summary()
        namespace = getattr(self._spec.recipe, "namespace", None)
        if namespace and self._spec.rows and holds_rows(namespace, len(self._spec.sample)):
            _warn(
                "The formula refers to a table or array of yours, which stays in these results "
                "because predict needs it. Use column names, center() or plain numbers instead.",
                DataWarning,
            )
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), row_property):
                delattr(self, name)
        self._spec, self._flagged_note = self._spec.without_rows(), ""
        self.model = with_spec(self.model, self._spec)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results in a versioned format that later releases read.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Whether to leave the rows out of the file. These results keep theirs.
        """
        saved = copy.copy(self)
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

    @property
    def _results(self) -> Unwrapped:
        return Unwrapped(self)

    def __repr__(self) -> str:
        about = self._spec.recipe.formula or self._spec.endog_name
        return f"<{type(self).__name__}: {about}, {self.nobs:.10g} observations; see .summary()>"

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # Unlike saving, this lets the model keep its table.
        return self._from_saved(copy.deepcopy(self._saved_fields(), memo))

    def _saved_fields(self) -> dict[str, object]:
        if self._spec.uses_own_code and self._spec.rows is not None:
            # The summary must not depend on code that another Python cannot load.
            self.summary()
        fields = {key: vars(self)[name] for key, name in self._saved.items() if name in vars(self)}
        added = {k: v for k, v in users_attributes(self).items() if k not in self._saved.values()}
        return fields | {"attributes": added}

    @classmethod
    def _from_saved(cls, fields: Mapping[str, Any]) -> Self:
        results = object.__new__(cls)
        vars(results).update(
            {name: fields[key] for key, name in cls._saved.items() if key in fields}
        )
        vars(results).update(fields["attributes"], _spec=spec_of(fields["model"]))
        return results

    @cached_property
    def _flagged_note(self) -> str:
        if not self._n_flagged or self._spec.rows is None:
            return ""
        flagged = checks.listing(self._spec.sample.index[self._flagged], 30)
        return f"Flagged rows (|standardised residual| > {OUTLIER_CUTOFF:g}): {flagged}."

    @cached_property
    def _n_flagged(self) -> int:
        return int(self._flagged.sum())

    @property
    def _flagged(self) -> Array:
        """A row with weight 0 is no observation."""
        return self.outliers().to_numpy() & (self._spec.sample.case_weights > 0)

    def _by_parameter(self, values: Array) -> pd.Series:
        return pd.Series(values, self._spec.names, copy=True)

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self._spec.sample.index, copy=True)
