"""What a user should be told about an M-estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError, _silenced
from robustglm.families.deviance import Binomial
from robustglm.families.response import Response
from robustglm.inference.covariance import Covariance
from robustglm.inputs.sample import repeat_rows
from robustglm.leverage.rule import decisive_notes
from robustglm.leverage.weights import low_weights
from robustglm.models.base.incidental import incidental_parameters
from robustglm.models.base.notes import (
    dispersion_remedy,
    gathered_weights,
    invalid_means,
    ordinal_call,
    overdispersed,
    unequal_variance,
)
from robustglm.models.base.row_checks import few_rows_notes
from robustglm.models.robust_glm.estimate import RobustEstimate
from robustglm.models.robust_glm.solution import RobustSolution, Situation
from robustglm.models.robust_glm.solving import solve
from robustglm.models.robust_glm.spec import RobustSpec
from robustglm.notes import Note
from robustglm.sensitivity.rejected import one_sided
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.dispersion import overdispersion
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.tuning import ALMOST_NO_WEIGHT, FEW_VALUES, REJECTED_RESIDUAL, SAME_FIT

_TOO_FEW_VALUES = "which needs a robust initial fit that 0/1 data or mostly zero counts cannot give"
_WHY_NO_BIWEIGHT: dict[Situation, str] = {
    "no_lmd_estimate": _TOO_FEW_VALUES,
    "panel_binary": _TOO_FEW_VALUES,
    "small_counts": "which needs a robust initial fit that small counts with many ties cannot give",
    "panel_counts": "which would reject ordinary counts when each effect rests on a few rows",
    "biweight_diverges": "under which some coefficients would grow without bound",
    "overdispersed": "which would reject ordinary rows of overdispersed counts",
    "level_rejected": "which would reject every row of some level",
}


def notes_on_fitting(estimate: RobustEstimate) -> list[Note]:
    """The automatic choices, and whatever changed the model or undermines it."""
    spec = estimate.spec
    solution = estimate.solution
    sample = spec.sample
    notes = _choices(solution, spec)
    if solution.set_aside is not None:
        notes.append(solution.set_aside.note(sample.index, spec.names))
    if solution.leverage is not None:
        notes.append(solution.leverage.note())

    rows = repeat_rows(sample.case_weights) if sample.is_weighted else np.arange(len(sample))
    if spec.df_model and spec.family.distribution.has_dispersion:
        notes += _tied_majority(spec, spec.response.take(rows), estimate.weights()[rows])
    if spec.scale_is_nominal(estimate.options):
        kept = rows[estimate.equation.leverage_weights[rows] > 0]
        linear = estimate.fitted.linear[kept]
        found = overdispersion(
            spec.response.take(kept), linear, solution.params.size, spec.n_effects
        )
        notes += overdispersed(spec, found)
    if isinstance(spec.family.distribution, Binomial):
        notes += incidental_parameters(spec, float(spec.response.weights @ sample.counts))

    if solution.scale == 0:
        text = (
            "Exact fit: the rows that keep weight lie exactly on the fit, so the scale is 0 and "
            "there are no tests or intervals."
        )
        notes.append(Note("exact_fit", text))
    if not solution.converged:
        text = (
            f"The iteration stopped after {solution.iterations} steps without converging, so "
            "do not trust these figures. Raise maxiter, or try another link or norm."
        )
        notes.append(Note("convergence", text))
    return notes


def notes_from_rows(estimate: RobustEstimate, covariance: Covariance) -> list[Note]:
    spec = estimate.spec
    weights = estimate.weights()
    information = np.minimum(spec.response.sensitivity(estimate.fitted.linear) ** 2, 1e100)
    return [
        *_patterns_of_rejection(estimate, covariance),
        *low_weights(weights, estimate.equation.leverage_weights, spec.sample.counts),
        *decisive_notes(spec.within_sample, weights * information, spec.names),
        *_other_root(estimate, covariance),
        *few_rows_notes(estimate, covariance),
        *unequal_variance(estimate, covariance),
        *invalid_means(estimate.fitted),
    ]


def _patterns_of_rejection(estimate: RobustEstimate, covariance: Covariance) -> list[Note]:
    spec = estimate.spec
    is_low = estimate.weights() < ALMOST_NO_WEIGHT
    if estimate.equation.psi.is_identity:
        return gathered_weights(spec, is_low)
    # Huber's norm rejects no row outright, so rows are told by their residuals. Those that are
    # set aside have a note of their own.
    residuals = estimate.fitted.standardised_residuals()
    residuals = np.where(estimate.equation.leverage_weights > 0, residuals, 0.0)
    sides = one_sided(
        residuals,
        spec.sample.counts,
        pd.Series(estimate.solution.params, spec.names),
        covariance.standard_errors,
        spec.is_slope,
        spec.classical_estimate,
    )
    return sides + gathered_weights(spec, is_low | (np.abs(residuals) > REJECTED_RESIDUAL))


def _choices(solution: RobustSolution, spec: RobustSpec) -> list[Note]:
    situations = solution.situations
    notes = []
    if "skewed" in situations and isinstance(solution.norm, norms.OwnNorm):
        (tuning,) = solution.norm.tuning
        text = (
            f"The biweight is widened to c = {tuning:g}, so that it does not reject the large "
            "values that are normal for a skewed response."
        )
        notes.append(Note("norm", text))
    if "many_dummies" in situations:
        measure = "squares" if spec.response.is_linear else "deviance"
        text = (
            "The initial estimate is a Huber fit, because with so many dummies least median of "
            f"{measure} would ignore some levels altogether."
        )
        notes.append(Note("start", text))
    for reason in (_WHY_NO_BIWEIGHT[s] for s in situations if s in _WHY_NO_BIWEIGHT):
        text = f"Huber's norm replaces the biweight, {reason}."
        if "huber_diverges" in situations:
            text = (
                "Weighted maximum likelihood with Student weights replaces the biweight, "
                f"{reason}, and Huber's norm, whose coefficients would grow without bound."
            )
        elif "overdispersed" in situations:
            text += (
                " It protects less: it limits the pull of outliers, but rejects none. "
                f"{dispersion_remedy(spec)} allows for the overdispersion and rejects them."
            )
        notes.append(Note("fallback" if "huber_diverges" in situations else "norm", text))
    return notes


def _tied_majority(spec: RobustSpec, response: Response, weights: Array) -> list[Note]:
    """A note if one value of a continuous response holds most of the weight."""
    values, position = np.unique(response.y, return_inverse=True)
    shares = np.bincount(position, weights)
    value = values[shares.argmax()]
    count = np.count_nonzero(position == shares.argmax())
    # Zeros are an ordinary part of a Tweedie or quasi-Poisson response.
    expected = value == response.distribution.support[0]
    if (
        expected
        or count < 3
        or 2 * shares.max() <= shares.sum()
        or weights.min() == weights.max()
        or values.size < 2
    ):
        return []
    name = spec.endog_name
    if values.size == 2:
        remedy = "For a response with two values, use family=Binomial()."
    elif values.size <= FEW_VALUES:
        remedy = f"For a score with few values, use the ordinal model {ordinal_call(spec)}."
    elif value == 0 == values[0]:
        remedy = "For amounts with many zeros, use family=Tweedie(var_power=1.5)."
    else:
        remedy = "Model the tied rows with family=Binomial() and the others apart, "
        remedy += f"or use {ordinal_call(spec)}."
    text = (
        f"Ties decide this fit: {count} of {position.size} values of {name} equal {value:g}. They "
        f"hold most of the weight, which pulls slopes and standard errors towards 0. {remedy}"
    )
    return [Note("ties", text)]


def _other_root(estimate: RobustEstimate, covariance: Covariance) -> list[Note]:
    """Why ``refine`` came to other estimates than a direct fit, if it did."""
    solution = estimate.solution
    if not estimate.spec.refines or solution.scale == 0:
        return []
    try:
        with _silenced():
            other = solve(replace(estimate.spec, refines=False), estimate.options.for_refits())[1]
    except NoEstimateError:
        return []
    with np.errstate(all="ignore"):
        shift = float(
            np.fmax.reduce(np.abs(other.params - solution.params) / covariance.standard_errors)
        )
    if not shift > SAME_FIT:
        return []
    reason = "it begins at another initial estimate, and these data have more than one solution"
    if Psi.of(other.norm).redescends != estimate.equation.psi.redescends:
        reason = f"it takes {norms.label(other.norm)} for these responses"
    text = f"rglm() differs from this by up to {shift:.2g} standard errors: {reason}."
    return [Note("other_root", text)]
