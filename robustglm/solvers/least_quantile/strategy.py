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
from robustglm.solvers.least_quantile.level_search import centre_levels, search_levels
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.proof import rounds as proof
from robustglm.solvers.least_quantile.proof.choice import expected_costs, goes_by_levels
from robustglm.solvers.least_quantile.proof.ladder import Ladder
from robustglm.solvers.least_quantile.proof.work import STEPS_PER_SECOND, Budget
from robustglm.solvers.least_quantile.search import Effort, search
from robustglm.solvers.least_quantile.trimmed_levels import (
    centre_lone_levels,
    search_trimmed_levels,
)

MOST_EXACT_COLUMNS = 30
AUTO_STEPS = 4 * STEPS_PER_SECOND
_EASY_STEPS = STEPS_PER_SECOND
_LONG_STEPS = 600 * STEPS_PER_SECOND
# The steps that lower bounds get for each step of a proof that may be cut short.
_LADDER_SHARE = 0.25
# With more levels, sampling rows for all coefficients at once finds nothing of use.
MOST_SAMPLED_LEVELS = 12
# Ties leave plateaus that no local step crosses, so the search then ends with a short hunt through
# the proof's tree, for fits that are better by this share.
_HUNT_GAP = 0.03
_HUNT_STEPS = 0.5 * STEPS_PER_SECOND


def proof_allowance(problem: Problem, method: str, unlimited: bool) -> float:
    """The steps that the proof may take."""
    if method == "search":
        return 0.0
    expected = min(expected_costs(problem))
    if method == "auto":
        return AUTO_STEPS if expected < 20 * AUTO_STEPS else 0.0
    if problem.is_trimmed and problem.is_absorbed:
        raise InputError(
            f"Least trimmed squares is proved with at most {MOST_SAMPLED_LEVELS} absorbed levels. "
            'Use method="search", or lms(), whose proof takes any number.'
        )
    if expected > _LONG_STEPS:
        size = f"{problem.n} rows and {len(problem.columns)} columns"
        levels = None if problem.is_trimmed else problem.levels
        slopes = problem.p - (levels.count - 1 if levels else 0)
        if unlimited and slopes > MOST_EXACT_COLUMNS:
            counted = "columns" if problem.is_trimmed else "columns beside the largest factor"
            raise InputError(
                f"An exact fit of {size} is out of reach; the limit is {MOST_EXACT_COLUMNS} "
                f'{counted}. Use method="search", or set time_limit.'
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
    """Search, and then prove for at most ``steps``. An unfinished proof still gives a bound."""
    quick = None
    if steps and min(expected_costs(problem)) < _EASY_STEPS:
        # The proof finds what a brief search misses. If it drags on, a better start is needed.
        start = _search(problem, Effort.before_proof(problem.p), rng, monitor)
        ladder = Ladder(problem, start, monitor)
        quick = _prove(problem, start, min(steps, AUTO_STEPS), monitor, ladder)
        if quick.best is start:
            quick = replace(quick, best=problem.tighten(start))
        if quick.complete or monitor.timed_out:
            return quick
    best = _search(problem, Effort.thorough(problem.n, problem.p), rng, monitor)
    best = best if quick is None or best.beats(quick.best) else quick.best
    if best.objective == np.inf:
        # Whether any fit is valid is a question for the proof, whatever the method.
        steps = max(steps, _EASY_STEPS)
        quick = None
    if is_perfect(problem, best):
        return proof.Proof(best, 0.0, True)
    if not steps:
        return proof.Proof(_hunt(problem, best, monitor), 0.0, False, tried=False)
    outcome = proof.Proof(best, 0.0, False)
    ladder = Ladder(problem, best, monitor) if quick is None else ladder
    if quick is None or steps == np.inf:
        outcome = _prove(problem, best, steps, monitor, ladder)
    if outcome.complete or steps == np.inf:
        return outcome
    ladder.follow(outcome.best)
    ladder.climb(_LADDER_SHARE * steps)
    return replace(outcome, lower_bound=ladder.bound)


def _search(
    problem: Problem, effort: Effort, rng: np.random.Generator, monitor: Monitor
) -> Candidate:
    count = problem.levels.count if problem.levels else 0
    known = [] if count > MOST_SAMPLED_LEVELS else [search(problem, effort, rng, monitor)]
    if not known or (count > 1 and (effort.final or goes_by_levels(problem))):
        by_levels = search_trimmed_levels if problem.is_trimmed else search_levels
        return by_levels(problem, known, rng, monitor)
    return known[0]


def _hunt(problem: Problem, best: Candidate, monitor: Monitor) -> Candidate:
    has_ties = 2 * np.unique(problem.response.y).size <= problem.n
    has_dummies = problem.levels is not None and problem.levels.count > 1
    if not (has_ties or has_dummies) or min(expected_costs(problem)) > 20 * AUTO_STEPS:
        return best
    budget = Budget(_HUNT_STEPS, monitor, is_quiet=True)
    return proof.prove(problem, best, budget, gap=_HUNT_GAP).best


def _prove(
    problem: Problem, best: Candidate, steps: float, monitor: Monitor, ladder: Ladder
) -> proof.Proof:
    """Under a time limit there is no afterwards, so the bound is raised along the way."""
    budget = Budget(steps, monitor)
    if monitor.has_time_limit:
        budget.sideline = lambda spent: ladder.climb(_LADDER_SHARE * spent)
    ladder.follow(best)
    outcome = proof.prove(problem, best, budget, on_gain=ladder.follow)
    return replace(outcome, lower_bound=max(outcome.lower_bound, ladder.bound))


def centre_slack(
    problem: Problem, best: Candidate, steps: float, rng: np.random.Generator, monitor: Monitor
) -> Candidate:
    """Of equally good fits, the one that does best on the rows that do not decide the objective.

    With dummies the deciding rows often leave a coefficient free within a range. Rounding would
    pick its value, and with it the flags; the same problem on the other rows picks it instead.
    """
    if problem.is_trimmed:
        return centre_lone_levels(problem, best)
    if problem.levels and problem.levels.count > MOST_SAMPLED_LEVELS:
        return centre_levels(problem, best)
    centred = _centre_free_directions(problem, best, steps, rng, monitor)
    if problem.levels and problem.levels.count > 1:
        return centre_levels(problem, centred, only_strays=True)
    return centred


def _centre_free_directions(
    problem: Problem, best: Candidate, steps: float, rng: np.random.Generator, monitor: Monitor
) -> Candidate:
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
