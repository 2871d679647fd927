"""Whether the bulk of some counts varies more than their family allows."""

from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import Binomial
from robustglm.families.response import Response
from robustglm.solvers.least_quantile.scale import reweighted_scale, small_sample_factor
from robustglm.solvers.least_quantile.solve import default_q
from robustglm.solvers.m_estimation.alpha import robust_alpha
from robustglm.solvers.m_estimation.equation import COUNT_LOSS
from robustglm.tuning import (
    BIWEIGHT_TUNING,
    CONFIRMING_DISPERSION,
    GROSS_COUNT_SHARE,
    OUTLIER_CUTOFF,
    TOLERATED_DISPERSION,
)

# With this share of responses on the boundary, the median deviance can no longer be trusted.
_MANY_ZEROS = 0.25
# Overdispersion must explain the flags of this share of the rows, and of this many rows.
_EXPLAINED_SHARE = 0.1
_EXPLAINED_ROWS = 4
# For a test at 5%.
_ONE_SIDED_Z = 1.645
# The shape of the tail is judged on at most this many rows, spread over the range of the means.
_TAIL_ROWS = 5000


def median_overdispersion(deviances: Array, p: int, q: int | None = None) -> float | None:
    """The dispersion by the middle deviances, if that and not a few bad rows explains the flags."""
    n = deviances.size
    scale = reweighted_scale(deviances, q or default_q(n, p), p)
    excess = np.mean(deviances > OUTLIER_CUTOFF**2) - np.mean(deviances > OUTLIER_CUTOFF**2 * scale)
    explains_flags = excess >= _EXPLAINED_SHARE and excess * n >= _EXPLAINED_ROWS
    return scale if scale >= _threshold(n, p) and explains_flags else None


def overdispersion(response: Response, linear: Array, p: int, n_effects: float = 0) -> float | None:
    """The dispersion of the bulk, if it is well above 1.

    The middle deviances miss much of it where counts are small, since a robust fit settles near
    their mode. Pearson's estimate does not, but gross counts raise it too. So it is believed only
    if those cannot be the cause. Absorbed effects take their share of every residual, which is
    put back first.
    """
    if isinstance(response.distribution, Binomial) and np.all(response.weights <= 1):
        return None
    n = len(response)
    inflation = n / max(n - n_effects, 1)
    inflated = replace(response, weights=response.weights * inflation) if n_effects else response
    deviances = inflated.deviances(linear)
    if by_median := median_overdispersion(deviances, p):
        return by_median
    scale = _pearson_dispersion(inflated, linear, deviances)
    informative = int(np.isfinite(response.saturated).sum())
    if scale < _threshold(max(informative, 2 * p), p):
        return None
    if _is_widespread(response, linear, inflation):
        return scale
    has_many_zeros = informative <= (1 - _MANY_ZEROS) * n
    return scale if has_many_zeros and _has_smooth_tail(response, linear, p + n_effects) else None


def _pearson_dispersion(response: Response, linear: Array, deviances: Array) -> float:
    """Squared residuals against variances, without the rows that the biweight would reject."""
    mu = response.mean_or_limit(linear)
    scale = 1.0
    count = 0
    while np.count_nonzero(kept := deviances < BIWEIGHT_TUNING**2 * scale) > count:
        variances = response.distribution.variance(mu[kept]) * response.weights[kept]
        squares = np.square((response.y - mu)[kept] * response.weights[kept])
        count = kept.sum()
        scale = max(scale, float(squares.sum() / max(variances.sum(), 1e-300)))
    if scale == 1:
        return scale
    # A few large means can dominate that ratio, and a few tiny ones Pearson's.
    return min(
        scale, float(np.mean(np.square(response.take(kept).pearson_residuals(linear[kept]))))
    )


def _is_widespread(response: Response, linear: Array, inflation: float) -> bool:
    """Whether the mean bounded loss is significantly more than a share of gross rows explains.

    A row loses at most 1. So with a share s of gross rows, the mean loss is at most
    ``s + (1 - s) E``, where E is the loss that the family expects.
    """
    mu = response.mean_or_limit(linear)
    expected = COUNT_LOSS.at(response.distribution, mu, *response.lattice(1.0))[0]
    losses = COUNT_LOSS.function(response.pearson_residuals(linear) * np.sqrt(inflation))
    excess = np.fmin(losses, 1.0) - GROSS_COUNT_SHARE - (1 - GROSS_COUNT_SHARE) * expected
    return bool(excess.mean() > _ONE_SIDED_Z * excess.std() / np.sqrt(excess.size))


def _has_smooth_tail(response: Response, linear: Array, p: float) -> bool:
    """Whether a negative binomial that ignores isolated counts finds overdispersion as well.

    Among many zeros few rows can have a large loss, so only the shape of the tail tells.
    """
    mu = response.mean_or_limit(linear)
    rows = np.lexsort((response.y, mu))[:: 1 + mu.size // _TAIL_ROWS]
    part = response.take(rows)
    y = part.y
    mu = mu[rows]
    unit = part.lattice(1.0)[0]
    variances = part.distribution.variance(mu) * unit**2 / part.weights
    if isinstance(part.distribution, Binomial):
        # The rarer outcome is nearly a count.
        y = np.where(mu > 0.5, 1 - y, y)
        mu = np.minimum(mu, 1 - mu)
    means = np.clip(mu * unit, 1e-10, 1e15)
    ones = np.ones(rows.size)
    alpha = robust_alpha(np.round(y * unit), means, ones, ones, p * rows.size / len(response))
    ratios = (means + alpha * means**2) / np.maximum(variances, means)
    return bool(ratios.mean() >= CONFIRMING_DISPERSION)


def _threshold(n: int, p: int) -> float:
    # A fit with many columns leaves large residuals by chance, so more is demanded of it.
    return TOLERATED_DISPERSION * small_sample_factor(n, p, default_q(n, p))
