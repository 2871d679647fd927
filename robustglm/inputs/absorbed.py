"""Factors whose effects are absorbed: how the user names them, and each row's level."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs.checks import counted, quoted
from robustglm.inputs.columns import plain
from robustglm.inputs.expressions import factor_variable
from robustglm.inputs.hints import unknown_name
from robustglm.inputs.labels import check_labels
from robustglm.inputs.near_duplicates import warn_of_near_duplicates
from robustglm.inputs.sample import RowSource
from robustglm.storage.records import record

_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")


@record("absorbed factor")
@dataclass(frozen=True, eq=False)
class AbsorbedFactor:
    """A factor with its levels. Several ``variables`` are crossed, as in ``"state:year"``."""

    name: str
    variables: tuple[str, ...]
    levels: pd.Index

    def codes_of(self, source: RowSource) -> Array:
        """The positions of new rows among the levels; -1 where a level is missing or unknown."""
        known = {*source.frame.columns, *source.frame.index.names}
        if absent := [name for name in self.variables if name not in known]:
            raise InputError(
                f"The new rows need the column {quoted(absent)}, as the model has fixed effects."
            )
        columns = [_column(source, name) for name in self.variables]
        codes, levels = _factorise(columns)
        positions = np.append(self.levels.get_indexer(levels), -1)[codes]
        if (unseen := (positions < 0) & (codes >= 0)).any():
            _warn(
                f"The fit has no effect for {self.name} = "
                f"{quoted(levels[np.unique(codes[unseen])])}, so the result is NaN for "
                f"{counted(unseen.sum(), 'row')}. Such a level was not in the data, or was dropped "
                "as it said nothing about the slopes.",
                DataWarning,
            )
        return positions

    def compacted(self, codes: Array) -> tuple["AbsorbedFactor", Array]:
        """The factor with only the levels in ``codes``, and those codes numbered to match."""
        is_used = np.bincount(codes, minlength=len(self.levels)) > 0
        return replace(self, levels=self.levels[is_used]), (np.cumsum(is_used) - 1)[codes]


def split_formula(formula: Any, frame: pd.DataFrame) -> tuple[Any, list[tuple[str, ...]]]:
    """The formula before its bar, and the variables of each factor after it."""
    if not isinstance(formula, str):
        return formula, []
    before, *after = _split(formula, "|")
    if not after or "~" not in before or "" in map(str.strip, after):
        return formula, []
    if _joins_conditions(_split(before, "~+-*:/")[-1], _split(after[0], "+-*:/")[0], frame):
        return formula, []
    if len(after) > 1 or "~" in after[0]:
        raise InputError(
            'Write one bar, with the fixed effects after it: "y ~ x | firm + year". Instrumental '
            "variables are not offered."
        )
    return before.rstrip(), [_variables_of(term) for term in _split(after[0], "+")]


def read_absorbed(
    named: Sequence[tuple[str, ...]], option: Any, source: RowSource
) -> tuple[list[AbsorbedFactor], list[Array]]:
    """The factors after a formula's bar and in ``absorb``, with codes that are -1 if missing."""
    known = {*source.frame.columns, *source.frame.index.names}
    columns: dict[tuple[str, ...], list[pd.Series]] = {}
    for position, given in enumerate([*named, *_listed(option, source.frame)], start=1):
        if isinstance(given, str):
            given = (given,) if given in known else tuple(re.split(r"\s*[:^]\s*", given))
        if isinstance(given, tuple):
            if absent := [name for name in given if name not in known]:
                raise unknown_name(absent[0], source.frame)
            columns[given] = [_column(source, name) for name in given]
        else:
            label = getattr(given, "name", None)
            name = label if isinstance(label, str) and (label,) not in columns else None
            columns[(name or f"factor{position}",)] = [source.lookup("absorb", given)]
    factors = []
    all_codes = []
    for variables, parts in columns.items():
        name = ":".join(variables)
        for variable, part in zip(variables, parts, strict=True):
            if part.dtype.kind == "O":
                check_labels(part.dropna().unique(), variable, declared=True)
                warn_of_near_duplicates(part, variable)
        codes, levels = _factorise(parts)
        levels = levels.rename(name if len(variables) == 1 else list(variables))
        factors.append(AbsorbedFactor(name, variables, levels))
        all_codes.append(codes)
    return factors, all_codes


