"""Predictions with standard errors, confidence intervals and intervals for a new observation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.families.family import Family
from robustglm.families.probabilities import probability_up_to, resolution
from robustglm.families.response import Response
from robustglm.inference.wald import critical_value
from robustglm.report.markup import frame_as_html
from robustglm.storage import Saveable
from robustglm.storage.records import record

# Gauss-Hermite nodes that average a new observation's distribution over the error of its mean.
_NODES = 15


@record("observation noise")
@dataclass(frozen=True, eq=False)
class Noise:
    """How new observations scatter about their means. ``weights`` is None if it is not known."""

    scale: float
    weights: Array | None
    holds_counts: bool


@record("prediction")
@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Saveable):
    """Predicted means or probabilities, from ``results.get_prediction()``.

    Intervals are built on the scale of the link, so they respect the range of the prediction.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The predictions and their delta-method standard errors; for ordinal models a column per
        level. ``predicted_mean`` and ``se_mean`` are the same, under GLM's names.
    """

    predicted: pd.Series | pd.DataFrame
    se: pd.Series | pd.DataFrame
    _linear: Array
    _linear_errors: Array
    _df: float | None
    # A GLM's family, or whether ``_linear`` holds logits and not the predictions themselves.
    _link: Family | bool
    _noise: Noise | None = None

    @property
    def predicted_mean(self) -> pd.Series | pd.DataFrame:
        """The predictions, under the name that statsmodels' GLM uses."""
        return self.predicted

    @property
    def se_mean(self) -> pd.Series | pd.DataFrame:
        """The standard errors, under the name that statsmodels' GLM uses."""
        return self.se

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Intervals for the predictions, or for new observations.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        obs : bool, default False
            Whether to give prediction intervals, which cover a new observation that follows the
            model (an outlier does not). For counts the limits are possible values, so the coverage
            is at least the one asked for.

        Returns
        -------
        DataFrame
            The lower (column 0) and upper (column 1) limits, in the rows of ``summary_frame``.
        """
        return self.summary_frame(alpha, obs=obs).iloc[:, -2:].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Tabulate the predictions with their standard errors and intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        obs : bool, default False
            Whether to add two columns with prediction intervals, which cover a new observation that
            follows the model (an outlier does not). For counts the limits are possible values, so
            the coverage is at least the one asked for.

        Returns
        -------
        DataFrame
            A row for each prediction; for ordinal models, by row and level.
        """
        z = critical_value(alpha, self._df)
        index = self.predicted.index
        low, high = np.sort([self._shifted(-z), self._shifted(z)], axis=0)
        if self.predicted.ndim == 2:
            levels = self.predicted.columns
            rows = index.repeat(len(levels))
            parts = [rows.get_level_values(k) for k in range(rows.nlevels)]
            index = pd.MultiIndex.from_arrays([*parts, levels[np.arange(len(rows)) % len(levels)]])
        columns = np.column_stack([np.ravel(v) for v in (self.predicted, self.se, low, high)])
        frame = pd.DataFrame(columns, index, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])
        if obs:
            frame["obs_ci_lower"], frame["obs_ci_upper"] = self._observation_limits(z)
        return frame

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        return frame_as_html(self.summary_frame())

    def _shifted(self, z: float) -> Array:
        linear = self._linear + z * self._linear_errors
        if isinstance(self._link, Family):
            return self._link.link.mean_or_limit(linear)
        return special.expit(linear) if self._link else linear

    def _observation_limits(self, z: float) -> list[Array]:
        """The limits for a new observation.

        For a linear model they are ``mean +- z sqrt(se^2 + scale / weight)``. Otherwise they are
        the quantiles at ``Phi(-z)`` and ``Phi(z)`` of the response's distribution, averaged over
        a normal error in the linear predictor by Gauss-Hermite quadrature.
        """
        family = self._link
        noise = self._noise
        if noise is None or not isinstance(family, Family):
            raise InputError(
                "An ordinal response has no interval: predict() gives its probabilities."
            )
        if noise.weights is None:
            raise InputError(
                "A new observation's spread depends on its trials or var_weights. Pass them to "
                "get_prediction as var_weights=."
            )
        if family.is_linear or noise.scale == 0:
            half_width = z * np.sqrt(self.se.to_numpy() ** 2 + noise.scale / noise.weights)
            return [self.predicted.to_numpy() + side * half_width for side in (-1, 1)]
        unused = np.zeros(noise.weights.size)
        response = Response(
            unused, noise.weights, unused, family.distribution, family.link, noise.holds_counts
        )
        nodes, node_weights = special.roots_hermitenorm(_NODES)
        means = [self._shifted(node) for node in nodes]
        tails = special.ndtr([-z, z]) * node_weights.sum()
        limits = [_quantile(response, means, node_weights, noise.scale, tail) for tail in tails]
        return [np.where(self.predicted.isna(), np.nan, limit) for limit in limits]


def _quantile(
    response: Response, means: list[Array], node_weights: Array, scale: float, wanted: float
) -> Array:
    """The least y with ``sum_k node_weights[k] P(Y <= y | means[k]) >= wanted``, by bisection."""
    magnitude = np.maximum(np.abs(np.nan_to_num(means[len(means) // 2])), 1e-100)
    low = np.full(magnitude.size, -40.0)
    high = np.full(magnitude.size, 40.0)
    for _ in range(48):
        middle = (low + high) / 2
        below = (
            probability_up_to(response, mu, scale, magnitude * np.sinh(middle)) for mu in means
        )
        enough = node_weights @ np.array(list(below)) >= wanted
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    value = magnitude * np.sinh(high)
    step = resolution(response, scale)
    value = np.round(value / step) * step if step.all() else value * (np.abs(high) > 1e-12)
    return np.clip(value, *response.distribution.support) + 0.0


def standard_errors(gradients: Array, covariance: Array) -> Array:
    """Delta-method errors ``sqrt(g' V g)``, from a row g of derivatives per prediction."""
    return np.sqrt(np.maximum(((gradients @ covariance) * gradients).sum(axis=1), 0.0))
