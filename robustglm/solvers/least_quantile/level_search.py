"""The search for designs with a factor: try slopes, and give each level its best intercept.

As in the general search, slabs stand in for deviances. Here they keep their middles and shrink by
a common ``stretch``, and slopes are judged by the rows that they can put into slabs.
"""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import linear_predictor, symmetric_inverse
from robustglm.numerics.monitor import Monitor
from robustglm.numerics.selection import lower_median
from robustglm.solvers.least_quantile.levels import Levels, middle
from robustglm.solvers.least_quantile.problem import Candidate, Problem, slab_units

# Positions are capped at this many half-widths, so that one sort can order all levels at once.
_FAR = 1e6
# The rows that all trials of one search may visit, and the most trials.
_WORK = 1e6
_MOST_STARTS = 300
_FINALISTS = 4
# Steps are drawn at these distances in turn, in half-widths of a typical row's slab.
_RADII = np.geomspace(0.7, 0.02, 12)


@dataclass(frozen=True, eq=False)
class _Slabs:
    """Slabs by middle and half-width. ``opens`` has two rows, infinite where an end is."""

    problem: Problem
    levels: Levels
    columns: Array
    middles: Array
    halves: Array
    opens: Array

    @classmethod
    def at(cls, problem: Problem, levels: Levels, level: float) -> "_Slabs":
        lo, hi = problem.response.slabs(level)
        halves = slab_units(lo, hi)
        with np.errstate(invalid="ignore"):
            middles = np.nan_to_num(np.where(lo > -np.inf, lo + halves, hi - halves), posinf=1e100)
        opens = np.array([np.where(lo == -np.inf, -np.inf, 0), np.where(hi == np.inf, np.inf, 0)])
        return cls(problem, levels, problem.slope_columns, middles, halves, opens)

    def counts(self, slopes: Array, stretch: float | Array) -> Array:
        """The most rows in slabs, for each row of slopes or each stretch."""
        codes = self.levels.codes
        unit = lower_median(self.halves)
        centres = (self.middles - np.einsum("sj,ji->si", slopes, self.columns)) / unit
        centres = np.clip(
            np.nan_to_num(centres - np.median(centres[:, ::7], axis=1)[:, None]), -_FAR, _FAR
        )
        reaches = np.multiply.outer(np.atleast_1d(stretch), np.minimum(self.halves / unit, _FAR))
        lo, hi = (
            np.sort(
                np.clip(centres + side * reaches + opens, -3 * _FAR, 3 * _FAR) + 8 * _FAR * codes
            )
            for side, opens in zip((-1, 1), self.opens, strict=True)
        )
        begun = np.arange(1, codes.size + 1)
        starts = self.levels.starts
        depths = np.array([begun - np.searchsorted(b, a) for a, b in zip(lo, hi, strict=True)])
        return np.maximum.reduceat(depths, starts, axis=1).sum(axis=1)

    def least_stretch(self, slopes: Array, guess: float) -> float:
        """About the least stretch that takes in q rows."""
        low = guess / 64
        high = guess * 64
        for _ in range(7):
            trials = np.geomspace(low, high, 5)
            short = np.count_nonzero(self.counts(slopes[None], trials[1:-1]) < self.problem.q)
            low = trials[short]
            high = trials[short + 1]
        return float(high)

    def candidate(self, slopes: Array, stretch: float) -> Candidate:
        """The slopes with their best intercepts."""
        ranges = self.levels.fullest(*self.ends(slopes, stretch))[1:]
        return self.with_intercepts(slopes, middle(*ranges, lower_median(self.halves)))

    def centres(self, slopes: Array) -> Array:
        """The intercept that puts each row in the middle of its slab."""
        return self.middles - linear_predictor(self.columns, slopes)

    def ends(self, slopes: Array, stretch: float) -> Array:
        return self.centres(slopes) + np.outer([-stretch, stretch], self.halves) + self.opens

    def with_intercepts(self, slopes: Array, intercepts: Array) -> Candidate:
        problem = self.problem
        scaled = replace(self.levels, is_intercept=problem.is_intercept)
        return problem.evaluate(scaled.params(problem.columns, intercepts, slopes))

    def concentrated(self, params: Array) -> Array:
        """The slopes of least squares within levels, on the best rows of a fit."""
        rows = self.problem.inner_rows(params)
        count = self.levels.count
        codes = self.levels.codes[rows]
        variables = np.vstack([self.columns, self.middles])[:, rows]
        weights = (lower_median(self.halves) / self.halves[rows]) ** 2
        totals = np.maximum(np.bincount(codes, weights, count), 1e-300)
        variables -= np.array([np.bincount(codes, x * weights, count) / totals for x in variables])[
            :, codes
        ]
        products = np.nan_to_num(np.einsum("ji,ki->jk", variables * weights, variables))
        return symmetric_inverse(products[:-1, :-1]) @ products[:-1, -1]


