"""What marginal effects take from a model: weights, offsets, groups, and the response's scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, InputError, _warn
from robustglm.inference.margins import METHODS, MarginalEffects, marginal_effects
from robustglm.inference.places import Fit, OffsetPart, Remarks
from robustglm.inference.response_scale import ResponseScale, response_scale
from robustglm.inputs.checks import counted, listing, require_choice
from robustglm.inputs.date_terms import with_terms_for_dates
from robustglm.inputs.expressions import is_lagged, summarises_column
from robustglm.inputs.related import spread_variables, transformed_terms
from robustglm.inputs.sample import RowSource
from robustglm.inputs.variables import Variables
from robustglm.models.base.fitted_model import FittedModel
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.models.base.notes import warn_of_stored_functions
from robustglm.models.base.spec import Spec

_PLACES = ("overall", "mean", "median")


def effects_of(
    fitted: FittedModel,
    covariance: Array,
    df: float | None,
    weights: Array,
    notes: list[str],
    *,
    at: str | Mapping[str, Any],
    by: Any,
    wrt: str | None,
    method: str,
    dummy: bool,
) -> MarginalEffects:
    """``weights`` are the rows' case weights, with 0 for those that the fit leaves out."""
    spec = fitted.spec
    chosen = at if isinstance(at, Mapping) else {}
    if not isinstance(at, Mapping) and not (isinstance(at, str) and at in _PLACES):
        raise InputError(
            "at must be one of 'overall', 'mean', 'median', or a dict of values such as "
            f'{{"age": [30, 60]}}; got {at!r}.'
        )
    require_choice("method", method, METHODS)
    is_stated = wrt is not None
    if wrt is None:
        wrt = "variables" if chosen or by is not None else "columns"
    require_choice("wrt", wrt, ("columns", "variables"))

    remarks = Remarks()
    variables = Variables(spec.recipe, spec.sample)
    if wrt == "variables":
        variables = with_terms_for_dates(variables, chosen)
        if terms := [n for n in variables.recipe.predictors if n not in spec.recipe.predictors]:
            remarks.notes.append(f"Terms of dates or labels move one at a time: {listing(terms)}.")
    else:
        (remarks.notes if is_stated else remarks.doubts).extend(_about_columns(spec, method))
        if lags := list(filter(is_lagged, getattr(spec.recipe, "factor_codes", ()))):
            remarks.notes.append(
                f"{listing(lags)} stays while other columns move, so an effect is that of its "
                "column alone, and need not be that of a lasting change in the variable."
            )
    fit = Fit(
        fitted.curves(covariance),
        variables,
        spec.offset_of(spec.sample) + fitted.absorbed_part(spec.sample),
        _offset_parts(spec, chosen),
        _weights(spec, weights, remarks.notes),
        spec.is_slope_column,
        spec.outcome_labels,
        df,
        _scale(spec, method),
        isinstance(spec, GLMSpec) and spec.family.link.is_identity,
        fitted.effects_with_errors(),
    )
    groups = _group_labels(spec, by)
    remarks.notes += [*warn_of_stored_functions(spec.sample, None), *notes]
    effects = marginal_effects(fit, at, groups, wrt, method, dummy, remarks)
    for doubt in dict.fromkeys(remarks.doubts):
        _warn(doubt, InferenceWarning)
    return effects


def _about_columns(spec: Spec, method: str) -> list[str]:
    """Why the effect of a column may not be that of a variable."""
    remedy = 'get_margeff(wrt="variables") moves each variable through all its terms'
    codes = getattr(spec.recipe, "factor_codes", ())
    if across_rows := [code for code in codes if is_lagged(code) or summarises_column(code)]:
        remedy += f", once you store {listing(across_rows)} in the table"
    if spread := spread_variables(spec.recipe, spec.sample):
        return [
            "These effects move one column of the design while the others stay, so none of them "
            f"is the effect of {listing(spread)}. {remedy}."
        ]
    if method.endswith("ex") and (terms := transformed_terms(spec.recipe)):
        return [f"ex is a proportional change of {listing(terms)}, not of a variable. {remedy}."]
    return []


