"""Lower bounds for a proof that does not finish: ever higher levels, ruled out one by one."""

from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.proof.choice import AnyProver, goes_by_levels, prover_for
from robustglm.solvers.least_quantile.proof.work import Budget, OutOfPrecision, OutOfWork

# Each rung closes this share of the gap. Lower rungs are hardly cheaper than the first.
_STRIDE = 1 / 3
_HIGHEST = 0.999
_RUNG_COST = 1_000_000


class Ladder:
    """``bound`` grows with the steps allowed."""

    def __init__(self, problem: Problem, best: Candidate, monitor: Monitor) -> None:
        self.best = best
        self.bound = 0.0
        self._problem = problem
        self._budget = Budget(0.0, monitor)
        self._rung: tuple[float, AnyProver, Candidate] | None = None
        self._ceiling = best.objective

    def follow(self, best: Candidate) -> None:
        self.best = best

    def climb(self, steps: float) -> None:
        """Go on until this many steps have been spent in all."""
        self._budget.steps = steps
        while self._budget.spent < steps and self.bound < _HIGHEST * self._top < float("inf"):
            try:
                self._budget.check()
                self._try_rung()
            except OutOfWork:
                return

    @property
    def _top(self) -> float:
        return min(self._ceiling, self.best.objective)

    def _try_rung(self) -> None:
        if self._rung is None or self._rung[0] >= self._top:
            self._rung = None
            center = self.best
            level = self.bound + _STRIDE * (self._top - self.bound)
        else:
            level, _, center = self._rung
        self._budget.spent += _RUNG_COST
        problem = self._problem
        slabs = problem.merged[0].slabs(level, center.params)
        try:
            if self._rung is None:
                guess = None if goes_by_levels(problem) else problem.given.matrix
                self._rung = level, prover_for(problem, slabs, self._budget, guess), center
            is_ruled_out = self._rung[1].find(*slabs, report=False) is None
        except OutOfPrecision:
            is_ruled_out = False
        self._rung = None
        if is_ruled_out:
            self.bound = level
        else:
            self._ceiling = level
