"""A design with an intercept for each level of one factor, kept without dummy columns.

Nothing here knows what is minimised.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import linear_predictor


@dataclass(frozen=True, eq=False)
class LevelDesign:
    """Transposed ``columns``, and each row's level. Coefficients are slopes, then intercepts."""

    columns: Array
    codes: Array
    count: int

    def take(self, rows: Array) -> Self:
        return replace(self, columns=self.columns.take(rows, axis=1), codes=self.codes[rows])

    def split(self, params: Array) -> tuple[Array, Array]:
        return params[: len(self.columns)], params[len(self.columns) :]

    def predict(self, params: Array) -> Array:
        slopes, intercepts = self.split(params)
        return linear_predictor(self.columns, slopes) + intercepts[self.codes]

    def unfolded(self, *parts: Array) -> tuple[Array, list[Array]]:
        """Plain columns, and coefficients for each part, with exactly the same terms.

        The rows' intercepts become one more column, whose coefficient is 1.
        """
        slopes, intercepts = zip(*map(self.split, parts), strict=True)
        columns = np.vstack([self.columns, *(own[self.codes] for own in intercepts)])
        return columns, list(np.hstack([slopes, np.eye(len(parts))]))

    def with_dummies(self) -> tuple[Array, Array]:
        """The columns with a dummy for each level that has rows, and their coefficients' places."""
        used = np.unique(self.codes)
        k = len(self.columns)
        dummies = self.codes == used[:, None]
        return np.vstack([self.columns, dummies]), np.append(np.arange(k), k + used)

    def least_squares(self, target: Array, weights: Array) -> Array:
        """Weighted least squares, by taking out the levels' means. An empty level gets 0."""
        totals = np.maximum(np.bincount(self.codes, weights, self.count), 1e-300)
        variables = np.vstack([self.columns, target])
        sums = np.array([np.bincount(self.codes, x * weights, self.count) for x in variables])
        means = sums / totals
        within = (variables - means[:, self.codes]) * np.sqrt(weights)
        # What is left of a column that is constant within levels is rounding.
        sizes = np.abs(variables[:-1] * np.sqrt(weights)).max(axis=1, keepdims=True)
        within[:-1] *= np.abs(within[:-1]).max(axis=1, keepdims=True) > 1e-14 * sizes
        slopes = np.linalg.lstsq(within[:-1].T, within[-1], rcond=None)[0]
        return np.append(slopes, means[-1] - linear_predictor(means[:-1], slopes))

    def highest_rows(self, values: Array) -> Array:
        """The row with the highest value in each level that has rows."""
        order = np.lexsort((values, self.codes))
        return order[np.diff(self.codes[order], append=-1) != 0]
