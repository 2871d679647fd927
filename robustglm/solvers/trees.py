"""The two search trees of the proof, as resumable stacks of open tasks.

Both answer one question: does a point lie in slabs of total weight ``need``? Slabs may shrink
between rounds; what a tree has ruled out then stays ruled out.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.solvers import box_kernel, row_kernel
from robustglm.solvers.row_kernel import FOUND, FREE, OUT, PAUSED, TAKEN, UNBOUNDED, WANTED

_SETTLED_EDGES = 96


@dataclass(frozen=True, eq=False)
class Stint:
    """What one lane did in a round: its outcome, open tasks and steps, and what it found."""

    outcome: int
    tasks: Array
    steps: int
    point: Array | None = None
    rows: Array | None = None


class Tree(ABC):
    """A branch and bound over the transposed design ``columns``."""

    tasks: Array

    def __init__(self, columns: Array, weights: Array, need: float) -> None:
        self.columns, self.weights, self.need = columns, weights, need

    @abstractmethod
    def set_slabs(self, lo: Array, hi: Array) -> None:
        """Take new, smaller slabs."""

    @abstractmethod
    def shares(self, tasks: Array) -> Array:
        """The part of the whole tree that each task stands for."""

    @abstractmethod
    def work(self, tasks: Array, budget: int) -> Stint:
        """Work off tasks, the last first, for about ``budget`` steps. Thread-safe."""


class RowTree(Tree):
    """Branches on rows. Best with few rows and many columns."""

    def __init__(self, columns: Array, weights: Array, need: float) -> None:
        super().__init__(columns, weights, need)
        p, n = columns.shape
        self.tasks = np.concatenate([np.full(p, TAKEN), np.full(n, FREE)])[None]
        self._root = np.vstack([np.hstack([np.eye(p), columns]), np.zeros(p + n)])

    def set_slabs(self, lo: Array, hi: Array) -> None:
        p = len(self.columns)
        self._empty = np.concatenate([np.zeros(p, bool), lo > hi])
        self._slabs = np.zeros((5, self._empty.size))
        self._slabs[0], self._slabs[1] = -UNBOUNDED, UNBOUNDED
        self._slabs[:2, p:] = np.clip([lo, hi], -UNBOUNDED, UNBOUNDED)
        self._slabs[2, p:] = self.weights

    def shares(self, tasks: Array) -> Array:
        p = len(self.columns)
        spare = (self.weights.sum() - self.need) / self.weights.mean()
        choices = np.maximum(p + 2 - (tasks == WANTED).sum(axis=1), 0)
        left = np.maximum(spare - (tasks[:, p:] == OUT).sum(axis=1), 0)
        return special.binom(left + choices, choices) / special.binom(spare + p + 2, p + 2)

    def work(self, tasks: Array, budget: int) -> Stint:
        p, m = self._root.shape[0] - 1, self._root.shape[1]
        nodes, bases = np.empty((m + 1, p + 2, m)), np.empty((m + 1, p + 1), np.int64)
        slabs, result = self._slabs.copy(), np.zeros(2, np.int64)
        slack, steps = float(self.weights.sum() - self.need), 0
        while len(tasks) and steps <= budget:
            task, tasks = tasks[-1], tasks[:-1]
            if (task[self._empty] == WANTED).any():
                continue
            nodes[0, :-1], nodes[0, -1] = self._root, np.where(self._empty, OUT, task)
            # The allowance covers retaking the task's rows, so that every call advances.
            allowance = budget - steps + 8 * (p + 2) * (m + 40) * int((task == WANTED).sum() + 1)
            outcome = row_kernel.branch_on_rows(nodes, bases, slabs, m, slack, allowance, result)
            depth, steps = int(result[0]), steps + int(result[1]) + 5000
            if outcome in (FOUND, PAUSED):
                opened = nodes[: depth + 1, -1][np.append(bases[:depth, p] >= 0, True)]
                opened[:, p:][opened[:, p:] == TAKEN] = WANTED
                tasks = np.concatenate([tasks, opened])
            if outcome == FOUND:
                value = nodes[depth, p]
                holds = (value >= slabs[0] - 1e-9) & (value <= slabs[1] + 1e-9) & ~self._empty
                return Stint(FOUND, tasks, steps, value[:p].copy(), holds[p:])
        return Stint(PAUSED, tasks, steps)


class BoxTree(Tree):
    """Branches on boxes of coefficients. Best with few columns, however many the rows.

    The roots are the central box (s = 1) and the 2p pyramids over its faces, which reach the
    horizon. ``cleared`` lists sets of rows among which no solution exists.
    """

    def __init__(self, columns: Array, weights: Array, need: float) -> None:
        super().__init__(columns, weights, need)
        p, n = columns.shape
        self.tasks = np.tile([[-1.0] * p + [0.0], [1.0] * (p + 1)], (2 * p + 1, 1, 1))
        for k in range(p):
            self.tasks[2 * k, 0, k], self.tasks[2 * k + 1, 1, k] = 1.0, -1.0
        self.tasks[-1, 0, -1] = 1.0
        self.cleared = np.zeros((0, n), bool)

    def set_slabs(self, lo: Array, hi: Array) -> None:
        p, n = self.columns.shape
        sign = np.where(lo > -np.inf, 1.0, -1.0)
        edge = np.where(lo > -np.inf, lo, hi)
        bounded = np.isfinite(edge)
        self._rows = rows = np.empty((p + 3, n))
        np.multiply(self.columns, box_kernel.RADIUS * sign * bounded, out=rows[:p])
        rows[p] = np.where(bounded, -sign * edge, 0.0)
        rows[p + 1] = np.where(lo > hi, 0.0, hi - lo)
        rows[p + 2] = np.where(lo > hi, 0.0, self.weights)

    def shares(self, tasks: Array) -> Array:
        sides = (tasks[:, 1] - tasks[:, 0]) / np.append(np.full(len(self.columns), 2.0), 1.0)
        return np.where(sides > 0, sides, 1.0).prod(axis=1) / (2 * len(self.columns) + 1)

    def work(self, tasks: Array, budget: int) -> Stint:
        d, n = self._rows.shape[0] - 2, self._rows.shape[1]
        deepest = 48 * d + 110
        stack = np.concatenate([tasks, np.empty((deepest, 2, d))])
        point, result = np.empty(d), np.zeros(2, np.int64)
        outcome = box_kernel.branch_on_boxes(
            self._rows,
            float(self.need),
            self.cleared,
            stack,
            len(tasks),
            budget,
            point,
            result,
            np.empty((d + 2, 2 * n + 1)),
            np.empty((2, min(6 * d * n, 8 * n + 500_000) + 20_000)),
            np.empty(n + 1, np.int64),
            np.empty((deepest, 2, d)),
            np.empty((deepest, 7), np.int64),
            np.empty((_SETTLED_EDGES + 1, d + 2, _SETTLED_EDGES)),
            np.empty((_SETTLED_EDGES + 1, d + 1), np.int64),
            np.empty((5, _SETTLED_EDGES)),
        )
        tasks, steps = stack[: result[0]], int(result[1])
        if outcome != FOUND:
            return Stint(outcome, tasks, steps)
        point /= point[-1]
        value = np.einsum("ji,j->i", self._rows[:d], point)
        holds = (value >= -1e-9) & (value <= self._rows[d] + 1e-9)
        rows = holds & (self._rows[-1] > 0)
        return Stint(FOUND, tasks, steps, point[:-1] * box_kernel.RADIUS, rows)

    def straddling_rows(self, box: Array) -> Array:
        """The rows that neither hold nor fail throughout a box on the horizon."""
        lines, width = self._rows[:-2], self._rows[-2]
        middle = np.einsum("ji,j->i", lines, box.mean(axis=0))
        reach = np.einsum("ji,j->i", np.abs(lines), (box[1] - box[0]) / 2)
        alive = (middle + reach >= 0) & (middle - reach <= width * box[1, -1])
        holds = (middle - reach >= 0) & np.isinf(width)
        return alive & ~holds & (self._rows[-1] > 0)
