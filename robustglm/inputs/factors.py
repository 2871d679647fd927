"""Evaluating a formula's factors on a table."""

import difflib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs import design
from robustglm.inputs.checks import quoted
from robustglm.inputs.columns import check_labels, numbers, plain, refuse_numbers_as_text
from robustglm.inputs.expressions import handles_missing

_FROM_R = {name: f"np.{name}()" for name in ("log", "exp", "sqrt")} | {
    "factor": "C()",
    "scale": "standardize()",
    "poly": "x + I(x**2)",
    "cbind": '"successes + failures ~ ..."',
    "offset": "the option offset= or exposure=",
}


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

    def observed_levels(self) -> list[Any]:
        """The levels of a predictor that have rows, in the order that decides the reference."""
        seen, declared = self.series().drop_duplicates().tolist(), self.declared_order()
        if declared is None and not self.wrapped:
            refuse_numbers_as_text(seen, self.code)
        check_labels(seen, self.code, declared=declared is not None)
        if declared is not None:
            present = set(seen)
            levels = [level for level in declared if level in present]
            if len(levels) < len(seen):
                raise InputError(
                    f"{self.code} has {quoted(present - set(levels))} outside its levels."
                )
        else:
            try:
                levels = sorted(seen, key=lambda x: x.strip() if isinstance(x, str) else x)
            except TypeError:
                levels = sorted(seen, key=str)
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
        cls, frame: pd.DataFrame, reads: Mapping[str, list[str]], namespace: Mapping[str, Any]
    ) -> "Scope":
        """``reads`` lists the frame's columns that each piece of code uses."""
        columns, gaps = {}, {}
        for name in dict.fromkeys(name for names in reads.values() for name in names):
            if name not in frame.columns:
                raise unknown_name(name, frame)
            if isinstance(frame[name], pd.DataFrame):
                raise InputError(f"The data have several columns named {name!r}. Rename them.")
            columns[name], gaps[name] = plain(frame[name])
        return cls(columns, gaps, reads, namespace, len(frame))

    def take(self, keep: Array) -> "Scope":
        if keep.all():
            return self
        columns = {name: column[keep] for name, column in self.columns.items()}
        gaps = {name: gap[keep] for name, gap in self.gaps.items()}
        return replace(self, columns=columns, gaps=gaps, n=int(keep.sum()))

    def input_gaps(self, code: str) -> Array:
        missing = np.zeros(self.n, bool)
        for name in self.reads[code]:
            if self.gaps[name].any() and not handles_missing(code):
                missing |= self.gaps[name]
        return missing

    def learn(self, code: str) -> design.Expression:
        with self._explaining(code):
            return design.Expression.learn(code, {**self.namespace, **self.columns})

    def evaluate(self, expression: design.Expression) -> Values:
        code, missing = expression.code, self.input_gaps(expression.code)
        if expression.transforms and missing.any():
            # Splines refuse NaN, so they see the complete rows alone.
            filled = np.full((self.n, 1), np.nan)
            if not missing.all():
                complete = self.take(~missing).evaluate(expression).matrix()
                filled = np.tile(filled, complete.shape[1])
                filled[~missing] = complete
            return Values(code, filled, np.isnan(filled).any(axis=1))

        with self._explaining(code):
            value = expression.evaluate({**self.namespace, **self.columns})
            data, wrapped, contrast, levels = design.unbox(value)
            if np.ndim(data) == 0 or len(data) != self.n:
                raise ValueError(f"it does not give one value for each of the {self.n} rows")
            if np.ndim(data) == 2 and np.shape(data)[1] > 1:
                data = np.asarray(data, dtype=float)
                return Values(code, data, missing | np.isnan(data).any(axis=1))
            data, absent = plain(pd.Series(np.ravel(data) if np.ndim(data) == 2 else data))
        if data.dtype.kind in "mMc" and not wrapped:
            raise InputError(f"{code} has the type {data.dtype}. Convert it to real numbers first.")
        return Values(code, data, missing | absent, wrapped, contrast, levels)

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


def unknown_name(name: str, frame: pd.DataFrame) -> InputError:
    """The error for a name that is no column, with the likely cause."""
    labels = [str(label) for label in frame.columns]
    bare = {
        label.strip(" \t\"'\ufeff\u00a0").removeprefix("ï»¿").strip('"'): label for label in labels
    }
    merged = [label for label in labels if name in label and any(s in label for s in ";\t,|")]
    dotted = [label for label in labels if label.startswith((f"{name}.", f"{name} "))]
    if name in bare:
        hint = (
            f"The column {bare[name]!r} has padding or a byte-order mark in its name. Strip the "
            'names, or read the file with encoding="utf-8-sig" and skipinitialspace=True.'
        )
    elif name in _FROM_R:
        hint = f"In place of R's {name}(), write {_FROM_R[name]}."
    elif merged:
        hint = f"The header {merged[0]!r} was read as one name: read the file with its sep=."
    elif dotted:
        hint = f'Quote a name with dots or spaces: Q("{dotted[0]}").'
    elif close := difflib.get_close_matches(name, labels, 1):
        hint = f"Did you mean {close[0]!r}?"
    else:
        hint = f"The columns are {quoted(labels, 12)}."
    return InputError(f"The data have no column {name!r}. {hint}")
