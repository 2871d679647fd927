"""Branch and bound over boxes of coefficients, in homogeneous coordinates.

Row i holds where ``0 <= r_i <= width_i * s``, with r_i linear in (v, s). A node keeps the
largest and smallest r_i over its box; halving the box updates both with one vector pass. A box
goes once the rows that can hold in it weigh too little.

``rows`` has p + 1 lines of coefficients, then the widths, then the weights. A *frame* is a
packed copy of the rows still undecided in some box, which its descendants share.
"""

from typing import NamedTuple

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.numerics.jit import kernel, step
from robustglm.numerics.primitives import copy, variable
from robustglm.solvers.least_quantile.proof.box_bounds import (
    blur_from_s,
    bound_rows,
    is_cleared,
    narrow,
    pack,
    survey,
)
from robustglm.solvers.least_quantile.proof.box_stack import (
    AXIS,
    EXHAUSTED,
    FOUND,
    LOWER,
    PAUSED,
    SINGULAR,
    SMALLEST_SIDE,
    UPPER,
    WAITING,
    deepest,
    next_half,
)
from robustglm.solvers.least_quantile.proof.row_kernel import explore_rows
from robustglm.solvers.least_quantile.proof.tableau import FREE, STATUS, TAKEN, VALUE, RowWork

# Further columns of ``path``: where a box's frame starts, its rows, where its bounds start, the
# weight that it still needs, and its undecided rows.
FRAME, SIZE, BOUNDS, NEED, UNDECIDED = range(2, 7)
# Outcomes of one box, beside those of the kernel.
_DROP = 4
_HALVE = 5
_SETTLE = 6
# Keeps an infinite width times s = 0 from being NaN.
_NEAR_ZERO = 1e-200
# A box is handed to the row method if no more slab edges than this cross it.
SETTLED_EDGES = 96


class BoxWork(NamedTuple):
    """Room for one lane's depth-first search."""

    boxes: Array  # by depth: lower and upper corner
    path: Array  # by depth
    frames: Array
    tops: Array  # the bounds of each depth, one after the other
    bottoms: Array
    kept: Array
    point: Array  # what was found
    result: Array  # the tasks not begun, the depth reached and the steps taken

    @classmethod
    def for_rows(cls, rows: Array) -> "BoxWork":
        d = len(rows) - 2
        n = rows.shape[1]
        bounds = np.empty((2, min(6 * d * n, 8 * n + 500_000) + 20_000))
        return cls(
            np.empty((deepest(d), 2, d)),
            np.empty((deepest(d), 7), np.int64),
            np.empty((d + 2, 2 * n + 1)),
            bounds[0],
            bounds[1],
            np.empty(n + 1, np.int64),
            np.empty(d),
            np.zeros(3, np.int64),
        )


@step
def _enter_task(work: BoxWork, rows: Array, need: float, task: Array) -> None:
    box, state, n = work.boxes[0], work.path[0], rows.shape[1]
    copy(task[0], box[0])
    copy(task[1], box[1])
    top, bottom, first = work.tops[:n], work.bottoms[:n], variable(0)
    bound_rows(rows, first, box, top, bottom)
    s_low = box[0, -1] + _NEAR_ZERO
    m, held = pack(rows, first, top, bottom, s_low, box[1, -1], work.frames, first, work.kept)
    state[FRAME], state[SIZE], state[BOUNDS], state[NEED] = 0, m, 0, need - held


@step
def _enter_half(work: BoxWork, depth: int) -> None:
    """Set up the next waiting half of a box, one level deeper."""
    side = next_half(work.boxes, work.path, depth)
    state, child, box = work.path[depth], work.path[depth + 1], work.boxes[depth + 1]
    axis, frame, m, at = state[AXIS], state[FRAME], state[SIZE], state[BOUNDS]
    half = box[1, axis] - box[0, axis]
    child[FRAME], child[SIZE], child[BOUNDS], child[NEED] = frame, m, at + m, state[NEED]
    top, bottom = work.tops[at + m : at + 2 * m], work.bottoms[at + m : at + 2 * m]
    if axis == box.shape[1] - 1 and box[0, axis] == 0:
        # Towards the horizon, the rounding of a far row's edge must shrink with s.
        bound_rows(work.frames, frame, box, top, bottom)
    else:
        shift, line = half if side == UPPER else -half, work.frames[axis][frame:]
        narrow(work.tops[at : at + m], work.bottoms[at:], line, shift, top, bottom)


