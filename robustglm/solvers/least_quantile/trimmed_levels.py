"""Least trimmed squares with a factor: concentrate, and let each level choose its rows anew."""

from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.monitor import Monitor
from robustglm.numerics.selection import kth_smallest
from robustglm.solvers.least_quantile.absorbed import AbsorbedProblem
from robustglm.solvers.least_quantile.level_design import LevelDesign
from robustglm.solvers.least_quantile.level_search import elemental_slopes, search_levels
from robustglm.solvers.least_quantile.levels import Levels
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.trimmed import AbsorbedTrimmedProblem

# The rows that all starts may visit in one pass each, and the most starts.
_WORK = 200_000
_MOST_STARTS = 60
_FINALISTS = 3
_MOST_PASSES = 20
# Rows this many cuts from their level's median are left out, so that running sums keep digits.
_FAR = 1e3


def search_trimmed_levels(
    problem: Problem, known: list[Candidate], rng: np.random.Generator, monitor: Monitor
) -> Candidate:
    """The best fit found from the least-quantile fit, random slopes and ``known`` fits."""
    levels = problem.levels
    assert levels is not None
    data = problem.slope_columns, problem.response, problem.q
    design = LevelDesign(problem.slope_columns, levels.codes, levels.count)
    trimmed = AbsorbedTrimmedProblem(*data, codes=levels.codes, count=levels.count)
    quantile = AbsorbedProblem(*data, codes=levels.codes, count=levels.count)
    best = trimmed.evaluate(search_levels(quantile, [], rng, monitor).params)
    slopes = [design.split(best.params)[0], *(fit.params[~problem.is_intercept] for fit in known)]
    if len(design.columns):
        count = int(np.clip(_WORK / problem.n, 0, _MOST_STARTS))
        slopes += list(
            elemental_slopes(design.columns, problem.response.saturated, levels, count, rng)
        )
    cut = _cut(trimmed, best)
    starts = [best, *(_with_intercepts(trimmed, own, cut) for own in slopes if cut)]
    starts = [_passes(trimmed, start, 2, monitor) for start in starts]
    finalists = sorted(starts, key=lambda fit: fit.objective)[:_FINALISTS]
    finished = [_passes(trimmed, start, _MOST_PASSES, monitor) for start in finalists]
    best = trimmed.tighten(min(finished, key=lambda fit: fit.objective))
    found = _coded(problem, *design.split(best.params))
    return min([*known, found], key=lambda fit: fit.objective)


def centre_lone_levels(problem: Problem, fit: Candidate) -> Candidate:
    """Put each level that keeps a single row through its most typical one.

    Any row would do for the objective, an outlier included, and the others would then be flagged.
    """
    levels = problem.levels
    if levels is None or levels.count == 1:
        return fit
    is_lone = np.bincount(levels.codes[problem.inner_rows(fit.params)], minlength=levels.count) < 2
    if not is_lone.any():
        return fit
    slopes = fit.params[~problem.is_intercept]
    wanted = problem.response.saturated - linear_predictor(problem.slope_columns, slopes)
    design = LevelDesign(problem.slope_columns, levels.codes, levels.count)
    nearest = design.highest_rows(-np.abs(wanted - levels.typical(wanted)[levels.codes]))
    own = problem.linear(fit.params * problem.is_intercept)[levels.first_rows]
    centred = _coded(problem, slopes, np.where(is_lone, wanted[nearest], own))
    if centred.beats(fit):
        return problem.tighten(centred)
    return centred if centred.objective <= fit.objective * (1 + 1e-9) else fit


def _coded(problem: Problem, slopes: Array, intercepts: Array) -> Candidate:
    assert problem.levels is not None
    scaled = replace(problem.levels, is_intercept=problem.is_intercept)
    return problem.evaluate(scaled.params(problem.columns, intercepts, slopes))


def _cut(problem: Problem, fit: Candidate) -> float:
    return float(np.sqrt(kth_smallest(problem.deviances(fit.params), problem.q)))


def _passes(
    problem: AbsorbedTrimmedProblem, fit: Candidate, most: int, monitor: Monitor
) -> Candidate:
    """Least squares on the best rows, then new intercepts, for as long as that gains."""
    for _ in range(most):
        if fit.objective == 0 or monitor.out_of_time():
            break
        rival = problem.refitted(problem.inner_rows(fit.params), fit.params)
        if cut := _cut(problem, rival):
            other = _with_intercepts(problem, problem.design.split(rival.params)[0], cut)
            rival = other if other.beats(rival) else rival
        if not rival.beats(fit):
            break
        fit = rival
    return fit


def _with_intercepts(problem: AbsorbedTrimmedProblem, slopes: Array, cut: float) -> Candidate:
    wanted = problem.response.saturated - linear_predictor(problem.columns, slopes)
    return problem.evaluate(np.append(slopes, _densest_means(problem.levels, wanted, cut)))


def _densest_means(levels: Levels, values: Array, cut: float) -> Array:
    """For each level, the mean m of a run of its values with a small ``sum min((v - m)^2, cut^2)``.

    The runs that are tried begin at each value, and span one, one and a half or two cuts.
    """
    medians = levels.typical(values)
    order = np.lexsort((values, levels.codes))
    codes = levels.codes[order]
    scaled = (values[order] - medians[codes]) / cut
    positions = np.clip(scaled, -_FAR, _FAR)
    keys = positions + 4 * _FAR * codes
    firsts = np.arange(codes.size)
    ends = np.searchsorted(keys, keys + np.array([[1.0], [1.5], [2.0]]), side="right")
    sums, squares = (np.append(0.0, np.cumsum(positions**power)) for power in (1, 2))
    counts = ends - firsts
    means = (sums[ends] - sums[firsts]) / counts
    gains = counts - (squares[ends] - squares[firsts] - counts * means**2)
    # Of equally good runs, that nearest to the median is taken.
    gains = np.where(np.abs(scaled) < _FAR, gains - 1e-6 * np.abs(means), -np.inf)
    spans = gains.argmax(axis=0)
    gains = gains[spans, firsts]
    best = np.lexsort((gains, codes))[np.append(levels.starts[1:], codes.size) - 1]
    chosen = np.where(np.isfinite(gains[best]), means[spans[best], best], scaled[best])
    return medians + cut * chosen
