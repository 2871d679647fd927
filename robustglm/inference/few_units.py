"""P-values of joint tests whose covariance is estimated from the clusters or rows themselves.

The chi-squared distribution takes that covariance as known. With m restrictions and not many more
independent units, its inverse is far too large, and a true hypothesis is rejected most of the time.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.inference.clusters import totals_by_group
from robustglm.inference.covariance import Covariance, CovarianceChoice
from robustglm.tuning import LEAST_SHARE_OF_DF, SIGNIFICANCE_LEVELS, SINGULAR_CONDITION

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


def hotelling_pvalue(statistic: float, m: int, df: float) -> float:
    """For a covariance with ``df`` degrees of freedom, ``W (df - m + 1) / (m df)`` is F.

    It has m and ``df - m + 1`` degrees of freedom (Hotelling, 1931; Korn and Graubard, 1990).
    """
    return float(special.fdtrc(m, df - m + 1, statistic * (df - m + 1) / (m * df)))


def clustered_wald_pvalue(statistic: float, contrasts: Array, covariance: Covariance) -> float:
    """Hotelling's p-value for a Wald statistic of several contrasts under clustered errors.

    As in the test of Pustejovsky and Tipton (2018), the statistic is cleared of the sandwich's
    bias, and unequal clusters count as fewer. Both figures come from the ``blind_spot``.
    """
    m = len(contrasts)
    groups = covariance.facts["n_groups"]
    df = covariance.degrees_of_freedom(np.inf)
    if (spot := covariance.blind_spot) is not None:
        spare = df - m + 1
        lost = max(groups - spot.effective_clusters, 0.0) * df / (groups - 1)
        df -= min(lost, (1 - LEAST_SHARE_OF_DF) * spare)
        if covariance.choice.name != "bootstrap":
            correction = groups / (groups - 1) if covariance.choice.corrected else 1.0
            statistic *= min((1 - spot.mean_share(contrasts)) * correction, 1.0)
    return hotelling_pvalue(statistic, m, df)


def overstated_significance(test: "ContrastResults", tested: str) -> str | None:
    """What to say if the usual p-value reaches a customary level that Hotelling's does not."""
    usual, corrected = float(test.pvalue), test.hotelling_pvalue
    if corrected is None or not any(usual < level <= corrected for level in SIGNIFICANCE_LEVELS):
        return None
    return (
        f"The joint test of {tested} overstates the evidence: its p-value is {usual:.3g}, but "
        f"{corrected:.3g} once the limited number of clusters is allowed for (Hotelling's test). "
        "Report the larger one."
    )


def score_test(scores: Array, counts: Array, choice: CovarianceChoice) -> tuple[float, float]:
    """The statistic and p-value for a mean of 0 in m scores, which were computed under the null.

    With the totals t_g of G independent units, and their sum t, the statistic is::

        T = t' inverse(sum_g t_g t_g') t

    It lies between 0 and G. If each t_g is as likely to have the other sign, T has the mean m and
    the variance ``2 (m - sum_g h_g^2)``, where h_g are the hat values of the totals (Efron, 1969,
    for one score). We refer ``T / G`` to the beta distribution with these moments. That is about
    Hotelling's test if the units are alike, and it allows for unequal clusters and weights.

    A covariance for two-way clusters is too noisy to be trusted alone, so each way is also tested
    by itself and the weakest result is taken. There is no test, and both figures are NaN, if the
    covariance is singular.
    """
    choice = replace(choice, name="HC0", corrected=choice.strata is not None)
    if choice.second_clusters is None:
        return _one_test(scores, counts, choice)
    ways = [replace(choice, clusters=codes, second_clusters=None) for codes in choice.groupings]
    tests = [_one_test(scores, counts, way) for way in ways]
    if np.isnan(tests).any():
        return np.nan, np.nan
    fewer = min(choice.groupings, key=lambda codes: np.count_nonzero(np.bincount(codes, counts)))
    more = choice.second_clusters if fewer is choice.clusters else choice.clusters
    both = _one_test(scores, counts, replace(choice, clusters=fewer, second_clusters=more))
    return max(tests if np.isnan(both[1]) else [*tests, both], key=lambda test: test[1])


def _one_test(scores: Array, counts: Array, choice: CovarianceChoice) -> tuple[float, float]:
    m = len(scores)
    sizes = np.sqrt(np.square(scores) @ counts)
    if not sizes.all():
        return np.nan, np.nan
    scores = scores / sizes[:, None]
    totals, copies = _unit_totals(scores, counts, choice)
    units = copies.sum() if choice.strata is None else choice.count_independent(counts)
    covariance = choice.outer_product(scores, counts, 0)
    variances = np.linalg.eigvalsh(covariance)
    if m >= units or variances[0] * SINGULAR_CONDITION <= variances[-1]:
        return np.nan, np.nan
    total = scores @ counts
    statistic = float(total @ np.linalg.solve(covariance, total))
    if choice.strata is not None:
        # This covariance is taken about the strata's means, and T is taken about 0.
        statistic *= units / (units - 1 + statistic)
    hat_values = (np.linalg.pinv((totals * copies) @ totals.T) @ totals * totals).sum(axis=0)
    variance = 2 * (m - np.square(hat_values) @ copies)
    # Strata use up units. The factor is that between Hotelling's variances.
    variance *= (1 - m / units) / (1 - m / copies.sum())
    if variance < 1e-8:
        return np.nan, np.nan
    concentration = max(m * (units - m) / variance - 1, 1e-8)
    share = m / units
    below = 1 - min(statistic / units, 1.0)
    return statistic, float(
        special.betainc(concentration * (1 - share), concentration * share, below)
    )


def _unit_totals(scores: Array, counts: Array, choice: CovarianceChoice) -> tuple[Array, Array]:
    """The total scores of the independent units, and how many units each stands for."""
    clusters = choice.clusters
    if choice.maxlags:
        # Bartlett's weights are as noisy as independent blocks of two thirds of their reach.
        clusters = (np.arange(counts.size) / (1 + 2 * choice.maxlags / 3)).astype(int)
    if clusters is None:
        return scores, counts
    return totals_by_group(scores, counts, clusters), 1.0 * (np.bincount(clusters, counts) > 0)
