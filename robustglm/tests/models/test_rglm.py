import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

from robustglm import LMD, RobustGLM, datasets, lmd, lms, rglm
from robustglm.exceptions import (
    ConvergenceWarning,
    DataWarning,
    FragileFitWarning,
    InputError,
    SeparationError,
)
from robustglm.tests.brute_force import KINDS
from robustglm.tests.support import case_name, family_of, frame, reference

F, norms = sm.families, sm.robust.norms
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def sample(name, n, seed, slope=0.08):
    """Data that follow one of the families and links of the brute-force twin."""
    kind, rng = KINDS[name], np.random.default_rng(seed)
    exog = np.c_[np.ones(n), rng.uniform(-1.5, 1.5, (n, 2))]
    level = kind.family.link(np.array([0.4 if kind.responses == "share" else 4.0])).item()
    truth = np.array([level, slope * min(abs(level), 1), -slope * min(abs(level), 1)])
    mu, weights = kind.mean(exog @ truth), np.ones(n)
    if kind.responses == "share":
        weights *= 12
        y = rng.binomial(12, mu) / 12
    elif name == "negbin":
        y = rng.poisson(mu * rng.gamma(2, 0.5, n))
    elif name == "tweedie":
        y = rng.gamma(rng.poisson(2 * np.sqrt(mu) / 1.5), 0.75 * np.sqrt(mu))
    elif name.startswith("ig"):
        y = rng.wald(mu, 10)
    else:
        draws = {"real": rng.normal(mu), "count": rng.poisson(mu), "amount": rng.gamma(3, mu / 3)}
        y = draws[kind.responses]
    return y, exog, kind.family, weights, truth


@pytest.mark.parametrize("case", reference("huber_glm"), ids=case_name)
def test_huber_matches_glmrob(case):
    results = rglm(
        case["formula"], datasets.load(case["data"]), family_of(case), M=norms.HuberT()
    ).fit()
    assert results.converged
    assert results.params.to_dict() == pytest.approx(case["params"], rel=1e-6)
    assert results.bse.to_dict() == pytest.approx(case["bse"], rel=1e-6)


@pytest.mark.parametrize(
    "name", [name for name in KINDS if "softplus" not in name and "decreasing" not in name]
)
def test_least_squares_norm_is_the_classical_glm(name):
    y, exog, family, weights, truth = sample(name, 150, 0)
    ours = RobustGLM(y, exog, family, M=norms.LeastSquares(), var_weights=weights).fit()
    glm = sm.GLM(y, exog, family, var_weights=weights).fit(start_params=truth, tol=1e-13)
    assert np.allclose(ours.params, glm.params, rtol=1e-6, atol=1e-8)
    assert np.allclose(ours.bse, glm.bse, rtol=1e-5)
    assert np.allclose(ours.get_prediction().se_mean, glm.get_prediction().se_mean, rtol=1e-5)
    limits = glm.get_prediction().linpred.conf_int()
    assert np.allclose(
        ours.get_prediction().conf_int(), np.sort(family.link.inverse(limits)), rtol=1e-5
    )


@pytest.mark.parametrize("left_out", [1, 24, 25])
def test_the_scale_converges_beside_a_row_on_the_edge_of_rejection(left_out):
    data = datasets.load("salinity").drop(left_out)
    results = rglm("Y ~ X1 + X2 + X3", data).fit()
    assert results.converged
    # That is where a row stops counting in the scale: one past the biweight's end.
    assert results.resid.abs().max() / results.sigma == pytest.approx(5.685, abs=1e-3)


@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_sandwiches_match_statsmodels(cov_type):
    data = frame(120).assign(firm=np.arange(120) % 15)
    kwds = {"groups": data.firm} if cov_type == "cluster" else None
    ours = rglm("count ~ x + g", data, F.Poisson(), M=norms.LeastSquares()).fit(
        cov_type=cov_type, cov_kwds=kwds
    )
    glm = smf.glm("count ~ x + g", data, family=F.Poisson()).fit(cov_type=cov_type, cov_kwds=kwds)
    assert np.allclose(ours.cov_params(), glm.cov_params(), rtol=1e-6, atol=1e-12)
    assert np.allclose(
        ours.wald_test_terms().table, glm.wald_test_terms(scalar=True).table.astype(float)
    )
    assert np.allclose(
        ours.t_test("x = 0.2").summary_frame(), glm.t_test("x = 0.2").summary_frame()
    )


