"""A statsmodels link, restricted to the branch where it is monotone and gives valid means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod.families import links

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.numerics.selection import clamp

_End = tuple[float, float, float]
_FAR = 1e300
_PROBES = 2.0 ** np.concatenate([np.arange(-20.0, 12.0), np.arange(12.0, 990.0, 8.0)])

# The mean and one minus it, each accurate where it is tiny.
_TAILS: dict[type, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    links.Logit: (special.expit, lambda eta: special.expit(-eta)),
    links.Probit: (special.ndtr, lambda eta: special.ndtr(-eta)),
    links.CLogLog: (lambda eta: -np.expm1(-np.exp(eta)), lambda eta: np.exp(-np.exp(eta))),
    links.LogLog: (lambda eta: np.exp(-np.exp(-eta)), lambda eta: -np.expm1(-np.exp(-eta))),
    links.Log: (np.exp, lambda eta: -np.expm1(eta)),
    links.LogC: (lambda eta: -np.expm1(eta), np.exp),
    links.Cauchy: (lambda eta: np.arctan2(1, -eta) / np.pi, lambda eta: np.arctan2(1, eta) / np.pi),
}
# Their logs, for where they underflow or overflow.
_LOG_TAILS: dict[type, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    links.Logit: (np.positive, np.negative),
    links.Probit: (special.log_ndtr, lambda eta: special.log_ndtr(-eta)),
    links.CLogLog: (np.positive, lambda eta: -np.exp(eta)),
    links.LogLog: (lambda eta: -np.exp(-eta), np.negative),
    links.Log: (np.positive, lambda eta: np.log(-eta)),
    links.LogC: (lambda eta: np.log(-eta), np.positive),
}


@dataclass(frozen=True)
class MonotoneLink:
    """A link with its domain, which is found by probing so that user-written links work.

    ``eta_ends`` are the predictors at the lower and upper end of ``mean_range``; they are
    infinite where the mean only tends to that end. ``eta_safe`` bounds the predictors at
    which the inverse link can be evaluated without overflow.
    """

    link: Any
    mean_range: tuple[float, float]
    eta_ends: tuple[float, float]
    eta_safe: tuple[float, float]

    @classmethod
    def probe(cls, link: Any, support: tuple[float, float]) -> "MonotoneLink":
        """Find the monotone branch through a typical mean."""
        if is_identity(link):
            return cls(link, support, support, support)
        kind: Any = type(link)
        down, up = _scan_known(kind, support) if kind in _TAILS else _scan_both(link, support)
        low, high = sorted((down[2], up[2]))
        return cls(link, (down[0], up[0]), (down[1], up[1]), (low, high))

    @property
    def is_identity(self) -> bool:
        return is_identity(self.link)

    @property
    def increasing(self) -> bool:
        return self.eta_ends[0] < self.eta_ends[1]

    def mean(self, eta: Array) -> Array:
        """The mean at each predictor; NaN where the predictor gives no valid mean."""
        low, high = sorted(self.eta_ends)
        with np.errstate(all="ignore"):
            if type(self.link) in _TAILS:
                mu = np.minimum(_TAILS[type(self.link)][0](eta), _FAR)
            else:
                mu = np.clip(self.link.inverse(np.clip(eta, *self.eta_safe)), *self.mean_range)
        if low > -np.inf or high < np.inf:
            mu = np.where((eta < low) | (eta > high), np.nan, mu)
        return mu

    def mean_or_limit(self, eta: Array, mu: Array | None = None) -> Array:
        """The mean, or the nearest end of its range where the predictor gives none."""
        mu = self.mean(eta) if mu is None else mu
        if not np.isnan(mu).any():
            return mu
        invalid = np.isnan(mu) & ~np.isnan(eta)
        past_top = (eta > self.eta_ends[1]) == self.increasing
        return np.where(invalid, np.where(past_top, self.mean_range[1], self.mean_range[0]), mu)

    def complement(self, eta: Array, mu: Array) -> Array:
        """One minus the mean ``mu``, without its rounding where the link is known."""
        if type(self.link) not in _TAILS:
            return 1 - mu
        with np.errstate(all="ignore"):
            return np.maximum(_TAILS[type(self.link)][1](eta), 0.0)

    @property
    def knows_tails(self) -> bool:
        """Whether means are known even where floating point cannot hold them."""
        return type(self.link) in _TAILS

    def log_of_extreme(self, eta: Array, of_complement: Array) -> Array | None:
        """The log of a mean, or of one minus it, that underflows or overflows."""
        logs = _LOG_TAILS.get(type(self.link))
        return None if logs is None else np.where(of_complement, logs[1](eta), logs[0](eta))

    def overflows(self, eta: Array) -> bool:
        """Whether a mean was capped, so that its deviance is not known."""
        if self.knows_tails or self.is_identity or np.isfinite(self.eta_ends[1]):
            return False
        return bool(np.any(self.mean(eta) > 1e250))

    def mean_derivative(self, eta: Array) -> Array:
        """The derivative of the mean; 0 where it has saturated or is invalid."""
        with np.errstate(all="ignore"):
            safe = clamp(eta, *self.eta_safe)
            derivative = self.link.inverse_deriv(safe) * np.ones(np.shape(eta))
        return np.where(np.isfinite(derivative), derivative, 0.0)

    def predictor(self, mu: Array) -> Array:
        """The predictor of each mean; means past the range give the domain's ends."""
        if self.is_identity:
            return np.clip(mu, *self.mean_range)
        eta = np.where(mu <= self.mean_range[0], *self.eta_ends)
        inside = (mu > self.mean_range[0]) & (mu < self.mean_range[1])
        target = mu[inside]
        with np.errstate(all="ignore"):
            found = np.array(self.link(target), dtype=float)
            if type(self.link) in _TAILS and np.all((target > 1e-6) & (np.abs(target - 1) > 1e-6)):
                eta[inside] = found
                return eta
            # statsmodels clips small means, so those are inverted by bisection.
            clipped = ~(np.abs(self.link.inverse(found) - target) <= 1e-9 * np.abs(target))
        if clipped.any():
            found[clipped] = self._bisect(target[clipped])
        eta[inside] = found
        return eta

    def _bisect(self, mu: Array) -> Array:
        low, high = (np.full(mu.shape, np.arcsinh(end)) for end in self.eta_safe)
        for _ in range(64):
            middle = (low + high) / 2
            below = (self.mean(np.sinh(middle)) < mu) == self.increasing
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        return np.sinh((low + high) / 2)


