"""Cantoni and Ronchetti's (2001) estimating equation, and the one for the dispersion.

The docstrings of this package write, for row i::

    eta_i, mu_i   the linear predictor (``linear``) and the mean
    V_i           the variance function at mu_i, divided by the row's variance weight
    phi           the dispersion (``scale``)
    r_i           the Pearson residual (y_i - mu_i) / sqrt(phi V_i)
    d_i           (d mu_i / d eta_i) / sqrt(V_i) (``sensitivity``)
    u_i, c_i      the leverage weight and the case weight
    k_i           the factor that removes a rejected row (``keep``)
"""

import copy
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
from robustglm.tuning import BIWEIGHT_TUNING, COUNT_SCALE_TUNING, FULL_RESIDUAL_SHARE, SCALE_TUNING

_HUGE = 1e30
_IDENTITY_MOMENTS = np.array([0.0, 1.0, 1.0])


def bounded_loss(residuals: Array, tuning: float) -> Array:
    """Beaton and Tukey's (1974) biweight loss, ``1 - (1 - min(|r| / tuning, 1)^2)^3``."""
    inside = 1 - np.square(np.minimum(np.abs(residuals) / tuning, 1.0))
    return 1 - inside * inside * inside


def half_loss(residuals: Array) -> Array:
    """The loss of the M-scale with 50% breakdown: its mean at the normal is 1/2."""
    return bounded_loss(residuals, SCALE_TUNING)


COUNT_LOSS = Moments(lambda residuals: bounded_loss(residuals, COUNT_SCALE_TUNING))


class Psi:
    """A norm with its expectations, which are kept between fits."""

    _known: dict[object, "Psi"] = {}  # noqa: RUF012

    def __init__(self, norm: norms.Norm) -> None:
        self.norm = norm
        self.moments = Moments(self)
        grid = np.arange(1, 20_001) * 0.005
        values = np.maximum(np.abs(self(grid)), np.abs(self(-grid)))
        support = grid[values > 1e-6 * values.max()]
        self.is_identity = bool(np.array_equal(self(grid**8), grid**8))
        self.derivative_at_zero = float(self(np.array([1e-6]))[0] / 1e-6)
        self.jumps = bool(np.abs(np.diff(values)).max() > 0.1)
        self.is_odd = bool(np.allclose(self(grid), -self(-grid)))
        self.redescends = bool(support[-1] < grid[-1])
        self.rejection = max(float(support[-1]), BIWEIGHT_TUNING) if self.redescends else np.inf
        if isinstance(norm, norms.OwnNorm) and norm.rejection:
            self.rejection = norm.rejection
            self.redescends = True

    @classmethod
    def of(cls, norm: norms.Norm) -> "Psi":
        if type(norm).__module__ not in (norms.__name__, "statsmodels.robust.norms"):
            return cls(norm)
        key = (type(norm), repr(sorted(vars(norm).items())))
        if key not in cls._known and len(cls._known) >= 16:
            return cls(norm)
        # The cache outlives the call, and the caller may edit the norm.
        return cls._known.get(key) or cls._known.setdefault(key, cls(copy.deepcopy(norm)))

    def __call__(self, residuals: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.norm.psi(clamp(residuals, -_HUGE, _HUGE)), dtype=float)


class Terms(NamedTuple):
    """The rows' terms, their expected derivatives, and what limits a step from here."""

    values: Array
    derivatives: Array  # E[-d term / d eta]
    sensitivity: Array
    room: Array  # the change of eta that takes the mean to an end of its range
    validity: Array  # finite where the row may be fitted like this


