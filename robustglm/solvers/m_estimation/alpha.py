"""NegativeBinomial's alpha, by maximum likelihood on the counts that are not extreme.

Each count is compared with a window of its own distribution, and the likelihood of those inside is
conditioned on that. So the estimate is consistent, and a count outside has no say at all.
"""

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.tuning import ALPHA_START_TRIM, ALPHA_TAILS

SMALLEST_ALPHA = 1e-6
LARGEST_ALPHA = 1e3
_MOST_ROUNDS = 30


def robust_alpha(
    counts: Array, means: Array, exposures: Array, case_weights: Array, p: float
) -> float:
    """For counts with the variance ``mean + alpha * mean ** 2 / exposure``, after p coefficients.

    With f the negative binomial probability and the means held fixed, alpha maximises the
    adjusted, truncated log-likelihood of the n counts inside their windows::

        sum_i c_i (log f(y_i) - log P(low_i <= Y_i <= high_i) + h / 2 * log(variance_i / mean_i))

    The last term is Cox and Reid's (1987) allowance for the fitted coefficients, with every hat
    value taken as ``h = p / n``. The windows are then recomputed as quantiles. They are our own
    choice, and start narrow and widen, so that outliers cannot first inflate alpha and then be
    masked by it.
    """
    means = np.clip(means, 1e-10, 1e15)
    pearson = (counts - means) / np.sqrt(means + means**2 / exposures)
    inside = pearson <= np.quantile(pearson, 1 - ALPHA_START_TRIM)
    low = np.zeros(counts.size)
    high = np.full(counts.size, np.inf)
    seen = set()
    for _ in range(_MOST_ROUNDS):
        alpha = _maximise(
            *(part[inside] for part in (counts, means, exposures, case_weights, low, high)),
            hat_value=p / max(case_weights[inside].sum(), p + 1.0),
        )
        sizes = exposures / alpha
        low, high = (_quantile(tail, means, sizes) for tail in (ALPHA_TAILS[0], 1 - ALPHA_TAILS[1]))
        inside = (counts >= low) & (counts <= high)
        key = round(np.log(alpha), 3)
        if key in seen or not inside.any():
            break
        seen.add(key)
    return alpha


def _cdf(counts: Array, means: Array, sizes: Array) -> Array:
    finite = np.clip(counts, 0, 1e300)
    below = special.betainc(sizes, finite + 1, sizes / (sizes + means))
    return np.where(counts < 0, 0.0, np.where(counts == np.inf, 1.0, below))


def _quantile(share: float, means: Array, sizes: Array) -> Array:
    """The least count up to which the probability reaches ``share``."""
    low = np.full(means.size, -1.0)
    high = np.ceil(means + np.sqrt((means + means**2 / sizes) * share / (1 - share)))
    while (rows := np.flatnonzero(high - low > np.maximum(1, 1e-9 * high))).size:
        middle = np.floor((low[rows] + high[rows]) / 2)
        enough = _cdf(middle, means[rows], sizes[rows]) >= share
        low[rows] = np.where(enough, low[rows], middle)
        high[rows] = np.where(enough, middle, high[rows])
    return high


def _maximise(
    counts: Array,
    means: Array,
    exposures: Array,
    case_weights: Array,
    low: Array,
    high: Array,
    *,
    hat_value: float,
) -> float:
    from scipy.optimize import minimize_scalar

    def loss(log_alpha: float) -> float:
        sizes = exposures * np.exp(-log_alpha)
        log_pmf = -special.betaln(sizes, counts + 1) - np.log(sizes + counts)
        log_pmf -= sizes * np.log1p(means / sizes) + counts * np.log1p(sizes / means)
        adjusted = log_pmf + hat_value / 2 * np.log1p(means / sizes)
        window_probability = _cdf(high, means, sizes) - _cdf(low - 1, means, sizes)
        return float(
            (case_weights * (np.log(np.maximum(window_probability, 1e-300)) - adjusted)).sum()
        )

    bounds = np.log([SMALLEST_ALPHA, LARGEST_ALPHA])
    return float(np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-5}).x))
