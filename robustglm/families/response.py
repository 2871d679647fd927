"""The response side of a GLM: each row's deviance, and its slab at a level."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import Distribution, Normal
from robustglm.families.edges import checked_edges, predictor_edges
from robustglm.families.link import MonotoneLink
from robustglm.families.means import Means


@dataclass(frozen=True, eq=False)
class Response:
    """Responses with their prior weights (trials included), offsets, family and link.

    ``holds_counts`` says that y itself counts events, and not y times its weight.
    Every ``linear`` below is ``x'b``, without the offset.
    """

    y: Array
    weights: Array
    offset: Array
    distribution: Distribution
    link: MonotoneLink
    holds_counts: bool = False

    def __len__(self) -> int:
        return self.y.size

    @cached_property
    def is_linear(self) -> bool:
        """Whether deviances are squared residuals of a linear model."""
        return isinstance(self.distribution, Normal) and self.link.is_identity

    def take(self, rows: Array | slice) -> "Response":
        return replace(self, y=self.y[rows], weights=self.weights[rows], offset=self.offset[rows])

    def lattice(self, scale: float) -> tuple[Array, Array | float]:
        """What multiplies y into a count, and the dispersion that is left."""
        if self.holds_counts:
            return np.ones(len(self)), scale / self.weights
        return self.weights, scale

    def mean(self, linear: Array) -> Array:
        return self.link.mean(linear + self.offset)

    def at(self, linear: Array) -> Means:
        return Means(self, linear)

    def deviances(self, linear: Array) -> Array:
        return self.at(linear).deviances

    def deviance_residuals(self, linear: Array) -> Array:
        return self.at(linear).deviance_residuals

    def pearson_residuals(self, linear: Array) -> Array:
        return self.at(linear).pearson_residuals

    def sensitivity(self, linear: Array) -> Array:
        return self.at(linear).sensitivity

    def mean_or_limit(self, linear: Array) -> Array:
        return self.link.mean_or_limit(linear + self.offset)

    @cached_property
    def saturated(self) -> Array:
        """The ``linear`` that fits each row best; infinite where only a limit does."""
        return self.link.predictor(self.y) - self.offset

    def start_linear(self) -> Array:
        """Like ``saturated``, but with boundary responses moved inside, so it is finite."""
        low, high = self.link.mean_range
        inside = (self.y > low) & (self.y < high)
        if inside.all():
            return self.saturated
        smallest = np.min(self.y[inside] - low, initial=1.0)
        gap = min(smallest, 1 / np.median(self.weights), (high - low) / 2) / 2
        moved = np.where(inside, self.y, np.clip(self.y, low + gap, high - gap))
        return self.link.predictor(moved) - self.offset

    def slabs(self, level: float, linear: Array | float = 0.0) -> tuple[Array, Array]:
        """The changes of ``linear`` that leave each row's deviance at most ``level``.

        An empty slab has ``lo = inf`` and ``hi = -inf``.
        """
        if self.is_linear:
            return self.distribution.edges(self.y - self.offset - linear, level / self.weights)
        distinct, position = self._distinct
        lo, hi = predictor_edges(distinct, level)
        shift = self.offset + linear
        return lo[position] - shift, hi[position] - shift

    def enclosing_edges(self, level: float) -> tuple[Array, Array]:
        """Predictors, offset included, outside which each deviance is sure to exceed ``level``."""
        distinct, position = self._distinct
        lo, hi = checked_edges(distinct, level)
        return lo[position], hi[position]

    def slab_rates(self, level: float, edge: Array) -> Array:
        """How fast the slab edges at ``edge`` move with the log of the root of the level.

        Edges that are the end of the link's domain do not move.
        """
        if self.is_linear:
            return np.sqrt(level / self.weights)
        eta = edge + self.offset
        with np.errstate(all="ignore"):
            mu = self.link.mean(eta)
            gradient = self.weights * (mu - self.y) * self.link.mean_derivative(eta)
            rates = np.abs(level * self.distribution.variance(mu) / gradient)
            for end in filter(np.isfinite, self.link.eta_ends):
                rates[np.abs(eta - end) <= 1e-15 * np.abs(self.offset)] = 0.0
        return np.where(np.isfinite(rates), rates, 0.0)

    @cached_property
    def _distinct(self) -> tuple["Response", Array | slice]:
        """The rows without offsets. Counts repeat, so their edges are solved once per value."""
        y = self.y
        weights = self.weights
        position: Array | slice = slice(None)
        if not self.distribution.has_dispersion and np.ptp(weights) == 0:
            y, position = np.unique(y, return_inverse=True)
        elif not self.distribution.has_dispersion:
            pairs, position = np.unique(y + 1j * weights, return_inverse=True)
            y = pairs.real
            weights = pairs.imag
        return replace(self, y=y, weights=weights[: y.size], offset=np.zeros(y.size)), position
