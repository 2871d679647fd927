"""The rows of a model as arrays, and the one mask that selects them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import listing, quoted, require_choice, require_rows
from robustglm.inputs.columns import numbers
from robustglm.inputs.missing_codes import MissingValues
from robustglm.storage.records import record
from robustglm.tuning import HEAVIEST_SHARE

ROW_WEIGHTS = ("freq_weights", "sampling_weights")
_MOST_REPEATED_ROWS = 1_000_000


@record("rows")
@dataclass(frozen=True, eq=False)
class Sample:
    """Rows ready for fitting or predicting.

    ``extras`` holds offsets and weights by their option's name. ``carriers`` holds the numeric
    predictors, each once, from which robust distances can be computed.
    """

    endog: Array | None
    exog: Array
    index: pd.Index
    extras: dict[str, Array]
    carriers: dict[str, Array]
    # The formula's other variables, as arrays or Categoricals.
    variables: dict[str, Any] = field(default_factory=dict)
    # For each absorbed factor, the rows' positions among its levels. New rows may have -1.
    levels: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.exog)

    @property
    def labels(self) -> pd.Index:
        """The index, for results to hand out: naming it leaves this one as it is."""
        return self.index.copy()

    @property
    def frequencies(self) -> Array:
        return self.extras["freq_weights"] if "freq_weights" in self.extras else np.ones(len(self))

    @property
    def sampling_weights(self) -> Array:
        """The sampling weights, scaled to a mean of 1."""
        if "sampling_weights" not in self.extras:
            return np.ones(len(self))
        weights = self.extras["sampling_weights"]
        return weights / np.average(weights, weights=self.frequencies * (weights > 0))

    @property
    def case_weights(self) -> Array:
        """How much each row counts in a sum: its frequency times its sampling weight."""
        return self.frequencies * self.sampling_weights

    @property
    def trimming_factors(self) -> Array | None:
        """What trims sampling weights so that no rows which a fit can pass through weigh much.

        A scale with high breakdown would take those for the bulk, and collapse to 0.
        """
        if "sampling_weights" not in self.extras:
            return None
        weights = self.sampling_weights
        counts = self.counts
        share = max(HEAVIEST_SHARE / max(self.exog.shape[1], 1), 2 / counts.sum())
        trimmed = weights
        while trimmed.max() > 1.01 * (cap := share * (trimmed @ counts)):
            trimmed = np.minimum(trimmed, cap)
        return trimmed / np.maximum(weights, 1e-300) * (counts.sum() / (trimmed @ counts))

    @property
    def counts(self) -> Array:
        """The observations that each row stands for. One without sampling weight is none."""
        return self.frequencies * (self.sampling_weights > 0)

    @property
    def is_survey(self) -> bool:
        return "sampling_weights" in self.extras

    @property
    def is_weighted(self) -> bool:
        return any(name in self.extras for name in ROW_WEIGHTS)

    @property
    def repeated_rows(self) -> Array:
        """Positions of rows, repeated by their counts."""
        return repeat_rows(self.counts) if self.is_weighted else np.arange(len(self))

    def expanded(self) -> "Sample":
        """The rows repeated, in place of their frequency weights."""
        sample = self.take(self.repeated_rows)
        sample.extras.pop("freq_weights", None)
        return sample

    def unweighted(self) -> "Sample":
        return replace(self, extras={k: v for k, v in self.extras.items() if k not in ROW_WEIGHTS})

    def require_weights(self) -> None:
        for name in ROW_WEIGHTS:
            if name in self.extras:
                complaint = f"{name} must be 0 or more"
                weights = self.extras[name]
                require_rows(weights >= 0, self.index, complaint, "Correct or drop those rows.")
                if not (weights * self.frequencies).any():
                    raise InputError(f"{name} leaves no row with a weight above 0. Check them.")

    def take(self, rows: Array) -> "Sample":
        return Sample(
            None if self.endog is None else self.endog[rows],
            np.asfortranarray(self.exog[rows]),
            self.index[rows],
            {name: values[rows] for name, values in self.extras.items()},
            {name: values[rows] for name, values in self.carriers.items()},
            {name: values[rows] for name, values in self.variables.items()},
            {name: codes[rows] for name, codes in self.levels.items()},
        )

    def append(self, other: "Sample") -> "Sample":
        """Both samples' rows, numbered afresh."""
        assert self.endog is not None and other.endog is not None
        return Sample(
            np.concatenate([self.endog, other.endog]),
            np.asfortranarray(np.concatenate([self.exog, other.exog])),
            pd.RangeIndex(len(self) + len(other)),
            {name: np.append(mine, other.extras[name]) for name, mine in self.extras.items()},
            {name: np.append(mine, other.carriers[name]) for name, mine in self.carriers.items()},
            levels={name: np.append(own, other.levels[name]) for name, own in self.levels.items()},
        )

    def require_finite(self, endog_name: str, exog_names: list[str]) -> None:
        named = [*zip(exog_names, self.exog.T, strict=True), *self.extras.items()]
        if self.endog is not None and self.endog.dtype.kind == "f":
            named += [(endog_name, column) for column in np.atleast_2d(self.endog.T)]
        for name, values in named:
            require_rows(
                np.abs(values) < 1e100,
                self.index,
                f"{name} has infinite values (or ones beyond 1e100)",
                "Drop those rows or set them to NaN.",
            )


