"""A convex quadratic under the trimmed sum of squares on a box: the passes of ``trimmed_kernel``.

For any t, the sum of the q smallest squares is at least ``sum_i min(r_i^2, t) - (n - q) t``. On a
box each r_i lies in an interval, over which ``min(r^2, t)`` lies above a parabola or a line.

``rows`` has d lines of coefficients, then the sum of the sizes of all but the last, then the
weights. A *quadratic* has d lines of curvatures (the lower triangle), its gradient, its origin,
and a line that begins with its value at the origin and a bound on all its rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.numerics.jit import helper
from robustglm.numerics.primitives import dot, factorise, solve_factorised

VALUE = 0
ROUNDING = 1
# Ranks after all living rows, yet its square is finite.
DEAD = 1e150
_SWEEPS = 6
_NEWTON_SWEEP = 2


class RowRanges(NamedTuple):
    """For each row of a frame, its residual over the box and its part of the bound."""

    middle: Array
    radius: Array  # includes ``error``
    error: Array  # a bound on the rounding of the residual
    weight: Array  # 0 for a row that cannot be among the best
    key: Array  # what the rows are ranked by
    slope: Array
    curvature: Array
    spare: Array
    spare_weight: Array

    @classmethod
    def empty(cls, n: int) -> "RowRanges":
        return cls(*np.empty((len(cls._fields), n)))


@helper
def measure_rows(rows: Array, start: int, m: int, box: Array, slab: float, out: RowRanges) -> float:
    """Fill in the ranges of m rows, and return the weight of those that can reach their slab."""
    d = box.shape[1]
    middle, radius = out.middle[:m], out.radius[:m]
    largest = 0.0
    for i in range(m):
        middle[i] = radius[i] = 0.0
    for k in range(d):
        centre, half = (box[0, k] + box[1, k]) / 2, (box[1, k] - box[0, k]) / 2
        if k < d - 1 and abs(centre) + half > largest:
            largest = abs(centre) + half
        line = rows[k][start:]
        for i in range(m):
            middle[i] += line[i] * centre
            radius[i] += abs(line[i]) * half
    responses, sizes, weights = rows[d - 1][start:], rows[d][start:], rows[d + 1][start:]
    s_high, noise, total = box[1, -1], 4 * (d + 8) * EPSILON, 0.0
    for i in range(m):
        error = noise * (sizes[i] * largest + (abs(responses[i]) + slab) * s_high)
        out.error[i] = error
        radius[i] += error
        weight = weights[i] if abs(middle[i]) - radius[i] <= slab * s_high else 0.0
        out.weight[i] = weight
        total += weight
    return total


@helper
def weighted_rank(ranges: RowRanges, m: int, need: float) -> tuple[float, float]:
    """The key at which the weights add up to ``need``, and the key at which they pass it."""
    keys, weights = ranges.spare, ranges.spare_weight
    for i in range(m):
        keys[i], weights[i] = ranges.key[i], ranges.weight[i]
    low, high, state, left, after = 0, m, 1, need, DEAD
    while low < high:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        a = keys[low + ((state * (high - low)) >> 31)]
        b, c = keys[low], keys[high - 1]
        pivot = a if (a < b) != (a < c) else (b if (b < a) != (b < c) else c)
        below, equal = 0.0, 0.0
        part, part_weights = keys[low:high], weights[low:high]
        for i in range(part.size):
            below += part_weights[i] if part[i] < pivot else 0.0
            equal += part_weights[i] if part[i] == pivot else 0.0
        if below < left <= below + equal:
            if left < below + equal:
                return pivot, pivot
            for i in range(part.size):
                after = part[i] if pivot < part[i] < after else after
            return pivot, after
        count = 0
        sign = 1.0 if left <= below else -1.0
        for i in range(part.size):
            key = part[i]
            part[count], part_weights[count] = key, part_weights[i]
            count += sign * key < sign * pivot
        high = low + count
        if left <= below:
            after = pivot
        else:
            left -= below + equal
    return DEAD, DEAD


@helper
def lay_minorants(
    ranges: RowRanges, m: int, split: float, lower_cut: float, upper_cut: float
) -> tuple[float, float, float, float, float]:
    """Give each row a slope and curvature that keep it under ``min(r^2, cut^2)``.

    Rows with a key above ``split`` take the upper cut, and its square is taken off them. Returns
    their total value at the centre, the size of all terms, the effect of the rows' own errors, the
    weight up to ``split``, and the number of rows whose range holds their cut.
    """
    value = size = errors = below = crossing = 0.0
    for i in range(m):
        weight, radius, middle = ranges.weight[i], ranges.radius[i], abs(ranges.middle[i])
        is_above = ranges.key[i] > split
        cut = upper_cut if is_above else lower_cut
        t, low, high = cut * cut, middle - radius, middle + radius
        crosses = (low < cut) & (high > cut)
        # A line through (high, t) touches the parabola here, or else is the chord from ``low``.
        touch = t / (high + math.sqrt(abs(high * high - t)) + 1e-300)
        touch = middle if middle < touch else touch
        chord = (t - low * low) / (high - low + 1e-300)
        line_slope = chord if low > touch else 2 * touch
        touch = low if low > touch else touch
        line_value = touch * touch + line_slope * (middle - touch)
        # A range that holds 0 gets a parabola, which rises on both sides as far rows do.
        is_line = crosses & (low > 0)
        curvature = t / (high * high + 1e-300) if crosses else (1.0 if high <= cut else 0.0)
        curvature = 0.0 if is_line else curvature
        slope = line_slope if is_line else 2 * curvature * middle
        own = line_value if is_line else (t if low >= cut else curvature * middle * middle)
        own -= t if is_above else 0.0
        ranges.slope[i] = weight * (slope if ranges.middle[i] > 0 else -slope)
        ranges.curvature[i] = weight * curvature
        steepest = slope + 2 * curvature * radius
        value += weight * own
        size += weight * (abs(own) + steepest * radius + (t if crosses else 0.0))
        errors += weight * steepest * ranges.error[i]
        below += 0.0 if is_above else weight
        crossing += 1.0 if crosses & (weight > 0) else 0.0
    return value, size, errors, below, crossing


@helper
def settle_against(
    rows: Array, start: int, box: Array, ranges: RowRanges, m: int, pivot: int
) -> float:
    """Compare the rows near a pivot with it directly, and return what the doubtful ones cost.

    Copies of a row move with it, so no constant t parts them, but ``t = r_pivot^2`` does. A row
    that is surely larger gets no weight, and one that is surely smaller a key of -1.
    """
    d = box.shape[1]
    own, reach = abs(ranges.middle[pivot]), ranges.radius[pivot]
    loss = 0.0
    for i in range(m):
        middle, radius = abs(ranges.middle[i]), ranges.radius[i]
        if i == pivot or middle <= radius or abs(middle - own) > radius + reach:
            continue
        sign = 1.0 if ranges.middle[i] * ranges.middle[pivot] > 0 else -1.0
        spread = 2 * (ranges.error[i] + ranges.error[pivot])
        for k in range(d):
            gap = rows[k, start + i] - sign * rows[k, start + pivot]
            spread += abs(gap) * (box[1, k] - box[0, k]) / 2
        if middle + spread <= own:
            ranges.key[i] = -1.0
            continue
        if middle - spread < own:
            loss += ranges.weight[i] * (own - middle + spread) * (middle + radius + own + reach)
        ranges.weight[i] = 0.0
    return loss


@helper
def move_to_centre(source: Array, box: Array, target: Array) -> None:
    """The same quadratic, with the box's centre as its origin."""
    d = box.shape[1]
    value = source[d + 2, VALUE]
    for k in range(d):
        target[d + 1, k] = (box[0, k] + box[1, k]) / 2
    for j in range(d):
        rise = 0.0
        for k in range(d):
            entry = source[j, k] if k <= j else source[k, j]
            target[j, k] = entry
            rise += entry * (target[d + 1, k] - source[d + 1, k])
        target[d, j] = source[d, j] + 2 * rise
        value += (source[d, j] + rise) * (target[d + 1, j] - source[d + 1, j])
    target[d + 2, VALUE], target[d + 2, ROUNDING] = value, source[d + 2, ROUNDING]


