"""Branch and bound for least trimmed squares, over the boxes of ``box_stack``.

At the point (v, s), row i has the residual r_i(v, s), which is linear. A box goes once the sum of
the q smallest r_i^2 exceeds ``(slab * s)^2`` all over it. Rows that are among those q throughout a
box are summed into one quadratic, and the undecided ones are packed into a *frame*. Its
descendants share both.
"""

from typing import NamedTuple

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.numerics.jit import helper, kernel, step
from robustglm.numerics.primitives import copy, variable
from robustglm.solvers.least_quantile.proof.box_bounds import blur_from_s, is_cleared
from robustglm.solvers.least_quantile.proof.box_stack import (
    AXIS,
    EXHAUSTED,
    FOUND,
    LOWER,
    PAUSED,
    RADIUS,
    SINGULAR,
    SMALLEST_SIDE,
    UPPER,
    WAITING,
    deepest,
    next_half,
)
from robustglm.solvers.least_quantile.proof.trimmed_bounds import (
    DEAD,
    ROUNDING,
    VALUE,
    RowRanges,
    add_curvatures,
    add_slopes,
    is_positive_on_cube,
    lay_minorants,
    measure_rows,
    move_to_centre,
    settle_against,
    size_over,
    weighted_rank,
)

# Further columns of ``path``: where a box's frame starts, its rows, the depth that holds its
# quadratic, the weight that it still needs, and the weight that can reach its slab.
FRAME, SIZE, SUMMED, NEED, ALIVE = range(2, 7)
# Rows are ranked by their central residual less this share of its radius. Wider ones lose more.
_OPTIMISM = 0.3
# With no more rows than this across the cut, they are compared with one another.
_FEW_CROSSING = 12


class TrimmedWork(NamedTuple):
    """Room for one lane's depth-first search."""

    boxes: Array  # by depth: lower and upper corner
    path: Array  # by depth
    cuts: Array  # by depth: the root of t
    sums: Array  # by depth: the quadratic of the rows that are surely among the best
    frames: Array
    bound: Array  # the quadratic of the box at hand
    scratch: Array
    lowest: Array  # where that quadratic is least, from -1 to 1 along each side
    point: Array  # what was found
    result: Array  # the tasks not begun, the depth reached and the steps taken

    @classmethod
    def for_rows(cls, rows: Array) -> "TrimmedWork":
        d = len(rows) - 2
        frames = np.empty((d + 2, 4 * rows.shape[1] + 1))
        frames[:, : rows.shape[1]] = rows
        return cls(
            np.empty((deepest(d), 2, d)),
            np.empty((deepest(d), 7), np.int64),
            np.empty(deepest(d)),
            np.empty((deepest(d) + 1, d + 3, d)),
            frames,
            np.empty((d + 3, d)),
            np.empty((d + 1, d)),
            np.empty(d),
            np.empty(d),
            np.zeros(3, np.int64),
        )


@step
def _enter_task(work: TrimmedWork, n: int, need: float, task: Array) -> None:
    copy(task[0], work.boxes[0, 0])
    copy(task[1], work.boxes[0, 1])
    empty, state = work.sums[-1], work.path[0]
    for j in range(empty.shape[0]):
        for k in range(empty.shape[1]):
            empty[j, k] = 0.0
    state[FRAME], state[SIZE], state[SUMMED], state[NEED] = 0, n, work.sums.shape[0] - 1, need
    work.cuts[0] = task[1, -1]


@step
def _enter_half(work: TrimmedWork, depth: int) -> None:
    next_half(work.boxes, work.path, depth)
    for column in range(FRAME, ALIVE):
        work.path[depth + 1, column] = work.path[depth, column]
    work.cuts[depth + 1] = work.cuts[depth]


@step
def _longest_side(work: TrimmedWork, depth: int, n: int) -> tuple[int, float]:
    box, axis = work.boxes[depth], work.point.size - 1
    extent = blur_from_s(work.frames[axis][:n], box[0, -1], box[1, -1])
    for k in range(box.shape[1] - 1):
        if box[1, k] - box[0, k] > extent:
            axis, extent = k, box[1, k] - box[0, k]
    return axis, extent


