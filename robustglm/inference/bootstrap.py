"""The covariance of refits to rows or clusters drawn with replacement."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import (
    InferenceWarning,
    InputError,
    NoEstimateError,
    RobustGLMError,
    _warn,
)
from robustglm.inference.clusters import crossed, is_nested
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inputs.sample import Sample
from robustglm.numerics.parallel import run_tasks
from robustglm.tuning import MANY_FAILED_REFITS


def bootstrap(
    sample: Sample, refit: Callable[[Sample], Array | None], choice: CovarianceChoice, seed: int
) -> tuple[Array, int]:
    """The sample covariance of the refits (Efron, 1979), and the number that failed."""

    def draw_and_refit(own_seed: int) -> Array | None:
        try:
            return refit(_resample(sample, choice.clusters, np.random.default_rng(own_seed)))
        except RobustGLMError:
            return None

    if choice.has_own_dummies:
        raise InputError(
            "Each cluster has a dummy of its own, which has no estimate when the cluster is not "
            'drawn. Use cov_type="cluster", or in rglm absorb the dummies: "y ~ x | unit".'
        )
    seeds = np.random.default_rng(seed).integers(2**63, size=choice.reps).tolist()
    refits = run_tasks(draw_and_refit, seeds, "Bootstrapping", choice.n_jobs, choice.progress)
    found = np.array([params for params in refits if params is not None])
    failed = choice.reps - len(found)
    cause = (
        f"{failed} of {choice.reps} bootstrap samples have no estimate, as happens when a rare "
        "level or a cluster with a dummy of its own is not drawn"
    )
    sandwich = "HC1" if choice.clusters is None else "cluster"
    remedy = f'Merge rare levels, or use cov_type="{sandwich}".'
    if len(found) < 2:
        raise NoEstimateError(f"{cause}. At least two are needed. {remedy}")
    if failed > MANY_FAILED_REFITS * choice.reps:
        _warn(f"{cause}, so the standard errors may be too small. {remedy}", InferenceWarning)
    return np.atleast_2d(np.cov(found.T)), failed


def _resample(sample: Sample, clusters: Array | None, rng: np.random.Generator) -> Sample:
    frequencies = sample.frequencies * (sample.case_weights > 0)
    if clusters is None:
        copies = rng.multinomial(round(frequencies.sum()), frequencies / frequencies.sum())
    else:
        present = np.flatnonzero(np.bincount(clusters, frequencies))
        draws = np.bincount(rng.choice(present, present.size), minlength=clusters.max() + 1)
        if sample.levels:
            return _with_new_levels(sample, clusters, draws[clusters] * (frequencies > 0))
        copies = draws[clusters] * frequencies
    if "freq_weights" not in sample.extras:
        return sample.take(np.repeat(np.arange(len(sample)), copies.astype(int)))
    counted = replace(sample, extras=sample.extras | {"freq_weights": copies.astype(float)})
    return counted.take(np.flatnonzero(copies))


def _with_new_levels(sample: Sample, clusters: Array, copies: Array) -> Sample:
    """Repeat the rows. Each copy of a cluster has its own effects for the levels within it."""
    rows = np.repeat(np.arange(len(sample)), copies)
    copy = np.arange(rows.size) - (np.cumsum(copies) - copies)[rows]
    drawn = sample.take(rows)
    counted = sample.counts > 0
    renumbered = {
        name: crossed(codes[rows], copy)
        for name, codes in sample.levels.items()
        if is_nested(codes[counted], clusters[counted])
    }
    return replace(drawn, levels=drawn.levels | renumbered)
