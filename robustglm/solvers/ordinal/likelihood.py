"""The cumulative-link likelihood, P(Y <= j) = F(alpha_j - x'b - offset), and its derivatives.

The model is McCullagh's (1980). A row at level y has the log-likelihood
``log(F(upper) - F(lower))``, with the ends ``upper = alpha_y - eta`` and
``lower = alpha_(y-1) - eta``, where ``eta = x'b + offset``.

Levels are coded from 0. ``cuts`` are thresholds as ``Layout.cuts`` gives them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import chunks
from robustglm.solvers.ordinal.latent import Interval, Latent
from robustglm.solvers.ordinal.layout import Layout, crossing


def class_probabilities(latent: Latent, cuts: Array, linear: Array) -> Array:
    """Rows by levels; NaN in rows whose cuts cross."""
    table = np.empty((linear.size, cuts.shape[1] + 1))
    for rows in chunks(linear.size):
        ends = _ends(cuts if len(cuts) == 1 else cuts[rows])
        log_table = latent.interval(ends[:, :-1], ends[:, 1:], linear[rows, None]).log_probability
        table[rows] = np.exp(log_table)
    return np.where(crossing(cuts)[:, None], np.nan, table) if len(cuts) else table


def _ends(cuts: Array) -> Array:
    return np.pad(cuts, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, np.inf)))


def _own_ends(cuts: Array, codes: Array) -> tuple[Array, Array]:
    ends = _ends(cuts)
    rows = 0 if len(cuts) == 1 else np.arange(codes.size)
    return ends[rows, codes], ends[rows, codes + 1]


def normal_scores(latent: Latent, cuts: Array, codes: Array, linear: Array) -> Array:
    """Normal scores of the mid-probabilities ``P(Y < y) + P(Y = y) / 2``."""
    z = np.array([end - linear for end in _own_ends(cuts, codes)])
    below = np.logaddexp(*latent.log_cdf(z)) - np.log(2)
    above = np.logaddexp(*latent.log_sf(z)) - np.log(2)
    return np.where(below < above, 1.0, -1.0) * special.ndtri_exp(np.minimum(below, above))


def draw_classes(latent: Latent, cuts: Array, linear: Array, rng: np.random.Generator) -> Array:
    return (cuts < (linear + latent.quantile(rng.random(linear.size)))[:, None]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The rows of an ordinal model, with the design transposed."""

    latent: Latent
    columns: Array
    codes: Array
    offset: Array
    layout: Layout

    def take(self, rows: Array | slice) -> "Likelihood":
        columns = self.columns[:, rows]
        codes = self.codes[rows]
        offset = self.offset[rows]
        return Likelihood(self.latent, columns, codes, offset, self.layout)

    def linear(self, params: Array) -> Array:
        return self.layout.linear(self.columns, params) + self.offset

    def cuts(self, params: Array) -> Array:
        return self.layout.cuts(self.columns, params)

    def probabilities(self, params: Array) -> Array:
        """Rows by levels. A row whose cuts cross has none, and so counts for nothing."""
        return np.nan_to_num(
            class_probabilities(self.latent, self.cuts(params), self.linear(params))
        )

    def with_class(self, code: int) -> "Likelihood":
        return replace(self, codes=np.full(self.codes.size, code))

    def intervals(self, params: Array) -> Interval:
        return self.latent.interval(*_own_ends(self.cuts(params), self.codes), self.linear(params))

    def designs(self) -> tuple[Array, Array]:
        """The derivatives of each row's lower and upper end, parameters by rows."""
        lower, upper = (self.layout.design(self.columns, self.codes - k) for k in (1, 0))
        return lower, upper

    def scores(self, params: Array) -> Array:
        """Each row's gradient, parameters by rows; 0 if its own cuts cross."""
        return scores_from(self.intervals(params), *self.designs())

    def hc3_scores(self, params: Array, weights: Array, precision: Array) -> tuple[Array, Array]:
        """For HC3: the scores corrected for leverage, and the rows' leverages.

        A row has two ends, so its leverage is a 2 by 2 matrix. Let D hold the derivatives of the
        ends in the parameters, let g and G be the gradient and Hessian of the row's weighted
        log-likelihood in the ends, and let ``precision`` be P, the inverse information::

            H     = -G D' P D
            score = D (I - H)^-1 g

        P times this score is, up to its sign, the Newton step from leaving the row out. It is our
        extension of MacKinnon and White's (1985) ``1 / (1 - h)``. The leverage returned is the
        largest eigenvalue of H.
        """
        terms = self.intervals(params)
        designs = np.array(self.designs())
        second_derivatives = [
            [terms.by_lower_twice, terms.by_both],
            [terms.by_both, terms.by_upper_twice],
        ]
        end_covariances = np.einsum("aji,bji->iab", designs, precision @ designs)
        # A row without weight may be so far out that its derivatives are infinite.
        with np.errstate(invalid="ignore"):
            curvatures = np.nan_to_num(-weights * np.array(second_derivatives))
            by_ends = np.nan_to_num(weights * np.array([terms.by_lower, terms.by_upper])).T
        hat_matrices = curvatures.transpose(2, 0, 1) @ end_covariances
        corrected = np.einsum("iab,ib->ai", np.linalg.pinv(np.eye(2) - hat_matrices), by_ends)
        return np.einsum("aji,ai->ji", designs, corrected), np.linalg.eigvals(
            hat_matrices
        ).real.max(axis=1)

    def totals(self, params: Array, weights: Array) -> tuple[float, Array, Array]:
        """The weighted log-likelihood, its gradient, and minus its Hessian."""
        p = len(self.columns)
        k = params.size
        value = 0.0
        gradient = np.zeros(k)
        hessian = np.zeros((k, k))
        inner = np.arange(p, k - 1)
        for rows in chunks(weights.size):
            part = self.take(rows)
            weight = weights[rows]
            if not weight.all():
                part = part.take(weight > 0)
                weight = weight[weight > 0]
            terms = part.intervals(params)
            columns = part.columns
            with np.errstate(all="ignore"):
                by_lower = weight * terms.by_lower
                by_upper = weight * terms.by_upper
                both = weight * terms.by_both
                lower_twice = weight * terms.by_lower_twice
                upper_twice = weight * terms.by_upper_twice
                value += float((weight * terms.log_probability).sum())
                if self.layout.is_free.any():
                    lower, upper = part.designs()
                    gradient += lower @ by_lower + upper @ by_upper
                    hessian += (lower * lower_twice + upper * both) @ lower.T
                    hessian += (lower * both + upper * upper_twice) @ upper.T
                    continue
                below, above = part._ends_at_thresholds(params)
                gradient[:p] -= columns @ (by_lower + by_upper)
                gradient[p:] += below @ by_lower + above @ by_upper
                lower_mixed = lower_twice + both
                upper_mixed = upper_twice + both
                hessian[:p, :p] += (columns * (lower_mixed + upper_mixed)) @ columns.T
                hessian[p:, :p] -= (below * lower_mixed + above * upper_mixed) @ columns.T
                hessian[p:, p:] += np.diag(below @ lower_twice + above @ upper_twice)
                hessian[inner + 1, inner] += below[:-1] @ both
        return value, gradient, -np.tril(hessian) - np.tril(hessian, -1).T

    def information(self, params: Array, weights: Array) -> Array:
        """The expected information ``sum_i w_i sum_j P(Y_i = j) (-Hessian of log P(Y_i = j))``."""
        table = self.probabilities(params)
        return np.sum(
            [
                self.with_class(j).totals(params, weights * probability)[2]
                for j, probability in enumerate(table.T)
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
        codes = draw_classes(part.latent, part.cuts(self.params), part.linear(self.params), rng)
        return replace(part, codes=codes).scores(self.params)

    def information(self, weights: Array) -> Array:
        return self.likelihood.information(self.params, weights)


def scores_from(terms: Interval, lower: Array, upper: Array) -> Array:
    """The chain rule, from the rows' ``intervals`` and ``designs``."""
    by_ends = np.clip([terms.by_lower, terms.by_upper], -1e150, 1e150)
    by_lower, by_upper = np.where(np.isnan(terms.log_probability), 0.0, by_ends)
    return lower * by_lower + upper * by_upper
