"""The errors and warnings of robustglm.

Errors subclass ``ValueError``; warnings subclass statsmodels' own.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

from statsmodels.tools import sm_exceptions

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FragileFitWarning",
    "InferenceWarning",
    "InputError",
    "LeverageWarning",
    "NoEstimateError",
    "OverdispersionWarning",
    "ProofWarning",
    "RobustGLMError",
    "SeparationError",
    "SingularScatterError",
]


class RobustGLMError(ValueError):
    """Base class of the package's errors."""


class InputError(RobustGLMError):
    """The data, formula or options cannot be used as given."""


class NoEstimateError(RobustGLMError):
    """The estimator does not exist for these data."""


class SeparationError(NoEstimateError):
    """The predictors separate the responses, so coefficients diverge.

    Attributes
    ----------
    terms : tuple of str
        The columns or levels that separate them, where these are known.
    in_all_rows : bool
        Whether the data as a whole are separated, and not only the rows that keep weight.
    """

    def __init__(
        self, *message: object, terms: Iterable[str] = (), in_all_rows: bool = False
    ) -> None:
        super().__init__(*message)
        self.terms = tuple(terms)
        self.in_all_rows = in_all_rows


class SingularScatterError(NoEstimateError):
    """So many rows lie on one hyperplane that robust distances are undefined."""


class ConvergenceWarning(sm_exceptions.ConvergenceWarning):
    """An iteration stopped before it converged."""


class ProofWarning(sm_exceptions.ConvergenceWarning):
    """A fit was cut short, or the proof that was asked for is out of reach."""


class DataWarning(sm_exceptions.ValueWarning):
    """The data made the model differ from what was declared."""


class LeverageWarning(DataWarning):
    """Rows with extreme predictors were set aside, as they contradict the fit to the others."""


class FragileFitWarning(sm_exceptions.EstimationWarning):
    """The estimate exists, but ties or very few rows decide it."""


class OverdispersionWarning(sm_exceptions.SpecificationWarning):
    """The counts vary more than the family allows, even without their outliers."""


class InferenceWarning(sm_exceptions.InvalidTestWarning):
    """Theory gives no standard error or test for this fit."""


_SILENT = ContextVar("silent", default=False)


@contextmanager
def _silenced() -> Iterator[None]:
    """Hold back the warnings of internal refits. Unlike warning filters, this is thread-safe."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def _warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first line outside the package."""
    if _SILENT.get():
        return
    package = Path(__file__).parent
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None:
        path = Path(frame.f_code.co_filename)
        inside = path.is_relative_to(package) and not path.is_relative_to(package / "tests")
        if not inside and path.name != "functools.py":
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
