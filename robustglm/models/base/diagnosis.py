"""Influence, breakdown curves and simulated efficiency of any fitted model."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.diagnostics.efficiency import simulated_efficiency
from robustglm.diagnostics.influence import Influence, diagnose
from robustglm.diagnostics.tied_predictors import diagnostic_distances
from robustglm.exceptions import InputError, NoEstimateError, RobustGLMError
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import Leverage
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.fitted_model import FittedModel
from robustglm.numerics.parallel import run_tasks
from robustglm.numerics.scaling import Scaling
from robustglm.tuning import PLANTED_DISTANCE, PLANTED_TOP_SHARE

# From a spec with other rows to the estimates, or None if the iteration fails.
Refit = Callable[[Any], Array | None]
_DEFAULT_SHARES = np.arange(11) / 20


def influence(
    fitted: FittedModel, estimate: Estimate | None, leverage: Leverage, rng: np.random.Generator
) -> Influence:
    """``estimate`` is the one whose hat values and deletion effects are reported, if any."""
    spec = fitted.spec
    sample = spec.within_sample
    distances = diagnostic_distances(leverage, sample, spec.continuous)
    regular = distances <= leverage.cutoff
    scaling = Scaling.standardising(sample.exog, sample.case_weights * regular, spec.has_thresholds)
    on_classical = diagnose(
        fitted.score_model(scaling),
        sample.case_weights,
        pd.Series(distances, sample.labels, name="robust_distance"),
        leverage.cutoff,
        spec.names,
        rng,
    )
    dfbetas = pd.DataFrame(np.nan, sample.labels, spec.names)
    hat_values = pd.Series(np.nan, sample.labels, name="hat_diag")
    if estimate is not None:
        with suppress(NoEstimateError):
            dfbetas[:] = estimate.dfbetas().T
            hat_values[:] = estimate.hat_values()
    return replace(on_classical, dfbetas=dfbetas, hat_matrix_diag=hat_values)


def planted_column(fitted: FittedModel, leverage: Leverage) -> str:
    """The column along which the default outliers are moved."""
    movable = [name for name in leverage.names if name in fitted.spec.recipe.exog_names]
    if not movable:
        raise InputError("The model has no continuous column to move along. Pass outliers=.")
    return movable[0]


def bad_leverage_points(fitted: FittedModel, leverage: Leverage) -> Sample:
    """The rows with the largest responses, moved far out to where small ones are expected."""
    sample = fitted.spec.sample
    name = planted_column(fitted, leverage)
    j = fitted.spec.recipe.exog_names.index(name)
    count = max(int(len(sample) * PLANTED_TOP_SHARE), 1)
    bad = sample.take(np.argsort(fitted.spec.endog)[-count:])
    rising = (fitted.slope_of(j) >= 0) == fitted.spec.rises
    bad.exog[:, j] += (-1 if rising else 1) * PLANTED_DISTANCE * sample.exog[:, j].std()
    return replace(bad, carriers=bad.carriers | {name: bad.exog[:, j]})


def refits_with_each_row(
    fitted: FittedModel, refit: Refit, added: Sample, n_jobs: int | None, progress: bool | None
) -> pd.DataFrame:
    """The breakdown measures when each of some rows is added to the data in turn."""
    everything = np.arange(len(fitted.spec.sample))
    tasks = [(everything, np.array([k])) for k in range(len(added))]
    return _refits(fitted, refit, added, tasks, added.index, n_jobs, progress)


def refits_with_growing_share(
    fitted: FittedModel,
    refit: Refit,
    bad: Sample,
    shares: Sequence[float] | None,
    order: Array,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.DataFrame:
    """The breakdown measures when the first rows in ``order`` are replaced by ``bad`` ones."""
    index = pd.Index(_DEFAULT_SHARES if shares is None else shares, float, name="share")
    if not ((index >= 0) & (index < 1)).all():
        raise InputError("shares must be at least 0 and below 1.")
    counts = np.round(index.to_numpy() * order.size).astype(int)
    tasks = [(np.sort(order[m:]), np.arange(m) % len(bad)) for m in counts]
    return _refits(fitted, refit, bad, tasks, index, n_jobs, progress)


def _refits(
    fitted: FittedModel,
    refit: Refit,
    added: Sample,
    tasks: list[tuple[Array, Array]],
    index: pd.Index,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.DataFrame:
    """Each task gives the positions of the fitted rows to keep, and of the rows to add."""
    spec = fitted.spec

    names = list(fitted.breakdown_measures())

    def measures(estimator: Refit, sample: Sample) -> list[float]:
        try:
            params = estimator(spec.for_refit(sample)[0])
        except RobustGLMError:
            params = None
        if params is None:
            return [np.nan] * len(names)
        return list(replace(fitted, params=params).breakdown_measures().values())

    def both_fits(task: tuple[Array, Array]) -> list[float]:
        kept, new = task
        sample = spec.sample.take(kept).append(added.take(new))
        return measures(refit, sample) + measures(methodcaller("classical_estimate"), sample)

    prefix = "classical_"
    # A predictor's own name may start like that.
    while any(prefix + name in names for name in names):
        prefix += "_"
    rows = run_tasks(both_fits, tasks, "Refitting", n_jobs, progress)
    return pd.DataFrame(rows, index, [*names, *(prefix + name for name in names)], dtype=float)


def efficiency(
    fitted: FittedModel,
    refit: Refit,
    reps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.Series:
    def estimates(seed: np.random.Generator) -> tuple[Array | None, Array | None]:
        spec = fitted.spec.for_refit(fitted.simulated(seed))[0]
        return spec.classical_estimate(), refit(spec)

    return simulated_efficiency(
        estimates, fitted.params, fitted.spec.is_slope, reps, rng, n_jobs, progress
    )
