"""The cumulative-link likelihood, P(Y <= j) = F(alpha_j - x'b - offset), and its derivatives.

Parameters are the slopes followed by the thresholds; levels are coded from 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import chunks, linear_predictor
from robustglm.numerics.scaling import Scaling
from robustglm.solvers.ordinal.latent import Interval, Latent


def class_probabilities(latent: Latent, thresholds: Array, linear: Array) -> Array:
    """Rows by levels."""
    ends = np.concatenate([[-np.inf], thresholds, [np.inf]])
    table = np.empty((linear.size, thresholds.size + 1))
    for rows in chunks(linear.size):
        log_table = latent.interval(ends[:-1], ends[1:], linear[rows, None]).log_probability
        table[rows] = np.exp(log_table)
    return table


def normal_scores(latent: Latent, thresholds: Array, codes: Array, linear: Array) -> Array:
    """Normal scores of the mid-probabilities ``P(Y < y) + P(Y = y) / 2``."""
    ends = np.concatenate([[-np.inf], thresholds, [np.inf]])
    z = np.array([ends[codes] - linear, ends[codes + 1] - linear])
    below = np.logaddexp(*latent.log_cdf(z)) - np.log(2)
    above = np.logaddexp(*latent.log_sf(z)) - np.log(2)
    return np.where(below < above, 1.0, -1.0) * special.ndtri_exp(np.minimum(below, above))


def draw_classes(
    latent: Latent, thresholds: Array, linear: Array, rng: np.random.Generator
) -> Array:
    return np.searchsorted(thresholds, linear + latent.quantile(rng.random(linear.size)))


def to_original(scaling: Scaling, n_thresholds: int) -> Array:
    """The matrix that turns the parameters of centred, scaled columns into the design's."""
    p = scaling.spread.size
    matrix = np.diag(np.append(1 / scaling.spread, np.ones(n_thresholds)))
    matrix[p:, :p] = scaling.center / scaling.spread
    return matrix


def to_scaled(scaling: Scaling, params: Array) -> Array:
    slopes, thresholds = params[: scaling.spread.size], params[scaling.spread.size :]
    return np.append(slopes * scaling.spread, thresholds - scaling.center @ slopes)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The rows of an ordinal model, with the design transposed."""

    latent: Latent
    columns: Array
    codes: Array
    offset: Array

    def take(self, rows: Array | slice) -> "Likelihood":
        return Likelihood(self.latent, self.columns[:, rows], self.codes[rows], self.offset[rows])

    def linear(self, params: Array) -> Array:
        return linear_predictor(self.columns, params[: len(self.columns)]) + self.offset

    def probabilities(self, params: Array) -> Array:
        return class_probabilities(self.latent, params[len(self.columns) :], self.linear(params))

    def with_class(self, code: int) -> "Likelihood":
        return replace(self, codes=np.full(self.codes.size, code))

    def intervals(self, params: Array) -> Interval:
        ends = np.concatenate([[-np.inf], params[len(self.columns) :], [np.inf]])
        return self.latent.interval(ends[self.codes], ends[self.codes + 1], self.linear(params))

    def scores(self, params: Array) -> Array:
        """Each row's gradient, a line per parameter."""
        terms = self.intervals(params)
        by_lower, by_upper = np.clip([terms.by_lower, terms.by_upper], -1e150, 1e150)
        below, above = self._ends_at_thresholds(params)
        return np.vstack(
            [-self.columns * (by_lower + by_upper), below * by_lower + above * by_upper]
        )

    def totals(self, params: Array, weights: Array) -> tuple[float, Array, Array]:
        """The weighted log-likelihood, its gradient, and minus its Hessian."""
        p, k = len(self.columns), params.size
        value, gradient, hessian = 0.0, np.zeros(k), np.zeros((k, k))
        inner = np.arange(p, k - 1)
        for rows in chunks(weights.size):
            part, weight = self.take(rows), weights[rows]
            if not weight.all():
                part, weight = part.take(weight > 0), weight[weight > 0]
            terms, columns = part.intervals(params), part.columns
            below, above = part._ends_at_thresholds(params)
            with np.errstate(all="ignore"):
                by_lower, by_upper = weight * terms.by_lower, weight * terms.by_upper
                both = weight * terms.by_both
                lower_twice, upper_twice = (
                    weight * terms.by_lower_twice,
                    weight * terms.by_upper_twice,
                )
                value += float((weight * terms.log_probability).sum())
                gradient[:p] -= columns @ (by_lower + by_upper)
                gradient[p:] += below @ by_lower + above @ by_upper
                lower_mixed, upper_mixed = lower_twice + both, upper_twice + both
                hessian[:p, :p] += (columns * (lower_mixed + upper_mixed)) @ columns.T
                hessian[p:, :p] -= (below * lower_mixed + above * upper_mixed) @ columns.T
                hessian[p:, p:] += np.diag(below @ lower_twice + above @ upper_twice)
                hessian[inner + 1, inner] += below[:-1] @ both
        return value, gradient, -np.tril(hessian) - np.tril(hessian, -1).T

    def information(self, params: Array, weights: Array) -> Array:
        """The weighted sum of the rows' expected information."""
        table = self.probabilities(params)
        return np.sum(
            [
                self.with_class(j).totals(params, weights * share)[2]
                for j, share in enumerate(table.T)
            ],
            axis=0,
        )

    def _ends_at_thresholds(self, params: Array) -> tuple[Array, Array]:
        """For each threshold, the rows whose lower end it is, and those whose upper end."""
        levels = np.arange(params.size - len(self.columns) + 1)
        members = (self.codes == levels[:, None]).astype(float)
        return members[1:], members[:-1]


@dataclass(frozen=True, eq=False)
class OrdinalScores:
    """The likelihood at a fit, as the influence diagnostics need it."""

    likelihood: Likelihood
    params: Array
    to_original: Array
    is_slope: Array

    def scores(self) -> Array:
        return self.likelihood.scores(self.params)

    def simulated_scores(self, rows: Array, rng: np.random.Generator) -> Array:
        part = self.likelihood.take(rows)
        codes = draw_classes(
            part.latent, self.params[~self.is_slope], part.linear(self.params), rng
        )
        return replace(part, codes=codes).scores(self.params)

    def information(self, weights: Array) -> Array:
        return self.likelihood.information(self.params, weights)
