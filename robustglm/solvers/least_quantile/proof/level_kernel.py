"""Branch and bound over boxes of slopes, with each level's intercept left to itself.

A box is dropped once the levels' bounds add up to too little, or if a *slide* shows that it holds
no solution of least norm. ``edges`` has a line of coefficients for each coordinate, then the signed
weights, then the rows. Levels lie side by side in it, and a level's *frame* is a packed copy of the
edges that may lie in its range.
"""

from typing import NamedTuple

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.jit import kernel, step
from robustglm.numerics.primitives import variable
from robustglm.solvers.least_quantile.proof.box_stack import (
    AXIS,
    EXHAUSTED,
    FOUND,
    LOWER,
    PAUSED,
    SMALLEST_SIDE,
    UPPER,
    WAITING,
    deepest,
    next_half,
)
from robustglm.solvers.least_quantile.proof.level_bounds import (
    BASE,
    BOUND,
    CENTRAL,
    HIGH,
    LOW,
    REACH,
    SURE,
    narrow_range,
    pair_up,
    place_edges,
    sharpen,
    span_edges,
    tally,
)

# Further columns of ``path``: where the frames end, and the edges that a box leaves undecided.
TOP = 2
UNDECIDED = 3
# Columns of ``spans``: where a level's frame starts, its edges, and where its scratch starts.
START = 0
SIZE = 1
AT = 2
# Entries of ``result``.
PENDING, DEPTH, STEPS, PAIRS, SLID = range(5)
# A level with m edges has m / 2 + 2 bins and two for the outside, with two sums each.
_SPARE = 8
# The kernel pauses to hand over this many boxes that slid.
_MOST_SLID = 2048


class LevelWork(NamedTuple):
    """Room for one lane's depth-first search."""

    boxes: Array  # by depth
    path: Array  # by depth
    spans: Array  # by depth and level
    states: Array  # by depth and level
    frames: Array
    centres: Array  # these five by edge of the current box
    reaches: Array
    slots: Array
    sums: Array
    kept: Array
    keys: Array
    blur: Array
    pairs: Array  # rows whose edges may meet in the last box that stalled
    slid: Array  # boxes dropped by a slide, which holds for these slabs alone
    result: Array

    @classmethod
    def for_edges(cls, edges: Array, levels: int) -> "LevelWork":
        d = len(edges) - 2
        m = edges.shape[1]
        frames = np.empty((d + 2, 4 * m + 1))
        room = m + _SPARE * levels
        frames[:, :m] = edges
        return cls(
            np.empty((deepest(d), 2, d)),
            np.empty((deepest(d), 4), np.int64),
            np.empty((deepest(d), levels, 3), np.int64),
            np.empty((deepest(d), levels, 7)),
            frames,
            np.empty(room),
            np.empty(room),
            np.empty(room, np.int32),
            np.empty(room),
            np.empty(room, np.int64),
            np.empty(room),
            np.empty(d),
            np.empty((m, 2), np.int64),
            np.empty((_MOST_SLID, 2, d)),
            np.zeros(5, np.int64),
        )


@step
def _bound_levels(work: LevelWork, depth: int) -> tuple[float, int]:
    """The sum of the levels' bounds by bins, and the scratch that their edges take."""
    d, total, at = work.blur.size, 0.0, 0
    for k in range(d):
        work.blur[k] = 0.0
    for g in range(work.spans.shape[1]):
        state, start, m = (
            work.states[depth, g],
            work.spans[depth, g, START],
            work.spans[depth, g, SIZE],
        )
        state[BOUND] = state[SURE] = state[CENTRAL] = state[BASE]
        if m > 0:
            centres, reaches = work.centres[at : at + m], work.reaches[at:]
            state[REACH] = place_edges(
                work.frames, start, work.boxes[depth], centres, reaches, work.blur
            )
            if depth == 0:
                span_edges(centres, reaches, state)
            sums = work.sums[at : at + (m & -2) + _SPARE]
            state[BOUND] = tally(
                work.frames[d][start:], centres, reaches, state, work.slots[at:], sums
            )
            state[SURE], state[CENTRAL], work.spans[depth, g, AT] = 0.0, 0.0, at
            at += m + _SPARE
        total += state[BOUND]
    return total, at


