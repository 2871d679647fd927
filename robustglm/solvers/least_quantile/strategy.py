"""How the work is shared between search and proof, and which of several optima is kept."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from robustglm.exceptions import InputError, ProofWarning, _warn
from robustglm.numerics.linear_algebra import linear_predictor, span_and_null
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile.degeneracy import (
    is_perfect,
)
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.proof import prover
from robustglm.solvers.least_quantile.proof import rounds as proof
from robustglm.solvers.least_quantile.proof.prover import STEPS_PER_SECOND, Budget
from robustglm.solvers.least_quantile.search import Effort, search

MOST_EXACT_COLUMNS = 30
AUTO_STEPS = 4 * STEPS_PER_SECOND
_EASY_STEPS = STEPS_PER_SECOND
_LONG_STEPS = 600 * STEPS_PER_SECOND


def proof_allowance(problem: Problem, method: str, unlimited: bool) -> float:
    """The steps that the proof may take."""
    if method == "search":
        return 0.0
    distinct = problem.given.merged()[1].size
    spare = (problem.n - problem.q) * distinct / problem.n
    expected = min(prover.expected_steps(distinct, problem.p, spare))
    if method == "auto":
        return AUTO_STEPS if expected < 20 * AUTO_STEPS else 0.0
    if expected > _LONG_STEPS:
        size = f"{problem.n} rows and {problem.p} columns"
        if unlimited and problem.p > MOST_EXACT_COLUMNS:
            raise InputError(
                f"An exact fit of {size} is out of reach; the limit is {MOST_EXACT_COLUMNS} "
                'columns. Use method="search", or set time_limit.'
            )
        _warn(
            f"An exact fit of {size} is probably out of reach: expect "
            f"{_duration(expected / STEPS_PER_SECOND)}. Ctrl-C stops it; time_limit returns "
            'the best fit so far, and method="search" does not try.',
            ProofWarning,
        )
    return np.inf


def _duration(seconds: float) -> str:
    for limit, words in ((3600, "many minutes"), (86_400, "hours"), (3e7, "days or more")):
        if seconds < limit:
            return words
    return "years"


def search_and_prove(
    problem: Problem, steps: float, rng: np.random.Generator, monitor: Monitor
) -> proof.Proof:
    n, p = problem.n, problem.p
    quick = None
    if steps and min(prover.expected_steps(n, p, n - problem.q)) < _EASY_STEPS:
        # The proof finds what a brief search misses. If it drags on, a better start is needed.
        start = search(problem, Effort.before_proof(p), rng, monitor)
        quick = proof.prove(problem, start, Budget(min(steps, AUTO_STEPS), monitor))
        if quick.best is start:
            quick = replace(quick, best=problem.tighten(start))
        if quick.complete or monitor.timed_out:
            return quick
    best = search(problem, Effort.thorough(n, p), rng, monitor)
    best = best if quick is None or best.beats(quick.best) else quick.best
    if best.objective == np.inf:
        # Whether any fit is valid is a question for the proof, whatever the method.
        steps, quick = max(steps, _EASY_STEPS), None
    if not steps or is_perfect(problem, best):
        return proof.Proof(best, 0.0, False)
    outcome = proof.Proof(best, 0.0, False)
    if quick is None or steps == np.inf:
        outcome = proof.prove(problem, best, Budget(steps, monitor))
    if outcome.complete or steps == np.inf:
        return outcome
    bound = proof.weaker_bound(problem, outcome.best, Budget(steps / 6, monitor))
    return proof.Proof(outcome.best, bound, False)


def centre_slack(
    problem: Problem, best: Candidate, steps: float, rng: np.random.Generator, monitor: Monitor
) -> Candidate:
    """Of equally good fits, the one that does best on the rows that do not decide the objective.

    With dummies the deciding rows often leave a coefficient free within a range. Rounding would
    pick its value, and with it the flags; the same problem on the other rows picks it instead.
    """
    deviances = problem.deviances(best.params)
    within = deviances <= best.objective * (1 + 1e-8)
    on_edge = np.flatnonzero(within & (deviances >= best.objective * (1 - 1e-7)))
    if not on_edge.size:
        return best
    active = problem.columns[:, on_edge[:200]]
    active = active / np.maximum(np.abs(active).max(axis=0), 1.0)
    deciding = np.abs(span_and_null(active.T)[1]).max(axis=0, initial=0.0) > 1e-8
    free = span_and_null(active[:, deciding])[1]
    if not deciding.any() or not len(free):
        return best
    # In echelon form the directions of dummies are whole numbers, and their ties stay exact.
    pivots = linalg.qr(free, mode="r", pivoting=True)[1][: len(free)]
    free = np.linalg.solve(free[:, np.sort(pivots)], free)
    free = np.where(np.abs(free - free.round()) < 1e-12, free.round(), free)
    columns = np.einsum("kj,ji->ki", free, problem.columns)
    columns[np.abs(columns) < 1e-10 * np.abs(problem.columns).max(axis=0)] = 0.0
    movable = columns.any(axis=0)
    q = problem.q - np.count_nonzero(within & ~movable)
    if not len(free) < q <= np.count_nonzero(movable):
        return best
    response = problem.response.take(movable)
    linear = linear_predictor(problem.columns, best.params)[movable]
    response = replace(response, offset=response.offset + linear)
    rest = Problem(np.ascontiguousarray(columns[:, movable]), response, int(q))
    found = search_and_prove(rest, min(steps, _EASY_STEPS), rng, monitor).best
    if not found.objective < best.objective or is_perfect(rest, found):
        return best
    found = centre_slack(rest, found, steps, rng, monitor)
    centred = problem.evaluate(best.params + free.T @ found.params)
    return centred if centred.objective <= best.objective * (1 + 1e-9) else best
