import warnings

import numpy as np
import pytest
import statsmodels.api as sm

from robustglm import rglm, wml
from robustglm.exceptions import InferenceWarning, InputError
from robustglm.inference.blind_spot import BlindSpot, InformationRows
from robustglm.tests.panels.tables import CLUSTERED, panel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def states(treated):
    rows = panel(30, 10)
    policy = 1.0 * ((rows.firm < treated) & (rows.year >= 2005))
    return rows.assign(policy=policy, grade=np.digitize(rows.y, [-1, 1]))


def terms(results, kind):
    return [note.terms for note in results.notes if note.kind == kind]


def test_the_missed_share_is_that_of_the_sandwichs_mean():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(24, 3))
    clusters = np.arange(24) // 4
    weights = np.linalg.pinv(design)
    residual_maker = np.eye(24) - design @ weights
    mean = weights @ (residual_maker * (clusters[:, None] == clusters)) @ weights.T
    information = InformationRows(design.T, np.arange(24), np.eye(3))
    shares = BlindSpot.of(information, [clusters], np.ones(24)).shares(np.eye(3))
    assert shares == pytest.approx(1 - np.diag(mean) / np.diag(weights @ weights.T))


def test_difference_in_differences_keeps_its_cluster_errors():
    with warnings.catch_warnings(action="error", category=InferenceWarning):
        absorbed = rglm("y ~ policy + x | firm + year", states(15)).fit(**CLUSTERED)
    assert "Prob (Wald)" in str(absorbed.summary())
    with pytest.warns(InferenceWarning, match="dummy of its own"):
        dummies = rglm("y ~ policy + x + C(firm) + C(year)", states(15)).fit(**CLUSTERED)
    assert not terms(dummies, "understated_errors")
    assert "policy" not in terms(dummies, "cluster_dummies")[0]
    assert "HC1" not in str(dummies.summary())
    assert "Prob (Wald)" not in str(dummies.summary())
    assert any("no test of all slopes" in note.text for note in dummies.notes)
    with pytest.warns(InferenceWarning, match=r"test of Intercept, C\(firm\)"):
        tested = dummies.wald_test_terms().table.pvalue
    assert tested.index[tested.isna()].tolist() == ["C(firm)"]
    with pytest.warns(InferenceWarning, match="3 of the 3 predictions"):
        dummies.get_prediction(states(15).head(3))


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (rglm, "y ~ policy + x | firm + year"),
        (rglm, "y ~ policy + x + C(firm) + C(year)"),
        (wml, "grade ~ policy + x"),
    ],
)
def test_one_treated_cluster_is_flagged_and_the_rest_still_works(model, formula):
    with pytest.warns(InferenceWarning, match="Too few clusters decide policy"):
        results = model(formula, states(1)).fit(**CLUSTERED)
    assert terms(results, "understated_errors") == [("policy",)]
    with pytest.warns(InferenceWarning, match="Too few clusters"):
        results.t_test("policy = 0")
    with pytest.raises(InputError, match="singular"):
        results.wald_test("policy = 0, x = 0")
    with warnings.catch_warnings(action="error"):
        assert results.wald_test("x = 0").pvalue < 0.01


@pytest.mark.parametrize(("model", "response"), [(rglm, "y"), (wml, "grade")])
def test_a_level_with_one_row_has_no_sandwich_error(model, response):
    rows = states(0)
    rows.loc[rows.y.abs().idxmin(), "g"] = "lone"
    results = model(f"{response} ~ x + g", rows).fit(cov_type="HC1")
    assert terms(results, "understated_errors") == [("g[T.lone]",)]
    assert not terms(model(f"{response} ~ x + g", rows).fit(), "understated_errors")


@pytest.mark.parametrize("formula", ["y ~ x | firm", "y ~ x + C(firm)"])
def test_hc0_is_flagged_when_effects_use_up_the_degrees_of_freedom(formula):
    model = rglm(formula, panel(30, 3))
    with pytest.warns(InferenceWarning, match="HC0 ignores"):
        model.fit(cov_type="HC0")
    assert () not in terms(model.fit(cov_type="HC1"), "understated_errors")


def test_few_responses_for_each_effect_bias_a_binary_or_ordinal_fit():
    def flagged(model):
        return terms(model.fit(), "incidental_parameters")

    def mixed(years):
        rows = panel(15, years).assign(grade=lambda d: d.yes + (d.z > 1))
        return rows[rows.groupby("firm").yes.transform("std") > 0]

    binomial = sm.families.Binomial()
    with pytest.warns(InferenceWarning, match="incidental"):
        assert flagged(rglm("yes ~ x | firm", mixed(10), binomial)) == [("x",)]
    assert flagged(rglm("yes ~ x + C(firm)", mixed(10), binomial)) == [("x",)]
    assert flagged(wml("grade ~ x + C(firm)", mixed(10))) == [("x",)]
    assert not flagged(rglm("yes ~ x | firm", mixed(30), binomial))
    assert not flagged(rglm("count ~ x | firm", mixed(10), sm.families.Poisson()))


def test_proportional_odds_are_tested_only_as_far_as_the_clusters_allow():
    rows = panel(4, 60).assign(grade=lambda d: np.digitize(d.y, [-1, 0, 1]))
    results = wml("grade ~ x + z", rows).fit(**CLUSTERED)
    with pytest.warns(InferenceWarning, match="singular: Omnibus"):
        table = results.test_proportional_odds().table
    assert table.pvalue.isna().tolist() == [True, False, False]
