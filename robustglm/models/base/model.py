"""What every model does before it is fitted."""

import sys
from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.base.storage import Storable
from robustglm.exceptions import InputError
from robustglm.inputs.checks import require_rows
from robustglm.inputs.reading import FormulaInput, Reading
from robustglm.inputs.sample import RowSource, Sample


class Model(Storable, ABC):
    """A model with its rows. Subclasses read their response and fit."""

    # The per-row options that a prediction depends on.
    _offsets: tuple[str, ...] = ("offset",)
    # The carriers that the caller chose for robust distances.
    _continuous: list[str] | None = None

    def __init__(self, reading: Reading, endog: Array) -> None:
        self._recipe, self._n_dropped = reading.recipe, reading.n_dropped
        self._source: RowSource | None = reading.source
        self._rows: Sample | None = None
        self._adopt(Sample(endog, reading.exog, reading.index, reading.extras, reading.carriers))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *arguments: Any,
        subset: Any = None,
        missing: str = "drop",
        eval_env: int = 0,
        **options: Any,
    ) -> Self:
        """Create the model from a formula and a table.

        Parameters
        ----------
        formula : str
            A patsy formula, such as ``"y ~ x + C(g)"``.
        data : DataFrame or dict
            A pandas or polars frame, or a dict of columns. It is not changed.
        *arguments
            The family, for the models that take one.
        subset : array_like, optional
            A boolean mask, or the labels of the rows to use.
        missing : {"drop", "raise"}
            What to do about rows with missing values.
        eval_env : int
            How many calls up the formula's own functions and variables are found.
        **options
            The options of the class. An unknown one is a ``TypeError``.

        Returns
        -------
        Model
            The model, ready for ``fit``.
        """
        caller = sys._getframe(eval_env + 1)
        given = FormulaInput(formula, data, subset, ChainMap(caller.f_locals, caller.f_globals))
        construct: Any = cls
        return construct(given, None, *arguments, missing=missing, **options)

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return self._recipe.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._recipe.endog_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._recipe.exog_names)

    @property
    def exog(self) -> Array:
        """The design matrix of the rows in use."""
        return self._sample.exog

    @property
    @abstractmethod
    def endog(self) -> Array:
        """The response of the rows in use."""

    @property
    def data(self) -> SimpleNamespace:
        """Names under the attributes where statsmodels' tools look for them."""
        labels = None if self._rows is None else self._rows.index
        names = self.exog_names
        return SimpleNamespace(
            param_names=names, xnames=names, ynames=self.endog_names, row_labels=labels
        )

    @property
    def _sample(self) -> Sample:
        if self._rows is None:
            raise InputError("This needs the rows, which remove_data() has dropped. Fit again.")
        return self._rows

    def _adopt(self, sample: Sample) -> None:
        """Check a sample and make it the model's."""
        sample.require_finite(self.endog_names, self._recipe.exog_names)
        self._rows = sample

    def _with_sample(self, sample: Sample) -> Self:
        twin = self._without_rows()
        twin._adopt(sample)
        return twin

    def _without_rows(self) -> Self:
        twin = self._copy()
        twin.__dict__ = self._saved_state()
        twin._rows = None
        return twin

    def _saved_state(self) -> dict[str, Any]:
        return super()._saved_state() | {"_source": None}

    def _new_rows(self, data: Any, extras: Mapping[str, Any]) -> Sample:
        """Rows to predict, or the model's own."""
        if data is not None:
            return self._recipe.read(data, extras)
        if any(value is not None for value in extras.values()):
            raise InputError(f"Pass the rows to predict along with {' or '.join(extras)}.")
        return self._sample

    def _new_cases(self, data: Any, extras: Mapping[str, Any]) -> Sample:
        """Complete new rows with their responses. Each has weight 1 unless the table gives it."""
        unknown = set(extras) - {*self._offsets, *self._recipe.extra_columns}
        if unknown:
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        wanted: dict[str, Any] = dict.fromkeys(self._recipe.extra_columns)
        for name, column in self._recipe.extra_columns.items():
            if name not in self._offsets and column not in getattr(data, "columns", ()):
                wanted[name] = 1.0
        cases = self._recipe.read(data, wanted | dict(extras), with_endog=True)
        assert cases.endog is not None
        absent = pd.isna(cases.endog).reshape(len(cases), -1).any(axis=1)
        complete = ~absent & np.isfinite(cases.exog).all(axis=1)
        require_rows(complete, cases.index, "The new rows must be complete", "Fill or drop them.")
        return cases

    def _offset_of(self, sample: Sample) -> Array:
        return sample.extras["offset"] if "offset" in sample.extras else np.zeros(len(sample))

    def _response_labels(self, cases: Sample) -> list[str]:
        return [str(y) for y in np.asarray(cases.endog)]

    def _cluster_codes(self, groups: Any) -> Array:
        """Cluster numbers from a column name, or an array over the table or the rows in use."""
        sample, source = self._sample, self._source
        given_for_rows_in_use = np.ndim(groups) > 0 and len(groups) == len(sample)
        if source is None or (given_for_rows_in_use and len(sample) != len(source.frame)):
            source = RowSource(pd.DataFrame(index=sample.index), np.arange(len(sample)))
        codes = pd.factorize(source.lookup("groups", groups))[0]
        require_rows(codes >= 0, sample.index, "groups has missing values", "Drop those rows.")
        return codes
