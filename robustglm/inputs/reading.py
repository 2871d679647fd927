"""From a formula and a table, or from arrays, to the rows of a model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs import design, misreadings
from robustglm.inputs.absorbed import AbsorbedFactor, read_absorbed, split_formula
from robustglm.inputs.checks import MOST_COLUMNS, quoted, require_size
from robustglm.inputs.columns import as_frame, plain
from robustglm.inputs.copies import own_copy, own_frame
from robustglm.inputs.expressions import (
    arguments_of,
    base_quantities,
    called_names,
    has_bare_comparisons,
    has_caret_power,
    is_root,
    names_in,
    value_names,
    variable_of,
)
from robustglm.inputs.factors import Scope, Values
from robustglm.inputs.hints import hint_for, unknown_name
from robustglm.inputs.missing_codes import MissingValues, warn_of_codes
from robustglm.inputs.recipe import ArrayRecipe, FormulaRecipe, Recipe, as_table, numeric_matrix
from robustglm.inputs.row_order import OrderedTerms, factor_columns, learn_and_evaluate
from robustglm.inputs.sample import RowSource, Sample, complete_rows, subset_positions
from robustglm.inputs.timeline import Timeline


@dataclass(frozen=True, eq=False)
class FormulaInput:
    """A formula with its table and the names visible where it was written."""

    formula: str
    data: Any
    subset: Any
    caller: Mapping[str, Any]
    missing_values: Any = None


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
    levels: dict[str, Array]

    @property
    def index(self) -> pd.Index:
        index = self.source.frame.index
        positions = self.source.positions
        return index if np.array_equal(positions, np.arange(len(index))) else index[positions]

    def spec_fields(self, endog: Array) -> dict[str, Any]:
        """What every model's spec takes from its input."""
        rows = Sample(
            endog, self.exog, self.index, self.extras, self.carriers, self.variables, self.levels
        )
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
            levels={name: codes[keep] for name, codes in self.levels.items()},
        )


def read(
    endog: Any,
    exog: Any,
    extras: Mapping[str, Any],
    missing: str,
    *,
    absorb_constant: bool,
    absorb: Any = None,
) -> Reading:
    """Read a model's input. ``absorb_constant`` leaves the intercept out, as thresholds do."""
    columns = {k: v if isinstance(v, str) else None for k, v in extras.items() if v is not None}
    if isinstance(endog, FormulaInput):
        reading = _read_formula(endog, extras, columns, missing, absorb_constant, absorb)
    else:
        reading = _read_arrays(endog, exog, extras, columns, missing, absorb_constant, absorb)
    if absorb_constant and reading.recipe.absorbed:
        raise InputError(
            "An ordinal model cannot absorb fixed effects. If each level has many rows, drop the "
            f"bar and add C({reading.recipe.absorbed[0].variables[0]}) to the predictors."
        )
    misreadings.warn_of_fractional_frequencies(reading.extras)
    return reading


def _parse_and_resolve(
    given: FormulaInput, frame: pd.DataFrame
) -> tuple[design.ParsedFormula, pd.DataFrame, dict[str, list[str]], dict[str, Any]]:
    try:
        parsed = design.parse(given.formula)
        codes = list(dict.fromkeys([*parsed.responses, *parsed.factors]))
        return parsed, *_resolve_names(codes, frame, given.caller)
    except InputError as error:
        hint = isinstance(given.formula, str) and hint_for(
            given.formula,
            frame,
            lambda name: name in design.BUILTINS or callable(given.caller.get(name)),
        )
        if not hint:
            raise
        raise InputError(f"The formula {given.formula!r} cannot be read. {hint}") from error


