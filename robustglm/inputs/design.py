"""The only module that calls patsy.

patsy parses formulas, learns stateful transforms and chooses contrasts. What it decides is kept
here as plain records, which can be saved and hold no rows.
"""

import ast
import builtins
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import patsy.contrasts
import patsy.parse_formula

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import quoted
from robustglm.inputs.expressions import called_names, tool_nodes
from robustglm.storage.records import record

BUILTINS: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
}
_UNHIDDEN = "_builtin_"
# The class of what C(...) returns has no public name.
_CATEGORICAL: Any = type(patsy.builtins.C([]))


@dataclass(frozen=True)
class ParsedFormula:
    """The code of each response, and of each term's factors. The intercept has no factors.

    The last two fields hold the operands of each idle ``a - b``, and of each ``a / b``.
    """

    responses: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    idle_removals: tuple[tuple[str, str], ...]
    nestings: tuple[tuple[str, str], ...]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))


def parse(formula: Any) -> ParsedFormula:
    if not isinstance(formula, str):
        raise InputError(
            f'The formula must be text, such as "y ~ x", not {type(formula).__name__}.'
        )
    return _parse_text(formula)


@lru_cache(maxsize=256)
def _parse_text(formula: str) -> ParsedFormula:
    tree = None
    try:
        tree = patsy.parse_formula.parse_formula(formula)
        description = patsy.ModelDesc.from_formula(tree)
    except Exception as error:
        reason = getattr(error, "message", None) or error
        message = f"The formula {formula!r} cannot be read: {reason}."
        if tree is not None and _has_arithmetic(tree):
            message += " Put arithmetic inside I(), as in I(2 * x)."
        raise InputError(message) from error
    operations = list(_operations(tree))
    for sign, left, right in operations:
        is_power = sign == "**" and right.token.extra != "1" and len(_terms_of(left)) == 1
        if is_power or (
            sign in "*:" and len(_terms_of(left)) == 1 and _terms_of(left) == _terms_of(right)
        ):
            base, power = _text(left), _text(right) if is_power else 2
            base = base if left.type == "PYTHON_EXPR" else f"({base})"
            raise InputError(
                f"In a formula {sign} crosses terms, so {base} {sign} {_text(right)} would be "
                f"plain {base}. For a power write I({base}**{power})."
            )
    if not description.lhs_termlist or any(len(t.factors) != 1 for t in description.lhs_termlist):
        raise InputError(
            f'The formula {formula!r} needs a response before the ~, as in "y ~ x". '
            "Put arithmetic inside I()."
        )
    return ParsedFormula(
        tuple(term.factors[0].code for term in description.lhs_termlist),
        tuple(tuple(factor.code for factor in term.factors) for term in description.rhs_termlist),
        tuple(
            (_text(left), _text(right))
            for sign, left, right in operations
            if sign == "-" and _terms_of(right) and not _terms_of(left) & _terms_of(right)
        ),
        tuple((_text(left), _text(right)) for sign, left, right in operations if sign == "/"),
    )


