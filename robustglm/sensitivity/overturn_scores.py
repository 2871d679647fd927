"""What the search for overturning rows needs of a fit, and its forecast of each removal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array

# A row with a hat value this near 1 has a coefficient to itself, and moves no other.
_ALONE = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class RowEffects:
    """How a fit responds to one observation in each row, to first order."""

    # Parameters by rows, and the position of the term among the parameters.
    influence: Array
    term: int
    hat_values: Array
    counts: Array
    covariance: Array
    is_sandwich: bool
    estimates_scale: bool
    clusters: Array | None = None
    maxlags: int = 0
    # Those of the rows among the original ones, if a refit may drop more than it was told to.
    positions: Array | None = None
    n_effects: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class TermFit(ABC):
    """One coefficient in a real fit. ``df`` is None for a z test."""

    results: Any
    estimate: float
    error: float
    df: float | None

    @abstractmethod
    def effects(self) -> RowEffects:
        """The response to the rows of this fit."""


class Refitter(ABC):
    """Fits a model again without some rows.

    ``counts`` holds the observations in each row. ``cost`` is the rough work of one fit, in
    entries of a least-squares design, so that the search's effort does not depend on a clock.
    """

    term: str
    cov_type: str
    index: pd.Index
    counts: Array
    cost: float
    original: TermFit

    @abstractmethod
    def without(self, rows: Array) -> TermFit:
        """The fit without the rows at these positions, or a ``RobustGLMError``."""

    @abstractmethod
    def group_labels(self, groups: Any) -> pd.Series:
        """Each row's group, from a column name or an array."""

    def stand_in(self) -> "Refitter":
        """The same estimator with standard errors that are quick enough to steer a search."""
        return self


def forecast(effects: RowEffects, units: Array, n_units: int) -> tuple[Array, Array]:
    """The change of the estimate, and the ratio of standard errors, without each unit of rows.

    Without row i, whose influence is d_i and hat value h_i, the estimate changes by
    ``-d_i / (1 - h_i)``. The variance V grows by the factor ``1 + g_i / (1 - h_i)``, where g_i is
    the row's share of the information on the term. An estimated scale loses the squared
    standardised residual ``r_i^2 / (1 - h_i)`` and one degree of freedom. For least squares all
    three are exact (Belsley, Kuh and Welsch, 1980). A sandwich instead loses the row's own part
    of the meat, where the average row with that information would have had the part g_i.

    Neither g_i nor r_i needs the design: with ``D_i = d_i' inverse(cov) d_i``, they are
    ``g_i = h_i d_i^2 / (V D_i)`` and ``r_i^2 = D_i / h_i``. The rows of a unit are added up.
    """
    counts = effects.counts
    hat_values = effects.hat_values
    spare = 1 - hat_values * counts
    inflation = np.where(spare > _ALONE, counts / np.maximum(spare, _ALONE), 0.0)
    own = effects.influence[effects.term]
    errors = np.sqrt(np.abs(np.diag(effects.covariance)))
    errors = np.where(errors > 0, errors, 1.0)
    scaled = effects.influence / errors[:, None]
    precision = np.linalg.pinv(effects.covariance / np.outer(errors, errors), hermitian=True)
    distances = np.maximum((precision @ scaled * scaled).sum(axis=0), 0.0)
    information = hat_values * np.minimum(_ratio(scaled[effects.term] ** 2, distances), 1.0)

    def by_unit(values: Array) -> Array:
        return np.bincount(units, values, n_units)

    variance = 1 + by_unit(information * inflation)
    if effects.is_sandwich:
        usual = np.minimum(by_unit(information * counts), 1 - _ALONE)
        variance *= (1 - _share_of_meat(effects, units, n_units)) / (1 - usual)
    elif effects.estimates_scale:
        squares = _ratio(distances, hat_values)
        df = counts.sum() - len(errors) - effects.n_effects
        variance *= 1 - _ratio(by_unit(squares * inflation), squares @ counts)
        variance *= df / np.maximum(df - by_unit(counts), 1.0)
    return -by_unit(own * inflation), np.sqrt(np.maximum(variance, 0.0))


def _share_of_meat(effects: RowEffects, units: Array, n_units: int) -> Array:
    """The share of the term's sandwich variance that goes when a unit's scores are set to 0."""
    own = effects.influence[effects.term]
    totals = own * effects.counts
    if effects.clusters is None:
        neighbours = np.zeros(own.size)
        for lag in range(1, effects.maxlags + 1):
            weight = 1 - lag / (effects.maxlags + 1)
            neighbours[lag:] += weight * own[:-lag]
            neighbours[:-lag] += weight * own[lag:]
        lost = np.bincount(units, totals * (own + 2 * neighbours), n_units)
        return _ratio(lost, totals @ (own + neighbours))
    clusters = effects.clusters.astype(np.int64)
    by_cluster = np.bincount(clusters, totals)
    cell_of_row, cells = pd.factorize(clusters * n_units + units)
    by_cell = np.bincount(cell_of_row, totals)
    lost = by_cell * (2 * by_cluster[cells // n_units] - by_cell)
    return _ratio(np.bincount(cells % n_units, lost, n_units), by_cluster @ by_cluster)


def _ratio(top: Array, bottom: Any) -> Array:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