def _read_formula(
    given: FormulaInput,
    options: Mapping[str, Any],
    extra_columns: dict[str, str | None],
    missing: str,
    absorb_constant: bool,
    absorb: Any,
) -> Reading:
    frame = as_frame(given.data)
    formula, after_bar = split_formula(given.formula, frame)
    parsed, table, reads, namespace = _parse_and_resolve(replace(given, formula=formula), frame)
    codes = list(reads)
    marks = MissingValues.of(given.missing_values, table.columns)
    misreadings.check_bars(codes, table)
    positions = subset_positions(frame.index, given.subset)
    scope = Scope.of(table, reads, namespace, marks)
    ordered = OrderedTerms(scope, positions)
    if given.subset is not None:
        table = table.iloc[positions]
        scope = Scope.of(table, reads, namespace, marks)
    source = RowSource(frame, positions, marks)
    extras = source.extras(options)
    absorbed, level_codes = read_absorbed(after_bar, absorb, source)

    # Lags see the whole table and other plain code the subset. Transforms learn from kept rows.
    known = {**design.BUILTINS, **namespace}
    learners = {n for c in codes for n in called_names(c) if design.is_stateful(known.get(n))}
    stateful = [code for code in codes if called_names(code) & learners]
    expressions = {c: design.Expression(c, c, {}) for c in codes if c not in stateful}
    values = {c: ordered.values(c, c) or scope.evaluate(e) for c, e in expressions.items()}
    lags = {code: ordered.arguments(code, learners, code) for code in stateful}
    gaps = {c: scope.input_gaps(c) if c in stateful else values[c].missing for c in codes}
    gaps |= {name: np.isnan(column) for name, column in extras.items()}
    gaps |= _gaps_in_levels(absorbed, level_codes)
    misreadings.check_operators(formula, parsed, values, frame)
    misreadings.warn_of_new_gaps({c: v for c, v in values.items() if c not in ordered.found}, scope)
    ordered.warn_of_new_gaps()
    for code in stateful:
        gaps[code] = _gaps_before_learning(code, learners, scope, lags[code])
    keep = complete_rows(gaps, table.index, missing)
    before = values
    values = {code: value.take(keep) for code, value in values.items()}
    kept = scope.take(keep)
    for code in stateful:
        own = {part: lag.take(keep) for part, lag in lags[code].items()}
        expressions[code], values[code] = learn_and_evaluate(code, kept, own, kept.n == len(frame))
        complete_rows({code: values[code].missing}, table.index[keep], "drop")
    scales = [name for code in parsed.responses for name in reads[code] if absorb_constant]
    named = {name: extras[option][keep] for option, name in extra_columns.items() if name}
    suspects = warn_of_codes(named | kept.columns, scales, marks, has_formula=True)

    dummies = factor_columns(code for code in parsed.factors if values[code].is_categorical)
    ordered.warn_of_disorder(lambda: _timeline(frame, after_bar, absorb, marks, dummies))

    carriers = {}
    for code, variables in _carrier_codes(parsed.factors, values, reads).items():
        if code not in values:
            reads[code] = variables
            try:
                expressions[code] = kept.learn(code)
                lag = None if expressions[code].transforms else ordered.values(code, code)
                values[code] = lag.take(keep) if lag else kept.evaluate(expressions[code])
            except InputError:
                # An argument such as x.mean() is no column.
                continue
        value = values[code]
        if not value.is_categorical and value.width == 1 and not value.missing.any():
            carriers[variable_of(code) or code] = code

    levels = {c: values[c].observed_levels() for c in parsed.factors if values[c].is_categorical}
    drops_constant = absorb_constant or bool(absorbed)
    terms = list(dict.fromkeys([(), *parsed.terms])) if drops_constant else list(parsed.terms)
    if () in terms and ("Intercept",) in terms:
        raise InputError(
            'The constant is named Intercept too. Write that column as Q("Intercept").'
        )
    _require_few_cells(terms, levels)
    misreadings.require_full_cells(terms, values, levels)
    categories = {
        code: (levels[code], _contrast(before.get(code, values[code]), levels[code]))
        for code in levels
    }
    widths = {code: values[code].width for code in parsed.factors if code not in levels}
    blocks, names = design.lay_out(terms, widths, categories)
    if drops_constant:
        blocks = blocks[1:]
        names = names[1:]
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
        marks,
        references=design.reference_columns(blocks, categories) if absorbed else [],
        absorbed=tuple(absorbed),
        suspected_codes=suspects,
    )
    exog, carried = recipe.assemble(values, kept.n)
    return Reading(
        recipe,
        RowSource(own_frame(frame), positions[keep], marks),
        len(keep) - kept.n,
        [values[code] for code in parsed.responses],
        exog,
        {name: column[keep] for name, column in extras.items()},
        carried,
        {k: kept.columns[k].values.copy() for k in recipe.predictors if k not in carried},
        {factor.name: own[keep] for factor, own in zip(absorbed, level_codes, strict=True)},
    )


def _timeline(
    frame: pd.DataFrame,
    after_bar: list[tuple[str, ...]],
    absorb: Any,
    marks: MissingValues | None,
    dummies: list[str],
) -> Timeline:
    """That of the whole table, whatever the subset."""
    factors, codes = read_absorbed(
        after_bar, absorb, RowSource(frame, np.arange(len(frame)), marks)
    )
    return Timeline.of(frame, {f.name: own for f, own in zip(factors, codes, strict=True)}, dummies)


def _gaps_in_levels(absorbed: list[AbsorbedFactor], codes: list[Array]) -> dict[str, Array]:
    return {
        f"{factor.name} (absorbed)": own < 0 for factor, own in zip(absorbed, codes, strict=True)
    }


