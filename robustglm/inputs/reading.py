"""From a formula and a table, or from arrays, to the rows of a model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs import design
from robustglm.inputs.checks import MOST_COLUMNS, quoted, require_size
from robustglm.inputs.columns import as_frame, plain
from robustglm.inputs.expressions import (
    base_quantities,
    has_caret_power,
    is_root,
    names_in,
    variable_of,
)
from robustglm.inputs.factors import Scope, Values, unknown_name
from robustglm.inputs.recipe import ArrayRecipe, FormulaRecipe, Recipe, as_table, numeric_matrix
from robustglm.inputs.sample import RowSource, Sample, complete_rows, subset_positions


@dataclass(frozen=True, eq=False)
class FormulaInput:
    """A formula with its table and the names visible where it was written."""

    formula: str
    data: Any
    subset: Any
    caller: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Reading:
    """The complete rows. Each model reads ``responses`` in its own way."""

    recipe: Recipe
    source: RowSource
    n_dropped: int
    responses: list[Values]
    exog: Array
    extras: dict[str, Array]
    carriers: dict[str, Array]
    variables: dict[str, Any]

    @property
    def index(self) -> pd.Index:
        index, positions = self.source.frame.index, self.source.positions
        return index if np.array_equal(positions, np.arange(len(index))) else index[positions]

    def spec_fields(self, endog: Array) -> dict[str, Any]:
        """What every model's spec takes from its input."""
        rows = Sample(endog, self.exog, self.index, self.extras, self.carriers, self.variables)
        return {
            "recipe": self.recipe,
            "rows": rows,
            "n_dropped": self.n_dropped,
            "source": self.source,
        }

    def take(self, keep: Array) -> "Reading":
        return replace(
            self,
            source=replace(self.source, positions=self.source.positions[keep]),
            responses=[values.take(keep) for values in self.responses],
            exog=np.asfortranarray(self.exog[keep]),
            extras={name: column[keep] for name, column in self.extras.items()},
            carriers={name: column[keep] for name, column in self.carriers.items()},
            variables={name: column[keep] for name, column in self.variables.items()},
        )


def read(
    endog: Any, exog: Any, extras: Mapping[str, Any], missing: str, *, absorb_constant: bool
) -> Reading:
    """Read a model's input. ``absorb_constant`` leaves the intercept out, as thresholds do."""
    columns = {k: v if isinstance(v, str) else None for k, v in extras.items() if v is not None}
    if isinstance(endog, FormulaInput):
        return _read_formula(endog, extras, columns, missing, absorb_constant)
    return _read_arrays(endog, exog, extras, columns, missing, absorb_constant)


def _read_formula(
    given: FormulaInput,
    options: Mapping[str, Any],
    extra_columns: dict[str, str | None],
    missing: str,
    absorb_constant: bool,
) -> Reading:
    parsed, frame = design.parse(given.formula), as_frame(given.data)
    codes = list(dict.fromkeys([*parsed.responses, *parsed.factors]))
    positions = subset_positions(frame.index, given.subset)
    table, reads, namespace = _resolve_names(codes, frame, given.caller)
    table = table if given.subset is None else table.iloc[positions]
    scope, extras = Scope.of(table, reads, namespace), RowSource(frame, positions).extras(options)

    # Plain code sees every row, so that lags are right. Stateful transforms learn from kept rows.
    known = {**design.BUILTINS, **namespace}
    stateful = [c for c in codes if any(design.is_stateful(known.get(n)) for n in names_in(c))]
    expressions = {c: design.Expression(c, c, {}) for c in codes if c not in stateful}
    values = {code: scope.evaluate(expression) for code, expression in expressions.items()}
    gaps = {c: scope.input_gaps(c) if c in stateful else values[c].missing for c in codes}
    gaps |= {name: np.isnan(column) for name, column in extras.items()}
    keep = complete_rows(gaps, table.index, missing)
    values, kept = {code: value.take(keep) for code, value in values.items()}, scope.take(keep)
    for code in stateful:
        expressions[code] = kept.learn(code)
        values[code] = kept.evaluate(expressions[code])
        complete_rows({code: values[code].missing}, table.index[keep], "drop")

    carriers = {}
    for code, variables in _carrier_codes(parsed.factors, values, reads).items():
        if code not in values:
            reads[code] = variables
            expressions[code] = kept.learn(code)
            values[code] = kept.evaluate(expressions[code])
        value = values[code]
        if not value.is_categorical and value.width == 1 and not value.missing.any():
            carriers[variable_of(code) or code] = code

    levels = {c: values[c].observed_levels() for c in parsed.factors if values[c].is_categorical}
    terms = list(dict.fromkeys([(), *parsed.terms])) if absorb_constant else list(parsed.terms)
    _require_few_cells(terms, levels)
    blocks, names = design.lay_out(
        terms,
        {code: values[code].width for code in parsed.factors if code not in levels},
        {code: (levels[code], values[code].contrast) for code in levels},
    )
    if absorb_constant:
        blocks, names = blocks[1:], names[1:]
    columns_of: dict[str, list[int]] = {}
    for j, term in enumerate(block.term for block in blocks for _ in range(block.width)):
        columns_of.setdefault(term, []).append(j)

    recipe = FormulaRecipe(
        given.formula,
        " + ".join(variable_of(code) or code for code in parsed.responses),
        names,
        columns_of,
        extra_columns,
        parsed.responses,
        expressions,
        reads,
        namespace,
        levels,
        blocks,
        carriers,
    )
    exog, carried = recipe.assemble(values, kept.n)
    return Reading(
        recipe,
        RowSource(frame.copy(deep=False), positions[keep]),
        len(keep) - kept.n,
        [values[code] for code in parsed.responses],
        exog,
        {name: column[keep] for name, column in extras.items()},
        carried,
        {k: kept.columns[k].values.copy() for k in recipe.predictors if k not in carried},
    )