@step
def _sharpen_levels(
    work: LevelWork, depth: int, total: float, need: float
) -> tuple[float, float, int]:
    """Exact bounds where bins are too coarse. Returns their sum, the central weight and steps."""
    d, central, steps = work.blur.size, 0.0, 0
    for g in range(work.spans.shape[1]):
        state, span = work.states[depth, g], work.spans[depth, g]
        m, at = span[SIZE], span[AT]
        if (
            m > 0
            and total >= need
            and (m < 24 or 8 * (state[HIGH] - state[LOW]) > m * state[REACH])
        ):
            total -= state[BOUND]
            steps += 3 * m + 12 * sharpen(
                work.frames[d][span[START] :],
                work.centres[at : at + m],
                work.reaches[at:],
                state,
                work.slots[at:],
                work.sums[at : at + (m & -2) + _SPARE],
                work.keys,
                work.kept,
            )
            total += state[BOUND]
        central += state[CENTRAL]
    return total, central, steps


@step
def _repack(work: LevelWork, depth: int, g: int, count: int) -> None:
    """Give a level a frame of its kept edges; those below its range join the base."""
    frames, span, state = work.frames, work.spans[depth, g], work.states[depth, g]
    top, at, below = work.path[depth, TOP], span[AT], 0.0
    weights, centres, reaches = frames[-2][span[START] :], work.centres[at:], work.reaches[at:]
    for i in range(span[SIZE]):
        below += weights[i] if centres[i] + reaches[i] < state[LOW] else 0.0
    for k in range(frames.shape[0]):
        line, packed = frames[k][span[START] :], frames[k][top:]
        for i in range(count):
            packed[i] = line[np.uint64(work.kept[i])]
    state[BASE] += below
    span[START], span[SIZE], work.path[depth, TOP] = top, count, top + count


@step
def _narrow_level(work: LevelWork, depth: int, g: int, spare: float, pairs: int) -> tuple[int, int]:
    """Cut a level's range. Returns its undecided edges, and unless negative the pairs so far."""
    state, span = work.states[depth, g], work.spans[depth, g]
    start, m, at = span[START], span[SIZE], span[AT]
    if m == 0 or state[SURE] == state[BOUND]:
        state[BASE], span[SIZE] = state[BOUND], 0
        return 0, pairs
    centres, reaches = work.centres[at : at + m], work.reaches[at:]
    # An intercept that does worse than what is sure would be moved.
    least, sums = max(state[BOUND] - spare, state[SURE]), work.sums[at : at + (m & -2) + _SPARE]
    count = narrow_range(centres, reaches, state, sums, least, work.kept)
    if pairs >= 0:
        weights, rows = work.frames[-2][start:], work.frames[-1][start:]
        pairs = pair_up(
            weights, centres, reaches, work.kept[:count], work.keys, rows, work.pairs, pairs
        )
    return count, pairs


@step
def _can_slide(box: Array, pairs: Array, headings: Array, classes: Array) -> bool:
    """Whether some direction keeps every pair together, and lowers the norm all over the box."""
    for slide in range(headings.shape[0]):
        middle, reach, parted = 0.0, 1e-9, False
        for k in range(headings.shape[1]):
            middle += headings[slide, k] * (box[0, k] + box[1, k])
            reach += abs(headings[slide, k]) * (box[1, k] - box[0, k])
        if abs(middle) > reach:
            for k in range(pairs.shape[0]):
                parted |= classes[slide, pairs[k, 0]] != classes[slide, pairs[k, 1]]
            if not parted:
                return True
    return False


@step
def _keep_slid(work: LevelWork, box: Array) -> None:
    at = work.result[SLID]
    for k in range(box.shape[1]):
        work.slid[at, 0, k], work.slid[at, 1, k] = box[0, k], box[1, k]
    work.result[SLID] = at + 1


