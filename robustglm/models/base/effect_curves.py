"""Predictions along one variable, averaged over the fitted rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import FragileFitWarning, _warn
from robustglm.inference.prediction import standard_errors
from robustglm.inputs.sample import Sample
from robustglm.inputs.variables import Variables
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.base.fitted_model import FittedModel

# A larger table is represented by this many rows, which errs by far less than a line's width.
_MOST_ROWS = 4000
# The cells of the design that are built in one call.
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class EffectCurves:
    """``mean_i outcome(x_i with the variable set to v)``, for each v in ``grid``.

    These are the predictive margins of Graubard and Korn (1999). Their differences are the average
    effects of ``get_margeff``. ``weights`` say how much each fitted row counts.
    """

    variables: Variables
    grid: pd.Series
    weights: Array

    def of(self, fitted: FittedModel, covariance: Array) -> tuple[Array, Array]:
        """The averages and their delta-method errors, values by outcomes.

        Absorbed effects have no errors. Each row's fitted value then counts as known, so the error
        is that of the change from the observed values of the variable.
        """
        spec = fitted.spec
        rows, shares = self._representatives(fitted)
        sample = spec.sample.take(rows)
        curves = fitted.curves(covariance)
        averages = []
        errors = []
        for moved in self._moved(fitted, sample, rows):
            design = moved.exog
            offset = spec.offset_of(moved)
            if spec.recipe.absorbed:
                design = design - sample.exog
                offset = offset + fitted.absorbed_part(sample) + sample.exog @ fitted.params
            averages.append(shares @ fitted.outcomes(moved))
            gradients = curves.average(design, offset, shares, False)[1]
            errors.append(standard_errors(gradients, covariance))
        return np.array(averages), np.array(errors)

    def _representatives(self, fitted: FittedModel) -> tuple[Array, Array]:
        """Positions of rows and their shares. Many are sampled evenly along the fitted values."""
        rows = np.flatnonzero(self.weights)
        if rows.size <= _MOST_ROWS:
            return rows, self.weights[rows] / self.weights.sum()
        rows = rows[np.argsort(fitted.fitted_axis().to_numpy()[rows], kind="stable")]
        spaced = (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS * self.weights.sum()
        chosen = rows[self.weights[rows].cumsum().searchsorted(spaced)]
        return chosen, np.full(_MOST_ROWS, 1 / _MOST_ROWS)

    def _moved(self, fitted: FittedModel, sample: Sample, rows: Array) -> Iterator[Sample]:
        """The rows, with each value of the grid in turn."""
        spec = fitted.spec
        name = str(self.grid.name)
        roles = [role for role in spec.offsets if spec.recipe.extra_columns.get(role) == name]
        batches = min(1 + len(self.grid) * sample.exog.size // _BATCH_CELLS, len(self.grid))
        for values in np.array_split(self.grid.to_numpy(), batches):
            designs = self.variables.design(
                {name: values.repeat(rows.size)}, np.tile(rows, values.size)
            )
            for value, design in zip(values, np.split(designs, values.size), strict=True):
                offsets = {role: np.full(rows.size, float(value)) for role in roles}
                yield replace(sample, exog=design, extras=sample.extras | offsets)


def limits(fitted: FittedModel, averages: Array, margins: Array) -> Array:
    """The lower and upper limits, built on the scale of the link so that they stay in range."""
    sides = np.array([-1.0, 1.0])[:, None, None]
    with np.errstate(all="ignore"):
        if not isinstance(fitted, FittedGLM):
            spread = np.nan_to_num(margins / (averages * (1 - averages)))
            return special.expit(special.logit(averages) + sides * spread)
        link = fitted.spec.family.link
        eta = link.predictor(averages[:, 0])
        spread = margins[:, 0] / link.mean_derivative(eta)
        return np.array([link.mean_or_limit(eta + side * spread) for side in (-1, 1)])[..., None]


def warn_of_gaps(averages: Array, grid: pd.Series) -> None:
    if gaps := int(np.isnan(averages).any(axis=1).sum()):
        _warn(
            f"At {gaps} of {len(grid)} values of {grid.name} some rows have no valid prediction, "
            "so no average is drawn there. predict() gives NaN for such rows.",
            FragileFitWarning,
        )