def _resolve_names(
    codes: list[str], frame: pd.DataFrame, caller: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, list[str]], dict[str, Any]]:
    """Sort the formula's names into columns (the caller's vectors among them) and the rest."""
    reads: dict[str, list[str]] = {}
    namespace, vectors = {}, {}
    for code in codes:
        try:
            names = names_in(code)
        except SyntaxError as error:
            raise InputError(
                f"The term {code!r} cannot be read. List the predictors by name, and quote a "
                'name with spaces or signs as Q("my name").'
            ) from error
        if has_caret_power(code):
            raise InputError(f"In {code}, write a power as **: Python reads ^ as exclusive or.")
        reads[code] = []
        for name in names:
            value = caller.get(name)
            is_vector = isinstance(value, pd.Series | np.ndarray) and value.shape == (len(frame),)
            is_term = variable_of(code) == name
            if name in frame.columns:
                # C(x) calls patsy's C even if the table has a column of that name.
                if is_term or name not in design.BUILTINS or f"{name}(" not in code:
                    reads[code].append(name)
            elif is_vector or (is_term and isinstance(value, list)):
                vectors[name] = RowSource(frame, np.arange(len(frame))).lookup(name, value).array
                reads[code].append(name)
            elif name in caller and not is_term:
                namespace[name] = value
            elif name not in design.BUILTINS or is_term:
                raise unknown_name(name, frame)
    return (frame.assign(**vectors) if vectors else frame), reads, namespace


def _carrier_codes(
    factors: list[str], values: Mapping[str, Values], reads: Mapping[str, list[str]]
) -> dict[str, list[str]]:
    """For each variable in a numeric term, the first quantity built from it, with its columns."""
    chosen: dict[str, list[str]] = {}
    for factor in sorted(factors, key=lambda code: not is_root(code)):
        if not values[factor].is_categorical:
            for code in base_quantities(factor, is_basis=values[factor].width > 1):
                variables = [name for name in names_in(code) if name in reads[factor]]
                if not set(variables) <= {name for names in chosen.values() for name in names}:
                    chosen[code] = variables
    return chosen


def _require_few_cells(terms: list[tuple[str, ...]], levels: Mapping[str, list[Any]]) -> None:
    """Refuse a huge factor before its contrasts are built."""
    for term in terms:
        columns = math.prod(len(levels[code]) - 1 for code in term if code in levels)
        if columns > MOST_COLUMNS:
            require_size(math.inf, columns, f" The term {':'.join(term)} has too many levels.")


def _read_arrays(
    endog: Any,
    exog: Any,
    options: Mapping[str, Any],
    extra_columns: dict[str, str | None],
    missing: str,
    absorb_constant: bool,
) -> Reading:
    if isinstance(endog, str):
        raise InputError("The class takes (endog, exog) arrays. For a formula use from_formula.")
    outcomes, outcomes_named = as_table(endog)
    if exog is None:
        exog = np.ones((len(outcomes), 1))
    table, named = as_table(exog)
    if len(outcomes) != len(table):
        raise InputError(f"endog has {len(outcomes)} rows, but exog has {len(table)}.")
    labelled = [part.index for part in (endog, exog) if isinstance(part, pd.Series | pd.DataFrame)]
    if len(labelled) == 2 and not labelled[0].equals(labelled[1]):
        raise InputError("endog and exog have different indexes. Align them, or pass arrays.")
    if not table.columns.is_unique:
        raise InputError(
            f"exog repeats the names {quoted(table.columns[table.columns.duplicated()])}."
        )
    require_size(math.inf, table.shape[1])
    table.index = labelled[0] if labelled else table.index

    matrix = numeric_matrix(table)
    extras = RowSource(table, np.arange(len(table))).extras(options)
    endog_name = " + ".join(outcomes.columns) if outcomes_named else "y"
    responses = [Values(endog_name, *plain(column)) for _, column in outcomes.items()]
    gaps = {"endog": outcomes.isna().any(axis=1).to_numpy(), "exog": np.isnan(matrix).any(axis=1)}
    gaps |= {name: np.isnan(column) for name, column in extras.items()}
    keep = complete_rows(gaps, table.index, missing)
    matrix = matrix if keep.all() else np.asfortranarray(matrix[keep])

    constants = np.flatnonzero((matrix == matrix[0]).all(axis=0) & (matrix[0] != 0))[:1]
    given = list(table.columns)
    if not named:
        numbered = (f"x{k}" for k in range(1, len(given) + 1))
        given = ["const" if j in constants else next(numbered) for j in range(len(given))]
    used = [j for j in range(len(given)) if not (absorb_constant and j in constants)]
    matrix = matrix if len(used) == len(given) else np.asfortranarray(matrix[:, used])
    names = [given[j] for j in used]
    terms = {name: [j] for j, name in enumerate(names)}
    return Reading(
        ArrayRecipe(None, endog_name, names, terms, extra_columns, given, named, used),
        RowSource(table, np.flatnonzero(keep)),
        int((~keep).sum()),
        [values.take(keep) for values in responses],
        matrix,
        {name: column[keep] for name, column in extras.items()},
        {given[j]: matrix[:, k] for k, j in enumerate(used) if j not in constants},
        {},
    )
