"""Which prover suits a problem, and what it is expected to cost."""

from robustglm._typing import Array
from robustglm.solvers.least_quantile.problem import Problem
from robustglm.solvers.least_quantile.proof import prover
from robustglm.solvers.least_quantile.proof.level_prover import LevelProver
from robustglm.solvers.least_quantile.proof.trimmed_prover import (
    TrimmedProver,
    expected_trimmed_steps,
)
from robustglm.solvers.least_quantile.proof.work import Budget

AnyProver = prover.Prover | LevelProver
# Far rows and almost exact ties can defeat the levels. The general prover gets its turn once they
# have taken this many steps more than it should need.
_PATIENCE = 2e8


def expected_costs(problem: Problem) -> tuple[float, float]:
    """Rough steps for a proof over all coefficients, and for one over the slopes alone."""
    distinct = problem.merged[1].size
    p = problem.p
    if problem.is_trimmed:
        general = float("inf") if problem.is_absorbed else expected_trimmed_steps(distinct, p)
        return general, float("inf")
    levels = problem.levels
    general = min(
        prover.expected_steps(distinct, p, (problem.n - problem.q) * distinct / problem.n)
    )
    if problem.is_absorbed:
        general = float("inf")
    if levels is None:
        return general, float("inf")
    # A column needs the fewer halvings, the more of its rows sit at its centre, which is 0 here.
    varied = (problem.slope_columns[:, :: 1 + problem.n // 1000] != 0).mean(axis=1)
    slopes = (0.5 + varied / 2).sum()
    return general, prover.expected_level_steps(distinct, slopes, levels.count)


def goes_by_levels(problem: Problem) -> bool:
    general, by_levels = expected_costs(problem)
    return by_levels < general


def general_head_start(problem: Problem) -> float:
    """The steps that the general prover gets before the levels have their turn.

    Tied responses can make it a thousand times slower than expected on a factor, so it gets no
    more than the levels should need.
    """
    general, by_levels = expected_costs(problem)
    if by_levels < general:
        return 0.0
    return by_levels if problem.levels and problem.levels.count > 1 else float("inf")


def prover_for(
    problem: Problem, slabs: tuple[Array, Array], budget: Budget, guess: Array | None
) -> AnyProver:
    """The general prover, which copes with the most, starts from a ``guess`` at a frame."""
    given, first, counts = problem.merged
    if guess is not None:
        kind = TrimmedProver if problem.is_trimmed else prover.Prover
        return kind(given.columns, counts, problem.q, slabs, budget, guess)
    assert problem.levels is not None
    patience = _PATIENCE + 2 * max(expected_costs(problem))
    levels = problem.levels.take(first)
    return LevelProver(given.columns, levels, counts, problem.q, slabs, budget, patience)
