"""Expectations over Poisson, Binomial and negative binomial counts."""

import math

from robustglm._typing import Array
from robustglm.numerics.jit import kernel


@kernel
def count_moments(
    means: Array, variances: Array, signs: Array, table: Array, step: float, out: Array
) -> None:
    """Fill ``out`` with E f(r), E f(r)^2 and E r f(r), where r is the signed Pearson residual.

    ``table`` holds f on a grid of spacing ``step`` centred at 0, and is extended linearly. The
    three distributions are those with p(k) / p(k - 1) = a + b / k, which mean and variance fix.
    """
    middle, last, density = (table.size - 1) // 2, table.size - 2, 1 / step
    for i in range(means.size):
        mean, variance = means[i], variances[i]
        total = first = second = cross = 0.0
        a = 1 - mean / variance
        b = mean * mean / variance - a
        unit = signs[i] / math.sqrt(variance)
        for direction in range(-1, 2, 2):
            k, mass = float(int(mean)), 1.0
            if direction < 0:
                mass = 1 / (a + b / k) if k > 0 else 0.0
                k -= 1
            while mass > 0:
                r = (k - mean) * unit
                place = r * density + middle
                cell = 0 if place < 0 else (last if place > last else int(place))
                value = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
                total += mass
                first += mass * value
                second += mass * value * value
                cross += mass * value * r
                if (k == 0 and direction < 0) or (abs(r) > 1 and mass * r * r < 1e-12 * total):
                    break
                mass *= a + b / (k + 1) if direction > 0 else k / (a * k + b)
                k += direction
        out[0, i], out[1, i], out[2, i] = first / total, second / total, cross / total
