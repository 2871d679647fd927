"""Whether the rows that a fit rejects form a pattern, and so belong to what is being studied."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.inputs.checks import listing
from robustglm.inputs.recipe import Level
from robustglm.notes import Note
from robustglm.tuning import (
    GATHERED_LEVEL,
    GATHERED_RATIO,
    GATHERED_SHARE,
    ONE_SIDED_LEVEL,
    ONE_SIDED_MAJORITY,
    ONE_SIDED_SHARE,
    REJECTED_RESIDUAL,
)

_NAMED_TERMS = 3


def one_sided(
    residuals: Array,
    counts: Array,
    params: pd.Series,
    errors: Array,
    is_slope: Array,
    classical: Callable[[], Array | None],
) -> list[Note]:
    """A note if the rows with large standardised residuals lie mostly on one side of the fit.

    Under a true model of any family, such residuals are too rare to make up the share that is
    demanded. Heavy but symmetric tails have more of them, and are told apart by the sign test.
    """
    above = counts[residuals > REJECTED_RESIDUAL].sum()
    below = counts[residuals < -REJECTED_RESIDUAL].sum()
    most = max(above, below)
    rejected = above + below
    if most < ONE_SIDED_SHARE * counts.sum() or most < ONE_SIDED_MAJORITY * rejected:
        return []
    # Twice the binomial probability of so few on the other side.
    if 2 * special.betainc(most, rejected - most + 1, 0.5) > ONE_SIDED_LEVEL:
        return []

    share = f"All {most:.10g}" if most == rejected else f"{most:.10g} of the {rejected:.10g}"
    text = (
        f"{share} rows that are far from the fit lie {'above' if above > below else 'below'} it. "
        "If they are not errors, this fit describes the typical row and not the mean."
    )
    if (others := classical()) is None:
        return [Note("one_sided", text)]
    terms = _most_different(params, others, errors, is_slope)
    figures = [f"{params.index[j]} is {others[j]:.4g} (here {params.iloc[j]:.4g})" for j in terms]
    text += f" In the classical fit, {listing(figures)}; see compare_classical()."
    return [Note("one_sided", text, tuple(params.index[terms]))]


def _most_different(params: pd.Series, others: Array, errors: Array, is_slope: Array) -> Array:
    """The slopes that differ by over a standard error, or else the parameter that differs most."""
    shifts = np.abs(others - params.to_numpy()) / np.maximum(errors, np.finfo(float).eps)
    order = np.argsort(-shifts, kind="stable")
    slopes = order[is_slope[order] & (shifts[order] > 1)]
    return slopes[:_NAMED_TERMS] if slopes.size else order[:1]


def weights_by_level(
    is_low: Array,
    counts: Array,
    levels: Iterable[Level],
    parameters_of: Callable[[Level], list[str]],
) -> list[Note]:
    """A note if the rows with little weight gather in one level of a factor.

    Given their number, the count in a level is tested as binomial with the level's share of the
    rows, with Bonferroni's correction for the number of levels.
    """
    total = counts.sum()
    low = counts[is_low].sum()
    if not low:
        return []
    found = []
    candidates = list(levels)
    for level in candidates:
        size = counts[level.rows].sum()
        own = counts[level.rows & is_low].sum()
        if not own or size == total:
            continue
        elsewhere = (low - own) / (total - size)
        if own / size < max(GATHERED_SHARE, GATHERED_RATIO * elsewhere):
            continue
        pvalue = special.betainc(own, low - own + 1, size / total)
        if pvalue * len(candidates) < GATHERED_LEVEL:
            found.append((pvalue, level, own / size, elsewhere))
    if not found:
        return []
    _, level, share, elsewhere = min(found, key=lambda entry: entry[0])
    text = (
        f"The rows with little weight gather where {level.name}: they are {share:.0%} of those "
        f"rows, and {elsewhere:.0%} of the others. That group may be more variable than the rest, "
        "or follow another model."
    )
    return [Note("weights_by_level", text, tuple(parameters_of(level)))]
