"""Branch and bound over boxes of coefficients, in homogeneous coordinates.

A point is (v, s) with b = v / s, so finitely many boxes cover all of R^p and its horizon s = 0.
Row i holds where ``0 <= r_i <= width_i * s``, with r_i linear in (v, s). A node keeps the
largest and smallest r_i over its box; halving the box updates both with one vector pass. A box
goes once the rows that can hold in it weigh too little.

``rows`` has p + 1 lines of coefficients, then the widths, then the weights. A *frame* is a
packed copy of the rows still undecided in some box, which its descendants share.
"""

from robustglm._typing import Array
from robustglm.solvers.jit import helper, kernel
from robustglm.solvers.primitives import copy
from robustglm.solvers.row_kernel import (
    EXHAUSTED,
    FOUND,
    FREE,
    PAUSED,
    SINGULAR,
    TAKEN,
    UNBOUNDED,
    branch_on_rows,
)

# Columns of ``path``, which has a line per depth.
FRAME, SIZE, BOUNDS, NEED, AXIS, WAITING, UNDECIDED = range(7)
_NEAR_ZERO = 1e-200
# Half the side of the central box, in slab half-widths.
RADIUS = 4.0


@helper
def _bound_rows(rows: Array, box: Array, top: Array, bottom: Array) -> None:
    """The largest and smallest r_i over a box, computed afresh."""
    for i in range(top.size):
        top[i] = bottom[i] = 0.0
    for k in range(box.shape[1]):
        line, low, high = rows[k], box[0, k], box[1, k]
        for i in range(top.size):
            one, two = line[i] * low, line[i] * high
            top[i] += one if one > two else two
            bottom[i] += two if one > two else one


@helper
def _pack(
    source: Array,
    start: int,
    top: Array,
    bottom: Array,
    s_low: float,
    s_high: float,
    frames: Array,
    frame: int,
    index: Array,
) -> tuple[int, float]:
    """Pack the undecided rows into a frame; return their number and the weight that holds."""
    width, weight = source[-2][start:], source[-1][start:]
    count, held = 0, 0.0
    for i in range(top.size):
        inside = (bottom[i] >= 0) & (top[i] <= width[i] * s_low)
        alive = (top[i] >= 0) & (bottom[i] <= width[i] * s_high)
        held += weight[i] * inside
        index[count] = i
        count += alive & ~inside
    for k in range(source.shape[0]):
        line, packed = source[k][start:], frames[k][frame:]
        for i in range(count):
            packed[i] = line[index[i]]
    for i in range(count):
        top[i], bottom[i] = top[index[i]], bottom[index[i]]
    return count, held


@helper
def _survey(
    top: Array,
    bottom: Array,
    line: Array,
    width: Array,
    weight: Array,
    half: float,
    s_low: float,
    s_split: float,
    s_high: float,
) -> tuple[float, float, float, float]:
    """Weights that can hold in each half and that hold at the centre; the undecided count."""
    lower = upper = central = undecided = 0.0
    for i in range(top.size):
        high, low, span, mass = top[i], bottom[i], width[i], weight[i]
        step = line[i] * half
        rise = step if step > 0 else 0.0
        fall = step - rise
        lower += mass if (high >= rise) & (low - fall <= span * s_split) else 0.0
        upper += mass if (high + fall >= 0) & (low + rise <= span * s_high) else 0.0
        central += mass if (high + low >= 0) & (high + low <= span * (s_low + s_high)) else 0.0
        alive = (high >= 0) & (low <= span * s_high)
        undecided += 1.0 if alive & ((low < 0) | (high > span * s_low)) else 0.0
    return lower, upper, central, undecided


