"""Reading the chosen values of ``at`` and the groups of ``by``."""

import itertools
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import listing, quoted
from robustglm.inputs.variables import Variables


def chosen_values(
    at: Mapping[str, Any], variables: Variables, notes: list[str]
) -> list[dict[str, Any]]:
    """All combinations of the values, with the last variable changing fastest."""
    if not at:
        raise InputError('at names no variable. Give some values, as in at={"age": [30, 60]}.')
    roles = variables.recipe.extra_columns
    extras = variables.sample.extras
    columns = {roles[r]: pd.Series(extras[r]) for r in ("offset", "exposure") if roles.get(r)}
    columns |= {name: variables.table[name] for name in variables.names}
    lists = []
    for name, given in at.items():
        if name not in columns:
            raise InputError(
                f"at names {name!r}, which is no variable of the model's terms. The choices are "
                f"{quoted(columns, 20)}. For groups of the rows use by=."
            )
        is_list = pd.api.types.is_list_like(given) and getattr(given, "ndim", 1) > 0
        values = list(given) if is_list else [np.asarray(given).item()]
        if not values:
            raise InputError(f"at gives no value for {name}. Give one, or leave {name} out.")
        levels = variables.levels(name) if name in variables.table else None
        # An offset has no coefficient, so no value of it is an extrapolation.
        remarks = notes if name in variables.table else []
        checked = _checked(name, values, columns[name], levels, remarks)
        if name == roles.get("exposure") and min(checked) <= 0:
            raise InputError(f"at must give the exposure {name} values above 0.")
        lists.append(dict.fromkeys(checked))
    return [dict(zip(at, values, strict=True)) for values in itertools.product(*lists)]


def _checked(
    name: str, values: list[Any], column: pd.Series, levels: list[Any] | None, notes: list[str]
) -> list[Any]:
    if column.dtype.kind in "mM":
        try:
            values = list(pd.Series(values).astype(column.dtype))
        except (TypeError, ValueError) as error:
            raise InputError(f"at must give {name} values of the type {column.dtype}.") from error
    elif levels is not None:
        if unknown := [value for value in values if np.ndim(value) or value not in levels]:
            raise InputError(
                f"at gives {name} the level {quoted(unknown)}, which the fit has not seen. Its "
                f"levels are {quoted(levels, 12)}."
            )
        return [levels[levels.index(value)] for value in values]
    elif not all(isinstance(value, Real) and np.isfinite(float(value)) for value in values):
        raise InputError(f"at must give {name} finite numbers; got {quoted(values)}.")
    if outside := [value for value in values if not column.min() <= value <= column.max()]:
        notes.append(
            f"{name} = {listing(outside)} lies outside the fitted rows, so the effects there are "
            "extrapolated."
        )
    return values


def groups_of(
    by: Mapping[str, pd.Series], is_counted: Array, notes: list[str]
) -> dict[tuple[Any, ...], Array]:
    """The positions of the rows that count, for each combination of labels, in their order."""
    if not by:
        return {(): np.flatnonzero(is_counted)}
    factors = [pd.Categorical(labels) for labels in by.values()]
    codes = np.column_stack([factor.codes for factor in factors])
    has_group = (codes >= 0).all(axis=1)
    if lacking := np.count_nonzero(is_counted & ~has_group):
        notes.append(f"{listing(by)} is missing in {lacking} of the rows, which are in no group.")
    rows = np.flatnonzero(has_group)
    cells, cell_of = np.unique(codes[rows], axis=0, return_inverse=True)
    groups = {}
    empty = []
    for k, cell in enumerate(cells):
        labels = tuple(f.categories[code] for f, code in zip(factors, cell, strict=True))
        own = rows[(cell_of.ravel() == k) & is_counted[rows]]
        if own.size:
            groups[labels] = own
        else:
            empty.append(described(dict(zip(by, labels, strict=True))))
    if empty:
        notes.append(f"There are no effects for {listing(empty)}, where no row has any weight.")
    if not groups:
        raise InputError(f"by leaves no group: {listing(by)} is missing in every row that counts.")
    return groups


def described(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )
