"""The effect of each column, or of each variable, at one place."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from robustglm._typing import Array
from robustglm.inference.effects import Rates
from robustglm.inference.places import Fit, Place
from robustglm.inputs.checks import listing
from robustglm.inputs.date_terms import is_date_or_label
from robustglm.inputs.related import absorbed_variables, dummies_of_one_factor, zero_one_columns

# Each effect's name, with its values and their gradients.
Effects = Iterator[tuple[str, tuple[Array, Array]]]

_WHOLE_STEP = "A level has no percentage change: its effect is that of the whole step."
_FOR_STEPS = 'For their contrasts use wrt="columns", dummy=True.'


def _one_factor(names: list[str]) -> str:
    return (
        f"{listing(names, 12)} are never 1 together, so they are taken for the dummies of one "
        "factor: while one goes from 0 to 1, the others are 0."
    )


class ColumnEffects:
    """Moves one column of the design at a time. ``is_relative`` asks for ex in place of dx."""

    def __init__(self, fit: Fit, is_relative: bool, dummy: bool) -> None:
        self.fit = fit
        self.is_relative = is_relative
        self.names = fit.variables.recipe.exog_names
        sample = fit.variables.sample
        columns = dict(zip(self.names, sample.exog.T, strict=True))
        self.dummies = zero_one_columns(columns) if dummy else {}
        terms = [[self.names[j] for j in own] for own in fit.variables.recipe.terms.values()]
        lone = {name: ones for name, ones in self.dummies.items() if [name] in terms}
        self.dummy_sets = dummies_of_one_factor(lone, sample.counts)
        self.siblings = {name: own for own in [*terms, *self.dummy_sets] for name in own}

    def at(self, place: Place) -> Effects:
        exog = self.fit.variables.sample.exog
        design = place.typical(place.design(place.chosen) if place.chosen else exog[place.rows])
        offset = place.offset(place.chosen)
        along = place.rates(design, offset)
        units = np.eye(len(self.names))
        positions = {name: j for j, name in enumerate(self.names)}
        place.remarks.notes += map(_one_factor, self.dummy_sets)
        for j in np.flatnonzero(self.fit.is_slope).tolist():
            name = self.names[j]
            if name in self.dummies:
                # A factor's level is compared with the reference, so its other dummies go to 0.
                before = design.copy()
                before[:, [positions[k] for k in self.siblings[name] if k in self.dummies]] = 0.0
                place.remarks.notes += [_WHOLE_STEP] * self.is_relative
                yield name, place.contrast((before, offset), (before + units[j], offset))
            else:
                weights = place.weights * (design[:, j] if self.is_relative else 1.0)
                yield name, along(units[[j]], weights, np.zeros(1))


class VariableEffects:
    """Moves each variable through all its terms, and through the offset if it is in that."""

    def __init__(self, fit: Fit, is_relative: bool, dummy: bool) -> None:
        self.fit = fit
        self.is_relative = is_relative
        self.dummy = dummy
        self.variables = fit.variables
        # Whether each number has a slope anywhere, and whether it has steps.
        self._steps: dict[str, tuple[bool, bool]] = {}

    @cached_property
    def _left_out(self) -> dict[str, str]:
        reasons = {
            name: "it is a date or a label, with no slope and no levels to compare. Store the "
            "number or factor that its terms use as a column, and write them with that."
            for name in self.variables.names
            if is_date_or_label(self.variables, name)
        }
        for name in set(absorbed_variables(self.variables.sample)) & set(self.variables.names):
            reasons[name] = (
                "the fixed effects absorb a part of its effect. For that of its terms use "
                'wrt="columns".'
            )
        return reasons

    @cached_property
    def _levels(self) -> dict[str, list[Any] | None]:
        return {name: self.variables.levels(name) for name in self.variables.names}

    def at(self, place: Place) -> Effects:
        notes = place.remarks.notes
        table = self.variables.table
        values = {
            name: place.typical(table[name].to_numpy(float)[place.rows, None])[:, 0]
            for name, levels in self._levels.items()
            if levels is None
        }
        fixed = {} if place.at == "overall" else {name: own[0] for name, own in values.items()}
        fixed |= place.chosen

        def rows_at(changes: dict[str, Any]) -> tuple[Array, Array]:
            return place.pooled(place.design(fixed | changes)), place.offset(fixed | changes)

        along = place.rates(*rows_at({}))
        for name, levels in self._levels.items():
            if name in self._left_out:
                notes.append(f"{name} is left out: {self._left_out[name]}")
            elif levels is not None or (self.dummy and name in self.fit.dummies):
                reference, *others = levels or [0, 1]
                if (siblings := self._other_dummies(name, notes)) is None:
                    continue
                notes += [_WHOLE_STEP] * self.is_relative
                before = rows_at(siblings[0] | {name: reference})
                for level in others:
                    after = rows_at(siblings[1] | {name: level})
                    yield f"{name}[T.{level}]" if levels else name, place.contrast(before, after)
            elif self._completes_a_factor(name):
                notes.append(
                    f"{name} is left out: it and other dummies add up to 1, so it cannot move "
                    "alone. dummy=True compares them."
                )
            else:
                if name in fixed:
                    values[name] = np.full(place.weights.size, float(fixed[name]))
                yield from self._slope(place, name, values[name], fixed, along)

    def _set_of(self, name: str) -> list[str]:
        return next((names for names in self.fit.dummy_sets if name in names), [])

    def _completes_a_factor(self, name: str) -> bool:
        """Whether it is one of some dummies that leave no row for a reference level."""
        names = self._set_of(name)
        return bool(names) and bool(np.any([self.fit.dummies[k] for k in names], axis=0).all())

    def _other_dummies(
        self, name: str, notes: list[str]
    ) -> tuple[dict[str, Any], dict[str, Any]] | None:
        """The values of its factor's dummies before and after it moves. None for a reference."""
        names = self._set_of(name)
        off = self.fit.switched_off(names)
        if not self._completes_a_factor(name):
            notes += [_one_factor(names)] if names else []
            return off, off
        notes.append(f"{listing(names, 12)} add up to 1, so each is compared with {names[0]}.")
        on = {names[0]: type(off[names[0]])(1)}
        return None if name == names[0] else (off | on, off)

    def _slope(
        self, place: Place, name: str, values: Array, fixed: dict[str, Any], along: Rates
    ) -> Effects:
        notes = place.remarks.notes
        values = np.nan_to_num(values)
        changes = {k: value for k, value in fixed.items() if k in self.variables.table}
        direction = self.variables.derivative(name, changes, place.rows)
        if name not in self._steps:
            # A slope that is 0 in one group or at one value need not be so everywhere.
            counted = np.flatnonzero(self.fit.weights > 0)
            is_whole = not changes and place.rows.size == counted.size
            everywhere = direction if is_whole else self.variables.derivative(name, {}, counted)
            self._steps[name] = bool(everywhere.any()), self.variables.has_steps(name, everywhere)
        has_slope, has_steps = self._steps[name]
        if self.is_relative:
            direction = np.where((values == 0)[:, None], 0.0, direction)
        if np.isinf(direction).any():
            notes.append(
                f"{name} is left out where its slope is infinite, as that of a root is at 0. "
                'Use at="mean" or method="dyex".'
            )
        elif not has_slope:
            notes.append(
                f"{name} is left out: it enters only in steps, which have no slope. {_FOR_STEPS}"
            )
        else:
            if has_steps:
                notes.append(f"The slope of {name} leaves out its steps. {_FOR_STEPS}")
            shift = np.zeros(values.size)
            for part in self.fit.offset_parts:
                if part.name == name:
                    shift += 1 / values if part.is_logged else 1.0
            weights = place.weights * (values if self.is_relative else 1.0)
            yield name, along(place.pooled(direction), weights, shift)