def is_identity(link: Any) -> bool:
    return getattr(type(link), "inverse", None) is links.Power.inverse and link.power == 1


def follows_its_class(link: Any) -> bool:
    """Whether a link that is computed here gives the means that its class does."""
    eta = np.array([-1.5, -0.3])
    if type(link) in _TAILS:
        return bool(np.allclose(link.inverse(eta), _TAILS[type(link)][0](eta)))
    return not is_identity(link) or bool(np.allclose(link.inverse(eta), eta))


def _scan_both(link: Any, support: tuple[float, float]) -> tuple[_End, _End]:
    with np.errstate(all="ignore"):
        anchor, rising = _anchor(link, support)
        up = 1.0 if rising else -1.0
        return _scan(link, support, anchor, -up, -1.0), _scan(link, support, anchor, up, 1.0)


@cache
def _scan_known(kind: type, support: tuple[float, float]) -> tuple[_End, _End]:
    return _scan_both(kind(), support)


def _anchor(link: Any, support: tuple[float, float]) -> tuple[float, bool]:
    for mu in (0.5, 0.8, 0.2, 0.95, 0.05, 3.0, 30.0, 3000.0, -1.0):
        pair = np.array([mu, mu + 1e-3])
        eta = np.asarray(link(pair), dtype=float)
        if support[0] < mu < support[1] and np.allclose(link.inverse(eta), pair, rtol=1e-6):
            return float(eta[0]), bool(eta[1] > eta[0])
    raise InputError(
        f"The link {type(link).__name__} cannot be used with this family: link.inverse(link(mu)) "
        "does not give mu back for any ordinary mean. Check both methods of the link."
    )


def _scan(
    link: Any, support: tuple[float, float], anchor: float, direction: float, trend: float
) -> _End:
    """Walk from the anchor while the mean follows ``trend``.

    Returns the limit of the mean, the end of the domain and the last safe predictor.
    """
    start = float(link.inverse(np.array([anchor]))[0])
    limit = support[1] if trend > 0 else support[0]

    def first_invalid(eta: Array) -> tuple[int, Array]:
        mu = np.asarray(link.inverse(eta), dtype=float)
        behind = link.inverse(eta - direction * np.minimum(1e-6 * np.abs(eta), 1e-6))
        valid = (np.abs(mu) < _FAR) & (mu >= support[0]) & (mu <= support[1])
        valid &= (trend * (mu - start) >= 0) & ~(trend * (mu - behind) < -1e-12 * np.abs(mu))
        return (eta.size if valid.all() else int(valid.argmin())), mu

    probes = anchor + direction * np.concatenate([[0.0], _PROBES])
    stop, mu = first_invalid(probes)
    stop = max(stop, 1)
    good = float(probes[stop - 1])
    last = float(mu[stop - 1])
    saturated = stop > 1 and abs(last - mu[stop - 2]) <= 1e-15 * abs(last)
    if stop == probes.size or saturated:
        reached = abs(last - limit) < 1e-14 or not saturated
        if not saturated and abs(last) < 1e-14:
            return 0.0, direction * np.inf, good
        return (limit if reached else last), direction * np.inf, good

    bad = float(probes[stop])
    for _ in range(7):
        probes = np.linspace(good, bad, 257)
        stop, mu = first_invalid(probes)
        stop = min(max(stop, 1), 256)
        good = float(probes[stop - 1])
        bad = float(probes[stop])
        last = float(mu[stop - 1])
    if abs(good) < 1e-12:
        at_zero = float(link.inverse(np.array([direction * -0.0]))[0])
        return (at_zero if np.isfinite(at_zero) else limit), 0.0, -direction * 1e-300
    if abs(last) > 1e250:
        return limit, direction * np.inf, good
    return (limit if abs(last - limit) < 1e-12 else last), good, good
