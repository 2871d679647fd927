"""Whether one model is a special case of another, on the same observations."""

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inference.hypotheses import WaldTests
from robustglm.inference.nested import NestedComparison, coordinates, wald_comparison
from robustglm.inputs.checks import listing
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.models.base.spec import Spec

# Links are told apart by their values at these means.
_MEANS = np.array([0.2, 0.5, 0.7])


def compare_models(
    larger: Spec, smaller: Spec, tests: WaldTests, doubts: list[str]
) -> NestedComparison:
    """``tests`` are those of the larger fit, and ``doubts`` its notes on the standard errors."""
    _require_same_setting(larger, smaller)
    embedding = _embedding(smaller, larger)
    if embedding is None and _embedding(larger, smaller) is not None:
        raise InputError(
            "The fits are in the wrong order: the argument is the larger model. Write "
            "larger.compare_nested(smaller)."
        )
    if embedding is None:
        raise InputError(
            f"The models are not nested: {_described(larger)} cannot express every fit of "
            f"{_described(smaller)}. Fit a model with the terms of both, and compare it with each."
        )
    if len(smaller.names) == len(larger.names):
        raise InputError(
            "The two models allow the same fits, so there is nothing to test. Leave a term out of "
            "the smaller one. To compare two estimators, see compare_classical()."
        )
    notes = [
        f"Larger model: {_described(larger)}",
        f"Smaller model: {_described(smaller)}",
        "A small p-value is evidence against the smaller model. The test uses the estimates and "
        "the covariance of the larger fit.",
    ]
    return wald_comparison(tests, embedding, [*notes, *doubts])


def _described(spec: Spec) -> str:
    text = spec.recipe.formula or f"{spec.endog_name} on {listing(spec.recipe.exog_names)}"
    free = getattr(spec, "nonparallel", ())
    return f"{text}, with {listing(free)} nonparallel" if free else text


def _require_same_setting(larger: Spec, smaller: Spec) -> None:
    """Refuse models that differ in more than their columns."""
    if _family(larger) != _family(smaller) or not _have_same_link(larger, smaller):
        raise InputError(
            f"The fits have different families or links: {_family(larger)} and "
            f"{_family(smaller)}. Fit both with the same."
        )
    # Other effects drop other singletons, so they are named before the rows are.
    if len(larger.recipe.absorbed) != len(smaller.recipe.absorbed):
        raise _other_effects(larger, smaller)
    _require_same_rows(larger.sample.index, smaller.sample.index)
    if _partitions(larger) != _partitions(smaller):
        raise _other_effects(larger, smaller)
    if not _agree(larger.endog, smaller.endog):
        raise InputError(
            f"The fits have different responses: the values of {larger.endog_name} in one are not "
            f"those of {smaller.endog_name} in the other. Fit both to the same response."
        )
    theirs = _row_options(smaller)
    for name, values in _row_options(larger).items():
        if not _agree(values, theirs[name]):
            raise InputError(f"The fits differ in their {name}. Give both the same.")


def _family(spec: Spec) -> str:
    if not isinstance(spec, GLMSpec):
        return f"ordinal ({getattr(spec, 'distr', '')} link)"
    family = spec.family.statsmodels
    # NegativeBinomial's alpha is a dispersion, which each fit may estimate for itself.
    name = spec.family.name if hasattr(family, "var_power") else type(family).__name__
    return f"{name} ({type(family.link).__name__} link)"


def _have_same_link(first: Spec, second: Spec) -> bool:
    if not (isinstance(first, GLMSpec) and isinstance(second, GLMSpec)):
        return True
    return _agree(first.family.statsmodels.link(_MEANS), second.family.statsmodels.link(_MEANS))


def _require_same_rows(larger: pd.Index, smaller: pd.Index) -> None:
    if larger.equals(smaller):
        return
    if len(larger) == len(smaller) and set(larger) == set(smaller):
        raise InputError("The fits have their rows in different orders. Fit both to one table.")
    raise InputError(
        f"The fits use different rows: this one has {len(larger)} and the other {len(smaller)}, "
        "and their labels differ. Missing values in an added term are the usual cause. Fit the "
        "smaller model with subset=larger.fittedvalues.index."
    )


def _other_effects(larger: Spec, smaller: Spec) -> InputError:
    first, second = (
        " + ".join(factor.name for factor in spec.recipe.absorbed) or "none"
        for spec in (larger, smaller)
    )
    return InputError(
        f"The fits absorb different fixed effects: {first} in one and {second} in the other. "
        "Absorb the same in both. To test a factor, write it as C(name) before the bar."
    )


def _partitions(spec: Spec) -> set[bytes]:
    """How each absorbed factor groups the rows, whatever it and its levels are called."""
    return {pd.factorize(codes)[0].tobytes() for codes in spec.sample.levels.values()}


def _row_options(spec: Spec) -> dict[str, Array]:
    sample = spec.sample
    options = {
        "offset or exposure": spec.offset_of(sample),
        "freq_weights": sample.frequencies,
        "sampling_weights": sample.sampling_weights,
    }
    if isinstance(spec, GLMSpec):
        options["var_weights or trials"] = spec.response.weights
    return options


def _agree(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-12, atol=1e-12 * np.median(np.abs(first)))


def _columns(spec: Spec) -> Array:
    """The design in the rows that count, less its fit on any absorbed effects."""
    is_counted = spec.sample.counts > 0
    if isinstance(spec, GLMSpec) and spec.recipe.absorbed:
        within = spec.centring.design.within(is_counted.astype(float))
        return (within.T * spec.centring.spread)[is_counted]
    return spec.exog[is_counted]


def _embedding(inner: Spec, outer: Spec) -> Array | None:
    """The matrix that turns the inner model's slopes into the outer one's, if there is one.

    Thresholds are free in both models, so each stands for itself.
    """
    basis = _columns(outer)
    p = basis.shape[1]
    if outer.has_thresholds:
        basis = np.column_stack([basis, np.ones(len(basis))])
    parts = coordinates(_columns(inner), basis)
    if parts is None:
        return None
    embedding = np.zeros((len(outer.names), len(inner.names)))
    pairs = zip(outer.column_parameters.T, inner.column_parameters.T, strict=True)
    for threshold, (rows, columns) in enumerate(pairs):
        block = np.zeros((p, len(inner.names)))
        block[:, columns] = parts[:p]
        # A slope that all thresholds share cannot stand for one that varies among them.
        is_shared = rows == outer.column_parameters[:, 0]
        if threshold and not np.array_equal(embedding[rows[is_shared]], block[is_shared]):
            return None
        embedding[rows] = block
    if outer.has_thresholds:
        embedding[np.flatnonzero(~outer.is_slope), np.flatnonzero(~inner.is_slope)] = 1.0
    return embedding
