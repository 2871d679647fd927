"""Cantoni and Ronchetti's estimating equation, and the one for the dispersion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import PowerVariance
from robustglm.families.response import Response
from robustglm.numerics.linear_algebra import chunks
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.moments import Moments, deviance_loss_table, is_count, variation
from robustglm.tuning import BIWEIGHT_TUNING, COUNT_SCALE_TUNING, SCALE_TUNING

_HUGE = 1e30


def bounded_loss(residuals: Array, tuning: float) -> Array:
    """The biweight loss, which rises from 0 to 1."""
    inside = 1 - np.square(np.minimum(np.abs(residuals) / tuning, 1.0))
    return 1 - inside * inside * inside


def half_loss(residuals: Array) -> Array:
    """The loss of the M-scale with 50% breakdown: its mean at the normal is 1/2."""
    return bounded_loss(residuals, SCALE_TUNING)


_COUNT_LOSS = Moments(lambda residuals: bounded_loss(residuals, COUNT_SCALE_TUNING))


class Psi:
    """A norm with its expectations, which are kept between fits."""

    _known: dict[object, "Psi"] = {}  # noqa: RUF012

    def __init__(self, norm: norms.Norm) -> None:
        self.norm, self.moments = norm, Moments(self)
        probes = np.arange(1, 20_001) * 0.005
        values = np.maximum(np.abs(self(probes)), np.abs(self(-probes)))
        felt = probes[values > 1e-6 * values.max()]
        self.is_identity = bool(np.array_equal(self(probes**8), probes**8))
        self.jumps = bool(np.abs(np.diff(values)).max() > 0.1)
        self.is_odd = bool(np.allclose(self(probes), -self(-probes)))
        self.redescends = bool(felt[-1] < probes[-1])
        self.rejection = max(float(felt[-1]), BIWEIGHT_TUNING) if self.redescends else np.inf
        if isinstance(norm, norms.OwnNorm) and norm.rejection:
            self.rejection = norm.rejection

    @classmethod
    def of(cls, norm: norms.Norm) -> "Psi":
        if type(norm).__module__ not in (norms.__name__, "statsmodels.robust.norms"):
            return cls(norm)
        key = (type(norm), repr(sorted(vars(norm).items())))
        if key not in cls._known and len(cls._known) >= 16:
            return cls(norm)
        return cls._known.get(key) or cls._known.setdefault(key, cls(norm))

    def __call__(self, residuals: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.norm.psi(np.clip(residuals, -_HUGE, _HUGE)), dtype=float)


@dataclass(frozen=True, eq=False)
class Equation:
    """The rows' terms, as functions of their linear predictors and the dispersion.

    Row i adds ``x_i * w_i * keep_i * (psi(r_i) - E psi(r_i)) * sensitivity_i`` to the equation.
    """

    response: Response
    psi: Psi
    leverage_weights: Array

    def take(self, rows: Array | slice) -> "Equation":
        weights = self.leverage_weights[rows]
        return replace(self, response=self.response.take(rows), leverage_weights=weights)

    def keep(self, linear: Array, scale: float) -> Array:
        """1 for a row that is plausible under the model, fading to 0 for a rejected one.

        Without it a rejected row would still pull on the fit through ``E psi``, the harder the
        larger its leverage. A row that follows the model is affected about once in 300,000.
        """
        if not self.psi.redescends:
            return np.ones(linear.size)
        with np.errstate(over="ignore"):
            sizes = np.sqrt(self.response.deviances(linear) / scale)
        excess = np.clip(sizes - self.psi.rejection, 0.0, 1.0)
        return 1 - excess * excess * (3 - 2 * excess)

    def moments(self, linear: Array, scale: float) -> Array:
        if self.psi.is_identity:
            return np.array([[0.0], [1.0], [1.0]])
        if self.response.is_linear:
            return self.psi.moments.normal[:, None]
        mu = self.response.mean_or_limit(linear)
        return self.psi.moments.at(self.response.distribution, mu, *self.response.lattice(scale))

    def standardised(self, linear: Array, scale: float) -> Array:
        pearson = np.clip(self.response.pearson_residuals(linear), -1e150, 1e150)
        return np.clip(pearson / np.sqrt(scale), -_HUGE, _HUGE)

    def terms(self, linear: Array, scale: float) -> Array:
        terms = np.empty(linear.size)
        for rows, part in self._parts:
            eta = linear[rows]
            centred = self.psi(part.standardised(eta, scale)) - part.moments(eta, scale)[0]
            weights = part.leverage_weights * part.keep(eta, scale)
            terms[rows] = centred * weights * part.response.sensitivity(eta)
        return terms

    def expected(self, linear: Array, scale: float) -> Array:
        """Lines with each row's mean slope of minus its term, its variance, and E psi's part."""
        lines = np.empty((3, linear.size))
        for rows, part in self._parts:
            eta = linear[rows]
            mean, square, cross = part.moments(eta, scale)
            sensitivity = np.clip(part.response.sensitivity(eta), -1e60, 1e60)
            weighted = part.leverage_weights * part.keep(eta, scale) * sensitivity
            lines[0, rows] = weighted * sensitivity * cross / np.sqrt(scale)
            lines[1, rows], lines[2, rows] = weighted**2 * (square - mean**2), weighted * mean
        return lines

    def robustness_weights(self, linear: Array, scale: float) -> Array:
        """psi(r) / r, relative to its value at 0."""
        r = self.standardised(linear, scale)
        r = np.append(np.where(np.abs(r) < 1e-6, 1e-6, r), 1e-6)
        ratios = self.psi(r) / r
        valid = ~np.isnan(self.response.mean(linear))
        return ratios[:-1] / ratios[-1] * self.keep(linear, scale) * valid

    def scale_terms(self, linear: Array, scale: float) -> Array:
        """Lines with each row's loss and the loss expected of it; their sums must balance."""
        lines = np.empty((2, linear.size))
        for rows, part in self._parts:
            lines[0, rows], lines[1, rows] = part._losses(linear[rows], scale)
            lines[:, rows] *= part.keep(linear[rows], scale) * (part.leverage_weights > 0)
        return lines

    def difference_steps(self, linear: Array, scale: float) -> Array:
        """For each row, a change of the predictor over which its term is about straight."""
        with np.errstate(all="ignore"):
            one_sd = np.sqrt(scale) / np.abs(self.response.sensitivity(linear))
            steps = 1e-5 * np.fmin(one_sd, self.response.room(linear))
        return np.maximum(
            np.where(np.isfinite(steps) & (steps > 0), steps, 1e-5), 1e-13 * np.abs(linear)
        )

    def _losses(self, linear: Array, scale: float) -> tuple[Array, Array | float]:
        response, family = self.response, self.response.distribution
        if self.psi.is_identity:
            return self.standardised(linear, scale) ** 2, 1.0
        mu = response.mean_or_limit(linear)
        if is_count(family):
            expected = _COUNT_LOSS.at(family, mu, *response.lattice(scale))[0]
            return _COUNT_LOSS.function(self.standardised(linear, scale)), expected
        losses = half_loss(np.sqrt(response.deviances(linear)) / np.sqrt(scale))
        if not isinstance(family, PowerVariance):
            return losses, 0.5
        # Zeros are left out: where most responses are 0, the equation would have no stable root.
        table, positive = deviance_loss_table(family.power, half_loss), response.y > 0
        return losses * positive, table(variation(family, mu, response.weights, scale))[
            0
        ] * positive

    @cached_property
    def _parts(self) -> list[tuple[slice, "Equation"]]:
        return [(rows, self.take(rows)) for rows in chunks(len(self.response))]
