"""The only module that calls patsy.

patsy parses formulas, learns stateful transforms and chooses contrasts. What it decides is kept
here as plain records, which can be saved and hold no rows.
"""

import builtins
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import quoted
from robustglm.storage.records import record

BUILTINS: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
}


@dataclass(frozen=True)
class ParsedFormula:
    """The code of each response, and of each term's factors. The intercept has no factors."""

    responses: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))


def parse(formula: Any) -> ParsedFormula:
    if not isinstance(formula, str):
        raise InputError(
            f'The formula must be text, such as "y ~ x", not {type(formula).__name__}.'
        )
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except Exception as error:
        raise InputError(f"The formula {formula!r} cannot be read: {error}") from error
    if not description.lhs_termlist or any(len(t.factors) != 1 for t in description.lhs_termlist):
        raise InputError(f'The formula {formula!r} needs a response before the ~, as in "y ~ x".')
    return ParsedFormula(
        tuple(term.factors[0].code for term in description.lhs_termlist),
        tuple(tuple(factor.code for factor in term.factors) for term in description.rhs_termlist),
    )


def is_stateful(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


@record("expression")
@dataclass(frozen=True, eq=False)
class Expression:
    """Formula code, with what its stateful transforms learned from the fitted rows."""

    code: str
    runnable: str
    transforms: dict[str, tuple[type, dict[str, Any]]]

    @classmethod
    def learn(cls, code: str, scope: Mapping[str, Any]) -> "Expression":
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        environment = patsy.EvalEnvironment([dict(scope), BUILTINS])
        for sweep in range(factor.memorize_passes_needed(state, environment)):
            factor.memorize_chunk(state, sweep, scope)
            factor.memorize_finish(state, sweep)
        learned = {name: (type(made), vars(made)) for name, made in state["transforms"].items()}
        return cls(code, state["eval_code"], learned)

    def evaluate(self, scope: Mapping[str, Any]) -> Any:
        names = {**BUILTINS, **scope, "Q": scope.__getitem__}
        for name, (kind, state) in self.transforms.items():
            names[name] = object.__new__(kind)
            vars(names[name]).update(state)
        return eval(self.runnable, names)


def unbox(value: Any) -> tuple[Any, bool, Any, Any]:
    """The data inside ``C(...)``, whether it was there, and its contrast and levels."""
    if isinstance(value, patsy.categorical._CategoricalBox):
        return value.data, True, value.contrast, value.levels
    return value, False, None, None


@record("block")
@dataclass(frozen=True, eq=False)
class Block:
    """Adjacent design columns: products of the factors' columns, the first varying fastest."""

    term: str
    factors: tuple[str, ...]
    contrasts: dict[str, Array]
    width: int


def lay_out(
    terms: Sequence[tuple[str, ...]],
    widths: Mapping[str, int],
    categories: Mapping[str, tuple[list[Any], Any]],
) -> tuple[list[Block], list[str]]:
    """The blocks and column names for numeric factors and (levels, contrast) categories."""
    sample: dict[str, Any] = {code: np.zeros((1, width)) for code, width in widths.items()}
    for code, (levels, contrast) in categories.items():
        sample[code] = patsy.builtins.C(pd.Series(levels[:1], dtype=object), contrast, levels)
    described = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([described], lambda: iter([sample]), 0)
    except (patsy.PatsyError, ValueError, IndexError, TypeError) as error:
        raise InputError(
            f"The contrasts of {quoted(categories)} cannot be built: {error}"
        ) from error
    blocks = [
        Block(
            term.name(),
            tuple(factor.name() for factor in part.factors),
            {factor.name(): coded.matrix for factor, coded in part.contrast_matrices.items()},
            part.num_columns,
        )
        for term, parts in info.term_codings.items()
        for part in parts
    ]
    return blocks, list(info.column_names)


def linear_constraint(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R params = q, given as text, a matrix or the pair."""
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(
            f"The hypothesis cannot be read: {error}\nThe parameters are {quoted(names, 30)}."
        ) from error
    return constraint.coefs, constraint.constants[:, 0]
