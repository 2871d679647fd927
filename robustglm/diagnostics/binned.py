"""Average residuals in bins, with the band that a true model stays within."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.tuning import BINNED_ALPHA, MOST_BINS


@dataclass(frozen=True, eq=False)
class Moments:
    """Each row's mean, variance and third central moment, and its trials or precision."""

    mean: Array
    variance: Array
    third: Array
    precision: Array


def bins_of(values: Array, counts: Array, most: int = MOST_BINS) -> Array:
    """Number about root n bins of like counts. Equal values share a bin, whatever their order."""
    position = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(position, counts).cumsum()
    number = min(round(np.sqrt(totals[-1])), most)
    if totals.size <= number:
        return position
    size = totals[-1] // number
    # A bin ends with the value that fills it, so ties leave no sliver with a wide band.
    ends = [totals.searchsorted(size)]
    while totals[-1] - totals[ends[-1]] >= size:
        ends.append(totals.searchsorted(totals[ends[-1]] + size))
    return np.searchsorted(ends[:-1], position)


def binned_residuals(
    across: Array, y: Array, moments: Moments, counts: Array, sampling_weights: Array
) -> pd.DataFrame:
    """Each bin's mean of ``across`` and of ``y - mean``, and the limits of the latter.

    This is the binned residual plot of Gelman and Hill (2007, section 5.6), with another band. For
    shares a of a bin's weight, its mean residual has the variance ``sum(a^2 variance)`` and the
    third moment ``sum(a^3 third)``. The limits are quantiles of the shifted gamma distribution with
    those moments, since rare events are skewed. Bonferroni's rule makes them hold for all bins at
    once. Rows without a valid mean are left out.
    """
    from scipy.stats import pearson3

    used = (counts > 0) & np.isfinite(across + moments.mean + moments.variance)
    bins = bins_of(across[used], counts[used])
    weights = (sampling_weights * moments.precision)[used]
    shares = weights / np.bincount(bins, counts[used] * weights)[bins]

    def total(values: Array, power: int = 1) -> Array:
        return np.bincount(bins, counts[used] * shares**power * values[used])

    deviation = np.sqrt(total(moments.variance, 2))
    skewness = total(moments.third, 3) / np.maximum(deviation**3, 1e-300)
    tail = BINNED_ALPHA / 2 / deviation.size
    low, high = deviation * pearson3.ppf([[tail], [1 - tail]], skewness)
    return pd.DataFrame(
        {"across": total(across), "residual": total(y - moments.mean), "low": low, "high": high}
    )
