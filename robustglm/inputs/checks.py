"""Checks of options and designs, and the wording that their errors share."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.numerics.linear_algebra import RANK_ROWS, first_dependency
from robustglm.numerics.scaling import Scaling

MOST_COLUMNS = 500


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    items = items if isinstance(items, pd.Index) else list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def row_listing(labels: pd.Index) -> str:
    """Row labels to stand in brackets, where a lone number could be taken for a count."""
    return f"row {labels[0]}" if len(labels) == 1 else listing(labels)


def quoted(items: Iterable[Any], most: int = 5) -> str:
    return listing(
        (repr(item.item() if isinstance(item, np.generic) else item) for item in items), most
    )


def require_rows(valid: Array, index: pd.Index, complaint: str, remedy: str) -> None:
    """Raise an error that names the first rows that are not valid."""
    if not valid.all():
        rows = index[~valid]
        noun = "rows" if len(rows) > 1 else "row"
        raise InputError(f"{complaint}; see {noun} {listing(rows)}. {remedy}")


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    plain = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(plain, type(choice)) and plain == choice for choice in choices):
        raise InputError(f"{name} must be one of {quoted(choices, 12)}; got {value!r}.")


def require_positive(name: str, value: Any, *, below: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "" if below == np.inf else f" and below {below:g}"
        raise InputError(f"{name} must be a number above 0{limit}; got {value!r}.")
    return float(value)


def require_count(name: str, value: Any) -> int:
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or value < 1:
        raise InputError(f"{name} must be a whole number, at least 1; got {value!r}.")
    return int(value)


def require_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a whole number (-1 for all cores); got {n_jobs!r}.")


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed or a numpy Generator; got {rng!r}.") from error


def seed_of(rng: Any) -> int:
    """A seed that can be kept and reused; a Generator is advanced to give one."""
    random = generator(rng)
    return int(rng) if isinstance(rng, Integral) else int(random.integers(2**63))


def require_size(n: float, p: int, culprit: str = "") -> None:
    if p > MOST_COLUMNS:
        raise InputError(
            f"The model has {p} columns, and the limit is {MOST_COLUMNS}.{culprit} "
            "Drop terms or merge factor levels."
        )
    if n <= p:
        raise InputError(
            f"{p} parameters need at least {p + 1} complete rows, but there are {n:g}.{culprit} "
            "Drop terms, or check for missing values."
        )


def require_full_rank(
    exog: Array, names: list[str], terms: Mapping[str, list[int]], *, add_constant: bool = False
) -> None:
    """Refuse collinear columns. ``add_constant`` counts a constant that is not in ``exog``."""
    if not exog.shape[1]:
        return
    scaling = Scaling.of(exog, always_center=add_constant, most_rows=RANK_ROWS)
    columns = scaling.columns(exog)
    labels = [names[j] for j in scaling.order]
    if add_constant:
        columns = np.vstack([np.ones(len(exog)), columns])
        labels = ["a constant", *labels]
    dependent = first_dependency(columns)
    if dependent is None:
        return
    last = labels[dependent[-1]]
    others = [labels[j] for j in dependent[:-1]]
    # One column of a factor or spline cannot be dropped by itself.
    term = next(
        (term for term, columns in terms.items() if last in (names[j] for j in columns)), last
    )
    whole = "" if term == last else f"Drop the term {term}, or merge its levels."
    if not others:
        raise InputError(f"The column {last} does not vary in the rows used. {whole or 'Drop it.'}")
    raise InputError(
        f"The columns are collinear: {last} is a linear function of {listing(others, 10)}. "
        f"{whole or 'Drop one of them.'}"
    )


def counted(count: float, noun: str) -> str:
    """A count with its noun, such as "1 row" or "2 rows"."""
    return f"{count:.10g} {noun}" if count == 1 else f"{count:.10g} {noun}s"
