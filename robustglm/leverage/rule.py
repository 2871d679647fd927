"""The rule behind ``weight_function="auto"``: set aside remote rows that contradict the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.inputs.checks import counted, listing, row_listing
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import Leverage, underived
from robustglm.notes import Note, naming_rows
from robustglm.solvers.remote_groups.contradiction import rows_of
from robustglm.solvers.remote_groups.gaps import RemoteGroup, groups_along, leverage_directions
from robustglm.storage.records import record
from robustglm.tuning import DECISIVE_SHARE

_COMBINATION = "a combination of predictors"
# The MCD only suggests directions, for which this many rows are plenty.
_MCD_ROWS = 8000


@record("set aside")
@dataclass(frozen=True, eq=False)
class SetAside:
    """Rows that the rule gave weight 0, and the estimates that keeping them gives, if any."""

    rows: Array
    count: int
    along: str
    params_with: Array | None
    # The predictors in which those rows lie farthest out.
    predictors: tuple[str, ...] = ()

    @classmethod
    def of(cls, groups: list[RemoteGroup], params_with: Array | None) -> "SetAside":
        rows = np.unique(rows_of(groups))
        along = listing(dict.fromkeys(group.along for group in groups))
        predictors = dict.fromkeys(group.predictor for group in groups if group.predictor)
        return cls(rows, rows.size, along, params_with, tuple(predictors))

    def weights(self, n: int) -> Array:
        weights = np.ones(n)
        weights[self.rows] = 0.0
        return weights

    def without_rows(self) -> "SetAside":
        return replace(self, rows=self.rows[:0])

    def note(self, index: pd.Index | None, names: Sequence[str] = ()) -> Note:
        """``index`` has the labels of the fitted rows, if known, and ``names`` the parameters'."""
        if self.count == 1:
            count = "1 row is set aside"
            finding = f"it lies far out, beyond a gap in {self.along}, and contradicts"
        else:
            count = f"{self.count} rows are set aside"
            finding = f"they lie far out, beyond a gap in {self.along}, and contradict"
        suspects = listing(self.predictors) or "a predictor"
        reason = (
            f"{finding} the fit to the other rows. Check for errors or missing-value codes. If "
            f"there are none, the effect of {suspects} may be curved: transform it, say by a log."
        )
        if self.params_with is None:
            reason += " With every row the model has no estimate."
        else:
            reason += " weight_function=None keeps every row."
        which = "" if index is None else f" ({row_listing(index[self.rows])})"
        terms = [name for name in self.predictors if name in names]
        text = f"{count}{which}: {reason}"
        return naming_rows("set_aside", text, terms, otherwise=f"{count}: {reason}")


def remote_groups(
    sample: Sample, chosen: Sequence[str] | None, *, jointly: bool = True
) -> list[RemoteGroup]:
    """Groups beyond a gap in one predictor, then ``jointly`` towards the MCD's leverage points."""
    repeated = sample.repeated_rows
    names = underived(sample) if chosen is None else list(chosen)
    predictors = {name: sample.carriers[name][repeated] for name in names}
    groups, rest = groups_along(predictors, np.arange(repeated.size))
    if jointly and len(names) > 1:
        # A fixed seed: whether rows are set aside must not depend on the caller's.
        rng = np.random.default_rng(0)
        some = rest if rest.size < 2 * _MCD_ROWS else rng.choice(rest, _MCD_ROWS, replace=False)
        columns = {name: values[some] for name, values in predictors.items()}
        leverage = Leverage.of_columns(columns, {}, chosen is None, rng, strict=False, brief=True)
        if leverage.ellipsoid is not None and len(leverage.names) > 1:
            whitened = leverage.ellipsoid.whiten([predictors[name] for name in leverage.names])
            directions = leverage_directions(whitened[:, rest], leverage.cutoff)
            for direction in directions:
                projection = np.einsum("j,ji->i", direction, whitened)
                found, rest = groups_along(
                    {_COMBINATION: projection}, rest, searched=len(directions)
                )
                groups += found
    return [
        RemoteGroup(
            repeated[group.rows],
            repeated[group.stragglers],
            repeated[group.neighbours],
            group.along,
            group.along if group.along in predictors else _farthest_out(group, predictors),
        )
        for group in groups
    ]


def _farthest_out(group: RemoteGroup, predictors: Mapping[str, Array]) -> str:
    """The predictor in which the group lies the most standard deviations from the other rows."""

    def distance(name: str) -> float:
        others = predictors[name][group.neighbours]
        gap = abs(predictors[name][group.rows].mean() - others.mean())
        spread = others.std()
        return float(gap / spread) if spread > 0 else 0.0

    return max(predictors, key=distance)


def decisive_notes(sample: Sample, precisions: Array, names: list[str]) -> list[Note]:
    """Name remote rows that keep their weight and all but decide a coefficient.

    ``precisions`` says how much each row tells about its linear predictor, and ``names``
    are those of the parameters.
    """
    notes = []
    weights = precisions * sample.case_weights
    groups = remote_groups(sample, None, jointly=False)
    for name in dict.fromkeys(group.along for group in groups):
        values = sample.carriers[name]
        rows = np.unique(rows_of([group for group in groups if group.along == name]))
        rows = rows[weights[rows] > 0]
        variation = weights * np.square(values - np.median(values))
        if variation[rows].sum() > DECISIVE_SHARE * variation.sum():
            text = (
                f"Extreme values of {name} ({listing(f'{v:g}' for v in np.unique(values[rows]))}; "
                f"{counted(rows.size, 'row')}) all but decide its coefficient. Check "
                "that they are not errors or missing-value codes."
            )
            notes.append(Note("remote_values", text, (name,) if name in names else ()))
    return notes
