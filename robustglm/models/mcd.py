"""The minimum covariance determinant estimator of location and scatter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array, Seed
from robustglm.exceptions import InputError
from robustglm.inputs.checks import generator, require_positive, require_rows, require_size
from robustglm.inputs.recipe import as_table, numeric_matrix
from robustglm.solvers.mcd.reweighted import reweighted_mcd
from robustglm.storage import Saveable
from robustglm.storage.records import record
from robustglm.tuning import MCD_BREAKDOWN


@record("mcd")
@dataclass(frozen=True, eq=False)
class MCDResults(Saveable):
    """The results of ``mcd``: labelled for a frame, plain arrays otherwise.

    Attributes
    ----------
    support : Series or ndarray of bool
        The best h rows.
    location, covariance : Series and DataFrame, or ndarray
        The reweighted estimates.
    distances : Series or ndarray
        Each row's distance from them, not squared.
    raw_location, raw_covariance : Series and DataFrame, or ndarray
        The estimates from ``support`` alone, with their correction factors.
    """

    support: pd.Series | pd.DataFrame | Array
    location: pd.Series | pd.DataFrame | Array
    covariance: pd.Series | pd.DataFrame | Array
    distances: pd.Series | pd.DataFrame | Array
    raw_location: pd.Series | pd.DataFrame | Array
    raw_covariance: pd.Series | pd.DataFrame | Array


def mcd(X: Any, breakdown: float = MCD_BREAKDOWN, *, rng: Seed = 0) -> MCDResults:
    """Estimate a mean and a covariance matrix that outliers cannot distort.

    The minimum covariance determinant (MCD) estimator looks for the most tightly clustered majority
    of the rows. Use its robust distances to find rows that are unusual in several variables at
    once.

    Parameters
    ----------
    X : DataFrame or array_like
        Rows by numeric columns, all finite.
    breakdown : float, default 0.25
        The share of outliers to withstand, above 0 and at most 0.5.
    rng : int or Generator, default 0
        Seeds the search. One column is solved exactly.

    Returns
    -------
    MCDResults

    Raises
    ------
    robustglm.exceptions.SingularScatterError
        If h rows lie on a hyperplane. The message names its columns.

    Notes
    -----
    The search looks for the ``h = floor(2m - n + 2(1 - breakdown)(n - m))`` rows, with
    ``m = floor((n + p + 1) / 2)``, whose covariance has the least determinant. The mean and
    covariance are then recomputed from all rows within the 97.5% chi-squared quantile. Both
    steps carry a consistency factor and a simulated small-sample factor.
    """
    if require_positive("breakdown", breakdown) > 0.5:
        raise InputError(f"breakdown must be at most 0.5; got {breakdown}.")
    table, named = as_table(X)
    matrix = numeric_matrix(table)
    if not matrix.size:
        raise InputError(f"X is empty: its shape is {matrix.shape}.")
    require_size(np.inf, matrix.shape[1])
    finite = np.abs(matrix).max(axis=1) < 1e100
    require_rows(finite, table.index, "X has missing or infinite values", "Drop those rows.")
    columns = list(matrix.T)
    names = [name if named else f"column {name}" for name in table.columns]
    fit = reweighted_mcd(columns, names, breakdown, generator(rng))

    def label(values: Any, index: pd.Index) -> Any:
        if not named and not isinstance(X, pd.Series):
            return values
        return pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, index)

    labels = X.columns.copy() if isinstance(X, pd.DataFrame) else table.columns
    return MCDResults(
        label(fit.support, table.index),
        label(fit.ellipsoid.location, labels),
        label(fit.ellipsoid.root @ fit.ellipsoid.root.T, labels),
        label(np.sqrt(fit.ellipsoid.squared(columns)), table.index),
        label(fit.raw.location, labels),
        label(fit.raw.root @ fit.raw.root.T, labels),
    )
