"""LMS and LTS in exact arithmetic, and small problems that strain floating point.

It shares no code with the package.
"""

import itertools
from fractions import Fraction

import numpy as np


def sorted_squares(exog, y, params):
    params = [Fraction(value) for value in params]
    residuals = (
        Fraction(response) - sum(Fraction(x) * b for x, b in zip(row, params, strict=True))
        for row, response in zip(exog.tolist(), y.tolist(), strict=True)
    )
    return sorted(residual**2 for residual in residuals)


def objective(exog, y, params, q):
    return sorted_squares(exog, y, params)[q - 1]


def _integers(column):
    scale = max(Fraction(value).denominator for value in column)
    return [int(Fraction(value) * scale) for value in column], scale


def _adjugate_and_determinant(matrix):
    """Fraction-free Gauss-Jordan elimination; both results share a sign factor."""
    p, previous = len(matrix), 1
    rows = [[*row, *(int(k == j) for k in range(p))] for j, row in enumerate(matrix)]
    for k in range(p):
        swap = next((j for j in range(k, p) if rows[j][k]), None)
        if swap is None:
            return None, 0
        rows[k], rows[swap] = rows[swap], rows[k]
        for j in set(range(p)) - {k}:
            pairs = zip(rows[j], rows[k], strict=True)
            rows[j] = [(a * rows[k][k] - rows[j][k] * b) // previous for a, b in pairs]
        previous = rows[k][k]
    return np.array([row[p:] for row in rows], object), previous


def can_reach(exog, y, q, level):
    """Whether any real coefficients leave q squared residuals at most ``level``.

    The design has full rank, so some vertex of p slab edges lies in the most slabs. The
    half-width is the largest double whose square does not pass the level.
    """
    half = float(level) ** 0.5
    while Fraction(half) ** 2 > Fraction(level):
        half = np.nextafter(half, 0)
    design = np.array([_integers(column)[0] for column in exog.T.tolist()], object).T
    *responses, half = _integers([*y.tolist(), float(half)])[0]
    responses, p = np.array(responses, object), exog.shape[1]
    signs = np.array(list(itertools.product((-half, half), repeat=p)), object).T
    for rows in map(list, itertools.combinations(range(len(y)), p)):
        adjugate, determinant = _adjugate_and_determinant(design[rows].tolist())
        if determinant:
            fitted = design @ (adjugate @ (responses[rows, None] + signs))
            misses = abs(fitted - determinant * responses[:, None])
            if (misses <= abs(determinant) * half).sum(axis=0).max() >= q:
                return True
    return False


def least_trimmed_sum(exog, y, q):
    """The least residual sum of squares over all sets of q rows."""
    responses, scale = _integers(y.tolist())
    table = np.array([*(_integers(column)[0] for column in exog.T.tolist()), responses], object).T
    products = table[:, :, None] * table[:, None, :]
    subsets = itertools.combinations(range(len(y)), q)
    return min(_residual_sum(products[list(rows)].sum(axis=0)) for rows in subsets) / scale**2


def _residual_sum(gram):
    """Fraction-free elimination of the predictors. A pivot of 0 is a column that adds nothing."""
    previous = 1
    while len(gram) > 1:
        pivot, edge, gram = gram[0, 0], gram[0, 1:], gram[1:, 1:]
        if pivot:
            gram = (gram * pivot - np.outer(edge, edge)) // previous
            previous = pivot
    return Fraction(gram[0, 0], previous)


def only_between_doubles(exog, y, q, level, j, value):
    """Whether no fit reaches the level with coefficient j at one of the doubles near ``value``."""
    others, exact = np.delete(exog, j, axis=1), np.vectorize(Fraction, [object])
    for steps in range(-3, 4):
        rest = exact(y) - exact(exog[:, j]) * Fraction(value + steps * np.spacing(value))
        if can_reach(others, rest, q, level) if others.size else sorted(rest**2)[q - 1] <= level:
            return False
    return True


def _far_cluster(rng, n):
    """Dates typed as numbers: a dummy, and far rows that follow a line of their own."""
    group, steps = rng.integers(3, size=n), rng.integers(1, 29, n)
    x = np.choose(group, [0, steps, steps + 10.0 ** rng.integers(4, 14)])
    y = np.choose(group, [0, 3 + 0.2 * steps, steps]) + rng.uniform(-1, 1, n) * (0.1 + (group == 1))
    return np.c_[np.ones(n), group > 0, x], y.round(2)


def _two_clusters(rng, n):
    x, far = rng.normal(size=(n, 2)).round(rng.choice([1, 9])), rng.random(n) < 0.5
    y = x @ [1, 1] * np.where(far, 1, -1) + rng.normal(size=n) * np.where(far, 0.1, 1)
    x += np.outer(far, 10.0 ** rng.integers(3, 13) * np.array([1, rng.choice([0, 1, -2])]))
    return np.c_[np.ones(n), x[:, : rng.integers(1, 3)]], y


def _polynomial(rng, n):
    x = rng.choice([0, 100, 2000]) + rng.integers(0, 12, n) * rng.choice([1, 0.1])
    return np.vander(x, rng.integers(3, 5), increasing=True), rng.normal(size=n).round(2)


def _shifted(rng, n):
    x = rng.normal(size=(n, rng.integers(0, 3)))
    y = x.sum(axis=1) + rng.normal(size=n) * 10.0 ** -rng.integers(0, 6)
    shifts = 10.0 ** rng.integers(0, 13, 2) * rng.integers(0, 2, 2)
    return np.c_[np.ones(n), x + shifts[0] / 1e3], y + shifts[1]


def _almost_flat(rng, n):
    """Most rows lie within a trace of a hyperplane, and the trace explains their responses."""
    x, trace, off = rng.normal(size=n).round(1), rng.normal(size=n), rng.random(n) < 0.3
    z = rng.choice([0, 1, 3]) * x + np.where(off, 1, 10.0 ** -rng.integers(4, 18)) * trace
    return np.c_[np.ones(n), x, z], np.where(off, 0, trace) + 0.05 * rng.normal(size=n)


def _far_rows(rng, n):
    x = rng.normal(size=(n, 2)) * 10.0 ** (rng.integers(0, 10, (n, 1)) * (rng.random((n, 1)) < 0.3))
    y = x.sum(axis=1) * (rng.random(n) < 0.8) + rng.normal(size=n)
    return np.c_[np.ones(n), x][:, rng.integers(2) :], y


def _levels(rng, n):
    dummies = rng.integers(3, size=n)[:, None] == np.arange(rng.integers(2), 3)
    x = rng.integers(0, 5, n) * rng.choice([1, 0.1]) + dummies[:, -1] * rng.choice([0, 1e3, 1e9])
    exog = np.c_[np.ones((n, 3 - dummies.shape[1])), dummies, x]
    return exog, (x % 7 + rng.normal(size=n)).round(rng.choice([0, 3]))


def _ties(rng, n):
    """Few distinct values, so that rows repeat and many sets of rows fit equally well."""
    x = rng.integers(0, 3, (n, rng.integers(0, 3))) * rng.choice([1, 0.1])
    return np.c_[np.ones(n), x], rng.integers(0, rng.choice([5, 12]), n) * rng.choice([1, 0.1])


STRAINS = {
    draw.__name__[1:]: draw
    for draw in (
        _far_cluster,
        _two_clusters,
        _polynomial,
        _shifted,
        _almost_flat,
        _far_rows,
        _levels,
        _ties,
    )
}


def strained_problem(name, seed):
    rng = np.random.default_rng(seed)
    exog, y = STRAINS[name](rng, int(rng.integers(8, 14)))
    n, p = exog.shape
    return exog, y, int(rng.choice([p + 1, p + 2, (n + p + 1) // 2, (n + p + 1) // 2, n]))
