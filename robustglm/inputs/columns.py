"""Columns as users hold them, turned into plain numbers or labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import quoted
from robustglm.inputs.labels import refuse_numbers_as_text

_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a frame of any library, a dict of columns, or one row.

    Formulas name columns by text, so a header such as the number 2019 becomes "2019".
    """
    frame = _in_pandas(data)
    headers = frame.columns
    if headers.nlevels > 1 or headers.inferred_type == "string":
        return frame
    renamed = frame.copy(deep=False)
    taken = set(headers)
    renamed.columns = [
        name if header_text(name) in taken else header_text(name) for name in headers
    ]
    return renamed


def header_text(header: Any) -> str:
    return header.decode(errors="replace") if isinstance(header, bytes) else str(header)


def _in_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    try:
        if isinstance(data, Mapping):
            one_row = all(np.ndim(column) == 0 for column in data.values())
            return pd.DataFrame(dict(data), index=[0] if one_row else None)
        if hasattr(data, "get_columns"):
            # Going through polars' own conversion would need pyarrow.
            return pd.DataFrame(
                {column.name: _from_polars(column) for column in data.get_columns()}
            )
        if hasattr(data, "to_pandas"):
            return data.to_pandas()
        if getattr(getattr(data, "dtype", None), "names", None):
            return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"data cannot be read as a table of columns: {error}") from error
    raise InputError(f"data must be a data frame or a dict of columns, not {type(data).__name__}.")


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy() if column.dtype.is_numeric() else column.to_list()


def plain(column: pd.Series) -> tuple[pd.Series, Array]:
    """The column with a NumPy or categorical dtype and no ``pd.NA``, and where it is missing."""
    missing = np.asarray(column.array.isna())
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf" and dtype.itemsize < 8:
        # Narrow numbers would overflow in terms such as I(x**2).
        return column.astype(float if dtype.kind == "f" else np.int64), missing
    if isinstance(dtype, pd.CategoricalDtype) or (
        isinstance(dtype, np.dtype) and dtype.kind != "O"
    ):
        return column, missing
    if dtype.kind in "iuf":
        whole = dtype.kind != "f" and not missing.any()
        values = column.to_numpy(np.int64) if whole else column.to_numpy(float, na_value=np.nan)
    else:
        values = column.to_numpy(object, copy=True)
        kind = pd.api.types.infer_dtype(values[~missing])
        values[missing] = False if kind == "boolean" else np.nan
        if kind == "boolean":
            values = values.astype(bool)
        elif kind in _NUMERIC_KINDS:
            values = values.astype(np.int64 if kind == "integer" and not missing.any() else float)
    return pd.Series(values, index=column.index, name=column.name, dtype=values.dtype), missing


def numbers(values: Any, name: str) -> Array:
    """One column as floats, with NaN where it is missing."""
    column, missing = plain(values if isinstance(values, pd.Series) else pd.Series(values))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column, missing = plain(column.astype(object))
    if column.dtype.kind not in "biuf":
        refuse_numbers_as_text(column.dropna().unique(), name)
        raise InputError(
            f"{name} must be numeric, but holds values such as {quoted(column.dropna()[:1])}. "
            "Convert it to numbers; a yes/no outcome can be given as True and False."
        )
    floats = column.to_numpy(float)
    return np.where(missing, np.nan, floats) if column.dtype.kind == "b" else floats


def label_positions(values: Any, levels: list[Any]) -> tuple[Array, list[Any]]:
    """Each value's position among the levels (-1 if none), and the values that have none."""
    codes, seen = pd.factorize(pd.Series(values))
    known = {level: position for position, level in enumerate(levels)}
    positions = np.array([known.get(value, -1) for value in seen] + [-1])
    return positions[codes], [value for value in seen if value not in known]