def search_levels(
    problem: Problem, known: list[Candidate], rng: np.random.Generator, monitor: Monitor
) -> Candidate:
    """The best fit found from flat slopes, random ones and those of ``known`` fits."""
    levels = problem.levels
    assert levels is not None
    is_slope = ~problem.is_intercept
    best = min([*known, _flat(problem, levels)], key=lambda fit: fit.objective)
    if not 0 < best.objective < np.inf:
        return best
    best = with_best_intercepts(problem, best)
    if not is_slope.any() or best.objective == 0:
        return best
    slabs = _Slabs.at(problem, levels, best.objective)
    effort = _WORK / problem.n
    count = int(np.clip(effort / 3, 10, _MOST_STARTS))
    starts = elemental_slopes(slabs.columns, slabs.middles, levels, count, rng)
    order = np.argsort(-slabs.counts(starts, 0.8), kind="stable")
    finalists = [best.params[is_slope], *starts[order[: _FINALISTS - 1]]]
    draws = int(np.clip(effort / (_FINALISTS * _RADII.size), 2, 6 * is_slope.sum()))
    for done, slopes in enumerate(finalists):
        if monitor.out_of_time() or best.objective == 0:
            break
        monitor.report("Searching", done / _FINALISTS)
        rival = _descend(_Slabs.at(problem, levels, best.objective), slopes, draws, rng)
        best = rival if rival.beats(best) else best
    return with_best_intercepts(problem, problem.tighten(best))


def with_best_intercepts(problem: Problem, fit: Candidate) -> Candidate:
    """A fit at least as good, with the same slopes."""
    assert problem.levels is not None
    slopes = fit.params[~problem.is_intercept]
    for _ in range(4):
        if not 0 < fit.objective < np.inf:
            break
        slabs = _Slabs.at(problem, problem.levels, fit.objective)
        rival = slabs.candidate(slopes, slabs.least_stretch(slopes, 1 / 16))
        previous = fit
        fit = rival if rival.beats(fit) else fit
        if fit.objective > (0.01 if problem.response.is_linear else 0.9) * previous.objective:
            break
    return fit


def centre_levels(problem: Problem, fit: Candidate, *, only_strays: bool = False) -> Candidate:
    """Of the intercepts that keep the objective, those in the middle of the most rows.

    An outlier by itself counts as much as a good row by itself, so of ranges that keep equally many
    rows, that nearest to the level's median is taken. With ``only_strays``, an intercept that
    already lies in that range stays where it is.
    """
    levels = problem.levels
    assert levels is not None
    slabs = _Slabs.at(problem, levels, fit.objective)
    slopes = fit.params[~problem.is_intercept]
    lo, hi = slabs.ends(slopes, 1 + 1e-10)
    _, low, high = levels.fullest(lo, hi, levels.typical(slabs.centres(slopes)))
    intercepts = middle(low, high, lower_median(slabs.halves))
    if only_strays:
        own = problem.linear(fit.params * problem.is_intercept)[levels.first_rows]
        stays = (low <= own) & (own <= high)
        if stays.all():
            return fit
        intercepts = np.where(stays, own, intercepts)
    centred = slabs.with_intercepts(slopes, intercepts)
    return centred if centred.objective <= fit.objective * (1 + 1e-9) else fit


def _flat(problem: Problem, levels: Levels) -> Candidate:
    scaled = replace(levels, is_intercept=problem.is_intercept)
    medians = levels.medians(problem.response.start_linear())
    return problem.evaluate(
        scaled.params(problem.columns, medians, np.zeros(problem.p - levels.count))
    )


def elemental_slopes(
    columns: Array, targets: Array, levels: Levels, count: int, rng: np.random.Generator
) -> Array:
    """Slopes through random pairs of rows that share a level."""
    codes = levels.codes
    one = rng.integers(codes.size, size=(count, len(columns) + 1))
    mates = levels.starts[codes[one]] + rng.integers(np.bincount(codes)[codes[one]])
    other = np.argsort(codes, kind="stable")[mates]
    moves = columns.T[one] - columns.T[other]
    gaps = targets[one] - targets[other]
    return np.einsum("sjk,sk->sj", np.linalg.pinv(moves), gaps)


def _descend(slabs: _Slabs, slopes: Array, draws: int, rng: np.random.Generator) -> Candidate:
    """Concentrate, then take random steps of falling size while they let the slabs shrink."""
    stretch = slabs.least_stretch(slopes, 1.0)
    for _ in range(6):
        trial = slabs.concentrated(slabs.candidate(slopes, stretch).params)
        if slabs.counts(trial[None], stretch * 0.995)[0] < slabs.problem.q:
            break
        slopes = trial
        stretch = slabs.least_stretch(trial, stretch / 16)
    columns = slabs.columns
    levels = slabs.levels
    within = columns - np.array([levels.medians(line) for line in columns])[:, levels.codes]
    within = within / np.maximum(np.abs(within).max(axis=0) / 10, 1.0)
    values, vectors = np.linalg.eigh(np.einsum("ji,ki->jk", within, within) / levels.codes.size)
    axes = (vectors / np.sqrt(np.maximum(values, 1e-12) * values.size)).T * lower_median(
        slabs.halves
    )
    for radius in _RADII:
        trials = np.vstack(
            [slopes, slopes + rng.normal(size=(draws, slopes.size)) @ axes * radius * stretch]
        )
        counts = slabs.counts(trials, stretch)
        # Equal counts move too, which crosses plateaus.
        slopes = trials[counts.size - 1 - counts[::-1].argmax()]
        if counts.max() > slabs.problem.q:
            stretch = slabs.least_stretch(slopes, stretch / 32)
    return slabs.candidate(slopes, slabs.least_stretch(slopes, stretch / 32))