@step
def _longest_side(work: BoxWork, depth: int) -> tuple[int, float]:
    box, frame, m = work.boxes[depth], work.path[depth, FRAME], work.path[depth, SIZE]
    axis = box.shape[1] - 1
    extent = blur_from_s(work.frames[axis][frame : frame + m], box[0, -1], box[1, -1])
    for k in range(box.shape[1] - 1):
        if box[1, k] - box[0, k] > extent:
            axis, extent = k, box[1, k] - box[0, k]
    return axis, extent


@step
def _load_edges(work: BoxWork, edges: RowWork, depth: int) -> tuple[int, float]:
    """Set up the slab edges that cross a box as a problem for the row method.

    Returns its number of variables (0 if they do not fit) and the weight of the living rows.
    """
    box, state, frames = work.boxes[depth], work.path[depth], work.frames
    d, root = box.shape[1], edges.nodes[0]
    m, alive = d, 0.0
    # Wait a full cycle of halvings before trying again.
    for back in range(d if depth >= d else 0):
        work.path[depth - back, UNDECIDED] = -1
    for k in range(d):
        for j in range(d):
            edges.forms[j, k] = j == k
        # Scaled to s near 1, so that the row method's tolerance is a share of a slab.
        low, high = box[0, k] / box[1, -1], box[1, k] / box[1, -1]
        edges.lo[k], edges.hi[k] = low - 2 * EPSILON * abs(low), high + 2 * EPSILON * abs(high)
        edges.weights[k], root[VALUE, k], root[STATUS, k] = 0.0, (low + high) / 2, TAKEN
    for i in range(state[SIZE]):
        row, top, bottom = (
            state[FRAME] + i,
            work.tops[state[BOUNDS] + i],
            work.bottoms[state[BOUNDS] + i],
        )
        width, weight = frames[d, row], frames[d + 1, row]
        if top < 0 or bottom > width * box[1, -1]:
            continue
        alive += weight
        for upper in range(2):
            if top <= width * box[0, -1] if upper else bottom >= 0:
                continue
            if m == edges.lo.size:
                return 0, alive
            edges.lo[m], edges.hi[m], edges.weights[m], root[STATUS, m] = 0.0, np.inf, weight, FREE
            for k in range(d):
                edges.forms[k, m] = (
                    width * (k == d - 1) - frames[k, row] if upper else frames[k, row]
                )
            m += 1
    return m, alive


@step
def _judge(
    work: BoxWork, depth: int, rows: Array, cleared: Array, extent: float, holds: bool
) -> tuple[int, int]:
    """What to do with a box that its bounds do not rule out, and the steps that this took."""
    box, state, d, n = work.boxes[depth], work.path[depth], work.point.size, rows.shape[1]
    stalled = depth >= d and extent < 0.1 and state[UNDECIDED] == work.path[depth - d, UNDECIDED]
    tiny, steps = extent < SMALLEST_SIDE, 0
    if (
        (box[0, -1] < 1 or depth == 0)
        and cleared.shape[0] > 0
        and (stalled or holds or tiny or depth % d == 0)
    ):
        steps += n * d
        if is_cleared(rows, box, cleared, work.tops[-n:], work.bottoms[-n:]):
            return _DROP, steps
    if holds or tiny or depth + 2 >= work.path.shape[0]:
        for k in range(d):
            work.point[k] = (box[0, k] + box[1, k]) / 2
        return FOUND, steps
    if state[BOUNDS] + 2 * state[SIZE] + n > work.tops.size:
        return PAUSED, steps
    if box[0, -1] == 0:
        return (SINGULAR if stalled else _HALVE), steps
    return (_SETTLE if stalled or state[UNDECIDED] <= 2 * d else _HALVE), steps


