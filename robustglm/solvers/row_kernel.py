"""Branch and bound over rows, for a point that lies in all slabs but a given weight of them.

Each node holds a simplex tableau and a point that satisfies the rows taken in. It branches on
the row that the point misses most: take it in, or leave it out. The tree is finite whatever the
ties, and needs no bound on the coefficients.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.solvers.jit import helper, kernel

FREE, WANTED, TAKEN, OUT = 0.0, 1.0, 2.0, 3.0
EXHAUSTED, FOUND, PAUSED, SINGULAR = 0, 1, 2, 3
UNBOUNDED = 1e100
_TOLERANCE = 1e-10


@helper
def _restore(node: Array, basis: Array, slabs: Array, p: int, m: int) -> bool:
    """Pivot until the point meets every taken row; False if no point can."""
    value, status = node[p], node[p + 1]
    for iteration in range(100 + 100 * p):
        # Bland's rule, which cannot cycle, takes over from the faster greedy choice.
        greedy = iteration < 10 + 3 * p
        row, gap = -1, 0.0
        for i in range(m):
            if status[i] == TAKEN:
                below, above = slabs[0, i] - value[i], slabs[1, i] - value[i]
                miss = below if below > 0 else (above if above < 0 else 0.0)
                if abs(miss) > _TOLERANCE and (row < 0 or (greedy and abs(miss) > abs(gap))):
                    row, gap = i, miss
        if row < 0:
            return True

        size = 0.0
        for k in range(p):
            size += abs(node[k, row])
        slot, best, total = -1, 0.0, 0.0
        for k in range(p):
            entry, other = node[k, row], basis[k]
            upward = entry * gap > 0
            room = slabs[1, other] - value[other] if upward else value[other] - slabs[0, other]
            gain = abs(entry) * room
            if gain > 1e-14 and (abs(entry) > 1e-11 * size or room < 1e50):
                total += gain
                if slot < 0 or (gain > best if greedy else other < basis[slot]):
                    slot, best = k, gain
        if total < abs(gap) - _TOLERANCE:
            return False

        pivot, scale = node[slot], 1 / node[slot, row]
        target = slabs[0, row] if gap > 0 else slabs[1, row]
        for i in range(m):
            pivot[i] *= scale
            value[i] += gap * pivot[i]
        value[row] = target
        for k in range(p):
            line, factor = node[k], node[k, row]
            if k != slot and factor != 0:
                for i in range(m):
                    change = factor * pivot[i]
                    entry = line[i] - change
                    line[i] = entry if abs(entry) > 1e-12 * abs(change) else 0.0
        basis[slot] = row
    # Undecided counts as feasible: the caller checks every point that is reported.
    return True


@kernel
def branch_on_rows(
    nodes: Array, bases: Array, slabs: Array, m: int, slack: float, budget: int, result: Array
) -> int:
    """Explore the tree below ``nodes[0]``, whose first p of m variables are the coordinates.

    A node's lines are the tableau (p lines), each variable's value, and its status. ``slabs``
    holds lo, hi, weight and two scratch lines. ``bases[depth]`` lists the tableau's variables,
    then the row branched on (-1 if it has no other branch). ``result`` receives the final depth
    and the steps taken.
    """
    p = nodes.shape[1] - 2
    lo, hi, weight, highest, lowest = slabs[0], slabs[1], slabs[2], slabs[3], slabs[4]
    for k in range(p):
        bases[0, k] = k
    depth, steps, outcome = 0, 0, EXHAUSTED
    fresh = True
    while depth >= 0:
        node, basis = nodes[depth], bases[depth]
        value, status = node[p], node[p + 1]
        if steps > budget:
            outcome = PAUSED
            break
        steps += 60 + 2 * m

        if fresh:
            steps += 2 * p * (m + 20)
            for i in range(m):
                highest[i] = lowest[i] = value[i]
            for k in range(p):
                line, other = node[k], basis[k]
                up, down = hi[other] - value[other], lo[other] - value[other]
                for i in range(m):
                    one, two = line[i] * up, line[i] * down
                    highest[i] += one if one > two else two
                    lowest[i] += two if one > two else one
            for i in range(m):
                beyond = (highest[i] < lo[i] - _TOLERANCE) | (lowest[i] > hi[i] + _TOLERANCE)
                status[i] = OUT if beyond & (status[i] == FREE) else status[i]

        row, worst, lost, missed = -1, _TOLERANCE, 0.0, 0.0
        for i in range(m):
            below, above = lo[i] - value[i], value[i] - hi[i]
            miss = below if below > above else above
            miss = miss if status[i] == FREE else (np.inf if status[i] == WANTED else 0.0)
            lost += weight[i] * (status[i] == OUT)
            missed += weight[i] * (miss > _TOLERANCE)
            if miss > worst:
                row, worst = i, miss

        feasible = lost <= slack
        if feasible:
            if lost + missed <= slack and worst < np.inf:
                outcome = FOUND
                break
            basis[p] = row if status[row] == FREE else -1
            depth += 1
            child = nodes[depth]
            for k in range(p + 2):
                source, target = node[k], child[k]
                for i in range(m):
                    target[i] = source[i]
            for k in range(p):
                bases[depth, k] = basis[k]
            child[p + 1, row] = TAKEN
            status[row] = OUT
            feasible = _restore(child, bases[depth], slabs, p, m)
        fresh = feasible
        if not feasible:
            depth -= 1
            while depth >= 0 and bases[depth, p] < 0:
                depth -= 1
    result[0], result[1] = depth, steps
    return outcome
