"""The classical GLM at a robust fit, as the influence diagnostics need it."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.families.simulation import draw_responses
from robustglm.numerics.linear_algebra import gram


@dataclass(frozen=True, eq=False)
class GLMScores:
    """The rows' scores and information, for standardised columns.

    With r the Pearson residual and ``d = (d mu / d eta) / sqrt(V(mu))``, a row has the score
    ``x r d`` and the information ``d^2 x x'``. The dispersion cancels in the influence function.
    """

    columns: Array
    response: Response
    linear: Array
    scale: float
    to_original: Array
    is_slope: Array

    def scores(self) -> Array:
        return self._scores(self.response, self.linear, self.columns)

    def simulated_scores(self, rows: Array, rng: np.random.Generator) -> Array:
        response = self.response.take(rows)
        linear = self.linear[rows]
        simulated = replace(response, y=draw_responses(response, linear, self.scale, rng))
        return self._scores(simulated, linear, self.columns[:, rows])

    def information(self, weights: Array) -> Array:
        return gram(self.columns, weights * self.response.sensitivity(self.linear) ** 2)

    @staticmethod
    def _scores(response: Response, linear: Array, columns: Array) -> Array:
        pearson = np.clip(response.pearson_residuals(linear), -1e100, 1e100)
        # A row whose mean has run off the scale has a derivative of 0, but still has influence.
        sensitivity = response.sensitivity(linear)
        return columns * np.where(sensitivity == 0, pearson, pearson * sensitivity)
