"""Tests that the slopes are the same at every threshold, under the fit's weights."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError, SeparationError
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import gram, symmetric_inverse
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import Likelihood
from robustglm.solvers.ordinal.newton import maximise
from robustglm.storage import Saveable
from robustglm.storage.records import record

_LEVEL = 0.05


@record("proportional odds test")
@dataclass(frozen=True, eq=False, repr=False)
class ProportionalOddsTest(Saveable):
    """The results of ``test_proportional_odds``.

    Attributes
    ----------
    statistic, df, pvalue
        The chi-squared test of all slopes together.
    table : DataFrame
        That test, in the row "Omnibus", and one for each term.
    method : {"brant", "score"}
    nonparallel : list of str
        The terms to free: those that already are, and any whose own test rejects at 5%.
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame
    method: str
    _free: tuple[str, ...] = ()

    @property
    def nonparallel(self) -> list[str]:
        """The terms to free."""
        pvalues = self.table["pvalue"].iloc[1:]
        return [*self._free, *pvalues.index[pvalues < _LEVEL]]

    def __repr__(self) -> str:
        title = f"{self.method.capitalize()} test; the null is equal slopes at every threshold"
        advice = "No term's own test rejects at 5%."
        if len(self.nonparallel) > len(self._free):
            advice = (
                f"To free the terms that reject at 5%, fit with nonparallel={self.nonparallel}."
            )
        return f"{title}\n{self.table.round(4)}\n{advice}"


def chi_squared_tests(
    departures: Array,
    covariance: Array,
    terms: dict[str, list[int]],
    free: tuple[str, ...],
    method: str,
) -> ProportionalOddsTest:
    """Test departures from equal slopes: a block of the shared ones for each later threshold."""
    rows, terms = {}, {name: columns for name, columns in terms.items() if name not in free}
    shared = sorted(j for columns in terms.values() for j in columns)
    for name, columns in {"Omnibus": shared, **terms}.items():
        chosen = np.flatnonzero(np.isin(np.resize(shared, departures.size), columns))
        precision = inverse(covariance[np.ix_(chosen, chosen)])
        statistic = float(departures[chosen] @ precision @ departures[chosen])
        rows[name] = (statistic, chosen.size, float(special.chdtrc(chosen.size, statistic)))
    table = pd.DataFrame(list(rows.values()), list(rows), ["statistic", "df", "pvalue"])
    return ProportionalOddsTest(*rows["Omnibus"], table, method, free)


def brant_departures(
    likelihood: Likelihood,
    params: Array,
    frequencies: Array,
    weights: Array,
    names: list[str],
    levels: list[Any],
    outer_product: Any,
) -> tuple[Array, Array]:
    """Differences between the slopes of binary fits at each threshold, and their covariance.

    ``outer_product`` estimates the covariance of scores from the rows; None trusts the model.
    """
    p, cuts = len(names), len(levels) - 1
    binary = replace(likelihood, layout=Layout.parallel(p, 1))
    splits = [replace(binary, codes=(likelihood.codes > j).astype(int)) for j in range(cuts)]
    fits = []
    for split, level in zip(splits, levels, strict=False):
        try:
            fit = maximise(split, frequencies, weights, names, ["low", "high"], 200)
        except SeparationError:
            fit = None
        if fit is None or not fit.converged:
            raise SeparationError(
                f"Brant's test needs a binary fit above and below {level!r}, and the predictors "
                'separate those. Use method="score", which needs no such fit.'
            )
        fits.append(fit)

    total, size = frequencies * weights, p + 1
    if outer_product is not None:
        scores = [
            split.scores(fit.params) * weights for split, fit in zip(splits, fits, strict=True)
        ]
        slopes, meat = [fit.curvature for fit in fits], outer_product(np.vstack(scores))
    else:
        # Under the null hypothesis the common fit gives every probability, and keeps them ordered.
        latent, design = likelihood.latent, np.vstack([-likelihood.columns, np.ones(total.size)])
        z = likelihood.cuts(params).T - likelihood.linear(params)
        below, above = np.exp(latent.log_cdf(z)), np.exp(latent.log_sf(z))
        gains = latent.density(z) / np.maximum(below * above, 1e-300)
        slopes = [gram(design, total * gains[j] * latent.density(z[j])) for j in range(cuts)]
        meat = np.empty((cuts * size, cuts * size))
        for j, k in combinations_with_replacement(range(cuts), 2):
            block = gram(design, total * weights * (gains[j] * below[j]) * (gains[k] * above[k]))
            one, other = slice(j * size, (j + 1) * size), slice(k * size, (k + 1) * size)
            meat[one, other] = meat[other, one] = block
    contrast = np.kron(
        np.eye(cuts)[1:] - np.eye(cuts)[0], np.eye(size)[:p][~likelihood.layout.is_free]
    )
    bread = contrast @ linalg.block_diag(*(inverse(slope) for slope in slopes))
    return contrast @ np.concatenate([fit.params for fit in fits]), sandwich(bread, meat)


def score_departures(
    likelihood: Likelihood, params: Array, frequencies: Array, weights: Array, outer_product: Any
) -> tuple[Array, Array]:
    """The weighted score for extra slopes at each later threshold, and its covariance."""
    p, k, shared = likelihood.layout.n_slopes, params.size, ~likelihood.layout.is_free

    def wider_scores(rows: Likelihood) -> Array:
        scores = rows.scores(params)
        return np.vstack([scores, *(rows.columns[shared] * line for line in scores[p + 1 :])])

    slope, meat = 0.0, 0.0
    for code, share in enumerate(likelihood.probabilities(params).T):
        scores = wider_scores(likelihood.with_class(code)) * np.sqrt(share * frequencies * weights)
        slope, meat = slope + scores @ scores.T, meat + (scores * weights) @ scores.T
    scores = wider_scores(likelihood) * weights
    if outer_product is not None:
        meat = outer_product(scores)
    information = np.asarray(slope)
    projection = -information[k:, :k] @ symmetric_inverse(information[:k, :k])
    bread = np.hstack([projection, np.eye(len(projection))])
    covariance = sandwich(bread, np.asarray(meat))
    if not np.diag(covariance).all():
        raise NoEstimateError("Some threshold has too few rows near it for a test. Merge levels.")
    return bread @ (scores @ frequencies), covariance