@dataclass(frozen=True, eq=False)
class Equation:
    """The rows' terms, as functions of their linear predictors and the dispersion.

    The coefficients solve ``sum_i x_i term_i = 0``, where::

        term_i = c_i u_i k_i d_i (psi(r_i) - E psi(r_i))

    This is the Mallows quasi-likelihood equation of Cantoni and Ronchetti (2001). Subtracting
    ``E psi`` makes it Fisher consistent. The factor ``k_i`` is our own; ``keep`` gives the reason.
    """

    response: Response
    psi: Psi
    leverage_weights: Array
    # How much each row counts, if not once.
    case_weights: Array | None = None
    # What multiplies those in the equation of a robust dispersion.
    trimming_factors: Array | None = None
    # The share ``1 - h`` of each row's variance that is left in its residual, where so many
    # effects are fitted that a robust dispersion must allow for it.
    residual_shares: Array | None = None

    def take(self, rows: Array | slice) -> "Equation":
        counts = (
            None if part is None else part[rows]
            for part in (self.case_weights, self.trimming_factors, self.residual_shares)
        )
        return Equation(self.response.take(rows), self.psi, self.leverage_weights[rows], *counts)

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.response)) if self.case_weights is None else self.case_weights

    @property
    def scale_weights(self) -> Array:
        weights = self.row_weights
        if self.psi.is_identity:
            return weights
        if self.trimming_factors is not None:
            weights = weights * self.trimming_factors
        if self.residual_shares is not None:
            # A row that decides its own effect has no residual, and says nothing of the scale.
            weights = weights * clamp(self.residual_shares / FULL_RESIDUAL_SHARE, 0.0, 1.0)
        return weights

    def spent_df(self, p: int) -> int:
        """The degrees of freedom that the dispersion gives up, unless ``residual_shares`` does."""
        return p if self.residual_shares is None or self.psi.is_identity else 0

    def keep(self, linear: Array, scale: float) -> Array:
        """``k_i``: 1 for a row that is plausible under the model, fading to 0 for a rejected one.

        With ``e`` the excess of the absolute standardised deviance residual over psi's rejection
        point, cut to [0, 1], ``k = 1 - 3 e^2 + 2 e^3``. It is 1 unless psi redescends.

        The factor is our own. Without it a rejected row would still pull on the fit through
        ``E psi``, the harder the larger its leverage. A row that follows the model is affected
        about once in 300,000.
        """

        def of_chunk(part: Equation, means: Means) -> Sequence[Array]:
            return [part._keep(means, scale) * np.ones(means.linear.size)]

        return self._by_chunk(linear, of_chunk)[0]

    def terms(self, linear: Array, scale: float) -> Array:
        return self._by_chunk(linear, lambda part, means: part._terms(means, scale)[:1])[0]

    def evaluate(self, linear: Array, scale: float) -> Terms:
        def of_chunk(part: Equation, means: Means) -> Sequence[Array]:
            values, multiplier, moments = part._terms(means, scale)
            derivatives = (
                multiplier * clamp(means.sensitivity, -1e60, 1e60) * (moments[2] / scale**0.5)
            )
            validity = means.eta if means.is_linear else means.mu
            validity = means.deviances if self.psi.is_identity else validity
            return values, derivatives, means.sensitivity, means.room, validity

        return Terms(*self._by_chunk(linear, of_chunk))

    def observed_derivatives(self, linear: Array, scale: float, terms: Terms) -> Array:
        """``-d term_i / d eta_i``, by a forward difference from the ``terms`` at ``linear``."""
        steps = (linear + difference_steps(terms, linear, scale)) - linear
        return (terms.values - self.terms(linear + steps, scale)) / steps

    def expected(self, linear: Array, scale: float) -> Sequence[Array]:
        """Each row's expected derivative, variance and consistency correction under the model.

        With ``m_i = u_i k_i d_i`` they are (Cantoni and Ronchetti, 2001)::

            E[-d term_i / d eta_i] = c_i m_i d_i E[r psi(r)] / sqrt(phi)
            Var(term_i)            = c_i m_i^2 (E[psi(r)^2] - E[psi(r)]^2)
            correction_i           = m_i E[psi(r)]

        Case weights are taken as frequencies. The correction is that of one observation.
        """

        def of_chunk(part: Equation, means: Means) -> Sequence[Array]:
            _, multiplier, (mean_psi, mean_psi_squared, mean_r_psi) = part._terms(means, scale)
            derivatives = (
                multiplier * clamp(means.sensitivity, -1e60, 1e60) * (mean_r_psi / scale**0.5)
            )
            per_case = (
                multiplier
                if part.case_weights is None
                else multiplier / np.maximum(part.case_weights, 1e-300)
            )
            return (
                derivatives,
                multiplier * per_case * (mean_psi_squared - mean_psi**2),
                per_case * mean_psi,
            )

        return self._by_chunk(linear, of_chunk)

    def robustness_weights(self, linear: Array, scale: float) -> Array:
        """``k_i psi(r_i) / (r_i psi'(0))``, which is 1 for a residual of 0."""

        def of_chunk(part: Equation, means: Means) -> Sequence[Array]:
            r = _standardised(means, scale)
            r = np.where(np.abs(r) < 1e-6, 1e-6, r)
            ratios = self.psi(r) / r / self.psi.derivative_at_zero
            return [ratios * part._keep(means, scale) * ~np.isnan(means.mu)]

        return self._by_chunk(linear, of_chunk)[0]

    def scale_terms(self, linear: Array, *scales: float) -> Sequence[Array]:
        """For each scale, two arrays: the rows' weighted losses, and the losses expected of them.

        The dispersion solves ``sum_i rho_i = (1 - p / n) sum_i E rho_i``. For least squares
        ``rho = r^2``, which gives Pearson's estimate. Otherwise it is an M-scale (Huber, 1964)
        with the biweight loss, of the Pearson residual for counts and of the deviance residual
        for other responses.
        """

        def of_chunk(part: Equation, means: Means) -> Sequence[Array]:
            return [
                losses * weights
                for scale in scales
                for weights in [
                    part._keep(means, scale) * (part.leverage_weights > 0) * part.scale_weights
                ]
                for losses in part._losses(means, scale)
            ]

        return self._by_chunk(linear, of_chunk)

    def _keep(self, means: Means, scale: float) -> Array | float:
        if not self.psi.redescends or means.deviances.max() <= self.psi.rejection**2 * scale:
            return 1.0
        keep = np.ones(means.linear.size)
        far = np.flatnonzero(~(means.deviances <= self.psi.rejection**2 * scale))
        with np.errstate(over="ignore"):
            excess = clamp(np.sqrt(means.deviances[far] / scale) - self.psi.rejection, 0.0, 1.0)
        keep[far] = 1 - excess * excess * (3 - 2 * excess)
        return keep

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
        multiplier = self.leverage_weights * self._keep(means, scale) * means.sensitivity
        multiplier = multiplier if self.case_weights is None else multiplier * self.case_weights
        values = (self.psi(_standardised(means, scale)) - moments[0]) * multiplier
        return values, clamp(multiplier, -1e60, 1e60), moments

    def _losses(self, means: Means, scale: float) -> tuple[Array, Array | float]:
        response = self.response
        family = self.response.distribution
        if self.psi.is_identity:
            return _standardised(means, scale) ** 2, 1.0
        shares = 1.0 if self.residual_shares is None else np.maximum(self.residual_shares, 1e-9)
        if is_count(family):
            expected = COUNT_LOSS.at(family, means.mu_or_limit, *response.lattice(scale))[0]
            return COUNT_LOSS.function(_standardised(means, scale) / shares**0.5), expected
        losses = half_loss(np.sqrt(means.deviances) / np.sqrt(scale * shares))
        if not isinstance(family, PowerVariance):
            return losses, 0.5
        # Zeros are left out: where most responses are 0, the equation would have no stable root.
        table = deviance_loss_table(family.power, half_loss)
        positive = response.y > 0
        expected = table(variation(family, means.mu_or_limit, response.weights, scale))[0]
        return losses * positive, expected * positive

    def _by_chunk(
        self, linear: Array, of_chunk: Callable[["Equation", Means], Sequence[Array]]
    ) -> Sequence[Array]:
        if len(self._parts) == 1:
            return of_chunk(self, self.response.at(linear))
        pieces = (of_chunk(part, part.response.at(linear[rows])) for rows, part in self._parts)
        return [np.concatenate(arrays) for arrays in zip(*pieces, strict=True)]

    @cached_property
    def _parts(self) -> list[tuple[slice, "Equation"]]:
        return [(rows, self.take(rows)) for rows in chunks(len(self.response))]


def difference_steps(terms: Terms, linear: Array, scale: float) -> Array:
    """For each row, a change of the predictor over which its term is about linear."""
    with np.errstate(all="ignore"):
        steps = 1e-5 * np.fmin(np.sqrt(scale) / np.abs(terms.sensitivity), terms.room)
    usable = (steps > 0) & (steps < np.inf)
    return np.maximum(np.where(usable, steps, 1e-5), 1e-13 * np.abs(linear))


def _standardised(means: Means, scale: float) -> Array:
    return clamp(clamp(means.pearson_residuals, -1e150, 1e150) / scale**0.5, -_HUGE, _HUGE)
