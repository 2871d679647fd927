"""Empirical influence on the classical estimator, and the four kinds of row."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import symmetric_inverse
from robustglm.storage import Saveable
from robustglm.storage.records import record
from robustglm.tuning import INFLUENCE_TAIL

KINDS = ("regular", "vertical outlier", "good leverage", "bad leverage")
_SIMULATED_ROWS = 20_000


class ScoreModel(Protocol):
    """The classical estimator at a robust fit, in the parameters of standardised columns."""

    @property
    def to_original(self) -> Array:
        """The matrix that turns these parameters into the model's."""

    @property
    def is_slope(self) -> Array:
        """Which parameters are slopes; the others are thresholds or intercepts."""

    def scores(self) -> Array:
        """The rows' scores, parameters by rows."""

    def simulated_scores(self, rows: Array, rng: np.random.Generator) -> Array:
        """The scores of these rows with responses drawn from the fit."""

    def information(self, weights: Array) -> Array:
        """The weighted sum of the rows' expected information."""


@record("influence")
@dataclass(frozen=True, eq=False, repr=False)
class Influence(Saveable):
    """Influence diagnostics, from ``results.get_influence()``.

    Attributes
    ----------
    eif : DataFrame
        Rows by parameters: the empirical influence function, in the parameters' units.
    eif_slopes, eif_thresholds : Series
        EIFB and EIFA: its root mean square over the slopes and over the thresholds (a GLM's
        intercept), for standardised columns. 0 where the model has no such parameter.
    cutoff, cutoff_thresholds : float
        The 95% quantiles of those two, for responses simulated from the fit.
    robust_distances : Series
        Distances of the continuous predictors, not squared. A row that lies farther out in a
        mostly tied predictor has its distance in that one.
    distance_cutoff : float
        The square root of the 97.5% chi-squared quantile.
    dfbetas : DataFrame
        Rows by parameters: this fit's estimate minus the one without the row, in model-based
        standard errors, from one Newton step. NaN for a row that alone decides a coefficient.
    hat_matrix_diag : Series
        The hat values of this fit, with its weights, so a rejected row has 0.

    Notes
    -----
    The last two describe the robust fit itself, and for LMS and LMD the refined one. They are NaN
    where that fit is exact or does not exist. With frequency weights they are those of one
    observation in the row.
    """

    eif: pd.DataFrame
    eif_slopes: pd.Series
    eif_thresholds: pd.Series
    cutoff: float
    cutoff_thresholds: float
    robust_distances: pd.Series
    distance_cutoff: float
    # Formats 1 and 2 did not save these.
    dfbetas: pd.DataFrame | None = None
    hat_matrix_diag: pd.Series | None = None

    @property
    def classification(self) -> pd.Series:
        """Each row's kind, by its influence on the slopes (if there are any) and its distance."""
        influential = self.eif_slopes > self.cutoff
        if not self.eif_slopes.any():
            influential = self.eif_thresholds > self.cutoff_thresholds
        far = self.robust_distances > self.distance_cutoff
        kinds = np.array(KINDS)[influential.to_numpy() + 2 * far.to_numpy()]
        return pd.Series(kinds, self.eif.index, name="classification")

    def summary_frame(self) -> pd.DataFrame:
        """The distances, both overall influences and the classification of each row."""
        columns = [self.robust_distances, self.eif_slopes, self.eif_thresholds, self.classification]
        return pd.DataFrame({c.name: c.to_numpy() for c in columns}, index=self.eif.index)

    def __repr__(self) -> str:
        return f"<Influence: {self._counts}>"

    def _repr_html_(self) -> str:
        table = self.summary_frame().to_html(max_rows=10, show_dimensions="truncate")
        return f"<p>Influence: {self._counts}</p>\n{table}"

    @property
    def _counts(self) -> str:
        counts = self.classification.value_counts()
        return ", ".join(f"{counts.get(kind, 0)} {kind}" for kind in KINDS)


def diagnose(
    model: ScoreModel,
    frequencies: Array,
    distances: pd.Series,
    distance_cutoff: float,
    names: list[str],
    rng: np.random.Generator,
) -> Influence:
    """The diagnostics of Croux, Haesbroeck and Ruwet (2013, section 6).

    The empirical influence of row i is ``I^-1 s_i``. The score s and the mean expected information
    I are those of maximum likelihood, evaluated at the robust fit so that outliers are not masked.
    I averages over the rows that are not leverage points. The cutoffs are quantiles of the same
    measures for those rows, with responses simulated from the fit.
    """
    regular = frequencies * (distances.to_numpy() <= distance_cutoff)
    information = model.information(regular / regular.sum())
    bread = symmetric_inverse(information)
    if np.trace(bread @ information) < len(names) - 0.5:
        # Some level has leverage points only, so all rows must supply the information.
        bread = symmetric_inverse(model.information(frequencies / frequencies.sum()))

    def root_mean_square(influence: Array, members: Array) -> Array:
        return (
            np.hypot.reduce(influence[members], axis=0, initial=0.0) / max(members.sum(), 1) ** 0.5
        )

    eif = bread @ model.scores()
    # Evenly spaced rows in a fixed order: less noise than random ones, whatever the data's order.
    order = np.lexsort((root_mean_square(eif, model.is_slope), distances.to_numpy().round(8)))
    spaced = (np.arange(_SIMULATED_ROWS) + 0.5) * regular.sum() / _SIMULATED_ROWS
    rows = order[np.searchsorted(np.cumsum(regular[order]), spaced)]
    simulated = bread @ model.simulated_scores(rows, rng)
    slopes = model.is_slope
    thresholds = ~model.is_slope
    index = distances.index
    # In an exact fit the simulated scores are 0, and rounding must not pass for influence.
    noise = 1e-9 * np.abs(eif).max() * (not simulated.any())
    return Influence(
        eif=pd.DataFrame((model.to_original @ eif).T, index, names),
        eif_slopes=pd.Series(root_mean_square(eif, slopes), index, name="eif_slopes"),
        eif_thresholds=pd.Series(root_mean_square(eif, thresholds), index, name="eif_thresholds"),
        cutoff=float(np.quantile(root_mean_square(simulated, slopes), 1 - INFLUENCE_TAIL) + noise),
        cutoff_thresholds=float(
            np.quantile(root_mean_square(simulated, thresholds), 1 - INFLUENCE_TAIL) + noise
        ),
        robust_distances=distances,
        distance_cutoff=distance_cutoff,
    )
