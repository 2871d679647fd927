"""Whether some point lies in slabs of a given weight: one tree, and its subproblems.

docs/proofs.md gives the argument that no rounding can hide such a point.
"""

import math

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON, accurate_columns
from robustglm.numerics.selection import smallest_rows
from robustglm.solvers.least_quantile.problem import slab_units
from robustglm.solvers.least_quantile.proof.box_stack import FOUND, SINGULAR
from robustglm.solvers.least_quantile.proof.frames import frame_around, own_frame
from robustglm.solvers.least_quantile.proof.trees import BoxTree, RowTree, Tree
from robustglm.solvers.least_quantile.proof.work import (
    Budget,
    Find,
    Lanes,
    OutOfPrecision,
    Stint,
    outward,
)

_MOST_BRANCHED_ROWS = 300
# In slab half-widths.
_SHARP = 1e-10
# What the Python around the kernels costs, in steps.
_HORIZON_COST = 200_000


def expected_steps(n: int, p: int, spare: float) -> tuple[float, float]:
    """Rough costs of the box tree and the row tree for n distinct rows, ``spare`` of them out."""
    # Fitted to clean normal data, the hardest ordinary case.
    growth = p * math.log(16) + (0.4 * p - 0.2) * math.log(max(n / 100, 0.55))
    by_boxes = 25 * math.exp(min(growth, 600.0)) + 1000 * n
    if n > _MOST_BRANCHED_ROWS:
        return by_boxes, math.inf
    choices = p + 1
    spare = max(spare, 0.0)
    nodes = math.lgamma(spare + choices + 1) - math.lgamma(spare + 1) - math.lgamma(choices + 1)
    return by_boxes, math.exp(min(nodes, 600.0)) * p * (n + 40)


def expected_level_steps(n: int, slopes: float, levels: int) -> float:
    """The rough cost of searching the slopes alone. A lone intercept saves less than it costs."""
    boxes = 100 + 10 * math.exp(min(slopes * math.log(14 * (n / 300) ** 0.35 * levels**0.1), 600.0))
    return 3e8 + (3 * n + 300 * levels) * boxes * (3 if levels == 1 else 1)


class Prover:
    """Looks for a point in slabs of weight ``need``, round after round.

    ``columns`` is the transposed design exactly as given. With a ``guess`` at a frame, the search
    is shaped for the slabs nearest 0; without, for all rows alike.
    """

    def __init__(
        self,
        columns: Array,
        weights: Array,
        need: float,
        slabs: tuple[Array, Array],
        budget: Budget,
        guess: Array | None = None,
        *,
        by_boxes: bool = False,
    ) -> None:
        self.columns = columns
        self.budget = budget
        self.unit = self._units(slabs, need)
        self._has_own_frame = guess is None
        with np.errstate(all="ignore"):
            if guess is None:
                self.frame = self._own_frame()
            else:
                misses = np.maximum(slabs[0], -slabs[1]) / self.unit
                near = smallest_rows(misses, int(np.clip(need / weights.mean(), 1, weights.size)))
                self.frame = frame_around(columns, guess, self.unit, near)
            framed = accurate_columns(columns, self.frame)
            terms = np.einsum("j,ji->i", np.abs(self.frame).sum(axis=1), np.abs(columns))
            # Twice the precision must suffice, and the kernels' products must not overflow.
            sizes = np.abs(framed).sum(axis=0)
            if not np.all((terms * EPSILON <= sizes) & (sizes / self.unit < 1e150)):
                raise OutOfPrecision
        self.tree = self._tree(framed / self.unit, weights, need, by_boxes)
        self.lanes = Lanes(self.tree, budget, 20 * columns.size)

    def _units(self, slabs: tuple[Array, Array], need: float) -> Array:
        """What each row is divided by."""
        return slab_units(*slabs)

    def _own_frame(self) -> Array:
        return own_frame(self.columns, self.unit)

    def _kind_of_parts(self) -> type["Prover"]:
        """What solves the rows that are set apart."""
        return Prover

    def _tree(self, columns: Array, weights: Array, need: float, by_boxes: bool) -> Tree:
        p, n = columns.shape
        costs = expected_steps(n, max(p, 1), (weights.sum() - need) / weights.mean())
        kind = RowTree if costs[1] < costs[0] and not by_boxes else BoxTree
        return kind(columns, weights, need)

    def _find_at_origin(self, lo: Array, hi: Array) -> Find | None:
        """The answer where no coefficient is left to move."""
        holds = (lo <= 0) & (hi >= 0)
        return Find(holds) if self.tree.weights[holds].sum() >= self.tree.need else None

    def find(self, lo: Array, hi: Array, report: bool = True) -> Find | None:
        """The fullest of the points found in the next round, or None once the tree is exhausted."""
        tree = self.tree
        if not len(tree.columns):
            return self._find_at_origin(lo, hi)
        with np.errstate(over="ignore"):
            tree.set_slabs(outward(lo / self.unit, -1), outward(hi / self.unit, 1))
        for stints in self.lanes.rounds(report):
            found = [s for s in stints if s.outcome == FOUND]
            if found:
                best = max(found, key=lambda stint: tree.weights[stint.rows].sum())
                if find := self._checked(best, lo, hi):
                    return find
            for stint in stints:
                if stint.outcome == SINGULAR:
                    flat, gained = tree.stalled_on(stint.tasks[-1])
                    if find := self._settle(flat, gained, lo, hi):
                        return find
        return None

    def _checked(self, stint: Stint, lo: Array, hi: Array) -> Find | None:
        """Pass a point on, or solve its rows apart if it lies where rounding blurs them."""
        assert stint.rows is not None and stint.point is not None
        tree = self.tree
        alive = self.tree.alive(stint.tasks[-1])
        with np.errstate(all="ignore"):
            blur = (
                EPSILON
                * np.abs(tree.columns[:, alive]).max(initial=0.0)
                * np.abs(stint.point).max()
            )
            find = Find(stint.rows, self.frame @ stint.point)
        if blur < _SHARP or (alive.all() and self._has_own_frame):
            return find
        return self._settle(alive, np.zeros_like(alive), lo, hi)

    def _settle(self, flat: Array, gained: Array, lo: Array, hi: Array) -> Find | None:
        """Solve apart the rows that almost ignore a direction, as dummies and far clusters do.

        If they have no solution, even granting the rows that the direction gains, the set is
        cleared. That is true of any set, so the tolerance that picks it cannot harm the proof.
        """
        tree = self.tree
        self.budget.spent += _HORIZON_COST + 10 * tree.columns.size
        members = flat | gained
        need = tree.need - tree.weights[gained].sum()
        by_boxes = isinstance(tree, RowTree) and bool(
            flat.all() or np.any(hi[flat] - lo[flat] == np.inf)
        )
        no_progress = flat.all() and self._has_own_frame and not by_boxes
        if no_progress or not members.any() or (members <= tree.cleared).all(axis=1).any():
            return None
        if need <= 0:
            return Find(gained)
        if tree.weights[flat].sum() >= need:
            slabs = lo[flat], hi[flat]
            columns = self.columns[:, flat]
            weights = tree.weights[flat]
            kind = self._kind_of_parts()
            part = kind(columns, weights, need, slabs, self.budget, by_boxes=by_boxes)
            # Otherwise the rows without two levels would be solved once for each order of those.
            part.tree.cleared = np.ascontiguousarray(
                tree.cleared[tree.cleared[:, gained].all(axis=1)][:, flat]
            )
            if find := part.find(*slabs, report=False):
                gained[flat] = find.rows
                return Find(gained, find.change)
        tree.cleared = np.vstack([tree.cleared, members])
        return None
