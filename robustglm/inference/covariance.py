"""Sandwich covariances and the options that choose them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, InputError, _warn
from robustglm.inputs.checks import quoted, require_choice


@dataclass(frozen=True, eq=False)
class CovarianceChoice:
    """A checked ``cov_type`` with its ``cov_kwds``."""

    name: str
    clusters: Array | None = None
    corrected: bool = True

    @classmethod
    def of(
        cls, cluster_codes: Callable[[Any], Array], cov_type: Any, cov_kwds: Any
    ) -> "CovarianceChoice":
        names = {name.lower(): name for name in ("nonrobust", "HC0", "HC1", "cluster")}
        name = "nonrobust" if cov_type is None else names.get(str(cov_type).lower(), cov_type)
        require_choice("cov_type", name, names.values())
        options = dict(cov_kwds or {})
        unknown = set(options) - ({"groups", "use_correction"} if name == "cluster" else set())
        if unknown:
            raise InputError(f"cov_type={name!r} takes no cov_kwds entry {quoted(unknown)}.")
        if name != "cluster":
            return cls(name)
        if options.get("groups") is None:
            raise InputError(
                'cov_type="cluster" needs cov_kwds={"groups": a column name or array}.'
            )
        clusters = cluster_codes(options["groups"])
        if clusters.max() == 0:
            raise InputError("Clustered standard errors need at least two groups.")
        return cls(name, clusters, bool(options.get("use_correction", True)))

    def outer_product(self, scores: Array, frequencies: Array, k: int) -> Array:
        """The estimated covariance of the total score, for a fit of k parameters."""
        n = frequencies.sum()
        if self.clusters is None:
            return (scores * frequencies) @ scores.T * (n / (n - k) if self.name == "HC1" else 1.0)
        totals = np.array([np.bincount(self.clusters, line * frequencies) for line in scores])
        groups = totals.shape[1]
        if groups <= k:
            _warn(
                f"{groups} clusters are too few for {k} parameters: the covariance is singular and "
                "the standard errors are too small. Use finer clusters, or cov_type='HC1'.",
                InferenceWarning,
            )
        factor = groups / (groups - 1) * (n - 1) / (n - k) if self.corrected else 1.0
        return totals @ totals.T * factor
