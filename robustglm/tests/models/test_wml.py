import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from robustglm import datasets, wml
from robustglm.exceptions import InferenceWarning, InputError, SeparationError
from robustglm.solvers.ordinal.latent import LATENTS
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import Likelihood
from robustglm.tests.support import BORDEAUX, bordeaux, case_name, frame, ordinal_sample, reference


@pytest.mark.parametrize("case", reference("ordinal_ml"), ids=case_name)
def test_unweighted_fits_match_clm(case):
    options = {key: case.get(key) for key in ("distr", "levels", "freq_weights")}
    results = wml(
        case["formula"], datasets.load(case["data"]), weight_function=None, **options
    ).fit()
    assert results.converged and results.llf == pytest.approx(case["llf"], abs=1e-8)
    assert results.params.to_dict() == pytest.approx(case["params"], rel=1e-6)
    assert results.bse.to_dict() == pytest.approx(case["bse"], rel=1e-6)


@pytest.mark.parametrize("case", reference("clm_weighted"), ids=case_name)
def test_weighted_fits_match_clm(case):
    formula = "quality ~ standardize(rain, ddof=1) + standardize(sunshine, ddof=1)"
    weights = 7 / (3 + np.arange(1, 35) / 2)
    results = wml(
        formula, bordeaux(), distr=case["distr"], weight_function=lambda d, p: weights
    ).fit()
    # clm stands in 1e5 for infinity, which the Cauchy tail notices.
    tolerance = 1e-3 if case["distr"] == "cauchit" else 1e-7
    assert results.llf == pytest.approx(case["llf"], abs=tolerance)
    assert np.allclose(results.params, case["params"], rtol=tolerance)


@pytest.mark.parametrize("distr", LATENTS)
@pytest.mark.parametrize("slopes", [[-0.4], [-0.4, -0.45, -0.5]])
def test_derivatives_match_finite_differences(distr, slopes):
    rng = np.random.default_rng(0)
    likelihood = Likelihood(
        LATENTS[distr],
        rng.normal(size=(2, 40)),
        np.arange(40) % 4,
        rng.normal(size=40),
        Layout(np.array([False, len(slopes) > 1]), 3),
    )
    params, weights = np.array([0.7, *slopes, -1.0, 0.2, 1.1]), rng.random(40)
    _, gradient, curvature = likelihood.totals(params, weights)

    def derivative(k):
        return approx_fprime(params, lambda b: likelihood.totals(b, weights)[k], centered=True)

    assert np.allclose(gradient, derivative(0), rtol=1e-6) and np.allclose(
        curvature, -derivative(1), rtol=1e-6
    )
    assert np.allclose(likelihood.scores(params) @ weights, gradient)


@pytest.mark.parametrize(
    ("distr", "law"),
    [
        ("logit", stats.logistic),
        ("probit", stats.norm),
        ("cloglog", stats.gumbel_l),
        ("loglog", stats.gumbel_r),
    ],
)
def test_log_probabilities_have_no_floor(distr, law):
    linear = np.array([-300.0, -40, 40, 300])
    found = LATENTS[distr].interval(np.zeros(4), np.ones(4), linear).log_probability
    near = np.where(linear > 0, law.logcdf(1 - linear), law.logsf(-linear))
    far = np.where(linear > 0, law.logcdf(-linear), law.logsf(1 - linear))
    assert np.allclose(found, near + np.log1p(-np.exp(far - near)), rtol=1e-12)


