"""Compiled steps of the search for a small q-th residual, or a small trimmed sum of squares.

A row's residual is its distance from the interval ``targets[0, i] .. targets[1, i]``: a point
for a two-sided slab, a half-line otherwise. ``scratch`` has four rows of the data's length.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.jit import helper, kernel
from robustglm.numerics.primitives import (
    add_multiple,
    combine,
    copy,
    dot,
    draw_next,
    factorise,
    mark_smallest,
    solve_factorised,
    weighted_gram,
)
from robustglm.solvers.least_quantile.chebyshev import chebyshev

_LONGEST_STRIDE = 8.0


@helper
def _rank_rows(columns: Array, targets: Array, q: int, params: Array, scratch: Array) -> float:
    """Fill scratch with signed residuals, sizes and marks of the best q; return the q-th size."""
    signed, sizes, lo, hi = scratch[0], scratch[1], targets[0], targets[1]
    combine(columns, params, signed)
    for i in range(signed.size):
        eta = signed[i]
        residual = lo[i] - eta if eta < lo[i] else (hi[i] - eta if eta > hi[i] else 0.0)
        signed[i] = residual
        sizes[i] = abs(residual)
    return mark_smallest(sizes, q, scratch[2])


@kernel
def draw_starts(
    columns: Array, targets: Array, state: int, starts: Array, order: Array, basis: Array
) -> None:
    """Move each start onto p random rows, passing over rows that add no rank."""
    p, n = columns.shape
    for start in range(starts.shape[0]):
        params = starts[start]
        rank = 0
        for position in range(n):
            state = draw_next(order, position, state)
            row = order[position]
            target = targets[0, row] if targets[0, row] > -np.inf else targets[1, row]
            new = basis[rank]
            for j in range(p):
                new[j] = columns[j, row]
            size, gap = dot(new, new), target - dot(new, params)
            for k in range(rank):
                add_multiple(new, -dot(new, basis[k]) / dot(basis[k], basis[k]), basis[k])
            left = dot(new, new)
            if left > 1e-16 * size and abs(gap) < np.inf:
                add_multiple(params, gap / left, new)
                rank += 1
                if rank == p:
                    break


@kernel
def concentrate(
    columns: Array,
    targets: Array,
    q: int,
    by_sum: bool,
    steps: int,
    starts: Array,
    scores: Array,
    scratch: Array,
    work: Array,
) -> None:
    """Refit each start by least squares on its best q rows. Score their worst, or their squares."""
    p, n = columns.shape
    gram, move = work[:p], work[p]
    signed, marks = scratch[0], scratch[2]
    for start in range(starts.shape[0]):
        params = starts[start]
        previous = np.inf
        for step in range(steps + 1):
            scores[start] = _rank_rows(columns, targets, q, params, scratch)
            for i in range(n):
                # A satisfied half-line pulls nowhere.
                marks[i] *= (signed[i] != 0) | (targets[0, i] == targets[1, i])
                signed[i] = signed[i] if marks[i] > 0 else 0.0
            squares = dot(signed, signed)
            if by_sum:
                scores[start] = squares
            if step == steps or not squares < previous * (1 - 1e-4):
                break
            previous = squares
            weighted_gram(columns, marks, gram, scratch[3])
            factorise(gram)
            for j in range(p):
                move[j] = dot(columns[j], signed)
            solve_factorised(gram, move)
            add_multiple(params, 1.0, move)


@helper
def _trimmed_sum(columns: Array, targets: Array, q: int, params: Array, scratch: Array) -> float:
    """As ``_rank_rows``, but the other rows' residuals become 0, and the squares are summed."""
    _rank_rows(columns, targets, q, params, scratch)
    signed, marks = scratch[0], scratch[2]
    for i in range(signed.size):
        signed[i] = signed[i] if marks[i] > 0 else 0.0
    return dot(signed, signed)


@kernel
def descend(
    columns: Array,
    targets: Array,
    q: int,
    steps: int,
    starts: Array,
    scores: Array,
    scratch: Array,
    work: Array,
) -> None:
    """Concentrate each start until its trimmed sum of squares stops falling.

    With many rows a plain step covers a seventh of the way, so steps grow while they succeed.
    """
    p = columns.shape[0]
    gram, move, trial = work[:p], work[p], work[p + 1]
    for start in range(starts.shape[0]):
        params = starts[start]
        lowest = _trimmed_sum(columns, targets, q, params, scratch)
        stride = 1.0
        has_moved = True
        for _ in range(steps):
            if has_moved:
                weighted_gram(columns, scratch[2], gram, scratch[3])
                factorise(gram)
                for j in range(p):
                    move[j] = dot(columns[j], scratch[0])
                solve_factorised(gram, move)
            copy(params, trial)
            add_multiple(trial, stride, move)
            reached = _trimmed_sum(columns, targets, q, trial, scratch)
            has_moved = reached < lowest * (1 - 1e-12)
            if has_moved:
                copy(trial, params)
                lowest = reached
                stride = 2 * stride if stride < _LONGEST_STRIDE else stride
            elif stride > 1:
                stride = 1.0
            else:
                break
        scores[start] = lowest


