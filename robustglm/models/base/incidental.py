"""The bias of a 0/1 or ordinal fit that estimates an effect from each few rows."""

from robustglm.inputs.checks import listing
from robustglm.models.base.extremes import factor_terms
from robustglm.models.base.spec import Spec
from robustglm.notes import Note
from robustglm.tuning import FEW_ROWS_PER_EFFECT, MANY_LEVELS


def incidental_parameters(spec: Spec, n_responses: float) -> list[Note]:
    """The errors of such effects do not average out of the slopes (Neyman and Scott, 1948)."""
    dummies = {term: spec.terms[term] for term in factor_terms(spec)}
    dummies = {term: own for term, own in dummies.items() if len(own) + 1 >= MANY_LEVELS}
    effects = {term: len(own) for term, own in dummies.items()}
    effects |= {factor.name: len(factor.levels) - 1 for factor in spec.recipe.absorbed}
    n_effects = sum(effects.values()) + 1
    if n_effects < MANY_LEVELS or n_responses >= FEW_ROWS_PER_EFFECT * n_effects:
        return []
    of_levels = {j for own in dummies.values() for j in own}
    slopes = [name for j, name in enumerate(spec.names) if spec.is_slope[j] and j not in of_levels]
    text = (
        f"There are only {n_responses / n_effects:.1f} responses for each effect of "
        f"{listing(effects)}, so the slopes are biased away from 0 (the incidental parameter "
        "problem): about twofold with 2 responses each, by a third with 5, and by a sixth with 10. "
        "More levels do not help. Compare a linear model with the same effects, or a conditional "
        "logit."
    )
    return [Note("incidental_parameters", text, tuple(slopes))] if slopes else []
