"""Leverage weights from robust distances, and the count of rows without weight."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.checks import require_choice, require_positive
from robustglm.inputs.copies import own_copy
from robustglm.notes import Note
from robustglm.storage.records import record
from robustglm.tuning import ALMOST_NO_WEIGHT, LEVERAGE_TAIL, MANY_ROWS


@record("weight function")
@dataclass(frozen=True, eq=False)
class WeightFunction:
    """A weight for each squared robust distance d in p dimensions."""

    choice: str | Callable[[Array, int], Any] | None
    nu: float = 3.0

    @classmethod
    def of(cls, choice: Any, nu: float = 3.0) -> "WeightFunction":
        if not callable(choice):
            require_choice("weight_function, unless a function,", choice, ("student", "hard", None))
        if require_positive("nu", nu) != 3 and choice != "student":
            raise InputError('nu belongs to weight_function="student". Drop one of the two.')
        return cls(own_copy(choice), float(nu))

    @property
    def label(self) -> str:
        if callable(self.choice):
            return "user-supplied"
        return {"student": f"Student (nu={self.nu:g})", "hard": "hard (0/1)", None: "none"}[
            self.choice
        ]

    def __call__(self, squared: Array, p: int) -> Array:
        if self.choice is None or p == 0:
            return np.ones_like(squared)
        if self.choice == "student":
            return (p + self.nu) / (squared + self.nu)
        if not callable(self.choice):
            return (squared <= special.chdtri(p, LEVERAGE_TAIL)).astype(float)
        weights = np.asarray(self.choice(squared.copy(), p), dtype=float)
        if weights.shape not in ((), squared.shape) or not np.all(
            (weights >= 0) & (weights < np.inf)
        ):
            raise InputError(
                "weight_function(d, p) must return a finite weight, 0 or more, for each squared "
                "distance in the array d."
            )
        return weights * np.ones_like(squared)


def low_weights(weights: Array, leverage_weights: Array, counts: Array) -> list[Note]:
    """How many rows have almost no weight, and why. A row is counted ``counts`` times."""
    is_low = weights < ALMOST_NO_WEIGHT
    total = counts.sum()
    low = counts[is_low].sum()
    if not low:
        return []
    by_leverage = counts[is_low & (leverage_weights < ALMOST_NO_WEIGHT)].sum()
    causes = {"their residuals": low - by_leverage, "their leverage": by_leverage}
    reasons = " and ".join(
        f"{count:.10g} for {cause}" if count < low else f"for {cause}"
        for cause, count in causes.items()
        if count
    )
    text = f"Rows with almost no weight (below {ALMOST_NO_WEIGHT:g}): {low:.10g} of {total:.10g}"
    text += f" ({low / total:.1%}), {reasons}."
    if low / total > MANY_ROWS:
        text += " The estimates describe the other rows only."
    return [Note("low_weights", text)]
