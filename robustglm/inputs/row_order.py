"""Terms whose values depend on the order of the rows, such as lags and running sums.

They are known by their behaviour: their values do not follow the rows when those are shuffled.
"""

import ast
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _silenced, _warn
from robustglm.inputs import misreadings
from robustglm.inputs.checks import counted
from robustglm.inputs.design import Expression
from robustglm.inputs.expressions import (
    arguments_of,
    called_names,
    factor_variable,
    is_elementwise,
    is_lagged,
    names_in,
)
from robustglm.inputs.factors import Scope, Values
from robustglm.inputs.timeline import Timeline

# Sums of the same numbers in another order differ by less than this share of the largest.
_ROUNDING = 1e-9
_STORE_IT = "store the term as a column of the data"


@dataclass(frozen=True, eq=False)
class OrderedTerms:
    """Computes such terms on the ``whole`` table, as R does, for the rows at ``positions``.

    A piece of code comes with the formula's term that holds it, which tells its columns.
    """

    whole: Scope
    positions: Array
    # The pieces of code that were found to depend on the order, with their terms.
    found: dict[str, str] = field(default_factory=dict)

    def values(self, code: str, term: str) -> Values | None:
        """None if the order does not matter."""
        if is_elementwise(code):
            return None
        try:
            values = self.whole.part(code, term)
        except InputError:
            # The rows outside a subset need not suit the code.
            return None
        if not (is_lagged(code) or self._changes(code, term, _shuffled(self.whole.n))):
            return None
        self.found[code] = term
        return _at(values, self.positions)

    def arguments(self, code: str, learners: Container[str], term: str) -> dict[str, Values]:
        """Those that the code hands to stateful transforms, as in ``center(x.shift(1))``."""
        parts = [
            part
            for part in arguments_of(code, learners)
            if not any(name in learners for name in called_names(part))
        ]
        return {part: own for part in parts if (own := self.values(part, term)) is not None}

    def warn_of_new_gaps(self) -> None:
        """The gaps that a lag leaves are expected, and those of a log or root in it are not."""
        for code, term in self.found.items():
            for part in arguments_of(code):
                values = _at(self.whole.part(part, term), self.positions).matrix()
                if count := np.count_nonzero((values < 0).any(axis=1)):
                    misreadings.warn_of_dropped(code, int(count), self.positions.size)

    def warn_of_disorder(self, timeline_of_table: Callable[[], Timeline]) -> None:
        """Warn if the row before is not the time before in the same unit."""
        if not self.found:
            return
        timeline = timeline_of_table()
        for code, term in self.found.items():
            if text := self._disorder(code, term, timeline):
                _warn(text, DataWarning)

    def _disorder(self, code: str, term: str, timeline: Timeline) -> str | None:
        if not self._changes(code, term, _shuffled(self.whole.n)):
            return None
        time = timeline.time
        # A term that keeps within the groups of one of its own columns has been given its units.
        groupings = [pd.factorize(self.whole.columns[name])[0] for name in self.whole.reads[term]]
        is_grouped = any(
            np.ptp(groups) and not self._changes(code, term, _regrouped(groups))
            for groups in [timeline.units, *groupings]
        )
        if timeline.is_panel and not is_grouped:
            by = (
                timeline.unit_name
                if timeline.unit_level is None
                else f"level={timeline.unit_level}"
            )
            return (
                f"{code} takes values from other rows, and runs across the units of "
                f"{timeline.unit_label}. Compute it within each unit, as in "
                f"x.groupby({by}).shift(1). If the rows are one series, {_STORE_IT}."
            )
        if time is None or (is_grouped and not timeline.is_panel):
            return None
        start = f"{code} takes the rows in their order, but"
        if timeline.has_repeated_times():
            return (
                f"{start} {time.label} has repeated times, as a panel does. Compute it within each "
                f"unit, as in x.groupby(unit).shift(1). If the rows are one series, {_STORE_IT}."
            )
        if timeline.count_steps_back():
            return (
                f"{start} they are not in the order of {time.label}. Fit {time.sorting}. If their "
                f"order is right, {_STORE_IT}."
            )
        if gaps := timeline.count_gaps():
            return (
                f"{start} {time.label} has {counted(gaps, 'gap')}, where the row before is more "
                "than one period earlier. Add a row of missing values for each time that is "
                f"skipped. If the gaps do not matter, {_STORE_IT}."
            )
        return None

    def _changes(self, code: str, term: str, order: Array) -> bool:
        return _changes_with(order, self.whole, lambda scope: scope.part(code, term))


