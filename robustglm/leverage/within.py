"""The predictors as the leverage rule and robust distances see them in a panel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import is_dummy, underived
from robustglm.numerics.centring import Centring


def within_sample(sample: Sample, centring: Centring, chosen: Sequence[str] | None) -> Sample:
    """The rows, with each predictor measured from the medians of its levels.

    A row has leverage on the slopes if it is far from the rest of its unit. A whole unit that is
    far from the others has none. Dummies, and functions of other predictors, are left out here,
    since nothing would tell them from the rest afterwards.
    """
    exog = centring.design.columns.T * centring.spread
    if chosen is None:
        chosen = [name for name in underived(sample) if not is_dummy(sample.carriers[name])]
    carriers = {}
    for name in chosen:
        values = sample.carriers[name]
        twins = (j for j, column in enumerate(sample.exog.T) if np.array_equal(column, values))
        if (twin := next(twins, None)) is not None:
            carriers[name] = exog[:, twin]
            continue
        alone = Centring.of(values[:, None], centring.design.factors)
        if alone.first_dependency(np.ones(values.size, bool)) is None:
            carriers[name] = alone.design.columns[0] * alone.spread[0]
    return replace(sample, exog=exog, carriers=carriers)
