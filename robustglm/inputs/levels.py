"""The ordered levels of an ordinal response."""

from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs.checks import quoted
from robustglm.inputs.columns import label_positions
from robustglm.inputs.factors import Values
from robustglm.inputs.labels import check_labels
from robustglm.inputs.near_duplicates import warn_of_near_duplicates

MOST_LEVELS = 100


def ordered_levels(response: Values, name: str, levels: Any, counted: Array) -> list[Any]:
    """The levels, lowest first, that have a counted row."""
    column = response.series()
    seen = [_tidy(label) for label in column.drop_duplicates().tolist()]
    ordered = response.stated_levels is not None or getattr(column.dtype, "ordered", False)
    declared = response.declared_order() if ordered else None
    if levels is not None:
        declared = [levels] if isinstance(levels, str) else [_tidy(level) for level in levels]
        if len(set(declared)) < len(declared):
            raise InputError(f"levels repeats a label: {quoted(declared, 12)}.")
    undeclared = [] if declared is None else [label for label in seen if label not in declared]
    check_labels(seen, name, declared=declared is not None and not undeclared)
    if undeclared:
        raise InputError(
            f"{name} has {quoted(undeclared)}, which levels= does not list: "
            f"{quoted(declared or [], 12)}. List them, or if they mark missing answers, pass "
            f"missing_values={undeclared}."
        )
    warn_of_near_duplicates(column, name)
    order = _numeric_order(seen, name, len(column)) if declared is None else declared
    if len(seen) > MOST_LEVELS:
        raise _too_many(name, len(seen))

    present = set(column[counted].drop_duplicates().tolist())
    empty = [level for level in order if level not in present]
    if len(order) - len(empty) < 2:
        raise InputError(f"{name} needs at least two levels with rows, but has {quoted(present)}.")
    if empty:
        _warn(
            f"The level {quoted(empty)} of {name} has no rows; the others are fitted.", DataWarning
        )
    return [_tidy(level) for level in order if level in present]


def level_codes(labels: Any, levels: list[Any], name: str) -> Array:
    codes, unseen = label_positions(labels, levels)
    if unseen:
        raise InputError(
            f"{name} has {quoted(unseen)}, but the fitted levels are {quoted(levels, 12)}."
        )
    return codes


def _numeric_order(seen: list[Any], name: str, n: int) -> list[Any]:
    values = pd.to_numeric(pd.Series(seen, dtype=object), errors="coerce").to_numpy(float)
    if np.isnan(values).any():
        words = [label for label, value in zip(seen, values, strict=True) if np.isnan(value)]
        raise InputError(
            f"{name} has labels such as {quoted(words)}, whose order cannot be guessed. List them "
            "from lowest to highest, as in levels=['low', 'mid', 'high'], or use "
            "pd.Categorical(..., categories=[...], ordered=True)."
        )
    if np.isinf(values).any() or np.unique(values).size < values.size:
        raise InputError(
            f"{name} has infinite values, or spells a number in two ways: {quoted(seen, 12)}."
        )
    if len(seen) > max(10 if np.all(values % 1 == 0) else 5, n / 2):
        raise _too_many(name, len(seen))
    return [seen[k] for k in np.argsort(values)]


def _too_many(name: str, count: int) -> InputError:
    return InputError(
        f"{name} has {count} distinct values, so it looks continuous. An ordinal response may have "
        f"up to {MOST_LEVELS} levels, with several rows each. Group it with pd.cut, or use lms()."
    )


def _tidy(label: Any) -> Any:
    """Whole numbers become ints, so that a missing value does not rename 1 to 1.0."""
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label
