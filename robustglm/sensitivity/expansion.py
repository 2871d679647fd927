"""Estimating equations to first order: a cheap guess at the fit without some rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.information import inverse
from robustglm.numerics.linear_algebra import gram

# A leverage this close to 1 is 1 but for rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Expansion:
    """The equations ``sum_i f_i s_i(b) = 0`` around their root, for rows with frequencies f_i.

    ``scores`` has a column s_i for each row. J is minus the derivative of the sum, and J_i that of
    s_i. ``jacobian_of(rows)`` sums ``f_i J_i`` over some rows, and ``leverages`` holds the trace
    of ``inverse(J) J_i``. All are for scaled columns; ``to_design`` undoes the scaling.
    """

    scores: Array
    frequencies: Array
    jacobian: Array
    jacobian_of: Callable[[Array], Array]
    leverages: Array
    to_design: Array

    @cached_property
    def influence(self) -> Array:
        """``inverse(J) s_i``, parameters by rows."""
        return self.to_design @ inverse(self.jacobian) @ self.scores

    def step_without(self, rows: Array, parameters: Array) -> tuple[Array, Array]:
        """For some parameters: one Newton step without these rows, and the influence after it.

        For the set S the step is ``-inverse(J - J_S) sum_S f_i s_i``, which is exact for least
        squares. It raises ``NoEstimateError`` if the other rows do not determine the parameters.
        """
        bread = self.to_design[parameters] @ inverse(self.jacobian - self.jacobian_of(rows))
        influence = bread @ self.scores
        step = -influence[:, rows] @ self.frequencies[rows]
        influence[:, rows] = 0.0
        return step, influence

    def steps_without_each(self) -> Array:
        """``-inverse(J) s_i / (1 - h_i)``, the step without one observation (Pregibon, 1981).

        It is 0 for a row without which there is no estimate, such as the only one of its level.
        """
        dropped = np.minimum(self.frequencies, 1)
        remaining = 1 - dropped * self.leverages
        remaining[np.abs(remaining) < _ROUNDING] = np.inf
        return self.influence * (-dropped / remaining)


@dataclass(frozen=True, eq=False)
class AbsorbedExpansion(Expansion):
    """The equations of the slopes, where absorbed effects move too when rows are left out.

    A row's score is its ``values`` times its columns, and its Jacobian has the ``derivatives``.
    ``within(is_kept)`` gives the columns less their fit on the dummies in the kept rows.
    """

    values: Array
    derivatives: Array
    within: Callable[[Array], Array]

    def step_without(self, rows: Array, parameters: Array) -> tuple[Array, Array]:
        """The step in slopes and effects together, by Frisch, Waugh and Lovell's theorem."""
        is_kept = np.ones(self.frequencies.size, bool)
        is_kept[rows] = False
        columns = self.within(is_kept)
        jacobian = gram(columns, self.derivatives * self.frequencies * is_kept)
        bread = self.to_design[parameters] @ inverse(jacobian)
        influence = bread @ columns * (self.values * is_kept)
        return influence @ self.frequencies, influence
