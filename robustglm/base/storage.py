"""The saved form of models and results.

An object is saved as its format version and its attributes. Indexes, families and links are
reduced to plain values, since pandas and statsmodels change their own pickles between releases.
A change to a saved attribute, or to the name or module of a saved class, needs a new
``FORMAT_VERSION`` and a migration in ``restore``.
"""

import io
import pickle
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from statsmodels.genmod import families

from robustglm.exceptions import InputError

FORMAT_VERSION = 1


class row_property(cached_property):
    """A cached per-row result. It is recomputed after loading, and gone after ``remove_data``."""


class Storable:
    """Makes plain pickle, and so joblib and copy, use the versioned format."""

    def _saved_state(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), row_property)
        }

    def _copy(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        buffer = io.BytesIO()
        _Pickler(buffer, protocol=4).dump((type(self), self._saved_state()))
        return restore, (FORMAT_VERSION, buffer.getvalue())


def restore(version: int, payload: bytes) -> Any:
    if version > FORMAT_VERSION:
        raise InputError(
            f"These results were saved in format {version}, but this release of robustglm reads "
            f"formats up to {FORMAT_VERSION}. Upgrade robustglm."
        )
    kind, state = pickle.loads(payload)
    restored = object.__new__(kind)
    vars(restored).update(state)
    return restored


def holds_rows(value: Any, n: int) -> bool:
    """Whether saving a value, functions included, would save a table or array of n rows or more."""
    pickler = _RowDetector(io.BytesIO())
    pickler.dump(value)
    return pickler.longest >= n


class _RowDetector(cloudpickle.Pickler):
    longest = 0

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
            self.longest = max(self.longest, *value.shape, 0)
            return tuple, ()
        return super().reducer_override(value)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, pd.Index):
            return _reduce_index(value)
        if type(value).__module__.startswith("statsmodels.genmod.families"):
            name = next(kind.__name__ for kind in type(value).__mro__ if kind.__name__[0].isupper())
            if isinstance(value, families.Family):
                settings = {k: v for k, v in vars(value).items() if k in ("alpha", "var_power")}
                return make_family, (name, value.link, settings)
            if isinstance(value, families.links.Link) and name != "CDFLink":
                setting = {"Power": "power", "NegativeBinomial": "alpha"}.get(name)
                return make_link, (name, *([getattr(value, setting)] if setting else []))
        return super().reducer_override(value)


def _reduce_index(index: pd.Index) -> tuple[Any, ...]:
    if isinstance(index, pd.RangeIndex):
        return make_index, ("range", index.name, index.start, index.stop, index.step)
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        return make_index, ("multi", list(index.names), *levels)
    if isinstance(index, pd.CategoricalIndex):
        return make_index, ("categorical", index.name, index.codes, index.categories, index.ordered)
    if isinstance(index, pd.PeriodIndex):
        return make_index, ("period", index.name, index.asi8, index.freqstr)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return make_index, ("zoned", index.name, index.tz_convert(None).to_numpy(), index.tz)
    # pandas 2 has no "str" dtype, so pandas 3 is left to infer it.
    dtype = None if str(index.dtype) == "str" else str(index.dtype)
    return make_index, ("plain", index.name, np.asarray(index), dtype)


def make_index(kind: str, name: Any, *parts: Any) -> pd.Index:
    if kind == "range":
        return pd.RangeIndex(*parts, name=name)
    if kind == "multi":
        return pd.MultiIndex.from_arrays(parts, names=name)
    if kind == "categorical":
        return pd.CategoricalIndex(pd.Categorical.from_codes(*parts), name=name)
    if kind == "period":
        return pd.PeriodIndex(pd.arrays.PeriodArray(parts[0], pd.PeriodDtype(parts[1])), name=name)
    if kind == "zoned":
        return pd.DatetimeIndex(parts[0], name=name).tz_localize("UTC").tz_convert(parts[1])
    return pd.Index(parts[0], dtype=parts[1], name=name, tupleize_cols=False)


def make_family(name: str, link: Any, settings: dict[str, float]) -> Any:
    return getattr(families, name)(link=link, check_link=False, **settings)


def make_link(name: str, *settings: float) -> Any:
    return getattr(families.links, name)(*settings)
