"""Notes that more than one model writes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, NoEstimateError, _warn
from robustglm.families.deviance import Binomial, NegativeBinomial
from robustglm.inference.covariance import Covariance
from robustglm.inputs.checks import listing, row_listing
from robustglm.inputs.related import stored_dummies
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import underived
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.models.base.spec import Spec
from robustglm.notes import Note, naming_rows
from robustglm.sensitivity.rejected import weights_by_level
from robustglm.tuning import (
    FEW_EFFECTIVE_ROWS,
    MUCH_LARGER_ERRORS,
    OUTLIER_CUTOFF,
    SMALL_EFFECTIVE_SHARE,
)


def flagged_rows(residuals: pd.Series) -> list[Note]:
    """``residuals`` are the standardised ones of the flagged rows."""
    if residuals.empty:
        return []
    labels = residuals.index[np.argsort(-residuals.abs().to_numpy(), kind="stable")]
    rule = f"standardised residual beyond {OUTLIER_CUTOFF:g}"
    if len(labels) == 1:
        text = f"Row {labels[0]} is flagged as a possible outlier ({rule})."
    else:
        text = (
            f"{len(labels)} rows are flagged as possible outliers ({rule}), from the largest: "
            f"{listing(labels)}."
        )
    return [naming_rows("flagged_rows", text, otherwise="")]


def gathered_weights(spec: Spec, is_low: Array) -> list[Note]:
    levels = spec.recipe.factor_levels(spec.exog)
    return weights_by_level(is_low, spec.sample.counts, levels, spec.parameters_of)


def invalid_means(fitted: FittedGLM) -> list[Note]:
    labels = fitted.spec.sample.index[np.isnan(fitted.means())]
    if labels.empty:
        return []
    cause = f"The link gives {len(labels)} of the rows no valid mean"
    effect = (
        "so their fitted values are NaN and they count as outliers. The log link has no such limit."
    )
    text = f"{cause} ({row_listing(labels)}), {effect}"
    return [naming_rows("invalid_means", text, otherwise=f"{cause}, {effect}")]


def overdispersed(spec: GLMSpec, robust_scale: float | None) -> list[Note]:
    """``robust_scale`` is the dispersion of the bulk of some counts, if that is well above 1."""
    if robust_scale is None:
        return []
    text = (
        "The counts look overdispersed: even without outliers, their dispersion is near "
        f"{robust_scale:.3g}, not 1 as the family assumes. As a result, ordinary rows may be "
        "flagged and the estimates may be biased. Standard errors are too small, unless they are "
        f"sandwich or bootstrap errors. Use {dispersion_remedy(spec)}."
    )
    return [Note("overdispersion", text)]


def dispersion_remedy(spec: GLMSpec) -> str:
    """The call that allows for overdispersion.

    A robust fit needs the right shape of the variance, and that of counts usually grows faster
    than their mean. So a common scale is advised only where alpha cannot be estimated.
    """
    response = spec.response
    has_precisions = response.holds_counts and bool(np.any(response.weights != 1))
    if isinstance(response.distribution, Binomial) or has_precisions:
        return 'fit(scale="robust")'
    if isinstance(response.distribution, NegativeBinomial):
        return 'rglm(...).fit(alpha="robust")'
    return 'rglm(..., family=sm.families.NegativeBinomial(alpha=1)).fit(alpha="robust")'


def ordinal_call(spec: Spec) -> str:
    """How to advise the ordinal model, which cannot absorb effects."""
    return "wml() with dummies for the fixed effects" if spec.recipe.absorbed else "wml()"


def unequal_weights(sample: Sample, n_params: int) -> list[Note]:
    """Judge sampling weights by Kish's (1965) effective size, ``sum(w) ** 2 / sum(w ** 2)``."""
    weights = sample.sampling_weights
    counts = sample.counts
    effective = (weights @ counts) ** 2 / (weights**2 @ counts)
    if effective >= min(FEW_EFFECTIVE_ROWS * n_params, SMALL_EFFECTIVE_SHARE * counts.sum()):
        return []
    text = (
        f"The sampling weights are so unequal that they are worth {effective:.0f} equal rows. The "
        "rows with the largest weights decide the fit, and the standard errors are unreliable. "
        "Check the weights, or trim them."
    )
    return [Note("unequal_weights", text)]


def unequal_variance(estimate: Estimate, covariance: Covariance) -> list[Note]:
    """Say so if the model's standard errors are much smaller than the rows' own."""
    if covariance.choice.name != "nonrobust" or not estimate.solution.converged:
        return []
    try:
        sandwich = estimate.covariance_matrix(estimate.spec.covariance_choice("HC1"))
    except NoEstimateError:
        return []
    ratios = pd.Series(np.sqrt(np.abs(np.diag(sandwich))), estimate.spec.names)
    ratios /= covariance.standard_errors
    ratios = ratios[ratios > MUCH_LARGER_ERRORS].sort_values(ascending=False)
    if ratios.empty:
        return []
    named = listing((f"{name} ({ratio:.1f} times)" for name, ratio in ratios.items()), 4)
    safer = '"HC3" is safer in small samples'
    if estimate.spec.recipe.absorbed:
        safer = '"cluster" is safer, with the units as groups'
    text = (
        f"Heteroskedasticity-robust standard errors are much larger for {named}, so those shown "
        f'here may be too small. cov_type="HC1" reports the larger ones; {safer}.'
    )
    return [Note("unequal_variance", text, tuple(ratios.index))]


def warn_of_stored_functions(sample: Sample, variable: str | None) -> list[str]:
    """Warn of columns such as ``expersq``, which stay put while ``exper`` moves."""
    stored = _stored_functions(sample)
    if variable is not None and variable not in stored:
        others = replace(
            sample,
            carriers={k: v for k, v in sample.carriers.items() if k != variable},
            variables={k: v for k, v in sample.variables.items() if k != variable},
        )
        stored -= _stored_functions(others)
    if not stored:
        return []
    text = (
        f"{listing(sorted(stored))} follows from other columns, but it is held fixed when they "
        "change, so the effects may mislead. Write it in the formula, as I(x**2), x:z or I(x > "
        "1), so that it changes with them."
    )
    _warn(text, InferenceWarning)
    return [text]


def _stored_functions(sample: Sample) -> set[str]:
    return (set(sample.carriers) - set(underived(sample))) | set(stored_dummies(sample))


def missing_codes(suspects: dict[str, str]) -> list[Note]:
    """The warning is raised when the data are read, and a summary is often read without it."""
    if not suspects:
        return []
    places = listing((f"{name} has {codes}" for name, codes in suspects.items()), 5)
    text = f"Values that often mark missing answers are fitted as real ones: {places}."
    text += " If they do mark them, list them in missing_values=."
    return [Note("missing_codes", text)]
