"""What a user should be told about a least-quantile fit that exists but is fragile."""

import numpy as np

from robustglm._typing import Array
from robustglm.inputs.checks import counted, listing
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.models.base.notes import ordinal_call
from robustglm.notes import Note
from robustglm.solvers.least_quantile.scale import has_small_counts, is_flat
from robustglm.solvers.least_quantile.solve import QuantileFit
from robustglm.tuning import THIN_LEVEL_ROWS, THIN_LEVEL_SHARE


def notes_on_fitting(spec: GLMSpec, fit: QuantileFit, linear: Array) -> list[Note]:
    return [*_proof_stopped(fit), *_ties(spec, fit, linear), *_thin_levels(spec, fit)]


def _proof_stopped(fit: QuantileFit) -> list[Note]:
    if fit.timed_out:
        text = "time_limit was reached: this is the best fit so far, and a better one may exist."
    elif fit.hit_rounding:
        text = (
            "Rounding error kept the proof from reaching a relative accuracy of 1e-7, so a better "
            "fit may exist, though none below lower_bound. This happens when values differ only "
            "in their last digits: subtract a typical value from such columns."
        )
    else:
        return []
    return [Note("proof_stopped", text)]


def _ties(spec: GLMSpec, fit: QuantileFit, linear: Array) -> list[Note]:
    response = spec.response
    if not spec.df_model or not (
        has_small_counts(response) or is_flat(response, linear, fit.inner)
    ):
        return []
    remedy = "Use refine() or rglm() for the slopes"
    if response.distribution.has_dispersion:
        remedy = f"For a score use {ordinal_call(spec)}, and for counts rglm() with a count family"
    text = (
        "Ties can decide this fit: the response has few distinct values, and a fit through the "
        f"most common ones pulls the slopes to 0. {remedy}."
    )
    return [Note("ties", text)]


def _thin_levels(spec: GLMSpec, fit: QuantileFit) -> list[Note]:
    # A response on the boundary bounds a coefficient from one side only.
    informative = np.zeros(len(spec.response), bool)
    informative[fit.inner] = np.isfinite(spec.response.saturated[fit.inner])
    thin = []
    for level in spec.recipe.factor_levels(spec.exog):
        used = int(np.count_nonzero(informative & level.rows))
        size = int(np.count_nonzero(level.rows))
        if _is_thin(used, size):
            thin.append(f"{level.name} ({used} of {size} rows)")
    notes = _thin_absorbed_levels(spec, informative)
    if not thin:
        return notes
    remedy = "Use refine(), a larger q, or merge" if fit.q < informative.size else "Merge"
    text = (
        f"The fit rests on almost no rows of the level {listing(thin)}, so those coefficients "
        f"and flags are unreliable. {remedy} levels."
    )
    return [Note("thin_levels", text), *notes]


def _thin_absorbed_levels(spec: GLMSpec, informative: Array) -> list[Note]:
    """Short panels always have some, and the slopes do not suffer, so this is no warning."""
    notes = []
    for factor in spec.recipe.absorbed:
        codes = spec.sample.levels[factor.name]
        if thin := int(_is_thin(np.bincount(codes, informative), np.bincount(codes)).sum()):
            text = (
                f"In {counted(thin, 'level')} of {factor.name} this fit rests on almost no rows, "
                "so the fixed effects and outlier flags of those levels are unreliable. Take them "
                "from refine()."
            )
            notes.append(Note("objective", text))
    return notes


def _is_thin(used: Array | int, size: Array | int) -> Array:
    return used <= np.clip(THIN_LEVEL_SHARE * size, 1, THIN_LEVEL_ROWS)
