"""The proof of optimality: show that no point lies in q slabs just below the incumbent's level.

Whenever such a point turns up it becomes the incumbent, the slabs shrink, and the same tree
carries on. Only the level that is ruled out is claimed, and it is ruled out on the data as given.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import accurate_columns
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.solvers.least_quantile.degeneracy import is_perfect
from robustglm.solvers.least_quantile.level_search import with_best_intercepts
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.proof.choice import (
    expected_costs,
    general_head_start,
    prover_for,
)
from robustglm.solvers.least_quantile.proof.frames import own_frame
from robustglm.solvers.least_quantile.proof.work import (
    STEPS_PER_SECOND,
    Budget,
    Find,
    OutOfPrecision,
    OutOfWork,
)

# How far below the incumbent a level is tried, in turn, while rounding shows points that are not
# there. The first two leave room for the relative 1e-7 that an exact fit needs.
_MARGINS = (2e-8, 8e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5)
_LEAP = 0.99
# While no fit gives q rows a valid mean, this level asks for little more than that.
_ANY_LEVEL = 1e8
# What a round costs beside its tree and its minimax fits, in steps.
_ROUND_COST = 1_000_000
_ROW_COST = 200
_LONGEST_FALLBACK = 600 * STEPS_PER_SECOND


@dataclass(frozen=True, eq=False)
class Proof:
    """The best candidate, a level that nothing goes below, and whether the work was finished."""

    best: Candidate
    lower_bound: float
    complete: bool
    tried: bool = True


def prove(
    problem: Problem,
    best: Candidate,
    budget: Budget,
    *,
    gap: float = 0.0,
    on_gain: Callable[[Candidate], None] | None = None,
) -> Proof:
    """Improve on ``best`` until nothing beats it by the share ``gap``, or it is a perfect fit."""
    head_start = general_head_start(problem)
    if head_start:
        turn = replace(budget, steps=min(budget.steps, budget.spent + head_start))
        outcome = _rounds(problem, best, turn, False, gap, on_gain)
        best = outcome.best
        budget.spent = turn.spent
        if outcome.complete or head_start == np.inf or budget.spent > budget.steps:
            return outcome
    return _rounds(problem, best, budget, True, gap, on_gain)


def _rounds(
    problem: Problem,
    best: Candidate,
    budget: Budget,
    by_levels: bool,
    gap: float,
    on_gain: Callable[[Candidate], None] | None,
) -> Proof:
    given = problem.merged[0]
    # Where rounding or ties defeat the levels, the general prover takes over if it has a chance.
    has_fallback = expected_costs(problem)[0] < _LONGEST_FALLBACK
    attempt = 0
    prover = None
    center = best
    seen = set[bytes]()
    while attempt < 2 * len(_MARGINS) and not is_perfect(problem, best):
        level = best.objective * (1 - max(_MARGINS[attempt // 2], gap))
        level = level if level < np.inf else _ANY_LEVEL
        if best.objective < center.objective / 4:
            # The boxes were shaped for a much worse fit, so starting afresh is quicker.
            prover = None
            center = best
        budget.stage = f"Proving (best {best.objective:.6g})"
        budget.spent += _ROUND_COST + _ROW_COST * problem.n
        slabs = given.slabs(level, center.params)
        try:
            budget.check()
            guess = None
            if not by_levels or (attempt > 0 and has_fallback):
                # Every other attempt lets far rows shape the frame: the best fit may need them.
                guess = _inner_frame(problem, best) if attempt % 2 else given.matrix
            prover = prover or prover_for(problem, slabs, budget, guess)
            find = prover.find(*slabs)
        except OutOfWork:
            return Proof(best, 0.0, False)
        except OutOfPrecision:
            attempt = attempt + 1
            prover = None
            continue
        if find is None:
            return Proof(best, level, True)

        rival = _best_fit_of(
            problem, replace(find, rows=problem.rows_of(find.rows)), center, best, level, budget
        )
        if by_levels and rival.beats(best):
            rival = with_best_intercepts(problem, rival)
            budget.spent += 5 * (_ROUND_COST + 4 * _ROW_COST * problem.n)
        improves = rival.beats(best)
        leaps = rival.objective < _LEAP * level
        best = rival if improves else best
        if on_gain is not None:
            on_gain(best)
        # To come back to a set of rows for a small gain is to creep along on rounding.
        key = hashlib.sha256(problem.inner_rows(best.params).tobytes()).digest()
        if leaps or (improves and key not in seen):
            if attempt > 1:
                attempt = 0
                prover = None
                center = best
        else:
            # The point looked better than it is: recentre, reshape, or ask for less.
            attempt = attempt + (center is best or improves)
            prover = None
            center = best
        seen.add(key)
    return Proof(best, 0.0, True)


def _inner_frame(problem: Problem, best: Candidate) -> Array:
    """A frame in which the best rows, far ones included, are orthonormal."""
    inner = problem.columns[:, problem.inner_rows(best.params)]
    with np.errstate(all="ignore"):
        triangle = np.linalg.qr(np.vstack([inner.T, np.eye(problem.p) * 1e-3]), mode="r")
        return problem.given.matrix @ np.triu(np.linalg.inv(triangle))


def _best_fit_of(
    problem: Problem, find: Find, center: Candidate, best: Candidate, level: float, budget: Budget
) -> Candidate:
    """The best fit to what was found, by ever more careful means while it barely improves."""
    rows = find.rows
    if find.change is not None:
        point = problem.evaluate(center.params + problem.given.scaled(find.change))
        if point.beats(best):
            best = point
            rows = problem.inner_rows(point.params)
    if not rows.size:
        return best
    rival = problem.fit_rows(rows, best.params, level)
    budget.spent += rival.steps
    best = rival if rival.objective < best.objective else best
    if best.objective < level * (1 - _MARGINS[1]) or problem.is_absorbed:
        return best

    # The rows may differ in digits that the scaled design has lost.
    columns = problem.given.columns[:, rows]
    response = problem.response.take(rows)
    linear = linear_predictor(problem.columns[:, rows], best.params)
    with np.errstate(all="ignore"):
        frame = own_frame(columns, np.ones(rows.size))
    if not frame.size or not np.isfinite(frame).all():
        return best
    response = replace(response, offset=response.offset + linear)
    change, steps = problem.fit_columns(accurate_columns(columns, frame), response, level)
    budget.spent += steps + _ROUND_COST
    rival = problem.evaluate(best.params + problem.given.scaled(frame @ change))
    return rival if rival.objective < best.objective else best
