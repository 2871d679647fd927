"""The two search trees of the proof, as resumable stacks of open tasks.

Both answer one question: does a point lie in slabs of total weight ``need``? Slabs may shrink
between rounds; what a tree has ruled out then stays ruled out.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.solvers.least_quantile.proof.box_kernel import (
    SETTLED_EDGES,
    BoxWork,
    branch_on_boxes,
)
from robustglm.solvers.least_quantile.proof.box_stack import (
    FOUND,
    PAUSED,
    RADIUS,
    SINGULAR,
    box_shares,
    open_boxes,
    root_boxes,
)
from robustglm.solvers.least_quantile.proof.row_kernel import FLAT, branch_on_rows
from robustglm.solvers.least_quantile.proof.tableau import (
    FREE,
    OUT,
    STATUS,
    TAKEN,
    VALUE,
    WANTED,
    RowWork,
)
from robustglm.solvers.least_quantile.proof.work import Stint

# Which rows a reported point holds. This only guides the caller's next fit.
_HOLDS = 1e-9


class Tree(ABC):
    """A branch and bound over the transposed design ``columns``.

    ``cleared`` lists sets of rows among which no solution exists.
    """

    tasks: Array

    def __init__(self, columns: Array, weights: Array, need: float) -> None:
        self.columns = columns
        self.weights = weights
        self.need = need
        self.cleared = np.zeros((0, weights.size), bool)

    @abstractmethod
    def set_slabs(self, lo: Array, hi: Array) -> None:
        """Take new, smaller slabs."""

    @abstractmethod
    def shares(self, tasks: Array) -> Array:
        """The part of the whole tree that each task stands for."""

    @abstractmethod
    def work(self, tasks: Array, budget: int) -> Stint:
        """Work off tasks, the last first, for about ``budget`` steps. Thread-safe."""

    @abstractmethod
    def alive(self, task: Array) -> Array:
        """The rows that may hold somewhere in a task."""

    @abstractmethod
    def stalled_on(self, task: Array) -> tuple[Array, Array]:
        """For a singular task: rows that almost ignore a direction, and others that it gains."""

    def _almost_flat(self, rows: Array) -> tuple[Array, Array, Array]:
        """The directions that these rows almost ignore, all rows that do, and all unit rows."""
        sizes = np.abs(self.columns).max(axis=0)
        unit_vectors = self.columns / np.where(sizes > 0, sizes, 1.0)
        values, vectors = np.linalg.eigh(
            np.einsum("ji,ki->jk", unit_vectors[:, rows], unit_vectors[:, rows])
        )
        null = vectors[:, values <= (10 * FLAT) ** 2 * max(int(rows.sum()), 1)].T
        shares = np.abs(np.einsum("kj,ji->ki", null, unit_vectors)).max(axis=0, initial=0.0)
        return null, rows | (shares < 10 * FLAT), unit_vectors


class RowTree(Tree):
    """Branches on rows. Best with few rows and many columns."""

    def __init__(self, columns: Array, weights: Array, need: float) -> None:
        super().__init__(columns, weights, need)
        p, n = columns.shape
        self.tasks = np.concatenate([np.full(p, TAKEN), np.full(n, FREE)])[None]

    def set_slabs(self, lo: Array, hi: Array) -> None:
        free = np.full(len(self.columns), np.inf)
        self._lo = np.append(-free, lo)
        self._hi = np.append(free, hi)

    def shares(self, tasks: Array) -> Array:
        p = len(self.columns)
        spare = (self.weights.sum() - self.need) / self.weights.mean()
        choices = np.maximum(p + 2 - (tasks == WANTED).sum(axis=1), 0)
        left = np.maximum(spare - (tasks[:, p:] == OUT).sum(axis=1), 0)
        return special.binom(left + choices, choices) / special.binom(spare + p + 2, p + 2)

    def work(self, tasks: Array, budget: int) -> Stint:
        p = len(self.columns)
        m = self._lo.size
        empty = self._lo > self._hi
        work = RowWork.empty(p, m)
        work.forms[:] = np.hstack([np.eye(p), self.columns])
        work.lo[:] = self._lo
        work.hi[:] = self._hi
        work.weights[:] = np.append(np.zeros(p), self.weights)
        slack = float(self.weights.sum() - self.need)
        steps = 0
        while len(tasks) and steps <= budget:
            task = tasks[-1]
            tasks = tasks[:-1]
            if (task[empty] == WANTED).any():
                continue
            work.nodes[0, VALUE] = 0.0
            work.nodes[0, STATUS] = np.where(empty, OUT, task)
            # The allowance covers retaking the task's rows, so that every call advances.
            allowance = (
                budget - steps + 8 * (p + 2) * (m + 40) * int((task == WANTED).sum() + p + 1)
            )
            outcome = branch_on_rows(work, m, slack, self.cleared, allowance)
            depth = int(work.result[0])
            steps = steps + int(work.result[1]) + 15_000
            if depth >= 0:
                opened = work.nodes[: depth + 1, STATUS][
                    np.append(work.branched[:depth] >= 0, True)
                ]
                opened[:, p:][opened[:, p:] == TAKEN] = WANTED
                tasks = np.concatenate([tasks, opened])
            if outcome == SINGULAR:
                return Stint(SINGULAR, tasks, steps)
            if outcome == FOUND:
                value = work.nodes[depth, VALUE]
                holds = (value >= self._lo - _HOLDS) & (value <= self._hi + _HOLDS)
                return Stint(FOUND, tasks, steps, value[:p].copy(), holds[p:])
        return Stint(PAUSED, tasks, steps)

    def alive(self, task: Array) -> Array:
        return task[len(self.columns) :] != OUT

    def stalled_on(self, task: Array) -> tuple[Array, Array]:
        p = len(self.columns)
        half_lines = (self._hi - self._lo == np.inf)[p:]
        flat = self._almost_flat(self.alive(task) & ~half_lines)[1]
        # Nothing tells which way the direction runs, so half-lines stay part of the question.
        return flat | half_lines, np.zeros_like(flat)


class BoxTree(Tree):
    """Branches on boxes of coefficients. Best with few columns, however many the rows.

    The roots are the central box (s = 1) and the 2p pyramids over its faces, which reach the
    horizon.
    """

    def __init__(self, columns: Array, weights: Array, need: float) -> None:
        super().__init__(columns, weights, need)
        self.tasks = root_boxes(len(columns))

    def set_slabs(self, lo: Array, hi: Array) -> None:
        p, n = self.columns.shape
        self._lo = lo
        self._hi = hi
        # Rows are measured from their nearer edge, which a very wide slab would otherwise blur.
        sign = np.where(np.abs(lo) <= np.abs(hi), 1.0, -1.0)
        edge = np.where(sign > 0, lo, hi)
        bounded = np.isfinite(edge)
        self._rows = rows = np.empty((p + 3, n))
        np.multiply(self.columns, RADIUS * sign * bounded, out=rows[:p])
        rows[p] = np.where(bounded, -sign * edge, 0.0)
        rows[p + 1] = np.where(lo > hi, 0.0, hi - lo)
        rows[p + 2] = np.where(lo > hi, 0.0, self.weights)

    def shares(self, tasks: Array) -> Array:
        return box_shares(tasks)

    def work(self, tasks: Array, budget: int) -> Stint:
        work = BoxWork.for_rows(self._rows)
        d = tasks.shape[2]
        edges = RowWork.empty(d, SETTLED_EDGES + d)
        tasks = np.ascontiguousarray(tasks)
        need = float(self.need)
        outcome = branch_on_boxes(work, edges, tasks, self._rows, need, self.cleared, budget)
        pending, depth, steps = work.result.tolist()
        tasks = open_boxes(tasks[:pending], work.boxes, work.path, depth)
        if outcome != FOUND:
            return Stint(outcome, tasks, steps)
        point = work.point / work.point[-1]
        value = np.einsum("ji,j->i", self._rows[:-2], point)
        holds = (value >= -_HOLDS) & (value <= self._rows[-2] + _HOLDS) & (self._rows[-1] > 0)
        return Stint(FOUND, tasks, steps, point[:-1] * RADIUS, holds)

    def _bounds(self, task: Array) -> tuple[Array, Array]:
        """As in the kernel, with a wider allowance for rounding."""
        coefficients = self._rows[:-2]
        sizes = np.abs(task).max(axis=0)
        noise = 1e-13 * np.append(np.full(sizes.size - 1, sizes[:-1].max()), sizes[-1])
        middle = np.einsum("ji,j->i", coefficients, task.mean(axis=0))
        reach = np.einsum("ji,j->i", np.abs(coefficients), (task[1] - task[0]) / 2 + noise)
        return middle - reach, middle + reach

    def alive(self, task: Array) -> Array:
        bottom, top = self._bounds(task)
        return (top >= 0) & (bottom <= self._rows[-2] * task[1, -1]) & (self._rows[-1] > 0)

    def stalled_on(self, task: Array) -> tuple[Array, Array]:
        holds = (self._bounds(task)[0] >= 0) & np.isinf(self._rows[-2])
        null, flat, unit_vectors = self._almost_flat(self.alive(task) & ~holds)
        if not len(null):
            return np.zeros_like(flat), np.zeros_like(flat)
        heading = np.einsum("ji,j->i", unit_vectors, null.T @ (null @ task.mean(axis=0)[:-1]))
        gained = ((heading >= 0) & (self._hi == np.inf)) | ((heading <= 0) & (self._lo == -np.inf))
        return flat, gained & ~flat
