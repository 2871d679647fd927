"""Remarks on a fit, as records. Summaries print them, and some are raised as warnings too."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from robustglm.exceptions import (
    ConvergenceWarning,
    DataWarning,
    FragileFitWarning,
    InferenceWarning,
    LeverageWarning,
    OverdispersionWarning,
    ProofWarning,
    _warn,
)
from robustglm.storage import Saveable
from robustglm.storage.records import record

# Every kind of note, from the most serious to those that only describe the fit.
KINDS = (
    # The figures cannot be trusted.
    "convergence",
    "exact_fit",
    "proof_stopped",
    "coded_level",
    "missing_codes",
    "ties",
    "fallback",
    "crossing",
    "thin_levels",
    "incidental_parameters",
    "understated_errors",
    "small_bootstrap",
    "joint_test",
    "row_order",
    "cluster_dummies",
    "unequal_weights",
    "overdispersion",
    "invalid_means",
    "classical_refit",
    # The estimates rest on some rows, or leave some out.
    "extremes",
    "one_row",
    "set_aside",
    "one_sided",
    "weights_by_level",
    "remote_values",
    "other_root",
    "unequal_variance",
    "low_weights",
    "flagged_rows",
    "downweighted_rows",
    # How the model was fitted, and how to read it.
    "levels",
    "dropped_rows",
    "reference_levels",
    "objective",
    "classical",
    "refinement",
    "norm",
    "start",
    "distances",
    "sampling_weights",
    "covariance",
    "other",
)
# The kinds that are also raised as a warning when the model is fitted.
_WARNINGS: dict[str, type[Warning]] = {
    "cluster_dummies": InferenceWarning,
    "coded_level": DataWarning,
    "convergence": ConvergenceWarning,
    "crossing": FragileFitWarning,
    "fallback": FragileFitWarning,
    "incidental_parameters": InferenceWarning,
    "overdispersion": OverdispersionWarning,
    "proof_stopped": ProofWarning,
    "row_order": InferenceWarning,
    "set_aside": LeverageWarning,
    "small_bootstrap": InferenceWarning,
    "thin_levels": FragileFitWarning,
    "ties": FragileFitWarning,
    "understated_errors": InferenceWarning,
    "unequal_weights": InferenceWarning,
}


@record("note")
@dataclass(frozen=True)
class Note(Saveable):
    """One of the remarks that a summary prints under its tables, from ``results.notes``.

    Attributes
    ----------
    kind : str
        What the note is about, such as ``"set_aside"``. The manual lists the kinds.
    text : str
        What is printed.
    terms : tuple of str
        The names in ``params`` that it concerns; empty if it concerns the whole fit.
    """

    kind: str
    text: str
    terms: tuple[str, ...] = ()
    # If the text names rows: what is left of it once they are removed, which may be nothing.
    _text_without_rows: str | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return self.text

    def _without_rows(self) -> "Note | None":
        if self._text_without_rows is None:
            return self
        return (
            Note(self.kind, self._text_without_rows, self.terms)
            if self._text_without_rows
            else None
        )

    def _prefixed(self, prefix: str) -> "Note":
        without_rows = self._text_without_rows and prefix + self._text_without_rows
        return Note(self.kind, prefix + self.text, self.terms, without_rows)


def naming_rows(kind: str, text: str, terms: Iterable[str] = (), *, otherwise: str) -> Note:
    """A note that names rows, or advises a call that needs them. ``otherwise`` does without."""
    return Note(kind, text, tuple(terms), otherwise)


def in_order_of_importance(notes: Iterable[Note]) -> list[Note]:
    return sorted(notes, key=lambda note: KINDS.index(note.kind))


def without_row_labels(notes: Iterable[Note]) -> list[Note]:
    return [kept for note in notes if (kept := note._without_rows())]


def prefixed(prefix: str, note: Note) -> Note:
    return note._prefixed(prefix)


def raise_warnings(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.kind in _WARNINGS:
            _warn(note.text, _WARNINGS[note.kind])
