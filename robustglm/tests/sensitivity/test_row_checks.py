"""The "extremes" and "one_row" notes, against fits of tables from which the rows were removed."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from robustglm import rglm
from robustglm.exceptions import ConvergenceWarning
from robustglm.sensitivity.tails import extreme_rows
from robustglm.tests.sensitivity.tables import MODELS, clean, lone_row, stretched, without_tails

KINDS = ("extremes", "one_row")


def notes_of(results, *kinds):
    return [note for note in results.notes if note.kind in kinds]


def test_the_extremes_are_seven_percent_at_each_end():
    rows = extreme_rows(np.arange(100.0), np.ones(100))
    assert rows.tolist() == [*range(7), *range(93, 100)]


def test_rejected_rows_do_not_fill_a_tail():
    counts = np.r_[np.ones(100), np.zeros(10)]
    assert extreme_rows(np.arange(110.0), counts).tolist() == [*range(7), *range(93, 110)]


def test_a_dummy_has_no_extremes_and_tied_rows_stay_together():
    assert not extreme_rows(np.r_[np.zeros(97), np.ones(3)], np.ones(100)).size
    values = np.repeat([0.0, 1, 2, 3], [40, 30, 20, 10])
    assert extreme_rows(values, np.ones(100)).tolist() == list(range(90, 100))


@pytest.mark.parametrize("model", MODELS)
def test_a_clean_table_gets_neither_note(model):
    assert not notes_of(MODELS[model](clean()).fit(), *KINDS)


@pytest.mark.parametrize("model", ["linear", "Poisson", "ordinal"])
def test_errors_in_a_predictor_are_told_with_both_slopes(model):
    data = stretched()
    results = MODELS[model](data).fit()
    (note,) = notes_of(results, "extremes")
    slope = MODELS[model](without_tails(data, "x")).fit().params["x"]
    assert note.terms == ("x",)
    assert f"from {results.params['x']:.3g} to {slope:.3g} without 56 rows" in note.text
    assert "errors" in note.text and "curvature" in note.text


def test_errors_that_a_fit_resists_are_told_only_of_the_classical_fit():
    results = MODELS["binary"](stretched()).fit()
    assert abs(results.params["x"] - 2) < results.bse["x"]
    assert not notes_of(results, "extremes")
    assert [note.terms for note in notes_of(results.classical, "extremes")] == [("x",)]


def test_a_label_of_several_levels_prints_plainly():
    data = lone_row().set_axis(pd.MultiIndex.from_product([["a"], range(41)]))
    (note,) = notes_of(rglm("y ~ x", data).fit(), "one_row")
    assert "row ('a', 40)," in note.text


def test_the_default_fit_is_checked_too():
    data = stretched()
    results = rglm("y ~ x + z", data).fit()
    assert results.params["x"] < 0.6
    assert [note.terms for note in notes_of(results, "extremes")] == [("x",)]


def test_slight_curvature_in_a_large_table_is_not_told():
    data = clean(20_000)
    data["y"] += 0.03 * data.x**3
    assert smf.ols("y ~ x + I(x**3)", data).fit().tvalues.iloc[-1] > 5
    assert not notes_of(rglm("y ~ x", data).fit(), "extremes")


def test_one_row_is_named_with_the_estimate_of_a_fresh_fit():
    data = lone_row()
    results = rglm("y ~ x", data).fit()
    refit = rglm("y ~ x", data.drop("far")).fit()
    (note,) = notes_of(results, "one_row")
    assert abs(refit.params["x"] - results.params["x"]) > results.bse["x"]
    assert note.terms == ("x",) and "row far" in note.text
    assert f"to {refit.params['x']:.3g} " in note.text


@pytest.mark.parametrize("seed", range(12))
def test_one_row_agrees_with_leaving_out_each_row_from_least_squares(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.lognormal(size=25), "y": rng.normal(size=25)})
    plain = smf.ols("y ~ x", data).fit()
    shifts = np.abs(plain.get_influence().dfbeta[:, 1]) / plain.bse["x"]
    results = rglm("y ~ x", data).fit().classical
    assert len(notes_of(results, "one_row")) == (shifts.max() > 1)


def test_a_promising_step_is_not_told_unless_the_refit_bears_it_out(monkeypatch):
    results = rglm("y ~ x", lone_row()).fit()
    monkeypatch.setattr(type(results._estimate), "refit", lambda self, spec: self.solution.params)
    assert not notes_of(results, "one_row")


@pytest.mark.parametrize("model", ["linear", "ordinal"])
def test_frequencies_give_the_notes_of_repeated_rows(model):
    data = stretched().assign(f=np.resize([1, 2, 3], 400))
    weighted = MODELS[model](data, freq_weights=data.f).fit()
    repeated = MODELS[model](data.loc[data.index.repeat(data.f)].reset_index()).fit()
    assert notes_of(weighted, "extremes") == notes_of(repeated, "extremes") != []


@pytest.mark.parametrize("model", ["linear", "ordinal"])
def test_clustered_copies_add_no_evidence(model):
    data = clean(60)
    copies = data.loc[data.index.repeat(40)].reset_index()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": copies["index"]}}
    assert not notes_of(MODELS[model](copies).fit(**options), *KINDS)
    spoiled = MODELS[model](stretched()).fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(400) // 5}
    )
    assert notes_of(spoiled, "extremes")


def test_the_notes_survive_saving_without_data_but_row_labels_do_not():
    for data, kind in ((stretched(), "extremes"), (lone_row(), "one_row")):
        results = rglm("y ~ x", data).fit()
        file = io.BytesIO()
        results.save(file, remove_data=True)
        file.seek(0)
        (note,) = notes_of(type(results).load(file), kind)
        assert note.terms == ("x",) and f"{results.params['x']:.3g}" in note.text
        assert "row far" not in note.text


def test_the_checks_wait_for_the_first_summary(monkeypatch):
    calls = []
    kind = type(rglm("y ~ x", clean()).fit()._estimate)
    expansion = kind.expansion
    monkeypatch.setattr(kind, "expansion", lambda self: calls.append(1) or expansion(self))
    results = rglm("y ~ x", clean()).fit()
    assert not calls
    results.summary()
    results.summary()
    assert len(calls) == 1


def test_a_fit_that_cannot_be_checked_says_so():
    with pytest.warns(ConvergenceWarning):
        results = rglm("y ~ x", stretched()).fit(maxiter=1)
    assert any(note.text.startswith("Not checked") for note in results.notes)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_true_models_seldom_get_the_note(model):
    fits = (MODELS[model](clean(200, seed)).fit() for seed in range(300))
    assert np.mean([bool(notes_of(results, "extremes")) for results in fits]) <= 0.05