def _operations(node: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each operator with its two operands. A long sum is a deep tree, so this does not recurse."""
    stack = [node]
    while stack:
        node = stack.pop()
        stack += node.args
        if len(node.args) == 2 and node.type not in "~+":
            yield node.type, *node.args


def _has_arithmetic(tree: Any) -> bool:
    """Whether there is a number besides 0, 1 and exponents, or a minus sign on a lone term."""
    stack = [tree]
    while stack:
        node = stack.pop()
        is_negation = node.type == "-" and len(node.args) == 1
        if node.type == "NUMBER" or (is_negation and node.args[0].type not in ("ZERO", "ONE")):
            return True
        stack += node.args[:1] if node.type == "**" else node.args
    return False


def _terms_of(node: Any) -> set[Any]:
    return set(patsy.desc.Evaluator().eval(node).terms)


def _text(node: Any) -> str:
    """The source of an operand; of a sum, its last part."""
    while node.type == "+" and len(node.args) == 2:
        node = node.args[1]
    return node.origin.relevant_code()


def namespace_of(environment: Any) -> Mapping[str, Any] | None:
    """The names in a patsy ``EvalEnvironment``, if that is what was given."""
    if not isinstance(environment, patsy.EvalEnvironment):
        return None
    # It answers ``get`` and ``in``, but cannot list its names.
    return environment.namespace


def is_stateful(function: Any) -> bool:
    """Whether patsy would let this function learn from the rows."""
    if not callable(function):
        return False
    environment = patsy.EvalEnvironment([{"function": function}])
    return patsy.EvalFactor("function()").memorize_passes_needed({}, environment) > 0


@record("expression")
@dataclass(frozen=True, eq=False)
class Expression:
    """Formula code, with what its stateful transforms learned from the fitted rows."""

    code: str
    runnable: str
    transforms: dict[str, tuple[type, dict[str, Any]]]

    @classmethod
    def learn(cls, code: str, scope: Mapping[str, Any]) -> "Expression":
        scope = {k: v for k, v in scope.items() if k not in called_names(code) or is_tool(v)}
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        quoting = {"Q": lambda name: scope[str(name)]}
        environment = patsy.EvalEnvironment([dict(scope), quoting, BUILTINS])
        for sweep in range(factor.memorize_passes_needed(state, environment)):
            factor.memorize_chunk(state, sweep, scope)
            factor.memorize_finish(state, sweep)
        learned = {name: (type(made), vars(made)) for name, made in state["transforms"].items()}
        return cls(code, state["eval_code"], learned)

    def evaluate(self, scope: Mapping[str, Any]) -> Any:
        tools = called_names(self.runnable)
        hidden = frozenset(
            name for name in tools & BUILTINS.keys() if name in scope and not is_tool(scope[name])
        )
        names = {**BUILTINS, "Q": lambda name: scope[str(name)]}
        names |= {**scope, **{_UNHIDDEN + name: names[name] for name in hidden}}
        for name, (kind, state) in self.transforms.items():
            names[name] = object.__new__(kind)
            vars(names[name]).update(state)
        return eval(_compiled(self.runnable, hidden), names)


def is_tool(value: Any) -> bool:
    return callable(value) or isinstance(value, ModuleType) or hasattr(value, "code_with_intercept")


@lru_cache(maxsize=1024)
def _compiled(code: str, hidden: frozenset[str]) -> CodeType:
    """``C(x)`` calls patsy's C even if a column or variable has that name."""
    tree = ast.parse(code.strip(), mode="eval")
    for node in tool_nodes(tree):
        node.id = _UNHIDDEN + node.id if node.id in hidden else node.id
    return compile(tree, "<formula>", "eval")


def contrast_for(contrast: Any, declared: list[Any], present: list[Any], code: str) -> Any:
    """The contrast that means for the ``present`` levels what it meant for the ``declared``."""
    if len(present) == len(declared):
        return contrast
    if contrast is patsy.Poly or isinstance(contrast, patsy.Poly):
        scores = getattr(contrast, "scores", None)
        scores = range(len(declared)) if scores is None else scores
        return patsy.Poly(
            [s for s, level in zip(scores, declared, strict=False) if level in present]
        )
    for setting in ("reference", "omit"):
        level = getattr(contrast, setting, None)
        if (
            isinstance(level, int)
            and level not in declared
            and -len(declared) <= level < len(declared)
        ):
            level = declared[level]
        if level is not None and level in declared:
            if level not in present:
                raise InputError(
                    f"The reference level {level!r} of {code} has no rows. Choose one of "
                    f"{quoted(present, 12)}."
                )
            settings, contrast = vars(contrast), object.__new__(type(contrast))
            vars(contrast).update(settings | {setting: level})
    return contrast


def unbox(value: Any) -> tuple[Any, bool, Any, Any]:
    """The data inside ``C(...)``, whether it was there, and its contrast and levels."""
    if isinstance(value, _CATEGORICAL):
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
    if any(contrast is not None for _, contrast in categories.values()):
        return _lay_out(terms, widths, categories)
    # Under the default contrasts only the levels' spellings matter, and simulations repeat them.
    spelled = tuple((code, tuple(map(str, levels))) for code, (levels, _) in categories.items())
    if any(len(set(levels)) < len(levels) for _, levels in spelled):
        return _lay_out(terms, widths, categories)
    blocks, names = _lay_out_plainly(tuple(terms), tuple(widths.items()), spelled)
    return list(blocks), list(names)


@lru_cache(maxsize=16)
def _lay_out_plainly(
    terms: tuple[tuple[str, ...], ...],
    widths: tuple[tuple[str, int], ...],
    spelled: tuple[tuple[str, tuple[str, ...]], ...],
) -> tuple[list[Block], list[str]]:
    return _lay_out(terms, dict(widths), {code: (list(levels), None) for code, levels in spelled})


def _lay_out(
    terms: Sequence[tuple[str, ...]],
    widths: Mapping[str, int],
    categories: Mapping[str, tuple[list[Any], Any]],
) -> tuple[list[Block], list[str]]:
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


def reference_columns(
    blocks: Sequence[Block], categories: Mapping[str, tuple[list[Any], Any]]
) -> list[int]:
    """The columns that belong to a factor's reference level, where every level has a column."""
    references = {}
    for code, (levels, contrast) in categories.items():
        reduced = patsy.contrasts.code_contrast_matrix(False, levels, contrast, patsy.Treatment)
        references[code] = ~reduced.matrix.any(axis=1)
    marks = []
    for block in blocks:
        is_reference = np.zeros(block.width, bool)
        # A numeric factor of several columns leaves the order of the columns unknown.
        sizes = [block.contrasts[c].shape[1] if c in block.contrasts else 1 for c in block.factors]
        if np.prod(sizes) == block.width:
            places = np.indices(sizes[::-1]).reshape(len(sizes), -1)[::-1]
            for code, place in zip(block.factors, places, strict=True):
                if code in block.contrasts:
                    is_reference |= block.contrasts[code][references[code]].any(axis=0)[place]
        marks += is_reference.tolist()
    return np.flatnonzero(marks).tolist()


def linear_constraint(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R params = q, given as text, a matrix or the pair."""
    # patsy would read a name such as (0, 1]|(1, 2] as operators.
    aliases = {name: name if name.isidentifier() else f"_name{k}_" for k, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))

    def renamed(given: Any) -> Any:
        if isinstance(given, str):
            return re.sub(rf"(?<![\w.])(?:{choices})(?![\w.])", lambda m: aliases[m[0]], given)
        if isinstance(given, Mapping):
            return {aliases.get(key, key): value for key, value in given.items()}
        return [renamed(part) for part in given] if isinstance(given, list) else given

    try:
        constraint = patsy.DesignInfo(list(aliases.values())).linear_constraint(renamed(hypothesis))
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(
            f"The hypothesis {hypothesis!r} cannot be read: {getattr(error, 'message', error)}. "
            f"The parameters are {quoted(names, 30)}."
        ) from error
    return constraint.coefs, constraint.constants[:, 0]
