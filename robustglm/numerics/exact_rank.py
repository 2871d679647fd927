"""Linear dependencies among columns that hold exactly, not only to within a tolerance."""

import math

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import span_and_null

# Integer elimination grows steeply. Past this many columns no dependency is claimed.
_MOST_COLUMNS = 40


def exact_null_vectors(columns: Array) -> dict[int, Array]:
    """For columns that others determine exactly, the coefficients that give 0 in every row.

    Each vector is 1 at its own column and 0 at those of the others. Floating point only chooses
    where to look, so a dependency can be missed but never invented.
    """
    p = len(columns)
    sizes = np.abs(columns).max(axis=1, initial=0.0)
    vectors = {int(j): np.eye(p)[j] for j in np.flatnonzero(sizes == 0)}
    varied = np.flatnonzero(sizes)
    if not varied.size:
        return vectors
    null = span_and_null(columns[varied] / sizes[varied, None])[1]
    involved = varied[np.abs(null).max(axis=0, initial=0.0) > 1e-13]
    if not 0 < involved.size <= _MOST_COLUMNS:
        return vectors
    rows = set(map(tuple, columns[involved].T.tolist()))
    for own, integers in _integer_null_vectors([_as_integers(row) for row in sorted(rows)]).items():
        vectors[int(involved[own])] = vector = np.zeros(p)
        vector[involved] = [value / integers[own] for value in integers]
    return vectors


def integer_null_vectors(left: Array, right: Array) -> list[list[int]]:
    """The directions in which each row of ``left`` moves exactly as that of ``right``."""
    p = len(left)
    differences = left - right
    sizes = np.abs(differences).max(axis=1, keepdims=True)
    if not len(span_and_null(differences / np.where(sizes > 0, sizes, 1.0))[1]):
        return []
    pairs = map(_as_integers, sorted(set(map(tuple, np.vstack([left, right]).T.tolist()))))
    rows = [[a - b for a, b in zip(pair[:p], pair[p:], strict=True)] for pair in pairs]
    return list(_integer_null_vectors(rows).values())


def _as_integers(row: tuple[float, ...]) -> list[int]:
    ratios = [value.as_integer_ratio() for value in row]
    common = max(denominator for _, denominator in ratios)
    return [numerator * (common // denominator) for numerator, denominator in ratios]


def _integer_null_vectors(rows: list[list[int]]) -> dict[int, list[int]]:
    """Start from the unit vectors; each row that some of them miss uses one up."""
    p = len(rows[0])
    vectors = {j: [int(k == j) for k in range(p)] for j in range(p)}
    for row in rows:
        products = {j: sum(map(int.__mul__, row, vector)) for j, vector in vectors.items()}
        missing = [j for j, product in products.items() if product]
        if missing:
            pivot = vectors.pop(missing[0])
            scale = products[missing[0]]
            for j in missing[1:]:
                mixed = [
                    scale * a - products[j] * b for a, b in zip(vectors[j], pivot, strict=True)
                ]
                divisor = math.gcd(*mixed)
                vectors[j] = [value // divisor for value in mixed]
        if not vectors:
            break
    return vectors