@helper
def _set_keys(ranges: RowRanges, m: int, share: float, cut: float) -> None:
    """Rank by the size of the residual, moved down by a share of its radius, and more if wide."""
    for i in range(m):
        radius = ranges.radius[i]
        own = share + radius / cut
        key = abs(ranges.middle[i]) - radius * (own if own < 1 else 1.0)
        ranges.key[i] = (key if key > 0 else 0.0) if ranges.weight[i] > 0 else DEAD


@helper
def _exceeds(
    work: TrimmedWork, ranges: RowRanges, depth: int, slab: float, value: float, size: float
) -> tuple[bool, bool]:
    """Whether the laid minorants rule the box out, and whether inherited rounding prevents it."""
    box, state, bound, d = work.boxes[depth], work.path[depth], work.bound, work.point.size
    frame, m = state[FRAME], state[SIZE]
    move_to_centre(work.sums[state[SUMMED]], box, bound)
    noise = 4 * (m + d * d + 10) * EPSILON
    inherited = bound[d + 2, ROUNDING]
    own = noise * (size + size_over(bound, box) + (slab * box[1, -1]) ** 2)
    # The level's -s^2 is concave, so its chord lies under it.
    value += bound[d + 2, VALUE] - slab * slab * (box[0, -1] ** 2 + box[1, -1] ** 2) / 2
    bound[d + 2, VALUE] = value - own - inherited
    bound[d, d - 1] -= slab * slab * (box[0, -1] + box[1, -1])
    add_slopes(work.frames, frame, ranges, m, bound)
    fall = 0.0
    for k in range(d):
        bound[d, k] *= (box[1, k] - box[0, k]) / 2
        fall += abs(bound[d, k])
        work.lowest[k] = 0.0
    if bound[d + 2, VALUE] > fall * (1 + noise):
        return True, False
    is_blurred = inherited > 100 * own and inherited > 1e-10 * (slab * box[1, -1]) ** 2
    # Curvature cannot lift the bound at the centre, so it is not worth summing.
    if bound[d + 2, VALUE] < -0.02 * fall and not is_blurred:
        for k in range(d):
            work.lowest[k] = -1e-3 if bound[d, k] > 0 else 1e-3
        return False, False
    add_curvatures(work.frames, frame, ranges, m, bound)
    for j in range(d):
        for k in range(d):
            bound[j, k] *= (box[1, j] - box[0, j]) * (box[1, k] - box[0, k]) / 4
    # The inherited curvatures may have been summed over all rows.
    noise += work.frames.shape[1] * EPSILON
    if is_positive_on_cube(bound, noise, work.lowest, work.scratch):
        return True, False
    if not is_blurred:
        return False, False
    bound[d + 2, VALUE] += inherited
    return False, is_positive_on_cube(bound, noise, work.lowest, work.scratch)


@step
def _choose_cut(
    work: TrimmedWork, ranges: RowRanges, depth: int, slab: float, alive: float
) -> tuple[float, float, float]:
    """The keys on both sides of the q-th row, and the root of a t between them."""
    m, need, s_high = work.path[depth, SIZE], work.path[depth, NEED], work.boxes[depth, 1, -1]
    _set_keys(ranges, m, _OPTIMISM, work.cuts[depth])
    if need == 0 or alive == need:
        return (-1.0, DEAD, 0.0) if need == 0 else (DEAD / 2, DEAD, DEAD / 2)
    last, following = weighted_rank(ranges, m, float(need))
    cut = (last + (following if following < 2 * slab * s_high else 2 * slab * s_high)) / 2
    work.cuts[depth] = cut if cut > 0.1 * s_high else 0.1 * s_high
    return last, following, cut


