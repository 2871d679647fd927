"""The distributions of the latent error, through the logs of their tails.

Outliers live far in the tails, so probabilities are never formed and then logged.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustglm._typing import Array

# The log of a distribution function, with its first two derivatives.
Tail = Callable[[Array], tuple[Array, Array, Array]]


def _logistic(z: Array) -> tuple[Array, Array, Array]:
    small = np.exp(-np.abs(z))
    large = 1 / (1 + small)
    first = np.where(z > 0, small, 1.0) * large
    return np.minimum(z, 0.0) - np.log1p(small), first, -small * large * large


def _normal(z: Array) -> tuple[Array, Array, Array]:
    first = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    return special.log_ndtr(z), first, np.where(z < -1e4, -1.0, -first * (z + first))


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    angle = np.arctan2(1.0, -z)
    spread = 1 + z * z
    first = 1 / (angle * spread)
    log_cdf = np.where(z > 1, np.log1p(-np.arctan2(1.0, z) / np.pi), np.log(angle / np.pi))
    return log_cdf, first, -first * (2 * z / spread + first)


def _gumbel_minimum(z: Array) -> tuple[Array, Array, Array]:
    hazard = np.exp(np.clip(z, -700.0, 700.0))
    first = hazard / np.expm1(hazard)
    log_cdf = np.where(z > 0, np.log1p(-np.exp(-hazard)), np.log(-np.expm1(-hazard)))
    return np.where(z < -40, z, log_cdf), first, first * (1 - hazard - first)


def _gumbel_maximum(z: Array) -> tuple[Array, Array, Array]:
    hazard = np.exp(-z)
    return -hazard, hazard, -hazard


@dataclass(frozen=True, eq=False)
class Interval:
    """log P(lower < error <= upper), and its derivatives in the two ends."""

    log_probability: Array
    by_lower: Array
    by_upper: Array
    by_lower_twice: Array
    by_upper_twice: Array
    by_both: Array


@dataclass(frozen=True)
class Latent:
    """A distribution: the ``tail`` of the error, that of its negative, and its quantiles."""

    tail: Tail
    mirrored: Tail
    quantile: Callable[[Array], Array]

    def log_cdf(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.tail(z)[0]

    def log_sf(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.mirrored(-z)[0]

    def density(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            log_cdf, first, _ = self.tail(z)
            return np.where(log_cdf == -np.inf, 0.0, np.exp(log_cdf) * first)

    def interval(self, lower: Array, upper: Array, linear: Array) -> Interval:
        """The interval from ``lower - linear`` to ``upper - linear``; one end may be infinite.

        With ``near`` the end closer to the centre and ``odds = F(far) / (F(near) - F(far))``, the
        log-probability is ``log F(near) - log(1 + odds)``.
        """
        with np.errstate(all="ignore"):
            # Intervals on the right are mirrored, so that two numbers near 1 are never subtracted.
            flip = lower + upper > 2 * linear
            near = np.where(flip, linear - lower, upper - linear)
            gap = upper - lower
            bounded = gap < np.inf
            log_near, first_near, second_near = self._tails(near, flip)
            log_far, first_far, second_far = self._tails(near - np.where(bounded, gap, 0.0), flip)
            # Far enough out the gap is lost in rounding, but the tail is then log-linear.
            drop = np.where(np.abs(near) > 1e7 * gap, first_near * gap, log_near - log_far)
            odds = np.where(bounded & (drop < 700), 1 / np.expm1(drop), 0.0)
            first_far, second_far = np.where(odds > 0, [first_far, second_far], 0.0)
            by_near = first_near * (1 + odds)
            by_far = first_far * odds
            near_twice = second_near * (1 + odds) - by_near * (first_near * odds)
            far_twice = -second_far * odds - by_far * first_far * (1 + odds)
            return Interval(
                log_near - np.log1p(odds),
                -np.where(flip, by_near, by_far),
                np.where(flip, by_far, by_near),
                np.where(flip, near_twice, far_twice),
                np.where(flip, far_twice, near_twice),
                by_near * by_far,
            )

    def _tails(self, z: Array, flip: Array) -> tuple[Array, ...]:
        if self.tail is self.mirrored:
            return self.tail(z)
        return tuple(np.where(flip, self.mirrored(z), self.tail(z)))


LATENTS = {
    "logit": Latent(_logistic, _logistic, special.logit),
    "probit": Latent(_normal, _normal, special.ndtri),
    "cloglog": Latent(_gumbel_minimum, _gumbel_maximum, lambda p: np.log(-np.log1p(-p))),
    "loglog": Latent(_gumbel_maximum, _gumbel_minimum, lambda p: -np.log(-np.log(p))),
    "cauchit": Latent(_cauchy, _cauchy, lambda p: np.tan(np.pi * (p - 0.5))),
}