@helper
def size_over(quadratic: Array, box: Array) -> float:
    """A bound on all terms of a sum of squares over the box around its origin."""
    d = box.shape[1]
    root = math.sqrt(abs(quadratic[d + 2, VALUE]))
    for k in range(d):
        root += math.sqrt(quadratic[k, k]) * (box[1, k] - box[0, k]) / 2
    return root * root


@helper
def add_slopes(rows: Array, start: int, ranges: RowRanges, m: int, quadratic: Array) -> None:
    d = quadratic.shape[1]
    for k in range(d):
        quadratic[d, k] += dot(ranges.slope[:m], rows[k][start : start + m])


@helper
def add_curvatures(rows: Array, start: int, ranges: RowRanges, m: int, quadratic: Array) -> None:
    d = quadratic.shape[1]
    scaled = ranges.spare[:m]
    for j in range(d):
        line = rows[j][start:]
        for i in range(m):
            scaled[i] = ranges.curvature[i] * line[i]
        for k in range(j + 1):
            quadratic[j, k] += dot(scaled, rows[k][start : start + m])
            quadratic[k, j] = quadratic[j, k]


@helper
def _bound_from(quadratic: Array, point: Array, noise: float) -> tuple[float, float]:
    """The value at any point, and the least of its tangent plane over the cube, less rounding."""
    d = point.size
    value, fall, spread = quadratic[d + 2, VALUE], 0.0, 0.0
    for j in range(d):
        rise = dot(quadratic[j], point)
        value += (quadratic[d, j] + rise) * point[j]
        derivative = quadratic[d, j] + 2 * rise
        fall += abs(derivative) + derivative * point[j]
        spread += math.sqrt(quadratic[j, j]) * (1 + abs(point[j]))
        fall += noise * abs(quadratic[d, j]) * (1 + abs(point[j]))
    return value, value - fall - noise * spread * spread


