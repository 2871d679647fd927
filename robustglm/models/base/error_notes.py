"""What the standard errors allow for, and where they cannot be trusted."""

import numpy as np

from robustglm._typing import Array
from robustglm.inference.clusters import own_dummies
from robustglm.inference.covariance import Covariance
from robustglm.inputs.checks import counted, listing
from robustglm.models.base.order_notes import doubts_about_order
from robustglm.models.base.spec import Spec
from robustglm.notes import Note
from robustglm.tuning import BOOTSTRAP_ROWS, BOOTSTRAP_ROWS_EACH, MANY_PARAMETERS_SHARE

DOUBTS_ABOUT_ERRORS = ("understated_errors", "small_bootstrap", "row_order", "cluster_dummies")


def about_errors(spec: Spec, covariance: Covariance) -> list[Note]:
    """What the standard errors allow for."""
    texts = [_design(covariance.facts)]
    if covariance.is_repaired:
        texts.append(
            "The two-way covariance was not positive semi-definite, so its negative eigenvalues "
            "are set to 0 (Cameron, Gelbach and Miller). That is common with few clusters."
        )
    notes = [Note("covariance", text) for text in texts if text]
    if "sampling_weights" in spec.recipe.extra_columns:
        text = "With sampling weights the estimates describe the weighted population."
        notes.append(Note("sampling_weights", text))
    return notes


def _design(facts: dict[str, int]) -> str:
    groups = facts.get("n_groups")
    if "reps" in facts:
        drawn = f"{groups} clusters" if groups else "rows"
        return f"Bootstrap of {drawn}: {facts['reps']} refits, {facts['n_failed']} failed."
    if "n_strata" in facts:
        strata = "1 stratum" if facts["n_strata"] == 1 else f"{facts['n_strata']} strata"
        return f"Standard errors allow for {f'{groups} clusters in ' if groups else ''}{strata}."
    if "n_groups_1" in facts:
        sizes = f"{facts['n_groups_1']} and {facts['n_groups_2']}"
        return f"Standard errors allow for two-way clusters, {sizes} in number."
    if groups:
        return f"Standard errors allow for {groups} clusters."
    if "maxlags" in facts:
        return f"Standard errors allow for autocorrelation (HAC), with {facts['maxlags']} lags."
    return ""


def doubts_about_errors(spec: Spec, covariance: Covariance) -> list[Note]:
    """Why the standard errors may be wrong."""
    notes = doubts_about_order(spec) if covariance.choice.maxlags else []
    return notes + _small_bootstrap(spec, covariance) + _understated(spec, covariance)


def _small_bootstrap(spec: Spec, covariance: Covariance) -> list[Note]:
    n = spec.sample.counts.sum()
    size = len(spec.names)
    if "reps" not in covariance.facts or n >= max(BOOTSTRAP_ROWS, BOOTSTRAP_ROWS_EACH * size):
        return []
    sandwich = "HC3" if covariance.choice.clusters is None else "cluster"
    text = (
        f"Do not trust the bootstrap with {n:g} observations for {counted(size, 'parameter')}. A "
        "resample repeats some rows and lacks a third of them, so its fit can be far off, and "
        f'the standard errors can be several times too large. Use cov_type="{sandwich}" with '
        "use_t=True."
    )
    return [Note("small_bootstrap", text)]


def _understated(spec: Spec, covariance: Covariance) -> list[Note]:
    """Name the coefficients whose standard errors are too small by construction."""
    if covariance.blind_spot is None:
        return []
    names = np.array(spec.names, object)
    is_weak = covariance.understates(np.eye(names.size))
    is_own = is_weak & _belongs_to_clusters(spec, covariance)
    notes = _uncorrected(spec, covariance)
    if (is_weak & ~is_own).any():
        notes.append(_few_decide(spec, covariance, np.flatnonzero(is_weak & ~is_own)))
    if is_own.any():
        text = (
            "Each cluster has a dummy of its own, so ignore the standard errors of those dummies "
            f"and of the {'thresholds' if spec.has_thresholds else 'intercept'}, and tests of "
            "them. Others are not affected by this."
        )
        notes.append(Note("cluster_dummies", text, tuple(names[is_own])))
    return notes


def _belongs_to_clusters(spec: Spec, covariance: Covariance) -> Array:
    """Marks the clusters' own dummies, and the intercepts that go with them."""
    columns = np.array(spec.recipe.exog_names, object)
    own = {
        name
        for codes in covariance.choice.groupings
        for name in columns[own_dummies(codes, spec.exog)]
    }
    if not own:
        return np.zeros(len(spec.names), bool)
    return np.array([name in own for name in spec.names]) | ~spec.is_slope


def _few_decide(spec: Spec, covariance: Covariance, weak: Array) -> Note:
    assert covariance.blind_spot is not None
    shares = covariance.blind_spot.shares(np.eye(len(spec.names)))
    # A factor's many levels must not crowd a single predictor out of the list.
    width = {j: len(own) for own in spec.terms.values() for j in own}
    order = sorted(weak, key=lambda j: (not spec.is_slope[j], width.get(j, 1), -shares[j]))
    terms = tuple(spec.names[j] for j in order)
    if not covariance.choice.groupings:
        text = (
            f"One or two rows decide {listing(terms)}. A fit passes close to such rows, so these "
            "standard errors are much too small. If the rows make up a rare level, merge it."
        )
        # HC3 takes neither absorbed effects nor strata.
        if not spec.recipe.absorbed and covariance.choice.strata is None:
            text += ' If their predictors are extreme, use cov_type="HC3".'
        return Note("understated_errors", text, terms)
    named = (f"{spec.names[j]} (in effect {1 / shares[j]:.1f} clusters)" for j in order)
    text = (
        f"Too few clusters decide {listing(named)}, as happens when only a few are treated. These "
        "standard errors are too small, so do not trust their tests and intervals. Ignoring the "
        "clusters does not help: you need more clusters in which the predictor varies, or a "
        "randomisation test."
    )
    return Note("understated_errors", text, terms)


def _uncorrected(spec: Spec, covariance: Covariance) -> list[Note]:
    choice = covariance.choice
    size = len(spec.names) + spec.n_effects
    share = size / spec.sample.counts.sum()
    if choice.name != "HC0" or choice.strata is not None or share <= MANY_PARAMETERS_SHARE:
        return []
    text = (
        f"HC0 ignores that the model's {counted(size, 'parameter')} use up {share:.0%} of the "
        f"degrees of freedom, so its standard errors are about {1 - np.sqrt(1 - share):.0%} too "
        'small. Use cov_type="HC1", or "cluster" if the rows come in groups.'
    )
    return [Note("understated_errors", text)]
