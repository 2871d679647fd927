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
# A group's own best shift may be of any size. It is bracketed among these, and then refined.
_FREE_SHIFTS = np.sinh(np.linspace(-12, 12, 25))
_REFINEMENTS = 2
_REFINED_SHIFTS = 17


class ReducedFit(Protocol):
    """A fit to some of the rows, which can be asked about all of them."""

    @property
    def typical_size(self) -> float:
        """The largest median size that residuals have under the model."""

    def residuals(self, rows: Array, shifts: Array) -> Array:
        """Standardised residuals, a row for each shift of the predictions in standard errors."""

    def deviances(self, rows: Array, shifts: Array) -> Array:
        """Scaled deviances, laid out as the residuals are."""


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
    if not groups:
        return None
    remote = rows_of(groups)
    groups, fit = _dispensable(groups, fit_without)
    while fit is not None:
        parts = [
            _contradicting_part(group, fit, _local_scale(group, fit, remote)) for group in groups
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
    fit = fit_without(rows_of(groups))
    if fit is not None or len(groups) < 2:
        return groups, fit
    chosen: list[RemoteGroup] = []
    for group in groups:
        if (trial := fit_without(rows_of([*chosen, group]))) is not None:
            chosen = [*chosen, group]
            fit = trial
    return chosen, fit


def _local_scale(group: RemoteGroup, fit: ReducedFit, remote: Array) -> float:
    """How much more than the model allows the nearest ordinary rows vary, and at least 1.

    A curved relation or a growing variance already shows in the rows before the gap. The
    ``remote`` rows of all groups are in doubt themselves, so they cannot vouch for others.
    """
    count = min(NEIGHBOURS, 1 + group.neighbours.size // 3)
    candidates = group.neighbours[: count + remote.size]
    nearest = candidates[~np.isin(candidates, remote)][:count]
    size = np.median(np.abs(fit.residuals(nearest, np.zeros(1))))
    return float(np.clip(size / fit.typical_size, 1.0, 1e100))


def _contradicting_part(group: RemoteGroup, fit: ReducedFit, local_scale: float) -> RemoteGroup:
    """The rows that are gross outliers on their own, and the others if they are off together.

    The rule is our own. It allows for the error of extrapolating the fit to remote rows. Let
    ``r_i(s)`` be a row's standardised residual once its prediction is shifted by s standard
    errors. If r is linear in s, the row's distance is its studentised prediction error::

        distance_i = min_s sqrt(r_i(s)^2 + s^2)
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
    if tested_jointly.any() and _are_off_together(group.rows[tested_jointly], fit, local_scale):
        contradicting = gross | tested_jointly
    return replace(group, rows=group.rows[contradicting])


def _are_off_together(rows: Array, fit: ReducedFit, local_scale: float) -> bool:
    """Whether the rows lose much likelihood, and significantly so, by following the fit.

    Let ``D(s)`` be the deviance of the m rows once their predictions are shifted by s standard
    errors. The rival to the fit lets the rows choose that shift freely::

        size^2      = (D(0) - min_s D(s)) / m
        statistic^2 = min_s (D(s) + s^2) - min_s D(s)

    The second is a likelihood ratio statistic. In a linear model they are the mean residual and
    its studentised value. With a discrete response they see more than a mean does, since the many
    rows that happen to agree with an extreme prediction cannot cancel those that refute it.
    """

    def deviance(shifts: Array) -> Array:
        by_row = fit.deviances(rows, shifts * local_scale) / local_scale**2
        return np.fmin(by_row, 1e200).sum(axis=1)

    least_loss = rows.size * CONTRADICTION_SIZE**2
    unshifted = deviance(np.zeros(1))[0]
    # No deviance is negative, so most sound groups need no search.
    if unshifted <= least_loss:
        return False
    rival = _minimum(deviance)
    penalised = _minimum(lambda shifts: deviance(shifts) + np.square(shifts))
    return bool(
        unshifted - rival > least_loss
        and penalised - rival > (CONTRADICTION_ERRORS + 1 / rows.size) ** 2
    )


def _minimum(function: Callable[[Array], Array]) -> float:
    """The least value of a function of the shift with one trough, on ever finer grids."""
    shifts = _FREE_SHIFTS
    for _ in range(_REFINEMENTS):
        best = function(shifts).argmin()
        around = shifts[max(best - 1, 0) : best + 2]
        shifts = np.linspace(around[0], around[-1], _REFINED_SHIFTS)
    return float(function(shifts).min())


def _with_stragglers(group: RemoteGroup, fit: ReducedFit) -> RemoteGroup:
    """A group that stays out takes along the rows in its gap that are off the same way."""
    if not group.stragglers.size:
        return group
    side = np.sign(np.median(fit.residuals(group.rows, np.zeros(1))))
    off = side * fit.residuals(group.stragglers, np.zeros(1))[0] > OUTLIER_CUTOFF
    return replace(group, rows=np.union1d(group.rows, group.stragglers[off]))
