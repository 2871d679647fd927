"""The norms that the package chooses by itself.

They stand in for statsmodels' own because importing ``statsmodels.robust`` pulls in much
of statsmodels, which a short script would notice, and every LMS summary needs them.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.selection import clamp
from robustglm.storage.records import record
from robustglm.tuning import BIWEIGHT_TUNING, HUBER_TUNING


class Norm(Protocol):
    """What is used of a statsmodels ``RobustNorm``."""

    def psi(self, z: Array) -> Array: ...


@record("own norm")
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
            return clamp(z, -c, c)
        return z * np.square(1 - np.square(np.minimum(np.abs(z) / c, 1.0)))

    def in_statsmodels(self) -> Norm:
        from statsmodels.robust import norms

        return getattr(norms, self.name)(*self.tuning)


LEAST_SQUARES = OwnNorm("LeastSquares")
HUBER = OwnNorm("HuberT", (HUBER_TUNING,))
# Huber's norm for the bulk, without the rows that the biweight would reject.
TRUNCATED_HUBER = OwnNorm("HuberT", (HUBER_TUNING,), BIWEIGHT_TUNING)
BIWEIGHT = OwnNorm("TukeyBiweight", (BIWEIGHT_TUNING,))


def widened_biweight(tuning: float) -> OwnNorm:
    """A biweight stretched over a skewed family's long tail; gross outliers go as before."""
    return OwnNorm("TukeyBiweight", (tuning,), BIWEIGHT_TUNING)


def label(norm: Norm) -> str:
    if isinstance(norm, OwnNorm):
        name = norm.name
        settings = norm.tuning
    else:
        name = type(norm).__name__
        settings = tuple(value for value in vars(norm).values() if isinstance(value, int | float))
    tuning = ", ".join(f"{value:g}" for value in settings)
    text = f"{name}({tuning})" if tuning else name
    return f"{text}, truncated" if norm == TRUNCATED_HUBER else text
