"""Terms such as ``C(date.dt.month)``, which stand in for a variable that has no useful levels."""

from collections.abc import Container
from dataclasses import replace

import pandas as pd

from robustglm.inputs.design import Expression
from robustglm.inputs.factors import Scope
from robustglm.inputs.recipe import FormulaRecipe
from robustglm.inputs.variables import Variables
from robustglm.tuning import MOST_COMPARED_LABELS


def is_date_or_label(variables: Variables, name: str) -> bool:
    """Whether a variable is no number and no factor, but a date, or text with many values."""
    column = variables.table[name]
    if column.dtype.kind in "biuf" or variables.recipe.levels_of(name) is not None:
        return False
    is_date = pd.api.types.infer_dtype(column).startswith(("date", "time", "period"))
    return is_date or column.nunique() > MOST_COMPARED_LABELS


def with_terms_for_dates(variables: Variables, kept: Container[str]) -> Variables:
    """The same design, in which the terms of dates and labels are variables themselves.

    Several numeric terms of one date, such as a trend and its square, cannot move apart. They
    stay as they are, and so do the terms of the variables in ``kept``.
    """
    recipe = variables.recipe
    if not isinstance(recipe, FormulaRecipe):
        return variables
    dates = {n for n in recipe.predictors if n not in kept and is_date_or_label(variables, n)}
    reads = {code: recipe.variables[code] for code in recipe.factor_codes}
    numeric = [code for code in reads if code not in recipe.levels]
    scope = Scope.of(variables.table, reads, recipe.namespace, recipe.missing_values)
    columns = {}
    for code, names in reads.items():
        is_alone = sum(bool(set(names) & set(reads[other])) for other in numeric) == 1
        if names and set(names) <= dates and (code in recipe.levels or is_alone):
            values = scope.evaluate(recipe.expressions[code])
            if values.width == 1:
                columns[code] = values.series().values
    if not columns:
        return variables
    lookups = {code: Expression(code, f"Q({code!r})", {}) for code in columns}
    recipe = replace(
        recipe,
        expressions=recipe.expressions | lookups,
        variables=recipe.variables | {code: [code] for code in columns},
        carriers={},
    )
    sample = variables.sample
    return Variables(recipe, replace(sample, variables=sample.variables | columns))
