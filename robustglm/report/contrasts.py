"""statsmodels' results of t tests, with a summary in which names stay text."""

from typing import Any

from statsmodels.stats import contrast

from robustglm.report.markup import TextTable


class ContrastResults(contrast.ContrastResults):
    """Tests of hypotheses one by one."""

    def summary(self, xname: Any = None, alpha: float = 0.05, title: str | None = None) -> Any:
        return TextTable.of(super().summary(xname, alpha, title))
