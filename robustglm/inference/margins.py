"""Marginal effects with delta-method standard errors, for any model with a linear predictor."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inference.effects import Curves, Rates
from robustglm.inference.prediction import standard_errors
from robustglm.inference.wald import wald_frame, wald_table
from robustglm.inputs.checks import require_choice
from robustglm.inputs.variables import Variables
from robustglm.report.summary import RobustSummary, Table
from robustglm.storage import Saveable
from robustglm.storage.records import record

_LABELS = {"dydx": "dy/dx", "eyex": "ey/ex", "dyex": "dy/ex", "eydx": "ey/dx"}


@record("marginal effects")
@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects(Saveable):
    """Marginal effects, from ``results.get_margeff()``.

    Attributes
    ----------
    margeff, margeff_se : Series or DataFrame
        The effects and their standard errors; for ordinal models, a column per level.
    description : str
        Where and how they were evaluated.
    method : {"dydx", "eyex", "dyex", "eydx"}
    """

    margeff: pd.Series | pd.DataFrame
    margeff_se: pd.Series | pd.DataFrame
    description: str
    method: str = "dydx"
    _df: float | None = None
    _notes: tuple[str, ...] = ()

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, in the rows of ``summary_frame``."""
        return self._wald_frame(0.05).iloc[:, 3].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower (column 0) and upper (column 1) limits, in the rows of ``summary_frame``."""
        return self._wald_frame(alpha).iloc[:, 4:].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects with standard errors, z, p and intervals of level ``1 - alpha``."""
        frame = self._wald_frame(alpha)
        z = frame.columns[2]
        names = [
            _LABELS[self.method],
            "Std. Err.",
            z,
            f"Pr(>|{z}|)",
            "Conf. Int. Low",
            "Conf. Int. Hi.",
        ]
        return frame.set_axis(names, axis=1)

    def summary(self, alpha: float = 0.05) -> RobustSummary:
        """A printable table."""
        frame = self._wald_frame(alpha).rename(columns={"coef": _LABELS[self.method]})
        if frame.index.nlevels == 2:
            frame.index = [f"P({level}): {column}" for level, column in frame.index]
        facts = Table.of_facts(
            "Marginal Effects", [("At", self.description), ("Method", self.method)]
        )
        return RobustSummary([facts, wald_table("", frame)], self._notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _wald_frame(self, alpha: float) -> pd.DataFrame:
        effects, errors = self.margeff, self.margeff_se
        if effects.ndim == 2:
            effects, errors = effects.unstack(), errors.unstack()
        return wald_frame(effects.to_numpy(), errors.to_numpy(), effects.index, alpha, self._df)


@dataclass(frozen=True, eq=False)
class Fit:
    """What marginal effects need of a fitted model. ``weights`` say how much each row counts."""

    curves: Curves
    variables: Variables
    offset: Array
    weights: Array
    is_slope: Array
    levels: pd.Index | None
    df: float | None
    # The methods whose standard errors hold; None for all of them.
    methods_with_errors: tuple[str, ...] | None = None


# Each effect's name, with its values and their gradients.
Effects = Iterator[tuple[str, tuple[Array, Array]]]


def marginal_effects(
    fit: Fit, at: str, wrt: str, method: str, dummy: bool, notes: list[str]
) -> MarginalEffects:
    """Average the effects over the rows, or take them at a typical row."""
    require_choice("at", at, ("overall", "mean", "median"))
    require_choice("wrt", wrt, ("columns", "variables"))
    require_choice("method", method, _LABELS)
    if wrt == "columns" and not fit.is_slope.any():
        raise InputError("The model has only intercepts. For a factor's effects, drop the 0 +.")
    with np.errstate(all="ignore"):
        found = dict(
            (_of_columns if wrt == "columns" else _of_variables)(
                _Place(fit, at, method), dummy, notes
            )
        )
    if not found:
        raise InputError(" ".join(["The model has no variable with an effect to report.", *notes]))
    estimates = np.array([estimate for estimate, _ in found.values()])
    if not np.isfinite(estimates).all() and method.startswith("ey"):
        raise InputError(f'method="{method}" needs every prediction above 0. Use "dydx" or "dyex".')
    errors = [standard_errors(gradients, fit.curves.covariance) for _, gradients in found.values()]
    if fit.methods_with_errors is not None and method not in fit.methods_with_errors:
        errors = [np.full_like(own, np.nan) for own in errors]
        notes.append(
            "These effects depend on the absorbed fixed effects, whose uncertainty is not known, "
            "so they have no standard errors."
        )
        if fit.methods_with_errors:
            notes.append(f'method="{fit.methods_with_errors[0]}" does not depend on them.')
    frames = [pd.DataFrame(table, list(found), fit.levels) for table in (estimates, errors)]
    estimate, error = (frame[0].rename(None) if fit.levels is None else frame for frame in frames)
    description = at + ", dummies 0 to 1" * dummy
    return MarginalEffects(
        estimate, error, description, method, fit.df, tuple(dict.fromkeys(notes))
    )


class _Place:
    """Where effects are taken: at every row that counts, or at one typical row."""

    def __init__(self, fit: Fit, at: str, method: str) -> None:
        self.fit, self.at, self.rows = fit, at, np.flatnonzero(fit.weights > 0)
        self.logs, self.is_relative = method.startswith("ey"), method.endswith("ex")
        self.shares = fit.weights[self.rows] / fit.weights.sum()
        self.offset = self.typical(fit.offset[self.rows, None])[:, 0]
        self.weights = self.shares if at == "overall" else np.ones(1)

    def typical(self, values: Array) -> Array:
        if self.at != "median":
            return self.pooled(values)
        order = np.argsort(values, axis=0)
        halfway = np.cumsum(self.fit.weights[self.rows][order], axis=0) - self.fit.weights.sum() / 2
        ends = np.array([(halfway >= 0).argmax(axis=0), (halfway > 0).argmax(axis=0)])
        return np.take_along_axis(np.sort(values, axis=0), ends, axis=0).mean(axis=0)[None]

    def pooled(self, design: Array) -> Array:
        return design if self.at == "overall" else (self.shares @ design)[None]

    def contrast(self, before: Array, after: Array, notes: list[str]) -> tuple[Array, Array]:
        if self.is_relative:
            notes.append("A level has no percentage change: its effect is that of the whole step.")
        (old, old_gradient), (new, new_gradient) = (
            self.fit.curves.average(design, self.offset, self.weights, self.logs)
            for design in (before, after)
        )
        return new - old, new_gradient - old_gradient


def _of_columns(place: _Place, dummy: bool, notes: list[str]) -> Effects:
    fit, recipe = place.fit, place.fit.variables.recipe
    exog = fit.variables.sample.exog
    binary = ((exog == 0) | (exog == 1)).all(axis=0) & dummy
    siblings = {j: group for group in recipe.terms.values() for j in group}
    design = place.typical(exog[place.rows])
    along, units = fit.curves.rates(design, place.offset, place.logs), np.eye(exog.shape[1])
    for j in np.flatnonzero(fit.is_slope).tolist():
        if binary[j]:
            # A factor's level is compared with the reference, so its other dummies go to 0.
            before = design.copy()
            before[:, [k for k in siblings[j] if binary[k]]] = 0.0
            yield recipe.exog_names[j], place.contrast(before, before + units[j], notes)
        else:
            weights = place.weights * (design[:, j] if place.is_relative else 1.0)
            yield recipe.exog_names[j], along(units[[j]], weights, np.zeros(1))


def _of_variables(place: _Place, dummy: bool, notes: list[str]) -> Effects:
    variables, rows = place.fit.variables, place.rows
    levels = {name: variables.levels(name) for name in variables.names}
    values = {
        name: place.typical(variables.table[name].to_numpy(float)[rows, None])[:, 0]
        for name in levels
        if levels[name] is None
    }
    fixed = {} if place.at == "overall" else {name: value[0] for name, value in values.items()}

    def design_at(changes: dict[str, Any]) -> Array:
        return place.pooled(variables.design(fixed | changes, rows))

    along = place.fit.curves.rates(design_at({}), place.offset, place.logs)
    for name, own in levels.items():
        if own is not None:
            reference = design_at({name: own[0]})
            for level in own[1:]:
                yield (
                    f"{name}[T.{level}]",
                    place.contrast(reference, design_at({name: level}), notes),
                )
        elif dummy and variables.table[name].isin([0, 1]).all():
            yield name, place.contrast(design_at({name: 0}), design_at({name: 1}), notes)
        else:
            yield from _of_number(place, name, values[name], fixed, along, notes)


def _of_number(
    place: _Place, name: str, values: Array, fixed: dict[str, Any], along: Rates, notes: list[str]
) -> Effects:
    variables, values = place.fit.variables, np.nan_to_num(values)
    direction = variables.derivative(name, fixed, place.rows)
    if place.is_relative:
        direction = np.where((values == 0)[:, None], 0.0, direction)
    steps = 'For their contrasts use wrt="columns", dummy=True.'
    if np.isinf(direction).any():
        notes.append(
            f"{name} is left out: its slope is infinite in some rows, as that of a root is at 0. "
            'Use at="mean" or method="dyex".'
        )
    elif not direction.any():
        notes.append(
            f"{name} is left out: here it enters only in steps, which have no slope. {steps}"
        )
    else:
        if place.at == "overall" and variables.has_steps(name, direction):
            notes.append(f"The slope of {name} leaves out its steps. {steps}")
        # The variable may be the offset or the exposure as well.
        roles = variables.recipe.extra_columns
        shift = np.full(values.size, float(roles.get("offset") == name))
        shift += 1 / values if roles.get("exposure") == name else 0.0
        weights = place.weights * (values if place.is_relative else 1.0)
        yield name, along(place.pooled(direction), weights, shift)
