"""Sandwich covariances and the options that choose them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, InputError, _warn
from robustglm.inputs.checks import quoted, require_choice, require_count, require_jobs
from robustglm.inputs.sample import Sample
from robustglm.storage.records import record

_OPTIONS: dict[str, set[str]] = {
    "nonrobust": set(),
    "HC0": set(),
    "HC1": set(),
    "HC3": set(),
    "HAC": {"maxlags", "use_correction"},
    "cluster": {"groups", "use_correction"},
    "bootstrap": {"reps", "groups", "n_jobs", "progress"},
}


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
    # The absorbed effects that count as parameters in a correction for degrees of freedom.
    n_effects: int = 0

    @classmethod
    def of(
        cls,
        sample: Sample,
        cluster_codes: Callable[[Any], Array],
        cov_type: Any,
        cov_kwds: Any,
        use_t: Any = None,
    ) -> "CovarianceChoice":
        name = _checked_name(cov_type, sample)
        if not isinstance(cov_kwds, Mapping | None):
            raise InputError(
                f'cov_kwds must be a dict, such as {{"groups": "g"}}; got {cov_kwds!r}.'
            )
        options = dict(cov_kwds or {})
        if unknown := set(options) - _OPTIONS[name]:
            known = f" It takes {quoted(sorted(_OPTIONS[name]))}." if _OPTIONS[name] else ""
            raise InputError(f"cov_type={name!r} takes no cov_kwds entry {quoted(unknown)}.{known}")
        for flag, value in (("use_t", use_t), ("use_correction", options.get("use_correction"))):
            if value not in (True, False, None):
                raise InputError(f"{flag} must be True or False; got {value!r}.")
        if options.get("reps") == 1:
            raise InputError("reps must be at least 2, and should be some hundreds.")
        require_jobs(options.get("n_jobs"))
        clusters = None
        if options.get("groups") is not None:
            clusters = cluster_codes(_one_grouping(options["groups"]))
            if np.unique(clusters[sample.case_weights > 0]).size < 2:
                raise InputError("Clustered standard errors need at least two groups.")
        elif name == "cluster":
            raise InputError(
                'cov_type="cluster" needs cov_kwds={"groups": a column name or array}.'
            )
        return cls(
            name,
            clusters,
            bool(options.get("use_correction", name != "HAC")),
            _checked_lags(options.get("maxlags"), len(sample)) if name == "HAC" else 0,
            require_count("reps", options.get("reps", cls.reps)),
            options.get("n_jobs"),
            options.get("progress"),
            bool(sample.levels) if use_t is None else bool(use_t),
            clusters is not None and _has_own_dummies(clusters, sample.exog),
        ).for_sample(sample)

    def for_sample(self, sample: Sample) -> "CovarianceChoice":
        """Count the sample's absorbed effects, as fixest does (Bergé, 2018).

        A factor has one fewer than its levels, and all share a constant. A factor whose levels each
        lie in one cluster has none, since the clusters' totals already allow for its effects.
        """
        if not sample.levels:
            return self
        is_counted = sample.counts > 0
        n_effects = 1
        for all_codes in sample.levels.values():
            codes = all_codes[is_counted]
            if self.clusters is None or not _is_nested(codes, self.clusters[is_counted]):
                n_effects += int(np.count_nonzero(np.bincount(codes))) - 1
        return replace(self, n_effects=n_effects)

    def take(self, rows: Array) -> "CovarianceChoice":
        return self if self.clusters is None else replace(self, clusters=self.clusters[rows])

    def count_clusters(self, frequencies: Array) -> int | None:
        return None if self.clusters is None else np.unique(self.clusters[frequencies > 0]).size

    def outer_product(self, scores: Array, frequencies: Array, k: int) -> Array:
        """The meat of the sandwich: the covariance of the total score, for a fit of k parameters.

        ``scores`` has a column s_i for each of n rows.

        - HC0 (White, 1980) is ``sum_i s_i s_i'``, and HC1 is ``n / (n - k)`` times that. HC3 is
          HC0 of scores that the caller has corrected for leverage.
        - HAC (Newey and West, 1987) adds, for each lag l up to L, ``1 - l / (L + 1)`` times
          ``sum_i s_i s_(i-l)'`` and its transpose.
        - With G clusters (Liang and Zeger, 1986) it is ``sum_g t_g t_g'`` for their totals t_g.
          The correction is Stata's, ``G / (G - 1) * (n - 1) / (n - k)``.
        """
        n = frequencies.sum()
        columns = k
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
        totals = np.array([np.bincount(self.clusters, score * frequencies) for score in scores])
        groups = self.require_enough_clusters(frequencies, columns)
        factor = groups / (groups - 1) * (n - 1) / (n - k) if self.corrected else 1.0
        return totals @ totals.T * factor

    def require_enough_clusters(self, frequencies: Array, k: int) -> int:
        groups = self.count_clusters(frequencies) or 0
        if self.has_own_dummies and groups > k - groups + 1:
            _warn(
                "Each cluster has a dummy of its own, so ignore the standard errors of those "
                "dummies and of the intercept, and tests of them. Others are not affected.",
                InferenceWarning,
            )
        elif 0 < groups <= k:
            _warn(
                f"{groups} clusters are too few for {k} parameters: the covariance is singular and "
                "the standard errors are too small. Use finer clusters, or cov_type='HC1'.",
                InferenceWarning,
            )
        return groups


@record("covariance")
@dataclass(frozen=True, eq=False)
class Covariance:
    """A fit's covariance matrix, the choice behind it, and the counts in ``cov_kwds``."""

    matrix: Array
    choice: CovarianceChoice
    facts: dict[str, int]

    @classmethod
    def of(
        cls, matrix: Array, choice: CovarianceChoice, sample: Sample, **more: int
    ) -> "Covariance":
        facts = {"maxlags": choice.maxlags} if choice.name == "HAC" else {}
        if groups := choice.count_clusters(sample.counts):
            facts["n_groups"] = groups
        return cls(matrix, choice, facts | more)

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.matrix), 0.0))

    def degrees_of_freedom(self, df_resid: float) -> float:
        """Those of t and F statistics: one less than the clusters, if there are any."""
        return self.facts["n_groups"] - 1 if "n_groups" in self.facts else df_resid

    def choice_for_refits(self) -> CovarianceChoice:
        has_clusters = self.choice.name == "cluster" or "n_groups" in self.facts
        if has_clusters and self.choice.clusters is None:
            raise InputError("These results were saved without their clusters. Fit again.")
        return self.choice

    def without_rows(self) -> "Covariance":
        return replace(self, choice=replace(self.choice, clusters=None))


