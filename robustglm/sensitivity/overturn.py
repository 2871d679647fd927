"""``rows_to_overturn`` and its outcome."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inference.wald import wald_frame
from robustglm.inputs import checks
from robustglm.numerics.monitor import Monitor
from robustglm.report.markup import frame_as_html
from robustglm.report.plots.overturning import plot_path
from robustglm.sensitivity.overturn_scores import Refitter
from robustglm.sensitivity.overturn_search import TARGETS, Search, Step
from robustglm.sensitivity.statsmodels_fits import StatsmodelsRefitter, model_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Where the search stops by default. A conclusion that needs more does not rest on a few rows.
OVERTURN_SHARE = 0.25
_LINE_WIDTH = 88


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Overturning:
    """The smallest set found whose removal overturns a conclusion. Print it for a report.

    Attributes
    ----------
    count : int or None
        The number of rows, or of groups, in the set. It is an upper bound on the fewest that
        would do. It is 0 if the target holds already, and None if no set was found.
    rows : Index
        The labels of the removed rows, in the order of removal. It is empty without a set.
    positions : ndarray
        Their positions among the fitted rows, which tell rows with the same label apart.
    groups : Index or None
        The labels of the removed groups, if whole groups were removed.
    refit : results or None
        The fit without those rows, under the same covariance type.
    path : DataFrame
        ``estimate``, ``std_err``, ``pvalue``, ``lower`` and ``upper`` after each step, indexed by
        the number removed. Without a set, it shows how far the search came.
    term, target, alpha
        The arguments of the search.
    """

    count: int | None
    rows: pd.Index
    positions: Array
    groups: pd.Index | None
    refit: Any
    path: pd.DataFrame
    term: str
    target: str
    alpha: float
    _report: str

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the estimate and its confidence interval against the number removed.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        labels = self.rows if self.groups is None else self.groups
        unit = "row" if self.groups is None else "group"
        if self.count is None:
            title = f"No set was found that {_effect(self.target, self.path)}"
        elif self.count == 0:
            title = "The estimate is not significant to begin with"
        else:
            title = f"Removing {_counted(self.count, unit)} {_effect(self.target, self.path)}"
        return plot_path(self.path, labels, self.term, unit, self.alpha, title, ax)

    def __repr__(self) -> str:
        return self._report

    def _repr_html_(self) -> str:
        return frame_as_html(self.path, self._report)


def rows_to_overturn(
    results: Any,
    term: str | int,
    *,
    target: str = "significance",
    alpha: float = 0.05,
    groups: Any = None,
    max_share: float = OVERTURN_SHARE,
    progress: bool | None = None,
) -> Overturning:
    """Find a small set of rows whose removal overturns the conclusion about a coefficient.

    Parameters
    ----------
    results : results
        Of ``rglm`` or ``wml``, or of statsmodels' OLS, WLS, GLM, Logit, Probit or Poisson.
    term : str or int
        A name in ``params``, or its position.
    target : {"significance", "sign", "reverse"}, default "significance"
        Whether the estimate is to lose its significance, change its sign, or become significant
        with the other sign.
    alpha : float, default 0.05
        The level of the two-sided test.
    groups : str or array_like, optional
        A column name, or a label for each row. Whole groups are then removed and counted.
    max_share : float, default 0.25
        The largest share of the rows, or of the groups, to remove.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after a few seconds.

    Returns
    -------
    Overturning
        It has ``count``, ``rows``, ``path``, ``refit`` and ``plot()``.

    Notes
    -----
    With the estimate b taken as positive, its standard error s and the critical value c, the
    three targets are ``b - c s < 0``, ``b < 0`` and ``b + c s < 0``. The search removes the rows
    that are forecast to lower that quantity most, refits, and repeats (Kuschnig, Zens and Crespo
    Cuaresma, 2021). It does the same for b alone, and then looks for a smaller set. The answer is
    confirmed by a real refit under the same covariance type, but a smaller set may exist. A row
    goes with all its weight, and the columns of the design are not built again.
    """
    options: dict[str, Any] = {
        "target": target,
        "alpha": alpha,
        "groups": groups,
        "max_share": max_share,
        "progress": progress,
    }
    if hasattr(results, "rows_to_overturn"):
        return results.rows_to_overturn(term, **options)
    if hasattr(results, "refine"):
        raise InputError(
            "A raw high-breakdown fit has no standard errors, so it has no conclusion to "
            "overturn. Pass results.refine()."
        )
    if model_kind(results) is None:
        given = type(getattr(results, "model", results)).__name__
        raise InputError(
            "rows_to_overturn takes what fit() returns for rglm, wml, or statsmodels' OLS, WLS, "
            f"GLM, Logit, Probit or Poisson; got {type(results).__name__} ({given})."
        )
    if results.model.exog is None:
        raise InputError("This needs the rows, which remove_data() has dropped. Fit again.")
    name = checked_term(term, results.model.exog_names)
    return overturn(StatsmodelsRefitter(results, name), **options)


def checked_term(term: Any, names: Sequence[str]) -> str:
    if isinstance(term, str) and term in names:
        return term
    if isinstance(term, Integral) and not isinstance(term, bool) and 0 <= int(term) < len(names):
        return names[int(term)]
    raise InputError(f"term must name one coefficient: {checks.quoted(names, 20)}; got {term!r}.")


def overturn(
    refitter: Refitter,
    *,
    target: str,
    alpha: float,
    groups: Any,
    max_share: float,
    progress: bool | None,
) -> Overturning:
    checks.require_choice("target", target, TARGETS)
    alpha = checks.require_positive("alpha", alpha, below=1)
    if isinstance(max_share, bool) or max_share != 1:
        max_share = checks.require_positive("max_share", max_share, below=1)
    if refitter.original.estimate == 0 and target != "significance":
        raise InputError(f"The estimate of {refitter.term} is 0, so it has no sign to overturn.")
    units, labels = _units(refitter, groups)
    total = np.unique(units[refitter.counts > 0]).size
    # Rounding keeps 0.29 * 100 from falling short of 29.
    limit = min(int(round(max_share * total, 6)), total - 1)
    with Monitor(progress=progress) as monitor:
        search = Search(refitter, units, target, alpha, limit, monitor)
        state = search.run()
    is_found = search.overturns(state.fit)
    unit = "row" if labels is None else "group"
    if not is_found and search.failures and state.removed.size == 0:
        raise NoEstimateError(
            f"No {unit} that was tried could be removed. If each has a dummy of its own, remove "
            "single rows instead, or pass a statsmodels fit, whose refits drop empty dummies. "
            f"The first refit said: {search.failures[0]}"
        )
    removed = state.removed if is_found else state.removed[:0]
    positions = search.rows_of(removed)
    path = _path_frame(state.path, alpha)
    names = refitter.index[positions] if labels is None else labels[removed]
    count = removed.size if is_found else None
    lines = [
        _finding(refitter, target, alpha, path, count, unit, total, limit),
        *_removed(refitter, names, positions, unit),
        "",
        *_table(path, unit),
        "",
        *_cautions(refitter, count, unit, search.failures),
    ]
    return Overturning(
        count=count,
        rows=refitter.index[positions],
        positions=positions,
        groups=None if labels is None else names,
        refit=state.fit.results if is_found else None,
        path=path,
        term=refitter.term,
        target=target,
        alpha=alpha,
        _report="\n".join(textwrap.fill(line, _LINE_WIDTH) for line in lines).rstrip(),
    )


def _units(refitter: Refitter, groups: Any) -> tuple[Array, pd.Index | None]:
    """The number of each row's unit, and the units' labels if they are groups."""
    if groups is None:
        return np.arange(len(refitter.index)), None
    codes, labels = pd.factorize(refitter.group_labels(groups))
    checks.require_rows(codes >= 0, refitter.index, "groups has missing values", "Drop those rows.")
    if len(labels) < 2:
        raise InputError("groups must hold at least two groups, since whole ones are removed.")
    return codes, labels


def _path_frame(steps: Sequence[Step], alpha: float) -> pd.DataFrame:
    tests = [
        wald_frame(np.array([step.estimate]), np.array([step.error]), None, alpha, step.df)
        for step in steps
    ]
    return pd.DataFrame(
        [test.to_numpy()[0] for test in tests],
        pd.Index([step.count for step in steps], name="removed"),
        ["estimate", "std_err", "statistic", "pvalue", "lower", "upper"],
    ).drop(columns="statistic")


def _counted(count: int, unit: str) -> str:
    return f"1 {unit}" if count == 1 else f"{count:,} {unit}s"


def _effect(target: str, path: pd.DataFrame, subject: str = "the estimate") -> str:
    if target == "significance":
        return f"ends the significance of {subject}"
    other_sign = "negative" if path["estimate"].iloc[0] > 0 else "positive"
    if target == "sign":
        return f"makes {subject} {other_sign}"
    return f"makes {subject} significantly {other_sign}"


def _finding(
    refitter: Refitter,
    target: str,
    alpha: float,
    path: pd.DataFrame,
    count: int | None,
    unit: str,
    total: int,
    limit: int,
) -> str:
    test = f"at the {100 * alpha:g}% level (cov_type {refitter.cov_type})"
    effect = _effect(target, path, refitter.term)
    if target != "sign":
        effect += f" {test}"
    if count == 0:
        return (
            f"{refitter.term} is not significant {test}, so no {unit} needs to be removed. "
            'Try target="sign" or "reverse".'
        )
    if count is None:
        return f"No set of up to {limit:,} of the {total:,} {unit}s was found that {effect}."
    return f"Removing {count:,} of the {total:,} {unit}s ({100 * count / total:.2g}%) {effect}."


def _removed(refitter: Refitter, names: pd.Index, positions: Array, unit: str) -> list[str]:
    if not positions.size:
        return []
    line = f"Removed: {checks.listing(names)}."
    observations = refitter.counts[positions].sum()
    if observations != len(names):
        line += f" That is {observations:,.10g} of the {refitter.counts.sum():,.10g} observations."
    if unit == "row" and not refitter.index.is_unique:
        line += " Row labels repeat in these data, so use positions to find the rows."
    return [line]


def _table(path: pd.DataFrame, unit: str) -> list[str]:
    lines = [f"{'':<24}{'coef':>12}{'std err':>12}{'p-value':>12}"]
    for count in sorted({0, path.index[-1]}):
        name = f"without {_counted(count, unit)}" if count else f"all {unit}s"
        estimate, error, pvalue = path.loc[count, ["estimate", "std_err", "pvalue"]]
        lines.append(f"{name:<24}{estimate:>12.4g}{error:>12.4g}{pvalue:>12.4g}")
    return lines


def _cautions(refitter: Refitter, count: int | None, unit: str, failures: list[str]) -> list[str]:
    lines = []
    if count is None:
        lines.append("This does not prove that there is none. A larger max_share searches further.")
    elif count > 0:
        lines.append(
            "A refit confirms this. The count is an upper bound: a smaller set may exist. Low "
            f"power also makes it small, so it does not show that these {unit}s are wrong."
        )
    if refitter.cov_type == "bootstrap" and count != 0:
        lines.append(
            "Along the path, sandwich errors scaled to the bootstrap's stand in for it. A set "
            "counts only once a new bootstrap has confirmed it."
        )
    if failures:
        lines.append(
            f"The search passed over {_counted(len(failures), 'set')} without which the model has "
            "no estimate or its fit does not converge, as when a level is emptied."
        )
    return lines
