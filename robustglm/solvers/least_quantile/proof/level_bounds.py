"""How many rows of one level can share an intercept over a box: the passes of ``level_kernel``.

Each finite slab edge is a position on the line of the level's intercept, linear in (v, s). A lower
edge has a positive weight and an upper edge a negative one, so the weight that holds at an
intercept is a base plus that of the edges below it.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.numerics.jit import helper

# A level's state in a box: the weight below all its edges, the range of its intercept, an upper
# and a lower bound on its weight, a weight that it has at the centre, and its edges' mean reach.
BASE, LOW, HIGH, BOUND, SURE, CENTRAL, REACH = range(7)


@helper
def place_edges(
    edges: Array, start: int, box: Array, centres: Array, reaches: Array, blur: Array
) -> float:
    """Each edge's position at the box's centre, and how far it can move, rounding included.

    Adds what each axis contributes to ``blur``, and returns the mean reach.
    """
    d, largest, total = box.shape[1], 0.0, 0.0
    for k in range(d - 1):
        size = box[1, k] if box[1, k] > -box[0, k] else -box[0, k]
        largest = size if size > largest else largest
    for i in range(centres.size):
        centres[i] = reaches[i] = 0.0
    for k in range(d):
        middle, half = (box[0, k] + box[1, k]) / 2, (box[1, k] - box[0, k]) / 2
        grown = half + 2 * (d + 6) * EPSILON * (largest if k < d - 1 else box[1, k])
        # Far edges matter only until s parts them from the others, so they count for little.
        cap = np.inf if k < d - 1 else (4.0 if box[0, k] > 0 else 4.0 + 0.25 / half)
        line, sizes = edges[k][start:], 0.0
        for i in range(centres.size):
            size = abs(line[i])
            centres[i] += line[i] * middle
            reaches[i] += size * grown
            sizes += size if size < cap else cap
        blur[k] += sizes * half
        total += sizes * half
    return total / centres.size


@helper
def span_edges(centres: Array, reaches: Array, state: Array) -> None:
    """Beyond its outermost edges a level's weight is constant, so its range ends just past them."""
    low, high = np.inf, -np.inf
    for i in range(centres.size):
        low = low if low < centres[i] - reaches[i] else centres[i] - reaches[i]
        high = high if high > centres[i] + reaches[i] else centres[i] + reaches[i]
    pad = 1e-9 * (abs(low) + abs(high)) + 1e-100
    state[LOW], state[HIGH] = low - pad, high + pad


