"""What a summary says about absorbed effects."""

from robustglm.inputs.checks import counted, listing
from robustglm.models.base.spec import Spec
from robustglm.notes import Note
from robustglm.report.summary import Fact


def absorbed_facts(spec: Spec) -> list[Fact]:
    """Each factor with its number of levels, and the rows that were dropped for their sake."""
    facts: list[Fact] = [
        (f"Fixed effects: {factor.name}", counted(len(factor.levels), "level"))
        for factor in spec.recipe.absorbed
    ]
    dropped = spec.uninformative
    if dropped.singletons:
        facts.append(("Rows dropped (singletons)", dropped.singletons))
    if dropped.at_end:
        facts.append(("Rows dropped (no variation)", dropped.at_end))
    return facts


def notes_on_absorbing(spec: Spec) -> list[Note]:
    dropped = spec.uninformative
    kinds = []
    if dropped.singletons:
        kinds.append(f"{counted(dropped.singletons, 'singleton')} (the only row of a level)")
    if dropped.at_end:
        kinds.append(
            f"{counted(dropped.at_end, 'row')} in levels where {spec.endog_name} is always zero, "
            "or always at its maximum"
        )
    notes = []
    if kinds:
        text = f"Dropped, as they say nothing about the slopes: {', and '.join(kinds)}."
        notes.append(Note("dropped_rows", text))
    if omitted := getattr(spec.recipe, "omitted", None):
        text = (
            "Omitted as a reference with a coefficient of 0, since a term is otherwise collinear "
            f"with the fixed effects: {listing(omitted.values())}."
        )
        notes.append(Note("reference_levels", text))
    return notes
