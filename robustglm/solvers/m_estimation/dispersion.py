"""Whether the bulk of some counts varies more than their family allows."""

from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import Binomial
from robustglm.families.response import Response
from robustglm.solvers.least_quantile.scale import reweighted_scale, small_sample_factor
from robustglm.solvers.least_quantile.solve import default_q
from robustglm.tuning import BIWEIGHT_TUNING, OUTLIER_CUTOFF, TOLERATED_DISPERSION

# With this share of responses on the boundary, the median deviance can no longer be trusted.
_MANY_ZEROS = 0.25
# Overdispersion must explain the flags of this share of the rows, and of this many rows.
_EXPLAINED_SHARE = 0.1
_EXPLAINED_ROWS = 4


def median_overdispersion(deviances: Array, p: int, q: int | None = None) -> float | None:
    """The dispersion by the middle deviances, if that and not a few bad rows explains the flags."""
    n = deviances.size
    scale = reweighted_scale(deviances, q or default_q(n, p), p)
    excess = np.mean(deviances > OUTLIER_CUTOFF**2) - np.mean(deviances > OUTLIER_CUTOFF**2 * scale)
    explains_flags = excess >= _EXPLAINED_SHARE and excess * n >= _EXPLAINED_ROWS
    return scale if scale >= _threshold(n, p) and explains_flags else None


def overdispersion(response: Response, linear: Array, p: int, n_effects: float = 0) -> float | None:
    """The dispersion of the bulk, if it is well above 1.

    Among many zeros the middle deviances are tiny whatever the dispersion. There the squared
    residuals are summed against the variances, without the rows that the biweight would reject.
    Absorbed effects take their share of every residual, which is put back first.
    """
    if isinstance(response.distribution, Binomial) and np.all(response.weights <= 1):
        return None
    if n_effects:
        n = len(response)
        response = replace(response, weights=response.weights * n / max(n - n_effects, 1))
    deviances = response.deviances(linear)
    by_median = median_overdispersion(deviances, p)
    if by_median or np.mean(np.isinf(response.saturated)) < _MANY_ZEROS:
        return by_median
    mu = response.mean_or_limit(linear)
    scale = 1.0
    count = 0
    while np.count_nonzero(kept := deviances < BIWEIGHT_TUNING**2 * scale) > count:
        variances = response.distribution.variance(mu[kept]) * response.weights[kept]
        squares = np.square((response.y - mu)[kept] * response.weights[kept])
        count = kept.sum()
        scale = max(scale, float(squares.sum() / max(variances.sum(), 1e-300)))
    # A few large means can dominate that ratio, and a few tiny ones Pearson's.
    scale = min(
        scale, float(np.mean(np.square(response.take(kept).pearson_residuals(linear[kept]))))
    )
    informative = int(np.isfinite(response.saturated).sum())
    return scale if scale >= _threshold(max(informative, 2 * p), p) else None


def _threshold(n: int, p: int) -> float:
    # A fit with many columns leaves large residuals by chance, so more is demanded of it.
    return TOLERATED_DISPERSION * small_sample_factor(n, p, default_q(n, p))
