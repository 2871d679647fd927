"""Branch and bound over rows, for a point that lies in all slabs but a given weight of them.

Each node holds a tableau and a point that satisfies the rows taken in. It branches on the row that
the point misses most: take it in, or leave it out. The tree is finite whatever the ties.

While some coordinates are free, only rows that clearly pin one down are taken, and nothing is
ruled out. So no decision rests on telling a tiny entry from 0.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.jit import helper, kernel, step
from robustglm.numerics.primitives import variable
from robustglm.solvers.least_quantile.proof.box_stack import EXHAUSTED, FOUND, PAUSED, SINGULAR
from robustglm.solvers.least_quantile.proof.tableau import (
    ERROR,
    FREE,
    OUT,
    PIVOT_ERROR,
    STATUS,
    TAKEN,
    TOLERANCE,
    VALUE,
    WANTED,
    RowWork,
    find_ranges,
    pivot,
    restore,
)

# A row with a smaller share in some directions almost ignores them.
FLAT = 1e-5
# Of the rows that pin a coordinate, those much weaker than the best wait, to keep errors small.
_WEAK_PIVOT = 0.01


@step
def _plant_root(work: RowWork, m: int) -> None:
    root, p = work.nodes[0], work.bases.shape[1]
    for i in range(m):
        size = value = 0.0
        for k in range(p):
            root[k, i] = work.forms[k, i]
            size += abs(root[k, i])
            value += root[k, i] * root[VALUE, k]
        work.sizes[i], root[ERROR, i] = size, PIVOT_ERROR * size
        root[VALUE, i] = value
    for k in range(p):
        work.bases[0, k] = k
    work.reach[0] = np.inf


@step
def _free_share(work: RowWork, depth: int, row: int) -> tuple[float, int]:
    """The row's largest entry on a free coordinate, relative to its size, and that slot."""
    largest, slot = 0.0, -1
    for k in range(work.bases.shape[1]):
        entry = abs(work.nodes[depth, k, row])
        if work.hi[work.bases[depth, k]] == np.inf and entry > largest:
            largest, slot = entry, k
    return (largest / work.sizes[row] if slot >= 0 else 0.0), slot


@step
def _pinning_row(work: RowWork, depth: int, m: int) -> int:
    """The most missed of the two-sided rows that pin a free coordinate, or -1."""
    value, status, shares = work.nodes[depth, VALUE], work.nodes[depth, STATUS], work.highest
    best = 0.0
    for i in range(m):
        usable = status[i] <= WANTED and work.hi[i] - work.lo[i] < np.inf
        shares[i] = _free_share(work, depth, i)[0] if usable else 0.0
        best = shares[i] if shares[i] > best else best
    row, worst = -1, -np.inf
    for i in range(m):
        if shares[i] > FLAT and shares[i] > _WEAK_PIVOT * best:
            below, above = work.lo[i] - value[i], value[i] - work.hi[i]
            miss = 1e300 * shares[i] if status[i] == WANTED else (below if below > above else above)
            if miss > worst:
                row, worst = i, miss
    return row


@step
def _pin(work: RowWork, depth: int, m: int, row: int) -> None:
    value = work.nodes[depth, VALUE, row]
    below, above = work.lo[row] - value, work.hi[row] - value
    gap = below if below > 0 else (above if above < 0 else 0.0)
    pivot(work, depth, m, _free_share(work, depth, row)[1], row, gap)


@step
def _enclose(work: RowWork, depth: int, m: int) -> float:
    """Once the basis has two-sided slabs only, bound the coordinates and with them every row."""
    basis, error, p = work.bases[depth], work.nodes[depth, ERROR], work.bases.shape[1]
    reach = drift = 0.0
    for k in range(p):
        if work.hi[basis[k]] == np.inf:
            return np.inf
        work.low[basis[k]], work.high[basis[k]] = work.lo[basis[k]], work.hi[basis[k]]
    for j in range(p):
        extent = 0.0
        for k in range(p):
            low, high = -work.lo[basis[k]], work.hi[basis[k]]
            extent += abs(work.nodes[depth, k, j]) * (high if high > low else low)
        reach = extent if extent > reach else reach
        drift = error[j] if error[j] > drift else drift
    if not drift < 0.5:
        return np.inf
    reach = 2 * reach + 1e-100
    for i in range(m):
        limit = work.sizes[i] * reach
        work.low[i] = work.lo[i] if work.lo[i] > -np.inf else -limit
        work.high[i] = work.hi[i] if work.hi[i] < np.inf else limit
    return reach


