"""Marginal effects with delta-method standard errors, for any model with a linear predictor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inference.wald import wald_frame, wald_table
from robustglm.inputs.checks import require_choice
from robustglm.report.summary import RobustSummary, Table
from robustglm.storage import Saveable
from robustglm.storage.records import record

# Maps linear predictors and all parameters to outcomes and their slopes, a column per outcome.
Outcomes = Callable[[Array, Array], tuple[Array, Array]]


@record("marginal effects")
@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects(Saveable):
    """Marginal effects of the design's columns.

    Attributes
    ----------
    margeff, margeff_se : Series or DataFrame
        The effects and their standard errors; for ordinal models, a column per level.
    description : str
        Where and how they were evaluated.
    """

    margeff: pd.Series | pd.DataFrame
    margeff_se: pd.Series | pd.DataFrame
    description: str

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, in the rows of ``summary_frame``."""
        return self._wald_frame(0.05)["P>|z|"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower (column 0) and upper (column 1) limits, in the rows of ``summary_frame``."""
        return self._wald_frame(alpha).iloc[:, 4:].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects with standard errors, z, p and intervals of level ``1 - alpha``."""
        frame = self._wald_frame(alpha)
        names = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        return frame.set_axis(names, axis=1)

    def summary(self, alpha: float = 0.05) -> RobustSummary:
        """A printable table."""
        frame = self._wald_frame(alpha).rename(columns={"coef": "dy/dx"})
        if frame.index.nlevels == 2:
            frame.index = [f"P({level}): {column}" for level, column in frame.index]
        facts = Table.of_facts("Marginal Effects", [("At", self.description), ("Method", "dydx")])
        return RobustSummary([facts, wald_table("", frame)], [])

    def __repr__(self) -> str:
        return str(self.summary())

    def _wald_frame(self, alpha: float) -> pd.DataFrame:
        effects, errors = self.margeff, self.margeff_se
        if effects.ndim == 2:
            effects, errors = effects.unstack(), errors.unstack()
        return wald_frame(effects.to_numpy(), errors.to_numpy(), effects.index, alpha)


@dataclass(frozen=True, eq=False)
class Fit:
    """What marginal effects need of a fitted model."""

    params: Array
    covariance: Array
    exog: Array
    names: list[str]
    is_slope: Array
    terms: dict[str, list[int]]


def marginal_effects(
    fit: Fit,
    outcomes: Outcomes,
    offset: Array,
    weights: Array,
    levels: Sequence[Any] | None,
    at: str,
    dummy: bool,
) -> MarginalEffects:
    """Average the effects over the rows, counted by ``weights``, or take them at a typical row."""
    require_choice("at", at, ("overall", "mean", "median"))
    exog, p = fit.exog, fit.exog.shape[1]
    shown = np.flatnonzero(fit.is_slope[:p])
    if not shown.size:
        raise InputError("The model has only intercepts. For a factor's effects, drop the 0 +.")
    binary = ((exog == 0) | (exog == 1)).all(axis=0) & dummy
    siblings = {j: group for group in fit.terms.values() for j in group}
    exog, offset, weights = exog[weights > 0], offset[weights > 0], weights[weights > 0]
    if at != "overall":
        typical = np.column_stack([exog, offset])
        if at == "mean":
            typical = np.average(typical, axis=0, weights=weights)
        else:
            order = np.argsort(typical, axis=0)
            halfway = np.cumsum(weights[order], axis=0) - weights.sum() / 2
            ends = np.array([(halfway >= 0).argmax(axis=0), (halfway > 0).argmax(axis=0)])
            typical = np.take_along_axis(np.sort(typical, axis=0), ends, axis=0).mean(axis=0)
        exog, offset, weights = typical[None, :-1], typical[-1:], np.ones(1)
    weights = weights / weights.sum()

    def effects(params: Array) -> Array:
        linear = exog @ params[:p] + offset
        table = np.outer(params[:p], weights @ outcomes(linear, params)[1])
        for j in np.flatnonzero(binary):
            # A factor's level is compared with the reference, so its other dummies go to 0.
            group = [k for k in siblings[int(j)] if binary[k]]
            without = linear - exog[:, group] @ params[group]
            table[j] = weights @ (
                outcomes(without + params[j], params)[0] - outcomes(without, params)[0]
            )
        return table[shown]

    # Differences along the covariance's own axes need no step size per parameter.
    params, sd = fit.params, np.sqrt(np.maximum(np.diag(fit.covariance), 0.0))
    unit = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(fit.covariance / np.outer(unit, unit))
    axes = (vectors * np.sqrt(np.maximum(values, 0.0))).T * unit
    changes = [
        (effects(params + 1e-4 * axis) - effects(params - 1e-4 * axis)) / 2e-4 for axis in axes
    ]
    names = [fit.names[j] for j in shown]
    frames = [
        pd.DataFrame(table, names, levels)
        for table in (effects(params), np.sqrt(np.sum(np.square(changes), axis=0)))
    ]
    estimate, error = (frame[0].rename(None) if levels is None else frame for frame in frames)
    return MarginalEffects(estimate, error, at + ", dummies 0 to 1" * dummy)
