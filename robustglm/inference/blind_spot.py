"""The part of an estimate's variance that a sandwich cannot see.

A fit bends towards the cluster, or the row, that decides a coefficient. Its residuals then hide its
errors, and the sandwich comes out too small. Let M_g be the information in cluster g, and V the
inverse of their sum. If the model holds and the rows are independent, the estimates have the
covariance V, but the sandwich has the mean ``V - sum_g V M_g V M_g V`` (Bell and McCaffrey, 2002).
If m clusters decide a coefficient in equal parts, it so misses the share 1 / m of its variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustglm._typing import Array
from robustglm.storage.records import record

# Clusters with less leverage are passed over: together they hide at most this share of a variance.
_SLIGHT_LEVERAGE = 0.02
# Beside the largest eigenvalue, one this small is rounding.
_ROUNDING = 1e-12


class InformationRows(NamedTuple):
    """``roots @ roots.T`` is the information on the scaled parameters, up to a constant.

    Each column of ``roots`` comes from the row at its place in ``rows``, frequency included.
    """

    roots: Array
    rows: Array
    to_design: Array


@record("blind spot")
@dataclass(frozen=True, eq=False)
class BlindSpot:
    """``V = root @ root.T``, and each way of clustering misses ``root @ missed[way] @ root.T``."""

    root: Array
    missed: Array
    # As many equal clusters would share the information as evenly; of two ways, the fewer.
    effective_clusters: float = np.inf

    @classmethod
    def of(
        cls, information: InformationRows, groupings: Sequence[Array], counts: Array
    ) -> "BlindSpot":
        """Without groupings, each observation is a cluster, and HC1's factor is allowed for."""
        roots, rows, to_design = information
        whitening = _inverse_root(roots @ roots.T)
        white = whitening.T @ roots
        if groupings:
            missed = [_missed(white, codes[rows], np.ones(codes.max() + 1)) for codes in groupings]
            leverages = np.einsum("ji,ji->i", white, white)
            totals = [np.bincount(codes[rows], leverages) for codes in groupings]
            effective = min(float(own.sum() ** 2 / max(own @ own, 1e-300)) for own in totals)
            return cls(to_design @ whitening, np.array(missed), effective)
        identity = np.eye(len(white))
        seen = identity - _missed(white, rows, np.maximum(counts, 1.0))
        n = counts.sum()
        return cls(to_design @ whitening, (identity - seen * n / max(n - len(white), 1))[None])

    def shares(self, contrasts: Array) -> Array:
        """The share that is missed of the variance of each row of ``contrasts @ params``."""
        directions = contrasts @ self.root
        variances = np.square(directions).sum(axis=1)
        missed = np.max([(directions @ way * directions).sum(axis=1) for way in self.missed], 0)
        return np.divide(missed, variances, np.zeros(variances.size), where=variances > 0)

    def largest_share(self, contrasts: Array) -> float:
        """The largest such share among all combinations of the contrasts."""
        return float(self._principal_shares(contrasts).max())

    def mean_share(self, contrasts: Array) -> float:
        """The mean such share over uncorrelated combinations of the contrasts."""
        return float(self._principal_shares(contrasts).mean(axis=1).max())

    def _principal_shares(self, contrasts: Array) -> Array:
        basis = np.linalg.qr((contrasts @ self.root).T)[0]
        return np.linalg.eigvalsh(basis.T @ self.missed @ basis)


def _inverse_root(information: Array) -> Array:
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(np.maximum(values, max(_ROUNDING * values[-1], 1e-300)))


def _missed(white: Array, clusters: Array, copies: Array) -> Array:
    """``sum_g M_g M_g`` where V is the identity. A code stands for ``copies`` equal clusters."""
    leverages = np.bincount(clusters, np.einsum("ji,ji->i", white, white), copies.size) / copies
    heavy = np.flatnonzero((leverages > _SLIGHT_LEVERAGE)[clusters])
    if not heavy.size:
        return np.zeros((len(white), len(white)))
    heavy = heavy[np.argsort(clusters[heavy], kind="stable")]
    columns = white[:, heavy]
    blocks = np.split(columns, np.flatnonzero(np.diff(clusters[heavy])) + 1, axis=1)
    images = np.hstack([np.linalg.multi_dot([block, block.T, block]) for block in blocks])
    return (images / copies[clusters[heavy]]) @ columns.T