def repeat_rows(frequencies: Array) -> Array:
    """Positions repeated by their frequencies; fractions are rounded along a running total."""
    used = int(np.count_nonzero(frequencies))
    total = frequencies.sum()
    target = np.clip(total, used - 1, max(_MOST_REPEATED_ROWS, used))
    counts = np.diff(np.round(np.cumsum(frequencies) * (target / total)), prepend=0.0)
    return np.repeat(np.arange(frequencies.size), counts.astype(int))


@dataclass(frozen=True, eq=False)
class RowSource:
    """The caller's table and which of its rows are in use, for looking up further columns."""

    frame: pd.DataFrame
    positions: Array
    missing_values: MissingValues | None = None

    def lookup(self, name: str, value: Any) -> pd.Series:
        """The rows in use of an option given as a column name or an array."""
        frame = self.frame
        if isinstance(value, str):
            if value not in frame.columns:
                raise InputError(
                    f"{name}={value!r} is not a column of the data, whose columns are "
                    f"{quoted(frame.columns, 10) or 'not named'}. Pass a column name or an array."
                )
            codes = self.missing_values
            value = codes.removed(frame[value], value) if codes else frame[value]
        if isinstance(value, pd.Series) and not value.index.equals(frame.index):
            wanted = frame.index[self.positions]
            if value.index.is_unique and wanted.isin(value.index).all():
                return value.loc[wanted]
        if np.ndim(value) == 0:
            value = np.full(len(frame), value)
        if np.ndim(value) == 2 and np.shape(value)[1] == 1:
            value = np.asarray(value)[:, 0]
        if np.ndim(value) != 1 or len(value) != len(frame):
            raise InputError(
                f"{name} must have one value for each of the {len(frame)} rows of the data, "
                f"but has shape {np.shape(value)}."
            )
        series = value if isinstance(value, pd.Series) else pd.Series(np.asarray(value))
        return series.iloc[self.positions]

    def extras(self, options: Mapping[str, Any]) -> dict[str, Array]:
        return {
            name: numbers(self.lookup(name, value), name).copy()
            for name, value in options.items()
            if value is not None
        }


def subset_positions(index: pd.Index, subset: Any) -> Array:
    """The positions that a mask or a list of labels selects."""
    if subset is None:
        return np.arange(len(index))
    if np.ndim(subset) != 1:
        raise InputError("subset must be a boolean mask, such as data.x > 0, or a list of labels.")
    chosen = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
    if pd.api.types.infer_dtype(chosen.dropna()) == "boolean":
        everything = RowSource(pd.DataFrame(index=index), np.arange(len(index)))
        mask = everything.lookup("subset", chosen if chosen is subset else chosen.to_numpy())
        return np.flatnonzero(numbers(mask, "subset") == 1)
    if len(chosen) == len(index) > 2 and chosen.isin([0, 1]).all() and index.is_unique:
        raise InputError("subset holds 0s and 1s, which would be read as labels. Add == 1 to it.")
    unknown = ~chosen.isin(index)
    if unknown.any():
        raise InputError(f"subset names rows that the data lack: {listing(chosen[unknown])}.")
    return index.get_indexer_for(chosen.to_numpy())


def complete_rows(gaps: Mapping[str, Array], index: pd.Index, missing: str) -> Array:
    """The rows without a gap in any named column."""
    require_choice("missing", missing, ("drop", "raise", "none"))
    keep = np.ones(len(index), bool)
    for name, absent in gaps.items():
        if missing != "drop":
            require_rows(~absent, index, f"{name} has missing values", 'Use missing="drop".')
        keep &= ~absent
    if not keep.any():
        culprits = [name for name, absent in gaps.items() if absent.any()]
        cause = f"each misses a value in {listing(culprits)}" if culprits else "none was given"
        raise InputError(f"No rows are left to fit: {cause}. Check the data and the subset.")
    return keep
