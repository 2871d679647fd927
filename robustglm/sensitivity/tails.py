"""Which rows are a predictor's extremes."""

import numpy as np

from robustglm._typing import Array
from robustglm.tuning import EXTREME_SHARE, EXTREME_SHARE_OF_UNTIED


def extreme_rows(values: Array, counts: Array) -> Array:
    """The positions of the lowest and the highest values; none for a dummy.

    ``counts`` holds the observations that each row gives to the fit. Rows that the fit rejects
    count as 0, so that they do not fill a tail and hide the rows behind them. Tied rows go or stay
    together, by their mid-rank. The rows that stay always have two values or more.
    """
    nothing = np.empty(0, int)
    if ((values == values.min()) | (values == values.max())).all():
        return nothing
    position = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(position, counts) / counts.sum()
    tail = min(EXTREME_SHARE, EXTREME_SHARE_OF_UNTIED * (1 - shares.max()))
    mid_ranks = np.cumsum(shares) - shares / 2
    # The margin keeps rounding from deciding a mid-rank that equals the share.
    is_extreme = np.minimum(mid_ranks, 1 - mid_ranks) < tail - 1e-9
    if np.count_nonzero(shares[~is_extreme]) < 2 or not shares[is_extreme].any():
        return nothing
    return np.flatnonzero(is_extreme[position])
