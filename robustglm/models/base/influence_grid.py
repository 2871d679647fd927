"""The rows at which an influence function is drawn."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import quoted, require_choice
from robustglm.inputs.sample import Sample
from robustglm.inputs.variables import Variables
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.base.fitted_model import FittedModel

_POINTS = 201
_RESPONSE_QUANTILES = (0.05, 0.5, 0.95)


@dataclass(frozen=True, eq=False)
class InfluenceGrid:
    """New rows, the variable that moves in them, and the parameter that goes with it."""

    cases: Sample
    x: pd.Series
    parameter: str
    has_others: bool


def influence_grid(
    fitted: FittedModel, x: str | None, parameter: str | None, kept: Array
) -> InfluenceGrid:
    """One variable moves over and beyond its range in the ``kept`` rows, for a few responses."""
    spec = fitted.spec
    if spec.recipe.absorbed:
        raise InputError(
            "With absorbed effects there is no influence function. For the fitted rows see "
            "plot_diagnostics(), and for added outliers plot_breakdown_curve()."
        )
    variables = Variables(spec.recipe, spec.sample)
    numbers = [name for name in variables.names if variables.levels(name) is None]
    if not numbers:
        raise InputError("The model has no numeric predictor to move along. Pass rows as new=.")
    if x is None:
        numbers.sort(key=lambda name: variables.table[name].nunique() <= 2)
        x = next(
            (name for name in numbers if parameter in _moved_by(fitted, variables, name)),
            numbers[0],
        )
    require_choice("x", x, numbers)
    values = _beyond_range(variables.table[x][kept].to_numpy(float))
    responses = _responses(fitted)
    table = variables.table.iloc[np.zeros(values.size * responses.size, int)].reset_index(drop=True)
    for name, value in variables.typical().items():
        table[name] = pd.Series(value, table.index, "float" if name in numbers else None)
    table[x] = np.tile(values, responses.size)
    cases = _read(fitted, table, x, responses.repeat(values.size))
    moved = _moved_by(fitted, variables, x)
    has_others = len(variables.names) > 1
    return InfluenceGrid(cases, table[x], parameter or (moved or spec.names)[0], has_others)


def given_grid(
    fitted: FittedModel, new: pd.DataFrame, x: str | None, parameter: str | None
) -> InfluenceGrid:
    """The user's rows. A slope that is named after its column supplies the missing name."""
    spec = fitted.spec
    if not isinstance(new, pd.DataFrame):
        raise InputError("new must be a DataFrame of rows. To choose a variable, write x=.")
    varying = (name for name in spec.recipe.predictors if name in new and new[name].nunique() > 1)
    x = x or (parameter if parameter in new.columns else next(varying, None))
    if x not in new.columns:
        raise InputError(f"{x!r} is not one of {quoted(new.columns, 20)}.")
    parameter = parameter or x
    if parameter not in spec.names:
        raise InputError(f"Choose parameter= among {quoted(spec.names, 20)}.")
    return InfluenceGrid(spec.new_cases(new, {}), new[x], str(parameter), False)


def _moved_by(fitted: FittedModel, variables: Variables, name: str) -> list[str]:
    """The parameters whose columns change with a variable."""
    column = variables.table[name]
    ends = variables.design({name: [column.min(), column.max()]}, np.zeros(2, int))
    moved = np.array(fitted.spec.recipe.exog_names)[ends[0] != ends[1]]
    return [str(own) for own in moved if own in fitted.spec.names]


def _beyond_range(observed: Array) -> Array:
    """Half the range is added at each end, but a variable that is never negative stays so."""
    low = observed.min()
    high = observed.max()
    reach = (high - low) / 2
    return np.linspace(
        max(low - reach, low / 2) if low >= 0 else low - reach, high + reach, _POINTS
    )


def _responses(fitted: FittedModel) -> Array:
    """Every level, 0 and 1, or else a low, a middling and a high response."""
    spec = fitted.spec
    if spec.outcome_labels is not None:
        return np.arange(len(spec.outcome_labels))
    if isinstance(fitted, FittedGLM) and fitted.spec.family.name == "Binomial":
        return np.array([0.0, 1.0])
    observed = spec.endog[spec.sample.repeated_rows]
    return np.unique(np.quantile(observed, _RESPONSE_QUANTILES, method="nearest"))


def _read(fitted: FittedModel, table: pd.DataFrame, x: str, responses: Array) -> Sample:
    """Rows with the median offset and the median weights."""
    spec = fitted.spec
    extras = {}
    for role, values in spec.sample.extras.items():
        is_moved = role in spec.offsets and spec.recipe.extra_columns.get(role) == x
        usual = np.median(values[spec.sample.counts > 0])
        extras[role] = table[x].to_numpy() if is_moved else np.full(len(table), usual)
    extras.pop("freq_weights", None)
    return replace(spec.recipe.read(table, {}), endog=responses, extras=extras)
