"""Branch and bound over the subsets of a few rows, in whole numbers (Agulló, 2001).

A further row never lowers a residual sum of squares, so a subset above the level ends its branch.
This is slow, but rows of very different sizes cannot trouble it, as they do boxes.
"""

import math
from fractions import Fraction

import numpy as np

from robustglm._typing import Array
from robustglm.solvers.least_quantile.proof.work import Budget

# The cost of a subset, in steps, is this times the cube of its columns and the response.
_ENTRY_COST = 400


def subset_within(
    columns: Array, targets: Array, errors: Array, size: int, radius: float, budget: Budget
) -> Array | None:
    """Positions of ``size`` rows whose residual norm may be at most ``radius``, if there are any.

    Each target is known only to within its entry of ``errors``.
    """
    # Rows that are far from the last fit come first, since they end branches soonest.
    order = np.argsort(-np.abs(targets), kind="stable")
    responses, denominator = _whole_numbers(targets[order])
    table = np.array([*(_whole_numbers(line[order])[0] for line in columns), responses], object).T
    products = table[:, :, None] * table[:, None, :]
    waiting: list[tuple[list[int], Array, float]] = [([], 0 * products[0], radius)]
    while waiting:
        rows, gram, reach = waiting.pop()
        if len(rows) == size:
            return order[rows]
        budget.check()
        for row in range(rows[-1] + 1 if rows else 0, order.size - size + len(rows) + 1):
            budget.spent += _ENTRY_COST * len(gram) ** 3
            larger = gram + products[row]
            further = math.nextafter(reach + errors[order[row]], math.inf)
            if _residual_sum(larger) <= (Fraction(further) * denominator) ** 2:
                waiting.append(([*rows, row], larger, further))
    return None


def _whole_numbers(values: Array) -> tuple[list[int], int]:
    fractions = [Fraction(value) for value in values.tolist()]
    denominator = max(fraction.denominator for fraction in fractions)
    return [int(fraction * denominator) for fraction in fractions], denominator


def _residual_sum(gram: Array) -> Fraction:
    """From the cross products of predictors and response, by Bareiss's elimination."""
    lines = gram.tolist()
    previous = 1
    while len(lines) > 1:
        (pivot, *edge), *rest = lines
        if pivot == 0:
            lines = [line[1:] for line in rest]
            continue
        lines = [
            [(own * pivot - first * top) // previous for own, top in zip(line, edge, strict=True)]
            for first, *line in rest
        ]
        previous = pivot
    return Fraction(lines[0][0], previous)
