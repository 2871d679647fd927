"""The check that no slope rests on its predictor's lowest and highest values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError, RobustGLMError
from robustglm.inference.covariance import Covariance, CovarianceChoice
from robustglm.inputs.checks import counted, listing
from robustglm.inputs.recipe import FormulaRecipe
from robustglm.leverage.distances import is_dummy
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.spec import Spec
from robustglm.notes import Note, naming_rows
from robustglm.sensitivity.expansion import Expansion
from robustglm.sensitivity.tails import extreme_rows
from robustglm.tuning import (
    EXTREMES_LEVEL,
    LARGE_CHANGE_IN_ERRORS,
    LARGE_RELATIVE_CHANGE,
    MOST_FINDINGS,
    SCREENING_SHARE,
)


@dataclass(frozen=True, eq=False)
class Extremes:
    """The positions of a column's extreme rows, and of its slope or, if nonparallel, slopes.

    In a panel the rows include those that say nothing without them, such as new singletons.
    """

    rows: Array
    slopes: Array


def factor_terms(spec: Spec) -> set[str]:
    """The terms without a numeric predictor, whatever their contrasts."""
    blocks = spec.recipe.blocks if isinstance(spec.recipe, FormulaRecipe) else []
    return {block.term for block in blocks if len(block.contrasts) == len(block.factors)}


def extremes_by_column(estimate: Estimate) -> Iterator[Extremes]:
    """Each numeric column has its own extremes, so squares and products need no special rule.

    With absorbed effects a value is extreme if it is far from the others of its levels.
    """
    spec = estimate.spec
    counts = spec.sample.counts * (estimate.weights() > 0)
    factors = factor_terms(spec)
    everything = np.arange(counts.size)
    for term, parameters in spec.terms.items():
        columns = spec.recipe.terms[term]
        if term in factors or not columns:
            continue
        for column, slopes in zip(columns, np.reshape(parameters, (len(columns), -1)), strict=True):
            if is_dummy(spec.exog[:, column]):
                continue
            rows = extreme_rows(spec.within_sample.exog[:, column], counts)
            if rows.size:
                kept = spec.informative_among(np.delete(everything, rows))
                yield Extremes(np.delete(everything, kept), slopes)


def refit_without(estimate: Estimate, extremes: Extremes) -> Estimate:
    trimmed = estimate.without(extremes.rows)
    if not trimmed.solution.converged:
        raise NoEstimateError("The iteration does not converge.")
    return trimmed


@dataclass(frozen=True, eq=False)
class _Limits:
    """How far a slope may change without its extremes.

    The predictor alone chooses the rows, so under a true model both fits estimate the same slope,
    as in Hausman's (1978) test. Their difference has the influence ``a_i - b_i``, where a and b
    are those of the two fits, and its variance is the sandwich of that. ``critical`` is the t
    quantile with Bonferroni's correction. The change must also be large enough to matter.
    """

    params: Array
    expansion: Expansion
    choice: CovarianceChoice
    critical: float

    def excess(self, slopes: Array, changes: Array, trimmed_influence: Array) -> Array:
        """Each change as a multiple of the largest of its three limits."""
        influence = self.expansion.influence[slopes]
        both = np.vstack([influence, influence - trimmed_influence])
        variances = self.choice.outer_product(both, self.expansion.frequencies, self.params.size)
        errors, errors_of_changes = np.sqrt(np.abs(np.diag(variances))).reshape(2, -1)
        limits = [
            self.critical * errors_of_changes,
            LARGE_CHANGE_IN_ERRORS * errors,
            LARGE_RELATIVE_CHANGE * np.abs(self.params[slopes]),
        ]
        return np.abs(changes) / np.max(limits, axis=0)

    def screen(self, extremes: Extremes) -> float:
        """The largest excess after one Newton step; infinite if only a refit can tell."""
        try:
            changes, influence = self.expansion.step_without(extremes.rows, extremes.slopes)
        except NoEstimateError:
            return np.inf
        return float(
            np.nan_to_num(self.excess(extremes.slopes, changes, influence).max(), nan=np.inf)
        )

    def confirm(self, extremes: Extremes, trimmed: Estimate) -> Array:
        """The excess of each slope in the fit without the extremes."""
        slopes = extremes.slopes
        n = self.expansion.frequencies.size
        influence = np.zeros((slopes.size, n))
        influence[:, np.delete(np.arange(n), extremes.rows)] = trimmed.row_influence()[slopes]
        return self.excess(slopes, (trimmed.solution.params - self.params)[slopes], influence)


def extremes_notes(estimate: Estimate, expansion: Expansion, covariance: Covariance) -> list[Note]:
    """Screen every numeric column with a Newton step, and refit for the worst."""
    candidates = list(extremes_by_column(estimate))
    if not candidates:
        return []
    params = estimate.solution.params
    names = estimate.spec.names
    counts = expansion.frequencies
    df = covariance.degrees_of_freedom(counts.sum() - params.size - estimate.spec.n_effects)
    n_tests = sum(extremes.slopes.size for extremes in candidates)
    critical = -special.stdtrit(df, EXTREMES_LEVEL / (2 * n_tests))
    limits = _Limits(params, expansion, covariance.choice_for_refits(), critical)
    screened = np.array([limits.screen(extremes) for extremes in candidates])
    suspects = [candidates[k] for k in np.argsort(-screened) if screened[k] > SCREENING_SHARE]

    found: dict[str, str] = {}
    failed = []
    for extremes in suspects:
        if len(found) == MOST_FINDINGS:
            break
        try:
            with np.errstate(all="ignore"):
                trimmed = refit_without(estimate, extremes)
                excess = limits.confirm(extremes, trimmed)
        except RobustGLMError:
            failed.append(names[extremes.slopes[0]])
            continue
        if excess.max() > 1:
            slope = extremes.slopes[excess.argmax()]
            found[names[slope]] = (
                f"{names[slope]} goes from {params[slope]:.3g} to "
                f"{trimmed.solution.params[slope]:.3g} without "
                f"{counted(round(counts[extremes.rows].sum()), 'row')}"
            )

    notes = []
    if found:
        subject = (
            "A slope rests on its predictor's"
            if len(found) == 1
            else "Slopes rest on their predictors'"
        )
        text = (
            f"{subject} most extreme values: {'; '.join(found.values())}. Either errors in those "
            "rows or curvature can cause this, so check for both."
        )
        # The refits of sensitivity() need the rows.
        notes.append(naming_rows("extremes", f"{text} See sensitivity().", found, otherwise=text))
    if failed:
        text = (
            f"Not checked: whether {listing(failed)} rests on its most extreme values. Without "
            "those rows no estimate is found, so the slope may depend on them."
        )
        notes.append(Note("other", text, tuple(failed)))
    return notes
