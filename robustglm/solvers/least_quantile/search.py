"""The search: many sampled starts, narrowed down on ever more rows, then polished by swaps.

The kernels minimise a q-th absolute residual. Slabs turn every family into that problem: measure
a row's distance from the middle of its slab in half-widths, and a q-th distance below 1 beats
the level at which the slabs were taken. Trimmed squares differ in the score and the polishing.
"""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.monitor import Monitor
from robustglm.numerics.selection import smallest_rows
from robustglm.solvers.least_quantile import search_kernels
from robustglm.solvers.least_quantile.problem import Candidate, Problem, slab_units

_STAGE_ROWS = (600, 10_000)
_SMOOTH_FROM = 150
# Rough nanoseconds per kernel call: short enough for Ctrl-C, long enough to be worth a thread.
_CALL_WORK = 2e7
# Restarts of trimmed squares may cover this many cells of the design in each round.
_RESTART_WORK = 400_000
_RESTART_ROUNDS = 3


@dataclass(frozen=True)
class Effort:
    """How many starts are drawn, how many are polished, and how long smoothing goes on.

    A search that is not ``final`` leaves the last digits to the proof.
    """

    starts: int
    finalists: int
    smoothing_steps: int
    final: bool = True

    @classmethod
    def thorough(cls, n: int, p: int) -> "Effort":
        # Local optima multiply with the columns, so few columns need few starts.
        most = min(2 ** min(p, 10) * 2, 200)
        finalists = int(np.clip(4e5 / (n * p * p), 4, most)) if n <= 20_000 else 2
        # With very many rows the concentrated start is already close.
        smoothing_steps = int(np.clip(3e7 / n, 30, 60))
        return cls(min(1500 if n * p <= 1000 else 400, 25 * most), finalists, smoothing_steps)

    @classmethod
    def for_start(cls, p: int) -> "Effort":
        """Enough to find the majority's fit, which an M-estimate then sharpens."""
        return cls(min(15 * 2**p, 500), 4, 6, final=False)

    @classmethod
    def before_proof(cls, p: int) -> "Effort":
        """Enough for a good incumbent, since the proof finds whatever the search misses."""
        return cls(min(6 * 2**p, 400), min(2 ** max(p - 2, 1), 30), 6 * p, final=False)


@dataclass(frozen=True, eq=False)
class _Surrogate:
    columns: Array
    targets: Array
    q: int
    by_sum: bool = False

    @classmethod
    def at(cls, problem: Problem, level: float) -> "_Surrogate":
        response = problem.response
        if response.is_linear:
            root = np.sqrt(response.weights)
            columns = problem.columns if np.all(root == 1) else problem.columns * root
            targets = np.tile(response.saturated * root, (2, 1))
            return cls(columns, targets, problem.q, problem.is_trimmed)
        lo, hi = response.slabs(level)
        unit = slab_units(lo, hi)
        targets = np.array([lo / unit + 1, hi / unit - 1])
        two_sided = np.isfinite(lo) & np.isfinite(hi)
        targets[1, two_sided] = targets[0, two_sided]
        columns = problem.columns / unit
        columns[:, lo > hi] = 0.0
        targets[:, lo > hi] = 1e100
        return cls(columns, targets, problem.q)

    def take(self, rows: Array, q: int) -> "_Surrogate":
        columns = self.columns.take(rows, axis=1)
        return _Surrogate(columns, self.targets.take(rows, axis=1), q, self.by_sum)

    def draw(self, count: int, center: Array, rng: np.random.Generator) -> Array:
        p, n = self.columns.shape
        starts = np.tile(center, (count, 1))
        state = int(rng.integers(1, 2**31 - 1))
        search_kernels.draw_starts(
            self.columns, self.targets, state, starts, np.arange(n), np.empty((p, p))
        )
        return starts

    def concentrate(self, starts: Array, steps: int) -> tuple[Array, Array]:
        p, n = self.columns.shape
        starts = starts.copy()
        scores = np.empty(len(starts))
        scratch = np.empty((4, n))
        work = np.empty((p + 1, p))
        search_kernels.concentrate(
            self.columns, self.targets, self.q, self.by_sum, steps, starts, scores, scratch, work
        )
        return starts, scores

    def descend(self, starts: Array) -> tuple[Array, Array]:
        p, n = self.columns.shape
        starts = starts.copy()
        scores = np.empty(len(starts))
        scratch = np.empty((4, n))
        work = np.empty((p + 2, p))
        steps = int(np.clip(10 * _CALL_WORK / (n * (10 + p * p / 4)), 4, 200))
        search_kernels.descend(
            self.columns, self.targets, self.q, steps, starts, scores, scratch, work
        )
        return starts, scores

    def climb(self, params: Array, bands: Array) -> Array:
        p, n = self.columns.shape
        params = params.copy()
        search_kernels.climb(
            self.columns,
            self.targets,
            self.q,
            bands,
            params,
            np.empty((4, n)),
            np.empty((p + 2, p)),
        )
        return params

    def exchange(self, starts: Array) -> tuple[Array, Array]:
        p, n = self.columns.shape
        starts = starts.copy()
        scores = np.empty(len(starts))
        rounds = int(np.clip(5 * _CALL_WORK / (4 * self.q * p**3 + 20 * n * p), 0, 100))
        search_kernels.exchange(
            self.columns,
            self.targets,
            self.q,
            rounds,
            starts,
            scores,
            np.empty((4, n)),
            np.empty((p, self.q)),
            np.ones((4, self.q)),
            np.empty((2, p + 1), np.int64),
            np.empty((p + 4, p + 1)),
        )
        return starts, scores

    def exchange_near_edge(self, params: Array) -> Array:
        """Swap among the rows nearest the q-th residual; the others stay in or out."""
        p, n = self.columns.shape
        linear = linear_predictor(self.columns, params)
        sizes = np.maximum(self.targets[0] - linear, linear - self.targets[1])
        band = 50 + 10 * p
        first = max(self.q - band, 0)
        last = min(self.q + band, n)
        rows = np.sort(np.argpartition(sizes, [first, last - 1])[first:last])
        return self.take(rows, self.q - first).exchange(params[None])[0][0]