def test_bordeaux_leverage_years_and_weights():
    student, hard = (
        wml(BORDEAUX, bordeaux(), weight_function=w).fit() for w in ("student", "hard")
    )
    far = hard.robust_distances**2 > stats.chi2.ppf(0.975, 4)
    assert far.index[far].tolist() == [1927, 1928, 1929, 1932, 1935, 1947, 1949, 1956]
    assert np.allclose(student.weights, 7 / (student.robust_distances**2 + 3))
    kept = wml(BORDEAUX, bordeaux()[~far], weight_function=None).fit()
    assert np.allclose(hard.params, kept.params) and np.allclose(hard.bse, kept.bse)
    text = str(student.summary())
    assert all(
        words in text
        for words in ("Poor < Average < Good", "Student", "(weight): 1928 (", "sandwich")
    )
    assert student.wald_test("Poor|Average = Average|Good").pvalue < 0.05


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_two_levels_are_logistic_regression(cov_type):
    data = frame(150).assign(y=lambda d: (d.rating > 1) * 1, firm=np.arange(150) % 20)
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": data.firm} if cov_type == "cluster" else None,
    }
    ours = wml("y ~ x + g", data, weight_function=None, offset="z").fit(**options)
    logit = smf.logit("y ~ x + g", data, offset=data.z).fit(disp=False, **options)
    assert np.allclose(ours.params, np.roll(logit.params, -1) * [1, 1, 1, -1])
    assert np.allclose(ours.bse, np.roll(logit.bse, -1))
    assert (ours.aic, ours.bic) == pytest.approx((logit.aic, logit.bic))
    null = smf.logit("y ~ 1", data, offset=data.z).fit(disp=False)
    assert ours.llr == pytest.approx(2 * (logit.llf - null.llf))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_frequency_weights_are_repeated_rows(cov_type):
    data = frame(80).assign(f=np.arange(80) % 4)
    short = wml("rating ~ x + z", data, freq_weights="f").fit(cov_type=cov_type)
    long = wml("rating ~ x + z", data.loc[data.index.repeat(data.f)]).fit(cov_type=cov_type)
    assert short.nobs == long.nobs == 120
    assert np.allclose(short.params, long.params) and np.allclose(short.bse, long.bse)
    assert short.pred_table().equals(long.pred_table())
    assert short.test_proportional_odds().statistic == pytest.approx(
        long.test_proportional_odds().statistic
    )


@pytest.mark.parametrize("name", ["aic", "bic", "llr", "llr_pvalue"])
def test_likelihood_criteria_are_withheld_under_weights(name):
    results = wml("rating ~ x", frame()).fit()
    with pytest.warns(InferenceWarning):
        assert np.isnan(getattr(results, name))
    assert "AIC" not in str(results.summary())


@pytest.mark.parametrize(
    ("terms", "used"),
    [
        ("x + I(x**2) + I(x**3)", "x"),
        ("I(x**2) + np.log(z)", "x, np.log(z)"),
        ("bs(x, df=4) + g * z", "x, z"),
        ("x * z + I(x * x)", "x, z"),
    ],
)
def test_each_variable_enters_the_distances_once(terms, used):
    data = frame(200)
    results, plain = (wml(f"rating ~ {t}", data).fit() for t in (terms, used.replace(",", " +")))
    assert np.allclose(results.weights, plain.weights)
    assert f"use {used}." in str(results.summary())


def test_continuous_overrides_the_choice():
    data = frame()
    chosen = wml("rating ~ x + np.log(z)", data, continuous=["z"]).fit()
    assert np.allclose(chosen.weights, wml("rating ~ np.log(z)", data).fit().weights)
    with pytest.raises(InputError, match="'g'.*choices are 'x'"):
        wml("rating ~ x + g", data, continuous=["g"])


def test_separation_by_hard_weights_gives_the_remedy():
    data = pd.DataFrame(
        {"x": [*np.linspace(-2, 2, 30), 9, -9], "y": [*np.repeat([1, 2, 3], 10), 1, 3]}
    )
    with pytest.raises(SeparationError, match='by x.*weight_function="student"'):
        wml("y ~ x", data, weight_function="hard").fit()
    assert wml("y ~ x", data).fit().converged


