import numpy as np
import pandas as pd
import pytest
from scipy import stats

from robustglm import WML, wml
from robustglm.tests.support import ordinal_sample


@pytest.mark.parametrize("method", ["brant", "score"])
@pytest.mark.parametrize("weight_function", ["student", "hard"])
def test_model_based_and_sandwich_tests_agree_on_a_large_true_model(method, weight_function):
    data = ordinal_sample(30_000, [1.0, -0.5], [-1.0, 0.3, 1.5], 0)
    model = wml("y ~ x1 + x2", data, weight_function=weight_function)
    trusting, sandwich = (
        model.fit(cov_type=kind).test_proportional_odds(method=method).table
        for kind in ("nonrobust", "HC0")
    )
    assert trusting.df.tolist() == [4, 2, 2] and trusting.pvalue.min() > 0.01
    assert np.allclose(trusting.statistic, sandwich.statistic, rtol=0.06)


def test_the_score_test_is_near_brants_and_the_likelihood_ratio():
    data = ordinal_sample(4000, [1.0, -0.5], [-1.0, 0.3, 1.5], 3)
    shared, free = (
        wml("y ~ x1 + x2", data, weight_function=None, nonparallel=terms).fit()
        for terms in ([], ["x1", "x2"])
    )
    for method in ("brant", "score"):
        statistic = shared.test_proportional_odds(method=method).statistic
        assert statistic == pytest.approx(2 * (free.llf - shared.llf), rel=0.1)


def clustered_fit(seed, departure=0.0, weighted=False):
    """15 restrictions, with 30 clusters or else with sampling weights."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(600, 5))).add_prefix("x")
    cuts = np.array([-1.5, -0.5, 0.5, 1.5]) * (1 + departure * x[["x0"]].to_numpy().clip(-2, 2))
    y = ((0.6 * x.x0.to_numpy() + rng.logistic(size=600))[:, None] > cuts).sum(axis=1)
    if weighted:
        return WML(y, x, weight_function=None, sampling_weights=rng.lognormal(size=600)).fit()
    options = {"cov_kwds": {"groups": np.arange(600) % 30}, "use_t": bool(seed % 2)}
    return WML(y, x, weight_function=None).fit(cov_type="cluster", **options)


@pytest.mark.parametrize("method", ["brant", "score"])
def test_with_30_clusters_true_models_have_uniform_pvalues(method):
    pvalues = [clustered_fit(s).test_proportional_odds(method=method).pvalue for s in range(20)]
    assert np.sum(np.array(pvalues) < 0.05) <= 2
    assert stats.kstest(pvalues, "uniform").pvalue > 0.05


@pytest.mark.parametrize("method", ["brant", "score"])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_sandwich_test_finds_the_term_that_departs(method, weighted):
    test = clustered_fit(0, 0.45, weighted).test_proportional_odds(method=method)
    assert test.pvalue < 0.05 and test.table.pvalue["x0"] < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_sandwich_tests_hold_their_size(weighted):
    tables = [clustered_fit(s, 0, weighted).test_proportional_odds().table for s in range(1000)]
    rates = np.mean([table.pvalue < 0.05 for table in tables], axis=0)
    assert rates.min() >= 0.03 and rates.max() <= 0.08
