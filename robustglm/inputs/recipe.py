"""What a model remembers about turning a table into arrays, so that it can do so for new rows."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _silenced, _warn
from robustglm.inputs.absorbed import AbsorbedFactor
from robustglm.inputs.checks import quoted
from robustglm.inputs.columns import as_frame, label_positions, numbers, plain
from robustglm.inputs.design import Block, Expression
from robustglm.inputs.expressions import factor_variable, summarises_column
from robustglm.inputs.factors import Scope, Values
from robustglm.inputs.labels import spelling
from robustglm.inputs.missing_codes import MissingValues
from robustglm.inputs.sample import RowSource, Sample
from robustglm.storage.records import record


class Level(NamedTuple):
    """One value of a factor or of a 0/1 column, with a mask of its rows."""

    term: str
    value: Any
    rows: Array

    @property
    def name(self) -> str:
        return f"{self.term} = {self.value}"


@dataclass(frozen=True, eq=False)
class Recipe(ABC):
    """Names and terms of a design. ``extra_columns`` has None for options given as arrays."""

    formula: str | None
    endog_name: str
    exog_names: list[str]
    terms: dict[str, list[int]]
    extra_columns: dict[str, str | None]
    absorbed: tuple[AbsorbedFactor, ...] = field(default=(), kw_only=True)
    # By column, the values that look like codes for missing answers, as text.
    suspected_codes: dict[str, str] | None = field(default=None, kw_only=True)

    @abstractmethod
    def _read(self, data: Any, with_endog: bool) -> tuple[pd.DataFrame, Array | None, Array, dict]:
        """The table, response, design and carriers of new rows, with NaN where missing."""

    @abstractmethod
    def carrier_of(self, alias: Any) -> str | None:
        """The carrier that a variable's name, or a column's position, stands for."""

    @property
    def predictors(self) -> list[str]:
        """The variables that the design is built from."""
        return self.exog_names

    def design_of(self, table: pd.DataFrame) -> Array:
        """The design for a table of the predictors."""
        return numeric_matrix(table)

    def levels_of(self, variable: str) -> list[Any] | None:
        """The levels of a variable that is a factor as it stands, the reference first."""
        return None

    def term_of(self, alias: Any, option: str) -> str:
        """The term that a name stands for, whatever its spaces, order of factors or ``C()``."""
        for term in self.terms:
            if term == alias or self._parts_of(term) == self._parts_of(str(alias)):
                return term
        raise InputError(
            f"{option} names {alias!r}, which is no term of the model. The terms are "
            f"{quoted(self.terms, 20) or 'none'}."
        )

    def _parts_of(self, term: str) -> set[str]:
        try:
            return {"".join((factor_variable(part) or part).split()) for part in term.split(":")}
        except SyntaxError:
            return {term}

    def read(self, data: Any, extras: Mapping[str, Any], *, with_endog: bool = False) -> Sample:
        """New rows. ``extras`` names the offsets and weights wanted, with any values given."""
        frame, endog, exog, carriers = self._read(data, with_endog)
        options = dict(extras)
        for name, value in extras.items():
            if value is None and name in self.extra_columns:
                options[name] = self.extra_columns[name]
                if options[name] is None:
                    raise InputError(
                        f"The model was given {name} as an array, so new rows need {name}= too."
                    )
        source = RowSource(frame, np.arange(len(frame)), getattr(self, "missing_values", None))
        levels = {factor.name: factor.codes_of(source) for factor in self.absorbed}
        return Sample(endog, exog, frame.index, source.extras(options), carriers, levels=levels)

    def factor_levels(self, exog: Array) -> Iterator[Level]:
        """Each level that has a coefficient to itself."""
        for name, column in zip(self.exog_names, exog.T, strict=True):
            if self.formula is None or name in self.terms:
                ones, zeros = column == 1, column == 0
                if ones.any() and zeros.any() and (ones | zeros).all():
                    yield Level(name, 1, ones)
                    yield Level(name, 0, zeros)


@record("array recipe")
@dataclass(frozen=True, eq=False)
class ArrayRecipe(Recipe):
    """A design given as an array or frame. ``used`` lists the columns that the model keeps."""

    given_names: list[str]
    by_name: bool
    used: list[int]

    def _read(self, data: Any, with_endog: bool) -> tuple[pd.DataFrame, Array | None, Array, dict]:
        endog = None
        if with_endog:
            if not (isinstance(data, tuple) and len(data) == 2):
                raise InputError("This model has no formula, so give new rows as (endog, exog).")
            endog, data = np.atleast_1d(np.asarray(data[0])), data[1]
        width = len(self.given_names)
        if np.ndim(data) < 2 and not isinstance(data, Mapping):
            if width == 1:
                data = pd.DataFrame({self.given_names[0]: data if np.ndim(data) else [data]})
            elif not isinstance(data, pd.Series):
                data = np.atleast_2d(data)
        frame, named = as_table(data)
        if named and self.by_name:
            absent = [name for name in self.exog_names if name not in frame.columns]
            if absent:
                raise InputError(f"The new rows lack the column {quoted(absent)}.")
            chosen = frame[self.exog_names]
        elif frame.shape[1] == width:
            chosen = frame.iloc[:, self.used]
        else:
            raise InputError(f"The new rows need {width} columns, but have {frame.shape[1]}.")
        exog = numeric_matrix(chosen)
        if endog is not None and len(endog) != len(exog):
            raise InputError(f"The new rows have {len(endog)} responses for {len(exog)} rows.")
        return frame, endog, exog, dict(zip(self.exog_names, exog.T, strict=True))

    def carrier_of(self, alias: Any) -> str | None:
        return dict(enumerate(self.given_names)).get(alias)


def as_table(values: Any) -> tuple[pd.DataFrame, bool]:
    """Arrays or frames as a frame with text names, and whether the caller named the columns."""
    if isinstance(values, pd.Series) and values.name is not None and values.dtype != object:
        values = values.to_frame()
    if isinstance(values, Mapping) or hasattr(values, "columns"):
        return as_frame(values).rename(columns=str), True
    try:
        return pd.DataFrame(values).rename(columns=str), False
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must have one or two dimensions: {error}") from error


def numeric_matrix(frame: pd.DataFrame) -> Array:
    matrix = np.empty(frame.shape, order="F")
    for j, name in enumerate(frame.columns):
        matrix[:, j] = numbers(frame.iloc[:, j], f"The column {name}")
    return matrix


@record("formula recipe")
@dataclass(frozen=True, eq=False)
class FormulaRecipe(Recipe):
    """A design given by a formula.

    ``variables`` lists the table's columns that each expression reads, and ``namespace`` the
    caller's functions and constants. ``carriers`` gives the code of each carrier.
    """

    responses: tuple[str, ...]
    expressions: dict[str, Expression]
    variables: dict[str, list[str]]
    namespace: dict[str, Any]
    levels: dict[str, list[Any]]
    blocks: list[Block]
    carriers: dict[str, str]
    missing_values: MissingValues | None = None
    # The columns of the blocks that absorbed effects make redundant: their positions and names.
    omitted: dict[int, str] = field(default_factory=dict)
    # The positions among the blocks' columns that are omitted in preference to others.
    references: list[int] = field(default_factory=list)

    def choose_reference(self, columns: list[int]) -> int:
        """Among some columns, that of the formula's reference level, or else the first."""
        positions = self._used_positions
        return next((j for j in columns if positions[j] in self.references), columns[0])

    def omitting(self, column: int) -> "FormulaRecipe":
        names = self.exog_names
        return replace(
            self,
            exog_names=names[:column] + names[column + 1 :],
            terms={
                term: [j - (j > column) for j in columns if j != column]
                for term, columns in self.terms.items()
            },
            omitted=self.omitted | {self._used_positions[column]: names[column]},
        )

    @property
    def _used_positions(self) -> list[int]:
        width = len(self.exog_names) + len(self.omitted)
        return [position for position in range(width) if position not in self.omitted]

    def _read(self, data: Any, with_endog: bool) -> tuple[pd.DataFrame, Array | None, Array, dict]:
        frame = as_frame(data)
        codes = [code for block in self.blocks for code in block.factors]
        for code in filter(summarises_column, dict.fromkeys(codes)):
            _warn(
                f"{code} summarises a column afresh, so for new rows it may not mean what it did "
                "in the fit. center() and standardize() remember the fitted rows.",
                DataWarning,
            )
        codes += [*self.carriers.values(), *(self.responses if with_endog else ())]
        reads = {code: self.variables[code] for code in codes}
        scope = Scope.of(frame, reads, self.namespace, self.missing_values)
        values = {code: scope.evaluate(self.expressions[code]) for code in dict.fromkeys(codes)}
        exog, carriers = self.assemble(values, len(frame))
        endog = None
        if with_endog:
            parts = [plain(values[code].series())[0].to_numpy() for code in self.responses]
            endog = parts[0] if len(parts) == 1 else np.column_stack(parts)
        return frame, endog, exog, carriers

    @property
    def factor_codes(self) -> list[str]:
        """The code of each factor of the terms, numeric or not."""
        return list(dict.fromkeys(code for block in self.blocks for code in block.factors))

    @property
    def predictors(self) -> list[str]:
        codes = self.factor_codes
        return list(dict.fromkeys(name for code in codes for name in self.variables[code]))

    def design_of(self, table: pd.DataFrame) -> Array:
        with _silenced():
            return self._read(table, False)[2]

    def levels_of(self, variable: str) -> list[Any] | None:
        for block in self.blocks:
            for code, contrast in block.contrasts.items():
                if variable in (code, factor_variable(code)):
                    # Treatment coding gives the reference a line of zeros.
                    return [
                        self.levels[code][k]
                        for k in np.argsort(contrast.any(axis=1), kind="stable")
                    ]
        return None

    def carrier_of(self, alias: Any) -> str | None:
        for name, code in self.carriers.items():
            if self.variables[code] in ([alias], self.variables.get(alias)):
                return name
        return None

    def factor_levels(self, exog: Array) -> Iterator[Level]:
        yield from super().factor_levels(exog)
        for block in self.blocks:
            columns = exog[:, self.terms[block.term]]
            is_whole = columns.shape[1] == block.width
            if is_whole and len(block.factors) == len(block.contrasts) == 1:
                ((code, contrast),) = block.contrasts.items()
                for level, coded in zip(self.levels[code], contrast, strict=True):
                    yield Level(code, level, (columns == coded).all(axis=1))

    def assemble(self, values: Mapping[str, Values], n: int) -> tuple[Array, dict[str, Array]]:
        """The design and the carriers, from the factors' values."""
        positions = {}
        for code, levels in self.levels.items():
            positions[code], unseen = label_positions(values[code].series(), levels)
            if unseen:
                twins = [level for level in levels if spelling(level) == spelling(unseen[0])]
                close = f" {unseen[0]!a} and {twins[0]!a} are spelled differently." if twins else ""
                raise InputError(
                    f"{code} has the level {quoted(unseen)}, which the fit has not seen. "
                    f"Its levels are {quoted(levels, 12)}.{close}"
                )
        exog = np.empty((n, len(self.exog_names) + len(self.omitted)), order="F")
        targets = iter(exog.T)
        for block in self.blocks:
            sources = [
                [np.append(coded, np.nan)[positions[code]] for coded in block.contrasts[code].T]
                if code in block.contrasts
                else list(values[code].matrix().T)
                for code in block.factors
            ]
            for parts in itertools.product(*reversed(sources)):
                target = next(targets)
                target[:] = 1.0
                with np.errstate(all="ignore"):
                    for part in parts:
                        target *= part
        if self.omitted:
            exog = np.asfortranarray(exog[:, self._used_positions])
        carriers = {
            name: exog[:, self.exog_names.index(code)]
            if code in self.exog_names
            else values[code].matrix()[:, 0].copy()
            for name, code in self.carriers.items()
        }
        return exog, carriers
