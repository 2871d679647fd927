"""Sandwich covariances."""

from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, InputError, _warn
from robustglm.inference.blind_spot import BlindSpot
from robustglm.inference.clusters import (
    clustered_product,
    count_groups,
    count_nested_dummies,
    crossed,
    is_nested,
    sampling_units,
    stratified_product,
)
from robustglm.inputs.checks import require_rows
from robustglm.inputs.sample import Sample
from robustglm.storage.records import record
from robustglm.tuning import MISSED_BY_CLUSTERS, MISSED_BY_ROWS, NEARLY_ALL_MISSED


@record("covariance choice")
@dataclass(frozen=True, eq=False)
class CovarianceChoice:
    """A checked ``cov_type`` with its ``cov_kwds`` and ``use_t``, and the bootstrap's seed."""

    name: str
    clusters: Array | None = None
    corrected: bool = True
    maxlags: int = 0
    reps: int = 500
    n_jobs: int | None = None
    progress: bool | None = None
    use_t: bool = False
    has_own_dummies: bool = False
    seed: int = 0
    # What fixed effects add to the parameters in a correction for degrees of freedom. Dummies that
    # do not count make it negative.
    n_effects: int = 0
    second_clusters: Array | None = None
    # Any clusters lie within these.
    strata: Array | None = None

    @property
    def groupings(self) -> list[Array]:
        """The codes of each way of clustering."""
        return [codes for codes in (self.clusters, self.second_clusters) if codes is not None]

    @property
    def has_blind_spot(self) -> bool:
        """Whether it takes residuals at face value, which HC3 and a bootstrap of rows do not."""
        return self.clusters is not None or self.name not in ("nonrobust", "HC3", "bootstrap")

    def for_sample(self, sample: Sample) -> "CovarianceChoice":
        """Check the groups, and count the sample's absorbed effects as fixest does (Bergé, 2018).

        A factor has one fewer than its levels, and all share a constant. A factor whose levels each
        lie in one cluster has none, since the clusters' totals already allow for its effects. That
        holds for its dummies too.
        """
        counts = sample.counts
        self._require_two_groups(sample, counts)
        counted = slice(None) if counts.all() else counts > 0
        nested = (
            count_nested_dummies(own[counted], sample.exog[counted]) for own in self.groupings
        )
        n_effects = bool(sample.levels) - max(nested, default=0)
        for all_codes in sample.levels.values():
            codes = all_codes[counted]
            if not any(is_nested(codes, clusters[counted]) for clusters in self.groupings):
                n_effects += int(np.count_nonzero(np.bincount(codes))) - 1
        return replace(self, n_effects=n_effects)

    def _require_two_groups(self, sample: Sample, counts: Array) -> None:
        if self.clusters is not None and self.count_clusters(counts) == 1:
            raise InputError("Clustered standard errors need at least two groups.")
        if self.strata is not None:
            copies, stratum = sampling_units(counts, self.clusters, self.strata)
            sizes = np.bincount(stratum, copies, self.strata.max() + 1)
            require_rows(
                (sizes[self.strata] > 1) | (counts == 0),
                sample.index,
                f"A stratum with only one {'row' if self.clusters is None else 'cluster'} has no "
                "variance to estimate",
                "Merge each such stratum with a similar one.",
            )

    def take(self, rows: Array) -> "CovarianceChoice":
        def taken(codes: Array | None) -> Array | None:
            return None if codes is None else codes[rows]

        return replace(
            self,
            clusters=taken(self.clusters),
            second_clusters=taken(self.second_clusters),
            strata=taken(self.strata),
        )

    def count_clusters(self, frequencies: Array) -> int | None:
        """With two ways of clustering, the smaller number."""
        return min((count_groups(codes, frequencies) for codes in self.groupings), default=None)

    def count_independent(self, frequencies: Array) -> float:
        """The clusters or else the observations, less one for each stratum after the first."""
        units = self.count_clusters(frequencies) or frequencies.sum()
        return units if self.strata is None else units - count_groups(self.strata, frequencies) + 1

    def outer_product(self, scores: Array, frequencies: Array, k: int) -> Array:
        """The meat of the sandwich: the covariance of the total score, for a fit of k parameters.

        ``scores`` has a column s_i for each of n rows.

        - HC0 (White, 1980) is ``sum_i s_i s_i'``, and HC1 is ``n / (n - k)`` times that. HC3 is
          HC0 of scores that the caller has corrected for leverage.
        - HAC (Newey and West, 1987) adds, for each lag l up to L, ``1 - l / (L + 1)`` times
          ``sum_i s_i s_(i-l)'`` and its transpose.
        - With G clusters (Liang and Zeger, 1986) it is ``sum_g t_g t_g'`` for their totals t_g.
          The correction is Stata's, ``G / (G - 1) * (n - 1) / (n - k)``.
        - Two ways of clustering (Cameron, Gelbach and Miller, 2011) add their two sums, and take
          away that of their intersections. G is the smaller number, as in fixest. The result may
          have negative eigenvalues.
        - For strata see ``stratified_product``.
        """
        if self.strata is not None:
            return stratified_product(
                scores, frequencies, self.clusters, self.strata, self.corrected
            )
        n = frequencies.sum()
        k += self.n_effects
        if self.clusters is None:
            total = (scores * frequencies) @ scores.T
            for lag in range(1, self.maxlags + 1):
                lagged = scores[:, lag:] @ scores[:, :-lag].T
                total += (1 - lag / (self.maxlags + 1)) * (lagged + lagged.T)
            is_corrected = self.name == "HC1" or (self.name == "HAC" and self.corrected)
            # Effects from a few rows each shrink every residual, however large the sample is.
            is_corrected |= self.name == "nonrobust" and self.n_effects > 0
            return total * (n / (n - k) if is_corrected else 1.0)
        total = clustered_product(scores, frequencies, self.clusters)
        if self.second_clusters is not None:
            both = crossed(self.clusters, self.second_clusters)
            total += clustered_product(scores, frequencies, self.second_clusters)
            total -= clustered_product(scores, frequencies, both)
        groups = self.count_clusters(frequencies) or 0
        return total * (groups / (groups - 1) * (n - 1) / (n - k) if self.corrected else 1.0)


