"""What follows from one linear predictor: means, residuals and derivatives, each computed once."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import LOG_LIMIT, Binomial

if TYPE_CHECKING:
    from robustglm.families.response import Response

_TINY = np.exp(-LOG_LIMIT)
Value = TypeVar("Value")


class _once(Generic[Value]):
    """``cached_property`` without Python 3.11's lock, which small fits would feel."""

    def __init__(self, compute: Callable[["Means"], Value]) -> None:
        self._compute = compute

    def __get__(self, means: "Means", owner: type) -> Value:
        value = vars(means)[self._compute.__name__] = self._compute(means)
        return value


class Means:
    """A response at the predictors ``linear``, which leave out the offset."""

    def __init__(self, response: "Response", linear: Array) -> None:
        self.response = response
        self.linear = linear
        self.is_linear = response.is_linear
        self.eta = linear + response.offset

    @_once
    def mu(self) -> Array:
        """NaN where the link gives no valid mean."""
        return self.response.link.mean(self.eta)

    @_once
    def mu_or_limit(self) -> Array:
        return self.response.link.mean_or_limit(self.eta, self.mu)

    @_once
    def deviances(self) -> Array:
        """Weighted unit deviances; infinite where the mean is invalid."""
        response = self.response
        with np.errstate(all="ignore"):
            if self.is_linear:
                return response.weights * (response.y - response.offset - self.linear) ** 2
            y, folded, sign = self._folded
            deviances = response.distribution.deviance(y, folded)
            if not _TINY <= folded.min(initial=1.0) <= folded.max(initial=1.0) <= 1 / _TINY:
                extreme = (folded < _TINY) | (folded > 1 / _TINY)
                logs = response.link.log_of_extreme(
                    self.eta[extreme], ((sign < 0) & extreme)[extreme]
                )
                if logs is not None:
                    deviances[extreme] = response.distribution.deviance_beyond(y[extreme], logs)
                at_pole = (folded > 1 / _TINY) & (self.eta == response.link.eta_ends[1])
                deviances[at_pole] = response.distribution.deviance(
                    y[at_pole], folded[at_pole] * np.inf
                )
                deviances[np.isnan(self.mu)] = np.inf
            return response.weights * deviances

    @_once
    def deviance_residuals(self) -> Array:
        y, mu, sign = self._fold(self.mu_or_limit)
        return np.where(y >= mu, sign, -sign) * np.sqrt(self.deviances)

    @_once
    def pearson_residuals(self) -> Array:
        response = self.response
        if self.is_linear:
            return (response.y - response.offset - self.linear) * self.sensitivity
        y, mu, sign = self._folded
        with np.errstate(all="ignore"):
            pearson = sign * (y - mu) / self._spread
        undefined = np.isnan(pearson) | (self._spread == np.inf)
        return np.where(undefined, self.deviance_residuals, pearson) if undefined.any() else pearson

    @_once
    def sensitivity(self) -> Array:
        """``(d mu / d eta) / sqrt(V(mu) / weight)``; 0 where undefined."""
        if self.is_linear:
            return np.sqrt(self.response.weights)
        with np.errstate(all="ignore"):
            sensitivity = self._mean_derivative / self._spread
        return np.where(np.isfinite(sensitivity), sensitivity, 0.0)

    @_once
    def room(self) -> Array:
        """The change of ``linear`` that, to first order, takes the mean to an end of its range."""
        if self.is_linear:
            return np.full(self.linear.size, np.inf)
        mu = self.mu_or_limit
        (low, high) = self.response.link.mean_range
        with np.errstate(all="ignore"):
            room = np.minimum(mu - low, high - mu) / np.abs(self._mean_derivative)
        return np.where(room > 0, room, np.inf)

    @_once
    def _mean_derivative(self) -> Array:
        return self.response.link.mean_derivative(self.eta)

    @_once
    def _spread(self) -> Array:
        return np.sqrt(self.response.distribution.variance(self._folded[1]) / self.response.weights)

    @_once
    def _folded(self) -> tuple[Array, Array, Array | float]:
        return self._fold(self.mu)

    def _fold(self, mu: Array) -> tuple[Array, Array, Array | float]:
        """Responses, means and signs; Binomial means near 1, which round, count failures."""
        y = self.response.y
        if not isinstance(self.response.distribution, Binomial):
            return y, mu, 1.0
        high = mu > 0.5
        rest = self.response.link.complement(self.eta, mu)
        return np.where(high, 1 - y, y), np.where(high, rest, mu), 1.0 - 2 * high