def search(
    problem: Problem, effort: Effort, rng: np.random.Generator, monitor: Monitor
) -> Candidate:
    """The best fit found, with no claim that it is the best there is."""
    return _Search(problem, effort, rng, monitor).run()


class _Search:
    def __init__(
        self, problem: Problem, effort: Effort, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        self.problem = problem
        self.effort = effort
        self.rng = rng
        self.monitor = monitor

    def run(self) -> Candidate:
        problem = self.problem
        finalists = self.effort.finalists
        sample = self._sample(max(_STAGE_ROWS[0], 15 * problem.p))
        level, pilot = self._pilot(sample)
        surrogate = _Surrogate.at(sample, level)
        pools = [self._best_starts(surrogate, pilot, central) for central in (False, True)]
        if sample is not problem:
            sample = self._sample(_STAGE_ROWS[1])
            surrogate = _Surrogate.at(sample, level)
            pools = [self._concentrate(surrogate, pool[: max(finalists, 4)], 4) for pool in pools]
        # The two pools are not merged by score: on a sample it cannot separate close rivals.
        starts = np.concatenate([pool[: finalists // 2] for pool in pools] + [pilot[None]])
        starts = _distinct(starts, *surrogate.concentrate(starts, 0)[1:])[:finalists]
        best = self._best_of(starts[:3])
        if sample is not problem or not problem.response.is_linear:
            surrogate = _Surrogate.at(problem, self._usable(best.objective, level))
        if problem.n <= _SMOOTH_FROM and finalists > 30:
            # Concentration herds the starts of a design with ties into a few places.
            starts = np.concatenate([starts, surrogate.draw(finalists, pilot, self.rng)])
        self.monitor.report("Searching", 0.5)

        for repeat in range(1 if problem.response.is_linear else 4):
            if best.objective == 0 or self.monitor.out_of_time():
                break
            starts = self._polish(surrogate, starts, smooth=repeat == 0)
            found = self._best_of(starts[:4])
            improved = found.objective < best.objective * (1 - 1e-3)
            best = found if found.beats(best) else best
            if not improved or problem.n > _SMOOTH_FROM or best.objective == 0:
                break
            surrogate = _Surrogate.at(problem, self._usable(best.objective, level))
        self.monitor.report("Searching", 1.0)
        return problem.tighten(best) if self.effort.final else best

    @staticmethod
    def _usable(level: float, fallback: float) -> float:
        return level if 0 < level < np.inf else fallback

    def _best_of(self, starts: Array) -> Candidate:
        best = self.problem.evaluate(starts[0])
        for params in starts[1:]:
            other = self.problem.evaluate(params)
            best = other if other.beats(best) else best
        return best

    def _sample(self, size: int) -> Problem:
        """A random part of the problem that keeps some rows of every rare column."""
        problem = self.problem
        if problem.n <= 1.5 * size:
            return problem
        rows = self.rng.choice(problem.n, size, replace=False)
        for column in problem.columns:
            if np.count_nonzero(column[rows]) < 5:
                rare = np.flatnonzero(column)
                rows = np.append(rows, self.rng.choice(rare, min(rare.size, 5), replace=False))
        rows = np.unique(rows)
        return problem.take(rows, max(-(-rows.size * problem.q // problem.n), problem.p + 1))

    def _pilot(self, sample: Problem) -> tuple[float, Array]:
        """A level at which slabs have about the right shape, and the fit that reaches it."""
        params = np.zeros(sample.p)
        if sample.response.is_linear:
            return 1.0, params
        response = sample.response
        with np.errstate(all="ignore"):
            typical = np.median(response.start_linear() + response.offset)
            level = float(np.median(response.deviances(typical - response.offset)))
        level = self._usable(level / 10, 1.0)
        for _ in range(3):
            surrogate = _Surrogate.at(sample, level)
            starts = _distinct(*surrogate.concentrate(surrogate.draw(12, params, self.rng), 2))
            params = starts[0]
            previous = level
            level = self._usable(sample.evaluate(params).objective, level)
            if previous / 3 < level < previous * 3:
                break
        return level, params

    def _best_starts(self, surrogate: _Surrogate, center: Array, central: bool) -> Array:
        """Concentrated starts, best first.

        Central starts use the rows of least leverage alone. With many columns they are the only
        ones likely to be free of bad leverage points.
        """
        p, n = surrogate.columns.shape
        source = surrogate
        if central and n >= 8 * p:
            size = np.abs(surrogate.columns)
            # Dividing by the first column, the intercept as a rule, undoes the rows' weighting.
            leverage = size.max(axis=0) / (size[0] if size[0].all() else 1.0)
            rows = smallest_rows(leverage, n * 2 // 3)
            source = surrogate.take(rows, max(rows.size * surrogate.q // n, p + 1))
        count = int(np.clip(2e9 / (n * p * p), 20, self.effort.starts)) // 2
        starts = self._concentrate(source, source.draw(count, center, self.rng), 2)
        return self._concentrate(surrogate, starts[: self.effort.finalists + 1], 8)

    def _concentrate(self, surrogate: _Surrogate, starts: Array, steps: int) -> Array:
        p, n = surrogate.columns.shape
        work = len(starts) * (steps + 1) * n * (10 + p * p / 10)
        batches = np.array_split(starts, int(np.clip(work / _CALL_WORK, 2, len(starts) + 1)))
        outcomes = self.monitor.map(
            lambda batch: surrogate.concentrate(batch, 0 if self.monitor.out_of_time() else steps),
            batches,
            heavy=work > 2e6,
        )
        return _distinct(*(np.concatenate(part) for part in zip(*outcomes, strict=True)))

    def _polish(self, surrogate: _Surrogate, starts: Array, smooth: bool) -> Array:
        p, n = surrogate.columns.shape
        if surrogate.by_sum:
            return self._polish_trimmed(surrogate, starts)
        if n <= _SMOOTH_FROM:
            batches = np.array_split(starts, 1 + len(starts) // 10)
            outcomes = self.monitor.map(
                lambda batch: (
                    surrogate.concentrate(batch, 0)
                    if self.monitor.out_of_time()
                    else surrogate.exchange(batch)
                ),
                batches,
            )
            return _distinct(*(np.concatenate(part) for part in zip(*outcomes, strict=True)))

        bands = np.geomspace(0.6, min(max(4 * p / n, 0.002), 0.1), self.effort.smoothing_steps)
        pieces = np.array_split(bands, int(np.clip(bands.size * n * p / 1e8, 1, bands.size)))

        def finish(params: Array) -> Array:
            for piece in pieces if smooth else ():
                if not self.monitor.out_of_time():
                    params = surrogate.climb(params, piece)
            if self.monitor.out_of_time():
                return params[None]
            return np.array([params, surrogate.exchange_near_edge(params)])

        finished = self.monitor.map(finish, list(starts), heavy=n * p > 3000)
        return self._concentrate(surrogate, np.concatenate(finished), 0)

    def _polish_trimmed(self, surrogate: _Surrogate, starts: Array) -> Array:
        """Descend from each start, and then from points scattered around the best.

        Local optima lie close together, and a step of concentration never leaves one.
        """
        p, n = surrogate.columns.shape
        starts = self._descend(surrogate, starts)
        count = int(min(self.effort.finalists, _RESTART_WORK / (n * p)))
        for _ in range(_RESTART_ROUNDS if self.effort.final and count else 0):
            best = starts[0]
            moves = surrogate.draw(count, best, self.rng) - best
            restarts = best + moves * np.geomspace(0.3, 0.03, count)[:, None]
            starts = self._descend(surrogate, np.vstack([starts[:2], restarts]))
        return starts

    def _descend(self, surrogate: _Surrogate, starts: Array) -> Array:
        work = 20 * len(starts) * surrogate.columns.size
        batches = np.array_split(starts, int(np.clip(10 * work / _CALL_WORK, 1, len(starts))))
        outcomes = self.monitor.map(
            lambda batch: (
                surrogate.concentrate(batch, 0)
                if self.monitor.out_of_time()
                else surrogate.descend(batch)
            ),
            batches,
            heavy=len(batches) > 1,
        )
        return _distinct(*(np.concatenate(part) for part in zip(*outcomes, strict=True)))


def _distinct(starts: Array, scores: Array) -> Array:
    """The starts in order of score, one for each score."""
    scores = np.where(np.isfinite(starts).all(axis=1) & (scores >= 0), scores, np.inf)
    # Rounding keeps noise in the last digits from choosing among ties.
    mantissa, exponent = np.frexp(scores)
    first = np.unique(np.ldexp(mantissa.round(8), exponent), return_index=True)[1]
    return np.where(np.isfinite(starts), starts, 0.0)[first]
