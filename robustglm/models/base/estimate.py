"""Estimates that solve an estimating equation, and so have a sandwich covariance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np

from robustglm._typing import Array
from robustglm.inference.blind_spot import BlindSpot, InformationRows
from robustglm.inference.bootstrap import bootstrap
from robustglm.inference.covariance import Covariance, CovarianceChoice
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import Leverage
from robustglm.leverage.rule import SetAside
from robustglm.models.base.model import SpecT
from robustglm.notes import Note
from robustglm.sensitivity.expansion import Expansion


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """What an estimator found. It holds no rows, and is saved with the results."""

    params: Array
    converged: bool
    iterations: int
    # The robust distances behind the leverage weights, if there are any.
    leverage: Leverage | None = None
    set_aside: SetAside | None = None
    # Those of any absorbed factors, stacked.
    effects: Array | None = None


@dataclass(frozen=True, eq=False)
class Estimate(ABC, Generic[SpecT]):
    """A solution together with its rows: how it responds to them."""

    spec: SpecT
    solution: Solution

    @abstractmethod
    def weights(self) -> Array:
        """Each row's robustness weight, without its frequency or sampling weight."""

    @abstractmethod
    def covariance_matrix(self, choice: CovarianceChoice) -> Array:
        """The covariance under any choice but the bootstrap."""

    @abstractmethod
    def influence_function(self, cases: Sample) -> Array:
        """The influence function, a row per case."""

    @abstractmethod
    def row_influence(self) -> Array:
        """``inverse(J) s_i``: what one observation in each fitted row adds to the estimates.

        Parameters by rows, to first order. Sampling weights are included, frequencies are not,
        so ``CovarianceChoice.outer_product`` of it is the sandwich.
        """

    @abstractmethod
    def information_rows(self) -> InformationRows:
        """What each row tells about the parameters, under its weight in this fit."""

    @abstractmethod
    def hat_values(self) -> Array:
        """The share that one observation in each row has in its own fitted value."""

    @abstractmethod
    def dfbetas(self) -> Array:
        """What leaving one observation out takes from the estimates, in their standard errors.

        Parameters by rows, from one Newton step (Belsley, Kuh and Welsch, 1980; Pregibon, 1981).
        """

    @abstractmethod
    def covariance_of_difference(self) -> Array:
        """That of these estimates minus maximum likelihood's, if the fitted model is true."""

    @abstractmethod
    def refit(self, spec: SpecT) -> Array | None:
        """The estimates on other rows under the same options, unless the iteration fails."""

    def covariance(self, choice: CovarianceChoice) -> Covariance:
        sample = self.spec.sample
        choice = choice.for_sample(sample)
        if choice.name == "bootstrap":
            matrix, failed = bootstrap(sample, self._refit_rows, choice, choice.seed)
            covariance = Covariance.of(matrix, choice, sample, reps=choice.reps, n_failed=failed)
        else:
            covariance = Covariance.of(self.covariance_matrix(choice), choice, sample)
        if not (choice.has_blind_spot and np.isfinite(covariance.matrix).all()):
            return covariance
        blind_spot = BlindSpot.of(self.information_rows(), choice.groupings, sample.counts)
        return covariance.with_blind_spot(blind_spot)

    def default_errors(self) -> Array:
        """The standard errors under the default ``cov_type``."""
        matrix = self.covariance_matrix(self.spec.covariance_choice())
        return np.sqrt(np.abs(np.diag(matrix)))

    def _refit_rows(self, rows: Sample) -> Array | None:
        spec = self.spec.with_sample(rows)
        # A draw can leave an absorbed level with a single row, or with zeros alone.
        kept = spec.informative_among(np.arange(len(rows)))
        return self.refit(spec if kept.size == len(rows) else spec.with_sample(rows.take(kept)))

    @abstractmethod
    def expansion(self) -> Expansion:
        """The equations to first order, with any dispersion held fixed."""

    @abstractmethod
    def without(self, rows: Array) -> Self:
        """The nearest solution without the rows at these positions.

        It keeps this fit's automatic choices, such as the norm, the leverage weights and the rows
        set aside, so that the two fits differ by those rows alone.
        """

    def _start_without(self, rows: Array) -> tuple[SpecT, SetAside | None]:
        """The spec of the other rows, and those among them that are set aside."""
        sample = self.spec.sample
        kept = np.delete(np.arange(len(sample)), rows)
        aside = self.solution.set_aside
        if aside is not None:
            positions = np.flatnonzero(np.isin(kept, aside.rows))
            aside = SetAside(positions, positions.size, aside.along, None)
        return self.spec.with_sample(sample.take(kept)), aside


EstimateT = TypeVar("EstimateT", bound=Estimate, covariant=True)


@dataclass(frozen=True, eq=False)
class FinishedFit(Generic[EstimateT]):
    """All that results are made from."""

    estimate: EstimateT
    covariance: Covariance
    notes: list[Note]
