import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.robust.norms import LeastSquares

from robustglm import lms, rglm, wml
from robustglm.exceptions import InputError
from robustglm.inference import bootstrap
from robustglm.inputs.sample import Sample
from robustglm.tests.inference.designs import PANELS, SURVEYS, panel_table, survey
from robustglm.tests.panels.tables import panel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REFERENCE = json.loads((Path(__file__).parents[1] / "reference/clustered.json").read_text())


def classical(formula, rows, family="Gaussian", **options):
    family = getattr(sm.families, family)()
    return rglm(formula, rows, family, M=LeastSquares(), weight_function=None, **options)


def clustered(model, groups=None, **more):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups, **more})


@pytest.mark.parametrize(("table", "family", "formula", "ways"), PANELS)
def test_one_way_and_two_way_errors_are_pyfixests(table, family, formula, ways):
    model = classical(formula, panel_table(table), family)
    for groups in (ways[:1], ways):
        expected = REFERENCE[f"{formula} by {' and '.join(groups)}"]
        assert clustered(model, groups).bse.to_numpy() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("family", ["Gaussian", "Binomial"])
@pytest.mark.parametrize("design", SURVEYS)
def test_strata_give_the_errors_of_svyglm(family, design):
    model = classical("vote ~ age + selfLR", survey(), family, sampling_weights="w")
    errors = model.fit(cov_kwds=SURVEYS[design]).bse.to_numpy()
    assert errors == pytest.approx(REFERENCE[f"{family} with {design}"], rel=1e-5)


@pytest.mark.parametrize(
    "design",
    [{"strata": "g"}, {"strata": "g", "groups": "firm"}, {"groups": ["firm", "year"]}],
)
def test_frequencies_count_as_repeated_rows(design):
    rows = panel(20, 8)
    counted = clustered(classical("y ~ x", rows, freq_weights="w"), **design)
    repeated = clustered(classical("y ~ x", rows.loc[rows.index.repeat(rows.w)]), **design)
    assert np.allclose(counted.bse, repeated.bse)


def test_groups_may_be_names_index_levels_arrays_or_a_frame():
    rows = panel(20, 8)
    rows.loc[3, "x"] = np.nan
    names = ["firm", "year"]
    expected = clustered(classical("y ~ x", rows), names)
    assert expected.cov_kwds == {"n_groups": 8, "n_groups_1": 20, "n_groups_2": 8}
    for groups in (rows[names], rows[names].to_numpy(), (rows.firm, "year")):
        assert clustered(classical("y ~ x", rows), groups).bse.equals(expected.bse)
    indexed = rows.set_index(names)
    model = classical("y ~ x", indexed)
    for own, groups in (
        (model, names),
        (model, indexed.index),
        (pickle.loads(pickle.dumps(model)), names),
    ):
        assert clustered(own, groups).bse.equals(expected.bse)


def test_negative_eigenvalues_are_repaired_whatever_the_units():
    rows = panel(20, 8)
    fit, rescaled = (
        clustered(classical("y ~ x + C(year)", own), ["firm", "year"])
        for own in (rows, rows.assign(x=rows.x * 1e6))
    )
    assert np.linalg.eigvalsh(fit.cov_params()).min() > -1e-12
    assert any("negative eigenvalues" in note.text for note in fit.notes)
    assert rescaled.bse["x"] * 1e6 == pytest.approx(fit.bse["x"])


@pytest.mark.parametrize(
    "design", [{"groups": ["firm", "year"]}, {"groups": "firm", "strata": "s"}, {"strata": "s"}]
)
@pytest.mark.parametrize("kind", ["rglm", "absorbed", "wml", "refine"])
def test_refits_and_saving_keep_the_design(kind, design):
    def fit(rows):
        if kind == "refine":
            return lms("y ~ x", rows).fit().refine(cov_type="cluster", cov_kwds=design)
        if kind == "wml":
            return clustered(wml("grade ~ x", rows), **design)
        return clustered(rglm("y ~ x" + " | firm" * (kind == "absorbed"), rows), **design)

    rows = panel(12, 8).assign(s=lambda d: d.firm % 3, grade=lambda d: np.digitize(d.y, [-1, 1]))
    results = pickle.loads(pickle.dumps(fit(rows)))
    assert results.classical.cov_kwds == results.cov_kwds
    assert 0 <= results.compare_classical().pvalue <= 1
    table = results.sensitivity().loc["x"]
    without = fit(rows.drop(table.iloc[-1]))
    assert table.iloc[-2] == pytest.approx(without.bse["x"], rel=1e-4)
    printed = results.summary().tables[1]
    results.remove_data()
    assert str(results.summary().tables[1]) == str(printed)
    with pytest.raises(InputError):
        results.compare_classical()


def test_each_drawn_copy_of_a_cluster_has_effects_of_its_own():
    firm = np.repeat(np.arange(6), 3)
    year = np.tile(np.arange(3), 6)
    index = panel(6, 3).index
    sample = Sample(None, firm[:, None], index, {}, {}, levels={"firm": firm, "year": year})
    drawn = bootstrap._resample(sample, firm, np.random.default_rng(0))
    assert np.unique(drawn.exog).size < 6
    assert np.bincount(drawn.levels["firm"]).tolist() == [3] * 6
    assert np.bincount(drawn.levels["year"]).tolist() == [6] * 3


@pytest.mark.parametrize(("response", "family"), [("y", "Gaussian"), ("count", "Poisson")])
def test_the_cluster_bootstrap_with_absorbed_effects_is_near_the_sandwich(response, family):
    model = classical(
        f"{response} ~ x | firm + year", panel(60, kept=0.8), family, freq_weights="w"
    )
    drawn = model.fit(cov_type="bootstrap", cov_kwds={"groups": "firm", "reps": 80, "n_jobs": 1})
    assert drawn.cov_kwds["n_failed"] == 0
    assert drawn.bse["x"] == pytest.approx(clustered(model, "firm").bse["x"], rel=0.25)


@pytest.mark.parametrize("cov_type", ["bootstrap", "HC3", "HAC"])
def test_absorbed_effects_refuse_covariances_that_go_row_by_row(cov_type):
    with pytest.raises(InputError, match="absorbed effects"):
        rglm("y ~ x | firm", panel()).fit(cov_type=cov_type)


@pytest.mark.filterwarnings("ignore::robustglm.exceptions.InferenceWarning")
@pytest.mark.parametrize(
    ("effects", "groups"),
    [
        ("C(i)", "i"),
        ("C(i, Sum)", "i"),
        ("0 + C(i)", "i"),
        ("C(i)", "state"),
        ("0 + C(i)", "state"),
    ],
)
def test_dummies_within_clusters_cost_no_degrees_of_freedom(effects, groups):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"i": np.arange(120) // 2, "state": np.arange(120) // 6})
    data[["x", "y"]] = rng.normal(size=(120, 2))
    within = data[["x", "y"]] - data.groupby("i")[["x", "y"]].transform("mean")
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data[groups]}}
    expected = smf.ols("y ~ x", within).fit(**options).bse["x"]
    results = rglm(f"y ~ x + {effects}", data, M=LeastSquares()).fit(**options)
    assert results.bse["x"] == pytest.approx(expected, rel=1e-6)
