"""Marginal effects with delta-method standard errors, for any model with a linear predictor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inference.effect_grid import chosen_values, described, groups_of
from robustglm.inference.effect_terms import ColumnEffects, VariableEffects
from robustglm.inference.places import Fit, Place, Remarks
from robustglm.inference.prediction import standard_errors
from robustglm.inference.wald import wald_frame, wald_table
from robustglm.inputs.checks import listing
from robustglm.report.journal import (
    MODEL,
    JournalColumn,
    Statistic,
    coefficient_table,
    named_as_parameters,
)
from robustglm.report.summary import Fact, RobustSummary, Table
from robustglm.storage import Saveable
from robustglm.storage.records import record
from robustglm.tuning import MOST_EFFECT_CELLS

METHODS = {"dydx": "dy/dx", "eyex": "ey/ex", "dyex": "dy/ex", "eydx": "ey/dx"}


@record("marginal effects")
@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects(Saveable):
    """Marginal effects, from ``results.get_margeff()``.

    Attributes
    ----------
    margeff, margeff_se : Series or DataFrame
        The effects and their standard errors; for ordinal models, a column per level.
        With chosen values or groups, the index has a level for each of their variables, and a
        last one, ``"variable"``, for what moves.
    description : str
        Where and how they were evaluated.
    method : {"dydx", "eyex", "dyex", "eydx"}
    response, scale : str
        The response, and what of it changes, such as its ``"mean"`` or ``"probability"``.
    """

    margeff: pd.Series | pd.DataFrame
    margeff_se: pd.Series | pd.DataFrame
    description: str
    method: str = "dydx"
    _df: float | None = None
    _notes: tuple[str, ...] = ()
    response: str = ""
    scale: str = ""
    # What a regression table says about the fit.
    _statistics: dict[str, Statistic] | None = None
    _absorbed: tuple[str, ...] = ()
    _parameters: tuple[str, ...] = ()

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, in the rows of ``summary_frame``."""
        return self._wald_frame(0.05).iloc[:, 3].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute confidence intervals for the effects.

        The lower limits are in column 0 and the upper in column 1, in the rows of
        ``summary_frame``.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        """
        return self._wald_frame(alpha).iloc[:, 4:].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects with their standard errors, tests and intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        """
        frame = self._wald_frame(alpha)
        z = frame.columns[2]
        names = [
            METHODS[self.method],
            "Std. Err.",
            z,
            f"Pr(>|{z}|)",
            "Conf. Int. Low",
            "Conf. Int. Hi.",
        ]
        return frame.set_axis(names, axis=1)

    def summary(self, alpha: float = 0.05, *, digits: int | None = None) -> RobustSummary:
        """Summarise the effects in a printable table.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        digits : int, optional
            The number of decimals of the estimates. By default it is chosen for each column.
        """
        frame = self._wald_frame(alpha).rename(columns={"coef": METHODS[self.method]})
        facts: list[Fact] = [("At", self.description), ("Method", self.method)]
        if self.response:
            facts = [("Dep. Variable", self.response), ("Effect on", self.scale), *facts]
        first = self.margeff.ndim - 1
        names = [str(name) for name in frame.index.names[first:-1]]
        cells: dict[tuple[Any, ...], dict[str, int]] = {}
        for row, key in enumerate(frame.index.to_frame().itertuples(index=False, name=None)):
            label = f"P({key[0]}): {key[-1]}" if first else key[-1]
            cells.setdefault(key[first:-1], {})[label] = row
        tables = [
            wald_table(
                described(dict(zip(names, cell, strict=True))),
                frame.iloc[list(rows.values())].set_axis(list(rows)),
            )
            for cell, rows in cells.items()
        ]
        heading = Table.of_facts("Marginal Effects", facts)
        return RobustSummary([heading, *tables], self._notes, digits)

    def to_list(self) -> list[JournalColumn]:
        """A column of a table for each level, chosen value and group, for ``maketables.ETable``."""
        table = coefficient_table(self._wald_frame)
        first = self.margeff.ndim - 1
        names = [str(name) for name in table.index.names[first:-1]]
        cells: dict[str, list[int]] = {}
        for row, key in enumerate(table.index.to_frame().itertuples(index=False, name=None)):
            outcome = f"P({self.response} = {key[0]})" if first else self.response
            place = described(dict(zip(names, key[first:-1], strict=True)))
            cells.setdefault(f"{outcome}\n{place}" if place else outcome, []).append(row)
        table.index = named_as_parameters(table.index.get_level_values(-1), self._parameters)
        statistics = self._statistics or {MODEL: METHODS[self.method]}
        return [
            JournalColumn(heading, table.iloc[rows], statistics, self._absorbed)
            for heading, rows in cells.items()
        ]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _wald_frame(self, alpha: float) -> pd.DataFrame:
        effects = self.margeff
        index = effects.index
        if effects.ndim == 2:
            rows = index[np.tile(np.arange(len(index)), effects.shape[1])]
            parts = [rows.get_level_values(k) for k in range(rows.nlevels)]
            index = pd.MultiIndex.from_arrays([effects.columns.repeat(len(index)), *parts])
        estimates, errors = (table.to_numpy().ravel("F") for table in (effects, self.margeff_se))
        return wald_frame(estimates, errors, index, alpha, self._df)


