"""What a user should be told about an ordinal fit."""

import numpy as np

from robustglm.inference.covariance import Covariance
from robustglm.inputs.checks import listing
from robustglm.leverage.rule import decisive_notes
from robustglm.leverage.weights import low_weights
from robustglm.models.base.incidental import incidental_parameters
from robustglm.models.base.notes import gathered_weights, unequal_variance
from robustglm.models.base.row_checks import few_rows_notes
from robustglm.models.ordinal.estimate import OrdinalEstimate
from robustglm.models.ordinal.spec import OrdinalSpec
from robustglm.notes import Note, naming_rows
from robustglm.tuning import ALMOST_NO_WEIGHT

_LISTED_ROWS = 5


def notes_on_levels(spec: OrdinalSpec) -> list[Note]:
    texts = [
        f"Levels: {' < '.join(map(str, spec.levels))}.",
        "A positive slope makes higher levels more likely: P(Y <= j) = F(threshold_j - x'b).",
    ]
    if spec.nonparallel:
        texts.append(f"A slope for each threshold: {listing(spec.nonparallel, 20)}.")
    return [Note("levels", text) for text in texts]


def notes_on_fitting(estimate: OrdinalEstimate) -> list[Note]:
    solution = estimate.solution
    sample = estimate.spec.sample
    notes = estimate.fitted.crossing_notes(sample)
    notes += _coded_level(estimate.spec)
    notes += incidental_parameters(estimate.spec, sample.counts.sum())
    if solution.set_aside is not None:
        notes.append(solution.set_aside.note(sample.index))
    if solution.leverage is not None:
        notes.append(solution.leverage.note())
    if not solution.converged:
        text = (
            f"The iteration stopped after {solution.iterations} steps without converging, so "
            "do not trust these figures. Raise maxiter, or check for extreme predictors."
        )
        notes.append(Note("convergence", text))
    return notes


def _coded_level(spec: OrdinalSpec) -> list[Note]:
    """A robust fit can reject a code among numbers, but never one that is a level."""
    name = spec.recipe.endog_name
    codes = (spec.recipe.suspected_codes or {}).get(name)
    if codes is None:
        return []
    text = (
        f"The ordered levels of {name} include {codes}. If that marks a missing answer, it "
        "distorts every estimate, since no weight can reject a level. List it in missing_values=."
    )
    return [Note("coded_level", text)]


def notes_from_rows(estimate: OrdinalEstimate, covariance: Covariance) -> list[Note]:
    spec = estimate.spec
    weights = estimate.weights()
    terms = spec.likelihood().intervals(estimate.scaled_params)
    information = np.abs(terms.by_lower_twice + terms.by_upper_twice + 2 * terms.by_both)
    return [
        *gathered_weights(spec, weights < ALMOST_NO_WEIGHT),
        *low_weights(weights, weights, spec.sample.counts),
        *_downweighted_rows(estimate),
        *decisive_notes(spec.sample, weights * np.nan_to_num(information), spec.names),
        *few_rows_notes(estimate, covariance),
        *unequal_variance(estimate, covariance),
    ]


def _downweighted_rows(estimate: OrdinalEstimate) -> list[Note]:
    leverage = estimate.solution.leverage
    if leverage is None or not leverage.names:
        return []
    sample = estimate.spec.sample
    weights = estimate.weights()
    order = np.lexsort((-leverage.distances(sample), weights))
    order = order[sample.case_weights[order] > 0]
    lowest = order[weights[order] < min(weights.max(), 1.0)][:_LISTED_ROWS]
    rows = [f"{sample.index[i]} ({weights[i]:.2g})" for i in lowest]
    text = f"Most downweighted rows (weight): {', '.join(rows) or 'none'}."
    return [naming_rows("downweighted_rows", text, otherwise="")]
