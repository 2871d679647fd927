"""Unit deviances and variances of the supported families.

statsmodels caps deviances and turns impossible means into perfect fits, so they are
written out here, in forms that stay accurate when the mean is close to the response.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families

from robustglm._typing import Array
from robustglm.exceptions import InputError

# Means beyond the exponentials of this are handled through their logs.
LOG_LIMIT = 600.0


class Distribution(ABC):
    """An exponential dispersion family, apart from its link."""

    support: tuple[float, float] = (0.0, np.inf)
    has_dispersion: bool = False

    @abstractmethod
    def deviance(self, y: Array, mu: Array) -> Array:
        """The unit deviance, for means in the closed support."""

    @abstractmethod
    def variance(self, mu: Array) -> Array:
        """The variance function."""

    @abstractmethod
    def canonical(self, mu: Array) -> Array:
        """The canonical parameter."""

    @abstractmethod
    def from_canonical(self, theta: Array) -> Array:
        """The mean at a canonical parameter."""

    def deviance_beyond(self, y: Array, log_mu: Array) -> Array:
        """The unit deviance at means too extreme to hold, where it is straight in their log."""
        last = np.clip(log_mu, -LOG_LIMIT, LOG_LIMIT)
        here, before = (self.deviance(y, np.exp(last - np.sign(last) * k)) for k in (0, 1))
        return here + np.maximum(here - before, 0.0) * np.minimum(np.abs(log_mu - last), 1e308)

    def edges(self, y: Array, level: Array) -> tuple[Array, Array]:
        """The means below and above ``y`` whose unit deviance is ``level``.

        An edge that does not exist, or that doubles cannot hold, is the end of the support.
        """
        side = np.repeat([-1.0, 1.0], y.size)
        y = np.tile(y, 2)
        level = np.tile(level, 2)
        mu = np.where(side < 0, *self.support)
        with np.errstate(all="ignore"):
            last = self._from_line(side * 700.0)[0]
            exists = (self.deviance(y, mu) > level) & ~(self.deviance(y, last) <= level)
            mu[exists] = self._solve_edges(y[exists], level[exists], side[exists])
        return mu[side < 0], mu[side > 0]

    def _to_line(self, mu: Array) -> Array:
        return np.log(mu)

    def _from_line(self, point: Array) -> tuple[Array, Array]:
        """The mean and its derivative at a point of the real line."""
        mu = np.exp(point)
        return mu, mu

    def _newton_step(self, y: Array, target: Array, point: Array) -> tuple[Array, Array, Array]:
        """The root of the deviance, the step that takes it to the target, and a negligible step."""
        mu, derivative = self._from_line(point)
        root = np.sqrt(self.deviance(y, mu))
        gap = (mu - y) / derivative
        step = (target - root) * root * (self.variance(mu) / derivative / derivative) / gap
        return root, step, 1e-7 * np.minimum(np.abs(gap), 1.0) + 1e-14

    def _solve_edges(self, y: Array, level: Array, side: Array) -> Array:
        """Newton's method on the root of the deviance, which is nearly straight."""
        target = np.sqrt(level)
        near = np.clip(self._to_line(y), -740.0, 740.0)
        reach = target * np.sqrt(self.variance(y)) / self._from_line(near)[1]
        inward = np.clip(self._to_line(y + side * np.minimum(level / 2, 0.5)), -700.0, 700.0)
        point = guess = np.where(np.abs(near) < 740.0, near + side * np.minimum(reach, 2.0), inward)
        for _ in range(7):
            _, step, negligible = self._newton_step(y, target, point)
            point = point + step
            settled = np.abs(step) <= negligible
            if settled.all():
                break
        hard = ~(settled & (side * (point - near) > 0))
        if hard.any():
            point[hard] = self._bracket_edges(
                y[hard], target[hard], guess[hard], near[hard], side[hard]
            )
        return self._from_line(point)[0]

    def _bracket_edges(
        self, y: Array, target: Array, point: Array, near: Array, side: Array
    ) -> Array:
        """The same iteration kept inside a bracket, for where it strays."""
        far = side * 745.0
        for count in range(200):
            root, step, negligible = self._newton_step(y, target, point)
            inside = root <= target
            near = np.where(inside, point, near)
            far = np.where(inside, far, point)
            trial = point + np.clip(step, -30.0, 30.0)
            bracketed = ((trial - near) * (trial - far) <= 0) & np.isfinite(root) & (root > 0)
            # A variance that underflows gives a step of 0 anywhere.
            bracketed &= (step != 0) | (root == target)
            # Newton's steps can swing between the ends, so late ones alternate with halving.
            bracketed &= (count < 6 or count % 2 == 0) | (np.abs(step) <= negligible)
            pinned = np.abs(far - near) <= 1e-14 * (1 + np.abs(near))
            point = np.where(bracketed, trial, near + np.clip((far - near) / 2, -30.0, 30.0))
            if np.all(pinned | (bracketed & (np.abs(step) <= negligible))):
                break
        return point


@dataclass(frozen=True)
class Normal(Distribution):
    """The Gaussian family."""

    support = (-np.inf, np.inf)
    has_dispersion = True

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def deviance_beyond(self, y: Array, log_mu: Array) -> Array:
        return (y - np.exp(log_mu)) ** 2

    def variance(self, mu: Array) -> Array:
        return np.ones_like(mu)

    def canonical(self, mu: Array) -> Array:
        return mu

    def from_canonical(self, theta: Array) -> Array:
        return theta

    def edges(self, y: Array, level: Array) -> tuple[Array, Array]:
        half = np.sqrt(level)
        return y - half, y + half


