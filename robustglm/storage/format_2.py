"""Reads the results of format 2, which had flat fields and kept notes as bare text.

Nothing else knows those fields, or reads the text of a note. Format 1 passes through here too.
"""

import re
from collections.abc import Iterable
from typing import Any

from robustglm.storage.records import build

Fields = dict[str, Any]

# How each kind of note began. The texts of released formats cannot change.
_KINDS = {
    "Flagged rows": "flagged_rows",
    "Rows with almost no weight": "low_weights",
    "Remote values": "remote_values",
    "Most downweighted": "downweighted_rows",
    "The cumulative probabilities cross": "crossing",
    "The sampling weights are so unequal": "unequal_weights",
    "Heteroskedasticity-robust": "unequal_variance",
    "The counts look overdispersed": "overdispersion",
    "The biweight": "norm",
    "The start": "start",
    "Huber's norm has no": "fallback",
    "Hard leverage weights leave": "fallback",
    "Ties": "ties",
    "Exact fit": "exact_fit",
    "The iteration stopped": "convergence",
    "Classical refit": "classical_refit",
    "rglm() differs": "other_root",
    "time_limit": "proof_stopped",
    "Rounding error": "proof_stopped",
    "The fit rests on almost no rows": "thin_levels",
}


def upgraded(tag: str, fields: Fields) -> Fields:
    """The fields that a record with this tag has today."""
    if tag in ("lms results", "lmd results"):
        return fields | _notes_of(fields)
    if tag == "rglm results":
        return fields | _notes_of(fields) | _covariance_of(fields) | _robust_glm(fields)
    if tag == "wml results":
        return fields | _notes_of(fields) | _covariance_of(fields) | _ordinal(fields)
    return fields


def _robust_glm(old: Fields) -> Fields:
    own = {name: old[name] for name in ("scale", "norm", "weight_function", "start")}
    options = {"scale": old["scale_option"], "alpha": old.get("alpha_option")}
    return {
        "solution": build("robust solution", _solution_of(old) | own),
        "options": build("solve options", options | {"maxiter": old["maxiter"], "seed": 0}),
    }


def _ordinal(old: Fields) -> Fields:
    return {"solution": build("ordinal solution", _solution_of(old) | {"llf": old["llf"]})}


def _solution_of(old: Fields) -> Fields:
    return {
        "params": old["params"],
        "converged": old["converged"],
        "iterations": old.get("iterations", 0),
        "leverage": old.get("leverage"),
        "set_aside": old.get("set_aside"),
    }


def _covariance_of(old: Fields) -> Fields:
    """The results of ``rglm`` did not keep their clusters, so those cannot be refitted."""
    facts = dict(old.get("cov_kwds", {}))
    choice = {
        "name": old["cov_type"],
        "clusters": old.get("clusters"),
        "corrected": old.get("use_correction", old["cov_type"] != "HAC"),
        "use_t": old.get("use_t", False),
        **{name: facts[name] for name in ("maxlags", "reps") if name in facts},
    }
    covariance = {"matrix": old["covariance"], "choice": build("covariance choice", choice)}
    return {"covariance": build("covariance", covariance | {"facts": facts})}


def _notes_of(old: Fields) -> Fields:
    """Notes that come from the rows are worked out afresh, unless a summary had done so."""
    names = old["model"].exog_names
    labels = old["model"].data.row_labels
    fit_notes = _notes([*old.get("notes", ()), old.get("crossed_note", "")], names)
    if old.get("set_aside") is not None:
        fit_notes.append(old["set_aside"].note(labels))
    if old.get("leverage") is not None and "cov_type" in old:
        fit_notes.append(old["leverage"].note())
    variance_notes = _notes([old.get("variance_note", "")], names)
    fit_notes += [note for note in variance_notes if note.kind == "unequal_weights"]
    if labels is not None and ("flagged_note" not in old or old.get("n_invalid_means")):
        return {"fit_notes": fit_notes}

    texts = [old.get(f"{name}_note", "") for name in ("flagged", "downweighted", "refinement")]
    row_notes = _notes([*texts, *old.get("weight_notes", ())], names)
    row_notes += [note for note in variance_notes if note.kind != "unequal_weights"]
    if count := old.get("n_invalid_means"):
        text = (
            f"The link gives {count} of the rows no valid mean, so their fitted values are NaN "
            "and they count as outliers. The log link has no such limit."
        )
        row_notes.append(build("note", {"kind": "invalid_means", "text": text}))
    return {"fit_notes": fit_notes, "row_notes": row_notes}


def _notes(texts: Iterable[str], names: list[str]) -> list[Any]:
    notes = []
    for text in filter(None, texts):
        kind = next((kind for start, kind in _KINDS.items() if text.startswith(start)), "other")
        note: Fields = {"kind": kind, "text": text}
        if kind in ("remote_values", "unequal_variance"):
            note["terms"] = tuple(name for name in names if f" {name} (" in text)
        elif kind in ("flagged_rows", "downweighted_rows"):
            note["_text_without_rows"] = ""
        elif kind == "crossing":
            note["_text_without_rows"] = re.sub(r" rows \(.*?\), so", " rows, so", text)
        notes.append(build("note", note))
    return notes