def require_spare_rows(leverages: Array, sample: Sample) -> None:
    """HC3 asks what the fit would be without each row."""
    if (alone := leverages > 1 - 1e-8).any():
        raise InputError(
            f'cov_type="HC3" does not exist here: row {sample.index[alone][0]} alone decides a '
            'coefficient, as the only row of a level does. Drop or merge it, or use "HC1".'
        )


def _is_nested(codes: Array, clusters: Array) -> bool:
    """Whether every level lies within one cluster."""
    cluster_of = np.zeros(codes.max() + 1, clusters.dtype)
    cluster_of[codes] = clusters
    return bool((cluster_of[codes] == clusters).all())


def _one_grouping(groups: Any) -> Any:
    names_two = isinstance(groups, list | tuple) and len(groups) == 2
    if names_two or np.shape(groups)[1:] == (2,):
        raise InputError(
            "groups must be one column: two-way clustering is not offered. Cluster by the coarser "
            "grouping, and give the other its dummies."
        )
    return groups


def _has_own_dummies(clusters: Array, exog: Array) -> bool:
    """Whether the columns that are constant within clusters tell every cluster apart."""
    _, first, position = np.unique(clusters, return_index=True, return_inverse=True)
    if first.size > exog.shape[1] + 1:
        return False
    between = exog[first][:, (exog == exog[first[position]]).all(axis=0)]
    between = between / np.maximum(np.abs(between).max(axis=0), 1e-300)
    return np.linalg.matrix_rank(np.column_stack([np.ones(first.size), between])) == first.size


def _checked_name(cov_type: Any, sample: Sample) -> str:
    is_survey = "sampling_weights" in sample.extras
    if cov_type is None and is_survey and sample.levels:
        return "HC1"
    if cov_type is None:
        return "HC0" if is_survey else "nonrobust"
    name = {name.lower(): name for name in _OPTIONS}.get(str(cov_type).lower(), cov_type)
    require_choice("cov_type", name, _OPTIONS)
    if is_survey and name == "nonrobust":
        raise InputError(
            'With sampling_weights, cov_type="nonrobust" is not valid. Leave it out, which gives '
            'sandwich errors, or use "cluster".'
        )
    if name in ("HC3", "HAC", "bootstrap") and sample.levels:
        raise InputError(
            f'cov_type="{name}" is not offered with absorbed effects. Use cov_type="cluster" with '
            "the panel's units as groups, which allows for unequal variances and correlation."
        )
    if name == "HAC" and "freq_weights" in sample.extras:
        raise InputError(
            'cov_type="HAC" needs one row for each time, in order, so it cannot take freq_weights.'
        )
    return name


def _checked_lags(maxlags: Any, n: int) -> int:
    if maxlags is None:
        # Newey and West's rule, as in statsmodels.
        return int(4 * (n / 100) ** (2 / 9))
    if isinstance(maxlags, bool) or not isinstance(maxlags, Integral) or not 0 <= int(maxlags) < n:
        raise InputError(f"maxlags must be a whole number from 0 to {n - 1}; got {maxlags!r}.")
    return int(maxlags)