@dataclass(frozen=True)
class PowerVariance(Distribution):
    """Variance ``mu ** power``: Poisson (1), Gamma (2), inverse Gaussian (3) and Tweedie."""

    power: float
    has_dispersion: bool = True

    def deviance(self, y: Array, mu: Array) -> Array:
        at_zero = mu ** (2 - self.power) if self.power < 2 else mu
        return self._deviance(y, _log_ratio(mu, y), at_zero)

    def deviance_beyond(self, y: Array, log_mu: Array) -> Array:
        return self._deviance(y, log_mu - np.log(y), np.exp((2 - self.power) * log_mu))

    def _deviance(self, y: Array, log_ratio: Array, at_zero: Array) -> Array:
        """``2 y^(2 - power) (B(2 - power) - B(1 - power))``, ``B(k) = ((mu / y)^k - 1) / k``."""
        power = self.power
        gap = _box_cox(log_ratio, 2 - power) - _box_cox(log_ratio, 1 - power)
        deviance = 2 * gap if power == 2 else 2 * y ** (2 - power) * gap
        if power < 2:
            deviance = np.where(y == 0, 2 * at_zero / (2 - power), deviance)
        return np.where(np.isnan(deviance), np.inf, np.maximum(deviance, 0.0))

    def variance(self, mu: Array) -> Array:
        return mu**self.power

    def canonical(self, mu: Array) -> Array:
        return np.log(mu) if self.power == 1 else mu ** (1 - self.power) / (1 - self.power)

    def from_canonical(self, theta: Array) -> Array:
        if self.power == 1:
            return np.exp(theta)
        return (theta * (1 - self.power)) ** (1 / (1 - self.power))

    def edges(self, y: Array, level: Array) -> tuple[Array, Array]:
        if self.power == 2 and np.ptp(level) == 0:
            # The Gamma deviance depends on mu / y alone, so one solve serves all rows.
            below, above = super().edges(np.ones(1), level[:1])
            return below * y, above * y
        return super().edges(y, level)


@dataclass(frozen=True)
class Binomial(Distribution):
    """Proportions; the number of trials is the row's weight."""

    support = (0.0, 1.0)

    def deviance(self, y: Array, mu: Array) -> Array:
        """``2 (y log(y / mu) + (1 - y) log((1 - y) / (1 - mu)))``."""
        successes = np.where(y > 0, y * _log_ratio(mu, y), 0.0)
        failures = np.where(y < 1, (1 - y) * np.log1p((y - mu) / (1 - y)), 0.0)
        return np.maximum(-2 * (successes + failures), 0.0)

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def canonical(self, mu: Array) -> Array:
        return special.logit(mu)

    def from_canonical(self, theta: Array) -> Array:
        return special.expit(theta)

    def _to_line(self, mu: Array) -> Array:
        return special.logit(mu)

    def _from_line(self, point: Array) -> tuple[Array, Array]:
        mu = special.expit(point)
        return mu, mu * (1 - mu)


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """Counts with variance ``mu + alpha * mu ** 2``."""

    alpha: float

    def deviance(self, y: Array, mu: Array) -> Array:
        """``2 (y log(y / mu) - (y + k) log((y + k) / (mu + k)))``, with ``k = 1 / alpha``."""
        size = 1 / self.alpha
        # Written as a Binomial deviance in mu / (mu + size), which does not cancel for large y.
        total = _log_ratio(mu + size, y + size)
        excess = size * (mu - y) / (y * (mu + size))
        counts = np.where(excess > -0.5, np.log1p(excess), np.log(mu / y) - total)
        deviance = 2 * (size * total - np.where(y > 0, y * counts, 0.0))
        return np.where(np.isnan(deviance), np.inf, np.maximum(deviance, 0.0))

    def variance(self, mu: Array) -> Array:
        return mu + self.alpha * mu**2

    def canonical(self, mu: Array) -> Array:
        return -np.log1p(1 / (self.alpha * mu))

    def from_canonical(self, theta: Array) -> Array:
        return 1 / (self.alpha * np.expm1(-theta))


def distribution_of(family: Any) -> Distribution:
    """The distribution that a statsmodels family stands for."""
    if isinstance(family, families.Gaussian):
        return Normal()
    if isinstance(family, families.Poisson):
        return PowerVariance(1.0, has_dispersion=False)
    if isinstance(family, families.Binomial):
        return Binomial()
    if isinstance(family, families.Gamma):
        return PowerVariance(2.0)
    if isinstance(family, families.InverseGaussian):
        return PowerVariance(3.0)
    if isinstance(family, families.NegativeBinomial):
        if not 0 < family.alpha < np.inf:
            raise InputError(f"NegativeBinomial needs alpha > 0, not {family.alpha}.")
        return NegativeBinomial(float(family.alpha))
    if isinstance(family, families.Tweedie):
        if family.var_power == 0:
            return Normal()
        if not 1 <= family.var_power < np.inf:
            raise InputError(f"Tweedie needs var_power 0 or at least 1, not {family.var_power}.")
        return PowerVariance(float(family.var_power))
    raise InputError(
        "family must be an instance of statsmodels' Gaussian, Poisson, Binomial, Gamma, "
        "InverseGaussian, NegativeBinomial or Tweedie, with its parentheses, as in "
        f"family=sm.families.Poisson(); got {family!r}."
    )


def _log_ratio(top: Array, bottom: Array) -> Array:
    excess = (top - bottom) / bottom
    logs = np.log1p(excess)
    small = excess < -0.99
    return np.where(small, np.log(top / bottom), logs) if small.any() else logs


def _box_cox(log_ratio: Array, power: float) -> Array:
    return log_ratio if power == 0 else np.expm1(power * log_ratio) / power
