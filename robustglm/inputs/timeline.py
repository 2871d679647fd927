"""What a table shows of the order of its rows: its times, and the units of a panel."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustglm._typing import Array

# Dates are known by their type, and other times by their names. These are from coarse to fine.
_CALENDAR = ("year", "yr", "season", "quarter", "qtr", "month", "week", "day", "weekday", "hour")
# These count in equal steps, which a date written as 202012 does not.
_COUNTERS = ("year", "yr", "t", "period", "wave")
_TIME_NAMES = {*_CALENDAR, *_COUNTERS, "date", "time"}
# Daily series skip weekends and holidays as a rule, so only longer steps are checked for gaps.
_SHORTEST_REGULAR_STEP = np.timedelta64(6, "D")
# A step this many times the usual one skips a time. Months differ by less.
_SKIPPING_STEP = 1.5
# Two blocks of rows are more often a before and an after than two units.
_FEWEST_BLOCKS = 3


@dataclass(frozen=True, eq=False)
class Time:
    """``ranks`` orders the rows. ``values`` measures their times, if the steps should be equal."""

    names: tuple[str, ...]
    ranks: Array
    values: Array | None = None
    # Whether it is the rows' time even if it does not tell them apart.
    is_certain: bool = False

    @property
    def label(self) -> str:
        return " and ".join(self.names) or "the index"

    @property
    def sorting(self) -> str:
        """The code that sorts a table by this time."""
        return f"data.sort_values({list(self.names)})" if self.names else "data.sort_index()"

    def identifies_rows(self, units: Array | int = 0) -> bool:
        return pd.Index(units * (self.ranks.max() + 1) + self.ranks).is_unique


@dataclass(frozen=True, eq=False)
class Timeline:
    """``units`` has a code for each row. They are all 0 unless the table is a panel."""

    time: Time | None
    units: Array
    # The column or absorbed factor that holds the units, or their level of the index.
    unit_name: str | None = None
    unit_level: int | None = None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, absorbed: Mapping[str, Array], dummies: Iterable[str]
    ) -> "Timeline":
        """``dummies`` names the columns that the model takes as factors."""
        index = frame.index
        levels = {k: pd.Series(index.get_level_values(k)) for k in range(index.nlevels)}
        columns = {str(name): column for name, column in frame.items()}
        times = _times(levels, columns)
        series = np.zeros(len(frame), int)
        if unique := [cls(time, series) for time in times if time.identifies_rows()]:
            return min(unique, key=lambda timeline: timeline.count_steps_back())

        # The model's own factors are units unless they are times. Other columns must prove it.
        declared = [
            cls(None, _codes(level), _name(level), k)
            for k, level in levels.items()
            if index.nlevels > 1 and not _is_time(level)
        ]
        declared += [
            cls(None, codes + 1, name)
            for name, codes in absorbed.items()
            if not _is_time(columns.get(name, pd.Series(name=name)))
        ]
        others = {
            name: cls(None, _codes(column), name)
            for name, column in columns.items()
            if not _is_time(column) and _may_be_labels(column)
        }
        factors = [others[name] for name in dummies if name in others]
        candidates = [*declared, *factors, *others.values()]
        if not _is_time(levels[0]):
            candidates.append(cls(None, _codes(levels[0]), _name(levels[0]), 0))
        for panel in filter(Timeline._has_long_units, candidates):
            for time in times:
                if time.identifies_rows(panel.units):
                    return cls(time, panel.units, panel.unit_name, panel.unit_level)
        in_blocks = [panel for panel in factors if panel._is_in_blocks()]
        if panels := [panel for panel in [*declared, *in_blocks] if panel._has_long_units()]:
            return panels[0]
        certain = [time for time in times if time.is_certain]
        return cls(certain[0] if certain else _row_numbers(frame), series)

    @property
    def is_panel(self) -> bool:
        return bool(np.ptp(self.units))

    @property
    def unit_label(self) -> str:
        return self.unit_name or f"level {self.unit_level} of the index"

    def take(self, rows: Array) -> "Timeline":
        time = self.time
        if time is not None:
            values = None if time.values is None else time.values[rows]
            time = Time(time.names, time.ranks[rows], values, time.is_certain)
        return Timeline(time, self.units[rows], self.unit_name, self.unit_level)

    def has_repeated_times(self) -> bool:
        return self.time is not None and not self.time.identifies_rows(self.units)

    def count_steps_back(self) -> int:
        """The rows that are earlier than the row before them in their unit."""
        return 0 if self.time is None else int(np.sum(self._steps(self.time.ranks) < 0))

    def count_gaps(self) -> int:
        """The rows that come more than the usual step after the row before them in their unit."""
        if self.time is None or self.time.values is None:
            return 0
        steps = np.abs(self._steps(self.time.values))
        return int(np.sum(steps > _SKIPPING_STEP * np.median(steps))) if steps.size else 0

    def _steps(self, values: Array) -> Array:
        order = np.argsort(self.units, kind="stable")
        return np.diff(values[order])[np.diff(self.units[order]) == 0]

    def _has_long_units(self) -> bool:
        return bool(2 <= np.unique(self.units).size <= self.units.size / 2)

    def _is_in_blocks(self) -> bool:
        blocks = int(np.count_nonzero(np.diff(self.units))) + 1
        return _FEWEST_BLOCKS <= blocks == np.unique(self.units).size


def _times(levels: Mapping[int, pd.Series], columns: Mapping[str, pd.Series]) -> list[Time]:
    """Each time by itself, and then the parts of a calendar together."""
    found = [values for values in [*levels.values(), *columns.values()] if _is_time(values)]
    found = [values for values in found if values.notna().all() and _is_ordered(values)]
    times = [
        Time(
            () if values.name is None else (str(values.name),),
            pd.factorize(values, sort=True)[0],
            _in_equal_steps(values),
            _is_date(values) or values is levels[0] or _are_years_out_of_order(values),
        )
        for values in found
    ]
    by_name = {time.label.lower(): time for time in times}
    parts = [by_name[name] for name in _CALENDAR if name in by_name]
    if len(parts) > 1:
        ranks = np.unique([part.ranks for part in parts], axis=1, return_inverse=True)[1]
        times.append(Time(tuple(part.label for part in parts), ranks.ravel()))
    return times


def _row_numbers(frame: pd.DataFrame) -> Time | None:
    """Shuffled row numbers, unless some column shows that the table was sorted on purpose."""
    index = frame.index
    if index.dtype.kind not in "iu" or not index.is_unique or index.is_monotonic_increasing:
        return None
    if any(column.is_monotonic_increasing and column.is_unique for _, column in frame.items()):
        return None
    return Time((), pd.factorize(index, sort=True)[0])


def _in_equal_steps(values: pd.Series) -> Array | None:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M":
        elapsed = (values - values.min()).to_numpy()
        steps = np.diff(np.unique(elapsed))
        is_regular = steps.size and np.median(steps) >= _SHORTEST_REGULAR_STEP
        return elapsed / _SHORTEST_REGULAR_STEP if is_regular else None
    is_counter = values.dtype.kind in "iuf" and str(values.name).lower() in _COUNTERS
    return values.to_numpy(float) if is_counter else None


def _are_years_out_of_order(values: pd.Series) -> bool:
    """Years repeat in a monthly series too, but there they never go back."""
    return str(values.name).lower() == "year" and not values.is_monotonic_increasing


def _is_date(values: pd.Series) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _is_time(values: pd.Series) -> bool:
    return _is_date(values) or str(values.name).lower() in _TIME_NAMES


def _is_ordered(values: pd.Series) -> bool:
    """Dates and whole numbers are. Text is only if it starts with the year, as "2020-01" does."""
    if values.dtype.kind in "iuf":
        return bool((values % 1 == 0).all())
    return _is_date(values) or bool(values.astype(str).str.match(r"\d{4}(\D?[Q\d]\d|$)").all())


def _may_be_labels(values: pd.Series) -> bool:
    if values.dtype.kind == "f":
        return bool((values % 1 == 0).all())
    return values.dtype != object or pd.api.types.infer_dtype(values) in ("string", "integer")


def _codes(values: pd.Series) -> Array:
    return pd.factorize(values)[0] + 1


def _name(values: pd.Series) -> str | None:
    return None if values.name is None else str(values.name)
