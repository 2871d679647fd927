"""The efficiency of WML for standard normal covariates (Croux et al., 2013, section 7)."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array, Seed
from robustglm.diagnostics.efficiency import (
    efficiency_series,
    simulated_efficiency,
    variance_ratios,
)
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inputs import checks
from robustglm.leverage.weights import WeightFunction
from robustglm.models.base.model import spec_of
from robustglm.models.ordinal.model import WML
from robustglm.solvers.ordinal.latent import LATENTS
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import Likelihood, draw_classes
from robustglm.tuning import LEVERAGE_TAIL


def asymptotic_efficiency(
    slopes: Any,
    thresholds: Any,
    *,
    distr: str = "logit",
    weight_function: Any = "student",
    nu: float = 3,
) -> pd.Series:
    """Compute how much precision the weights of an ordinal fit cost in large samples.

    The efficiency is the variance of maximum likelihood divided by that of weighted maximum
    likelihood, for normal predictors and no outliers. A value of 1 means that nothing is lost.

    Parameters
    ----------
    slopes : array_like
        The true slopes. Each belongs to one standard normal predictor.
    thresholds : array_like
        The true thresholds, in increasing order.
    distr : {"logit", "probit", "cloglog", "loglog", "cauchit"}, default "logit"
        The link function. "logit" gives the proportional odds model.
    weight_function : {"student", "hard", None} or callable, default "student"
        How a row's weight depends on d, its squared robust distance from the centre of the p
        continuous predictors. "student" is ``(p + nu) / (d + nu)``. "hard" is 1 up to the 97.5%
        chi-squared quantile and 0 beyond it. None gives ordinary maximum likelihood. A function
        ``f(d, p)`` gets an array d and returns the weights.
    nu : float, default 3
        The degrees of freedom of the Student weights. A larger value makes the weights more equal.

    Returns
    -------
    Series
        The mean ratios of variances for ``"thresholds"`` and ``"slopes"``, then each parameter's.

    Notes
    -----
    With ``I(v)`` the expectation of v times a row's information, and w the weight, the ratios are
    those of the diagonals of ``I(1)^-1`` and ``I(w)^-1 I(w^2) I(w)^-1``.

    A row enters only through its length and its part along the slopes, so whatever the number of
    covariates the integrals are two-dimensional. They are done by Gauss-Legendre quadrature.
    """
    slopes, thresholds = _checked(slopes, thresholds, distr)
    p = slopes.size
    length = float(np.linalg.norm(slopes))
    along, squared_length, node_weights = _polar_nodes(p)
    weights = WeightFunction.of(weight_function, nu)(squared_length, p)
    zeros = np.zeros(along.size)
    layout = Layout.parallel(1, thresholds.size)
    along_slopes = Likelihood(LATENTS[distr], along[None], zeros.astype(int), zeros, layout)
    params = np.append(length, thresholds)
    direction = slopes / length if length else np.eye(p)[0]
    embedding = np.zeros((p + thresholds.size, params.size))
    embedding[:p, 0] = direction
    embedding[p:, 1:] = np.eye(thresholds.size)

    def information(weight: Array) -> Array:
        matrix = embedding @ along_slopes.information(params, weight) @ embedding.T
        # Across the slopes every direction is alike; shifting all thresholds moves the predictor.
        across = along_slopes.information(
            params, weight * (squared_length - along**2) / max(p - 1, 1)
        )[1:, 1:].sum()
        matrix[:p, :p] += across * (np.eye(p) - np.outer(direction, direction))
        return matrix

    ratios = variance_ratios(information, node_weights, weights, np.eye(len(embedding)))
    names = [f"x{j + 1}" for j in range(p)] + [f"{j + 1}|{j + 2}" for j in range(thresholds.size)]
    return efficiency_series(ratios, np.arange(ratios.size) < p, names, "efficiency")


def simulate_efficiency(
    slopes: Any,
    thresholds: Any,
    *,
    nobs: int = 200,
    reps: int = 1000,
    distr: str = "logit",
    weight_function: Any = "student",
    nu: float = 3,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.Series:
    """Simulate how much precision the weights of an ordinal fit cost at a given sample size.

    The efficiency is the mean squared error of maximum likelihood divided by that of weighted
    maximum likelihood, for normal predictors and no outliers.

    Parameters
    ----------
    slopes : array_like
        The true slopes. Each belongs to one standard normal predictor.
    thresholds : array_like
        The true thresholds, in increasing order.
    nobs : int, default 200
        The number of rows in each sample.
    reps : int, default 1000
        The number of samples.
    distr : {"logit", "probit", "cloglog", "loglog", "cauchit"}, default "logit"
        The link function. "logit" gives the proportional odds model.
    weight_function : {"student", "hard", None} or callable, default "student"
        How a row's weight depends on d, its squared robust distance from the centre of the p
        continuous predictors. "student" is ``(p + nu) / (d + nu)``. "hard" is 1 up to the 97.5%
        chi-squared quantile and 0 beyond it. None gives ordinary maximum likelihood. A function
        ``f(d, p)`` gets an array d and returns the weights.
    nu : float, default 3
        The degrees of freedom of the Student weights. A larger value makes the weights more equal.
    rng : int or Generator, default 0
        The seed of the random numbers. The same seed gives the same result.
    n_jobs : int, optional
        The number of parallel workers, counted as in joblib. The result does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after a few seconds.

    Returns
    -------
    Series
        ``"thresholds"`` and ``"slopes"`` are mean ratios of mean squared errors, and
        ``"thresholds_se"`` and ``"slopes_se"`` their Monte Carlo errors. ``"n_failed"`` of the
        ``"reps"`` samples lacked one of the two estimates and are left out of both.
    """
    slopes, thresholds = _checked(slopes, thresholds, distr)
    WeightFunction.of(weight_function, nu)
    checks.require_jobs(n_jobs)
    truth = np.append(slopes, thresholds)
    reps = checks.require_count("reps", reps)
    checks.require_size(checks.require_count("nobs", nobs), truth.size)

    def estimates(random: np.random.Generator) -> tuple[Array | None, Array | None]:
        exog = random.standard_normal((nobs, slopes.size))
        endog = draw_classes(LATENTS[distr], thresholds[None], exog @ slopes, random)
        if np.unique(endog).size <= thresholds.size:
            raise NoEstimateError("A level is empty.")
        spec = spec_of(WML(endog, exog, distr=distr, weight_function=weight_function, nu=nu))
        return spec.classical_estimate(), spec.estimate()

    is_slope = np.arange(truth.size) < slopes.size
    return simulated_efficiency(
        estimates, truth, is_slope, reps, checks.generator(rng), n_jobs, progress
    )


def _checked(slopes: Any, thresholds: Any, distr: str) -> tuple[Array, Array]:
    checks.require_choice("distr", distr, LATENTS)
    slopes, thresholds = (np.atleast_1d(np.asarray(v, dtype=float)) for v in (slopes, thresholds))
    usable = all(v.ndim == 1 and v.size and np.isfinite(v).all() for v in (slopes, thresholds))
    if not usable or np.any(np.diff(thresholds) <= 0):
        raise InputError(
            "Give at least one slope and one threshold, finite, with thresholds rising."
        )
    return slopes, thresholds


def _polar_nodes(p: int) -> tuple[Array, Array, Array]:
    """Nodes of a standard normal in p dimensions: first coordinate, squared length, and weight."""
    points, weights = special.roots_legendre(24)
    # One panel ends where hard weights jump.
    tails = [1.0, 0.8, 0.4, 0.1, LEVERAGE_TAIL, 1e-4, 1e-14]
    panels = list(pairwise(np.sqrt(special.chdtri(p, tails))))
    radii = np.concatenate([low + (high - low) * (points + 1) / 2 for low, high in panels])
    widths = np.concatenate([(high - low) * weights for low, high in panels])
    radial = special.softmax(np.log(widths) + (p - 1) * np.log(radii) - radii**2 / 2)
    cosines = np.array([-1.0, 1.0])
    angular = np.ones(2)
    if p > 1:
        cosines, angular = special.roots_jacobi(80, (p - 3) / 2, (p - 3) / 2)
    node_weights = np.outer(radial, angular / angular.sum())
    return np.outer(radii, cosines).ravel(), np.repeat(radii**2, cosines.size), node_weights.ravel()
