"""Refits of RobustGLM and WML results, for the search for overturning rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError, _silenced
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inputs.sample import RowSource
from robustglm.sensitivity.overturn_scores import Refitter, RowEffects, TermFit

# The work of a robust fit: a fixed part, and a multiple of least squares.
_FIXED_COST = 150_000
_COST_PER_ENTRY = 30


@dataclass(frozen=True, eq=False)
class Internals:
    """What the search needs of results beyond their public names."""

    results: Any
    estimate: Any
    choice: CovarianceChoice
    df: float | None
    # Those of the fit's rows among the original ones.
    positions: Array
    without: Callable[[Array], "Internals"]
    under: Callable[[CovarianceChoice], "Internals"]


@dataclass(frozen=True, eq=False, kw_only=True)
class _RobustFit(TermFit):
    internals: Internals
    position: int

    def effects(self) -> RowEffects:
        estimate = self.internals.estimate
        choice = self.internals.choice
        return RowEffects(
            influence=estimate.row_influence(),
            term=self.position,
            hat_values=estimate.hat_values(),
            counts=estimate.spec.sample.counts,
            covariance=self.results.cov_params().to_numpy(),
            is_sandwich=choice.name != "nonrobust",
            estimates_scale=not estimate.spec.has_thresholds and self.results.scale != 1,
            clusters=choice.clusters,
            maxlags=choice.maxlags,
            positions=self.internals.positions,
            n_effects=estimate.spec.n_effects,
        )


class RobustRefitter(Refitter):
    """Repeats the whole fit, with its automatic choices, on fewer rows."""

    def __init__(self, internals: Internals, term: str) -> None:
        self._internals = internals
        sample = internals.estimate.spec.sample
        self.term = term
        self.cov_type = internals.choice.name
        self.index = sample.index
        self.counts = sample.counts
        self.cost = _FIXED_COST + _COST_PER_ENTRY * len(sample) * len(internals.results.params)
        self.original = self._term_fit(internals)

    def without(self, rows: Array) -> TermFit:
        with _silenced():
            return self._term_fit(self._internals.without(rows))

    def group_labels(self, groups: Any) -> pd.Series:
        spec = self._internals.estimate.spec
        # This refuses whatever cannot name clusters.
        spec.cluster_codes(groups)
        return look_up_groups(spec.named_groups(groups), self.index, spec.source)

    def stand_in(self) -> Refitter:
        choice = self._internals.choice
        if choice.name != "bootstrap":
            return self
        sandwich = replace(choice, name="HC1" if choice.clusters is None else "cluster")
        with _silenced():
            return RobustRefitter(self._internals.under(sandwich), self.term)

    def _term_fit(self, internals: Internals) -> TermFit:
        results = internals.results
        if not results.converged:
            raise NoEstimateError("The fit did not converge. Fit again with a larger maxiter.")
        position = results.params.index.get_loc(self.term)
        error = float(results.bse.iloc[position])
        if not 0 < error < np.inf:
            raise NoEstimateError(
                f"{self.term} has no standard error, as when most rows lie exactly on the fit. "
                "Use a fit that has one, such as least squares."
            )
        return _RobustFit(
            results=results,
            estimate=float(results.params.iloc[position]),
            error=error,
            df=internals.df,
            internals=internals,
            position=position,
        )


def look_up_groups(groups: Any, index: pd.Index, source: RowSource | None) -> pd.Series:
    """The groups of the fitted rows, from a column or an array over them or the whole table."""
    is_for_fitted_rows = np.ndim(groups) > 0 and len(groups) == len(index)
    if source is None or (is_for_fitted_rows and len(index) != len(source.frame)):
        source = RowSource(pd.DataFrame(index=index), np.arange(len(index)))
    return source.lookup("groups", groups)
