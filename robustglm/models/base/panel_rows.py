"""Preparing a newly read model for absorbing: its rows, and a reference for each term."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from robustglm.exceptions import InputError
from robustglm.inputs.recipe import FormulaRecipe
from robustglm.inputs.singletons import uninformative_rows
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.models.base.spec import DroppedRows

SpecT = TypeVar("SpecT", bound=GLMSpec)


def ready_for_absorbing(spec: SpecT) -> SpecT:
    """A newly read spec without its uninformative rows, and with a reference for each term."""
    if not spec.recipe.absorbed:
        return spec
    spec.sample.require_finite(spec.endog_name, spec.recipe.exog_names)
    spec.sample.require_weights()
    return _with_references(_without_uninformative_rows(spec))


def _without_uninformative_rows(spec: SpecT) -> SpecT:
    sample = spec.sample
    is_single, is_at_end = uninformative_rows(sample, spec.response)
    kept = np.flatnonzero(~(is_single | is_at_end))
    if not kept.size:
        raise InputError(
            "No rows are left to fit: each is the only one of its level of a fixed effect, or its "
            f"level has every {spec.endog_name} at one end of the range. Absorb coarser factors."
        )
    source = spec.source
    if kept.size < len(sample):
        sample = sample.take(kept)
        source = source and replace(source, positions=source.positions[kept])
    dropped = DroppedRows(int(is_single.sum()), int(is_at_end.sum()))
    return replace(spec, rows=sample, source=source, uninformative=dropped).compacted()


def _with_references(spec: SpecT) -> SpecT:
    """Omit one column of a term whose own columns add up to something absorbed.

    An event study, ``C(year):treated``, needs a reference year once units are absorbed, and a
    formula cannot know that. Any other dependency is an error, which ``checked`` reports.
    """
    while isinstance(spec.recipe, FormulaRecipe):
        if not any(len(columns) > 1 for columns in spec.terms.values()):
            break
        dependent = spec.absorbed_dependency
        if dependent is None:
            break
        own = next(columns for columns in spec.terms.values() if dependent[0] in columns)
        if len(own) == 1 or not set(dependent.tolist()) <= set(own):
            break
        column = spec.recipe.choose_reference(dependent.tolist())
        rows = replace(spec.sample, exog=np.asfortranarray(np.delete(spec.exog, column, axis=1)))
        spec = replace(spec, recipe=spec.recipe.omitting(column), rows=rows)
    return spec