@helper
def _blur_from_s(line: Array, s_low: float, s_high: float) -> float:
    """How far the box's range of s blurs a sample of rows, on the scale of its other sides.

    Gross outliers are undecided all along the horizon until s is cut finely.
    """
    side = s_high - s_low
    if side == 0 or s_high < 1e-30:
        return 0.0
    total, samples = 0.0, line.size if line.size < 24 else 24
    for k in range(samples):
        size = abs(line[k * line.size // samples]) / RADIUS
        if size * s_low < 4:
            total += size * side if size * side < 1 else 1.0
    return 0.1 * side + total / (samples + 1)


@helper
def _narrow(
    top: Array, bottom: Array, line: Array, shift: float, new_top: Array, new_bottom: Array
) -> None:
    """The bounds after one face of the box has moved inward by ``shift``."""
    for i in range(top.size):
        step = line[i] * shift
        rise = step if step > 0 else 0.0
        new_top[i] = top[i] + (step - rise)
        new_bottom[i] = bottom[i] + rise


@helper
def _is_cleared(rows: Array, box: Array, cleared: Array, top: Array, bottom: Array) -> bool:
    """Whether all rows alive in the box belong to one set known to hold no solution."""
    _bound_rows(rows, box, top, bottom)
    width, weight, s_high = rows[-2], rows[-1], box[1, -1]
    for known in range(cleared.shape[0]):
        members, outside = cleared[known], 0
        for i in range(top.size):
            alive = (top[i] >= 0) & (bottom[i] <= width[i] * s_high) & (weight[i] > 0)
            outside += alive & ~members[i]
        if outside == 0:
            return True
    return False


@helper
def _load_edges(
    frames: Array,
    frame: int,
    top: Array,
    bottom: Array,
    box: Array,
    node: Array,
    slabs: Array,
) -> tuple[int, float]:
    """Set up the slab edges that cross a box as a problem for the row method.

    Returns its number of variables (0 if they do not fit) and the weight of the living rows.
    """
    d = box.shape[1]
    m, alive = d, 0.0
    for k in range(d):
        for j in range(d):
            node[j, k] = j == k
        # Scaled to s near 1, so that the row method's tolerance is a share of a slab.
        slabs[0, k], slabs[1, k], slabs[2, k] = box[0, k] / box[1, -1], box[1, k] / box[1, -1], 0.0
        node[d, k], node[d + 1, k] = (slabs[0, k] + slabs[1, k]) / 2, TAKEN
    for i in range(top.size):
        width, weight = frames[d, frame + i], frames[d + 1, frame + i]
        if top[i] < 0 or bottom[i] > width * box[1, -1]:
            continue
        alive += weight
        for upper in range(2):
            if top[i] <= width * box[0, -1] if upper else bottom[i] >= 0:
                continue
            if m == node.shape[1]:
                return 0, alive
            node[d, m], node[d + 1, m] = 0.0, FREE
            slabs[0, m], slabs[1, m], slabs[2, m] = 0.0, UNBOUNDED, weight
            for k in range(d):
                entry = frames[k, frame + i]
                node[k, m] = width * (k == d - 1) - entry if upper else entry
                node[d, m] += node[k, m] * node[d, k]
            m += 1
    return m, alive


@kernel
def branch_on_boxes(
    rows: Array,
    need: float,
    cleared: Array,
    tasks: Array,
    pending: int,
    budget: int,
    point: Array,
    result: Array,
    frames: Array,
    bounds: Array,
    index: Array,
    boxes: Array,
    path: Array,
    nodes: Array,
    bases: Array,
    slabs: Array,
) -> int:
    """Work off the stack ``tasks[:pending]``, and leave what is still open on it.

    Stops with FOUND (``point`` may hold in enough rows), SINGULAR (the top box touches the
    horizon and halving it no longer helps), PAUSED or EXHAUSTED. ``result`` receives the new
    height of the stack and the steps taken. The arguments after it are scratch.
    """
    d, n = rows.shape[0] - 2, rows.shape[1]
    tops, bottoms = bounds[0], bounds[1]
    steps, outcome, depth = 0, EXHAUSTED, -1
    while True:
        while depth >= 0 and path[depth, WAITING] == 0:
            depth -= 1
        if steps > budget and (depth >= 0 or pending > 0):
            outcome = PAUSED
            break
        if depth < 0:
            if pending == 0:
                break
            pending -= 1
            depth = 0
            box = boxes[0]
            copy(tasks[pending, 0], box[0])
            copy(tasks[pending, 1], box[1])
            top, bottom = tops[:n], bottoms[:n]
            _bound_rows(rows, box, top, bottom)
            s_low = box[0, -1] + _NEAR_ZERO
            m, held = _pack(rows, depth, top, bottom, s_low, box[1, -1], frames, depth, index)
            frame, at, wanted = 0, 0, need - held
            steps += n * (d + 4)
        else:
            # WAITING lists the halves still to visit, two bits each: 1 is lower and 2 upper.
            side = path[depth, WAITING] & 3
            path[depth, WAITING] >>= 2
            frame, m, at = path[depth, FRAME], path[depth, SIZE], path[depth, BOUNDS]
            axis, wanted = path[depth, AXIS], float(path[depth, NEED])
            parent, box = boxes[depth], boxes[depth + 1]
            depth += 1
            for k in range(d):
                box[0, k], box[1, k] = parent[0, k], parent[1, k]
            half = (box[1, axis] - box[0, axis]) / 2
            box[2 - side, axis] = box[0, axis] + half
            shift, line = half if side == 2 else -half, frames[axis][frame:]
            _narrow(tops[at : at + m], bottoms[at:], line, shift, tops[at + m :], bottoms[at + m :])
            at += m

        axis, extent = d - 1, _blur_from_s(frames[d - 1][frame : frame + m], box[0, -1], box[1, -1])
        for k in range(d - 1):
            if box[1, k] - box[0, k] > extent:
                axis, extent = k, box[1, k] - box[0, k]
        half = (box[1, axis] - box[0, axis]) / 2
        s_low, s_high = box[0, -1] + _NEAR_ZERO, box[1, -1]
        s_split = s_high - half if axis == d - 1 else s_high
        top, bottom = tops[at : at + m], bottoms[at : at + m]
        line, width, weight = frames[axis][frame:], frames[d][frame:], frames[d + 1][frame:]
        lower, upper, central, undecided = _survey(
            top, bottom, line, width, weight, half, s_low, s_split, s_high
        )
        steps += 100 + m // 2
        path[depth, WAITING] = 0
        if lower < wanted and upper < wanted:
            continue

        at_horizon = box[0, -1] == 0
        path[depth, UNDECIDED] = undecided
        stalled = depth >= d and extent < 0.1 and undecided == path[depth - d, UNDECIDED]
        if central >= wanted or extent < 1e-13:
            outcome = FOUND
            for k in range(d):
                point[k] = (box[0, k] + box[1, k]) / 2
        elif at + 2 * m + n > tops.size:
            outcome = PAUSED
        elif box[0, -1] < 1 and cleared.shape[0] > 0 and (stalled or depth % d == 0):
            steps += n * d
            if _is_cleared(rows, box, cleared, tops[-n:], bottoms[-n:]):
                continue
        if outcome == EXHAUSTED and at_horizon and stalled:
            outcome = SINGULAR
        if outcome == EXHAUSTED and not at_horizon and (stalled or undecided <= 2 * d):
            count, alive = _load_edges(frames, frame, top, bottom, box, nodes[0], slabs)
            if count > 0:
                effort = 2000 + 3000 * depth * d
                verdict = branch_on_rows(nodes, bases, slabs, count, alive - wanted, effort, result)
                steps += result[1] + 2 * m
                if verdict == EXHAUSTED:
                    continue
                if verdict == FOUND:
                    outcome = FOUND
                    copy(nodes[result[0], d][:d], point)
            # Wait a full cycle of halvings before trying again.
            for back in range(d if depth >= d else 0):
                path[depth - back, UNDECIDED] = -1
        if outcome != EXHAUSTED:
            break

        first = 2 if upper > lower and not (at_horizon and axis == d - 1) else 1
        both = lower >= wanted and upper >= wanted
        path[depth, WAITING] = first + 4 * (3 - first) if both else 1 + (upper >= wanted)
        excess = (upper if upper > lower else lower) - wanted
        if m > 64 and 2 * undecided < m and 8 * excess > undecided:
            steps += m * 2 + int(undecided) * d
            packed, held = _pack(
                frames, frame, top, bottom, s_low, s_high, frames, frame + m, index
            )
            frame, m, wanted = frame + m, packed, wanted - held
        path[depth, FRAME], path[depth, SIZE], path[depth, BOUNDS] = frame, m, at
        path[depth, AXIS], path[depth, NEED] = axis, wanted

    for level in range(depth + 1):
        # The last box goes back whole; of its ancestors, the half not yet visited.
        if level == depth or path[level, WAITING] > 0:
            task = tasks[pending]
            pending += 1
            copy(boxes[level, 0], task[0])
            copy(boxes[level, 1], task[1])
            side, axis = path[level, WAITING], path[level, AXIS]
            if side == 1 or side == 2:
                task[2 - side, axis] = (task[0, axis] + task[1, axis]) / 2
    result[0], result[1] = pending, steps
    return outcome
