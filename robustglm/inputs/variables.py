"""The design as a function of the variables that the formula reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import quoted
from robustglm.inputs.expressions import summarises_column
from robustglm.inputs.recipe import Recipe
from robustglm.inputs.sample import Sample, repeat_rows
from robustglm.inputs.slopes import LEAST_STEP, one_sided_slopes

# Differences start over this share of a variable's size, or of its spread if that is less.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Variables:
    """The fitted rows' variables, from which designs at other values can be built."""

    recipe: Recipe
    sample: Sample

    @cached_property
    def table(self) -> pd.DataFrame:
        known = self.sample.carriers | self.sample.variables
        names = self.recipe.predictors
        if not self.recipe.formula:
            known = dict(zip(self.recipe.exog_names, self.sample.exog.T, strict=True))
        if absent := [name for name in names if name not in known]:
            raise InputError(
                f"These results were saved without the values of {quoted(absent)}. Fit again."
            )
        table = pd.DataFrame({name: known[name] for name in names}, pd.RangeIndex(len(self.sample)))
        some = np.arange(len(table))[:: -2 - len(table) // 50]
        try:
            # Some rows can share the minimum of all, but two single rows hardly do.
            probes = [some, some[:1], some[-1:]]
            rebuilt = np.vstack([self.recipe.design_of(table.iloc[rows]) for rows in probes])
            some = np.concatenate(probes)
            exog = self.sample.exog
        except InputError as error:
            # Bins that are cut afresh have other labels.
            if culprits := list(filter(summarises_column, getattr(self.recipe, "levels", ()))):
                raise _depends_on_other_rows(culprits[0]) from error
            raise
        differs = ~(np.abs(rebuilt - exog[some]) <= 1e-9 * np.abs(exog).max(axis=0)).all(axis=0)
        if differs.any():
            raise _depends_on_other_rows(self.recipe.exog_names[differs.argmax()])
        return table

    @property
    def names(self) -> list[str]:
        """The variables that vary."""
        return [name for name, column in self.table.items() if column.nunique(dropna=False) > 1]

    def levels(self, name: str) -> list[Any] | None:
        """A factor's values, the reference first. None for a number."""
        column = self.table[name]
        declared = self.recipe.levels_of(name)
        if declared is not None or column.dtype.kind in "iuf":
            return declared
        return list(pd.Categorical(column).remove_unused_categories().categories)

    def typical(self) -> dict[str, Any]:
        """The median of each number, and the commonest level of each factor or dummy."""
        table = self.table.iloc[repeat_rows(self.sample.case_weights)]
        return {
            name: table[name].median() if self._is_measured(name) else table[name].mode().iloc[0]
            for name in self.names
        }

    def grid(self, name: str, rows: Array) -> tuple[pd.Series, Array | None]:
        """Values that span a variable in these rows and, unless they are levels, its own."""
        if not self._is_measured(name):
            levels = self.levels(name) or sorted(self.table[name].dropna().unique())
            return pd.Series(levels, name=name), None
        observed = self.table[name][rows].dropna().to_numpy(float)
        return pd.Series(np.linspace(observed.min(), observed.max(), 100), name=name), observed

    def _is_measured(self, name: str) -> bool:
        return self.levels(name) is None and self.table[name].nunique() > 2

    def design(self, changes: Mapping[str, Any], rows: Array | slice = slice(None)) -> Array:
        table = self.table.iloc[rows].reset_index(drop=True)
        for name, values in changes.items():
            dtype = table[name].dtype
            values = pd.Series(values if np.ndim(values) else [values] * len(table), table.index)
            table[name] = values.astype(dtype) if isinstance(dtype, pd.CategoricalDtype) else values
        return self.recipe.design_of(table)

    def has_steps(self, name: str, derivative: Array) -> bool:
        """Whether some column changes with a variable, though it has no slope anywhere."""
        some = np.arange(len(self.table))[:: 1 + len(self.table) // 200]
        lowest = self.design({name: self.table[name].min()}, some)
        return bool(((lowest != self.design({}, some)).any(axis=0) & ~derivative.any(axis=0)).any())

    def derivative(self, name: str, changes: Mapping[str, Any], rows: Array) -> Array:
        """The design's derivative, one-sided at the ends of the range and beside a jump.

        It is infinite where the differences grow without limit as their step shrinks.
        """
        observed = self.table[name].to_numpy(float)
        values = np.broadcast_to(changes.get(name, observed[rows]), rows.shape).astype(float)
        low = np.nanmin(np.append(observed, values))
        high = np.nanmax(np.append(observed, values))
        spread = np.subtract(*np.nanquantile(observed, [0.75, 0.25])) or high - low
        size = np.abs(values) if low > 0 else np.clip(np.abs(values), 1e-2 * spread, None)
        steps = _STEP * np.minimum(size, spread) + LEAST_STEP * np.abs(values)
        here = self.design(changes, rows)
        usual_slopes = np.ptp(self.sample.exog, axis=0) / (high - low)

        def design_at(moved: Array, some: Array) -> Array:
            return self.design({**changes, name: moved}, rows[some])

        down = np.where(values - steps >= low, -steps, 0.0)
        up = np.where(values + steps <= high, steps, 0.0)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            below = one_sided_slopes(design_at, values, here, down, usual_slopes)
            above = one_sided_slopes(design_at, values, here, up, usual_slopes)
        slopes = np.where(np.isnan(below + above), np.fmax(below, above), (below + above) / 2)
        return np.where(np.isnan(slopes), 0.0, slopes)


def _depends_on_other_rows(term: str) -> InputError:
    return InputError(
        f"{term} depends on other rows than its own, so its variable cannot be moved row by row. "
        "Store the term as a column, or use center() and standardize(), which remember the fitted "
        "rows. Plain get_margeff(), which moves the columns of the design, needs neither."
    )