def test_predictions_are_consistent():
    data = frame(100)
    results = wml("rating ~ x + g", data, distr="probit", offset="z").fit()
    linear = results.predict(data, which="linear")
    cumulative = stats.norm.cdf(np.append(results.thresholds, np.inf) - linear.to_numpy()[:, None])
    assert np.allclose(results.predict(data, which="cumprob"), cumulative)
    assert np.allclose(results.fittedvalues.cumsum(axis=1), cumulative)
    classes = results.predict(which="class")
    assert classes.tolist() == results.predict().idxmax(axis=1).tolist()
    assert np.array_equal(results.pred_table(), pd.crosstab(data.rating, classes, dropna=False))
    assert results.misclassification_rate(data[:30]) == pytest.approx(
        (classes.astype(int) != data.rating)[:30].mean()
    )
    ends = np.c_[np.zeros(100), cumulative]
    middle = (ends[np.arange(100), data.rating - 1] + ends[np.arange(100), data.rating]) / 2
    assert np.allclose(results.resid_standardized, stats.norm.ppf(middle))


@pytest.mark.parametrize("distr", ["logit", "cloglog"])
def test_effects_and_errors_match_finite_differences(distr):
    data, law = frame(100), {"logit": stats.logistic, "cloglog": stats.gumbel_l}[distr]
    results = wml("rating ~ x + z", data, distr=distr).fit()

    def probabilities(params, shift=0.0):
        linear = (data.x + shift) * params[0] + data.z * params[1]
        return np.diff(law.cdf(params[2:] - linear.to_numpy()[:, None]), prepend=0, append=1)

    def effect(params):
        return (probabilities(params, 1e-4) - probabilities(params, -1e-4)).mean(axis=0) / 2e-4

    def errors(function):
        slope = approx_fprime(results.params.to_numpy(), function, 1e-4, centered=True)
        return np.sqrt(np.diag(slope @ results.cov_params().to_numpy() @ slope.T))

    margins, table = results.get_margeff(), results.get_prediction().summary_frame()
    assert np.allclose(margins.margeff.loc["x"], effect(results.params.to_numpy()), atol=1e-7)
    assert np.allclose(margins.margeff_se.loc["x"], errors(effect), rtol=1e-4)
    assert np.allclose(
        table.mean_se, errors(lambda params: probabilities(params).ravel()), rtol=1e-4
    )
    assert (
        (table.mean_ci_lower >= 0)
        & (table.mean_ci_lower < table["mean"])
        & (table.mean_ci_upper <= 1)
    ).all()
    assert "P(3): x" in str(margins.summary())


@pytest.mark.parametrize("method", ["brant", "score"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_unequal_slopes_are_detected_in_the_right_term(method, cov_type):
    data = ordinal_sample(1500, [1.0, 1.0], [-1.0, 1.0], 0)
    upper = data.y > 1
    data.loc[upper, "y"] = (
        2 + (data.x2 * 0.8 + np.random.default_rng(1).logistic(size=1500) > 0.5)[upper]
    )
    table = (
        wml("y ~ x1 + x2", data).fit(cov_type=cov_type).test_proportional_odds(method=method).table
    )
    assert table.df.tolist() == [2, 1, 1]
    assert table.pvalue["x1"] < 1e-6 < table.pvalue["x2"]


def test_brant_points_to_the_score_test_when_a_split_is_separated():
    results = wml(
        "rating ~ temp + contact", datasets.load("bitterness"), weight_function=None
    ).fit()
    with pytest.raises(SeparationError, match='method="score"'):
        results.test_proportional_odds()
    assert results.test_proportional_odds(method="score").df == 6


@pytest.mark.slow
@pytest.mark.parametrize("weight_function", ["student", "hard"])
def test_coverage_and_size(weight_function):
    truth, covered, rejected = np.array([1.0, -1.0, 0.5, -1.0, 1.0]), [], []
    for seed in range(1000):
        data = ordinal_sample(200, truth[:3], truth[3:], seed)
        results = wml("y ~ x1 + x2 + x3", data, weight_function=weight_function).fit()
        covered.append(np.abs(results.params - truth) < 1.96 * results.bse)
        rejected.append(
            [results.test_proportional_odds(method=m).pvalue < 0.05 for m in ("brant", "score")]
        )
    print(np.mean(covered, axis=0), np.mean(rejected, axis=0))
    assert np.all(np.abs(np.mean(covered, axis=0) - 0.95) <= 0.02)
    assert np.all(np.abs(np.mean(rejected, axis=0) - 0.05) <= 0.02)
