"""The proof of optimality: show that no point lies in q slabs just below the incumbent's level.

Whenever such a point turns up it becomes the incumbent, the slabs shrink, and the same tree
carries on.
"""

import math
from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.solvers.degeneracy import is_perfect
from robustglm.solvers.monitor import Monitor
from robustglm.solvers.problem import Candidate, Problem, kth_smallest, slab_units, smallest_rows
from robustglm.solvers.row_kernel import FOUND, SINGULAR
from robustglm.solvers.scaling import linear_predictor, span_and_null
from robustglm.solvers.trees import BoxTree, RowTree, Stint, Tree

# A fit is exact if nothing beats it by a relative 1e-7; the rest of that is left for rounding.
MARGIN = 9e-8
# Work is counted in steps of about a nanosecond on one core.
STEPS_PER_SECOND = 1e9
_LANES = 8
_FIRST_STINT, _LONGEST_STINT = 300_000, 20_000_000
_MOST_BRANCHED_ROWS = 300


def expected_steps(n: int, p: int, spare: float) -> tuple[float, float]:
    """Rough costs of the box tree and the row tree for n distinct rows, ``spare`` of them out."""
    # Fitted to clean normal data, the hardest ordinary case.
    growth = p * math.log(16) + (0.4 * p - 0.2) * math.log(max(n / 100, 0.55))
    by_boxes = 25 * math.exp(min(growth, 600.0)) + 1000 * n
    if n > _MOST_BRANCHED_ROWS:
        return by_boxes, math.inf
    choices = p + 1
    nodes = math.lgamma(spare + choices + 1) - math.lgamma(spare + 1) - math.lgamma(choices + 1)
    return by_boxes, math.exp(nodes) * p * (n + 40)


class _Stopped(Exception):
    """The budget or the time ran out."""


@dataclass
class Budget:
    """The steps that a proof may still take, and who watches it."""

    steps: float
    monitor: Monitor
    stage: str = "Proving"


