"""The simplex tableau of the row method, and the two ways in which it can rule a row out.

Variables are linear forms in the p coordinates: first the coordinates themselves, then the rows.
A node expresses each variable in the p variables of its basis. Rounding is never trusted: a row is
ruled out only by more than a running bound on its error, or by a certificate that is checked
against the original rows.
"""

from typing import NamedTuple

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.numerics.jit import step
from robustglm.numerics.primitives import variable

FREE = 0.0
WANTED = 1.0
TAKEN = 2.0
OUT = 3.0
# The last lines of a node, after its p lines of tableau.
VALUE = -3
ERROR = -2
STATUS = -1
# A point that misses a slab by less counts as inside. That can only add solutions.
TOLERANCE = 1e-10
# The relative error that one pivot is charged, enough for hundreds of later ones as well.
PIVOT_ERROR = 1e-13


class RowWork(NamedTuple):
    """A problem for the row method, with room for its tree."""

    forms: Array  # p lines: each variable's coefficients
    sizes: Array  # their absolute sums
    lo: Array
    hi: Array
    weights: Array
    low: Array  # lo and hi, with infinite ends replaced by what the region allows
    high: Array
    lowest: Array  # scratch: the range of each variable over a node's basis
    highest: Array
    nodes: Array  # by depth
    bases: Array
    branched: Array  # by depth: the row whose other branch is still open, or -1
    reach: Array  # by depth: a bound on the coordinates; infinite while some are free
    result: Array  # the final depth and the steps taken

    @classmethod
    def empty(cls, p: int, m: int) -> "RowWork":
        return cls(
            forms=np.empty((p, m)),
            sizes=np.empty(m),
            lo=np.empty(m),
            hi=np.empty(m),
            weights=np.empty(m),
            low=np.empty(m),
            high=np.empty(m),
            lowest=np.empty(m),
            highest=np.empty(m),
            nodes=np.empty((m + 1, p + 3, m)),
            bases=np.empty((m + 1, p), np.int64),
            branched=np.empty(m + 1, np.int64),
            reach=np.empty(m + 1),
            result=np.zeros(2, np.int64),
        )


@step
def pivot(work: RowWork, depth: int, m: int, slot: int, row: int, gap: float) -> None:
    """Put ``row`` into the basis at ``slot``, and move its value by ``gap``."""
    node, basis = work.nodes[depth], work.bases[depth]
    value, error, line = node[VALUE], node[ERROR], node[slot]
    spread = work.sizes[row]
    for k in range(basis.size):
        spread += abs(node[k, row]) * work.sizes[basis[k]]
    passed_on, scale = error[row] + PIVOT_ERROR * spread, 1 / line[row]
    for i in range(m):
        line[i] *= scale
        value[i] += gap * line[i]
        error[i] += passed_on * abs(line[i])
    line[row], error[row] = 1.0, 0.0
    for k in range(basis.size):
        other, factor = node[k], node[k, row]
        if k != slot and factor != 0:
            for i in range(m):
                other[i] -= factor * line[i]
    basis[slot] = row


@step
def find_ranges(work: RowWork, depth: int, m: int) -> None:
    """The range of every variable while the basis stays in its slabs, errors apart."""
    node, basis, lowest, highest = work.nodes[depth], work.bases[depth], work.lowest, work.highest
    for i in range(m):
        highest[i] = lowest[i] = 0.0
    for k in range(basis.size):
        line, up, down = node[k], work.high[basis[k]], work.low[basis[k]]
        for i in range(m):
            one, two = line[i] * up, line[i] * down
            highest[i] += one if one > two else two
            lowest[i] += two if one > two else one


@step
def _is_refuted(work: RowWork, depth: int, row: int, upward: bool) -> bool:
    """Whether the basis keeps ``row`` from its slab, with the tableau taken as a mere hint."""
    node, basis, p = work.nodes[depth], work.bases[depth], work.bases.shape[1]
    sign = 1.0 if upward else -1.0
    wanted = work.lo[row] if upward else -work.hi[row]
    most, magnitude, spread, residual = 0.0, abs(wanted), work.sizes[row], 0.0
    for k in range(p):
        entry = sign * node[k, row]
        term = entry * (work.high[basis[k]] if entry > 0 else work.low[basis[k]])
        most, magnitude = most + term, magnitude + abs(term)
        spread += abs(entry) * work.sizes[basis[k]]
        left = work.forms[k, row]
        for j in range(p):
            left -= node[j, row] * work.forms[k, basis[j]]
        residual += abs(left)
    noise = (p + 4) * EPSILON
    return most + noise * magnitude + (residual + noise * spread) * work.reach[depth] < wanted


@step
def _worst_taken(work: RowWork, depth: int, m: int, greedy: bool) -> tuple[int, float]:
    value, status = work.nodes[depth, VALUE], work.nodes[depth, STATUS]
    row, gap = variable(0) - 1, 0.0
    for i in range(m):
        if status[i] == TAKEN:
            below, above = work.lo[i] - value[i], work.hi[i] - value[i]
            miss = below if below > 0 else (above if above < 0 else 0.0)
            if abs(miss) > TOLERANCE and (row < 0 or (greedy and abs(miss) > abs(gap))):
                row, gap = i, miss
    return row, gap


@step
def restore(work: RowWork, depth: int, m: int) -> bool:
    """Pivot until the point meets every taken row; False if it is proved that no point can."""
    node, basis, p = work.nodes[depth], work.bases[depth], work.bases.shape[1]
    value = node[VALUE]
    for iteration in range(100 + 100 * p):
        # Bland's rule, which cannot cycle, takes over from the faster greedy choice.
        greedy = iteration < 10 + 3 * p
        row, gap = _worst_taken(work, depth, m, greedy)
        if row < 0:
            return True
        slot, best, total = variable(0) - 1, 0.0, 0.0
        for k in range(p):
            entry, other = node[k, row], basis[k]
            upward = entry * gap > 0
            room = work.high[other] - value[other] if upward else value[other] - work.low[other]
            gain = abs(entry) * room
            if gain > 1e-14 and abs(entry) * work.sizes[other] > 1e-12 * work.sizes[row]:
                total += gain
                if slot < 0 or (gain > best if greedy else other < basis[slot]):
                    slot, best = k, gain
        if total < abs(gap) - TOLERANCE or slot < 0:
            return not _is_refuted(work, depth, row, gap > 0)
        pivot(work, depth, m, slot, row, gap)
        value[row] = work.lo[row] if gap > 0 else work.hi[row]
    # Undecided counts as feasible: the caller checks every point that is reported.
    return True
