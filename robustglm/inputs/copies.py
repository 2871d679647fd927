"""Copies of what the user may change after a model has been given it, or has handed it out."""

import copy
from typing import TypeVar

import pandas as pd

Value = TypeVar("Value")
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def own_copy(value: Value) -> Value:
    """A deep copy. What cannot be copied, such as a module or an open file, stands for itself."""
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


def own_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A table that later edits of this one do not reach."""
    twin = frame.copy(deep=not _COPIES_ON_WRITE)
    twin.index = frame.index.copy(deep=True)
    return twin