@pytest.mark.parametrize(
    ("at", "dummy"),
    [("overall", False), ("overall", True), ("mean", False), ("mean", True), ("median", False)],
)
def test_marginal_effects_match_statsmodels(at, dummy):
    data = frame(120).assign(d=np.arange(120) % 3 // 2)
    ours = rglm("count ~ x + d", data, F.Poisson(), M=norms.LeastSquares()).fit()
    theirs = smf.poisson("count ~ x + d", data).fit(disp=False).get_margeff(at, dummy=dummy)
    assert np.allclose(
        ours.get_margeff(at, dummy=dummy).summary_frame(), theirs.summary_frame(), rtol=1e-4
    )


@pytest.mark.parametrize("name", [name for name in KINDS if name != "tweedie-2.5"])
@pytest.mark.parametrize("norm", [norms.HuberT(), norms.TukeyBiweight()])
def test_estimates_and_dispersion_are_consistent(name, norm):
    y, exog, family, weights, truth = sample(name, 20_000, 1)
    results = RobustGLM(y, exog, family, M=norm, var_weights=weights).fit(start_params=truth)
    assert results.converged
    assert np.all(np.abs(results.params - truth) < 3.5 * results.bse)
    dispersion = {"gamma": 1 / 3, "ig": 0.1, "tweedie": 1.5}.get(name.split("-")[0], 1.0)
    assert results.scale == pytest.approx(dispersion, rel=0.05)


def test_biweight_root_solves_the_published_equation():
    y, exog, family, _, _ = sample("poisson", 200, 2)
    mu = RobustGLM(y, exog, family, M=norms.TukeyBiweight()).fit().fittedvalues.to_numpy()
    psi, counts = norms.TukeyBiweight().psi, np.arange(80)[:, None]
    expected = (psi((counts - mu) / np.sqrt(mu)) * stats.poisson.pmf(counts, mu)).sum(axis=0)
    assert np.abs(exog.T @ ((psi((y - mu) / np.sqrt(mu)) - expected) * np.sqrt(mu))).max() < 1e-4


def test_refine_is_the_default_rglm_and_ignores_gross_outliers():
    data = frame(150)
    clean = rglm("count ~ x + z", data[20:], F.Poisson()).fit()
    data.loc[:19, "count"] += 500
    refined = lmd("count ~ x + z", data, F.Poisson()).fit().refine()
    assert np.allclose(refined.params, rglm("count ~ x + z", data, F.Poisson()).fit().params)
    assert np.allclose(refined.params, clean.params) and np.allclose(
        refined.bse, clean.bse, rtol=1e-3
    )
    assert (refined.weights[:20] == 0).all() and refined.outliers()[:20].all()
    assert "TukeyBiweight" in str(refined.summary())


def test_textbook_refit_is_least_squares_on_the_rest():
    data = datasets.load("telef")
    raw = lms("Calls ~ Year", data).fit()
    refit, ols = raw.refit_without_outliers(), smf.ols("Calls ~ Year", data[~raw.outliers()]).fit()
    assert np.allclose(refit.params, ols.params) and np.allclose(refit.bse, ols.bse)
    assert "optimistic" in str(refit.summary())


def test_a_cluster_that_tilts_lms_is_set_aside_but_good_leverage_is_kept():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    far = x + 6 * (np.arange(200) < 40)
    raw = lms("y ~ x", {"x": far, "y": x + rng.normal(size=200)}).fit()
    assert abs(raw.refine(weight_function=None).params["x"]) < 0.4
    assert raw.refine().params["x"] == pytest.approx(1, abs=0.2)
    assert "contradict" in str(raw.refine().summary())
    good = rglm("y ~ x", {"x": far, "y": far + rng.normal(size=200)}).fit()
    assert (good.leverage_weights == 1).all()


def test_skewed_families_get_a_wider_biweight():
    y, exog, family, _, _ = sample("gamma", 300, 0)
    results = RobustGLM(y, exog, family).fit()
    assert results.asymptotic_efficiency()["slopes"] > 0.91 and "widened" in str(results.summary())


@pytest.mark.parametrize("bad", [0, 20])
@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_default_fit_where_lmd_has_no_estimate(binary, bad, seed):
    rng = np.random.default_rng(seed)
    exog, truth = np.c_[np.ones(400), rng.normal(size=(400, 2))], np.array([-1.2, 0.7, -0.5])
    y = (
        rng.binomial(1, special.expit(exog @ truth))
        if binary
        else rng.poisson(np.exp(exog @ truth))
    )
    exog[:bad, 1], y[:bad] = rng.normal(-8, 1, bad), 1 if binary else 6
    model = RobustGLM(y, exog, F.Binomial() if binary else F.Poisson())
    results = model.fit()
    assert results.converged and np.all(np.abs(results.params - truth) < 3.5 * results.bse)
    assert np.allclose(results.params, model.fit(rng=1).params, atol=0.05)
    assert "HuberT" in str(results.summary())
    assert list(np.flatnonzero(results.leverage_weights == 0)) == list(range(bad))


def test_a_fallback_is_announced():
    data = pd.DataFrame({"x": [*np.linspace(-2, 2, 30), 9, -9], "y": [0] * 15 + [1] * 15 + [0, 1]})
    with pytest.warns(FragileFitWarning, match="Student"):
        results = rglm("y ~ x", data, F.Binomial()).fit()
    assert results.converged and "Student" in str(results.summary())


@pytest.mark.parametrize(
    ("formula", "family", "term"),
    [
        ("I(x > 0) ~ z + x", F.Binomial(), "by x,"),
        ("I(count * (g != 'b')) ~ x + g", F.Poisson(), r"by g\[T.b\],"),
    ],
)
def test_separation_names_the_terms(formula, family, term):
    with pytest.raises(SeparationError, match=term):
        rglm(formula, frame(), family).fit()


def test_a_small_group_does_not_run_away():
    data = {"low": np.repeat([0, 1, 0, 1], [125, 52, 5, 7]), "ht": np.repeat([0, 1], [177, 12])}
    results = rglm("low ~ ht", data, F.Binomial(), M=norms.HuberT()).fit()
    assert results.params["ht"] == pytest.approx(np.log(125 * 7 / (52 * 5)))


def test_counts_in_the_millions():
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(300), rng.normal(size=300)]
    results = LMD(rng.poisson(np.exp(exog @ [16, 0.5])), exog, F.Poisson()).fit().refine()
    assert np.all(np.abs(results.params - [16, 0.5]) < 3 * results.bse)
    assert results.asymptotic_efficiency()["slopes"] == pytest.approx(0.95, abs=0.002)


