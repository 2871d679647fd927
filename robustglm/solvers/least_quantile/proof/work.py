"""How a proof's work is budgeted, and cut into stints that threads can share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.numerics.monitor import Monitor

# Work is counted in steps of about a nanosecond on one core.
STEPS_PER_SECOND = 1e9
# Work is cut into this many pieces whatever the number of threads.
_LANES = 8
_FIRST_STINT = 300_000
_LONGEST_STINT = 20_000_000
# What the Python around the kernels costs, in steps.
_STINT_COST = 100_000
_SETUP_COST = 800_000


class OutOfWork(Exception):
    """The budget or the time ran out."""


class OutOfPrecision(Exception):
    """Double precision cannot represent the question."""


@dataclass
class Budget:
    """The steps that a proof may take, and who watches it.

    ``sideline`` is told the steps spent between stints, so that other work can keep pace.
    """

    steps: float
    monitor: Monitor
    stage: str = "Proving"
    is_quiet: bool = False
    spent: float = 0.0
    sideline: Callable[[float], None] | None = None

    def check(self) -> None:
        if self.spent > self.steps or self.monitor.out_of_time():
            raise OutOfWork
        if self.sideline is not None:
            self.sideline(self.spent)


@dataclass(frozen=True, eq=False)
class Find:
    """Rows that may have a common point and, if it is known, that point as a change of fit."""

    rows: Array
    change: Array | None = None


@dataclass(frozen=True, eq=False)
class Stint:
    """What one lane did in a round: its outcome, open tasks and steps, and what it found."""

    outcome: int
    tasks: Array
    steps: int
    point: Array | None = None
    rows: Array | None = None
    slid: Array | None = None


class Stack(Protocol):
    """A resumable stack of open tasks."""

    tasks: Array

    def shares(self, tasks: Array) -> Array:
        """The part of the whole tree that each task stands for."""

    def work(self, tasks: Array, budget: int) -> Stint:
        """Work off tasks, the last first, for about ``budget`` steps. Thread-safe."""


class Lanes:
    """Works off a stack in ever longer stints. ``size`` is the cost of taking up a task."""

    def __init__(self, stack: Stack, budget: Budget, size: int) -> None:
        self._stack = stack
        self._budget = budget
        self._stint = _FIRST_STINT + size
        budget.spent += _SETUP_COST + 2 * size

    def rounds(self, report: bool) -> Iterator[list[Stint]]:
        """The stints of each round, until no task is left."""
        stack = self._stack
        budget = self._budget
        report = report and not budget.is_quiet
        while len(stack.tasks):
            budget.check()
            shares = stack.shares(stack.tasks)
            if report:
                budget.monitor.report(budget.stage, 1 - shares.sum())
            # Each lane takes its smallest task first, which keeps the stacks short.
            tasks = stack.tasks[np.argsort(-shares, kind="stable")]
            lanes = 1 if self._stint <= 2 * _FIRST_STINT else min(_LANES, len(tasks))
            stints = budget.monitor.map(
                lambda part: stack.work(part, self._stint), [tasks[k::lanes] for k in range(lanes)]
            )
            stack.tasks = np.concatenate([stint.tasks for stint in stints])
            budget.spent += sum(stint.steps + _STINT_COST for stint in stints)
            yield stints
            self._stint = max(min(self._stint * 3 // 2, _LONGEST_STINT), self._stint)
        if report:
            budget.monitor.report(budget.stage, 1.0)


def outward(edges: Array, side: int) -> Array:
    """Widen by the rounding of the edges, of their scaling and of the width between them."""
    return edges + side * 8 * EPSILON * np.where(np.isfinite(edges), np.abs(edges) + 2, 0.0)
