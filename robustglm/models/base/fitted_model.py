"""A model at given parameters: what it predicts, whichever estimator supplied them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.diagnostics.binned import Moments
from robustglm.diagnostics.influence import ScoreModel
from robustglm.inference.effects import Curves
from robustglm.inference.prediction import Prediction
from robustglm.inputs.sample import Sample
from robustglm.models.base.model import SpecT
from robustglm.numerics.scaling import Scaling


@dataclass(frozen=True, eq=False)
class FittedModel(ABC, Generic[SpecT]):
    """The distribution of the responses under ``params``. There is a GLM and an ordinal model."""

    spec: SpecT
    params: Array

    @abstractmethod
    def outcomes(self, rows: Sample) -> Array:
        """The mean, or each level's probability in a column of its own."""

    @abstractmethod
    def prediction(self, rows: Sample, covariance: Array, df: float | None) -> Prediction:
        """The outcomes with their standard errors."""

    @abstractmethod
    def curves(self, covariance: Array) -> Curves:
        """The outcomes as functions of the design, for marginal effects."""

    @abstractmethod
    def standardised_residuals(self) -> Array:
        """Residuals that are about standard normal for rows that follow the model."""

    @abstractmethod
    def probability_range(self) -> tuple[Array, Array] | None:
        """Each row's ``P(Y < y)`` and ``P(Y <= y)``; None if its residual is normal as it is."""

    @abstractmethod
    def moments(self) -> Moments:
        """Those of each row's response; for an ordinal one, of its level's position."""

    @abstractmethod
    def fitted_axis(self) -> pd.Series:
        """The values that residuals are plotted against."""

    @abstractmethod
    def simulated(self, rng: np.random.Generator) -> Sample:
        """The fitted rows with responses drawn from the model."""

    @abstractmethod
    def score_model(self, scaling: Scaling) -> ScoreModel:
        """The likelihood's scores and information, for columns scaled like this."""

    @abstractmethod
    def ratio_name(self) -> str | None:
        """What the exponential of a slope is, if the link gives it a meaning."""

    def absorbed_part(self, rows: Sample) -> Array | float:
        """What absorbed effects add to the rows' linear predictors."""
        return 0.0

    def effects_with_errors(self) -> tuple[str, ...] | None:
        """The methods of marginal effects that the covariance supports; None for all."""
        return None

    def slope_of(self, column: int) -> float:
        return float(self.params[column])

    def breakdown_measures(self) -> dict[str, float]:
        """What a breakdown curve follows: the parameters, and the length of the slopes."""
        measures = dict(zip(self.spec.names, self.params, strict=True))
        return measures | {"slope_norm": float(np.linalg.norm(self.params[self.spec.is_slope]))}

    def by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self.spec.sample.labels, copy=True)
