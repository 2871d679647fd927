"""The leverage rule applied to WML."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.inference.prediction import standard_errors
from robustglm.inputs.sample import Sample
from robustglm.leverage.rule import SetAside, remote_groups
from robustglm.numerics.linear_algebra import symmetric_inverse
from robustglm.solvers.ordinal.likelihood import Likelihood, normal_scores
from robustglm.solvers.ordinal.newton import Maximum
from robustglm.solvers.remote_groups.contradiction import forward_search
from robustglm.tuning import NORMAL_MAD


@dataclass(frozen=True, eq=False)
class _ReducedFit:
    likelihood: Likelihood
    maximum: Maximum
    typical_size = NORMAL_MAD

    def residuals(self, rows: Array, shifts: Array) -> Array:
        part = self.likelihood.take(rows)
        params = self.maximum.params
        moved = part.linear(params) + shifts[:, None] * self._errors(part)
        return normal_scores(part.latent, part.cuts(params), part.codes, moved)

    def deviances(self, rows: Array, shifts: Array) -> Array:
        part = self.likelihood.take(rows)
        offsets = part.offset + shifts[:, None] * self._errors(part)
        moved = replace(self.likelihood.take(np.tile(rows, shifts.size)), offset=offsets.ravel())
        return -2 * moved.intervals(self.maximum.params).log_probability.reshape(offsets.shape)

    def _errors(self, part: Likelihood) -> Array:
        """The standard errors of the rows' linear predictors."""
        slots = part.layout.slots[:-1]
        precision = symmetric_inverse(self.maximum.curvature)
        # With free slopes, those at the middle threshold stand for all.
        middle = slots[:, slots.shape[1] // 2]
        return standard_errors(part.columns.T, precision[np.ix_(middle, middle)])


def maximise_screened(
    sample: Sample,
    chosen: Sequence[str] | None,
    to_original: Array,
    likelihood: Likelihood,
    fit_with: Callable[[Array], Maximum],
) -> tuple[Maximum, SetAside | None]:
    """Maximum likelihood without the remote rows that contradict the rest, if there are any."""

    def fit_without(rows: Array) -> _ReducedFit | None:
        weights = np.ones(len(sample))
        weights[rows] = 0.0
        try:
            maximum = fit_with(weights)
        except NoEstimateError:
            return None
        return _ReducedFit(likelihood, maximum) if maximum.converged else None

    verdict = forward_search(remote_groups(sample, chosen), fit_without)
    if verdict is None:
        return fit_with(np.ones(len(sample))), None
    kept, maximum = fit_without(np.zeros(0, int)), verdict.fit.maximum
    return maximum, SetAside.of(verdict.aside, to_original @ kept.maximum.params if kept else None)
