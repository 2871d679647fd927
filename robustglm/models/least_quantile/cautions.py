"""What a user should be told about a least-quantile fit that exists but is fragile."""

from collections.abc import Iterator

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import FragileFitWarning, ProofWarning
from robustglm.inputs.checks import listing
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.solvers.least_quantile.scale import has_small_counts, is_flat
from robustglm.solvers.least_quantile.solve import QuantileFit


def cautions(
    spec: GLMSpec, fit: QuantileFit, linear: Array, has_slopes: bool
) -> Iterator[tuple[str, type[Warning]]]:
    if fit.timed_out:
        yield (
            "time_limit was reached: this is the best fit so far, and a better one may exist.",
            ProofWarning,
        )
    elif fit.hit_rounding:
        yield (
            "Rounding error kept the proof from reaching a relative 1e-7; lower_bound shows how "
            "far it got. Responses or predictors that vary only in their last digits cause this: "
            "subtract a typical value from them.",
            ProofWarning,
        )

    response = spec.response
    if has_slopes and (has_small_counts(response) or is_flat(response, linear, fit.inner)):
        remedy = "Use refine() or rglm() for the slopes"
        if response.distribution.has_dispersion:
            remedy = "For a score use wml(), and for counts rglm() with a count family"
        yield (
            "Ties can decide this fit: the response has few distinct values (small counts, for "
            f"one), and a fit through the commonest ones pulls the slopes to 0. {remedy}.",
            FragileFitWarning,
        )

    # A response on the boundary bounds a coefficient from one side only.
    informative = np.zeros(len(response), bool)
    informative[fit.inner] = np.isfinite(response.saturated[fit.inner])
    thin = []
    for level in spec.recipe.factor_levels(spec.exog):
        used = np.count_nonzero(informative & level.rows)
        size = np.count_nonzero(level.rows)
        if used <= 1 or used <= min(size / 10, 4):
            thin.append(f"{level.name} ({used} of {size} rows)")
    if thin:
        yield (
            f"The fit rests on almost no rows of the level {listing(thin)}, so those coefficients "
            "and flags are unreliable. Use refine(), a larger q, or merge levels.",
            FragileFitWarning,
        )
