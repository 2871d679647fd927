"""Expectations of a function of the Pearson residual, which make M-estimates consistent.

Small counts are summed exactly. Continuous families are interpolated in a table over the
coefficient of variation. Large counts use that table for the Gamma with their skewness, so the
cost never grows with the size of the counts.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import Binomial, Distribution, NegativeBinomial, PowerVariance
from robustglm.families.quadrature import tweedie_nodes
from robustglm.solvers.m_estimation.count_kernel import count_moments

_STEP = 0.0005
# Between these standard deviations the sum fades into the table, so estimates stay continuous.
_SUMMED = 24.0
_TABLED = 32.0
_CV_GRID = np.linspace(0.0, 8.0, 101)


def is_count(family: Distribution) -> bool:
    return isinstance(family, Binomial | NegativeBinomial) or getattr(family, "power", 0) == 1


class Moments:
    """E f(r), E f(r)^2 and E r f(r), as the three rows of an array."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function
        self._tables: dict[tuple[float, float], Callable[[Array], Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own tables, whose caches cannot be pickled."""
        return vars(self) | {"_tables": {}}

    @cached_property
    def normal(self) -> Array:
        r = np.linspace(-9.0, 9.0, 36_001)
        return self._sums(r, np.exp(-r * r / 2) * _STEP / np.sqrt(2 * np.pi))

    def at(self, family: Distribution, mu: Array, weights: Array, scale: Array | float) -> Array:
        with np.errstate(all="ignore"):
            if is_count(family):
                return self._of_counts(*_as_counts(family, mu, weights, scale))
            if isinstance(family, PowerVariance):
                return self._tabled(family.power, 1.0)(variation(family, mu, weights, scale))
        return self.normal[:, None]

    @cached_property
    def _values(self) -> Array:
        return np.array(self.function(np.arange(-80_000, 80_001) * _STEP), dtype=float)

    def _sums(self, r: Array, probabilities: Array) -> Array:
        values = self.function(r)
        return (np.array([values, values * values, values * r]) * probabilities).sum(axis=1)

    def _tabled(self, power: float, sign: float) -> Callable[[Array], Array]:
        def sums(y: Array, probabilities: Array, cv: float) -> Array:
            return self._sums(sign * (y - 1) / cv, probabilities)

        if (power, sign) not in self._tables:
            self._tables[power, sign] = _interpolant(power, self.normal, sums)
        return self._tables[power, sign]

    def _of_counts(self, mean: Array, variance: Array, sign: Array) -> Array:
        moments = np.zeros((3, mean.size))
        sd = np.sqrt(variance)
        if 1e-100 < sd.min() <= sd.max() <= _SUMMED:
            count_moments(mean, variance, sign, self._values, _STEP, moments)
            return moments
        tabled = np.clip((sd - _SUMMED) / (_TABLED - _SUMMED), 0.0, 1.0)
        rows = np.flatnonzero((tabled < 1) & (sd > 1e-100))
        if rows.size:
            summed = np.empty((3, rows.size))
            count_moments(mean[rows], variance[rows], sign[rows], self._values, _STEP, summed)
            moments[:, rows] = summed * (1 - tabled[rows])
        skewness = sign * (2 * variance / mean - 1) / sd
        for side in (1.0, -1.0):
            rows = np.flatnonzero((tabled > 0) & ((skewness >= 0) == (side > 0)))
            if rows.size:
                moments[:, rows] += (
                    self._tabled(2.0, side)(side * skewness[rows] / 2) * tabled[rows]
                )
        return moments


def variation(family: PowerVariance, mu: Array, weights: Array, scale: Array | float) -> Array:
    """The coefficient of variation; one number where all rows share it."""
    if family.power == 2 and (weights == weights[0]).all():
        mu = mu[:1]
        weights = weights[:1]
    with np.errstate(all="ignore"):
        return np.sqrt(scale * mu ** (family.power - 2) / weights)


@lru_cache(maxsize=8)
def deviance_loss_table(power: float, loss: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The mean loss of the standardised deviance residual, given that the response is not 0."""
    family = PowerVariance(power)

    def mean_loss(y: Array, probabilities: Array, cv: float) -> Array:
        with np.errstate(all="ignore"):
            sizes = np.sqrt(family.deviance(y[1:], np.ones(1))) / cv
        return np.average(loss(sizes), weights=probabilities[1:], keepdims=True)

    return _interpolant(power, Moments(loss).normal[:1], mean_loss)


def _interpolant(
    power: float, at_zero: Array, sums: Callable[[Array, Array, float], Array]
) -> Callable[[Array], Array]:
    from scipy.interpolate import CubicSpline

    variations = [float(cv) for cv in np.sinh(_CV_GRID[1:]) / 2]
    table = [at_zero] + [sums(*tweedie_nodes(power, cv), cv) for cv in variations]
    spline: Any = CubicSpline(_CV_GRID, np.transpose(table), axis=1)

    def at(cv: Array) -> Array:
        return spline(np.fmin(np.arcsinh(2 * cv), _CV_GRID[-1]))

    # Gamma rows share one value, which an iteration asks for again and again.
    at_one = lru_cache(maxsize=4)(lambda cv: at(np.array([cv])))
    return lambda cv: at_one(float(cv[0])) if cv.shape == (1,) else at(cv)


def _as_counts(
    family: Distribution, mu: Array, weights: Array, scale: Array | float
) -> tuple[Array, Array, Array]:
    """The mean and variance of the count behind each row, and -1 where it counts failures."""
    if isinstance(family, Binomial):
        trials = np.maximum(np.round(weights / scale), 1.0)
        rarer = np.minimum(mu, 1 - mu)
        return trials * rarer, trials * rarer * (1 - rarer), np.where(mu > 0.5, -1.0, 1.0)
    mu = np.minimum(mu, 1e100)
    mean = weights * mu
    variance = scale * weights * family.variance(mu)
    # Overdispersed counts are taken as negative binomial, others as a multiple of a Poisson.
    scaled = family.has_dispersion | (variance < mean)
    if not scaled.any():
        return mean, variance, np.ones(mu.size)
    poisson = mean * mean / variance
    return np.where(scaled, poisson, mean), np.where(scaled, poisson, variance), np.ones(mu.size)