@helper
def tally(
    weights: Array, centres: Array, reaches: Array, state: Array, slots: Array, sums: Array
) -> float:
    """Bound the weight in each of equal bins over the range, and return the highest bound.

    Bin b gets the weight that is reached at its start in ``sums[2 * b]``, and its bound beside
    that. The first and last bin collect the edges outside the range.
    """
    top, low = sums.size // 2 - 1.0, state[LOW]
    scale = (top - 1) / (state[HIGH] - low)
    for i in range(centres.size):
        is_upper = weights[i] < 0
        place = (centres[i] + (reaches[i] if is_upper else -reaches[i]) - low) * scale + 1
        slots[i] = 2 * np.int32(place if 0 < place < top else (0.0 if place < 1 else top))
        slots[i] += is_upper
    for b in range(sums.size):
        sums[b] = 0.0
    for i in range(centres.size):
        sums[np.uint32(slots[i])] += weights[i]
    running, highest = state[BASE] + sums[0] + sums[1], 0.0
    for b in range(1, sums.size // 2 - 1):
        bound, lost = running + sums[2 * b], sums[2 * b + 1]
        sums[2 * b], sums[2 * b + 1], running = running, bound, bound + lost
        highest = bound if bound > highest else highest
    return highest


@helper
def sort_by(keys: Array, items: Array, count: int) -> None:
    """Shell's sort, which compiles quickly and is an insertion sort for a few."""
    gap = count // 5 + 1
    while gap > 0:
        for i in range(gap, count):
            key, item, j = keys[i], items[i], i
            while j >= gap and keys[j - gap] > key:
                keys[j], items[j] = keys[j - gap], items[j - gap]
                j -= gap
            keys[j], items[j] = key, item
        gap = (gap * 5 - 1) // 11 if gap > 2 else gap - 1


@helper
def sharpen(
    weights: Array,
    centres: Array,
    reaches: Array,
    state: Array,
    slots: Array,
    sums: Array,
    keys: Array,
    items: Array,
) -> int:
    """Sort the fullest bins for the exact bound, and find the weight that holds all over the box.

    Returns the number of edges sorted.
    """
    bins, best, count = sums.size // 2 - 2, 0.0, 0
    point = state[LOW]
    for b in range(1, bins + 1):
        if sums[2 * b] > best:
            best, point = sums[2 * b], state[LOW] + (state[HIGH] - state[LOW]) * (b - 1) / bins
    for i in range(centres.size):
        b = slots[i] >> 1
        keys[count], items[count] = centres[i] + (reaches[i] if weights[i] < 0 else -reaches[i]), i
        count += (b > 0) & (b <= bins) & (sums[2 * b + 1] >= best)
    sort_by(keys, items, count)
    running, current, widest = 0.0, -1, -1.0
    for k in range(count):
        b = slots[items[k]] >> 1
        running = (running if b == current else sums[2 * b]) + weights[items[k]]
        current, width = b, (keys[k + 1] if k + 1 < count else state[HIGH]) - keys[k]
        if running > best or (running == best and width > widest):
            best, widest, point = running, width, keys[k] + width / 2
    sure = central = state[BASE]
    point = min(max(point, state[LOW]), state[HIGH])
    for i in range(centres.size):
        passed = centres[i] - reaches[i] if weights[i] < 0 else centres[i] + reaches[i]
        sure += weights[i] if passed < point else 0.0
        central += weights[i] if centres[i] < point else 0.0
    state[BOUND], state[SURE], state[CENTRAL] = best, sure, central
    return count


@helper
def narrow_range(
    centres: Array, reaches: Array, state: Array, sums: Array, least: float, kept: Array
) -> int:
    """Cut the range to the bins that can reach ``least``; list the edges that may lie in it."""
    bins = sums.size // 2 - 2
    first, last, low, high = 1, bins, state[LOW], state[HIGH]
    while first < last and sums[2 * first + 1] < least:
        first += 1
    while first < last and sums[2 * last + 1] < least:
        last -= 1
    width, pad = (high - low) / bins, 8 * EPSILON * (abs(low) + abs(high))
    low, high = max(low + (first - 1) * width - pad, low), min(low + last * width + pad, high)
    count = 0
    state[LOW], state[HIGH] = low, high
    for i in range(centres.size):
        kept[count] = i
        count += (centres[i] + reaches[i] >= low) & (centres[i] - reaches[i] <= high)
    return count


@helper
def pair_up(
    weights: Array,
    centres: Array,
    reaches: Array,
    kept: Array,
    keys: Array,
    rows: Array,
    pairs: Array,
    count: int,
) -> int:
    """Add a chain of ``pairs`` through all rows whose lower and upper edges may meet."""
    for k in range(kept.size):
        keys[k] = centres[kept[k]] - reaches[kept[k]]
    sort_by(keys, kept, kept.size)
    end, sides, first = -np.inf, 0, count
    for k in range(kept.size):
        i = kept[k]
        if keys[k] > end:
            count = count if sides == 3 else first
            sides, first = 0, count
        else:
            pairs[count, 0], pairs[count, 1] = rows[kept[k - 1]], rows[i]
            count += 1
        sides |= 1 if weights[i] > 0 else 2
        end = centres[i] + reaches[i] if centres[i] + reaches[i] > end else end
    return count if sides == 3 else first