class _Prover:
    """Looks for a point in slabs of weight ``need``, round after round."""

    def __init__(
        self, columns: Array, weights: Array, need: float, lo: Array, hi: Array, budget: Budget
    ) -> None:
        p, n = columns.shape
        self.budget, self.stint = budget, _FIRST_STINT + 20 * n * p
        self.unit = slab_units(lo, hi)
        scaled = columns / self.unit
        with np.errstate(invalid="ignore"):
            misses = np.maximum(lo, -hi) / self.unit
        near = smallest_rows(misses, int(np.clip(need / weights.mean(), 1, n)))
        sizes = np.abs(scaled[:, :: 1 + n // 2000]).max(axis=0)
        ordinary = (
            kth_smallest(sizes[sizes > 0], 1 + int(np.count_nonzero(sizes)) // 3)
            if sizes.any()
            else 1.0
        )
        self.whitening = _whitening(scaled[:, near[:: 1 + near.size // 2000]], ordinary)
        whitened = np.einsum("kj,ji->ki", self.whitening, scaled)
        reach = 4 * np.abs(whitened).sum(axis=0)
        # In a very far row the kernels take all but the largest entry for rounding noise.
        self._rounding = reach * np.where(reach > 1e10, 1e-10, 4e-15)
        by_boxes, by_rows = expected_steps(n, p, (weights.sum() - need) / weights.mean())
        kind = RowTree if by_rows < by_boxes else BoxTree
        self.tree: Tree = kind(np.ascontiguousarray(whitened), weights, need)

    def find(self, lo: Array, hi: Array, report: bool = True) -> list[Stint]:
        """Stints that found a point, or none once the tree is exhausted."""
        tree, monitor = self.tree, self.budget.monitor
        lo, hi = lo / self.unit, hi / self.unit
        # Widen by the rounding error of the kernels, so that it cannot lose a solution.
        padding = self._rounding + 4e-15 * np.nan_to_num(np.minimum(abs(lo), abs(hi)), posinf=0.0)
        tree.set_slabs(lo - padding, hi + padding)
        while len(tree.tasks):
            if self.budget.steps < 0 or monitor.out_of_time():
                raise _Stopped
            shares = tree.shares(tree.tasks)
            if report:
                monitor.report(self.budget.stage, 1 - shares.sum())
            # Each lane takes its smallest task first, which keeps the stacks short.
            tasks = tree.tasks[np.argsort(-shares, kind="stable")]
            lanes = 1 if self.stint <= 2 * _FIRST_STINT else min(_LANES, len(tasks))
            stints = monitor.map(
                lambda part: tree.work(part, self.stint), [tasks[k::lanes] for k in range(lanes)]
            )
            tree.tasks = np.concatenate([stint.tasks for stint in stints])
            self.budget.steps -= sum(stint.steps + 30_000 for stint in stints)
            found = [stint for stint in stints if stint.outcome == FOUND]
            for stint in stints:
                if stint.outcome == SINGULAR and not found:
                    found = self._clear_horizon(stint.tasks[-1], lo, hi)
            if found:
                return found
            self.stint = max(min(self.stint * 3 // 2, _LONGEST_STINT), self.stint)
        if report:
            monitor.report(self.budget.stage, 1.0)
        return []

    def _clear_horizon(self, box: Array, lo: Array, hi: Array) -> list[Stint]:
        """Settle a direction in which coefficients can grow without losing enough rows.

        Dummies cause these. The rows that ignore the direction form a problem with fewer
        columns; if it has no solution, no box that keeps only those rows has one either.
        """
        tree = self.tree
        assert isinstance(tree, BoxTree)
        self.budget.steps -= 100_000 + 10 * tree.columns.size
        sizes = np.sqrt((tree.columns**2).sum(axis=0))
        directions = tree.columns / np.where(sizes > 0, sizes, 1.0)
        span, null = span_and_null(directions[:, tree.straddling_rows(box)])
        if not len(null):
            return []
        flat = np.abs(np.einsum("kj,ji->ki", null, directions)).max(axis=0) < 1e-9
        heading = linear_predictor(directions, null.T @ (null @ box.mean(axis=0)[:-1]))
        gained = ((heading > 1e-9) & (hi == np.inf)) | ((heading < -1e-9) & (lo == -np.inf))
        gained = ~flat & (gained | ((lo == -np.inf) & (hi == np.inf)))
        members = flat | gained
        if (members <= tree.cleared).all(axis=1).any():
            return []
        need = tree.need - tree.weights[gained].sum()

        holding: Array | None = None
        if need <= 0 or not len(span):
            at_zero = (lo[flat] <= 0) & (hi[flat] >= 0)
            holding = at_zero if tree.weights[flat][at_zero].sum() >= need else None
        elif tree.weights[flat].sum() >= need:
            columns = np.einsum("kj,ji->ki", span, tree.columns[:, flat])
            smaller = _Prover(columns, tree.weights[flat], need, lo[flat], hi[flat], self.budget)
            found = smaller.find(lo[flat], hi[flat], report=False)
            holding = found[0].rows if found else None
        if holding is None:
            tree.cleared = np.vstack([tree.cleared, members])
            return []
        gained[flat] = holding
        return [Stint(FOUND, tree.tasks, 0, rows=gained)]


def _whitening(columns: Array, ordinary: float) -> Array:
    """A matrix that makes these columns about orthonormal. Boxes are then round, and few."""
    # Far rows are capped, or every fit that ignores them would lie beyond the reach of rounding.
    sizes = np.abs(columns).max(axis=0)
    capped = columns / np.maximum(sizes / (20 * ordinary), 1.0)
    gram = np.einsum("ji,ki->jk", capped, capped) / columns.shape[1]
    values, vectors = np.linalg.eigh(gram)
    absent = values < 1e-13 * max(values[-1], ordinary**2)
    gram = gram + (vectors[:, absent] @ vectors[:, absent].T) * ordinary**2 / columns.shape[1]
    return np.linalg.inv(np.linalg.cholesky(gram))


@dataclass(frozen=True, eq=False)
class Proof:
    """The best candidate, a level that nothing goes below, and whether the two meet."""

    best: Candidate
    lower_bound: float
    complete: bool


def merge_repeats(problem: Problem) -> tuple[Array, Array]:
    """The first row of each run of identical rows, and the runs' lengths."""
    response = problem.response
    repeated = response.y[1:] == response.y[:-1]
    if repeated.any():
        for values in (response.weights, response.offset, *problem.columns):
            repeated &= values[1:] == values[:-1]
    first = np.flatnonzero(np.append(True, ~repeated))
    return first, np.diff(first, append=problem.n).astype(float)


def weaker_bound(problem: Problem, best: Candidate, budget: Budget) -> float:
    """The highest of a few lower levels that the budget can rule out; the gap makes them easy."""
    first, counts = merge_repeats(problem)
    merged, bound = problem.take(first, problem.q), 0.0
    for level in best.objective * np.array([0.25, 0.5, 0.8] if best.objective < np.inf else []):
        lo, hi = merged.response.slabs(level, linear_predictor(merged.columns, best.params))
        try:
            if _Prover(merged.columns, counts, problem.q, lo, hi, budget).find(lo, hi, False):
                break
        except _Stopped:
            break
        bound = float(level)
    return bound


def prove(problem: Problem, best: Candidate, budget: Budget) -> Proof:
    """Improve on ``best`` until nothing can, or it is a perfect fit."""
    first, counts = merge_repeats(problem)
    merged = problem if first.size == problem.n else problem.take(first, problem.q)
    margin, prover, center = MARGIN, None, best
    while best.objective < np.inf and margin < 1 and not is_perfect(problem, best):
        level = best.objective * (1 - margin)
        if best.objective < center.objective / 4:
            # The boxes were shaped for a much worse fit, so starting afresh is quicker.
            prover, center = None, best
        lo, hi = merged.response.slabs(level, linear_predictor(merged.columns, center.params))
        prover = prover or _Prover(merged.columns, counts, problem.q, lo, hi, budget)
        budget.stage = f"Proving (best {best.objective:.6g})"
        budget.steps -= 300_000 + 100 * problem.n
        try:
            found = prover.find(lo, hi)
        except _Stopped:
            break
        if not found:
            return Proof(best, level, margin == MARGIN)

        stint = max(found, key=lambda stint: counts[stint.rows].sum())
        assert stint.rows is not None
        rival = best
        if stint.point is not None:
            rival = problem.evaluate(center.params + prover.whitening.T @ stint.point)
        if rival.beats(best):
            rival = problem.tighten(rival)
        elif stint.rows.any():
            rival = problem.fit_rows(first[stint.rows], best.params, level)
        if rival.beats(best):
            best = rival
            if margin > MARGIN:
                margin, prover, center = MARGIN, None, best
        # Rounding made the point look better than it is: recentre, or settle for a weaker bound.
        elif center is not best:
            prover, center = None, best
        else:
            margin *= 10
    return Proof(best, 0.0, False)
