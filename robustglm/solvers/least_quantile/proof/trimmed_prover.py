"""Whether some point leaves its best rows a small sum of squares.

Each of those rows lies in its slab at that level. So frames, the horizon and subproblems work as
they do for a q-th residual, and only the bound on a box differs.
"""

import math
from collections.abc import Callable

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.solvers.least_quantile.problem import slab_units
from robustglm.solvers.least_quantile.proof.box_stack import FOUND, RADIUS, open_boxes
from robustglm.solvers.least_quantile.proof.frames import farthest_row, own_frame
from robustglm.solvers.least_quantile.proof.prover import Prover
from robustglm.solvers.least_quantile.proof.subsets import subset_within
from robustglm.solvers.least_quantile.proof.trees import BoxTree, Tree
from robustglm.solvers.least_quantile.proof.trimmed_bounds import RowRanges
from robustglm.solvers.least_quantile.proof.trimmed_kernel import (
    TrimmedWork,
    branch_on_trimmed_sums,
)
from robustglm.solvers.least_quantile.proof.work import (
    Find,
    OutOfPrecision,
    OutOfWork,
    Stint,
    outward,
)

# The kernel squares the residuals and sums them.
_LARGEST = 1e140
# A row this many times the ordinary size is far.
_FAR_ROW = 50.0
# With no more rows than this, their subsets get a turn whenever the boxes overrun.
_MOST_ENUMERATED_ROWS = 60
_FIRST_TURN = 2e7

_Way = Callable[[Array, Array, bool], Find | None]


def expected_trimmed_steps(n: int, p: int) -> float:
    """The rough cost for n distinct rows of clean normal data, the hardest ordinary case."""
    growth = p * math.log(12) + 0.25 * p * math.log(max(n / 100, 0.2))
    return 30 * (n + 40) ** 0.8 * math.exp(min(growth, 600.0)) + 3000 * n


class TrimmedTree(BoxTree):
    """The middle of a row's slab is its residual, and the half-width is the root of the level."""

    def set_slabs(self, lo: Array, hi: Array) -> None:
        super().set_slabs(lo, hi)
        coefficients = -RADIUS * self.columns
        sizes = np.abs(coefficients).sum(axis=0)
        self._residual_rows = np.vstack([coefficients, (lo + hi) / 2, sizes, self.weights])
        if not np.abs(self._residual_rows).max() < _LARGEST:
            raise OutOfPrecision
        # Every slab was widened, so even the narrowest holds the level.
        self._slab = float((hi - lo).min() / 2)

    def work(self, tasks: Array, budget: int) -> Stint:
        rows = self._residual_rows
        work = TrimmedWork.for_rows(rows)
        ranges = RowRanges.empty(rows.shape[1])
        tasks = np.ascontiguousarray(tasks)
        outcome = branch_on_trimmed_sums(
            work, ranges, tasks, self._rows, float(self.need), self._slab, self.cleared, budget
        )
        pending, depth, steps = work.result.tolist()
        tasks = open_boxes(tasks[:pending], work.boxes, work.path, depth)
        if outcome != FOUND:
            return Stint(outcome, tasks, steps)
        with np.errstate(all="ignore"):
            point = work.point[:-1] / max(work.point[-1], 1e-100)
        sizes = np.abs(np.einsum("ji,j->i", rows[:-2], work.point))
        best = _shares_of_best(sizes, self.weights, self.need) > 0
        return Stint(FOUND, tasks, steps, point * RADIUS, best)


class _BoxProver(Prover):
    """Looks for a point whose best rows, of weight ``need``, sum to no more than the level."""

    def _units(self, slabs: tuple[Array, Array], need: float) -> Array:
        """One unit for all rows, about the largest residual that is kept."""
        half_width = float(np.median(slab_units(*slabs)))
        return np.full(slabs[0].size, half_width * min(2 / math.sqrt(need), 1.0))

    def _kind_of_parts(self) -> type[Prover]:
        return TrimmedProver

    def _tree(self, columns: Array, weights: Array, need: float, by_boxes: bool) -> Tree:
        return TrimmedTree(columns, weights, need)

    def _find_at_origin(self, lo: Array, hi: Array) -> Find | None:
        lo = outward(lo / self.unit, -1)
        hi = outward(hi / self.unit, 1)
        half = (hi - lo).min() / 2
        sizes = np.maximum(np.abs(lo + hi) / 2 - 1e-14 * (np.abs(lo) + np.abs(hi)), 0.0)
        shares = _shares_of_best(sizes, self.tree.weights, self.tree.need)
        total = math.fsum(shares * np.minimum(sizes / half, 2.0) ** 2)
        return Find(shares > 0) if total <= 1 + 1e-12 else None


class _FarRowProver(_BoxProver):
    """Far rows cost nothing in the bound until boxes are as thin as their slabs.

    So here they shape the frame, which makes those slabs wide. The other rows then almost ignore
    some direction, and are solved apart.
    """

    def _own_frame(self) -> Array:
        return own_frame(self.columns, self.unit, cap=np.inf)


class TrimmedProver(_BoxProver):
    """Where its boxes overrun, other ways take ever longer turns with them. Any one can finish."""

    _ways: list[_Way] | None = None
    _far_rows: _FarRowProver | None = None

    def find(self, lo: Array, hi: Array, report: bool = True) -> Find | None:
        if not len(self.tree.columns):
            return super().find(lo, hi, report)
        ways = self._ways = self._ways or self._possible_ways()
        budget = self.budget
        limit = budget.steps
        turn = _FIRST_TURN + 2 * expected_trimmed_steps(lo.size, len(self.columns))
        while len(ways) > 1:
            budget.steps = min(limit, budget.spent + turn)
            try:
                return ways[0](lo, hi, report)
            except OutOfWork:
                ways.append(ways.pop(0))
            except OutOfPrecision:
                ways.pop(0)
            finally:
                budget.steps = limit
            budget.check()
            turn *= 1.5
        return ways[0](lo, hi, report)

    def _possible_ways(self) -> list[_Way]:
        ways: list[_Way] = [super().find]
        if self.tree.weights.sum() <= _MOST_ENUMERATED_ROWS:
            ways.append(self._find_by_subsets)
        if farthest_row(self.tree.columns) > _FAR_ROW:
            ways.append(self._find_by_far_rows)
        return ways

    def _find_by_far_rows(self, lo: Array, hi: Array, report: bool) -> Find | None:
        tree = self.tree
        if self._far_rows is None:
            self._far_rows = _FarRowProver(
                self.columns, tree.weights, tree.need, (lo, hi), self.budget
            )
            self._far_rows.tree.cleared = tree.cleared
        return self._far_rows.find(lo, hi, report)

    def _find_by_subsets(self, lo: Array, hi: Array, report: bool) -> Find | None:
        rows = np.repeat(np.arange(lo.size), self.tree.weights.astype(int))
        errors = 8 * EPSILON * (np.abs(lo) + np.abs(hi))
        radius = float(((hi - lo) / 2 + errors).min())
        middles = (lo + hi) / 2
        need = int(self.tree.need)
        chosen = subset_within(
            self.columns[:, rows], middles[rows], errors[rows], need, radius, self.budget
        )
        return None if chosen is None else Find(np.isin(np.arange(lo.size), rows[chosen]))


def _shares_of_best(sizes: Array, weights: Array, need: float) -> Array:
    """How much of each row's weight is among the smallest sizes."""
    order = np.argsort(sizes, kind="stable")
    shares = np.empty(sizes.size)
    shares[order] = np.diff(np.minimum(np.cumsum(weights[order]), need), prepend=0.0)
    return shares
