"""Efficiency against maximum likelihood, asymptotic and simulated."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import (
    NoEstimateError,
    RobustGLMError,
)
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.parallel import run_tasks

Estimates = Callable[[np.random.Generator], tuple[Array | None, Array | None]]


def efficiency_series(ratios: Array, is_slope: Array, names: list[str], title: str) -> pd.Series:
    """Ratios of variances: their means over thresholds and slopes, then each parameter's."""
    means = {group: ratios[members].mean() for group, members in _groups(is_slope).items()}
    return pd.concat([pd.Series(means), pd.Series(ratios, names)]).rename(title)


def simulated_efficiency(
    estimates: Estimates,
    truth: Array,
    is_slope: Array,
    reps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.Series:
    """Ratios of mean squared errors. ``estimates`` draws a sample and fits it both ways."""

    def squared_errors(seed: int) -> Array | None:
        try:
            classical, robust = estimates(np.random.default_rng(seed))
        except RobustGLMError:
            return None
        if classical is None or robust is None:
            return None
        return np.square([classical - truth, robust - truth])

    seeds = rng.integers(2**63, size=reps).tolist()
    outcomes = run_tasks(squared_errors, seeds, "Simulating", n_jobs, progress)
    errors = np.array([outcome for outcome in outcomes if outcome is not None])
    if len(errors) < 2 or not errors.mean(axis=0).all():
        raise NoEstimateError(
            f"{len(errors)} of {reps} samples had both estimates, and their errors cannot be "
            "compared. Use more rows or more samples, and a fit that is not exact."
        )
    classical, robust = errors.mean(axis=0)
    ratios = classical / robust
    # The delta method gives the Monte Carlo error of a ratio of means.
    effects = (errors[:, 0] - ratios * errors[:, 1]) / robust
    groups = _groups(is_slope)
    entries = {group: ratios[members].mean() for group, members in groups.items()}
    for group, members in groups.items():
        entries[f"{group}_se"] = effects[:, members].mean(axis=1).std(ddof=1) / len(errors) ** 0.5
    return pd.Series(entries | {"reps": reps, "n_failed": reps - len(errors)}, name="efficiency")


def _groups(is_slope: Array) -> dict[str, Array]:
    groups = {"thresholds": ~is_slope, "slopes": is_slope}
    return {group: members for group, members in groups.items() if members.any()}


def variance_ratios(
    information: Callable[[Array], Array], frequencies: Array, weights: Array, matrix: Array
) -> Array:
    """Each parameter's variance under maximum likelihood, over that under the weights.

    With ``I(v) = sum_i frequency_i v_i I_i``, the two covariances are ``I(1)^-1`` and the sandwich
    ``I(w)^-1 I(w^2) I(w)^-1``. ``matrix`` maps both to the parameters that are reported.
    """
    fisher, jacobian, meat = (information(frequencies * weights**power) for power in range(3))
    classical = np.diag(sandwich(matrix, inverse(fisher)))
    return classical / np.diag(sandwich(matrix @ inverse(jacobian), meat))
