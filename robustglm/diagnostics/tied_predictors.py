"""Robust distances that also see the predictors which are too tied for the MCD."""

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import Leverage, is_dummy, underived
from robustglm.numerics.selection import lower_median
from robustglm.tuning import LEVERAGE_TAIL

# Values that differ by this share of a large departure differ by rounding alone.
_ROUNDING = 1e-9


def diagnostic_distances(leverage: Leverage, sample: Sample, chosen: list[str] | None) -> Array:
    """Each row's MCD distance or, if larger, its distance in a predictor that the MCD left out.

    Both are on the scale of ``leverage.cutoff``. Predictors that the user has ``chosen`` are the
    only ones that count.
    """
    distances = leverage.distances(sample)
    if chosen is not None or not leverage.left_out:
        return distances
    for name in underived(sample):
        values = sample.carriers[name]
        if name not in leverage.names and not is_dummy(values):
            excess = _excess(values, sample.repeated_rows)
            distances = np.maximum(distances, leverage.cutoff * excess)
    return distances


def _excess(values: Array, rows: Array) -> Array:
    """Each row's departure from the median, over the largest departure that is ordinary.

    Only the rows that depart tell about the slope, so they set the standard. With d their absolute
    departures, the limit is 2.24 robust standard deviations, ``2.24 median(d) / 0.6745``, and at
    most ``sqrt(sum(d^2) / 2)``, where a row's hat value in this predictor reaches Huber's (1981)
    limit of 1/2. Rows that depart alike, as a dummy's do, stay within both.
    """
    departures = np.abs(values - lower_median(values[rows]))
    counted = departures[rows]
    counted = counted[counted > _ROUNDING * np.quantile(counted, 0.99)]
    if not counted.size:
        return np.zeros(values.size)
    deviation = lower_median(counted) / special.ndtri(0.75)
    by_spread = deviation * np.sqrt(special.chdtri(1, LEVERAGE_TAIL))
    by_hat_value = (1 + _ROUNDING) * np.hypot.reduce(counted) / np.sqrt(2)
    return departures / min(by_spread, by_hat_value)
