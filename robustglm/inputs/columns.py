"""Columns as users hold them, turned into plain numbers or labels."""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs.checks import listing, quoted

_NUMBER = re.compile(r"[-+\u2212]?[$€£]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)? ?[%€]?")
_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "<na>"}
_WITH_UNIT = re.compile(
    r"[<>~≤≥]?\s*[-+]?\d[\d.,]*\s*(?!st$|nd$|rd$|th$)([^\W\d_][^\d]{0,11}|[°%+'\"].?)"
)
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?([-/.]\d\d?)?([ T].*)?"
    r"|\d\d?[-/. ]?(\d\d?[-/.]|[A-Za-z]{3,9}[-/. ]?)\d{2,4}( .*)?"
    r"|\d\d?:\d\d(:\d\d)?"
)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period)
# With more levels than this, a factor that looks like a measurement is probably one.
MANY_LEVELS = 10
_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a frame of any library, a dict of columns, or one row."""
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


def refuse_numbers_as_text(labels: Iterable[Any], name: str) -> None:
    """Refuse a text column that is mostly numbers, which would become a factor by accident."""
    numeric: list[Any] = []
    others: list[Any] = []
    for label in labels:
        (numeric if _NUMBER.fullmatch(str(label).strip()) else others).append(label)
    if len(numeric) <= sum(str(label).strip().lower() not in _MISSING_MARKS for label in others):
        return
    telling = max(numeric[:100], key=lambda label: "," in str(label) or " " in str(label))
    beside = f", beside {quoted(others, 3)}" if others else ""
    codes = {name: list(map(str, others))}
    lead = f"If those mark missing values, pass missing_values={codes}. Otherwise convert"
    raise InputError(
        f"{name} holds numbers as text, such as {telling!r}{beside}. "
        f"{lead if 0 < len(others) < 6 else 'Convert'} it with "
        "pd.to_numeric, or read the file with the decimal=, thousands= and na_values= that it "
        "needs. If they are labels of groups, wrap the column in C()."
    )


def warn_of_many_levels(labels: list[Any], name: str, n: int, dtype: Any) -> None:
    """Warn of a column that turns into dozens of dummies, though nobody wrapped it in C()."""
    if len(labels) <= MANY_LEVELS:
        return
    column = f"data[{name!r}]"
    words = [label for label in labels if not _NUMBER.fullmatch(str(label).strip())]
    units = Counter(m[1] for word in words if (m := _WITH_UNIT.fullmatch(str(word).strip())))
    dates = [w for w in words if isinstance(w, _TIMES) or _DATE.fullmatch(str(w).strip())]
    digits = f'{column}.astype(str).str.extract(r"(-?[\\d.]+)")[0].astype(float)'
    if 2 * len(dates) > len(labels):
        what = f"dates or times, such as {dates[0]!r}"
        remedy = f'(pd.to_datetime({column}.astype(str)) - pd.Timestamp("2000")).dt.days'
        is_duration = isinstance(dates[0], datetime.time | datetime.timedelta)
        remedy = (
            f"pd.to_timedelta({column}.astype(str)).dt.total_seconds()" if is_duration else remedy
        )
    elif words and 4 * len(words) < len(labels):
        what, remedy = f"numbers beside the label {quoted(words, 3)}", digits
    elif not words and getattr(dtype, "ordered", False):
        # Stata and SPSS files give these for any variable with value labels, used or not.
        what, remedy = f"numbers as ordered categories, such as {labels[0]!r}", digits
    elif units and 2 * units.total() > len(labels) and len(units) <= 3:
        what, remedy = f"numbers with units, such as {words[0]!r}", digits
        remedy += ", and convert to one unit" * (len(units) > 1)
    elif not isinstance(dtype, pd.CategoricalDtype) and 2 * len(labels) > n:
        what, remedy = f"a label for nearly every row, such as {labels[0]!r}", ""
    else:
        return
    remedy = f"For a number, replace it by {remedy}" if remedy else "Drop it if it names the rows"
    _warn(
        f"{name} holds {what}, so it becomes {len(labels) - 1} dummies. {remedy}; for a factor, "
        f"write C({name}).",
        DataWarning,
    )


def check_labels(labels: Iterable[Any], name: str, *, declared: bool) -> None:
    """Point out labels that look like typing slips. ``declared`` ones only draw a warning."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings[spelling(label)].append(label)
    twins = [label for group in spellings.values() if len(group) > 1 for label in group]
    if twins:
        message = (
            f"{name} has labels that differ only in case or spacing, or in how a letter is "
            f"encoded: {listing(map(ascii, twins), 8)}. Unify them, for instance with "
            '.str.normalize("NFKC").str.split().str.join(" ").str.casefold()'
        )
        if not declared:
            raise InputError(f"{message}, or make the column a Categorical if they do differ.")
        _warn(f"{message}, unless they do differ.", DataWarning)
    marks = [label for key in spellings if key in _MISSING_MARKS for label in spellings[key]]
    if marks and not declared:
        _warn(
            f"{name} has the label {quoted(marks)}, which is fitted as a level. If it marks "
            f"missing values, pass missing_values={ {name: marks} }.",
            DataWarning,
        )


def spelling(label: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()


def label_positions(values: Any, levels: list[Any]) -> tuple[Array, list[Any]]:
    """Each value's position among the levels (-1 if none), and the values that have none."""
    codes, seen = pd.factorize(pd.Series(values))
    known = {level: position for position, level in enumerate(levels)}
    positions = np.array([known.get(value, -1) for value in seen] + [-1])
    return positions[codes], [value for value in seen if value not in known]
