"""What a user should be told about an M-estimate that exists but misleads."""

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response

_FEW_VALUES = 12


def tied_majority(response: Response, weights: Array, name: str) -> str:
    """A note if one value of a continuous response holds most of the weight."""
    if not response.distribution.has_dispersion:
        return ""
    values, position = np.unique(response.y, return_inverse=True)
    shares = np.bincount(position, weights)
    value, count = values[shares.argmax()], np.count_nonzero(position == shares.argmax())
    # Zeros are an ordinary part of a Tweedie or quasi-Poisson response.
    expected = value == response.distribution.support[0]
    if (
        expected
        or count < 3
        or 2 * shares.max() <= shares.sum()
        or weights.min() == weights.max()
        or values.size < 2
    ):
        return ""
    if values.size == 2:
        remedy = "For a response with two values, use family=Binomial()."
    elif values.size <= _FEW_VALUES:
        remedy = "For a score with few values, use the ordinal model wml()."
    elif value == 0 == values[0]:
        remedy = "For amounts with many zeros, use family=Tweedie(var_power=1.5)."
    else:
        remedy = "Model the tied rows with family=Binomial() and the others apart, or use wml()."
    return (
        f"Ties decide this fit: {count} of {position.size} values of {name} equal {value:g}. They "
        f"hold most of the weight, which pulls slopes and standard errors towards 0. {remedy}"
    )
