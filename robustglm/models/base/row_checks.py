"""The checks that a summary makes of whether the slopes rest on a few rows."""

from robustglm.exceptions import RobustGLMError, _silenced
from robustglm.inference.covariance import Covariance
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.extremes import extremes_notes
from robustglm.models.base.one_row import one_row_notes
from robustglm.notes import Note

_BOTH = "one row or on extreme values"


def few_rows_notes(estimate: Estimate, covariance: Covariance) -> list[Note]:
    """Silence means that nothing was found, so a check that cannot run says so."""
    if not estimate.spec.df_model:
        return []
    if not estimate.solution.converged:
        return [_not_checked(_BOTH, "The fit has not converged.")]
    if not covariance.standard_errors.any():
        return [_not_checked(_BOTH, "An exact fit has no standard errors to judge by.")]
    notes = []
    with _silenced():
        try:
            expansion = estimate.expansion()
        except RobustGLMError as error:
            return [_not_checked(_BOTH, str(error))]
        for subject, check in (("extreme values", extremes_notes), ("one row", one_row_notes)):
            try:
                notes += check(estimate, expansion, covariance)
            except RobustGLMError as error:
                notes.append(_not_checked(subject, str(error)))
    return notes


def _not_checked(subject: str, reason: str) -> Note:
    return Note("other", f"Not checked: whether the slopes rest on {subject}. {reason}")
