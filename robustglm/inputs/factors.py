"""Evaluating a formula's factors on a table."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs import design
from robustglm.inputs.checks import quoted
from robustglm.inputs.columns import numbers, plain
from robustglm.inputs.expressions import (
    is_lagged,
    may_hide_missing,
    multiplies,
    names_in,
    unfilled_names,
)
from robustglm.inputs.hints import SEVERAL_HEADER_ROWS, unknown_name
from robustglm.inputs.labels import check_labels, refuse_numbers_as_text, warn_of_many_levels
from robustglm.inputs.missing_codes import MissingValues
from robustglm.inputs.near_duplicates import warn_of_near_duplicates

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Values:
    """One factor's values: a Series, or an array with several columns."""

    code: str
    data: Any
    missing: Array
    wrapped: bool = False
    contrast: Any = None
    stated_levels: Any = None

    @property
    def is_categorical(self) -> bool:
        return self.wrapped or self.data.dtype.kind not in "iuf"

    @property
    def width(self) -> int:
        return 1 if self.data.ndim == 1 else self.data.shape[1]

    def take(self, keep: Array) -> "Values":
        if keep.all():
            return self
        return replace(self, data=self.data[keep], missing=self.missing[keep])

    def series(self) -> pd.Series:
        if self.data.ndim != 1:
            raise InputError(f"{self.code} must be one column, but has {self.width}.")
        return self.data.mask(self.missing) if self.missing.any() else self.data

    def matrix(self) -> Array:
        floats = self.data if self.data.ndim == 2 else numbers(self.data, self.code)[:, None]
        return np.where(self.missing[:, None], np.nan, floats) if self.missing.any() else floats

    def declared_order(self) -> list[Any] | None:
        if self.stated_levels is not None:
            return list(self.stated_levels)
        if isinstance(self.data.dtype, pd.CategoricalDtype):
            return self.data.cat.categories.tolist()
        return None

    def all_levels(self) -> list[Any]:
        """The levels of a predictor, in the order that decides the reference."""
        if (declared := self.declared_order()) is not None:
            return declared
        seen = self.series().dropna().drop_duplicates().tolist()
        try:
            return sorted(seen, key=lambda x: x.strip() if isinstance(x, str) else x)
        except TypeError:
            return sorted(seen, key=str)

    def observed_levels(self) -> list[Any]:
        """Those that have rows."""
        seen = self.series().drop_duplicates().tolist()
        declared = self.declared_order()
        if not self.wrapped:
            if declared is None:
                refuse_numbers_as_text(seen, self.code)
            warn_of_many_levels(seen, self.code, len(self.data), self.data.dtype)
        check_labels(seen, self.code, declared=declared is not None)
        warn_of_near_duplicates(self.series(), self.code)
        present = set(seen)
        levels = [level for level in self.all_levels() if level in present]
        if len(levels) < len(seen):
            raise InputError(f"{self.code} has {quoted(present - set(levels))} outside its levels.")
        if len(levels) < 2:
            raise InputError(
                f"{self.code} has only the level {quoted(levels)} in the rows used. Drop the term."
            )
        return levels