def _listed(option: Any, frame: pd.DataFrame) -> list[Any]:
    """``absorb`` as a list of names and of arrays, one for each factor."""
    if option is None:
        return []
    if isinstance(option, pd.MultiIndex):
        option = option.to_frame()
    if isinstance(option, pd.DataFrame | Mapping):
        return [pd.Series(values).rename(str(name)) for name, values in option.items()]
    # A list as long as the data holds the rows' levels, and not the factors.
    if isinstance(option, list | tuple) and len(option) != len(frame):
        return [item if isinstance(item, str) else _as_vector(item) for item in option]
    if isinstance(option, np.ndarray) and option.ndim == 2:
        return list(option.T)
    if isinstance(option, str):
        return [option] if option in frame.columns else re.split(r"\s*\+\s*", option)
    return [_as_vector(option)]


def _as_vector(item: Any) -> Any:
    if np.ndim(item) != 1:
        raise InputError(
            f'absorb takes column names, such as ["firm", "year"], or arrays; got {item!r}.'
        )
    return item if isinstance(item, pd.Series) else np.asarray(item)


def _column(source: RowSource, name: str) -> pd.Series:
    frame = source.frame
    if name in frame.columns:
        return source.lookup("absorb", name)
    return pd.Series(frame.index.get_level_values(name)[source.positions])


def _factorise(columns: list[pd.Series]) -> tuple[Array, pd.Index]:
    """Codes and sorted levels of a column, or of the combinations of several."""
    if len(columns) == 1:
        # Gaps go first, since they would turn long whole numbers into floats that tie.
        is_present = columns[0].notna().to_numpy()
        codes = np.full(is_present.size, -1)
        codes[is_present], levels = pd.factorize(plain(columns[0][is_present])[0], sort=True)
        return codes, pd.Index(np.asarray(levels), tupleize_cols=False)
    parts = [_factorise([column]) for column in columns]
    table = np.array([codes for codes, _ in parts])
    is_complete = (table >= 0).all(axis=0)
    shape = [len(levels) for _, levels in parts]
    codes = np.full(is_complete.size, -1)
    cells = np.ravel_multi_index(tuple(table[:, is_complete]), shape)
    codes[is_complete], seen = pd.factorize(cells, sort=True)
    return codes, pd.MultiIndex([levels for _, levels in parts], np.unravel_index(seen, shape))


def _split(text: str, signs: str) -> list[str]:
    """The parts between those ``signs`` that stand outside all brackets and quotes."""
    bare = _QUOTED.sub(lambda found: "_" * len(found[0]), text)
    depth = 0
    cuts = [-1]
    for position, character in enumerate(bare):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and character in signs:
            cuts.append(position)
    return [text[start + 1 : end] for start, end in zip(cuts, [*cuts[1:], None], strict=True)]


def _variable(code: str) -> str | None:
    try:
        return factor_variable(code.strip())
    except SyntaxError:
        return None


def _variables_of(term: str) -> tuple[str, ...]:
    names = [_variable(part) for part in _split(term, ":^")]
    if None in names:
        raise InputError(
            f"{term.strip()!r} cannot be absorbed. After the bar, list columns joined by +, or "
            "cross them as state:year. Put numbers, and slopes that vary by level, before the bar."
        )
    return tuple(name for name in names if name)


def _joins_conditions(left: str, right: str, frame: pd.DataFrame) -> bool:
    """Between two yes/no values a bar is a logical or, as it is in patsy."""

    def is_condition(code: str) -> bool:
        name = _variable(code)
        if name is None:
            return bool(re.search(r"[<>=]|^\s*~|\.is\w+\(", code))
        if name not in frame.columns:
            return False
        values = frame[name].dropna()
        return values.dtype.kind != "f" and bool(values.isin((0, 1)).all())

    return is_condition(right) and is_condition(left)