def _weights(spec: Spec, weights: Array, notes: list[str]) -> Array:
    """A proportion or rate stands for all its trials or exposure, as if those were rows."""
    if left_out := spec.sample.counts @ (weights == 0):
        notes.append(f"The effects leave out {counted(left_out, 'row')} without weight in the fit.")
    if not isinstance(spec, GLMSpec) or np.ptp(spec.response.weights) == 0:
        return weights
    if spec.family.distribution.has_dispersion or spec.response.holds_counts:
        notes.append(
            "var_weights are precisions, so they do not weight the average of the effects."
        )
        return weights
    unit = "trials" if spec.family.name == "Binomial" else "exposure (var_weights)"
    notes.append(f"Each row counts by its {unit}.")
    return weights * spec.response.weights


def _scale(spec: Spec, method: str) -> ResponseScale:
    is_proportional = method.startswith("ey")
    codes = getattr(spec.recipe, "responses", ())
    if not isinstance(spec, GLMSpec) or spec.family.name == "Binomial":
        outcome = "probability" if isinstance(spec, GLMSpec) else "probability of each level"
        return response_scale(None, spec.endog_name, outcome, False, is_proportional)
    outcome = "mean at the exposure" if "exposure" in spec.sample.extras else "mean"
    is_linear = spec.family.link.is_identity
    code = codes[0] if codes else None
    return response_scale(code, spec.endog_name, outcome, is_linear, is_proportional)


def _offset_parts(spec: Spec, chosen: Mapping[str, Any]) -> list[OffsetPart]:
    """The variables behind the offset and the exposure, whether they were named or copied."""
    sample = spec.sample
    known = sample.carriers | sample.variables
    numbers = {
        name: known[name]
        for name in spec.recipe.predictors
        if name in known and known[name].dtype.kind in "iuf"
    }
    parts = []
    for role in (role for role in spec.offsets if role in sample.extras):
        own = OffsetPart(
            spec.recipe.extra_columns.get(role) or "", sample.extras[role], role == "exposure"
        )
        candidates = [own] if own.name in chosen or own.name in numbers else []
        for name, values in numbers.items():
            candidates.append(OffsetPart(name, values, False))
            candidates += [OffsetPart(name, values, True)] if (values > 0).all() else []
        offset = own.at(own.values)
        matches = (p for p in candidates if np.allclose(p.at(p.values), offset, 1e-6, 1e-12))
        parts += list(matches)[:1]
    return parts


def _group_labels(spec: Spec, by: Any) -> dict[str, pd.Series]:
    """The labels of the rows in use, for each name or array in ``by``."""
    sample = spec.sample
    if by is None:
        return {}
    if isinstance(by, pd.DataFrame):
        by = [column for _, column in by.items()]
    is_several = isinstance(by, list | tuple) and len(by) < len(sample)
    ways = list(by) if is_several else [by]
    if not ways or not all(isinstance(way, str) or np.ndim(way) == 1 for way in ways):
        raise InputError("by must be a column name, a label for each row, or a list of those.")
    known = sample.carriers | sample.variables
    found = {}
    for k, way in enumerate(ways):
        unnamed = "group" if len(ways) == 1 else f"group {k + 1}"
        name = way if isinstance(way, str) else str(getattr(way, "name", None) or unnamed)
        if name in found:
            raise InputError(f"by has {name!r} twice. Drop one, or rename it.")
        if isinstance(way, str) and way in known:
            found[name] = pd.Series(known[way])
            continue
        labels = spec.named_groups(way, "by")
        if isinstance(labels, pd.Categorical):
            labels = pd.Series(labels, _source_for(spec, labels).frame.index[: len(labels)])
        found[name] = _source_for(spec, labels).lookup("by", labels)
    return found


def _source_for(spec: Spec, labels: Any) -> RowSource:
    """Labels may run over the caller's table, or over the rows in use."""
    index = spec.sample.index
    source = spec.source
    is_for_rows_in_use = not isinstance(labels, str) and len(labels) == len(index)
    if source is None or (is_for_rows_in_use and len(index) != len(source.frame)):
        return RowSource(pd.DataFrame(index=index), np.arange(len(index)))
    return source
