"""Directions in which coefficients can grow without any row fitting worse."""

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import SeparationError
from robustglm.numerics.linear_algebra import gram, linear_predictor

_BATCH = 300


def require_overlap(constraints: Array, names: dict[int, str], context: str, remedy: str) -> None:
    """Raise if a direction d has ``d @ constraints >= 0`` throughout, and above 0 somewhere.

    ``constraints`` has a row for each parameter and a column for each inequality (Albert and
    Anderson, 1984). ``names`` gives the parameters that may be blamed; as few as still separate
    are named. ``context`` says which rows these are, unless they are all.
    """
    constraints = constraints / np.maximum(np.abs(constraints).max(axis=0), 1e-300)
    if _is_balanced(constraints):
        return
    free = np.ones(len(constraints), bool)
    direction = _separating_direction(constraints, free)
    if direction is None:
        return
    complete = (direction @ constraints > 1e-7).all()
    for parameter in list(reversed(names))[:50]:
        free[parameter] = False
        fewer = direction if direction[parameter] == 0 else _separating_direction(constraints, free)
        if fewer is None:
            free[parameter] = True
        else:
            direction = fewer
    blamed = dict.fromkeys(name for j, name in names.items() if abs(direction[j]) > 1e-7)
    raise SeparationError(
        f"No estimate exists{context}: the responses are {'' if complete else 'partly or wholly '}"
        f"separated by {', '.join(blamed) or 'the intercept'}, so ever larger coefficients fit "
        f"ever better. {remedy}",
        terms=blamed,
        in_all_rows=not context,
    )


def _is_balanced(constraints: Array) -> bool:
    """Whether positive weights are found that sum the constraints to 0, which rules separation out.

    Newton's method finds them at once for ordinary data, and spares the linear programme.
    """
    weights = np.ones(constraints.shape[1])
    for _ in range(8):
        products = gram(constraints, weights)
        if not np.linalg.cond(products) < 1e6:
            return False
        moves = linear_predictor(constraints, np.linalg.solve(products, constraints @ weights))
        if moves.max() < 0.5:
            return True
        weights *= np.exp(-np.clip(moves, -2.0, 2.0))
    return False


def _separating_direction(constraints: Array, free: Array) -> Array | None:
    """A linear programme, given only the rows that earlier solutions violated."""
    from scipy.optimize import linprog

    m = constraints.shape[1]
    working = np.arange(0, m, 1 + m // (2 * _BATCH))
    gain, bounds = constraints.sum(axis=1), [(-1, 1) if f else (0, 0) for f in free]
    while True:
        solution = linprog(
            -gain,
            -constraints[:, working].T,
            np.zeros(working.size),
            bounds=bounds,
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if solution.x is None:
            return None
        margins = solution.x @ constraints
        violated = np.setdiff1d(np.flatnonzero(margins < -1e-9), working)
        if not violated.size:
            return solution.x if margins.max() > 1e-6 else None
        working = np.append(working, violated[np.argsort(margins[violated])[:_BATCH]])
