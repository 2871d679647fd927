"""Robust distances in the space of the continuous predictors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import InputError, SingularScatterError
from robustglm.inputs.checks import listing, quoted
from robustglm.inputs.recipe import Recipe
from robustglm.inputs.sample import Sample
from robustglm.leverage.weights import WeightFunction
from robustglm.notes import Note
from robustglm.numerics.linear_algebra import first_dependency
from robustglm.numerics.scaling import Scaling
from robustglm.numerics.selection import lower_median
from robustglm.solvers.mcd.reweighted import Ellipsoid, reweighted_mcd
from robustglm.solvers.remote_groups.derived import derived_columns
from robustglm.storage.records import record
from robustglm.tuning import LEVERAGE_TAIL, MCD_BREAKDOWN


@record("leverage")
@dataclass(frozen=True, eq=False)
class Leverage:
    """An MCD fit of the carriers in ``names``. ``left_out`` gives the reason for each other."""

    names: list[str]
    left_out: dict[str, str]
    ellipsoid: Ellipsoid | None

    @classmethod
    def fit(
        cls,
        sample: Sample,
        chosen: Sequence[str] | None,
        rng: np.random.Generator,
        *,
        strict: bool = True,
    ) -> "Leverage":
        """Fit the ``chosen`` carriers, or the continuous ones.

        Unless ``strict``, carriers that make the scatter singular are left out in turn.
        """
        rows = sample.repeated_rows if sample.is_weighted else slice(None)
        names = underived(sample) if chosen is None else chosen
        columns = {name: sample.carriers[name][rows] for name in names}
        derived = [name for name in sample.carriers if chosen is None and name not in names]
        left_out = dict.fromkeys(derived, "a function of others")
        return cls.of_columns(columns, left_out, chosen is None, rng, strict)

    @classmethod
    def of_columns(
        cls,
        columns: dict[str, Array],
        left_out: dict[str, str],
        only_continuous: bool,
        rng: np.random.Generator,
        strict: bool,
        brief: bool = False,
    ) -> "Leverage":
        left_out = left_out | (_unsuitable(columns) if only_continuous else {})
        names = [name for name in columns if name not in left_out]
        while names:
            try:
                fit = reweighted_mcd(
                    [columns[name] for name in names], names, MCD_BREAKDOWN, rng, brief
                )
            except SingularScatterError as error:
                if strict:
                    raise SingularScatterError(
                        f"{error} Choose others with continuous=, or use weight_function=None"
                        f"{'' if only_continuous else ' without it'}."
                    ) from None
                most_tied = max(names, key=lambda name: _modal_count(columns[name]))
                names.remove(most_tied)
                left_out[most_tied] = "singular scatter"
            else:
                return cls(names, left_out, fit.ellipsoid)
        return cls(names, left_out, None)

    @property
    def cutoff(self) -> float:
        """The distance that 2.5% of normal rows pass."""
        return float(np.sqrt(special.chdtri(max(len(self.names), 1), LEVERAGE_TAIL)))

    def distances(self, sample: Sample) -> Array:
        if self.ellipsoid is None:
            return np.zeros(len(sample))
        return np.sqrt(self.ellipsoid.squared([sample.carriers[name] for name in self.names]))

    def weights(self, sample: Sample, function: "WeightFunction") -> Array:
        return function(self.distances(sample) ** 2, len(self.names))

    def note(self) -> Note:
        used = listing(self.names, 20) if self.names else "no predictor"
        reasons = [f"{name} ({reason})" for name, reason in self.left_out.items()]
        skipped = f"; left out: {listing(reasons, 20)}" if reasons else ""
        text = (
            "Rows with unusual predictors get less weight. Their robust distances "
            f"(MCD, 25% breakdown) use {used}{skipped}."
        )
        if not self.names:
            text = f"No row is downweighted for its leverage: the distances use {used}{skipped}."
        return Note("distances", text)


def carrier_names(requested: Any, sample: Sample, recipe: Recipe) -> list[str] | None:
    """The carriers that the ``continuous`` option names."""
    if requested is None:
        return None
    requested = [requested] if isinstance(requested, str) else list(requested)
    names = [name if name in sample.carriers else recipe.carrier_of(name) for name in requested]
    unknown = [
        given for given, name in zip(requested, names, strict=True) if name not in sample.carriers
    ]
    if unknown:
        raise InputError(
            f"continuous names {unknown[0]!r}, which is no numeric predictor of "
            f"the model. The choices are {quoted(sample.carriers, 20) or 'none'}."
        )
    return list(dict.fromkeys(str(name) for name in names))


def underived(sample: Sample) -> list[str]:
    """The carriers that are no square, product or other function of the rest of the design."""
    varied = {name: values for name, values in sample.carriers.items() if not is_dummy(values)}
    dummies = [column for column in sample.exog.T if is_dummy(column) and np.ptp(column)]
    derived = derived_columns(varied, dummies) if len(varied) > 1 else []
    return [name for name in sample.carriers if name not in derived]


def is_dummy(values: Array) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _modal_count(values: Array) -> int:
    return int(np.unique(values, return_counts=True)[1].max())


def _unsuitable(columns: dict[str, Array]) -> dict[str, str]:
    reasons = {}
    for name, values in columns.items():
        if is_dummy(values):
            reasons[name] = "two-valued"
        # A value held by most rows is the median.
        elif 2 * np.count_nonzero(values == lower_median(values)) > values.size:
            reasons[name] = "mostly tied"
    while names := [name for name in columns if name not in reasons]:
        stride = 1 + len(columns[names[0]]) // 20_000
        block = np.column_stack([columns[name][::stride] for name in names])
        scaled = Scaling.of(block, always_center=True).columns(block)
        dependent = first_dependency(np.vstack([np.ones(len(block)), scaled]))
        if dependent is None:
            break
        reasons[names[dependent[-1] - 1]] = "determined by the others"
    return reasons
