"""The check that no single row moves a slope by over a standard error."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import RobustGLMError
from robustglm.inference.covariance import Covariance
from robustglm.inputs.checks import listing
from robustglm.inputs.sample import Sample
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.extremes import factor_terms
from robustglm.models.base.model import SpecT
from robustglm.notes import Note, naming_rows
from robustglm.sensitivity.expansion import Expansion
from robustglm.tuning import MOST_FINDINGS, ONE_ROW_SHIFT, SCREENING_SHARE


def row_label(sample: Sample, row: int) -> Hashable:
    """In Python's own types, so that a label of several levels prints plainly."""
    return sample.index[[row]].item()


def without_observation(spec: SpecT, row: int) -> tuple[SpecT, Array]:
    """The model less one observation, and the positions of the rows that it keeps.

    A row with a frequency loses one copy, just as if the copies were rows of their own.
    """
    sample = spec.sample
    positions = np.arange(len(sample))
    if sample.frequencies[row] <= 1:
        others = np.delete(positions, row)
        rest, kept = spec.for_refit(sample.take(others))
        return rest, others[kept]
    frequencies = sample.frequencies - (positions == row)
    return spec.for_refit(replace(sample, extras=sample.extras | {"freq_weights": frequencies}))


def one_row_notes(estimate: Estimate, expansion: Expansion, covariance: Covariance) -> list[Note]:
    """Screen every row with a Newton step, and fit afresh without the worst."""
    spec = estimate.spec
    sample = spec.sample
    params = estimate.solution.params
    is_level = np.zeros(params.size, bool)
    for term in factor_terms(spec):
        is_level[spec.terms[term]] = True
    is_checked = spec.is_slope & (covariance.standard_errors > 0)
    # Dummies that few clusters or rows decide have no valid standard errors.
    is_checked &= ~(is_level & covariance.understates(np.eye(params.size)))
    errors = np.where(is_checked, covariance.standard_errors, np.inf)

    found = []
    failed = []
    for row in _suspects(np.abs(expansion.steps_without_each()) / errors[:, None], is_level):
        refitted = _refit_without(estimate, row)
        if refitted is None:
            failed.append(row_label(sample, row))
        elif (shifts := np.abs(refitted - params) / errors).max() > ONE_ROW_SHIFT:
            found.append((row, refitted, shifts))

    notes = []
    if found:
        found.sort(key=lambda finding: -finding[2].max())
        notes.append(_note(estimate, found))
    if failed:
        text = "Not checked: how far {} moves the slopes. Without it no estimate is found."
        named = text.format(f"row {' or '.join(map(str, failed))}")
        notes.append(naming_rows("other", named, otherwise=text.format("an influential row")))
    return notes


def _suspects(shifts: Array, is_level: Array) -> list[int]:
    """The rows worth a refit. Small levels always lean on single rows, so their turn is last."""
    rows: list[int] = []
    for part in (shifts[~is_level], shifts[is_level]):
        largest = part.max(axis=0, initial=0.0)
        over = np.flatnonzero(largest > SCREENING_SHARE * ONE_ROW_SHIFT)
        # Rounding must not decide between rows that tie.
        rows += over[np.argsort(-largest[over].round(6), kind="stable")].tolist()
    return list(dict.fromkeys(rows))[:MOST_FINDINGS]


def _refit_without(estimate: Estimate, row: int) -> Array | None:
    try:
        return estimate.refit(without_observation(estimate.spec, row)[0])
    except RobustGLMError:
        return None


def _note(estimate: Estimate, found: list[tuple[int, Array, Array]]) -> Note:
    """``found`` holds each row with the estimates without it, and their shifts in errors."""
    sample = estimate.spec.sample
    names = estimate.spec.names
    worst_terms = []
    named = []
    unnamed: list[str] = []
    for row, refitted, shifts in found:
        worst = shifts.argmax()
        worst_terms.append(names[worst])
        effect = (
            f"{names[worst]} goes from {estimate.solution.params[worst]:.3g} to "
            f"{refitted[worst]:.3g} ({shifts[worst]:.1f} standard errors)"
        )
        which = "one copy of row" if sample.frequencies[row] > 1 else "row"
        named.append(f"without {which} {row_label(sample, row)}, {effect}")
        unnamed.append(f"without {'another' if unnamed else 'it'}, {effect}")
    largest = np.max([shifts for _, _, shifts in found], axis=0)
    terms = [names[k] for k in np.argsort(-largest) if largest[k] > ONE_ROW_SHIFT]
    others = [term for term in terms if term not in worst_terms]
    opening = "One row moves a coefficient by over a standard error: "
    closing = f". Also moved: {listing(others, MOST_FINDINGS)}." if others else "."
    closing += " Check such rows, and report the fit with and without them."
    text = opening + "; ".join(named) + closing
    return naming_rows("one_row", text, terms, otherwise=opening + "; ".join(unnamed) + closing)
