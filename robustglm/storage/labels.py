"""pandas' indexes, tables and scalars as plain parts."""

import datetime
import decimal
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

# Frequencies as pandas 2.2 and later spell them, and as earlier releases do.
_FREQUENCIES = {"Y": "A", "h": "H", "min": "T", "s": "S", "ms": "L", "us": "U", "ns": "N"}


def parts(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.Index):
        return "index", *_index_parts(value)
    if isinstance(value, pd.Series):
        return "series", pd.Index(value.array, tupleize_cols=False), value.index, value.name
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "column", pd.Index(value, tupleize_cols=False)
    if isinstance(value, pd.DataFrame):
        columns = [pd.Index(column.array, tupleize_cols=False) for _, column in value.items()]
        return "frame", columns, value.index, value.columns
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    if isinstance(value, pd.Timestamp | pd.Period | pd.Timedelta):
        return "label", pd.Index([value])
    if type(value) is datetime.date:
        return "date", value.isoformat()
    if type(value) is decimal.Decimal:
        return "decimal", str(value)
    return ("na",) if value is pd.NA else None


def _index_parts(index: pd.Index) -> tuple[Any, ...]:
    if isinstance(index, pd.RangeIndex):
        return "range", index.name, index.start, index.stop, index.step
    if isinstance(index, pd.MultiIndex):
        return "multi", list(index.names), *map(index.get_level_values, range(index.nlevels))
    if isinstance(index, pd.CategoricalIndex):
        return "categorical", index.name, index.codes, index.categories, bool(index.ordered)
    if isinstance(index, pd.IntervalIndex):
        return "intervals", index.name, index.left, index.right, index.closed
    if isinstance(index, pd.PeriodIndex):
        return "period", index.name, index.asi8, index.freqstr
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return "zoned", index.name, index.tz_convert(None).to_numpy(), _zone_name(index.tz)
    # pandas 2 has no "str" dtype, so pandas 3 is left to infer it.
    dtype = None if str(index.dtype) == "str" else str(index.dtype)
    return "plain", index.name, np.asarray(index), dtype


def _zone_name(zone: Any) -> object:
    """A zone's name, or its fixed offset in seconds, whichever library it comes from."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = zone.utcoffset(None)
    return zone if offset is None else offset.total_seconds()


def make_index(kind: str, name: Any, *parts: Any) -> pd.Index:
    if kind == "range":
        return pd.RangeIndex(*parts, name=name)
    if kind == "multi":
        return pd.MultiIndex.from_arrays(parts, names=name)
    if kind == "categorical":
        return pd.CategoricalIndex(pd.Categorical.from_codes(*parts), name=name)
    if kind == "intervals":
        return pd.IntervalIndex.from_arrays(*parts, name=name)
    if kind == "period":
        return pd.PeriodIndex(pd.arrays.PeriodArray(parts[0], _period_dtype(parts[1])), name=name)
    if kind == "zoned":
        instants, zone = parts
        zone = (
            datetime.timezone(datetime.timedelta(seconds=zone)) if isinstance(zone, float) else zone
        )
        return pd.DatetimeIndex(instants, name=name).tz_localize("UTC").tz_convert(zone)
    # The labels matter more than a dtype that this installation cannot make.
    with suppress(TypeError, ValueError, NotImplementedError, ImportError):
        return pd.Index(parts[0], dtype=_dtype(parts[1]), name=name, tupleize_cols=False)
    return pd.Index(parts[0], name=name, tupleize_cols=False)


def _period_dtype(frequency: str) -> pd.PeriodDtype:
    is_recent = pd.Period("2000-01-01", pd.offsets.Hour()).freqstr == "h"
    spellings = {old: new for new, old in _FREQUENCIES.items()} if is_recent else _FREQUENCIES
    return pd.PeriodDtype(
        re.sub("[A-Za-z]+", lambda unit: spellings.get(unit[0], unit[0]), frequency, count=1)
    )


def _dtype(name: str | None) -> object:
    """Arrow types with parameters are printed by pandas, but not read back."""
    if found := re.fullmatch(r"(decimal\d+)\((\d+), (-?\d+)\)\[pyarrow\]", name or ""):
        import pyarrow

        return pd.ArrowDtype(getattr(pyarrow, found[1])(int(found[2]), int(found[3])))
    return name


def _make_frame(columns: list[pd.Index], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({j: c.array for j, c in enumerate(columns)}, index).set_axis(names, axis=1)


MAKERS: dict[str, Callable[..., Any]] = {
    "index": make_index,
    "series": lambda values, index, name: pd.Series(values.array, index, name=name),
    "column": lambda values: values.array,
    "frame": _make_frame,
    "interval": pd.Interval,
    "label": lambda index: index[0],
    "date": datetime.date.fromisoformat,
    "decimal": decimal.Decimal,
    "na": lambda: pd.NA,
}
