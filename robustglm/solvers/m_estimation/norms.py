"""The norms that the package chooses by itself.

They stand in for statsmodels' own because importing ``statsmodels.robust`` pulls in much
of statsmodels, which a short script would notice, and every LMS summary needs them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustglm._typing import Array

BIWEIGHT_TUNING = 4.685


@dataclass(frozen=True)
class OwnNorm:
    """The statsmodels norm of this name. ``rejection`` overrides where rows drop out."""

    name: str
    tuning: tuple[float, ...] = ()
    rejection: float | None = None

    def psi(self, z: Array) -> Array:
        if self.name == "LeastSquares":
            return z
        (c,) = self.tuning
        if self.name == "HuberT":
            return np.clip(z, -c, c)
        return z * np.square(1 - np.square(np.minimum(np.abs(z) / c, 1.0)))

    def in_statsmodels(self) -> Any:
        from statsmodels.robust import norms

        return getattr(norms, self.name)(*self.tuning)


LEAST_SQUARES = OwnNorm("LeastSquares")
HUBER = OwnNorm("HuberT", (1.345,))
BIWEIGHT = OwnNorm("TukeyBiweight", (BIWEIGHT_TUNING,))


def widened_biweight(tuning: float) -> OwnNorm:
    """A biweight stretched over a skewed family's long tail; gross outliers go as before."""
    return OwnNorm("TukeyBiweight", (tuning,), BIWEIGHT_TUNING)


def label(norm: Any) -> str:
    own = isinstance(norm, OwnNorm)
    settings = (
        norm.tuning if own else [v for v in vars(norm).values() if isinstance(v, int | float)]
    )
    tuning = ", ".join(f"{value:g}" for value in settings)
    return (norm.name if own else type(norm).__name__) + (f"({tuning})" if tuning else "")