def _gaps_before_learning(
    code: str, learners: set[str], scope: Scope, lags: Mapping[str, Values]
) -> Array:
    """The rows in which a transform would learn from no value, as ``center(np.log(x))`` can."""
    gaps = np.zeros(scope.n, bool) if lags else scope.input_gaps(code)
    for part in arguments_of(code, learners):
        if part in lags:
            gaps |= lags[part].missing
        elif (lags or arguments_of(part)) and not called_names(part) & learners:
            values = scope.part(part, code)
            misreadings.warn_of_new_gaps({code: values}, scope)
            gaps |= values.missing
    return gaps


def _contrast(values: Values, present: list[Any]) -> Any:
    """``values`` has all rows, so that a level emptied by missing values shifts nothing."""
    if values.contrast is None:
        return None
    return design.contrast_for(values.contrast, values.all_levels(), present, values.code)


def _resolve_names(
    codes: list[str], frame: pd.DataFrame, caller: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, list[str]], dict[str, Any]]:
    """Sort the formula's names into columns (the caller's vectors among them) and the rest."""
    reads: dict[str, list[str]] = {}
    namespace = {}
    vectors = {}
    for code in codes:
        try:
            names = names_in(code)
        except SyntaxError as error:
            raise InputError(
                f"The term {code!r} cannot be read. List the predictors by name, and quote a "
                'name with spaces or signs as Q("my name").'
            ) from error
        if has_caret_power(code):
            raise InputError(f"In {code}, write a power as I(x**2): ^ is exclusive or.")
        if ("&" in code or "|" in code) and has_bare_comparisons(code):
            raise InputError(
                f"In {code}, Python takes & and | before comparisons. Put each comparison in "
                "brackets, as in I((x > 2) & (x < 5))."
            )
        reads[code] = []
        for name in names:
            value = caller.get(name)
            is_vector = isinstance(value, pd.Series | np.ndarray) and value.shape == (len(frame),)
            is_term = variable_of(code) == name
            if name in design.BUILTINS and name not in value_names(code):
                # C(x) calls patsy's C even if a column or a plain variable has that name.
                if callable(value) or (name == "np" and design.is_tool(value)):
                    namespace[name] = value
            elif name in frame.columns and (name in value_names(code) or not callable(value)):
                reads[code].append(name)
            elif is_vector or (is_term and isinstance(value, list)):
                vectors[name] = RowSource(frame, np.arange(len(frame))).lookup(name, value).array
                reads[code].append(name)
            elif name in caller and not is_term:
                namespace[name] = own_copy(value)
            elif len(getattr(value, "shape", ())) == 2:
                raise InputError(
                    f"{name} is a matrix outside the data. Add its columns to the data and name "
                    "them in the formula, or pass (endog, exog) to the model's class."
                )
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
    absorb: Any,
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
    table.index = labelled[0].copy(deep=True) if labelled else table.index

    matrix = numeric_matrix(table)
    source = RowSource(table, np.arange(len(table)))
    extras = source.extras(options)
    absorbed, level_codes = read_absorbed([], absorb, source)
    endog_name = " + ".join(outcomes.columns) if outcomes_named else "y"
    responses = [Values(endog_name, *plain(column)) for _, column in outcomes.items()]
    gaps = {"endog": outcomes.isna().any(axis=1).to_numpy(), "exog": np.isnan(matrix).any(axis=1)}
    gaps |= {name: np.isnan(column) for name, column in extras.items()}
    gaps |= _gaps_in_levels(absorbed, level_codes)
    keep = complete_rows(gaps, table.index, missing)
    matrix = matrix if keep.all() else np.asfortranarray(matrix[keep])

    constants = np.flatnonzero((matrix == matrix[0]).all(axis=0) & (matrix[0] != 0))[:1]
    given = list(table.columns)
    if not named:
        numbered = (f"x{k}" for k in range(1, len(given) + 1))
        given = ["const" if j in constants else next(numbered) for j in range(len(given))]
    drops_constant = absorb_constant or bool(absorbed)
    used = [j for j in range(len(given)) if not (drops_constant and j in constants)]
    matrix = matrix if len(used) == len(given) else np.asfortranarray(matrix[:, used])
    names = [given[j] for j in used]
    terms = {name: [j] for j, name in enumerate(names)}
    columns = dict(zip(names, matrix.T, strict=True))
    columns |= {endog_name: responses[0].take(keep).data}
    suspects = warn_of_codes(columns, [endog_name] * absorb_constant, None, has_formula=False)
    return Reading(
        ArrayRecipe(
            None,
            endog_name,
            names,
            terms,
            extra_columns,
            given,
            named,
            used,
            absorbed=tuple(absorbed),
            suspected_codes=suspects,
        ),
        RowSource(table, np.flatnonzero(keep)),
        int((~keep).sum()),
        [values.take(keep) for values in responses],
        matrix,
        {name: column[keep] for name, column in extras.items()},
        {given[j]: matrix[:, k] for k, j in enumerate(used) if j not in constants},
        {},
        {factor.name: own[keep] for factor, own in zip(absorbed, level_codes, strict=True)},
    )
