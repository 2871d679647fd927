"""Where marginal effects are taken: over some rows or at a typical one, with some values set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inference.effect_grid import described
from robustglm.inference.effects import Curves, Rates
from robustglm.inference.response_scale import ResponseScale
from robustglm.inputs.related import dummies_of_one_factor, zero_one_columns
from robustglm.inputs.variables import Variables
from robustglm.tuning import NEAR_ZERO_SHARE


class OffsetPart(NamedTuple):
    """A variable that, itself or by its log, is a part of the offset."""

    name: str
    values: Array
    is_logged: bool

    def at(self, values: Any) -> Array:
        return np.log(values) if self.is_logged else values


@dataclass(frozen=True, eq=False)
class Fit:
    """What marginal effects need of a fitted model. ``weights`` say how much each row counts."""

    curves: Curves
    variables: Variables
    offset: Array
    offset_parts: list[OffsetPart]
    weights: Array
    is_slope: Array
    levels: pd.Index | None
    df: float | None
    scale: ResponseScale
    is_linear: bool
    # The methods whose standard errors hold; None for all of them.
    methods_with_errors: tuple[str, ...] | None = None

    @cached_property
    def dummies(self) -> dict[str, Array]:
        """The variables that are 0 or 1."""
        return zero_one_columns(dict(self.variables.table.items()))

    @cached_property
    def dummy_sets(self) -> list[list[str]]:
        """The variables that are the dummies of one factor."""
        return dummies_of_one_factor(self.dummies, self.variables.sample.counts)

    def with_other_dummies(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """If a dummy is set to 1, the others of its factor go to 0."""
        others: dict[str, Any] = {}
        for names in self.dummy_sets if changes else ():
            ones = [name for name in names if changes.get(name) == 1]
            if len(ones) > 1:
                raise InputError(
                    f"at sets both {ones[0]} and {ones[1]} to 1, but they are dummies of one "
                    "factor. Choose values for one of them at a time."
                )
            others |= self.switched_off(names) if ones else {}
        return others | dict(changes)

    def switched_off(self, names: list[str]) -> dict[str, Any]:
        table = self.variables.table
        return {name: False if table[name].dtype == bool else 0 for name in names}


@dataclass
class Remarks:
    """What is printed under the effects. The ``doubts`` are raised as warnings too."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Place:
    """The ``rows``, each by itself or as one typical row, with the ``chosen`` values."""

    fit: Fit
    at: str
    rows: Array
    chosen: dict[str, Any]
    remarks: Remarks

    @cached_property
    def shares(self) -> Array:
        weights = self.fit.weights[self.rows]
        return weights / weights.sum()

    @property
    def weights(self) -> Array:
        return self.shares if self.at == "overall" else np.ones(1)

    def typical(self, values: Array) -> Array:
        if self.at != "median":
            return self.pooled(values)
        weights = self.fit.weights[self.rows]
        order = np.argsort(values, axis=0)
        halfway = np.cumsum(weights[order], axis=0) - weights.sum() / 2
        ends = np.array([(halfway >= 0).argmax(axis=0), (halfway > 0).argmax(axis=0)])
        return np.take_along_axis(np.sort(values, axis=0), ends, axis=0).mean(axis=0)[None]

    def pooled(self, design: Array) -> Array:
        return design if self.at == "overall" else (self.shares @ design)[None]

    def design(self, changes: Mapping[str, Any]) -> Array:
        """A row for each of ``rows``."""
        variables = self.fit.variables
        own = {name: value for name, value in changes.items() if name in variables.table}
        design = variables.design(own, self.rows)
        if self.chosen and not np.isfinite(design).all():
            raise InputError(f"A term has no value at {described(self.chosen)}. Choose others.")
        return design

    def offset(self, changes: Mapping[str, Any]) -> Array:
        offset = self.fit.offset[self.rows]
        for part in self.fit.offset_parts:
            if part.name in changes:
                offset = offset - part.at(part.values[self.rows]) + part.at(changes[part.name])
        return self.typical(offset[:, None])[:, 0]

    def rates(self, design: Array, offset: Array) -> Rates:
        self._check_predictions(design, offset)
        return self.fit.curves.rates(design, offset, self.fit.scale.logs)

    def contrast(
        self, before: tuple[Array, Array], after: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """The change from one design and offset to another, with its gradient."""
        self._check_predictions(*(np.concatenate(both) for both in zip(before, after, strict=True)))
        (old, old_gradient), (new, new_gradient) = (
            self.fit.curves.average(design, offset, self.weights, self.fit.scale.logs)
            for design, offset in (before, after)
        )
        return new - old, new_gradient - old_gradient

    def _check_predictions(self, design: Array, offset: Array) -> None:
        indices = self.fit.curves.indices(design, offset)
        if (np.diff(indices, axis=1) < 0).any():
            self.remarks.doubts.append(
                "The cumulative probabilities cross at some of the values that these effects "
                "compare, so the effects are unreliable. Use fewer nonparallel terms."
            )
        if not (self.fit.scale.logs and self.fit.is_linear):
            return
        means = self.fit.curves.outcomes(indices)
        remedy = 'Use method="dydx" or "dyex", or a model with a log link'
        if self.at == "overall" and not self.chosen:
            remedy += ', or take the effects at="mean"'
        if means.min() <= 0 <= means.max():
            raise InputError(
                "A proportional change needs every prediction above 0, but the predictions run "
                f"from {means.min():.3g} to {means.max():.3g}. {remedy}."
            )
        if means.max() < 0:
            self.remarks.notes.append("The predictions are negative, so ey is that of their size.")
        if np.abs(means).min() < NEAR_ZERO_SHARE * np.median(np.abs(means)):
            self.remarks.doubts.append(
                "Some predictions are barely above 0 in size, so their proportional changes can "
                f"be huge and decide the average. {remedy}."
            )
