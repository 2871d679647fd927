"""What follows from one linear predictor: means, residuals and slopes, each computed once."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import LOG_LIMIT, Binomial

if TYPE_CHECKING:
    from robustglm.families.response import Response

_TINY = np.exp(-LOG_LIMIT)


class Means:
    """A response at the predictors ``linear``, which leave out the offset."""

    def __init__(self, response: "Response", linear: Array) -> None:
        self.response, self.linear, self.is_linear = response, linear, response.is_linear
        self.eta = linear + response.offset

    @cached_property
    def mu(self) -> Array:
        """NaN where the link gives no valid mean."""
        return self.response.link.mean(self.eta)

    @cached_property
    def mu_or_limit(self) -> Array:
        return self.response.link.mean_or_limit(self.eta, self.mu)

    @cached_property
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
                deviances[np.isnan(self.mu)] = np.inf
            return response.weights * deviances

    @cached_property
    def deviance_residuals(self) -> Array:
        y, mu, sign = self._fold(self.mu_or_limit)
        return np.where(y >= mu, sign, -sign) * np.sqrt(self.deviances)

    @cached_property
    def pearson_residuals(self) -> Array:
        response = self.response
        if self.is_linear:
            return (response.y - response.offset - self.linear) * self.sensitivity
        y, mu, sign = self._folded
        with np.errstate(all="ignore"):
            pearson = sign * (y - mu) / self._spread
        undefined = np.isnan(pearson) | (self._spread == np.inf)
        return np.where(undefined, self.deviance_residuals, pearson) if undefined.any() else pearson

    @cached_property
    def sensitivity(self) -> Array:
        """The slope of the mean in standard deviations, at dispersion 1; 0 where undefined."""
        if self.is_linear:
            return np.sqrt(self.response.weights)
        with np.errstate(all="ignore"):
            sensitivity = self._slope / self._spread
        return np.where(np.isfinite(sensitivity), sensitivity, 0.0)

    @cached_property
    def room(self) -> Array:
        """The change of ``linear`` that, to first order, takes the mean to an end of its range."""
        if self.is_linear:
            return np.full(self.linear.size, np.inf)
        mu, (low, high) = self.mu_or_limit, self.response.link.mean_range
        with np.errstate(all="ignore"):
            room = np.minimum(mu - low, high - mu) / np.abs(self._slope)
        return np.where(room > 0, room, np.inf)

    @cached_property
    def _slope(self) -> Array:
        return self.response.link.slope(self.eta)

    @cached_property
    def _spread(self) -> Array:
        return np.sqrt(self.response.distribution.variance(self._folded[1]) / self.response.weights)

    @cached_property
    def _folded(self) -> tuple[Array, Array, Array | float]:
        return self._fold(self.mu)

    def _fold(self, mu: Array) -> tuple[Array, Array, Array | float]:
        """Responses, means and signs; Binomial means near 1, which round, count failures."""
        y = self.response.y
        if not isinstance(self.response.distribution, Binomial):
            return y, mu, 1.0
        high, rest = mu > 0.5, self.response.link.complement(self.eta, mu)
        return np.where(high, 1 - y, y), np.where(high, rest, mu), 1.0 - 2 * high
