"""Which prover suits a problem, and what it is expected to cost."""

from robustglm._typing import Array
from robustglm.solvers.least_quantile.problem import Problem
from robustglm.solvers.least_quantile.proof import prover
from robustglm.solvers.least_quantile.proof.level_prover import LevelProver
from robustglm.solvers.least_quantile.proof.work import Budget

AnyProver = prover.Prover | LevelProver
# Far rows and almost exact ties can defeat the levels. The general prover gets its turn once they
# have taken this many steps more than it should need.
_PATIENCE = 2e8


def expected_costs(problem: Problem) -> tuple[float, float]:
    """Rough steps for a proof over all coefficients, and for one over the slopes alone."""
    distinct, p, levels = problem.merged[1].size, problem.p, problem.levels
    general = min(
        prover.expected_steps(distinct, p, (problem.n - problem.q) * distinct / problem.n)
    )
    if levels is None:
        return general, float("inf")
    # A column needs the fewer halvings, the more of its rows sit at its centre, which is 0 here.
    varied = (problem.columns[:, :: 1 + problem.n // 1000] != 0).mean(axis=1)
    slopes = (0.5 + varied[~problem.is_intercept] / 2).sum()
    return general, prover.expected_level_steps(distinct, slopes, levels.count)


def goes_by_levels(problem: Problem) -> bool:
    general, by_levels = expected_costs(problem)
    return by_levels < general


def prover_for(
    problem: Problem, slabs: tuple[Array, Array], budget: Budget, guess: Array | None = None
) -> AnyProver:
    """A ``guess`` at a frame asks for the general prover, which copes with the most."""
    given, first, counts = problem.merged
    if guess is None and problem.levels is not None and goes_by_levels(problem):
        levels = problem.levels.take(first)
        patience = _PATIENCE + 2 * expected_costs(problem)[0]
        return LevelProver(given.columns, levels, counts, problem.q, slabs, budget, patience)
    guess = given.matrix if guess is None else guess
    return prover.Prover(given.columns, counts, problem.q, slabs, budget, guess)
