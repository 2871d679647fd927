import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from robustglm import LTS, datasets, lms, lts, rglm
from robustglm.exceptions import InferenceWarning, InputError, ProofWarning
from robustglm.solvers.least_quantile.proof import trimmed_prover
from robustglm.tests.solvers.test_trimmed_proof import leave_it_to_the_proof
from robustglm.tests.support import text

STACKLOSS = 'Q("stack.loss") ~ Q("Air.Flow") + Q("Water.Temp") + Q("Acid.Conc.")'


def spoiled(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    data["y"] = 1 + data.x + data.z + rng.normal(size=n)
    data.loc[: n // 5 - 1, "x"] += 10
    return data


def panel(units, periods):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"unit": np.repeat(np.arange(units), periods)})
    effects = 5 * rng.normal(size=units)[data.unit]
    data["x"] = rng.normal(size=len(data)) + effects / 5
    data["y"] = effects + data.x + 0.3 * rng.normal(size=len(data))
    data["bad"] = data.index % (2 * periods + 1) == 0
    return data.assign(y=data.y + 100 * data.bad)


def test_stackloss_has_the_enumerated_optimum():
    data = datasets.load("stackloss")
    results = lts(STACKLOSS, data, q=13).fit()
    assert results.is_exact and results.objective == pytest.approx(2.9323912461, abs=1e-10)
    kept = smf.ols(STACKLOSS, data.loc[results.inner_set]).fit()
    assert np.allclose(results.params, kept.params) and results.objective == pytest.approx(kept.ssr)
    assert "Least Trimmed Squares" in text(results) and "sum of the q smallest" in text(results)
    with pytest.warns(InferenceWarning, match="poor guide"):
        assert results.bse.isna().all()


def test_keeping_all_rows_is_least_squares():
    data = spoiled(60)
    results, ols = lts("y ~ x + z", data, q=60).fit(), smf.ols("y ~ x + z", data).fit()
    assert results.is_exact and np.allclose(results.params, ols.params)
    assert results.asymptotic_efficiency().eq(1).all()


def test_one_parameter_is_the_best_window():
    y = np.sort(np.random.default_rng(0).standard_cauchy(500))
    windows = np.lib.stride_tricks.sliding_window_view(y, 251)
    results = LTS(y, np.ones(500)).fit()
    assert results.is_exact and results.objective == pytest.approx(251 * windows.var(axis=1).min())


def best_line_by_sweeping(x, y, q):
    """The best rows are neighbours among the residuals, whose order changes where two rows tie."""
    i, j = np.nonzero(x[:, None] > x)
    ties = np.unique((y[i] - y[j]) / (x[i] - x[j]))
    slopes = np.concatenate([ties[:1] * 2 - 1e9, (ties[1:] + ties[:-1]) / 2, ties[-1:] * 2 + 1e9])
    orders = np.argsort(y - slopes[:, None] * x, axis=1)
    sets = np.lib.stride_tricks.sliding_window_view(orders, q, axis=1).reshape(-1, q)
    u, v = (values[sets] - values[sets].mean(axis=1, keepdims=True) for values in (x, y))
    fitted = (u * v).sum(axis=1) / np.maximum((u * u).sum(axis=1), 1e-300)
    return np.square(v - fitted[:, None] * u).sum(axis=1).min()


@pytest.mark.parametrize("kind", ["clean", "tied", "repeated", "far", "farther"])
def test_the_boxes_alone_find_the_best_line(kind, monkeypatch):
    leave_it_to_the_proof(monkeypatch)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, errors = rng.normal(size=(2, 70))
        y = x + errors
        if kind == "tied":
            x, y = (3 * x).round(), (4 * y).round()
        if kind == "repeated":
            x, y = np.tile(x[:35], 2), np.tile(y[:35], 2)
        x[:25] += {"far": 300, "farther": 1e6}.get(kind, 0)
        assert x.size > trimmed_prover._MOST_ENUMERATED_ROWS
        results = LTS(y, np.c_[np.ones(70), x], q=35 + seed).fit()
        optimum = best_line_by_sweeping(x, y, 35 + seed)
        assert results.is_exact and results.lower_bound <= optimum
        assert results.objective == pytest.approx(optimum, rel=1e-7)