@step
def _drop_unreachable(work: RowWork, depth: int, m: int, enclosed: float) -> None:
    """Leave out the rows that the basis keeps from their slabs, and tighten the reach."""
    find_ranges(work, depth, m)
    error, status = work.nodes[depth, ERROR], work.nodes[depth, STATUS]
    lowest, highest, lo, hi = work.lowest, work.highest, work.lo, work.hi
    for i in range(m):
        doubt = TOLERANCE + error[i] * (enclosed + 2)
        beyond = (highest[i] + doubt < lo[i]) | (lowest[i] - doubt > hi[i])
        status[i] = OUT if beyond & (status[i] == FREE) else status[i]
    reach = 0.0
    for j in range(work.bases.shape[1]):
        extent = (highest[j] if highest[j] > -lowest[j] else -lowest[j]) + error[j] * (enclosed + 2)
        reach = reach if extent <= reach else extent
    if reach < work.reach[depth]:
        work.reach[depth] = reach


@step
def _survey(work: RowWork, depth: int, m: int) -> tuple[int, float, float]:
    """The row that the point misses most, the weight left out, and the further weight missed."""
    value, status = work.nodes[depth, VALUE], work.nodes[depth, STATUS]
    lo, hi, weights = work.lo, work.hi, work.weights
    row, worst, lost, missed = -1, TOLERANCE, 0.0, 0.0
    for i in range(m):
        below, above = lo[i] - value[i], value[i] - hi[i]
        miss = below if below > above else above
        miss = miss if status[i] == FREE else (np.inf if status[i] == WANTED else 0.0)
        lost += weights[i] * (status[i] == OUT)
        missed += weights[i] * (miss > TOLERANCE)
        if miss > worst:
            row, worst = i, miss
    return row, lost, np.inf if worst == np.inf else missed


@step
def _is_cleared(work: RowWork, depth: int, m: int, cleared: Array) -> bool:
    """Whether all rows still in belong to one set that is known to hold no solution."""
    status, p = work.nodes[depth, STATUS], work.bases.shape[1]
    for known in range(cleared.shape[0]):
        outside = 0
        for i in range(p, m):
            outside += (status[i] != OUT) & ~cleared[known, i - p]
        if outside == 0:
            return True
    return False


@step
def _branch(work: RowWork, depth: int, m: int, row: int) -> None:
    """Make a child that takes the row in. The parent goes on without it."""
    node, child = work.nodes[depth], work.nodes[depth + 1]
    for k in range(node.shape[0]):
        source, target = node[k], child[k]
        for i in range(m):
            target[i] = source[i]
    for k in range(work.bases.shape[1]):
        work.bases[depth + 1, k] = work.bases[depth, k]
    work.reach[depth + 1] = work.reach[depth]
    work.branched[depth] = row if node[STATUS, row] == FREE else -1
    child[STATUS, row], node[STATUS, row] = TAKEN, OUT


@helper
def explore_rows(work: RowWork, m: int, slack: float, cleared: Array, budget: int) -> int:
    """Explore the first m variables, from the statuses and coordinates in ``work.nodes[0]``.

    Stops with FOUND (the last node's point may miss no more than ``slack``), SINGULAR (its rows
    almost ignore some direction, and are in no ``cleared`` set), PAUSED or EXHAUSTED.
    """
    p = work.bases.shape[1]
    _plant_root(work, m)
    depth, steps, outcome, fresh, enclosed = variable(0), 0, EXHAUSTED, True, np.inf
    while depth >= 0:
        if steps > budget:
            outcome = PAUSED
            break
        steps += 60 + 2 * m + fresh * 2 * p * (m + 20)
        if fresh and work.reach[depth] == np.inf:
            work.reach[depth] = enclosed = _enclose(work, depth, m)
        bounded = work.reach[depth] < np.inf
        if fresh and bounded:
            _drop_unreachable(work, depth, m, enclosed)

        row, lost, missed = _survey(work, depth, m)
        fresh = lost <= slack
        if lost + missed <= slack:
            fresh = False
            if not _is_cleared(work, depth, m, cleared):
                outcome = FOUND
                break
        if fresh and not bounded:
            row = _pinning_row(work, depth, m)
            if row < 0 and not _is_cleared(work, depth, m, cleared):
                outcome = SINGULAR
                break
            fresh = row >= 0
        if fresh:
            _branch(work, depth, m, row)
            depth += 1
            if bounded:
                fresh = restore(work, depth, m)
            else:
                _pin(work, depth, m, row)
        if not fresh:
            depth -= 1
            while depth >= 0 and work.branched[depth] < 0:
                depth -= 1
    work.result[0], work.result[1] = depth, steps
    return outcome


@kernel
def branch_on_rows(work: RowWork, m: int, slack: float, cleared: Array, budget: int) -> int:
    """``explore_rows`` for Python's use, which the box kernel need not compile."""
    return explore_rows(work, m, slack, cleared, budget)
