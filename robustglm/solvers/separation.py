"""Directions in which coefficients can grow without any row fitting worse."""

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import SeparationError
from robustglm.numerics.linear_algebra import gram, linear_predictor

_BATCH = 300


def require_overlap(constraints: Array, names: dict[int, str], context: str, remedy: str) -> None:
    """Raise if a direction d has ``d @ constraints >= 0`` throughout, and above 0 somewhere.

    ``names`` gives the lines that may be blamed; as few as still separate are named.
    """
    constraints = constraints / np.maximum(np.abs(constraints).max(axis=0), 1e-300)
    if _is_balanced(constraints):
        return
    free = np.ones(len(constraints), bool)
    direction = _separating_direction(constraints, free)
    if direction is None:
        return
    complete = (direction @ constraints > 1e-7).all()
    for line in list(reversed(names))[:50]:
        free[line] = False
        fewer = direction if direction[line] == 0 else _separating_direction(constraints, free)
        if fewer is None:
            free[line] = True
        else:
            direction = fewer
    blamed = ", ".join({name: 0 for line, name in names.items() if abs(direction[line]) > 1e-7})
    raise SeparationError(
        f"No estimate exists{context}: the responses are {'' if complete else 'partly or wholly '}"
        f"separated by {blamed or 'the intercept'}, so ever larger coefficients fit ever better. "
        f"{remedy}"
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