@helper
def _soft_count(signed: Array, slopes: Array, step: float, level: float, band: float) -> float:
    total = 0.0
    for i in range(signed.size):
        depth = (level - abs(signed[i] - step * slopes[i])) / band
        depth = 1.0 if depth > 1 else (-1.0 if depth < -1 else depth)
        total += depth * (3 - depth * depth)
    return total


@kernel
def climb(
    columns: Array,
    targets: Array,
    q: int,
    bands: Array,
    best: Array,
    scratch: Array,
    work: Array,
) -> None:
    """Raise a smoothed count of the rows within the q-th residual, one step per bandwidth.

    With many rows an exchange moves the fit very little; this moves it across many rows at once.
    """
    p, n = columns.shape
    gram, move, params = work[:p], work[p], work[p + 1]
    signed, pull = scratch[0], scratch[3]
    copy(best, params)
    level = _rank_rows(columns, targets, q, params, scratch)
    lowest = level
    weighted_gram(columns, scratch[2], gram, pull)
    factorise(gram)
    for width in range(bands.size):
        band = bands[width] * level
        for i in range(n):
            depth = (abs(signed[i]) - level) / band
            weight = 1 - depth * depth if abs(depth) < 1 else 0.0
            pull[i] = weight if signed[i] > 0 else -weight
        for j in range(p):
            move[j] = dot(columns[j], pull) * level / bands[width]
        solve_factorised(gram, move)
        combine(columns, move, pull)
        chosen, step = 0.0, 2.0
        highest = _soft_count(signed, pull, chosen, level, band)
        for _ in range(10):
            count = _soft_count(signed, pull, step, level, band)
            if count > highest:
                chosen, highest = step, count
            elif chosen > 0:
                break
            step *= 0.4
        if chosen > 0:
            add_multiple(params, chosen, move)
            level = _rank_rows(columns, targets, q, params, scratch)
            if level < lowest:
                lowest = level
                copy(params, best)


@kernel
def exchange(
    columns: Array,
    targets: Array,
    q: int,
    rounds: int,
    starts: Array,
    scores: Array,
    scratch: Array,
    inner: Array,
    bounds: Array,
    bases: Array,
    work: Array,
) -> None:
    """Improve each start by minimax fits and Hawkins' swaps until neither helps.

    A swap drops one row of the reference set, refits, and takes in the row that then fits best.
    ``inner`` (p by q) and ``bounds`` (4 by q, filled with 1) receive the chosen rows.
    """
    p, n = columns.shape
    trial, basis, reference, marks = work[p + 3], bases[0], bases[1], scratch[2]
    for start in range(starts.shape[0]):
        params = starts[start]
        level = _rank_rows(columns, targets, q, params, scratch)
        for _ in range(rounds):
            before = level
            for swap in range(-1, p + 1):
                dropped = reference[swap] if swap >= 0 else -1
                if swap >= 0 and dropped < 0:
                    continue
                copy(params, trial)
                reached = level
                for _refit in range(1 + (swap >= 0)):
                    _rank_rows(columns, targets, q, trial, scratch)
                    count = 0
                    for i in range(n):
                        if marks[i] > 0:
                            for j in range(p):
                                inner[j, count] = columns[j, i]
                            bounds[0, count], bounds[1, count] = targets[0, i], targets[1, i]
                            count += 1
                    if dropped >= 0:
                        # Rows with the same response go too, or a twin would take its place.
                        lo, hi = bounds[0, dropped], bounds[1, dropped]
                        for i in range(q):
                            if bounds[0, i] == lo and bounds[1, i] == hi:
                                bounds[0, i], bounds[1, i] = -np.inf, np.inf
                    dropped = -1
                    chebyshev(inner, bounds, 0.0, trial, basis, work)
                    reached = trial[p]
                if swap < 0:
                    for j in range(p + 1):
                        reference[j] = basis[j]
                if reached < level * (1 - 1e-9):
                    reached = _rank_rows(columns, targets, q, trial, scratch)
                    if reached < level * (1 - 1e-9):
                        level = reached
                        copy(trial[:p], params)
                        break
            if level == before:
                break
        scores[start] = level
