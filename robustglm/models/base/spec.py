"""The contract between a model and its results: rows, names and options, without a fit.

A public model is a thin face on its spec. Results, solvers' callers and saving all use the spec,
so none of them reads another's private attributes.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError, SeparationError
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.covariance_options import read_choice
from robustglm.inputs.checks import listing, quoted, require_rows
from robustglm.inputs.recipe import Level, Recipe
from robustglm.inputs.sample import RowSource, Sample
from robustglm.storage import Saveable
from robustglm.storage.records import record
from robustglm.tuning import MANY_LEVELS

_MOST_NAMED_LEVELS = 30


@record("dropped rows")
@dataclass(frozen=True)
class DroppedRows:
    """How many rows were alone in an absorbed level, or in one whose effect would be infinite."""

    singletons: int = 0
    at_end: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec(Saveable, ABC):
    """``rows`` is None after ``remove_data``. ``continuous`` holds the caller's choice, if any."""

    recipe: Recipe
    rows: Sample | None
    n_dropped: int
    continuous: list[str] | None = None
    uninformative: DroppedRows = field(default_factory=DroppedRows)
    source: RowSource | None = field(default=None, metadata={"saved": False})

    # The per-row options that a prediction depends on.
    offsets: ClassVar[tuple[str, ...]] = ("offset",)
    has_thresholds: ClassVar[bool] = False

    @property
    @abstractmethod
    def endog(self) -> Array:
        """The response of the rows in use."""

    @abstractmethod
    def slope_mask(self) -> Array:
        """Which parameters are slopes, and no intercepts or thresholds."""

    def classical(self) -> Self:
        """The same model, fitted by least squares or maximum likelihood."""
        return self

    @abstractmethod
    def classical_estimate(self) -> Array | None:
        """The maximum likelihood estimate, if it is found."""

    @property
    @abstractmethod
    def rises(self) -> bool:
        """Whether the response grows with the linear predictor."""

    @property
    def uses_own_code(self) -> bool:
        """Whether the summary needs code of the user's, which may not load elsewhere."""
        return False

    @property
    def sample(self) -> Sample:
        if self.rows is None:
            raise InputError("This needs the rows, which remove_data() has dropped. Fit again.")
        return self.rows

    @property
    def exog(self) -> Array:
        return self.sample.exog

    @property
    def endog_name(self) -> str:
        return self.recipe.endog_name

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return list(self.recipe.exog_names)

    @property
    def terms(self) -> dict[str, list[int]]:
        """The parameters of each term."""
        return self.recipe.terms

    @property
    def column_parameters(self) -> Array:
        """The parameter of each column of the design; in ordinal models, at each threshold."""
        return np.arange(len(self.recipe.exog_names))[:, None]

    @cached_property
    def is_slope(self) -> Array:
        return self.slope_mask()

    @property
    def is_slope_column(self) -> Array:
        """Which columns of the design have slopes, and do not make up an intercept."""
        return self.is_slope

    @property
    def df_model(self) -> int:
        """The parameters beyond those of a model without predictors."""
        return int(self.is_slope.sum())

    @property
    def n_effects(self) -> int:
        """The parameters that are absorbed, and so are not in ``names``."""
        return 0

    @property
    def within_sample(self) -> Sample:
        """The rows, with predictors measured from the middle of their absorbed levels, if any."""
        return self.sample

    @property
    def outcome_labels(self) -> pd.Index | None:
        """The levels, if the model predicts a probability for each and not one mean."""
        return None

    def parameters_of(self, level: Level) -> list[str]:
        """The parameter of a level or, for a reference level, those of its factor."""
        names = [self.names[j] for j in self.terms.get(level.term, ())]
        own = (f"{level.term}[T.{level.value}]", f"{level.term}[{level.value}]")
        return [name for name in names if name in own] or names

    def checked(self) -> Self:
        """Raise unless the rows are fit for use."""
        self.sample.require_finite(self.endog_name, self.recipe.exog_names)
        self.sample.require_weights()
        return self

    def with_sample(self, sample: Sample) -> Self:
        return replace(self, rows=sample, source=None).checked()

    def informative_among(self, rows: Array) -> Array:
        """Those of the rows at these positions that a model of them alone would not drop."""
        return rows

    def for_refit(self, sample: Sample) -> tuple[Self, Array]:
        """The model that the same call gives for these rows, and the positions that it keeps."""
        kept = replace(self, rows=sample).informative_among(np.arange(len(sample)))
        rows = sample if kept.size == len(sample) else sample.take(kept)
        return self.with_sample(rows).compacted(), kept

    def compacted(self) -> Self:
        """The same model, without the absorbed levels that have no rows."""
        sample = self.sample
        pairs = [factor.compacted(sample.levels[factor.name]) for factor in self.recipe.absorbed]
        if not pairs:
            return self
        recipe = replace(self.recipe, absorbed=tuple(factor for factor, _ in pairs))
        levels = {factor.name: codes for factor, codes in pairs}
        return replace(self, recipe=recipe, rows=replace(sample, levels=levels))

    def without_rows(self) -> Self:
        return replace(self, rows=None, source=None)

    def new_rows(self, data: Any, extras: Mapping[str, Any]) -> Sample:
        """Rows to predict, or the model's own."""
        if data is not None:
            return self.recipe.read(data, extras)
        if any(value is not None for value in extras.values()):
            raise InputError(f"Pass the rows to predict along with {' or '.join(extras)}.")
        return self.sample

    def new_cases(self, data: Any, extras: Mapping[str, Any]) -> Sample:
        """Complete new rows with their responses. Weights that the table lacks are ordinary."""
        unknown = set(extras) - {*self.offsets, *self.recipe.extra_columns}
        if unknown:
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        wanted: dict[str, Any] = dict.fromkeys(self.recipe.extra_columns)
        for name, column in self.recipe.extra_columns.items():
            if name not in self.offsets and column not in getattr(data, "columns", ()):
                wanted[name] = self._usual_weight(name)
        cases = self.recipe.read(data, wanted | dict(extras), with_endog=True)
        assert cases.endog is not None
        absent = pd.isna(cases.endog).reshape(len(cases), -1).any(axis=1)
        complete = ~absent & np.isfinite(cases.exog).all(axis=1)
        for codes in cases.levels.values():
            complete &= codes >= 0
        require_rows(complete, cases.index, "The new rows must be complete", "Fill or drop them.")
        return cases

    def _usual_weight(self, name: str) -> float:
        if name != "sampling_weights" or self.rows is None:
            return 1.0
        return float(np.average(self.sample.extras[name], weights=self.sample.counts))

    @contextmanager
    def naming_levels(self, at_ends: Iterable[Array]) -> Iterator[None]:
        """Blame separation on the levels whose responses all lie at one end, if there are any.

        Columns cannot name a reference level. ``at_ends`` marks the rows at each end.
        """
        try:
            yield
        except SeparationError as error:
            counted = self.sample.case_weights > 0
            ends = list(at_ends)
            pure = [
                level
                for level in self.recipe.factor_levels(self.exog)
                if (level.rows & counted).any()
                and any(end[level.rows & counted].all() for end in ends)
            ]
            if not error.in_all_rows:
                raise
            raise self._separated_levels(pure, error) from None

    def _separated_levels(self, pure: list[Level], error: SeparationError) -> SeparationError:
        """An error that names all such levels, unless ``error`` says enough."""
        columns = set(self.recipe.exog_names)
        names = []
        for level in pure:
            own = {level.term, f"{level.term}[T.{level.value}]"} & columns
            names.append(own.pop() if own else level.name)
        is_panel = any(len(self.terms.get(level.term, ())) + 1 >= MANY_LEVELS for level in pure)
        if set(names) <= set(error.terms) and not is_panel:
            return error
        remedy = "Merge such a level with another, or drop its rows."
        if is_panel and not self.has_thresholds:
            remedy += ' Absorbing the factor, as in "y ~ x | unit", drops them for you.'
        count = f"{len(pure)} levels: " if len(pure) > 1 else ""
        return SeparationError(
            f"No estimate exists: the responses are partly or wholly separated by {count}"
            f"{listing((level.name for level in pure), _MOST_NAMED_LEVELS)}, where every "
            f"{self.endog_name} is the lowest possible, or every one the highest. {remedy}",
            terms=dict.fromkeys(names),
            in_all_rows=True,
        )

    @contextmanager
    def naming_weightless_levels(self) -> Iterator[None]:
        """Blame collinear columns on the levels whose rows all have weight 0, if there are any."""
        try:
            yield
        except InputError:
            counted = self.sample.counts > 0
            if counted.all():
                raise
            empty = [
                level.name
                for level in self.recipe.factor_levels(self.exog)
                if level.rows.any() and not counted[level.rows].any()
            ]
            if not empty:
                raise
            raise InputError(
                f"Every row with {listing(empty, 10)} has weight 0, so not every coefficient has "
                "an estimate. Leave the rows of weight 0 out of the data, or out of subset=."
            ) from None

    def checked_start(self, start_params: Any) -> Array:
        names = self.names
        if isinstance(start_params, pd.Series) and set(start_params.index) == set(names):
            start_params = start_params[names]
        start = np.array(start_params, dtype=float)
        if start.shape != (len(names),) or not np.isfinite(start).all():
            raise InputError(f"start_params needs a finite value for each of {quoted(names)}.")
        return start

    def offset_of(self, sample: Sample) -> Array:
        return sample.extras["offset"] if "offset" in sample.extras else np.zeros(len(sample))

    def response_labels(self, cases: Sample) -> list[str]:
        return [str(y) for y in np.asarray(cases.endog)]

    def covariance_choice(
        self, cov_type: Any = None, cov_kwds: Any = None, use_t: Any = None
    ) -> CovarianceChoice:
        return read_choice(self.sample, self.cluster_codes, cov_type, cov_kwds, use_t)

    def cluster_codes(self, groups: Any, option: str = "groups") -> Array:
        """Numbers for the groups in a column, an index level, or an array.

        An array may run over the table or over the rows in use.
        """
        sample = self.sample
        source = self.source
        groups = self.named_groups(groups, option)
        given_for_rows_in_use = np.ndim(groups) > 0 and len(groups) == len(sample)
        if source is None or (given_for_rows_in_use and len(sample) != len(source.frame)):
            source = RowSource(pd.DataFrame(index=sample.index), np.arange(len(sample)))
        codes = pd.factorize(source.lookup(option, groups))[0]
        require_rows(codes >= 0, sample.index, f"{option} has missing values", "Drop those rows.")
        return codes

    def named_groups(self, groups: Any, option: str = "groups") -> Any:
        """The labels behind a name that is no column of the caller's table; else ``groups``."""
        sample = self.sample
        source = self.source
        if not isinstance(groups, str) or (source is not None and groups in source.frame.columns):
            return groups
        if source is not None:
            index = source.frame.index
            return index.get_level_values(groups).to_numpy() if groups in index.names else groups
        known = sample.carriers | sample.variables
        for factor in self.recipe.absorbed:
            known[factor.name] = pd.Index(factor.levels)[sample.levels[factor.name]].to_numpy()
        if groups in known:
            return known[groups]
        if groups in sample.index.names:
            return sample.index.get_level_values(groups).to_numpy()
        raise InputError(
            "A model that was saved or sent to another process keeps only its own columns, "
            f"so pass {option} as an array over its {len(sample)} rows, not as {groups!r}."
        )
