"""What other packages need from results."""

import sys
from types import MethodType
from typing import Any

import pandas as pd


def is_asked_by_stargazer() -> bool:
    """Whether stargazer is reading the property that calls this.

    It prints the root mean square of any ``resid``, outliers included, as the residual standard
    error, and has no hook through which a model could decline.
    """
    return bool(sys._getframe(2).f_globals.get("__name__", "").startswith("stargazer."))


def is_asked_by_table_maker() -> bool:
    """Whether a package for regression tables is reading the property that calls this.

    They print any ``rsquared`` as a plain R squared. Like statsmodels' Logit, a model with a pseudo
    R squared shows them ``prsquared`` alone.
    """
    asker = sys._getframe(2).f_globals.get("__name__", "")
    return bool(asker.startswith(("stargazer.", "maketables.", "statsmodels.iolib.")))


class Unwrapped:
    """Results with arrays in place of labelled values, as statsmodels' own tools unwrap theirs."""

    def __init__(self, results: object) -> None:
        self._wrapped = results

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self._wrapped, name)
        if isinstance(value, MethodType):
            return lambda *arguments, **options: _bare(value(*arguments, **options))
        return _bare(value)


def _bare(value: Any) -> Any:
    return value.to_numpy() if isinstance(value, pd.Series | pd.DataFrame) else value
