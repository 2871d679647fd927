"""The Jacobian and variance of the M-estimating equations at their root.

The notation is that of ``equation.py``.
"""

from dataclasses import dataclass

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import gram, symmetric_inverse
from robustglm.solvers.m_estimation.equation import Equation, difference_steps

# The step of the central difference in the log of the dispersion.
_LOG_SCALE_STEP = 1e-5
# psi(r) / r at this residual stands for its limit psi'(0).
_NEAR_ZERO = 1e-6


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The equations around a root. An estimated dispersion adds a last equation and parameter."""

    columns: Array
    equation: Equation
    linear: Array
    scale: float
    scale_is_estimated: bool

    def expected(self, *, as_published: bool = False) -> tuple[Array, Array]:
        """The Jacobian M and the variance Q of the coefficients' equation under the model.

        The coefficients have the covariance ``M^-1 Q M^-T`` (Cantoni and Ronchetti, 2001), with::

            M = sum_i E[-d term_i / d eta_i] x_i x_i'
            Q = sum_i Var(term_i) x_i x_i'

        Their own Q, which R's glmrob uses, centres the rows' terms as a whole and not one by one.
        With ``a_i = correction_i x_i`` and ``a = sum_i c_i a_i``, it is larger than ours by
        ``sum_i c_i a_i a_i' - a a' / sum_i c_i``. ``as_published`` asks for it.
        """
        equation = self.equation
        p = len(self.columns)
        derivatives, variances, corrections = equation.expected(self.linear, self.scale)
        variance = gram(self.columns, variances)
        jacobian = gram(self.columns, derivatives)
        if as_published:
            case_weights = equation.row_weights
            total_correction = self.columns @ (case_weights * corrections)
            variance += (
                gram(self.columns, case_weights * corrections**2)
                - np.outer(total_correction, total_correction) / case_weights.sum()
            )
        # The expected Jacobian assumes an exponential family, which overdispersed counts are not.
        family = equation.response.distribution
        quasi = not family.has_dispersion and np.any(equation.response.lattice(self.scale)[1] != 1)
        if quasi and not equation.psi.is_identity:
            jacobian = self.observed_jacobian()[:p, :p]
        return jacobian, variance

    def scores(self, columns: Array, equation: Equation, linear: Array) -> Array:
        """The scores ``x_i term_i`` of any observations, equations by observations."""
        terms, *scale_terms = self._terms(equation, linear, self.scale)
        return np.vstack([columns * terms, *scale_terms])

    def hc3_corrections(self, sampling_weights: Array, prior: Array) -> tuple[Array, Array, Array]:
        """For HC3: each row's leverage h, score correction a and absorbed variance b.

        HC3 (MacKinnon and White, 1985) divides each score by ``1 - h``. Here the sandwich's meat
        is ``sum_i ((term_i / (1 - h_i) + a_i)^2 + b_i) x_i x_i'``. For least squares a and b are 0.

        Both a and b are our own. A robust norm shrinks the terms of just those remote rows that
        disagree with the others, and with them the evidence that the fit is uncertain. So a
        reweights a remote row by its distance from the others' prediction, allowing for the error
        of that prediction. The fit also absorbs a share h of the row's own error, which no
        residual shows, and b gives that share the model's variance.

        With w the robustness weight (0 for a row set aside), s the sampling weight, and u the
        leverage weight before any row was set aside (``prior``)::

            A  = sum_i c_i w_i u_i d_i^2 x_i x_i'           information
            h  = w u d^2 s x' A^-1 x                        leverages
            v  = u d^2 s x' A^-1 x / (1 - h)                prediction_variance
            t  = |r| / ((1 - h) sqrt(1 + v))                studentised
            wt = max(psi(t) / (t psi'(0)), w)               studentised_weights
            wb = w + (wt - w) v / (1 + v)                   blended_weights
            m  = psi'(0) u s d                              multiplier
            a  = m r (wb / ((1 - h)^2 (1 + wb v)) - w / (1 - h))
            b  = (m h)^2

        v is the variance of the prediction from the other rows, relative to that of the row's own
        error, and t is the studentised deletion residual. Where ``wb = w``, a is 0.
        """
        equation = self.equation
        sigma = np.sqrt(self.scale)
        means = equation.response.at(self.linear)
        psi = equation.psi
        sensitivity = np.clip(means.sensitivity, -1e60, 1e60)
        weights = equation.robustness_weights(self.linear, self.scale) * (
            equation.leverage_weights > 0
        )
        precisions = prior * sensitivity**2
        information = gram(self.columns, weights * precisions * equation.row_weights)
        quadratic_form = (symmetric_inverse(information) @ self.columns * self.columns).sum(axis=0)
        leverages = weights * precisions * sampling_weights * quadratic_form
        if psi.is_identity or leverages.max() >= 1:
            return leverages, np.zeros(leverages.size), np.zeros(leverages.size)
        one_minus_h = 1 - leverages
        residuals = np.clip(means.pearson_residuals / sigma, -1e30, 1e30)
        prediction_variance = precisions * sampling_weights * quadratic_form / one_minus_h
        studentised = np.maximum(
            np.abs(residuals) / one_minus_h / np.sqrt(1 + prediction_variance), _NEAR_ZERO
        )
        psi_prime = psi(np.array([_NEAR_ZERO]))[0] / _NEAR_ZERO
        studentised_weights = np.maximum(psi(studentised) / studentised / psi_prime, weights)
        blended_weights = weights + (studentised_weights - weights) * prediction_variance / (
            1 + prediction_variance
        )
        multiplier = psi_prime * prior * sampling_weights * sensitivity
        score_corrections = (
            multiplier
            * residuals
            * (
                blended_weights / (one_minus_h**2 * (1 + blended_weights * prediction_variance))
                - weights / one_minus_h
            )
        )
        absorbed_variances = np.square(multiplier * leverages)
        return leverages, score_corrections, absorbed_variances

    def observed_jacobian(self) -> Array:
        """Minus the derivative of the summed equations, by central differences.

        For the coefficients it is ``-sum_i (d term_i / d eta_i) x_i x_i'``. An estimated
        dispersion adds a last row for its equation and a last column for ``log(phi)``. The
        inverse is the bread of the sandwich.
        """
        equation = self.equation
        linear = self.linear
        columns = self.columns
        at_root = equation.evaluate(linear, self.scale)
        steps = difference_steps(at_root, linear, self.scale)
        below = linear - steps
        above = linear + steps
        by_linear = self._terms(equation, below, self.scale) - self._terms(
            equation, above, self.scale
        )
        by_linear /= above - below
        # Differences miss the jumps of a norm such as the trimmed mean.
        derivatives = at_root.derivatives if equation.psi.jumps else by_linear[0]
        jacobian = gram(columns, derivatives)
        if not self.scale_is_estimated:
            return jacobian
        smaller, larger = self.scale * np.exp([-_LOG_SCALE_STEP, _LOG_SCALE_STEP])
        by_scale = (
            self._terms(equation, linear, smaller) - self._terms(equation, linear, larger)
        ) / (2 * _LOG_SCALE_STEP)
        last_column = np.append(columns @ by_scale[0], by_scale[1].sum())
        return np.column_stack([np.vstack([jacobian, columns @ by_linear[1]]), last_column])

    def _terms(self, equation: Equation, linear: Array, scale: float) -> Array:
        terms = equation.terms(linear, scale)
        if not self.scale_is_estimated:
            return terms[None]
        losses, expected = equation.scale_terms(linear, scale)
        p = equation.spent_df(len(self.columns))
        n = self.equation.row_weights.sum()
        return np.array([terms, losses - expected * (1 - p / n)])
