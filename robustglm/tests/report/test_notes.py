import pickle

import numpy as np
import pytest

from robustglm import rglm
from robustglm.notes import KINDS
from robustglm.tests.support import MODELS, REFERENCE, ROOT, frame, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def spoiled():
    data = frame(80).rename(index=lambda i: f"person {i}")
    return data.assign(x=data.x - 15 * (np.arange(80) < 5))


@pytest.mark.parametrize("kind", MODELS)
def test_the_summary_prints_the_notes_with_the_serious_ones_first(kind):
    results = model(kind, "x + z", spoiled()).fit()
    assert results.summary().extra_txt.splitlines() == [note.text for note in results.notes]
    ranks = [KINDS.index(note.kind) for note in results.notes]
    assert len(ranks) > 1 and ranks == sorted(ranks)
    assert {term for note in results.notes for term in note.terms} <= set(results.params.index)


@pytest.mark.parametrize("kind", MODELS)
def test_notes_outlive_the_rows_but_not_their_labels(kind):
    results = model(kind, "x + z", spoiled()).fit()
    before = results.notes
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.notes == before and any("person" in note.text for note in before)
    loaded.remove_data()
    assert b"person" not in pickle.dumps(loaded)
    lists = ("flagged_rows", "downweighted_rows")
    assert [(n.kind, n.terms) for n in loaded.notes] == [
        (n.kind, n.terms) for n in before if n.kind not in lists
    ]


def test_a_note_on_unequal_variances_names_its_terms():
    data = frame(400).assign(amount=lambda d: d.amount * np.exp(d.x**2 / 2))
    (note,) = (n for n in rglm("amount ~ x", data).fit().notes if n.kind == "unequal_variance")
    assert "x" in note.terms and "x (" in note.text


@pytest.mark.parametrize("version", [1, 2])
def test_the_notes_of_older_formats_get_their_kinds(version):
    _, fits = pickle.loads((REFERENCE / f"format_{version}.pickle").read_bytes())
    notes = [note for results, _ in fits for note in results.notes]
    assert "other" not in {note.kind for note in notes}
    assert any(note.kind == "norm" and "widened to c = 8" in note.text for note in notes)
    assert version == 1 or any(n.kind == "low_weights" for n in fits[-2][0].notes)


def test_the_manual_lists_every_kind():
    page = (ROOT / "docs/diagnostics.md").read_text("utf-8")
    assert [kind for kind in KINDS if f"`{kind}`" not in page] == []
