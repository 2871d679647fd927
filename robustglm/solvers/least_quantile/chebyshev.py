"""The linear programme behind every minimax fit."""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.jit import kernel

UNUSED = -1
FLOOR = -2


@kernel
def chebyshev(
    columns: Array, bounds: Array, floor: float, point: Array, basis: Array, work: Array
) -> bool:
    """Minimise z >= floor subject to ``lo - z * lo_rate <= x'b <= hi + z * hi_rate``.

    ``bounds`` holds lo, hi, lo_rate and hi_rate as its rows. ``point`` holds b and then z;
    directions that no row constrains keep their starting value. ``basis`` receives the
    deciding rows, and ``work`` is scratch of shape (p + 3, p + 1). This is the exchange
    (dual simplex) method. Returns whether it reached the optimum.
    """
    p, m = columns.shape
    normal, coordinates = work[p + 1], work[p + 2]
    for j in range(p + 1):
        basis[j] = UNUSED
        for k in range(p + 1):
            work[j, k] = j == k
    basis[p], work[p, p], point[p] = FLOOR, -1.0, floor

    for iteration in range(1000 + 200 * p):
        z = point[p]
        entering, side, worst = -1, 0.0, 1e-12 * (1 + abs(z))
        for i in range(m):
            eta, size = 0.0, 0.0
            for j in range(p):
                term = columns[j, i] * point[j]
                eta += term
                size += abs(term)
            above = (eta - bounds[1, i] - 4e-15 * size) / bounds[3, i] - z
            below = (bounds[0, i] - eta - 4e-15 * size) / bounds[2, i] - z
            if above > worst or below > worst:
                entering = i
                side, worst = (1.0, above) if above > below else (-1.0, below)
                # Taking the first violated row ends cycling.
                if iteration > 100 + 20 * p:
                    break
        if entering < 0:
            return True

        rate = bounds[3, entering] if side > 0 else bounds[2, entering]
        excess = -(bounds[1, entering] if side > 0 else -bounds[0, entering])
        for j in range(p + 1):
            normal[j] = side * columns[j, entering] if j < p else -rate
            excess += normal[j] * point[j]

        leaving, best = -1, np.inf
        for j in range(p + 1):
            total, size = 0.0, 0.0
            for k in range(p + 1):
                total += normal[k] * work[j, k]
                size += abs(normal[k] * work[j, k])
            total = total if abs(total) > 1e-10 * size else 0.0
            coordinates[j] = total
            if basis[j] == UNUSED and total != 0:
                ratio = -abs(total)
            elif total > 0:
                ratio = abs(work[j, p]) / total
            else:
                continue
            if ratio < best or (ratio == best and basis[j] < basis[leaving]):
                leaving, best = j, ratio
        if leaving < 0:
            return False

        for k in range(p + 1):
            pivot = work[leaving, k] / coordinates[leaving]
            point[k] -= excess * pivot
            for j in range(p + 1):
                change = coordinates[j] * pivot
                entry = work[j, k] - change
                work[j, k] = entry if abs(entry) > 1e-12 * abs(change) else 0.0
            work[leaving, k] = pivot
        basis[leaving] = entering
    return False
