"""Sums over clusters and strata, whose rows are given by codes from 0. A code may have no rows."""

import numpy as np
import pandas as pd

from robustglm._typing import Array


def count_groups(codes: Array, frequencies: Array) -> int:
    return int(np.count_nonzero(np.bincount(codes, frequencies)))


def crossed(first: Array, second: Array) -> Array:
    """A code for each pair of codes that occurs."""
    return pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]


def value_by_group(codes: Array, values: Array) -> Array:
    """For each code, the value in one of its rows."""
    found = np.zeros(codes.max() + 1, values.dtype)
    found[codes] = values
    return found


def is_nested(codes: Array, clusters: Array) -> bool:
    """Whether every level lies within one cluster."""
    return bool((value_by_group(codes, clusters)[codes] == clusters).all())


def own_dummies(clusters: Array, exog: Array) -> Array:
    """Marks the columns that are constant within clusters, if they tell every cluster apart."""
    none = np.zeros(exog.shape[1], bool)
    is_present = np.bincount(clusters) > 0
    size = np.count_nonzero(is_present)
    if size > exog.shape[1] + 1:
        return none
    is_constant = np.array([is_nested(clusters, column) for column in exog.T])
    rows = value_by_group(clusters, np.arange(clusters.size))[is_present]
    between = exog[rows][:, is_constant]
    between = between / np.maximum(np.abs(between).max(axis=0), 1e-300)
    rank = np.linalg.matrix_rank(np.column_stack([np.ones(size), between]))
    return is_constant if rank == size else none


def count_nested_dummies(clusters: Array, exog: Array) -> int:
    """The columns, beside a constant, of a factor whose levels each lie in one cluster."""
    least = int(np.count_nonzero(np.bincount(clusters))) - 1
    if exog.shape[1] < least:
        return 0
    dummies = [
        column
        for column in exog.T
        if ((column == 0) | (column == 1)).all() and np.unique(clusters[column == 1]).size == 1
    ]
    if len(dummies) > least:
        holds_constant = (np.sum(dummies, axis=0) == 1).all()
        return len(dummies) - int(holds_constant)
    return least if own_dummies(clusters, exog).any() else 0


def clustered_product(scores: Array, frequencies: Array, clusters: Array) -> Array:
    """``sum_g t_g t_g'`` for the clusters' total scores t_g."""
    totals = totals_by_group(scores, frequencies, clusters)
    return totals @ totals.T


def sampling_units(
    frequencies: Array, clusters: Array | None, strata: Array
) -> tuple[Array, Array]:
    """How many primary sampling units each cluster or else each row stands for, and its stratum."""
    if clusters is None:
        return frequencies, strata
    return 1.0 * (np.bincount(clusters, frequencies) > 0), value_by_group(clusters, strata)


def stratified_product(
    scores: Array, frequencies: Array, clusters: Array | None, strata: Array, corrected: bool
) -> Array:
    """``sum_h n_h / (n_h - 1) sum_g (t_g - m_h)(t_g - m_h)'`` (Binder, 1983).

    Stratum h has n_h sampling units, whose total scores t_g have the mean m_h.
    """
    totals = scores if clusters is None else totals_by_group(scores, frequencies, clusters)
    copies, stratum = sampling_units(frequencies, clusters, strata)
    sizes = np.bincount(stratum, copies)
    means = totals_by_group(totals, copies, stratum) / np.where(sizes > 0, sizes, 1.0)
    deviations = totals - means[:, stratum]
    if corrected:
        copies = copies * (sizes / np.where(sizes > 1, sizes - 1, 1.0))[stratum]
    return (deviations * copies) @ deviations.T


def totals_by_group(scores: Array, frequencies: Array, codes: Array) -> Array:
    return np.array([np.bincount(codes, score * frequencies) for score in scores])
