"""The classical GLM at a robust fit, as the influence diagnostics need it."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.families.simulation import draw_responses
from robustglm.numerics.linear_algebra import gram


@dataclass(frozen=True, eq=False)
class GLMScores:
    """The rows' scores and information, for standardised columns."""

    columns: Array
    response: Response
    linear: Array
    scale: float
    to_original: Array
    is_slope: Array

    def scores(self) -> Array:
        return self._scores(self.response, self.linear, self.columns)

    def simulated_scores(self, rows: Array, rng: np.random.Generator) -> Array:
        response, linear = self.response.take(rows), self.linear[rows]
        simulated = replace(response, y=draw_responses(response, linear, self.scale, rng))
        return self._scores(simulated, linear, self.columns[:, rows])

    def information(self, weights: Array) -> Array:
        return gram(self.columns, weights * self.response.sensitivity(self.linear) ** 2)

    @staticmethod
    def _scores(response: Response, linear: Array, columns: Array) -> Array:
        pearson = np.clip(response.pearson_residuals(linear), -1e100, 1e100)
        # A row whose mean has run off the scale has lost its slope, but not its influence.
        sensitivity = response.sensitivity(linear)
        return columns * np.where(sensitivity == 0, pearson, pearson * sensitivity)
