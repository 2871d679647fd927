"""Fitting WML from start to finish: the maximum, its covariance and the warnings."""

from dataclasses import replace

from robustglm._typing import Array, Seed
from robustglm.exceptions import DataWarning, _warn
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inputs import checks
from robustglm.models.base.error_notes import doubts_about_errors
from robustglm.models.base.estimate import FinishedFit
from robustglm.models.base.notes import unequal_weights
from robustglm.models.ordinal.estimate import OrdinalEstimate
from robustglm.models.ordinal.notes import notes_on_fitting
from robustglm.models.ordinal.spec import OrdinalSpec
from robustglm.notes import raise_warnings


def fit_ordinal(
    spec: OrdinalSpec,
    choice: CovarianceChoice,
    maxiter: int,
    rng: Seed = 0,
    start: Array | None = None,
) -> FinishedFit[OrdinalEstimate]:
    with spec.naming_levels(spec.endog == end for end in (0, len(spec.levels) - 1)):
        solution, maximum = spec.solve(maxiter, checks.generator(rng), start)
    if solution.leverage is not None and not solution.leverage.names:
        _warn(
            "There is nothing to weight: no predictor is continuous, so this is plain "
            "maximum likelihood. Pass weight_function=None to say so.",
            DataWarning,
        )
    estimate = OrdinalEstimate(spec, solution, maxiter, maximum)
    notes = notes_on_fitting(estimate) + unequal_weights(spec.sample, solution.params.size)
    raise_warnings(notes)
    covariance = estimate.covariance(replace(choice, seed=checks.seed_of(rng)))
    doubts = doubts_about_errors(spec, covariance)
    raise_warnings(doubts)
    return FinishedFit(estimate, covariance, notes + doubts)
