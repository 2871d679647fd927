"""Cantoni and Ronchetti's estimating equation, and the one for the dispersion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import PowerVariance
from robustglm.families.means import Means
from robustglm.families.response import Response
from robustglm.numerics.linear_algebra import chunks
from robustglm.numerics.selection import clamp
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.moments import Moments, deviance_loss_table, is_count, variation
from robustglm.tuning import BIWEIGHT_TUNING, COUNT_SCALE_TUNING, SCALE_TUNING

_HUGE = 1e30
_IDENTITY_MOMENTS = np.array([0.0, 1.0, 1.0])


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
            return np.asarray(self.norm.psi(clamp(residuals, -_HUGE, _HUGE)), dtype=float)


class Terms(NamedTuple):
    """The rows' terms, the mean slopes of minus those, and what limits a step from here."""

    values: Array
    slopes: Array
    sensitivity: Array
    room: Array
    validity: Array  # finite where the row may be fitted like this


@dataclass(frozen=True, eq=False)
class Equation:
    """The rows' terms, as functions of their linear predictors and the dispersion.

    Row i adds ``x_i * w_i * keep_i * (psi(r_i) - E psi(r_i)) * sensitivity_i`` to the equation.
    """

    response: Response
    psi: Psi
    leverage_weights: Array
    # How much each row counts, if not once.
    case_weights: Array | None = None
    # What multiplies those in the equation of a robust dispersion.
    trimming_factors: Array | None = None

    def take(self, rows: Array | slice) -> "Equation":
        counts = (
            None if part is None else part[rows]
            for part in (self.case_weights, self.trimming_factors)
        )
        return Equation(self.response.take(rows), self.psi, self.leverage_weights[rows], *counts)

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.response)) if self.case_weights is None else self.case_weights

    @property
    def scale_weights(self) -> Array:
        if self.trimming_factors is None or self.psi.is_identity:
            return self.row_weights
        return self.row_weights * self.trimming_factors

    def keep(self, linear: Array, scale: float) -> Array:
        """1 for a row that is plausible under the model, fading to 0 for a rejected one.

        Without it a rejected row would still pull on the fit through ``E psi``, the harder the
        larger its leverage. A row that follows the model is affected about once in 300,000.
        """
        return self._keep(self.response.at(linear), scale) * np.ones(linear.size)

    def terms(self, linear: Array, scale: float) -> Array:
        return self._by_chunk(linear, lambda part, means: part._terms(means, scale)[:1])[0]

    def evaluate(self, linear: Array, scale: float) -> Terms:
        def lines(part: Equation, means: Means) -> Sequence[Array]:
            values, weighted, moments = part._terms(means, scale)
            slopes = weighted * clamp(means.sensitivity, -1e60, 1e60) * (moments[2] / scale**0.5)
            validity = means.eta if means.is_linear else means.mu
            validity = means.deviances if self.psi.is_identity else validity
            return values, slopes, means.sensitivity, means.room, validity

        return Terms(*self._by_chunk(linear, lines))

    def expected(self, linear: Array, scale: float) -> Sequence[Array]:
        """Lines with each row's mean slope of minus its term, its variance, and E psi's part.

        Case weights are taken as frequencies. The last line is for one observation.
        """

        def lines(part: Equation, means: Means) -> Sequence[Array]:
            _, weighted, (mean, square, cross) = part._terms(means, scale)
            slopes = weighted * clamp(means.sensitivity, -1e60, 1e60) * (cross / scale**0.5)
            each = (
                weighted
                if part.case_weights is None
                else weighted / np.maximum(part.case_weights, 1e-300)
            )
            return slopes, weighted * each * (square - mean**2), each * mean

        return self._by_chunk(linear, lines)

    def robustness_weights(self, linear: Array, scale: float) -> Array:
        """psi(r) / r, relative to its value at 0."""
        means = self.response.at(linear)
        r = _standardised(means, scale)
        r = np.append(np.where(np.abs(r) < 1e-6, 1e-6, r), 1e-6)
        ratios = self.psi(r) / r
        return ratios[:-1] / ratios[-1] * self._keep(means, scale) * ~np.isnan(means.mu)

    def scale_terms(self, linear: Array, *scales: float) -> Sequence[Array]:
        """For each scale, lines with each row's loss and the loss expected of it.

        Their sums must balance.
        """

        def lines(part: Equation, means: Means) -> Sequence[Array]:
            return [
                line * counted
                for scale in scales
                for counted in [
                    part._keep(means, scale) * (part.leverage_weights > 0) * part.scale_weights
                ]
                for line in part._losses(means, scale)
            ]

        return self._by_chunk(linear, lines)

    def _keep(self, means: Means, scale: float) -> Array | float:
        if not self.psi.redescends or means.deviances.max() <= self.psi.rejection**2 * scale:
            return 1.0
        with np.errstate(over="ignore"):
            excess = clamp(np.sqrt(means.deviances / scale) - self.psi.rejection, 0.0, 1.0)
        return 1 - excess * excess * (3 - 2 * excess)

    def _terms(self, means: Means, scale: float) -> tuple[Array, Array, Array]:
        """The terms, what multiplies psi in them, and psi's moments."""
        response = self.response
        if self.psi.is_identity:
            moments = _IDENTITY_MOMENTS
        elif response.is_linear:
            moments = self.psi.moments.normal
        else:
            lattice = response.lattice(scale)
            moments = self.psi.moments.at(response.distribution, means.mu_or_limit, *lattice)
        weighted = self.leverage_weights * self._keep(means, scale) * means.sensitivity
        weighted = weighted if self.case_weights is None else weighted * self.case_weights
        values = (self.psi(_standardised(means, scale)) - moments[0]) * weighted
        return values, clamp(weighted, -1e60, 1e60), moments

    def _losses(self, means: Means, scale: float) -> tuple[Array, Array | float]:
        response, family = self.response, self.response.distribution
        if self.psi.is_identity:
            return _standardised(means, scale) ** 2, 1.0
        if is_count(family):
            expected = _COUNT_LOSS.at(family, means.mu_or_limit, *response.lattice(scale))[0]
            return _COUNT_LOSS.function(_standardised(means, scale)), expected
        losses = half_loss(np.sqrt(means.deviances) / np.sqrt(scale))
        if not isinstance(family, PowerVariance):
            return losses, 0.5
        # Zeros are left out: where most responses are 0, the equation would have no stable root.
        table, positive = deviance_loss_table(family.power, half_loss), response.y > 0
        expected = table(variation(family, means.mu_or_limit, response.weights, scale))[0]
        return losses * positive, expected * positive

    def _by_chunk(
        self, linear: Array, lines: Callable[["Equation", Means], Sequence[Array]]
    ) -> Sequence[Array]:
        if len(self._parts) == 1:
            return lines(self, self.response.at(linear))
        pieces = (lines(part, part.response.at(linear[rows])) for rows, part in self._parts)
        return [np.concatenate(line) for line in zip(*pieces, strict=True)]

    @cached_property
    def _parts(self) -> list[tuple[slice, "Equation"]]:
        return [(rows, self.take(rows)) for rows in chunks(len(self.response))]


def difference_steps(terms: Terms, linear: Array, scale: float) -> Array:
    """For each row, a change of the predictor over which its term is about straight."""
    with np.errstate(all="ignore"):
        steps = 1e-5 * np.fmin(np.sqrt(scale) / np.abs(terms.sensitivity), terms.room)
    usable = (steps > 0) & (steps < np.inf)
    return np.maximum(np.where(usable, steps, 1e-5), 1e-13 * np.abs(linear))


def _standardised(means: Means, scale: float) -> Array:
    return clamp(clamp(means.pearson_residuals, -1e150, 1e150) / scale**0.5, -_HUGE, _HUGE)