def test_threads_and_the_order_of_rows_change_nothing():
    data = spoiled(400)
    one, two = (lts("y ~ x + z", data).fit(n_jobs=jobs) for jobs in (1, 2))
    assert one.is_exact and one.params.equals(two.params) and one.lower_bound == two.lower_bound
    assert np.allclose(lts("y ~ x + z", data[::-1]).fit().params, one.params, rtol=1e-12)
    assert lts("y ~ x + z", data).fit(method="search").objective < 1.001 * one.objective


def test_it_is_equivariant():
    data = spoiled(50)
    moved = data.assign(y=1e6 + 3 * data.y - 2 * data.z, x=data.x / 1000)
    first, second = (lts("y ~ x + z", table).fit() for table in (data, moved))
    assert second.is_exact and second.objective == pytest.approx(9 * first.objective)
    assert second.inner_set.equals(first.inner_set)


def test_bad_leverage_points_are_flagged_and_refined_away():
    results = lts("y ~ x + z", spoiled(300)).fit()
    assert results.outliers()[:60].all() and results.outliers()[60:].mean() < 0.04
    refined = results.refine()
    assert (np.abs(refined.params - 1) < 3 * refined.bse).all()
    assert "began at the LTS fit" in text(results)


def test_the_scale_is_consistent_and_few_clean_rows_are_flagged():
    samples = np.random.default_rng(0).normal(size=(40, 50, 3))
    fits = [LTS(2 * x[:, 0], np.c_[np.ones(50), x[:, 1:]]).fit(method="search") for x in samples]
    assert np.mean([fit.sigma for fit in fits]) == pytest.approx(2, rel=0.08)
    assert np.mean([fit.outliers().mean() for fit in fits]) < 0.04


def test_efficiency_and_breakdown_follow_their_formulas():
    results = lts("y ~ x + z", spoiled(40), q=30).fit()
    z = stats.norm.ppf(0.875)
    assert np.allclose(results.asymptotic_efficiency(), 0.75 - 2 * z * stats.norm.pdf(z))
    assert results.breakdown_point() == 11 / 40


def test_refits_and_loaded_results_are_trimmed_too():
    data = spoiled(31)
    results = pickle.loads(pickle.dumps(lts("y ~ x + z", data[:30]).fit()))
    change = lts("y ~ x + z", data).fit().params - results.params
    assert np.allclose(results.influence_function(data[30:]).iloc[0], 31 * change)
    assert results.model.fit().objective == results.objective
    assert results.objective > 2 * lms("y ~ x + z", data[:30]).fit().objective


def test_a_time_limit_leaves_a_true_bound():
    x = np.random.default_rng(0).normal(size=(300, 7))
    with pytest.warns(ProofWarning, match="time_limit"):
        results = LTS(x[:, 0], x[:, 1:]).fit(method="exact", time_limit=0.3, progress=False)
    assert not results.is_exact and results.lower_bound < results.objective


@pytest.mark.filterwarnings("ignore::robustglm.exceptions.FragileFitWarning")
def test_a_small_factor_is_absorbed_with_the_proof():
    data = panel(3, 9)
    absorbed, dummies = (lts(f"y ~ x {effects}", data).fit() for effects in ("| unit", "+ C(unit)"))
    assert absorbed.is_exact and absorbed.objective == pytest.approx(dummies.objective)
    assert np.allclose(absorbed.fittedvalues, dummies.fittedvalues)


@pytest.mark.filterwarnings("ignore::robustglm.exceptions.FragileFitWarning")
@pytest.mark.parametrize("effects", ["| unit", "+ C(unit)"])
def test_a_large_factor_is_searched_and_no_outlier_becomes_an_intercept(effects):
    data = panel(60, 3)
    results = lts(f"y ~ x {effects}", data).fit()
    assert abs(results.params["x"] - 1) < 0.15 and results.outliers()[data.bad].all()
    median = lms("y ~ x | unit", data).fit(method="search")
    assert results.objective < np.sort(median.resid**2)[: results.q].sum()
    assert not results.is_exact and "no (no proof tried)" in text(results)
    expected = rglm(f"y ~ x {effects}", data).fit().params["x"]
    assert results.refine().params["x"] == pytest.approx(expected, abs=0.01)


def test_a_large_absorbed_factor_refuses_to_pretend_a_proof():
    model = lts("y ~ x | unit", panel(20, 3))
    assert "best fit that a search found" in text(model.fit())
    with pytest.raises(InputError, match='method="search"'):
        model.fit(method="exact")