def learn_and_evaluate(
    code: str, scope: Scope, arguments: dict[str, Values], has_all_rows: bool
) -> tuple[Expression, Values]:
    """A stateful term on the rows in use, with the values of its ordered ``arguments`` given."""
    stand_ins = {f"_ordered_{k}_": part for k, part in enumerate(arguments)}
    rewritten = ast.unparse(ast.parse(code.strip())) if arguments else code
    for name, part in sorted(stand_ins.items(), key=lambda pair: -len(pair[1])):
        rewritten = rewritten.replace(f"({part}", f"({name}")
    if arguments:
        known = {*scope.reads[code], *stand_ins}
        scope = replace(
            scope,
            columns=scope.columns | {k: arguments[part].series() for k, part in stand_ins.items()},
            gaps=scope.gaps | {k: arguments[part].missing for k, part in stand_ins.items()},
            reads={rewritten: [name for name in names_in(rewritten) if name in known]},
        )
    expression = scope.learn(rewritten)
    values = scope.evaluate(expression)
    if (values.missing.any() or not has_all_rows) and _changes_with(
        _shuffled(scope.n), scope, lambda rows: rows.evaluate(expression)
    ):
        raise InputError(
            f"{code} depends on the order of the rows, but its transform sees only the rows in "
            f"use. Put the lag inside the transform, as in center(x.shift(1)), or {_STORE_IT}."
        )
    runnable = expression.runnable
    for name, part in stand_ins.items():
        runnable = runnable.replace(name, part)
    return replace(expression, code=code, runnable=runnable), replace(values, code=code)


def factor_columns(codes: Iterable[str]) -> list[str]:
    """The columns that these categorical terms take as they stand."""
    return [name for code in codes if (name := factor_variable(code))]


def _changes_with(order: Array, scope: Scope, evaluate: Callable[[Scope], Values]) -> bool:
    """Whether some row gets another value once the table is put in this order."""
    reordered = replace(
        scope,
        columns={name: column.iloc[order] for name, column in scope.columns.items()},
        gaps={name: gap[order] for name, gap in scope.gaps.items()},
    )
    with _silenced():
        before = _at(evaluate(scope), order)
        try:
            after = evaluate(reordered)
        except InputError:
            return True
    if before.width != after.width or (before.missing != after.missing).any():
        return True
    one = np.asarray(before.data)[~before.missing]
    other = np.asarray(after.data)[~after.missing]
    if one.dtype.kind != "f" or other.dtype.kind != "f":
        return not np.array_equal(one, other)
    size = np.abs(one[np.isfinite(one)]).max(initial=0.0)
    return not np.allclose(one, other, rtol=0, atol=_ROUNDING * size)


def _at(values: Values, positions: Array) -> Values:
    data = values.data.iloc if isinstance(values.data, pd.Series) else values.data
    return replace(values, data=data[positions], missing=values.missing[positions])


def _shuffled(n: int) -> Array:
    return np.random.default_rng(0).permutation(n)


def _regrouped(groups: Array) -> Array:
    """An order that gives the rows other neighbours, but keeps their order within each group."""
    order = np.empty(groups.size, int)
    order[np.argsort(groups[_shuffled(groups.size)], kind="stable")] = np.argsort(
        groups, kind="stable"
    )
    return order
