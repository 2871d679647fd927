"""The dispersion of a least-quantile fit, and whether ties decide such a fit."""

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.families.deviance import Binomial
from robustglm.families.response import Response
from robustglm.numerics.selection import kth_smallest
from robustglm.solvers.mcd.reweighted import consistency
from robustglm.tuning import OUTLIER_CUTOFF


def reweighted_scale(deviances: Array, q: int, p: int, trimmed: bool = False) -> float:
    """A first guess from the objective, then the mean deviance of the rows that it keeps."""
    first = _trimmed_guess(deviances, q, p) if trimmed else _quantile_guess(deviances, q, p)
    kept = deviances[deviances <= max(OUTLIER_CUTOFF**2 * first, kth_smallest(deviances, q))]
    return float(kept.sum() / (kept.size - p) * consistency(special.chdtr(1, OUTLIER_CUTOFF**2), 1))


def _quantile_guess(deviances: Array, q: int, p: int) -> float:
    n = deviances.size
    # The fit passes close to p rows for free, so the q-th deviance is a lower quantile than q / n.
    quantile = special.ndtri(0.5 + 0.5 * (q - p) / (n - p + 1))
    return float(kth_smallest(deviances, q) * (small_sample_factor(n, p, q) / quantile) ** 2)


def _trimmed_guess(squares: Array, q: int, p: int) -> float:
    """The variance of normal errors that leave this trimmed sum.

    It is the sum over q - p, times ``consistency`` for the share (q - p) / (n - p), and the square
    of the small-sample factor.
    """
    n = squares.size
    mean = np.partition(squares, q - 1)[:q].sum() / (q - p)
    return float(mean * consistency((q - p) / (n - p), 1) * trimmed_sample_factor(n, p, q) ** 2)


def trimmed_sample_factor(n: int, p: int, q: int) -> float:
    """As ``small_sample_factor``, for the trimmed sum, and simulated in the same way."""
    return float(np.exp(1.9 * (p / n) ** 0.9 * min(2 * (n - q) / (n - p), 1.0) ** 2))


def small_sample_factor(n: int, p: int, q: int) -> float:
    """Makes up for the search over coefficients, which shrinks the q-th residual.

    The constants make the first guess about unbiased for clean normal data, n from 10 to 1,000
    and p up to 10; benchmarks/flag_rates.py shows the outcome.
    """
    return float(np.exp(1.5 * (p / n) ** 0.6 * min(2 * (n - q) / (n - p), 1.0) ** 0.5))


def has_small_counts(response: Response) -> bool:
    """Whether most counts are below 5 and equal counts have equal slabs."""
    if response.distribution.has_dispersion:
        return False
    y = response.y
    counts = np.minimum(y, 1 - y) if isinstance(response.distribution, Binomial) else y
    if np.mean(counts * response.weights < 5 - 1e-9) <= 0.5:
        return False
    alike = np.unique(response.y + np.pi * response.weights + np.e * response.offset)
    return bool(2 * alike.size <= y.size)


def is_flat(response: Response, linear: Array, inner: Array) -> bool:
    """Whether a fit with slopes ignores them, to pass between a few tied responses."""
    y = response.y[inner]
    linear = linear[inner]
    if 2 * np.unique(y).size > y.size:
        return False
    spread = np.ptp(response.take(inner).start_linear())
    return bool(np.ptp(linear) <= 1e-6 * spread + 1e-12 * np.abs(linear).max())