def test_robust_scale_for_overdispersed_counts():
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(5000), rng.normal(size=5000)]
    mu = np.exp(exog @ [2, 0.5])
    results = RobustGLM(rng.negative_binomial(mu / 3, 0.25), exog, F.Poisson()).fit(scale="robust")
    assert results.scale == pytest.approx(4, rel=0.1)
    assert np.all(np.abs(results.params - [2, 0.5]) < 3 * results.bse)


def test_stopping_early_is_reported():
    with pytest.warns(ConvergenceWarning):
        results = rglm("count ~ x", frame(), F.Poisson()).fit(maxiter=1)
    assert not results.converged and "do not trust" in str(results.summary())


def test_a_saturated_binary_model_is_fully_efficient():
    data = {
        "g": np.repeat(["a", "b"], 1000),
        "y": np.r_[np.arange(1000) < 30, np.arange(1000) < 500] * 1,
    }
    results, glm = (
        rglm("y ~ g", data, F.Binomial()).fit(),
        smf.glm("y ~ g", data, family=F.Binomial()).fit(),
    )
    assert np.allclose(results.bse, glm.bse, rtol=1e-4)
    assert np.allclose(results.asymptotic_efficiency(), 1)


@pytest.mark.parametrize("norm", [norms.HuberT(), norms.TukeyBiweight()])
def test_errors_for_overdispersed_counts_agree_with_the_sandwich(norm):
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(8000), rng.normal(size=8000)]
    y, start = rng.negative_binomial(np.exp(exog @ [0.5, 0.4]) / 4, 0.2), [0.5, 0.4]
    model = RobustGLM(y, exog, F.Poisson(), M=norm)
    trusting, robust = (
        model.fit(start_params=start, scale="robust", cov_type=c).bse for c in (None, "HC0")
    )
    assert trusting["x1"] == pytest.approx(robust["x1"], rel=0.1)


