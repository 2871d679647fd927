"""Directions of the slopes along which ties let a solution slide.

If solutions exist, one has the least norm. It cannot lie in a box where some direction lowers the
norm and moves no two edges that may meet against each other. That ends the halving of ridges, and
of directions that run to the horizon. Whether two rows move together is decided exactly.
"""

from fractions import Fraction

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.exact_rank import integer_null_vectors

_MOST_SLIDES = 48
# Rows move together only if the columns involved have few distinct values.
_MOST_PATTERNS = 5000


class Slides:
    """For each direction, its ``headings`` in a frame, and ``classes`` of rows that move together.

    ``frame`` is upper triangular once its lines are put in ``order``.
    """

    def __init__(self, columns: Array, frame: Array, order: Array) -> None:
        self._columns = columns
        self._frame = frame
        self._order = order
        self._known: list[tuple[int, ...]] = []
        self.headings = np.empty((0, len(columns)))
        self.classes = np.empty((0, columns.shape[1]), np.int32)
        for unit in np.eye(len(columns), dtype=int).tolist():
            self._add(tuple(unit))

    def learn(self, pairs: Array) -> bool:
        """Add the directions that keep these pairs of rows together. Tells whether any is new."""
        if not len(pairs):
            return False
        vectors = integer_null_vectors(*(self._columns[:, rows] for rows in pairs.T))
        return sum(self._add(tuple(vector)) for vector in vectors) > 0

    def _add(self, vector: tuple[int, ...]) -> bool:
        vector = max(vector, tuple(-value for value in vector))
        if vector in self._known:
            return False
        involved = [j for j, value in enumerate(vector) if value]
        classes = np.unique(self._columns[involved[0]], return_inverse=True)[1].ravel()
        if len(involved) > 1:
            patterns, position = np.unique(self._columns[involved], axis=1, return_inverse=True)
            if patterns.shape[1] > _MOST_PATTERNS:
                return False
            moves = [
                sum(Fraction(x) * vector[j] for j, x in zip(involved, pattern, strict=True))
                for pattern in patterns.T.tolist()
            ]
            ranks = {move: k for k, move in enumerate(moves)}
            classes = np.array([ranks[move] for move in moves])[position.ravel()]
        # The oldest direction makes room, though never one of the axes.
        axes = len(vector)
        kept = [k for k in range(len(self._known)) if k != axes or len(self._known) < _MOST_SLIDES]
        self._known = [*(self._known[k] for k in kept), vector]
        self.headings = np.vstack([self.headings[kept], self._in_frame(vector)])
        self.classes = np.vstack([self.classes[kept], classes.astype(np.int32)])
        return True

    def _in_frame(self, vector: tuple[int, ...]) -> Array:
        solved = [Fraction(0)] * len(vector)
        for k in reversed(range(len(vector))):
            line = [Fraction(value) for value in self._frame[self._order[k]].tolist()]
            rest = sum(a * b for a, b in zip(line, solved, strict=True))
            solved[k] = (vector[self._order[k]] - rest) / line[k]
        largest = max(map(abs, solved))
        return np.array([float(value / largest) for value in solved])
