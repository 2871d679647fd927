"""The refits behind ``sensitivity``."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import (
    FragileFitWarning,
    InputError,
    NoEstimateError,
    RobustGLMError,
    _silenced,
    _warn,
)
from robustglm.inference.covariance import Covariance, CovarianceChoice
from robustglm.inputs.checks import quoted
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.extremes import Extremes, extremes_by_column, refit_without
from robustglm.models.base.one_row import row_label, without_observation
from robustglm.models.base.spec import Spec
from robustglm.sensitivity.table import COLUMNS, Sensitivity


def chosen_parameters(spec: Spec, terms: str | Iterable[str] | None) -> list[int]:
    """The positions of parameters, from their names or their terms'; by default all slopes."""
    names = spec.names
    known = spec.terms | {name: [k] for k, name in enumerate(names)}
    if terms is None:
        chosen = np.flatnonzero(spec.is_slope).tolist()
    else:
        chosen = []
        for term in [terms] if isinstance(terms, str) or not np.iterable(terms) else terms:
            if not isinstance(term, str) or term not in known:
                raise InputError(f"terms names {term!r}, which is not one of {quoted(known, 20)}.")
            chosen += known[term]
    if not chosen:
        raise InputError(f"There is no slope to show. Give terms some of {quoted(names, 20)}.")
    return list(dict.fromkeys(chosen))


def sensitivity_table(
    estimate: Estimate,
    covariance: Covariance,
    parameters: list[int],
    classical: Callable[[], Any],
    fit_again: Callable[[Any, CovarianceChoice], Any],
) -> Sensitivity:
    """``classical`` and ``fit_again`` give results. Terms that need the same refit share it."""
    spec = estimate.spec
    sample = spec.sample
    if not estimate.solution.converged:
        raise NoEstimateError("The fit has not converged, so refits prove nothing. Raise maxiter.")
    choice = covariance.choice_for_refits()
    rows = np.abs(estimate.expansion().steps_without_each()).argmax(axis=1)
    extremes_of = {k: own for own in extremes_by_column(estimate) for k in own.slopes}
    missing = np.full((2, len(spec.names)), np.nan)

    def attempt(description: str, fit: Callable[[], Array]) -> Array:
        try:
            with _silenced():
                return fit()
        except RobustGLMError as error:
            _warn(f"The fit {description} fails, so it is left blank. {error}", FragileFitWarning)
            return missing

    def trimmed_fit(extremes: Extremes) -> Array:
        trimmed = refit_without(estimate, extremes)
        kept = np.delete(np.arange(len(sample)), extremes.rows)
        errors = trimmed.covariance(choice.take(kept)).standard_errors
        return np.array([trimmed.solution.params, errors])

    def fit_without(row: int) -> Array:
        rest, kept = without_observation(spec, row)
        return _figures(fit_again(rest, choice.take(kept)))

    @cache
    def without_extremes(extremes: Extremes) -> Array:
        description = f"without the extremes of {spec.names[extremes.slopes[0]]}"
        return attempt(description, partial(trimmed_fit, extremes))

    @cache
    def without_row(row: int) -> Array:
        return attempt(f"without row {row_label(sample, row)}", partial(fit_without, row))

    own = np.array([estimate.solution.params, covariance.standard_errors])
    plain = attempt("by the classical estimator", lambda: _figures(classical()))
    lines = []
    for k in parameters:
        extremes = extremes_of.get(k)
        trimmed = missing if extremes is None else without_extremes(extremes)
        count = 0 if extremes is None else round(sample.counts[extremes.rows].sum())
        row = rows[k]
        figures = [*own[:, k], *plain[:, k], *trimmed[:, k], count, *without_row(row)[:, k]]
        lines.append([*figures, row_label(sample, row)])
    return Sensitivity(lines, pd.Index([spec.names[k] for k in parameters]), list(COLUMNS))


def _figures(results: Any) -> Array:
    if not results.converged:
        raise NoEstimateError("The iteration does not converge.")
    return np.array([results.params, results.bse])
