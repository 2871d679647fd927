"""Predictions with standard errors and confidence intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.inference.wald import critical_value


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predicted means or probabilities, from ``results.get_prediction()``.

    Intervals are built on the scale of the link, so they respect the range of the prediction.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The predictions and their delta-method standard errors; for ordinal models a column per
        level. ``predicted_mean`` and ``se_mean`` are the same, under GLM's names.
    """

    predicted: Any
    se: Any
    _limit: Callable[[float], Array]

    @property
    def predicted_mean(self) -> Any:
        return self.predicted

    @property
    def se_mean(self) -> Any:
        return self.se

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower (column 0) and upper (column 1) limits, in the rows of ``summary_frame``."""
        return self.summary_frame(alpha).iloc[:, 2:].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Predictions, errors and limits of level ``1 - alpha``; for ordinal, by row and level."""
        z, index = critical_value(alpha), self.predicted.index
        low, high = np.sort([self._limit(-z), self._limit(z)], axis=0)
        if self.predicted.ndim == 2:
            levels = self.predicted.columns
            rows = index.repeat(len(levels))
            parts = [rows.get_level_values(k) for k in range(rows.nlevels)]
            index = pd.MultiIndex.from_arrays([*parts, levels[np.arange(len(rows)) % len(levels)]])
        columns = np.column_stack([np.ravel(v) for v in (self.predicted, self.se, low, high)])
        return pd.DataFrame(columns, index, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def standard_errors(gradients: Array, covariance: Array) -> Array:
    """Delta-method errors from a row of derivatives per prediction."""
    return np.sqrt(np.maximum(((gradients @ covariance) * gradients).sum(axis=1), 0.0))
