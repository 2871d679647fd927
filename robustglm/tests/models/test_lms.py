import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from statsmodels.genmod import families

from robustglm import LMD, LMS, datasets, lmd, lms, minimax_fit
from robustglm.exceptions import InferenceWarning
from robustglm.tests.support import STACKLOSS, case_name, family_of, reference, standard_problem

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def reference_model(case):
    data = datasets.load(case["data"])
    return lmd(case["formula"], data, family_of(case), q=case["q"], exposure=case.get("exposure"))


@pytest.mark.parametrize("case", reference("exact"), ids=case_name)
def test_reference_optima_are_proved(case):
    results = reference_model(case).fit()
    assert results.is_exact and results.method == "exact"
    assert results.objective == pytest.approx(case["objective"], rel=1e-6)
    assert results.objective * (1 - 1e-7) <= results.lower_bound <= results.objective
    deviances = results.resid_deviance**2
    assert len(results.inner_set) == case["q"]
    assert deviances[results.inner_set].max() == pytest.approx(results.objective)
    assert 2 <= len(results.reference_set) <= case["p"] + 1
    assert np.allclose(deviances[results.reference_set], results.objective, rtol=1e-6)


def test_search_reaches_the_reference_optima():
    cases = reference("exact")
    ratios = np.array(
        [reference_model(c).fit(method="search").objective / c["objective"] for c in cases]
    )
    assert np.mean(ratios < 1 + 1e-6) >= 0.9
    assert ratios.max() < 1.1


def test_search_claims_no_proof():
    results = lms(STACKLOSS, datasets.load("stackloss")).fit(method="search")
    assert (results.is_exact, results.lower_bound, results.method) == (False, 0, "search")
    assert "no (no proof tried)" in str(results.summary())


def test_stackloss_outliers_are_masked_from_least_squares():
    data = datasets.load("stackloss").rename(index=lambda row: row + 1)
    results, ols = lms(STACKLOSS, data).fit(), smf.ols(STACKLOSS, data).fit()
    assert data.index[results.outliers()].tolist() == [1, 3, 4, 21]
    assert results.resid.abs().nlargest(5).index[-1] == 2
    assert (ols.resid.abs() < 2.5 * np.sqrt(ols.scale)).all()
    text = str(results.summary())
    assert (
        "from the largest: 4, 1, 21, 3" in " ".join(text.split())
        and f"{ols.params.iloc[2]:.4f}" in text
    )
    assert results.sigma**2 == pytest.approx(results.scale)


@settings(max_examples=20)
@given(seed=st.integers(0, 2**31))
def test_lms_is_equivariant_and_is_gaussian_lmd(seed):
    rng = np.random.default_rng(seed)
    endog, exog = standard_problem(30, 3, seed)
    shift, factor, mixing = rng.normal(size=3) * 10, rng.normal() * 100, rng.normal(size=(3, 3))
    base = LMS(endog, exog).fit(method="exact")
    moved = LMS(factor * (endog + exog @ shift), exog @ mixing).fit(method="exact")
    assert moved.objective == pytest.approx(factor**2 * base.objective, rel=1e-6)
    assert np.allclose(mixing @ moved.params / factor - shift, base.params, atol=1e-5)
    assert np.allclose(LMD(endog, exog, families.Gaussian()).fit().params, base.params)


@pytest.mark.parametrize("q", [2, 26, 40, 50])
def test_location_is_the_middle_of_the_shortest_window(q):
    y = np.sort(np.random.default_rng(q).standard_t(2, 50))
    widths = y[q - 1 :] - y[: 51 - q]
    results = lms("y ~ 1", {"y": y[::-1]}, q=q).fit()
    assert results.is_exact
    assert results.params.item() == pytest.approx(y[widths.argmin()] + widths.min() / 2)


def test_minimax_fit_solves_the_chebyshev_programme():
    endog, exog = standard_problem(300, 6, 0)
    bounds = np.block([[exog, -np.ones((300, 1))], [-exog, -np.ones((300, 1))]])
    solved = optimize.linprog(np.eye(7)[6], bounds, np.append(endog, -endog), bounds=(None, None))
    fit = minimax_fit(endog, exog)
    assert np.allclose(fit.params, solved.x[:6], atol=1e-7)
    assert len(fit.reference_set) == 7
    alone = minimax_fit(endog[fit.reference_set], exog[fit.reference_set])
    assert alone.objective == pytest.approx(solved.fun**2)


def test_few_clean_rows_are_flagged():
    rng = np.random.default_rng(0)
    fits = [
        LMS(rng.normal(size=100), np.c_[np.ones(100), rng.normal(size=(100, 3))]).fit()
        for _ in range(60)
    ]
    assert np.mean([fit.outliers().mean() for fit in fits]) < 0.04
    assert np.mean([fit.sigma for fit in fits]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["bse", "tvalues", "pvalues"])
def test_raw_fits_have_no_inference(name):
    results = lms("Calls ~ Year", datasets.load("telef")).fit()
    with pytest.warns(InferenceWarning, match=r"n\^\(1/3\)"):
        assert getattr(results, name).isna().all()


def test_summary_says_why_refining_failed(monkeypatch):
    from robustglm.exceptions import NoEstimateError

    def fail(self):
        raise NoEstimateError("some reason")

    results = lms("Calls ~ Year", datasets.load("telef")).fit()
    monkeypatch.setattr(type(results), "refine", fail)
    assert "No refined estimates: some reason" in str(results.summary())


def test_responses_far_from_zero_are_still_proved():
    endog, exog = standard_problem(40, 2, 3)
    endog = np.round(endog * 64) / 64
    far = LMS(pd.Series(endog + 2.0**30), exog).fit(method="exact")
    assert far.is_exact
    assert far.objective == pytest.approx(LMS(endog, exog).fit().objective, rel=1e-5)