@step
def _lay_against_pivot(
    work: TrimmedWork, ranges: RowRanges, depth: int, last: float, following: float
) -> tuple[float, float]:
    """Minorants with the q-th row's own square as t. Their value is -inf if that cannot help."""
    box, state = work.boxes[depth], work.path[depth]
    m, pivot = state[SIZE], 0
    for i in range(m):
        pivot = i if ranges.key[i] == last else pivot
    middle, radius = abs(ranges.middle[pivot]), ranges.radius[pivot]
    if following - last > radius or middle <= 2 * radius:
        return -np.inf, 0.0
    loss = settle_against(work.frames, state[FRAME], box, ranges, m, pivot)
    ranges.weight[pivot] = 0.0
    # Rows that were found to be smaller count in full, as the pivot does.
    extra = 0.0
    for i in range(m):
        extra += ranges.weight[i] if ranges.key[i] < 0 else 0.0
        ranges.spare_weight[i] = ranges.weight[i] if ranges.key[i] < 0 else 0.0
        ranges.weight[i] -= ranges.spare_weight[i]
    value, size, errors, below, _ = lay_minorants(ranges, m, last, middle - radius, middle + radius)
    ranges.spare_weight[pivot] = state[NEED] - below - extra
    if ranges.spare_weight[pivot] < 0:
        return -np.inf, 0.0
    for i in range(m):
        weight, high = ranges.spare_weight[i], abs(ranges.middle[i]) + ranges.radius[i]
        if weight > 0:
            ranges.slope[i], ranges.curvature[i] = 2 * weight * ranges.middle[i], weight
            value += weight * ranges.middle[i] ** 2
            size += weight * high * high
            errors += 2 * weight * high * ranges.error[i]
    return value - errors - loss, size + loss


@step
def _holds_at_lowest(work: TrimmedWork, ranges: RowRanges, depth: int, slab: float) -> bool:
    """Whether the level is reached where the bound is least. That point becomes ``work.point``."""
    box, state, d = work.boxes[depth], work.path[depth], work.point.size
    spot = work.scratch[:2]
    for k in range(d):
        work.point[k] = (box[0, k] + box[1, k] + work.lowest[k] * (box[1, k] - box[0, k])) / 2
        spot[0, k] = spot[1, k] = work.point[k]
    m, need = state[SIZE], float(state[NEED])
    if measure_rows(work.frames, state[FRAME], m, spot, slab, ranges) < need:
        return False
    _set_keys(ranges, m, 0.0, DEAD)
    last = weighted_rank(ranges, m, need)[0] if need > 0 else 0.0
    move_to_centre(work.sums[state[SUMMED]], spot, work.bound)
    total = work.bound[d + 2, VALUE] + need * last * last
    for i in range(m):
        if ranges.key[i] < last:
            total += ranges.weight[i] * (ranges.key[i] ** 2 - last * last)
    return total < (slab * work.point[-1]) ** 2 * (1 - 1e-9)


@step
def _repack(work: TrimmedWork, ranges: RowRanges, depth: int, slab: float) -> None:
    """Sum the rows that are among the best all over the box, and pack those that may be."""
    box, state, frames, d = work.boxes[depth], work.path[depth], work.frames, work.point.size
    frame, m, need = state[FRAME], state[SIZE], float(state[NEED])
    measure_rows(frames, frame, m, box, slab, ranges)
    _set_keys(ranges, m, 1.0, DEAD)
    surely_in = weighted_rank(ranges, m, need)[1]
    _set_keys(ranges, m, -1.0, DEAD)
    surely_out = weighted_rank(ranges, m, need)[0]
    count = 0
    for i in range(m):
        low = abs(ranges.middle[i]) - ranges.radius[i]
        is_in = ranges.key[i] < surely_in
        count += (ranges.weight[i] > 0) & (low <= surely_out) & ~is_in
    if 4 * count > 3 * m or frame + m + count > frames.shape[1]:
        return

    count = 0
    for i in range(m):
        is_in = ranges.key[i] < surely_in
        low = abs(ranges.middle[i]) - ranges.radius[i]
        if ranges.weight[i] > 0 and low <= surely_out and not is_in:
            for k in range(d + 2):
                frames[k, frame + m + count] = frames[k, frame + i]
            count += 1
        ranges.weight[i] = ranges.weight[i] if is_in else 0.0
    value, size, errors, taken, _ = lay_minorants(ranges, m, DEAD, DEAD, DEAD)
    summed = work.sums[depth]
    move_to_centre(work.sums[state[SUMMED]], box, summed)
    size += size_over(summed, box)
    summed[d + 2, VALUE] += value
    summed[d + 2, ROUNDING] += errors + 4 * (m + d * d + 10) * EPSILON * size
    add_slopes(frames, frame, ranges, m, summed)
    add_curvatures(frames, frame, ranges, m, summed)
    state[FRAME], state[SIZE], state[SUMMED], state[NEED] = frame + m, count, depth, need - taken


