"""The design of a GLM behind one interface, whether or not it has absorbed effects."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.factors import Factors, IndefiniteError, NormalEquations
from robustglm.numerics.linear_algebra import gram, linear_predictor, symmetric_inverse

# Weights that may be negative must leave each unit this share of its safe weights.
_LEAST_SHARE = 0.1


class WeightedFit(NamedTuple):
    """Coefficients, and ``X'WX`` for the columns once any effects are taken out of them."""

    coefficients: Array
    information: Array


class Design(Protocol):
    """A matrix Z = [X, D]. X has the ``columns``, transposed, and D the dummies that are absorbed.

    Coefficients are those of X, followed by the effects. Where ``safe`` weights are given, the
    ``weights`` may be negative, and give way to the safe ones as far as a solution needs it.
    """

    @property
    def columns(self) -> Array: ...

    @property
    def rank(self) -> int:
        """The number of parameters."""

    def predict(self, coefficients: Array) -> Array:
        """``Z @ coefficients``."""

    def solve(self, weights: Array, terms: Array, safe: Array | None = None) -> WeightedFit:
        """``inverse(Z'WZ) Z' terms``: weighted least squares of ``terms / weights``."""

    def within(self, weights: Array, safe: Array | None = None) -> Array:
        """The columns less their weighted least-squares fit on D."""

    def hat_values(self, weights: Array) -> Array:
        """The diagonal of ``Z inverse(Z'WZ) Z'W``."""


@dataclass(frozen=True, eq=False)
class DenseDesign:
    """A design with a column for every parameter."""

    columns: Array

    @property
    def rank(self) -> int:
        return len(self.columns)

    def predict(self, coefficients: Array) -> Array:
        return linear_predictor(self.columns, coefficients)

    def solve(self, weights: Array, terms: Array, safe: Array | None = None) -> WeightedFit:
        information = gram(self.columns, weights)
        if safe is not None and not _is_positive(information):
            information = gram(self.columns, safe)
        return WeightedFit(symmetric_inverse(information) @ (self.columns @ terms), information)

    def within(self, weights: Array, safe: Array | None = None) -> Array:
        return self.columns

    def hat_values(self, weights: Array) -> Array:
        precision = symmetric_inverse(gram(self.columns, weights))
        return weights * (precision @ self.columns * self.columns).sum(axis=0)


@dataclass(frozen=True, eq=False)
class AbsorbedDesign:
    """A design with fixed effects, which are solved for by Frisch, Waugh and Lovell's theorem."""

    columns: Array
    factors: Factors

    @property
    def rank(self) -> int:
        return len(self.columns) + self.factors.rank

    def predict(self, coefficients: Array) -> Array:
        slopes, effects = np.split(coefficients, [len(self.columns)])
        return linear_predictor(self.columns, slopes) + self.factors.predict(effects)

    def solve(self, weights: Array, terms: Array, safe: Array | None = None) -> WeightedFit:
        totals = self.factors.totals(terms)
        effects, information = self._fit_effects(weights, safe, totals)
        of_columns = effects[:, :-1]
        score = self.columns @ terms - totals @ of_columns
        slopes = symmetric_inverse(information) @ score if score.size else score
        return WeightedFit(np.append(slopes, effects[:, -1] - of_columns @ slopes), information)

    def within(self, weights: Array, safe: Array | None = None) -> Array:
        effects = self._fit_effects(weights, safe, np.zeros(sum(self.factors.sizes)))[0]
        residuals = self.columns.copy()
        for residual, own in zip(residuals, effects.T, strict=False):
            residual -= self.factors.predict(own)
        return residuals

    def hat_values(self, weights: Array) -> Array:
        of_effects = NormalEquations(self.factors, weights).hat_values()
        return of_effects + DenseDesign(self.within(weights)).hat_values(weights)

    def _fit_effects(self, weights: Array, safe: Array | None, more: Array) -> tuple[Array, Array]:
        """The effects of each column and of the totals in ``more``, and the slopes' information."""
        if safe is not None:
            with suppress(IndefiniteError):
                effects, information = self._fit_effects(self._lifted(weights, safe), None, more)
                if _is_positive(information):
                    return effects, information
            weights = np.maximum(weights, _LEAST_SHARE * safe)
        stacked = np.column_stack([self.factors.weighted_totals(self.columns, weights), more])
        effects = NormalEquations(self.factors, weights).solve(stacked)
        information = gram(self.columns, weights) - stacked[:, :-1].T @ effects[:, :-1]
        return effects, (information + information.T) / 2

    def _lifted(self, weights: Array, safe: Array) -> Array:
        """The weights, moved towards the safe ones in each unit that has too little of them."""
        units = self.factors.units
        own = np.bincount(units, weights)
        full = np.bincount(units, safe)
        lacking = _LEAST_SHARE * full - own
        if not (lacking > 0).any():
            return weights
        blend = np.divide(lacking, full - own, np.zeros(own.size), where=lacking > 0)
        return weights + blend[units] * (safe - weights)


def _is_positive(information: Array) -> bool:
    try:
        np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        return False
    return True
