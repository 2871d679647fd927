"""Rows that say nothing about the slopes once effects are absorbed."""

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.inputs.sample import Sample


def uninformative_rows(sample: Sample, response: Response) -> tuple[Array, Array]:
    """Masks of the singletons, and of the rows in levels whose effect would be infinite.

    A singleton is the only observation of its level, and so is fitted exactly (Correia, 2015). An
    effect is infinite if all its responses lie at one end of their range, as zero counts do.
    Dropping either kind can leave more of both, so the search repeats.
    """
    is_single = np.zeros(len(sample), bool)
    is_at_end = np.zeros(len(sample), bool)
    ends = [response.saturated == end for end in (-np.inf, np.inf)]
    ends = [end for end in ends if end.any()]
    counts = sample.counts
    found = bool(sample.levels)
    while found:
        found = False
        for codes in sample.levels.values():
            is_left = ~(is_single | is_at_end)
            is_counted = is_left & (counts > 0)
            rows = np.bincount(codes, is_counted)
            has_one = (rows <= 1) & (np.bincount(codes, counts * is_left) <= 1)
            is_pure = np.zeros(rows.size, bool)
            for end in ends:
                is_pure |= np.bincount(codes, is_counted & end) == rows
            is_single |= is_left & has_one[codes]
            is_at_end |= is_left & (is_pure & ~has_one)[codes]
            found |= bool((is_left & (has_one | is_pure)[codes]).any())
    return is_single, is_at_end
