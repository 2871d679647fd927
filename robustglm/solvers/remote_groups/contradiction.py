"""Which remote rows contradict the fit to the others, by a forward search over their groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from robustglm._typing import Array
from robustglm.solvers.remote_groups.gaps import RemoteGroup
from robustglm.tuning import (
    BIWEIGHT_TUNING,
    CONTRADICTION_ERRORS,
    CONTRADICTION_SIZE,
    GROSS_SHARE,
    NEIGHBOURS,
    NORMAL_MAD,
    OUTLIER_CUTOFF,
)

# The errors of extrapolation that are allowed for, in standard errors.
_SHIFTS = np.linspace(-BIWEIGHT_TUNING, BIWEIGHT_TUNING, 95)
# A fit to so many more rows has tiny errors, so a large group needs few of those shifts.
_MANY_ROWS = 5000
_FEW_SHIFTS = np.linspace(-BIWEIGHT_TUNING, BIWEIGHT_TUNING, 5)


class ReducedFit(Protocol):
    """A fit to some of the rows, which can be asked about all of them."""

    @property
    def typical_size(self) -> float:
        """The largest median size that residuals have under the model."""

    def residuals(self, rows: Array, shifts: Array) -> Array:
        """Standardised residuals, a row for each shift of the predictions in standard errors."""


Fit = TypeVar("Fit", bound=ReducedFit)


@dataclass(frozen=True, eq=False)
class Verdict(Generic[Fit]):
    """The groups that stay out, cut down to their contradicting rows, and the fit without them."""

    aside: list[RemoteGroup]
    fit: Fit


def forward_search(
    groups: list[RemoteGroup], fit_without: Callable[[Array], Fit | None]
) -> Verdict[Fit] | None:
    """Fit without the groups, let back in what agrees, and repeat. None if all rows return.

    ``fit_without`` gives None where the other rows have no estimate.
    """
    groups, fit = _dispensable(groups, fit_without)
    while fit is not None:
        left_out = rows_of(groups)
        parts = [
            _contradicting_part(group, fit, _local_scale(group, fit, left_out)) for group in groups
        ]
        if sum(part.rows.size for part in parts) == sum(group.rows.size for group in groups):
            wider = [_with_stragglers(group, fit) for group in groups]
            refit = (
                fit_without(rows_of(wider)) if rows_of(wider).size > rows_of(groups).size else None
            )
            return Verdict(groups, fit) if refit is None else Verdict(wider, refit)
        groups = [part for part in parts if part.rows.size]
        fit = fit_without(rows_of(groups)) if groups else None
    return None


def rows_of(groups: list[RemoteGroup]) -> Array:
    return np.sort(np.concatenate([group.rows for group in groups]))


def _dispensable(
    groups: list[RemoteGroup], fit_without: Callable[[Array], Fit | None]
) -> tuple[list[RemoteGroup], Fit | None]:
    """The groups that the model can do without, and the fit to the other rows."""
    fit = fit_without(rows_of(groups)) if groups else None
    if fit is not None or len(groups) < 2:
        return groups, fit
    chosen: list[RemoteGroup] = []
    for group in groups:
        if (trial := fit_without(rows_of([*chosen, group]))) is not None:
            chosen = [*chosen, group]
            fit = trial
    return chosen, fit


def _local_scale(group: RemoteGroup, fit: ReducedFit, left_out: Array) -> float:
    """How much more than the model allows the nearest fitted rows vary, and at least 1.

    A curved relation or a growing variance already shows in the rows before the gap. Rows that
    are ``left_out`` of the fit are in doubt themselves, so they cannot vouch for others.
    """
    count = min(NEIGHBOURS, 1 + group.neighbours.size // 3)
    candidates = group.neighbours[: count + left_out.size]
    nearest = candidates[~np.isin(candidates, left_out)][:count]
    size = np.median(np.abs(fit.residuals(nearest, np.zeros(1))))
    return float(np.clip(size / fit.typical_size, 1.0, 1e100))


def _contradicting_part(group: RemoteGroup, fit: ReducedFit, local_scale: float) -> RemoteGroup:
    """The rows that are gross outliers on their own, and the others if they are off together.

    The rule is our own. It allows for the error of extrapolating the fit to remote rows. Let
    ``r_i(s)`` be a row's standardised residual once its prediction is shifted by s standard
    errors. Each row, and the m rows that are tested jointly, have::

        distance_i = min_s sqrt(r_i(s)^2 + s^2)
        statistic  = min_s sqrt(m mean(r(s))^2 + s^2)

    If r is linear in s, these are studentised prediction errors, of the row and of the mean.
    """
    shifts = _SHIFTS if group.rows.size <= _MANY_ROWS else _FEW_SHIFTS
    residuals = np.clip(
        fit.residuals(group.rows, shifts * local_scale) / local_scale, -1e100, 1e100
    )
    distances = np.sqrt((np.square(residuals) + np.square(shifts)[:, None]).min(axis=0))
    gross = distances > BIWEIGHT_TUNING
    unshifted = residuals[shifts.size // 2]
    # Rows that side with the fit against the rest of their group are good leverage points.
    median = np.median(unshifted)
    deviations = np.abs(unshifted - median)
    unlike_group = deviations > BIWEIGHT_TUNING * max(np.median(deviations) / NORMAL_MAD, 1.0)
    tested_jointly = ~gross & ~(
        unlike_group & (distances < OUTLIER_CUTOFF) & (np.abs(unshifted) < abs(median))
    )
    contradicting = gross & (gross.mean() >= GROSS_SHARE)
    if count := np.count_nonzero(tested_jointly):
        means = residuals[:, tested_jointly].mean(axis=1)
        statistic = np.sqrt((count * np.square(means) + np.square(shifts)).min())
        if (
            statistic > CONTRADICTION_ERRORS + 1 / count
            and abs(unshifted[tested_jointly].mean()) > CONTRADICTION_SIZE
        ):
            contradicting = gross | tested_jointly
    return replace(group, rows=group.rows[contradicting])


def _with_stragglers(group: RemoteGroup, fit: ReducedFit) -> RemoteGroup:
    """A group that stays out takes along the rows in its gap that are off the same way."""
    if not group.stragglers.size:
        return group
    side = np.sign(np.median(fit.residuals(group.rows, np.zeros(1))))
    off = side * fit.residuals(group.stragglers, np.zeros(1))[0] > OUTLIER_CUTOFF
    return replace(group, rows=np.union1d(group.rows, group.stragglers[off]))
