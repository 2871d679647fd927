"""Tests that the slopes are the same at every threshold, under the fit's weights."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, NoEstimateError, SeparationError, _warn
from robustglm.inputs.checks import listing
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import gram, symmetric_inverse
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import Likelihood
from robustglm.solvers.ordinal.newton import maximise
from robustglm.storage import Saveable
from robustglm.storage.records import record

# A term is advised to be freed if its own test rejects at this level.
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
    independent: float = np.inf,
) -> ProportionalOddsTest:
    """Test departures from equal slopes: a block of the shared ones for each later threshold.

    For the departures d of a term, or of all terms, with covariance C, the statistic ``d' C^-1 d``
    is asymptotically chi-squared with as many degrees of freedom as d has entries. There is no
    test if C is singular, as it is without more ``independent`` clusters than entries.
    """
    rows = {}
    terms = {name: columns for name, columns in terms.items() if name not in free}
    shared = sorted(j for columns in terms.values() for j in columns)
    for name, columns in {"Omnibus": shared, **terms}.items():
        chosen = np.flatnonzero(np.isin(np.resize(shared, departures.size), columns))
        own = covariance[np.ix_(chosen, chosen)]
        statistic = np.nan
        if chosen.size < independent and np.linalg.eigvalsh(own)[0] > 0:
            statistic = float(departures[chosen] @ inverse(own) @ departures[chosen])
        rows[name] = (statistic, chosen.size, float(special.chdtrc(chosen.size, statistic)))
    table = pd.DataFrame(list(rows.values()), list(rows), ["statistic", "df", "pvalue"])
    if len(untested := table.index[table["statistic"].isna()]):
        _warn(
            f"These tests are NaN, since their covariance is singular: {listing(untested)}. There "
            "are too few clusters, or a level has too few rows.",
            InferenceWarning,
        )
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

    This is Brant's (1990) test, which we extend to weighted fits and any link. The fit to
    ``Y > j`` has the slopes ``b_j``, and the departures are ``b_j - b_0``. Fits j <= k have the
    covariance ``A_j^-1 B_jk A_k^-1``. Let F and f be the latent distribution function and density
    at a threshold, ``g = f / (F (1 - F))``, c the frequency, w the weight, and ``x`` the row's
    negated predictors and a 1. Under the model::

        A_j  = sum_i c_i w_i g_ij f_ij x_i x_i'
        B_jk = sum_i c_i w_i^2 g_ij F_ij g_ik (1 - F_ik) x_i x_i'

    ``outer_product`` estimates B from the rows' scores, and A is then the observed information.
    None trusts the model.
    """
    p = len(names)
    n_cuts = len(levels) - 1
    binary = replace(likelihood, layout=Layout.parallel(p, 1))
    splits = [replace(binary, codes=(likelihood.codes > j).astype(int)) for j in range(n_cuts)]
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

    total_weights = frequencies * weights
    size = p + 1
    if outer_product is not None:
        scores = [
            split.scores(fit.params) * weights for split, fit in zip(splits, fits, strict=True)
        ]
        informations = [fit.curvature for fit in fits]
        meat = outer_product(np.vstack(scores))
    else:
        # Under the null hypothesis the common fit gives every probability, and keeps them ordered.
        latent = likelihood.latent
        design = np.vstack([-likelihood.columns, np.ones(total_weights.size)])
        z = likelihood.cuts(params).T - likelihood.linear(params)
        below = np.exp(latent.log_cdf(z))
        above = np.exp(latent.log_sf(z))
        score_factors = latent.density(z) / np.maximum(below * above, 1e-300)
        informations = [
            gram(design, total_weights * score_factors[j] * latent.density(z[j]))
            for j in range(n_cuts)
        ]
        meat = np.empty((n_cuts * size, n_cuts * size))
        for j, k in combinations_with_replacement(range(n_cuts), 2):
            block = gram(
                design,
                total_weights
                * weights
                * (score_factors[j] * below[j])
                * (score_factors[k] * above[k]),
            )
            one = slice(j * size, (j + 1) * size)
            other = slice(k * size, (k + 1) * size)
            meat[one, other] = meat[other, one] = block
    contrast = np.kron(
        np.eye(n_cuts)[1:] - np.eye(n_cuts)[0], np.eye(size)[:p][~likelihood.layout.is_free]
    )
    bread = contrast @ linalg.block_diag(*(inverse(information) for information in informations))
    return contrast @ np.concatenate([fit.params for fit in fits]), sandwich(bread, meat)


def score_departures(
    likelihood: Likelihood, params: Array, frequencies: Array, weights: Array, outer_product: Any
) -> tuple[Array, Array]:
    """The weighted score for extra slopes at each later threshold, and its covariance.

    This is the score test against the partial proportional odds model (Peterson and Harrell,
    1990). Weighted scores do not have the information as their variance, so we use a sandwich.
    With s the wider model's scores, c the frequencies, w the weights, block 1 the fitted
    parameters and block 2 the extra slopes::

        A = sum_i c_i w_i E[s_i s_i']
        B = sum_i c_i w_i^2 E[s_i s_i']        (or ``outer_product`` of the weighted scores)
        L = [-A_21 A_11^-1, I]

    The departures are ``L sum_i c_i w_i s_i``, with the covariance ``L B L'``.
    """
    p = likelihood.layout.n_slopes
    k = params.size
    shared = ~likelihood.layout.is_free

    def wider_scores(rows: Likelihood) -> Array:
        scores = rows.scores(params)
        return np.vstack([scores, *(rows.columns[shared] * score for score in scores[p + 1 :])])

    jacobian = 0.0
    meat = 0.0
    for code, probability in enumerate(likelihood.probabilities(params).T):
        scores = wider_scores(likelihood.with_class(code)) * np.sqrt(
            probability * frequencies * weights
        )
        jacobian = jacobian + scores @ scores.T
        meat = meat + (scores * weights) @ scores.T
    scores = wider_scores(likelihood) * weights
    if outer_product is not None:
        meat = outer_product(scores)
    information = np.asarray(jacobian)
    projection = -information[k:, :k] @ symmetric_inverse(information[:k, :k])
    bread = np.hstack([projection, np.eye(len(projection))])
    covariance = sandwich(bread, np.asarray(meat))
    if not np.diag(covariance).all():
        raise NoEstimateError("Some threshold has too few rows near it for a test. Merge levels.")
    return bread @ (scores @ frequencies), covariance
