"""Formulas and weights that can be read, but not as their author meant them."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs.checks import listing
from robustglm.inputs.columns import label_positions
from robustglm.inputs.design import ParsedFormula
from robustglm.inputs.expressions import (
    bar_operands,
    expects_gaps,
    factor_variable,
    variable_of,
)
from robustglm.inputs.factors import Scope, Values
from robustglm.inputs.hints import NO_RANDOM_EFFECTS, unquoted_names


def check_bars(codes: Sequence[str], frame: pd.DataFrame) -> None:
    """A bare ``a | b`` is a random effect elsewhere. Here it can only join two yes/no columns."""
    for code in codes:
        if operands := bar_operands(code):
            names = [variable_of(part) for part in operands]
            columns = [frame[name].dropna() for name in names if name in frame.columns]
            if operands[0].isdigit() or not all(np.isin(c, (0, 1)).all() for c in columns):
                raise InputError(
                    f"{code} cannot be fitted. {NO_RANDOM_EFFECTS.format(operands[1])}"
                )
            _warn(
                f"{code} is fitted as a logical or; write I({code}) if you mean that. "
                f"{NO_RANDOM_EFFECTS.format(operands[1])}",
                DataWarning,
            )


def check_operators(
    formula: str, parsed: ParsedFormula, values: Mapping[str, Values], frame: pd.DataFrame
) -> None:
    """Warn where an operator of formulas was probably meant as arithmetic, or as part of a name."""
    for name in unquoted_names(formula, frame.columns):
        if set(name) & set("+-/"):
            _warn(
                f'{name} is read as operators, not as the column of that name. Write Q("{name}").',
                DataWarning,
            )
            return
    for left, right in parsed.idle_removals:
        _warn(
            f"- {right} removes a term that the formula lacks, and so does nothing. For arithmetic "
            f"write I({left} - {right}).".replace("I( - ", "I(-"),
            DataWarning,
        )
    for left, right in parsed.nestings:
        if all(code in values and _is_measured(values[code]) for code in (left, right)):
            _warn(
                f"{left} / {right} is read as {left} + {left}:{right}. For a ratio write "
                f"I({left} / {right}); otherwise write those two terms.",
                DataWarning,
            )
    for code in parsed.factors:
        if re.fullmatch(r"te\([\w\s,]+\)", code):
            _warn(
                f"{code} is fitted as a plain product. For a smooth surface give te() splines, as "
                "in te(cr(x, df=4), cr(z, df=4), constraints='center').",
                DataWarning,
            )
    for code in parsed.responses:
        if (code,) in parsed.terms:
            _warn(f"{code} stands on both sides of the formula. Drop it on the right.", DataWarning)


def _is_measured(values: Values) -> bool:
    return not values.is_categorical and np.unique(values.matrix()).size > 2


def warn_of_new_gaps(values: Mapping[str, Values], scope: Scope) -> None:
    """Warn of rows that are complete, but for which a term has no value."""
    for code, value in values.items():
        if not value.missing.any() or expects_gaps(code):
            continue
        if count := np.count_nonzero(value.missing & ~scope.gaps_in_columns(code)):
            warn_of_dropped(code, int(count), scope.n)


def warn_of_dropped(code: str, count: int, n: int) -> None:
    _warn(
        f"{code} has no value in {count} of {n} rows whose data are complete, so they are "
        "dropped. Logs and roots of negative numbers do that, and values outside a function's "
        "bins. Change the term, or choose the rows with subset=.",
        DataWarning,
    )


def require_full_cells(
    terms: Sequence[tuple[str, ...]], values: Mapping[str, Values], levels: Mapping[str, list[Any]]
) -> None:
    """An interaction of factors has a coefficient for every combination of their levels."""
    for term in sorted(terms, key=len):
        codes = [code for code in term if code in levels]
        if len(codes) < 2:
            continue
        shape = [len(levels[code]) for code in codes]
        positions = [label_positions(values[code].series(), levels[code])[0] for code in codes]
        counts = np.bincount(np.ravel_multi_index(positions, shape), minlength=math.prod(shape))
        if not counts.all():
            cells = zip(product(*(levels[code] for code in codes)), counts, strict=True)
            names = [_column_code(code) for code in codes]
            empty = (
                " and ".join(f"{name} = {level}" for name, level in zip(names, cell, strict=True))
                for cell, count in cells
                if not count
            )
            joined = ' + "/" + '.join(f"{name}.astype(str)" for name in names)
            raise InputError(
                f"{':'.join(term)} cannot be fitted, since no row has {listing(empty, 3)}. Merge "
                "levels, or replace these factors and their interaction by one factor of the cells "
                f"that have rows: C({joined})"
            )


def _column_code(code: str) -> str:
    name = factor_variable(code)
    if name is None:
        return code[1:] if code.startswith("C(") else f"({code})"
    return name if name.isidentifier() else f'Q("{name}")'


def warn_of_fractional_frequencies(extras: Mapping[str, Array]) -> None:
    frequencies = extras.get("freq_weights", np.zeros(0))
    finite = frequencies[np.isfinite(frequencies)]
    if (fractions := finite[np.abs(finite - finite.round()) > 1e-8]).size:
        _warn(
            f"freq_weights has fractions, such as {fractions[0]:.6g}, and the standard errors take "
            f"them for {finite.sum():.6g} observations. Pass survey weights as sampling_weights=.",
            DataWarning,
        )