@step
def _enter(work: LevelWork, depth: int, spans: Array, states: Array, top: int) -> None:
    work.path[depth, TOP], work.path[depth, WAITING] = top, 0
    for g in range(spans.shape[0]):
        work.spans[depth, g, START], work.spans[depth, g, SIZE] = spans[g, START], spans[g, SIZE]
        for k in range(HIGH + 1):
            work.states[depth, g, k] = states[g, k]


@kernel
def branch_on_slopes(
    work: LevelWork,
    tasks: Array,
    spans: Array,
    states: Array,
    need: float,
    headings: Array,
    classes: Array,
    budget: int,
) -> int:
    """Work off the stack ``tasks``, each from the levels' whole ``spans`` and ``states``.

    Stops with FOUND (the last box has a solution at its centre, or is too small to halve),
    PAUSED or EXHAUSTED.
    """
    path, d, result = work.path, work.blur.size, work.result
    steps, outcome, depth, pending = 0, EXHAUSTED, variable(0) - 1, tasks.shape[0]
    while outcome == EXHAUSTED:
        while depth >= 0 and path[depth, WAITING] == 0:
            depth -= 1
        if (depth < 0 and pending == 0) or steps > budget or result[SLID] == len(work.slid):
            outcome = EXHAUSTED if depth < 0 and pending == 0 else PAUSED
            break
        above, bases, top = spans, states, spans[-1, START] + spans[-1, SIZE]
        if depth < 0:
            pending -= 1
            for k in range(d):
                work.boxes[0, 0, k], work.boxes[0, 1, k] = (
                    tasks[pending, 0, k],
                    tasks[pending, 1, k],
                )
        else:
            next_half(work.boxes, path, depth)
            above, bases, top = work.spans[depth], work.states[depth], path[depth, TOP]
        depth += 1
        _enter(work, depth, above, bases, top)

        total, size = _bound_levels(work, depth)
        steps += 60 + 5 * spans.shape[0] + size * (8 + d) // 4
        if total < need:
            continue
        total, central, more = _sharpen_levels(work, depth, total, need)
        steps += more + 2 * size
        if total < need:
            continue

        box, axis = work.boxes[depth], 0
        for k in range(d):
            axis = k if work.blur[k] > work.blur[axis] else axis
        extent = work.blur[axis] / (size + 1)
        # Ties and flat directions show in a cycle of halvings that decides hardly any edge.
        stalled = depth > d and extent < 0.1 and (depth % 2 == 0 or extent < 1e-3)
        stalled = stalled and path[depth - 1, UNDECIDED] > 0.9 * path[depth - 1 - d, UNDECIDED]
        undecided, pairs = 0, variable(0) - (not stalled)
        for g in range(spans.shape[0]):
            count, pairs = _narrow_level(work, depth, g, total - need, pairs)
            undecided += count
            if 3 * count < 2 * work.spans[depth, g, SIZE]:
                _repack(work, depth, g, count)
        path[depth, UNDECIDED], path[depth, AXIS] = undecided, axis
        if central >= need:
            outcome = FOUND
            break
        if stalled:
            steps, result[PAIRS] = steps + 30 * undecided, pairs
            if _can_slide(box, work.pairs[:pairs], headings, classes):
                _keep_slid(work, box)
                continue
        # A small task is halved a few times first, since its ranges start wide.
        side = (box[1, axis] - box[0, axis]) / (box[1, axis] if axis == d - 1 else 1.0)
        if (side < SMALLEST_SIDE and depth > d + 4) or depth + 2 >= len(path):
            outcome = FOUND
            break
        # The half nearer the best fit goes first.
        first = UPPER if box[1, axis] <= 0 or axis == d - 1 else LOWER
        path[depth, WAITING] = first + 4 * (3 - first)
    result[PENDING], result[DEPTH], result[STEPS] = pending, depth, steps
    return outcome