@record("covariance")
@dataclass(frozen=True, eq=False)
class Covariance:
    """A fit's covariance matrix, the choice behind it, and the counts in ``cov_kwds``."""

    matrix: Array
    choice: CovarianceChoice
    facts: dict[str, int]
    blind_spot: BlindSpot | None = None
    # Whether negative eigenvalues were set to 0.
    is_repaired: bool = False

    @classmethod
    def of(
        cls, matrix: Array, choice: CovarianceChoice, sample: Sample, **more: int
    ) -> "Covariance":
        facts = {"maxlags": choice.maxlags} if choice.name == "HAC" else {}
        if groups := choice.count_clusters(sample.counts):
            facts["n_groups"] = groups
        if choice.second_clusters is not None:
            for way, codes in enumerate(choice.groupings, 1):
                facts[f"n_groups_{way}"] = count_groups(codes, sample.counts)
        if choice.strata is not None:
            facts["n_strata"] = count_groups(choice.strata, sample.counts)
        return cls(matrix, choice, facts | more)

    def with_blind_spot(self, blind_spot: BlindSpot) -> "Covariance":
        """Record what the matrix misses, and repair one that is no covariance."""
        repaired = None
        if self.choice.second_clusters is not None:
            repaired = _positive_part(self.matrix, np.linalg.norm(blind_spot.root, axis=1))
        if repaired is None:
            return replace(self, blind_spot=blind_spot)
        return replace(self, matrix=repaired, blind_spot=blind_spot, is_repaired=True)

    def understates(self, contrasts: Array) -> Array:
        """For each row of ``contrasts @ params``, whether too few clusters or rows decide it."""
        if self.blind_spot is None:
            return np.zeros(len(contrasts), bool)
        limit = MISSED_BY_CLUSTERS if "n_groups" in self.facts else MISSED_BY_ROWS
        return self.blind_spot.shares(contrasts) > limit

    def warn_if_understated(self, contrasts: Array, what: str) -> None:
        if count := np.count_nonzero(self.understates(contrasts)):
            units = "clusters" if "n_groups" in self.facts else "rows"
            _warn(
                f"Too few {units} decide {count} of the {len(contrasts)} {what}, so their standard "
                "errors are too small. Do not trust their tests and intervals.",
                InferenceWarning,
            )

    def supports_joint_test(self, contrasts: Array) -> bool:
        """Not if they outnumber the clusters, or one cluster or row decides some combination."""
        if len(contrasts) > self.degrees_of_freedom(np.inf):
            return False
        spot = self.blind_spot
        return spot is None or spot.largest_share(contrasts) < NEARLY_ALL_MISSED

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.matrix), 0.0))

    def degrees_of_freedom(self, df_resid: float) -> float:
        """Those of t and F statistics: the clusters, if there are any, less the strata or 1."""
        strata = self.facts.get("n_strata", 1)
        return (
            self.facts["n_groups"] - strata if "n_groups" in self.facts else df_resid - strata + 1
        )

    def choice_for_refits(self) -> CovarianceChoice:
        has_clusters = self.choice.name == "cluster" or {"n_groups", "n_strata"} & set(self.facts)
        if has_clusters and self.choice.clusters is None and self.choice.strata is None:
            raise InputError("These results were saved without their clusters. Fit again.")
        return self.choice

    def without_rows(self) -> "Covariance":
        choice = replace(self.choice, clusters=None, second_clusters=None, strata=None)
        return replace(self, choice=choice)


def require_spare_rows(leverages: Array, sample: Sample) -> None:
    """HC3 asks what the fit would be without each row."""
    if (alone := leverages > 1 - 1e-8).any():
        raise InputError(
            f'cov_type="HC3" does not exist here: row {sample.index[alone][0]} alone decides a '
            "coefficient, as the only row of a level does. Drop it, or merge its level."
        )


def _positive_part(matrix: Array, units: Array) -> Array | None:
    """The matrix without its negative eigenvalues, if it has any (Cameron et al., 2011).

    They are taken in the given units, so that those of the predictors do not matter.
    """
    scale = np.outer(units, units)
    values, vectors = np.linalg.eigh(matrix / scale)
    if values[0] >= -1e-10 * values[-1]:
        return None
    return (vectors * np.maximum(values, 0.0)) @ vectors.T * scale