@kernel
def branch_on_trimmed_sums(
    work: TrimmedWork,
    ranges: RowRanges,
    tasks: Array,
    slab_rows: Array,
    need: float,
    slab: float,
    cleared: Array,
    budget: int,
) -> int:
    """Work off the stack ``tasks``, with the outcomes of ``branch_on_boxes``.

    ``slab_rows`` are the rows as that kernel takes them, by which cleared sets are recognised.
    """
    n, d = slab_rows.shape[1], work.point.size
    steps, outcome, depth, pending = 0, EXHAUSTED, variable(0) - 1, tasks.shape[0]
    while outcome == EXHAUSTED:
        while depth >= 0 and work.path[depth, WAITING] == 0:
            depth -= 1
        if (depth < 0 and pending == 0) or steps > budget:
            outcome = EXHAUSTED if depth < 0 and pending == 0 else PAUSED
            break
        if depth < 0:
            pending -= 1
            _enter_task(work, n, need, tasks[pending])
        else:
            _enter_half(work, depth)
        depth += 1

        box, state = work.boxes[depth], work.path[depth]
        m, left = state[SIZE], state[NEED]
        state[WAITING] = 0
        steps += 500 + (12 + d) * m
        alive = measure_rows(work.frames, state[FRAME], m, box, slab, ranges)
        if alive < left:
            continue
        state[ALIVE] = alive + need - left
        last, following, cut = _choose_cut(work, ranges, depth, slab, alive)
        value, size, errors, below, crossing = lay_minorants(ranges, m, last, cut, cut)
        surplus = (left - below) * cut * cut if left != below else 0.0
        value, size = value + surplus - errors, size + abs(surplus)
        is_out, is_blurred = _exceeds(work, ranges, depth, slab, value, size)
        if not (is_out or is_blurred) and 0 < crossing <= _FEW_CROSSING:
            value, size = _lay_against_pivot(work, ranges, depth, last, following)
            if value > -np.inf:
                is_out, is_blurred = _exceeds(work, ranges, depth, slab, value, size)
        if is_out:
            continue
        if is_blurred and depth > 0:
            # As a task of its own, the box sums its rows afresh.
            outcome = PAUSED
            continue

        axis, extent = _longest_side(work, depth, n)
        is_wide = box[0, -1] == 0 or RADIUS * extent > 8 * slab * box[1, -1]
        stalled = (
            is_wide and depth >= d and extent < 0.1 and state[ALIVE] == work.path[depth - d, ALIVE]
        )
        tiny = extent < SMALLEST_SIDE or depth + 2 >= work.path.shape[0]
        is_due = stalled or tiny or depth % d == 0
        if is_due and cleared.shape[0] > 0 and (box[0, -1] < 1 or depth == 0):
            steps += n * d
            if is_cleared(slab_rows, box, cleared, ranges.spare, ranges.spare_weight):
                continue
        is_small = depth % d == 0 and RADIUS * extent < 0.25 * box[1, -1]
        if (tiny or is_small) and (_holds_at_lowest(work, ranges, depth, slab) or tiny):
            outcome = FOUND
            continue
        if stalled:
            outcome = SINGULAR
            continue

        at_horizon = box[0, -1] == 0 and axis == d - 1
        first = UPPER if work.lowest[axis] > 0 and not at_horizon else LOWER
        state[WAITING], state[AXIS] = first + 4 * (3 - first), axis
        if 5 * crossing < m and left > 0:
            steps += (20 + d * d) * m
            _repack(work, ranges, depth, slab)
    work.result[0], work.result[1], work.result[2] = pending, depth, steps
    return outcome
