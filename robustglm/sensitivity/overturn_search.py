"""The search for a small set of units, which are rows or groups, that overturns a conclusion."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import RobustGLMError
from robustglm.inference.wald import critical_value
from robustglm.numerics.monitor import Monitor
from robustglm.sensitivity.overturn_scores import Refitter, TermFit, forecast

# Which end of the confidence interval must pass zero: the near one, the middle or the far one.
TARGETS = {"significance": -1, "sign": 0, "reverse": 1}
_ESTIMATE = TARGETS["sign"]

# A step removes at most this share of the units already gone, or else this share of all units.
_GROWTH = 0.25
_FIRST_BATCH = 0.002
# A step that gains nothing is tried with this many other units, since robust fits can jump.
_TRIES = 3
# After this many removals in a row without an estimate, the descent gives up.
_MOST_FAILURES = 20
# The work for pruning, and again for the wider search, in the units of ``Refitter.cost``.
_WORK = 2e7
_FEWEST_REFITS = 3
_MOST_REFITS = 300


@dataclass(frozen=True, eq=False)
class Step:
    """A coefficient after a real refit without ``count`` units."""

    count: int
    estimate: float
    error: float
    df: float | None


@dataclass(frozen=True, eq=False)
class State:
    """The units removed so far in their order, the fit without them, and the steps to it."""

    removed: Array
    fit: TermFit
    path: tuple[Step, ...]

    @classmethod
    def after(cls, earlier: tuple[Step, ...], removed: Array, fit: TermFit) -> "State":
        steps = [step for step in earlier if step.count < removed.size]
        return cls(removed, fit, (*steps, Step(removed.size, fit.estimate, fit.error, fit.df)))


class Search:
    """Adaptive greedy deletion (Kuschnig, Zens and Crespo Cuaresma, 2021), then smaller sets.

    Forecasts only choose what to try. Every state holds a real refit.
    """

    def __init__(
        self,
        refitter: Refitter,
        units: Array,
        target: str,
        alpha: float,
        limit: int,
        monitor: Monitor,
    ) -> None:
        self._refitter = refitter
        self._guide = refitter.stand_in()
        self._units = units
        self._n_units = int(units.max()) + 1
        self._is_observed = np.bincount(units, refitter.counts) > 0
        self._end = TARGETS[target]
        self._direction = np.sign(refitter.original.estimate)
        self._alpha = alpha
        self._limit = limit
        self._monitor = monitor
        self._budget = int(np.clip(_WORK / self._guide.cost, _FEWEST_REFITS, _MOST_REFITS))
        # The real standard error over the guide's, when both were last known.
        self._calibration = refitter.original.error / self._guide.original.error
        self.failures: list[str] = []

    def run(self) -> State:
        """The smallest overturning state that is found, or else the last one reached."""
        nothing = np.empty(0, int)
        original = State.after((), nothing, self._refitter.original)
        if self.overturns(original.fit):
            return original
        start = State.after((), nothing, self._calibrated(self._guide.original))
        state = self._prune(self._descend(start, self._end, self._limit))
        # Steering by an end of the interval shuns rows that widen it now but unmask others later.
        if self._end != _ESTIMATE:
            other = self._prune(self._descend(start, _ESTIMATE, self._depth_to_beat(state)))
            state = other if self.overturns(other.fit) else state
        if (smaller := self._widen(start, self._depth_to_beat(state))) is not None:
            state = smaller
        return state if self._guide is self._refitter else self._confirm(state)

    def overturns(self, fit: TermFit) -> bool:
        return bool(self._margin(fit) < 0)

    def rows_of(self, removed: Array) -> Array:
        """The positions of these units' rows, in the order of the units."""
        turn = np.full(self._n_units, -1)
        turn[removed] = np.arange(removed.size)
        rows = np.flatnonzero(turn[self._units] >= 0)
        return rows[np.argsort(turn[self._units[rows]], kind="stable")]

    def _depth_to_beat(self, state: State) -> int:
        return state.removed.size - 1 if self.overturns(state.fit) else self._limit

    def _margin(self, fit: TermFit) -> float:
        """How far the target's end of the interval still is from zero."""
        return self._height(fit, self._end)

    def _height(self, fit: TermFit, end: int, change: Any = 0.0, ratio: Any = 1.0) -> Any:
        """An end of the interval, or its middle, with the first estimate taken as positive."""
        reach = critical_value(self._alpha, fit.df) * fit.error * ratio
        return self._direction * (fit.estimate + change) + end * reach

    def _calibrated(self, fit: TermFit) -> TermFit:
        return replace(fit, error=fit.error * self._calibration)

    def _refit(self, earlier: State, removed: Array) -> State | None:
        try:
            fit = self._guide.without(self.rows_of(removed))
        except RobustGLMError as error:
            self.failures.append(str(error))
            return None
        return State.after(earlier.path, removed, self._calibrated(fit))

    def _ranking(self, state: State, end: int) -> tuple[Array, Array]:
        """The remaining units, best first, and the height that is forecast without each."""
        effects = state.fit.effects()
        if effects.positions is None:
            units = np.delete(self._units, self.rows_of(state.removed))
        else:
            units = self._units[effects.positions]
        heights = self._height(state.fit, end, *forecast(effects, units, self._n_units))
        remains = self._is_observed & (np.bincount(units, minlength=self._n_units) > 0)
        order = np.argsort(heights, kind="stable")
        order = order[remains[order]]
        return order, heights[order]

    def _descend(self, state: State, end: int, limit: int) -> State:
        """Remove the units that lower this end most and refit, up to the target or the limit."""
        first_margin = self._margin(state.fit)
        barred: list[int] = []
        while not self.overturns(state.fit) and state.removed.size < limit:
            closed = 1 - self._margin(state.fit) / (first_margin or 1.0)
            self._monitor.report("Removing rows", max(closed, state.removed.size / limit))
            if (following := self._step(state, end, limit, barred)) is None:
                break
            if self.overturns(following.fit):
                return self._bisect(state, following)
            state = following
        return state

    def _step(self, state: State, end: int, limit: int, barred: list[int]) -> State | None:
        """The next state. Units without which there is no estimate are added to ``barred``."""
        order, heights = self._ranking(state, end)
        allowed = ~np.isin(order, barred)
        order = order[allowed]
        height = self._height(state.fit, end)
        size = self._batch_size(state, limit, height - heights[allowed])
        tried: list[State] = []
        give_up_at = len(barred) + _MOST_FAILURES
        while order.size and len(tried) < _TRIES and len(barred) < give_up_at:
            following = self._refit(state, np.append(state.removed, order[:size]))
            if following is None and size > 1:
                size //= 2
                continue
            if following is None:
                barred.append(order[0])
            else:
                tried.append(following)
                if size > 1 or self._height(following.fit, end) < height:
                    break
            order = order[1:]
        return min(tried, key=lambda each: self._height(each.fit, end), default=None)

    def _batch_size(self, state: State, limit: int, gains: Array) -> int:
        """At most half of the units that seem to be needed, so that the last steps are single."""
        gone = state.removed.size
        enough = np.flatnonzero(np.cumsum(gains) > self._margin(state.fit))
        needed = enough[0] + 1 if enough.size else np.inf
        largest = max(_GROWTH * gone, _FIRST_BATCH * self._n_units)
        return max(int(min(needed / 2, largest, limit - gone)), 1)

    def _bisect(self, before: State, after: State) -> State:
        """Shorten a batch that went further than it had to."""
        low = before.removed.size
        while after.removed.size - low > 1:
            middle = (low + after.removed.size) // 2
            trial = self._refit(before, after.removed[:middle])
            if trial is not None and self.overturns(trial.fit):
                after = trial
            else:
                low = middle
        return after

    def _prune(self, state: State) -> State:
        """Put back the units that later removals have made needless."""
        if not self.overturns(state.fit):
            return state
        found = state
        suspects = self._least_useful_first(state)[: self._budget]
        for done, unit in enumerate(suspects):
            if state.removed.size == 1:
                break
            self._monitor.report("Putting rows back", done / suspects.size)
            trial = self._refit(state, state.removed[state.removed != unit])
            if trial is not None and self.overturns(trial.fit):
                state = trial
        return state if state is found else self._retraced(found, state)

    def _least_useful_first(self, state: State) -> Array:
        """The removed units in the order of what their steps gained."""
        reach = self._end * critical_value(self._alpha, state.fit.df)
        margins = [self._direction * step.estimate + reach * step.error for step in state.path]
        sizes = np.diff([step.count for step in state.path])
        gains = np.repeat(-np.diff(margins) / sizes, sizes)
        return state.removed[np.argsort(gains, kind="stable")]

    def _retraced(self, found: State, pruned: State) -> State:
        """The pruned state with a path of its own, from where it parts from the one found."""
        size = pruned.removed.size
        shared = int(np.cumprod(found.removed[:size] == pruned.removed).sum())
        state = replace(found, path=tuple(step for step in found.path if step.count <= shared))
        for count in [step.count for step in found.path if shared < step.count < size]:
            state = self._refit(state, pruned.removed[:count]) or state
            if state.removed.size == count and self.overturns(state.fit):
                return state
        return State.after(state.path, pruned.removed, pruned.fit)

    def _widen(self, start: State, depth: int) -> State | None:
        """A beam search for an overturning set of at most ``depth`` units.

        Each level refits the extensions with the best forecasts, as many as the budget allows.
        On a very small problem that is all of them.
        """
        width = self._budget // max(depth, 1)
        if width < 2:
            return None
        level = [start]
        for done in range(depth):
            offers = []
            for state in level:
                order, margins = self._ranking(state, self._end)
                best = zip(margins[:width], order[:width], strict=True)
                offers += [(margin, unit, state) for margin, unit in best]
            offers.sort(key=lambda offer: offer[0])
            seen: set[frozenset[int]] = set()
            level = []
            for _, unit, state in offers:
                removed = np.append(state.removed, unit)
                if len(seen) == width:
                    break
                if (key := frozenset(removed.tolist())) in seen:
                    continue
                seen.add(key)
                self._monitor.report("Trying smaller sets", (done + len(seen) / width) / depth)
                if (trial := self._refit(state, removed)) is None:
                    continue
                if self.overturns(trial.fit):
                    return trial
                level.append(trial)
        return None

    def _confirm(self, state: State) -> State:
        """Check the guide's set under the real covariance, and go on for as long as it fails."""
        while self.overturns(state.fit):
            real = self._refitter.without(self.rows_of(state.removed))
            if self.overturns(real):
                return State.after(state.path, state.removed, real)
            self._calibration *= real.error / state.fit.error
            corrected = replace(state.fit, error=real.error, df=real.df)
            state = State.after(state.path, state.removed, corrected)
            state = self._descend(state, self._end, self._limit)
        return state
