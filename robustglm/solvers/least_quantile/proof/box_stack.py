"""The boxes of homogeneous coordinates that both box kernels halve, and their stack.

A point is (v, s) with b = v / s, so finitely many boxes cover all of R^p and its horizon s = 0.
A box is a lower and an upper corner.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.jit import helper

# What a kernel stops with.
EXHAUSTED = 0
FOUND = 1
PAUSED = 2
SINGULAR = 3
# The first columns of a kernel's ``path``: the axis that halves a box, and its halves yet to visit.
AXIS = 0
WAITING = 1
# WAITING holds two bits for each half.
LOWER = 1
UPPER = 2
# Half the side of the central box, in slab half-widths.
RADIUS = 4.0
# A smaller box is reported as a find, for the caller to check.
SMALLEST_SIDE = 1e-13


def root_boxes(p: int) -> Array:
    """The 2p pyramids that reach the horizon, and then the central box (s = 1) under them."""
    tasks = np.tile([[-1.0] * p + [0.0], [1.0] * (p + 1)], (2 * p + 1, 1, 1))
    for k in range(p):
        tasks[2 * k, 0, k] = 1.0
        tasks[2 * k + 1, 1, k] = -1.0
    tasks[-1, 0, -1] = 1.0
    return tasks


def box_shares(tasks: Array) -> Array:
    """The part of the whole tree that each box stands for."""
    p = tasks.shape[2] - 1
    sides = (tasks[:, 1] - tasks[:, 0]) / np.append(np.full(p, 2.0), 1.0)
    return np.where(sides > 0, sides, 1.0).prod(axis=1) / (2 * p + 1)


def deepest(d: int) -> int:
    """Each side is halved 44 times to the smallest, and s another 100 times towards 0."""
    return 48 * d + 110


@helper
def next_half(boxes: Array, path: Array, depth: int) -> int:
    """Put the next waiting half of a box one level deeper, and say which it is."""
    side, axis = path[depth, WAITING] & 3, path[depth, AXIS]
    path[depth, WAITING] >>= 2
    for k in range(boxes.shape[2]):
        boxes[depth + 1, 0, k], boxes[depth + 1, 1, k] = boxes[depth, 0, k], boxes[depth, 1, k]
    boxes[depth + 1, 2 - side, axis] = (boxes[depth, 0, axis] + boxes[depth, 1, axis]) / 2
    return side


def open_boxes(waiting: Array, boxes: Array, path: Array, depth: int) -> Array:
    """The stack after a pause: the last box whole, and of its ancestors the half not visited."""
    sides = path[: depth + 1, WAITING]
    axes = path[: depth + 1, AXIS]
    boxes = boxes[: depth + 1]
    halved = np.flatnonzero((sides == LOWER) | (sides == UPPER))
    middles = (boxes[halved, 0, axes[halved]] + boxes[halved, 1, axes[halved]]) / 2
    boxes = boxes.copy()
    boxes[halved, 2 - sides[halved], axes[halved]] = middles
    return np.concatenate([waiting, boxes[(sides > 0) | (np.arange(depth + 1) == depth)]])
