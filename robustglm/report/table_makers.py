"""What other packages' table makers need from results."""

import sys


def is_asked_by_stargazer() -> bool:
    """Whether stargazer is reading the property that calls this.

    It prints the root mean square of any ``resid``, outliers included, as the residual standard
    error, and has no hook through which a model could decline.
    """
    return bool(sys._getframe(2).f_globals.get("__name__", "").startswith("stargazer."))