def marginal_effects(
    fit: Fit,
    at: str | Mapping[str, Any],
    by: Mapping[str, pd.Series],
    wrt: str,
    method: str,
    dummy: bool,
    remarks: Remarks,
) -> MarginalEffects:
    """Average the effects over the rows or take them at a typical row, in each cell of a grid."""
    if wrt == "columns" and not fit.is_slope.any():
        raise InputError("The model has only intercepts. For a factor's effects, drop the 0 +.")
    grid = [{}] if isinstance(at, str) else chosen_values(at, fit.variables, remarks.notes)
    where = at if isinstance(at, str) else "overall"
    if both := [name for name in by if name in grid[0]]:
        raise InputError(
            f"{listing(both)} is in both at and by. at sets a value in every row, and by picks the "
            "rows that have it: choose one."
        )
    groups = groups_of(by, fit.weights > 0, remarks.notes)
    if (n_cells := len(grid) * len(groups)) > MOST_EFFECT_CELLS:
        raise InputError(
            f"at and by make {n_cells} combinations, and the limit is {MOST_EFFECT_CELLS}. Choose "
            "fewer values, or group a number with by=pd.cut(data.x, 5)."
        )
    kind = ColumnEffects if wrt == "columns" else VariableEffects
    effects = kind(fit, method.endswith("ex"), dummy)
    found = {}
    with np.errstate(all="ignore"):
        for chosen in grid:
            for labels, rows in groups.items():
                place = Place(fit, where, rows, fit.with_other_dummies(chosen), remarks)
                for name, effect in effects.at(place):
                    found[(*chosen.values(), *labels, name)] = effect
    if not found:
        reasons = dict.fromkeys(remarks.notes)
        raise InputError(
            " ".join(["The model has no variable with an effect to report.", *reasons])
        )
    estimates = fit.scale.factor * np.array([estimate for estimate, _ in found.values()])
    if not np.isfinite(estimates).all() and fit.scale.logs:
        raise InputError(f'method="{method}" needs every prediction above 0. Use "dydx" or "dyex".')
    if not np.isfinite(estimates).all() and grid[0]:
        raise InputError("The link gives no valid mean at some of the values in at. Choose others.")
    errors = _errors(fit, [gradients for _, gradients in found.values()], method, remarks.notes)
    index = _index(list(found), [*grid[0], *by])
    frames = [pd.DataFrame(table, index, fit.levels) for table in (estimates, errors)]
    estimate, error = (frame[0].rename(None) if fit.levels is None else frame for frame in frames)
    description = f"chosen {listing(grid[0])}" if grid[0] else where
    description += f", by {listing(by)}" * bool(by) + ", dummies 0 to 1" * dummy
    remarks.doubts += filter(None, [fit.scale.doubt])
    notes = dict.fromkeys(filter(None, [*remarks.doubts, fit.scale.note, *remarks.notes]))
    response = fit.variables.recipe.endog_name
    return MarginalEffects(
        estimate, error, description, method, fit.df, tuple(notes), response, fit.scale.name
    )


def _errors(fit: Fit, gradients: list[Array], method: str, notes: list[str]) -> Array:
    errors = np.array([standard_errors(own, fit.curves.covariance) for own in gradients])
    # A logged response needs no further log, so its elasticities are found as dy/ex.
    computed = ("ey" if fit.scale.logs else "dy") + method[2:]
    if fit.methods_with_errors is None or computed in fit.methods_with_errors:
        return abs(fit.scale.factor) * errors
    notes.append(
        "These effects depend on the absorbed fixed effects, whose uncertainty is not known, "
        "so they have no standard errors."
    )
    if fit.methods_with_errors:
        notes.append(f'method="{fit.methods_with_errors[0]}" does not depend on them.')
    return np.full_like(errors, np.nan)


def _index(keys: list[tuple[Any, ...]], names: list[str]) -> pd.Index:
    if not names:
        return pd.Index([name for (name,) in keys])
    last = "variable"
    while last in names:
        last += "_"
    # Levels in their order of appearance keep pandas from warning of an unsorted index.
    parts = [pd.Index(list(part)).factorize() for part in zip(*keys, strict=True)]
    codes, levels = zip(*parts, strict=True)
    return pd.MultiIndex(levels, codes, names=[*names, last])
