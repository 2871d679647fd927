"""An ordinal model at given slopes and thresholds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.diagnostics.binned import Moments
from robustglm.inference.effects import Curves
from robustglm.inference.prediction import Prediction, standard_errors
from robustglm.inputs.checks import listing
from robustglm.inputs.sample import Sample
from robustglm.models.base.fitted_model import FittedModel
from robustglm.models.ordinal.spec import OrdinalSpec
from robustglm.notes import Note, naming_rows, raise_warnings
from robustglm.numerics.scaling import Scaling
from robustglm.solvers.ordinal.layout import crossing
from robustglm.solvers.ordinal.likelihood import (
    OrdinalScores,
    class_probabilities,
    draw_classes,
    normal_scores,
)


@dataclass(frozen=True, eq=False)
class FittedOrdinal(FittedModel[OrdinalSpec]):
    """``P(Y <= j) = F(threshold_j - x'b - offset)`` (McCullagh, 1980)."""

    def linear(self, rows: Sample) -> Array:
        """The part of ``x'b + offset`` that all thresholds share."""
        return self.spec.layout.linear(rows.exog.T, self.params) + self.spec.offset_of(rows)

    def cuts(self, rows: Sample) -> Array:
        """The thresholds, less the part of ``x'b`` that differs between them."""
        return self.spec.layout.cuts(rows.exog.T, self.params)

    def classes(self, codes: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, self.spec.levels, ordered=True)

    def outcomes(self, rows: Sample) -> Array:
        return class_probabilities(self.spec.latent, self.cuts(rows), self.linear(rows))

    def predict(self, rows: Sample, which: str) -> pd.Series | pd.DataFrame:
        spec = self.spec
        linear = self.linear(rows)
        cuts = self.cuts(rows)
        if which == "linear" and spec.nonparallel:
            each = linear[:, None] + self.params[spec.df_model :] - cuts
            return pd.DataFrame(each, rows.labels, spec.names[spec.df_model :])
        if which == "linear":
            return pd.Series(linear, rows.labels)
        if which == "cumprob":
            ends = np.pad(cuts, ((0, 0), (0, 1)), constant_values=np.inf)
            table = np.exp(spec.latent.log_cdf(ends - linear[:, None]))
            table = np.where(crossing(cuts)[:, None], np.nan, table)
        else:
            table = class_probabilities(spec.latent, cuts, linear)
        if which == "class":
            codes = np.where(np.isnan(table).any(axis=1), -1, table.argmax(axis=1))
            return pd.Series(self.classes(codes), rows.labels)
        return pd.DataFrame(table, rows.labels, spec.outcome_labels)

    def prediction(
        self, rows: Sample, covariance: Array, df: float | None, which: str = "prob"
    ) -> Prediction:
        """Delta-method errors. The intervals of probabilities are built on the logit scale."""
        spec = self.spec
        if which != "linear":
            raise_warnings(self.crossing_notes(rows))
        predicted = self.predict(rows, which)
        values = predicted.to_numpy().reshape(len(rows), -1)
        z = self.cuts(rows) - self.linear(rows)[:, None]
        densities = np.pad(spec.latent.density(z), ((0, 0), (0, 1)))
        errors = np.empty(values.shape)
        previous = np.zeros((len(rows), self.params.size))
        for j in range(values.shape[1]):
            design = spec.layout.design(rows.exog.T, np.full(len(rows), j)).T
            gradient = design * (spec.is_slope if which == "linear" else densities[:, [j]])
            own = gradient - previous if which == "prob" else gradient
            errors[:, j] = standard_errors(own, covariance)
            previous = gradient
        errors[np.isnan(values)] = np.nan
        errors = errors.reshape(predicted.shape)
        se = predicted.copy()
        se.iloc[:] = errors
        if which == "linear":
            return Prediction(predicted, se, predicted.to_numpy(), errors, df, False)
        spread = errors / np.where(values * (1 - values) > 0, values * (1 - values), np.inf)
        return Prediction(predicted, se, special.logit(values), spread, df, True)

    def prediction_table(self, cases: Sample) -> pd.DataFrame:
        """Counts of observed levels (rows) against predicted ones (columns)."""
        levels = self.spec.outcome_labels
        size = len(levels)
        predicted = self.predict(cases, "class").cat.codes.to_numpy()
        cells = np.asarray(cases.endog) * size + np.maximum(predicted, 0)
        counts = np.bincount(cells, cases.case_weights * (predicted >= 0), size * size)
        counts = counts.astype(int) if np.all(counts % 1 == 0) else counts
        table = counts.reshape(size, size)
        return pd.DataFrame(table, levels.rename("observed"), levels.rename("predicted"))

    def crossed(self, rows: Sample) -> Array:
        """The rows whose cumulative probabilities are out of order."""
        return np.broadcast_to(crossing(self.cuts(rows)), len(rows))

    def crossing_notes(self, rows: Sample) -> list[Note]:
        labels = rows.index[self.crossed(rows)]
        if labels.empty:
            return []
        cause = f"The cumulative probabilities cross for {len(labels)} of {len(rows)} rows"
        effect = (
            "so these have no probabilities and get NaN. The slopes of "
            f"{listing(self.spec.nonparallel)} differ too much for such values: take a term out of "
            "nonparallel, transform it, or merge levels."
        )
        text = f"{cause} ({listing(labels)}), {effect}"
        return [naming_rows("crossing", text, otherwise=f"{cause}, {effect}")]

    def curves(self, covariance: Array) -> Curves:
        latent = self.spec.latent
        p = len(self.spec.recipe.exog_names)
        cuts = len(self.spec.levels) - 1
        return Curves(
            self.params,
            covariance,
            self.spec.layout.slots,
            np.append(-np.ones(p), 1.0),
            np.eye(cuts, cuts + 1) - np.eye(cuts, cuts + 1, 1),
            lambda z: class_probabilities(
                latent, np.maximum.accumulate(z, axis=1), np.zeros(len(z))
            ),
            latent.density,
        )

    def standardised_residuals(self) -> Array:
        spec = self.spec
        sample = spec.sample
        return normal_scores(spec.latent, self.cuts(sample), spec.endog, self.linear(sample))

    def probability_range(self) -> tuple[Array, Array]:
        codes = self.spec.endog
        ends = np.pad(self.predict(self.spec.sample, "cumprob").to_numpy(), ((0, 0), (1, 0)))
        return ends[np.arange(codes.size), codes], ends[np.arange(codes.size), codes + 1]

    def moments(self) -> Moments:
        probabilities = self.outcomes(self.spec.sample)
        positions = np.arange(len(self.spec.levels))
        mean = probabilities @ positions
        deviations = positions - mean[:, None]
        variance, third = ((probabilities * deviations**k).sum(axis=1) for k in (2, 3))
        return Moments(mean, variance, third, np.ones(mean.size))

    def fitted_axis(self) -> pd.Series:
        predictors = pd.DataFrame(self.predict(self.spec.sample, "linear"))
        return predictors.mean(axis=1).rename("Linear predictor")

    def simulated(self, rng: np.random.Generator) -> Sample:
        sample = self.spec.sample.expanded()
        codes = draw_classes(self.spec.latent, self.cuts(sample), self.linear(sample), rng)
        return replace(sample, endog=codes)

    def score_model(self, scaling: Scaling) -> OrdinalScores:
        layout = self.spec.layout
        return OrdinalScores(
            self.spec.likelihood(scaling=scaling),
            layout.to_scaled(scaling, self.params),
            layout.to_original(scaling),
            self.spec.is_slope,
        )

    def ratio_name(self) -> str | None:
        return "odds ratio" if self.spec.distr == "logit" else None

    def slope_of(self, column: int) -> float:
        return float(self.params[self.spec.layout.slots[column]].mean())

    def breakdown_measures(self) -> dict[str, float]:
        rate = error_rate(self.prediction_table(self.spec.sample))
        return super().breakdown_measures() | {"misclassification_rate": rate}


def error_rate(table: pd.DataFrame) -> float:
    return float(1 - np.trace(table) / table.to_numpy().sum())
