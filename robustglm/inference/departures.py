"""Two measures of how far the slopes of an ordinal model differ between its thresholds.

Each has a block of the shared slopes for every threshold after the first. ``under_model`` gives
them with the covariance that the model implies. ``null_scores`` gives each observation's part in
some of them, computed as if those were 0, for a sandwich covariance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import linalg

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError, SeparationError
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import gram, symmetric_inverse
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import Likelihood
from robustglm.solvers.ordinal.newton import maximise


@dataclass(frozen=True, eq=False)
class BrantDepartures:
    """Differences between the slopes of binary fits at each threshold.

    This is Brant's (1990) test, which we extend to weighted fits and any link. The fit to
    ``Y > j`` has the slopes ``b_j``, and the departures are ``b_j - b_0``. Fits j <= k have the
    covariance ``A_j^-1 B_jk A_k^-1``. Let F and f be the latent distribution function and density
    at a threshold, ``g = f / (F (1 - F))``, c the frequency, w the weight, and ``x`` the row's
    negated predictors and a 1. Under the model::

        A_j  = sum_i c_i w_i g_ij f_ij x_i x_i'
        B_jk = sum_i c_i w_i^2 g_ij F_ij g_ik (1 - F_ik) x_i x_i'
    """

    likelihood: Likelihood
    params: Array
    frequencies: Array
    weights: Array
    splits: list[Likelihood]
    # Those of the binary fits, one after the other.
    split_params: Array

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        params: Array,
        frequencies: Array,
        weights: Array,
        names: list[str],
        levels: list[Any],
    ) -> "BrantDepartures":
        binary = replace(likelihood, layout=Layout.parallel(len(names), 1))
        splits = []
        split_params = []
        for j, level in enumerate(levels[:-1]):
            split = replace(binary, codes=(likelihood.codes > j).astype(int))
            try:
                fit = maximise(split, frequencies, weights, names, ["low", "high"], 200)
            except SeparationError:
                fit = None
            if fit is None or not fit.converged:
                raise SeparationError(
                    f"Brant's test needs a binary fit above and below {level!r}, and the "
                    'predictors separate those. Use method="score", which needs no such fit.'
                )
            splits.append(split)
            split_params.append(fit.params)
        return cls(likelihood, params, frequencies, weights, splits, np.concatenate(split_params))

    def under_model(self) -> tuple[Array, Array]:
        below, above, score_factors = self._at_thresholds(self._common_predictors)
        squared_weights = self.frequencies * self.weights**2
        size = len(self._design)
        meat = np.empty((self.split_params.size, self.split_params.size))
        for j, k in combinations_with_replacement(range(len(self.splits)), 2):
            covariances = (score_factors[j] * below[j]) * (score_factors[k] * above[k])
            one = slice(j * size, (j + 1) * size)
            other = slice(k * size, (k + 1) * size)
            meat[one, other] = meat[other, one] = gram(self._design, squared_weights * covariances)
        bread = self._contrast @ self._common_precision
        return self._contrast @ self.split_params, sandwich(bread, meat)

    def null_scores(self, chosen: Array) -> Array:
        """They are taken at the nearest binary fits without the chosen departures.

        The other slopes stay free, so that a term is not blamed for the departures of another.
        """
        contrast = self._contrast[chosen]
        directions = self._common_precision @ contrast.T
        excess = np.linalg.solve(contrast @ directions, contrast @ self.split_params)
        nearest = (self.split_params - directions @ excess).reshape(len(self.splits), -1)
        bread = contrast @ self._precision(nearest @ self._design - self.likelihood.offset)
        scores = [split.scores(own) for split, own in zip(self.splits, nearest, strict=True)]
        return bread @ np.vstack(scores) * self.weights

    @cached_property
    def _design(self) -> Array:
        return np.vstack([-self.likelihood.columns, np.ones(self.weights.size)])

    @cached_property
    def _contrast(self) -> Array:
        thresholds = np.eye(len(self.splits))
        shared = np.eye(len(self._design))[:-1][~self.likelihood.layout.is_free]
        return np.kron(thresholds[1:] - thresholds[0], shared)

    @cached_property
    def _common_predictors(self) -> Array:
        """Under the null hypothesis the common fit gives every probability, in the right order."""
        return self.likelihood.cuts(self.params).T - self.likelihood.linear(self.params)

    @cached_property
    def _common_precision(self) -> Array:
        return self._precision(self._common_predictors)

    def _precision(self, z: Array) -> Array:
        """The inverses of the A_j, along a diagonal."""
        informations = self._at_thresholds(z)[2] * self.likelihood.latent.density(z)
        weights = self.frequencies * self.weights
        blocks = (inverse(gram(self._design, weights * own)) for own in informations)
        return linalg.block_diag(*blocks)

    def _at_thresholds(self, z: Array) -> tuple[Array, Array, Array]:
        """F, 1 - F and g."""
        latent = self.likelihood.latent
        below = np.exp(latent.log_cdf(z))
        above = np.exp(latent.log_sf(z))
        return below, above, latent.density(z) / np.maximum(below * above, 1e-300)


@dataclass(frozen=True, eq=False)
class ScoreDepartures:
    """The weighted score for extra slopes at each later threshold.

    This is the score test against the partial proportional odds model (Peterson and Harrell,
    1990). Weighted scores do not have the information as their variance, so we use a sandwich.
    With s the wider model's scores, c the frequencies, w the weights, block 1 the fitted
    parameters and block 2 the extra slopes::

        A = sum_i c_i w_i E[s_i s_i']
        B = sum_i c_i w_i^2 E[s_i s_i']
        L = [-A_21 A_11^-1, I]

    The departures are ``L sum_i c_i w_i s_i``, with the covariance ``L B L'`` under the model.
    """

    likelihood: Likelihood
    params: Array
    frequencies: Array
    weights: Array

    def under_model(self) -> tuple[Array, Array]:
        covariance = sandwich(self._bread, self._expected_product(self.weights**2))
        if not np.diag(covariance).all():
            raise NoEstimateError(
                "Some threshold has too few rows near it for a test. Merge levels."
            )
        return self._scores @ self.frequencies, covariance

    def null_scores(self, chosen: Array) -> Array:
        return self._scores[chosen]

    @cached_property
    def _scores(self) -> Array:
        return self._bread @ self._wider_scores(self.likelihood) * self.weights

    @cached_property
    def _bread(self) -> Array:
        k = self.params.size
        information = self._expected_product(self.weights)
        projection = -information[k:, :k] @ symmetric_inverse(information[:k, :k])
        return np.hstack([projection, np.eye(len(projection))])

    def _expected_product(self, weights: Array) -> Array:
        total = 0.0
        for code, probability in enumerate(self.likelihood.probabilities(self.params).T):
            scores = self._wider_scores(self.likelihood.with_class(code))
            total = total + (scores * (probability * self.frequencies * weights)) @ scores.T
        return np.asarray(total)

    def _wider_scores(self, rows: Likelihood) -> Array:
        scores = rows.scores(self.params)
        shared = rows.columns[~rows.layout.is_free]
        later_thresholds = scores[rows.layout.n_slopes + 1 :]
        return np.vstack([scores, *(shared * score for score in later_thresholds)])
