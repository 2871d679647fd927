"""Fitting a RobustGLM from start to finish: the root, its covariance and the warnings."""

from dataclasses import replace

import numpy as np

from robustglm.inference.covariance import CovarianceChoice
from robustglm.models.base.error_notes import doubts_about_errors
from robustglm.models.base.estimate import FinishedFit
from robustglm.models.base.notes import unequal_weights
from robustglm.models.robust_glm.estimate import RobustEstimate
from robustglm.models.robust_glm.notes import notes_on_fitting
from robustglm.models.robust_glm.panel_estimate import estimate_for
from robustglm.models.robust_glm.solving import solve
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.notes import raise_warnings


def fit_robust_glm(
    given: RobustSpec, options: SolveOptions, choice: CovarianceChoice
) -> FinishedFit[RobustEstimate]:
    with given.naming_levels(given.response.saturated == end for end in (-np.inf, np.inf)):
        spec, solution = solve(given, options)
    estimate = estimate_for(spec, solution, options)
    notes = notes_on_fitting(estimate) + unequal_weights(spec.sample, solution.params.size)
    raise_warnings(notes)
    covariance = estimate.covariance(replace(choice, seed=options.seed))
    doubts = doubts_about_errors(spec, covariance)
    raise_warnings(doubts)
    return FinishedFit(estimate, covariance, notes + doubts)
