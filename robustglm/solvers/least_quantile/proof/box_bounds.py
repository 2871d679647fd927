"""Bounds on the rows over a box of homogeneous coordinates: the vector passes of ``box_kernel``."""

from robustglm._typing import Array
from robustglm.numerics.accurate import EPSILON
from robustglm.numerics.jit import helper
from robustglm.numerics.primitives import variable
from robustglm.solvers.least_quantile.proof.box_stack import RADIUS


@helper
def bound_rows(rows: Array, start: int, box: Array, top: Array, bottom: Array) -> None:
    """The largest and smallest r_i over a box, computed afresh.

    The box is grown by more than the rounding of the rows, of these sums and of all later halvings.
    """
    d, largest = box.shape[1], 0.0
    for k in range(d - 1):
        size = box[1, k] if box[1, k] > -box[0, k] else -box[0, k]
        largest = size if size > largest else largest
    for i in range(top.size):
        top[i] = bottom[i] = 0.0
    for k in range(d):
        noise = 2 * (d + 4) * EPSILON * (largest if k < d - 1 else box[1, k])
        line, low, high = rows[k][start:], box[0, k] - noise, box[1, k] + noise
        for i in range(top.size):
            one, two = line[i] * low, line[i] * high
            top[i] += one if one > two else two
            bottom[i] += two if one > two else one


@helper
def pack(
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
def survey(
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
def blur_from_s(line: Array, s_low: float, s_high: float) -> float:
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
def narrow(
    top: Array, bottom: Array, line: Array, shift: float, new_top: Array, new_bottom: Array
) -> None:
    """The bounds after one face of the box has moved inward by ``shift``."""
    for i in range(top.size):
        step = line[i] * shift
        rise = step if step > 0 else 0.0
        new_top[i] = top[i] + (step - rise)
        new_bottom[i] = bottom[i] + rise


@helper
def is_cleared(rows: Array, box: Array, cleared: Array, top: Array, bottom: Array) -> bool:
    """Whether all rows alive in the box belong to one set known to hold no solution."""
    bound_rows(rows, variable(0), box, top, bottom)
    width, weight, s_high = rows[-2], rows[-1], box[1, -1]
    for known in range(cleared.shape[0]):
        members, outside = cleared[known], 0
        for i in range(top.size):
            alive = (top[i] >= 0) & (bottom[i] <= width[i] * s_high) & (weight[i] > 0)
            outside += alive & ~members[i]
        if outside == 0:
            return True
    return False