def test_the_unit_of_the_weights_goes_into_the_scale():
    y, exog, family, _, _ = sample("poisson", 500, 0)
    one, five = (
        RobustGLM(y, exog, family, M=norms.HuberT(), var_weights=w).fit(scale="robust")
        for w in (1, 5)
    )
    assert np.allclose(one.params, five.params, atol=1e-6) and five.scale == pytest.approx(
        5 * one.scale, rel=1e-4
    )


def test_the_sandwich_allows_for_a_norm_that_jumps():
    y, exog, family, _, _ = sample("gaussian", 8000, 0)
    model = RobustGLM(y, exog, family, M=norms.TrimmedMean())
    assert np.allclose(model.fit(cov_type="HC0", scale=1).bse, model.fit(scale=1).bse, rtol=0.05)


def test_options_are_never_ignored():
    data = frame()
    with pytest.raises(InputError, match="symmetric"):
        rglm("amount ~ x", data, M=norms.MQuantileNorm(0.9, norms.HuberT()))
    with pytest.warns(DataWarning, match="nothing to weight"):
        rglm("amount ~ g", data, weight_function="hard").fit()
    chosen, alone = rglm("amount ~ x + z", data, continuous=["x"]), rglm("amount ~ x", data)
    assert (
        chosen.fit()
        .get_influence()
        .robust_distances.equals(alone.fit().get_influence().robust_distances)
    )


def test_a_poor_start_does_not_inflate_the_scale():
    model = rglm("I(amount + 100) ~ x", frame(100))
    poor, default = model.fit(start_params=[0, 0]), model.fit()
    assert np.allclose(poor.params, default.params) and np.allclose(
        poor.bse, default.bse, rtol=1e-3
    )
    with pytest.raises(InputError, match="no valid mean"):
        rglm("count ~ x", frame(), F.Gamma()).fit(start_params=[0, 0])


def test_predictions_at_the_edge_of_the_link():
    results = rglm("count ~ x", frame(), F.Gamma()).fit()
    edge = -results.params["Intercept"] / results.params["x"]
    table = results.get_prediction({"x": [0.99 * edge, 2 * edge]}).summary_frame()
    assert table.mean_ci_upper[0] == np.inf and table.loc[1].isna().all()


def test_the_better_of_two_roots_is_kept():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=100), "y": rng.poisson(20, 100)})
    # With so small a q, the raw fit goes through the minority.
    data.loc[:14, "y"] = 200 + np.arange(15) % 2
    raw = lmd("y ~ x", data, F.Poisson(), q=14).fit()
    assert raw.params["Intercept"] == pytest.approx(np.log(200), abs=0.01)
    refined = raw.refine(M=norms.TukeyBiweight())
    assert refined.params["Intercept"] == pytest.approx(np.log(data.y[15:].mean()), abs=0.02)


def test_the_scale_is_held_near_that_of_the_start():
    # Without the cap, each step admits more of the shifted rows and the fit ends between both.
    rng = np.random.default_rng(0)
    y = rng.normal(size=2000) + np.where(np.arange(2000) < 700, 6.0, 0.0)
    results = RobustGLM(y, np.ones((2000, 1))).fit(start_params=[0.0])

    def excess_loss(sigma):
        return np.mean(norms.TukeyBiweight(1.547645).rho(y / sigma)) / (1.547645**2 / 6) - 0.5

    assert results.scale == pytest.approx(1.2 * optimize.brentq(excess_loss, 1, 9) ** 2, rel=0.01)