@dataclass(frozen=True, eq=False)
class Scope:
    """The columns and other names that formula code can see."""

    columns: dict[str, Any]
    gaps: dict[str, Array]
    reads: Mapping[str, list[str]]
    namespace: Mapping[str, Any]
    n: int

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        reads: Mapping[str, list[str]],
        namespace: Mapping[str, Any],
        codes: MissingValues | None,
    ) -> "Scope":
        """``reads`` lists the frame's columns that each piece of code uses."""
        columns = {}
        gaps = {}
        for name in dict.fromkeys(name for names in reads.values() for name in names):
            if name not in frame.columns:
                raise unknown_name(name, frame)
            column = frame[name]
            if isinstance(column, pd.DataFrame) and frame.columns.nlevels > 1:
                raise InputError(f"{name!r} is not one column. {SEVERAL_HEADER_ROWS}")
            if isinstance(column, pd.DataFrame):
                raise InputError(f"The data have several columns named {name!r}. Rename them.")
            columns[name], gaps[name] = plain(codes.removed(column, name) if codes else column)
        return cls(columns, gaps, reads, namespace, len(frame))

    def take(self, keep: Array) -> "Scope":
        if keep.all():
            return self
        columns = {name: column[keep] for name, column in self.columns.items()}
        gaps = {name: gap[keep] for name, gap in self.gaps.items()}
        return replace(self, columns=columns, gaps=gaps, n=int(keep.sum()))

    def gaps_in_columns(self, code: str) -> Array:
        return self._gaps_in(self.reads[code])

    def _gaps_in(self, names: Iterable[str]) -> Array:
        missing = np.zeros(self.n, bool)
        for name in names:
            missing |= self.gaps[name]
        return missing

    def input_gaps(self, code: str) -> Array:
        missing = self.gaps_in_columns(code)
        unfilled = unfilled_names(code) if missing.any() else None
        return missing if unfilled is None else self._gaps_in(unfilled & self.gaps.keys())

    def part(self, code: str, whole: str) -> Values:
        """The values of a piece of the code ``whole`` that has no stateful transform."""
        reads = {code: [name for name in names_in(code) if name in self.reads[whole]]}
        return replace(self, reads=reads).evaluate(design.Expression(code, code, {}))

    def learn(self, code: str) -> design.Expression:
        with self._explaining(code):
            return self._run(code, lambda names: design.Expression.learn(code, names))

    def _run(self, code: str, run: Callable[[dict[str, Any]], Result]) -> Result:
        """Integers overflow silently, so products get floats, unless the code cannot take those."""
        names = {**self.namespace, **self.columns}
        whole = [name for name in self.reads[code] if names[name].dtype.kind in "iu"]
        if whole and multiplies(code):
            with suppress(TypeError, IndexError):
                return run(names | {name: names[name].astype(float) for name in whole})
        return run(names)

    def evaluate(self, expression: design.Expression) -> Values:
        code = expression.code
        missing = self.input_gaps(expression.code)
        if expression.transforms and missing.any():
            # Splines refuse NaN, so they see the complete rows alone.
            filled = np.full((self.n, 1), np.nan)
            if not missing.all():
                complete = self.take(~missing).evaluate(expression).matrix()
                filled = np.tile(filled, complete.shape[1])
                filled[~missing] = complete
            return Values(code, filled, np.isnan(filled).any(axis=1))

        with self._explaining(code):
            value = self._run(code, expression.evaluate)
            data, wrapped, contrast, levels = design.unbox(value)
            data = self._by_time(data)
            if np.ndim(data) == 0 or len(data) != self.n:
                raise ValueError(f"it does not give one value for each of the {self.n} rows")
            if np.ndim(data) == 2 and np.shape(data)[1] > 1:
                data = np.asarray(data, dtype=float)
                return Values(code, data, missing | np.isnan(data).any(axis=1))
            data, absent = plain(pd.Series(np.ravel(data) if np.ndim(data) == 2 else data))
        if data.dtype.kind in "mMc" and not wrapped:
            raise InputError(f"{code} has the type {data.dtype}. Convert it to real numbers first.")
        # A measurement that is there, such as a lag, counts. A recoding may have guessed.
        if (
            (missing & ~absent).any()
            and not may_hide_missing(code)
            and self._is_measure(code, data)
        ):
            missing = absent
        return Values(code, data, missing | absent, wrapped, contrast, levels)

    def _by_time(self, data: Any) -> Any:
        """Match values to the rows by their times, which ``x.shift(1, freq="D")`` moves."""
        index: Any = next((column.index for column in self.columns.values()), None)
        is_timed = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        if is_timed and isinstance(data, pd.Series) and type(data.index) is type(index):
            return data if data.index.equals(index) else data.reindex(index)
        return data

    def _is_measure(self, code: str, data: pd.Series) -> bool:
        """Whether values are lags, fractions or a filled column, which a recoding is not."""
        if is_lagged(code) or data.dtype.kind != "f":
            return is_lagged(code)
        values = data.to_numpy()
        return bool(np.any(values % 1 > 0)) or any(
            ((values == column.to_numpy()) | self.gaps[name]).all() and column.nunique() > 2
            for name in self.reads[code]
            if (column := self.columns[name]).dtype.kind == "f"
        )

    @contextmanager
    def _explaining(self, code: str) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            for name in self.reads[code]:
                if self.columns[name].dtype == object:
                    refuse_numbers_as_text(self.columns[name].dropna().unique(), name)
            reason = getattr(error, "message", error)
            raise InputError(f"{code} cannot be evaluated on these data: {reason}") from error
