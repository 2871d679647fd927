"""Columns and variables that belong together, so that one cannot move while the others stay."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.inputs.expressions import is_lagged, variable_of
from robustglm.inputs.recipe import FormulaRecipe, Recipe
from robustglm.inputs.sample import Sample
from robustglm.tuning import TELLING_OVERLAP


def zero_one_columns(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Those that hold 0 and 1, or False and True, and nothing else; as masks."""
    found = {}
    for name, column in columns.items():
        values = np.asarray(column)
        if values.dtype.kind in "biuf":
            ones = values == 1
            if ones.any() and not ones.all() and (ones | (values == 0)).all():
                found[name] = ones
    return found


def dummies_of_one_factor(dummies: Mapping[str, Array], counts: Array) -> list[list[str]]:
    """Sets of dummies that are never 1 together, though unrelated ones often would be."""
    sizes = {name: counts @ ones for name, ones in dummies.items()}
    sets: list[tuple[list[str], Array]] = []
    for name in sorted(dummies, key=lambda name: -sizes[name]):
        rows = np.flatnonzero(dummies[name] & (counts > 0))
        for members, is_taken in sets:
            if not is_taken[rows].any():
                members.append(name)
                is_taken[rows] = True
                break
        else:
            sets.append(([name], dummies[name].copy()))
    return [
        [name for name in dummies if name in members]
        for members, _ in sets
        if sum(sizes[a] * sizes[b] for a, b in combinations(members, 2))
        >= TELLING_OVERLAP * counts.sum()
    ]


def stored_dummies(sample: Sample) -> list[str]:
    """The 0/1 variables that are a product of two others, or mark a number's high or low values."""
    known = sample.carriers | sample.variables
    dummies = zero_one_columns(known)
    numbers = [values for name, values in sample.carriers.items() if name not in dummies]
    counts = sample.counts
    found = []
    for name, ones in dummies.items():
        if min(counts @ ones, counts @ ~ones) < TELLING_OVERLAP:
            continue
        rows = np.flatnonzero(ones)
        wider = [own for other, own in dummies.items() if other != name and own[rows].all()]
        is_product = any(((a & b) == ones).all() for a, b in combinations(wider, 2))
        if is_product or any(_splits(values, ones) for values in numbers):
            found.append(name)
    return found


def _splits(values: Array, ones: Array) -> bool:
    inside = values[ones]
    outside = values[~ones]
    # A number that is constant on one side is rather a product with the dummy.
    varies = np.ptp(inside) > 0 and np.ptp(outside) > 0
    return bool(varies and (inside.min() > outside.max() or inside.max() < outside.min()))


def absorbed_variables(sample: Sample) -> list[str]:
    """The variables that are constant within the levels of an absorbed factor."""
    found = []
    for name, values in (sample.carriers | sample.variables).items() if sample.levels else ():
        own = pd.factorize(pd.Series(values))[0]
        for codes in sample.levels.values():
            by_level = np.zeros(codes.max() + 1, int)
            by_level[codes] = own
            if (by_level[codes] == own).all():
                found.append(name)
                break
    return found


def spread_variables(recipe: Recipe, sample: Sample) -> list[str]:
    """The variables whose effect is in no single column, as in a square, spline or interaction.

    A factor's own dummies do not count, since each compares a level with the reference. Nor do
    steps and lags, whose columns have effects of their own.
    """
    if not isinstance(recipe, FormulaRecipe):
        return []
    known = sample.carriers | sample.variables
    found = []
    for name in recipe.predictors:
        codes = [c for c in recipe.factor_codes if name in recipe.variables[c] and not is_lagged(c)]
        blocks = [block for block in recipe.blocks if set(codes) & set(block.factors)]
        if recipe.levels_of(name) is not None:
            is_spread = len(blocks) > 1 or any(
                len(block.factors) > 1 and block.width > 1 for block in blocks
            )
            is_spread |= not all(
                np.isin(block.contrasts[code], [0, 1]).all()
                for block in blocks
                for code in set(codes) & set(block.contrasts)
            )
        else:
            has_slope = bool(set(codes) - set(recipe.levels))
            is_number = name not in known or known[name].dtype.kind in "iuf"
            is_spread = has_slope and is_number and sum(block.width for block in blocks) > 1
        if is_spread:
            found.append(name)
    absorbed = absorbed_variables(sample) if found else []
    return [name for name in found if name not in absorbed]


def transformed_terms(recipe: Recipe) -> list[str]:
    """The numeric terms that are not a variable as it stands."""
    if not isinstance(recipe, FormulaRecipe):
        return []
    codes = (code for code in recipe.factor_codes if code not in recipe.levels)
    return [code for code in codes if variable_of(code) is None and not is_lagged(code)]