@step
def _repack(work: BoxWork, depth: int) -> None:
    """Give a box a frame of its own, without the rows that it has decided."""
    box, state, frames = work.boxes[depth], work.path[depth], work.frames
    frame, m, at = state[FRAME], state[SIZE], state[BOUNDS]
    top, bottom, s_low = work.tops[at : at + m], work.bottoms[at : at + m], box[0, -1] + _NEAR_ZERO
    count, held = pack(frames, frame, top, bottom, s_low, box[1, -1], frames, frame + m, work.kept)
    state[FRAME], state[SIZE], state[NEED] = frame + m, count, state[NEED] - held


@step
def _survey_halves(work: BoxWork, depth: int, axis: int) -> tuple[float, float, float, float]:
    """The weights that can hold in each half and that hold at the centre; the undecided rows."""
    box, state, d, frames = work.boxes[depth], work.path[depth], work.point.size, work.frames
    frame, m, at = state[FRAME], state[SIZE], state[BOUNDS]
    half, s_low, s_high = (box[1, axis] - box[0, axis]) / 2, box[0, -1] + _NEAR_ZERO, box[1, -1]
    s_split = s_high - half if axis == d - 1 else s_high
    top, bottom = work.tops[at : at + m], work.bottoms[at : at + m]
    line, width, weight = frames[axis][frame:], frames[d][frame:], frames[d + 1][frame:]
    return survey(top, bottom, line, width, weight, half, s_low, s_split, s_high)


@kernel
def branch_on_boxes(
    work: BoxWork,
    edges: RowWork,
    tasks: Array,
    rows: Array,
    need: float,
    cleared: Array,
    budget: int,
) -> int:
    """Work off the stack ``tasks``.

    Stops with FOUND (``work.point`` may hold in enough rows), SINGULAR (the top box touches the
    horizon and halving it no longer helps), PAUSED or EXHAUSTED.

    The steps do not call each other, since each level of calls compiles all below it again.
    """
    steps, outcome, depth, pending, d = (
        0,
        EXHAUSTED,
        variable(0) - 1,
        tasks.shape[0],
        work.point.size,
    )
    while outcome == EXHAUSTED:
        while depth >= 0 and work.path[depth, WAITING] == 0:
            depth -= 1
        if (depth < 0 and pending == 0) or steps > budget:
            outcome = EXHAUSTED if depth < 0 and pending == 0 else PAUSED
            break
        if depth < 0:
            pending -= 1
            _enter_task(work, rows, need, tasks[pending])
            steps += rows.shape[1] * (d + 4)
        else:
            _enter_half(work, depth)
        depth += 1

        state = work.path[depth]
        axis, extent = _longest_side(work, depth)
        lower, upper, central, undecided = _survey_halves(work, depth, axis)
        state[WAITING], state[AXIS], state[UNDECIDED] = 0, axis, undecided
        m, left = state[SIZE], state[NEED]
        steps += 100 + m // 2
        if lower < left and upper < left:
            continue
        verdict, more = _judge(work, depth, rows, cleared, extent, central >= left)
        steps += more
        if verdict == _SETTLE:
            count, alive = _load_edges(work, edges, depth)
            if count > 0:
                effort = 2000 + 3000 * depth * d
                settled = explore_rows(edges, count, alive - left, cleared[:0], effort)
                steps += edges.result[1] + 2 * m
                verdict = _DROP if settled == EXHAUSTED else (FOUND if settled == FOUND else _HALVE)
                if settled == FOUND:
                    copy(edges.nodes[edges.result[0], VALUE][:d], work.point)
        if verdict < _HALVE:
            outcome = EXHAUSTED if verdict == _DROP else verdict
            continue

        at_horizon = work.boxes[depth, 0, -1] == 0 and axis == d - 1
        first = UPPER if upper > lower and not at_horizon else LOWER
        both = lower >= left and upper >= left
        state[WAITING] = first + 4 * (3 - first) if both else (UPPER if upper >= left else LOWER)
        # Packing pays only if many rows go and the box has many descendants.
        if m > 64 and 2 * undecided < m and 8 * (max(upper, lower) - left) > undecided:
            steps += m * 2 + int(undecided) * d
            _repack(work, depth)
    work.result[0], work.result[1], work.result[2] = pending, depth, steps
    return outcome
