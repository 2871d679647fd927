"""Whether some point lies in slabs of a given weight, for a design with a factor.

Given the slopes, each level's intercept is a problem of its own, so only the slopes are searched.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON, accurate_columns
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.selection import lower_median
from robustglm.solvers.least_quantile.levels import Levels, middle
from robustglm.solvers.least_quantile.problem import slab_units
from robustglm.solvers.least_quantile.proof import level_kernel
from robustglm.solvers.least_quantile.proof.box_stack import (
    FOUND,
    RADIUS,
    box_shares,
    open_boxes,
    root_boxes,
)
from robustglm.solvers.least_quantile.proof.frames import sparse_frame
from robustglm.solvers.least_quantile.proof.horizon import Patch, within_clusters
from robustglm.solvers.least_quantile.proof.level_bounds import BASE
from robustglm.solvers.least_quantile.proof.level_kernel import LevelWork
from robustglm.solvers.least_quantile.proof.slides import Slides
from robustglm.solvers.least_quantile.proof.work import (
    Budget,
    Find,
    Lanes,
    OutOfPrecision,
    Stint,
    outward,
)

# A box this small, in slab half-widths, that is still being halved may lie on a ridge of ties.
_RIDGE = 1e-3
# Ties that are only almost exact leave ridges that no slide ends. The work is given up once those
# have taken this many steps, and this share of all.
_MOST_RIDGE_STEPS = 2e9
_MOST_RIDGE_SHARE = 0.8
# The halving can end at the very tip of a thin wedge of solutions, so rows this close count too.
_HOLDS = 1e-9
# What looking for new slides costs.
_LEARNING_COST = 1_000_000
# What exact arithmetic costs for each value of the design.
_FRACTION_COST = 10_000
# Past this many boxes that slid, the whole tree stands in for them.
_MOST_KEPT = 20_000


class LevelProver:
    """Like ``Prover``, but it gives up with ``OutOfPrecision`` after ``patience`` steps."""

    def __init__(
        self,
        columns: Array,
        levels: Levels,
        weights: Array,
        need: float,
        slabs: tuple[Array, Array],
        budget: Budget,
        patience: float,
        *,
        clears_patches: bool = True,
    ) -> None:
        self._clears_patches = clears_patches
        self._cleared: list[Patch] = []
        self._deadline = budget.spent + patience
        self.columns = columns
        self.levels = levels
        self.weights = weights
        self.need = need
        self.unit = lower_median(slab_units(*slabs))
        slopes = levels.slope_columns(columns)
        self.medians = np.array([levels.medians(line) for line in slopes])
        self.medians = self.medians.reshape(len(slopes), levels.count)
        with np.errstate(all="ignore"):
            centred, lost = _exact_difference(slopes, self.medians[:, levels.codes])
            near = np.maximum(slabs[0], -slabs[1]) <= self.unit
            self.frame, order = sparse_frame(centred, near)
            self.framed = accurate_columns(np.vstack([centred, lost]), np.tile(self.frame, (2, 1)))
            terms = np.einsum("j,ji->i", np.abs(self.frame).sum(axis=1), np.abs(centred))
            sizes = np.abs(self.framed).sum(axis=0)
        if not (np.all((terms * EPSILON <= sizes) & (sizes < 1e100)) and 0 < self.unit < np.inf):
            raise OutOfPrecision
        self.slides = Slides(slopes, self.frame, order)
        self.tasks = root_boxes(len(slopes))
        self._slid = self._stale = self.tasks[:0]
        self._slabs = np.empty(0), np.empty(0)
        self.lanes = Lanes(self, budget, 50 * self.framed.size)
        self.budget = budget

    def find(self, lo: Array, hi: Array, report: bool = True) -> Find | None:
        """The fullest of the points found in the next round, or None once no box is left."""
        with np.errstate(over="ignore"):
            lo = outward(lo / self.unit, -1)
            hi = outward(hi / self.unit, 1)
        if not np.array_equal((lo, hi), self._slabs):
            # A box that slid may hold the least-norm solution of smaller slabs.
            self._stale = self._joined(self._stale, self._slid)
            self._slid = self._slid[:0]
            self._set_slabs(lo, hi)
        find = self._work_off(lo, hi, report)
        if find is None and len(self._stale):
            self.tasks = self._stale
            self._stale = self._stale[:0]
            return self._work_off(lo, hi, report)
        return find

    def _joined(self, kept: Array, more: Array) -> Array:
        """Boxes that cover both sets."""
        roots = root_boxes(len(self.frame))
        if len(kept) + len(more) > _MOST_KEPT or any(
            np.array_equal(s, roots) for s in (kept, more)
        ):
            return roots
        return np.concatenate([kept, more])

    def _work_off(self, lo: Array, hi: Array, report: bool) -> Find | None:
        on_ridges = 0.0
        before = self.budget.spent
        for stints in self.lanes.rounds(report):
            learned = False
            for stint in stints:
                if stint.slid is not None:
                    self._slid = self._joined(self._slid, stint.slid)
                if stint.rows is not None:
                    learned |= self.slides.learn(stint.rows)
                    on_ridges += stint.steps + _LEARNING_COST
                    self.budget.spent += _LEARNING_COST
            boxes = [stint.tasks[-1] for stint in stints if stint.outcome == FOUND]
            # A patch is a proof of its own, so new slides get their try first.
            if not learned:
                boxes = [box for box in boxes if not self._clears(box, lo, hi)]
            finds = [self._find_at(box.mean(axis=0), lo, hi) for box in boxes]
            for patch in self._cleared:
                self.tasks = self.tasks[~patch.holds(self.tasks)]
            if learned:
                # A box that was only too small gets another try with the new slides.
                finds = [find for find in finds if self.weights[find.rows].sum() >= self.need]
            if finds:
                return max(finds, key=lambda find: self.weights[find.rows].sum())
            bearable = max(_MOST_RIDGE_STEPS, _MOST_RIDGE_SHARE * (self.budget.spent - before))
            if on_ridges > bearable or self.budget.spent > self._deadline:
                raise OutOfPrecision
        return None

    def _clears(self, box: Array, lo: Array, hi: Array) -> bool:
        """Whether the box lies in a patch of the horizon that is shown to hold no solution."""
        patch = Patch.around(box) if self._clears_patches else None
        if patch is None:
            return False
        if any(known.holds(box) for known in self._cleared):
            return True
        codes = self.levels.codes
        clusters = patch.clusters(self.framed, codes, lo, hi)
        slopes = self.levels.slope_columns(self.columns)
        columns, levels, shifts = within_clusters(
            slopes, self.frame @ patch.direction, codes, clusters
        )
        self.budget.spent += _FRACTION_COST * slopes.size
        slabs = outward(lo + shifts, -1), outward(hi + shifts, 1)
        patience = self._deadline - self.budget.spent
        try:
            part = LevelProver(
                columns,
                levels,
                self.weights,
                self.need,
                slabs,
                self.budget,
                patience,
                clears_patches=False,
            )
            if part.find(*slabs, report=False):
                return False
        except OutOfPrecision:
            return False
        self._cleared.append(patch)
        return True

    def shares(self, tasks: Array) -> Array:
        return box_shares(tasks)

    def work(self, tasks: Array, budget: int) -> Stint:
        """Work off tasks. ``rows`` gives the pairs of a small box at which the work stopped."""
        work = LevelWork.for_edges(self._edges, self.levels.count)
        slides = self.slides
        outcome = level_kernel.branch_on_slopes(
            work,
            np.ascontiguousarray(tasks),
            self._spans,
            self._states,
            float(self.need),
            slides.headings,
            slides.classes,
            budget,
        )
        pending, depth, steps, pairs, count = work.result.tolist()
        slid = work.slid[:count].copy() if count else None
        tasks = open_boxes(tasks[:pending], work.boxes, work.path, depth)
        if depth < 0:
            return Stint(outcome, tasks, steps, slid=slid)
        box = work.boxes[depth]
        sides = (box[1] - box[0])[box[1] > box[0]]
        is_small = sides.min(initial=1.0) < (_RIDGE if box[0, -1] == 0 else _RIDGE**2)
        return Stint(
            outcome, tasks, steps, box.mean(axis=0), work.pairs[:pairs] if is_small else None, slid
        )

    def _set_slabs(self, lo: Array, hi: Array) -> None:
        self._slabs = lo, hi
        codes = self.levels.codes
        n = lo.size
        count = self.levels.count
        weights = np.where(lo > hi, 0.0, self.weights)
        ends = np.append(lo, hi)
        chosen = np.flatnonzero(np.isfinite(ends) & np.tile(weights > 0, 2))
        if np.abs(ends[chosen]).max(initial=0.0) > 1e100:
            raise OutOfPrecision
        chosen = chosen[np.argsort(codes[chosen % n], kind="stable")]
        rows = chosen % n
        signed = np.where(chosen < n, weights[rows], -weights[rows])
        self._edges = np.vstack([-RADIUS * self.framed[:, rows], ends[chosen], signed, rows])
        sizes = np.bincount(codes[rows], minlength=count)
        self._spans = np.column_stack([np.cumsum(sizes) - sizes, sizes, sizes])
        self._states = np.zeros((count, 7))
        self._states[:, BASE] = np.bincount(codes, weights * (lo == -np.inf), count)

    def _find_at(self, point: Array, lo: Array, hi: Array) -> Find:
        """The best intercepts at a point, as a change of the design's coefficients."""
        levels = self.levels
        with np.errstate(all="ignore"):
            slopes = RADIUS * point[:-1] / point[-1]
            linear = linear_predictor(self.framed, slopes)
            lo = lo - linear - _HOLDS
            hi = hi - linear + _HOLDS
            copies = np.repeat(np.arange(lo.size), self.weights.astype(np.int64))
            _, low, high = levels.take(copies).fullest(lo[copies], hi[copies])
            intercepts = middle(low, high, 1.0)
            slopes = self.frame @ slopes
            holds = (lo <= intercepts[levels.codes]) & (intercepts[levels.codes] <= hi)
            change = levels.params(self.columns, intercepts - slopes @ self.medians, slopes)
            return Find(holds, change * self.unit)


def _exact_difference(left: Array, right: Array) -> tuple[Array, Array]:
    """The rounded difference, and what rounding lost (Knuth)."""
    rounded = left - right
    taken = left - rounded
    return rounded, (left - (rounded + taken)) + (taken - right)
