"""The dummies of one or more factors, as an operator that never builds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.numerics import factor_kernels

# Conjugate gradients stop once the residual has shrunk to this share, or after this many steps.
_TOLERANCE = 1e-9
_MOST_STEPS = 5000
# If the steps run out, a squared residual up to this many times the target will do.
_STILL_USABLE = 1e6
# Two sweeps of medians leave little of any factor, and a start needs no more.
_POLISH_SWEEPS = 2
# Exact hat values need a dense matrix of the largest factor's levels by all the others.
_MOST_CELLS = 2e7
_MOST_OTHER_LEVELS = 2000


class IndefiniteError(ArithmeticError):
    """Negative weights outweigh the others for some combination of levels."""


class Factors:
    """The matrix D with a dummy for every level. Effects are stacked factor by factor.

    ``codes`` number each factor's levels from 0 to its size. A level may have no rows.
    """

    def __init__(self, codes: Sequence[Array], sizes: Sequence[int]) -> None:
        self.codes = [np.ascontiguousarray(own, np.intp) for own in codes]
        self.sizes = list(sizes)
        self.counts = [np.bincount(c, minlength=s) for c, s in zip(self.codes, sizes, strict=True)]
        self.n_levels = [int(np.count_nonzero(own)) for own in self.counts]
        ends = np.cumsum(self.sizes)
        self.blocks = [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]
        self.largest = int(np.argmax(self.n_levels))
        self.others = [f for f in range(len(self.sizes)) if f != self.largest]

    @property
    def units(self) -> Array:
        """The codes of the largest factor, whose levels are a panel's units."""
        return self.codes[self.largest]

    @property
    def rank(self) -> int:
        """The levels, less one for each factor after the first, as fixest counts them."""
        return sum(self.n_levels) - len(self.others)

    def predict(self, effects: Array) -> Array:
        """``D @ effects``."""
        parts = (
            effects[block].take(own) for block, own in zip(self.blocks, self.codes, strict=True)
        )
        total = next(parts)
        for part in parts:
            total += part
        return total

    def totals(self, values: Array) -> Array:
        """``D' @ values``: the sum in each level."""
        pairs = zip(self.codes, self.sizes, strict=True)
        return np.concatenate([np.bincount(own, values, size) for own, size in pairs])

    def weighted_totals(self, columns: Array, weights: Array) -> Array:
        """``D'W X`` for a transposed X: levels by columns."""
        totals = np.zeros((sum(self.sizes), len(columns)))
        columns = np.ascontiguousarray(columns, float)
        weights = np.ascontiguousarray(weights, float)
        for block, own in zip(self.blocks, self.codes, strict=True):
            factor_kernels.add_weighted_totals(columns, weights, own, totals[block])
        return totals

    def unit_totals(self, values: Array) -> Array:
        """For each row, the sum over its level of the largest factor."""
        return np.bincount(self.units, values)[self.units]

    def medians(self, values: Array, factor: int) -> Array:
        """Each level's median of the rows of ``values``; 0 for a level without rows."""
        medians = np.zeros((len(values), self.sizes[factor]))
        ends = np.cumsum(self.counts[factor])
        scratch = np.empty(self.counts[factor].max())
        for row, own in zip(values, medians, strict=True):
            factor_kernels.level_medians(row.take(self._orders[factor]), ends, scratch, own)
        return medians

    def median_polish(self, values: Array) -> tuple[Array, Array]:
        """Tukey's (1977) resistant fit of the factors to each row of ``values``.

        The residuals and the effects are returned. The last sweep is over the largest factor.
        """
        residuals = np.array(values, float, order="C")
        effects = np.zeros((len(values), sum(self.sizes)))
        sweeps = [self.largest, *self.others] * (_POLISH_SWEEPS if self.others else 0)
        for factor in [*sweeps, self.largest]:
            medians = self.medians(residuals, factor)
            effects[:, self.blocks[factor]] += medians
            for residual, own in zip(residuals, medians, strict=True):
                residual -= own.take(self.codes[factor])
        return residuals, effects

    @cached_property
    def _orders(self) -> list[Array]:
        """For each factor, the positions of the rows sorted by it."""
        orders = [np.empty(own.size, np.intp) for own in self.codes]
        for own, counts, order in zip(self.codes, self.counts, orders, strict=True):
            factor_kernels.sort_by_level(own, np.cumsum(counts) - counts, order)
        return orders

    @property
    def by_unit(self) -> Array:
        return self._orders[self.largest]

    @cached_property
    def other_positions(self) -> Array:
        """The places in the stacked effects of all factors but the largest."""
        return np.delete(np.arange(sum(self.sizes)), self.blocks[self.largest])

    @cached_property
    def other_codes(self) -> Array:
        """Rows by the other factors: each row's levels, as places in ``other_positions``."""
        firsts = np.cumsum([0, *(self.sizes[f] for f in self.others)])
        shifted = [self.codes[f] + first for f, first in zip(self.others, firsts, strict=False)]
        return np.column_stack(shifted).astype(np.int32)

    @cached_property
    def cross_pattern(self) -> tuple[Array, Array]:
        """The indices and row pointers of the sparse table of units by other levels."""
        pointers = np.append(0, np.cumsum(self.counts[self.largest])) * len(self.others)
        return self.other_codes[self.by_unit].ravel(), pointers.astype(np.int32)


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The system ``D'WD effects = totals``.

    With the largest factor first, ``D'WD = [[U, C], [C', A]]`` and U is diagonal. So that factor is
    eliminated exactly, and conjugate gradients solve the rest, ``S = A - C' inverse(U) C``. The
    system is singular, as the factors share a constant, and one of its solutions is returned.
    """

    factors: Factors
    weights: Array

    def solve(self, totals: Array) -> Array:
        """The effects for each column of ``totals``."""
        factors = self.factors
        own = factors.blocks[factors.largest]
        effects = np.zeros(totals.shape)
        effects[own] = self._inverse_units * totals[own]
        if factors.others:
            reduced = totals[factors.other_positions] - self._cross.T @ effects[own]
            noise = np.abs(totals[factors.other_positions])
            others = self._conjugate_gradients(reduced, noise)
            effects[factors.other_positions] = others
            effects[own] -= self._inverse_units * (self._cross @ others)
        return effects

    def hat_values(self) -> Array:
        """``w_i d_i' pinv(D'WD) d_i``, for weights that are not negative.

        With very many levels in two factors, the part of the smaller ones is approximated by
        each row's share in its level.
        """
        factors = self.factors
        units = factors.units
        in_unit = self.weights * self._inverse_units[units, 0]
        if not factors.others:
            return in_unit
        codes = factors.other_codes
        n_units, n_others = self._cross.shape
        if n_others > _MOST_OTHER_LEVELS or n_units * n_others > _MOST_CELLS:
            shares = self.weights * _reciprocal(self._others.diagonal())[codes].sum(axis=1)
            return in_unit + (1 - in_unit) * np.minimum(shares, 1.0)
        cross = self._cross.toarray()
        means = self._inverse_units * cross
        size = np.sqrt(_reciprocal(self._others.diagonal()))
        reduced = (self._others.toarray() - cross.T @ means) * np.outer(size, size)
        values, vectors = np.linalg.eigh(reduced)
        root = size[:, None] * vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])
        precision = root @ root.T
        # The quadratic form in a row's other dummies minus their means in its unit.
        mixed = means @ precision
        form = (mixed * means).sum(axis=1)[units] - 2 * mixed[units[:, None], codes].sum(axis=1)
        form += precision[codes[:, :, None], codes[:, None, :]].sum(axis=(1, 2))
        return in_unit + self.weights * form

    @cached_property
    def _inverse_units(self) -> Array:
        size = self.factors.sizes[self.factors.largest]
        return _reciprocal(np.bincount(self.factors.units, self.weights, size))[:, None]

    @cached_property
    def _cross(self) -> sparse.csr_matrix:
        factors = self.factors
        entries = self.weights.take(factors.by_unit)
        if len(factors.others) > 1:
            entries = np.repeat(entries, len(factors.others))
        shape = (factors.sizes[factors.largest], factors.other_positions.size)
        return sparse.csr_matrix((entries, *factors.cross_pattern), shape)

    @cached_property
    def _others(self) -> sparse.csr_matrix:
        codes = self.factors.other_codes
        n, width = codes.shape
        size = self.factors.other_positions.size
        if width == 1:
            return sparse.diags(
                np.bincount(self.factors.codes[self.factors.others[0]], self.weights, size),
                format="csr",
            )
        pattern = (codes.ravel(), np.arange(n + 1) * width)
        dummies = sparse.csr_matrix((np.ones(codes.size), *pattern), (n, size))
        weighted = sparse.csr_matrix((np.repeat(self.weights, width), *pattern), (n, size))
        return (dummies.T @ weighted).tocsr()

    def _conjugate_gradients(self, right: Array, noise: Array) -> Array:
        """Solve ``S x = right`` for each column, preconditioned by the diagonal of A.

        ``noise`` has the size of the terms that cancelled in ``right``. Rounding in those leaves a
        part that no x can match, and chasing it would diverge.
        """
        diagonal = self._others.diagonal()
        if (diagonal < 0).any():
            raise IndefiniteError
        preconditioner = _reciprocal(diagonal)[:, None]
        solution = np.zeros(right.shape)
        residual = right.copy()
        direction = preconditioner * residual
        size = (residual * direction).sum(axis=0)
        enough = _TOLERANCE**2 * size + 1e-26 * (preconditioner * noise**2).sum(axis=0)
        active = size > enough
        for _ in range(_MOST_STEPS):
            if not active.any():
                break
            direct = self._others @ direction
            image = direct - self._cross.T @ (self._inverse_units * (self._cross @ direction))
            curvature = (direction * image).sum(axis=0)
            negligible = 1e-13 * np.abs((direction * direct).sum(axis=0))
            if (active & (curvature < -1e3 * negligible)).any():
                raise IndefiniteError
            active &= curvature > negligible
            length = np.divide(size, curvature, np.zeros(size.size), where=active)
            solution += length * direction
            residual -= length * image
            preconditioned = preconditioner * residual
            previous = size
            size = (residual * preconditioned).sum(axis=0)
            active &= size > enough
            ratio = np.divide(size, previous, np.zeros(size.size), where=active)
            direction = preconditioned + ratio * direction
        if (active & (size > _STILL_USABLE * enough)).any():
            raise NoEstimateError(
                "The fixed effects were not found: the factors are linked by so few rows that "
                f"{_MOST_STEPS} steps were too few. Absorb fewer factors, or their crossing a:b."
            )
        return solution


def _reciprocal(totals: Array) -> Array:
    """A level without weight gets no effect."""
    return np.divide(1.0, totals, np.zeros(totals.size), where=totals > 1e-250)
