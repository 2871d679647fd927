"""The peers. Each takes a problem and gives seconds, its objective and peak megabytes."""

import math
import subprocess
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import patsy
from scipy import optimize
from statsmodels.miscmodels.ordinal_model import OrderedModel


def arrays(problem):
    y, exog = map(np.asarray, patsy.dmatrices(*problem))
    n, p = exog.shape
    return y[:, 0], exog, (n - p - 1) // 2 + p + 1


def in_r(job, problem):
    y, exog, q = arrays(problem)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.bin")
        np.vstack([y, exog.T[1:]]).tofile(path)
        command = [
            "Rscript",
            Path(__file__).with_name("peers.R"),
            job,
            path,
            *map(str, (*exog.shape, q)),
        ]
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [float(word) for word in output.split()]


def ordered_model(problem):
    y, exog, _ = arrays(problem)
    start = time.perf_counter()
    results = OrderedModel(y, exog[:, 1:], distr="logit").fit(method="bfgs", disp=False)
    return time.perf_counter() - start, -results.llf, math.nan


def big_m(problem, bound=100.0):
    """Minimise t with |r_i| <= t + bound * out_i and n - q rows out, for at most a minute."""
    y, exog, q = arrays(problem)
    n, p = exog.shape
    slack = np.column_stack([np.ones(n), bound * np.eye(n)])
    outs = np.append(np.zeros(p + 1), np.ones(n))
    start = time.perf_counter()
    solution = optimize.milp(
        np.eye(p + 1 + n)[p],
        integrality=outs,
        bounds=optimize.Bounds(
            np.append(np.full(p, -np.inf), np.zeros(n + 1)), np.where(outs, 1, np.inf)
        ),
        constraints=[
            optimize.LinearConstraint(np.block([[exog, slack], [-exog, slack]]), np.append(y, -y)),
            optimize.LinearConstraint(outs, ub=n - q),
        ],
        options={"time_limit": 60},
    )
    reached = np.sort(np.abs(y - exog @ solution.x[:p]))[q - 1]
    return time.perf_counter() - start, reached, math.nan


def enumeration(problem, sample=200_000):
    """The time that all C(n, p + 1) Chebyshev fits would take, from a compiled sample of them."""
    y, exog, q = arrays(problem)
    n, p = exog.shape
    subsets = np.random.default_rng(0).random((sample, n)).argpartition(p + 1)[:, : p + 1].copy()
    _best_of_subsets(exog, y, q, subsets[:2])
    start = time.perf_counter()
    best = _best_of_subsets(exog, y, q, subsets)
    return (time.perf_counter() - start) * math.comb(n, p + 1) / sample, best, math.nan


@numba.njit(error_model="numpy")
def _best_of_subsets(exog, y, q, subsets):
    n, p = exog.shape
    best, table, params = np.inf, np.empty((p + 1, 2 * p + 1)), np.empty(p)
    for rows in subsets:
        # Eliminating [X | I] leaves the null vector of X' in the last line.
        for i in range(p + 1):
            for j in range(2 * p + 1):
                table[i, j] = exog[rows[i], j] if j < p else j - p == i
        for k in range(p):
            pivot = k
            for i in range(k, p + 1):
                pivot = i if abs(table[i, k]) > abs(table[pivot, k]) else pivot
            for j in range(2 * p + 1):
                table[k, j], table[pivot, j] = table[pivot, j], table[k, j]
            for i in range(k + 1, p + 1):
                factor = table[i, k] / table[k, k]
                for j in range(k, 2 * p + 1):
                    table[i, j] -= factor * table[k, j]
        top = bottom = 0.0
        for i in range(p + 1):
            top, bottom = top + table[p, p + i] * y[rows[i]], bottom + abs(table[p, p + i])
        level = top / bottom
        if not abs(level) < best:
            continue
        for k in range(p - 1, -1, -1):
            total = 0.0
            for i in range(p + 1):
                total += table[k, p + i] * (y[rows[i]] - level * np.sign(table[p, p + i]))
            for j in range(k + 1, p):
                total -= table[k, j] * params[j]
            params[k] = total / table[k, k]
        within = 0
        for i in range(n):
            residual = y[i]
            for j in range(p):
                residual -= exog[i, j] * params[j]
            within += abs(residual) <= abs(level) * (1 + 1e-9)
        best = abs(level) if within >= q else best
    return best