@helper
def is_positive_on_cube(quadratic: Array, noise: float, point: Array, scratch: Array) -> bool:
    """Whether a convex quadratic surely exceeds 0 on the cube from -1 to 1.

    It lies above each of its tangent planes, so the search for the lowest ``point`` may be rough.
    """
    d = point.size
    for sweep in range(_SWEEPS):
        for j in range(d):
            derivative = quadratic[d, j] + 2 * dot(quadratic[j], point)
            moved = point[j] - derivative / (2 * quadratic[j, j] + 1e-300)
            point[j] = -1.0 if moved < -1 else (1.0 if moved > 1 else moved)
        if sweep >= _NEWTON_SWEEP:
            # Single coordinates crawl along the thin valley that a far row leaves.
            step = scratch[d]
            for j in range(d):
                is_free = abs(point[j]) < 1
                step[j] = -(quadratic[d, j] / 2 + dot(quadratic[j], point)) if is_free else 0.0
                for k in range(j + 1):
                    scratch[j, k] = quadratic[j, k] if is_free and abs(point[k]) < 1 else 0.0
            factorise(scratch[:d])
            solve_factorised(scratch[:d], step)
            length = 1.0
            for j in range(d):
                if abs(point[j] + length * step[j]) > 1:
                    length = ((1.0 if step[j] > 0 else -1.0) - point[j]) / step[j]
            for j in range(d):
                point[j] += length * step[j]
        value, bound = _bound_from(quadratic, point, noise)
        if bound > 0 or not value > 0:
            return bound > 0
    return False
