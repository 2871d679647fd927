"""Joint tests with few clusters, against sign flips and Hotelling's exact test."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.robust.norms import LeastSquares

from robustglm import RobustGLMResults, rglm
from robustglm.exceptions import InferenceWarning
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.few_units import score_test


@pytest.mark.parametrize(("spread", "mean"), [(0.0, 0.25), (1.0, 0.5)])
def test_the_score_test_is_near_that_of_random_signs(spread, mean):
    rng = np.random.default_rng(0)
    totals = (rng.normal(size=(8, 30)) + mean) * rng.lognormal(0, spread, 30)
    statistic, pvalue = score_test(totals, np.ones(30), CovarianceChoice("HC1"))
    sums = totals @ rng.choice([-1, 1], (30, 20_000))
    flipped = (np.linalg.solve(totals @ totals.T, sums) * sums).sum(axis=0)
    assert 0.005 < pvalue < 0.5
    assert pvalue == pytest.approx(np.mean(flipped >= statistic), abs=0.015)


@pytest.mark.parametrize("design", [{}, {"clusters": 20}, {"clusters": 20, "strata": 4}])
def test_frequencies_count_as_repeated_rows(design):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(3, 60))
    counts = rng.integers(0, 4, 60)
    choice = CovarianceChoice("HC0", **{k: np.arange(60) % size for k, size in design.items()})
    rows = np.repeat(np.arange(60), counts)
    repeated = score_test(scores[:, rows], np.ones(rows.size), choice.take(rows))
    assert score_test(scores, 1.0 * counts, choice) == pytest.approx(repeated)


@pytest.mark.parametrize("use_t", [False, True])
def test_a_wald_test_of_balanced_clusters_is_hotellings_test_of_their_means(use_t):
    y = np.random.default_rng(0).normal(0.4, size=(12, 5))
    data = pd.DataFrame({"y": y.ravel(), "g": np.arange(60) // 5, "k": np.arange(60) % 5})
    options = {"cov_kwds": {"groups": data.g, "use_correction": False}, "use_t": use_t}
    ours = rglm("y ~ 0 + C(k)", data, M=LeastSquares()).fit(cov_type="cluster", **options)
    theirs = smf.ols("y ~ 0 + C(k)", data).fit(cov_type="cluster", **options)
    t_squared = 12 * y.mean(axis=0) @ np.linalg.solve(np.cov(y.T), y.mean(axis=0))
    expected = stats.f.sf(t_squared * 7 / (5 * 11), 5, 7)
    test = ours.wald_test(np.eye(5))
    assert test.hotelling_pvalue == pytest.approx(expected)
    usual = theirs.wald_test(np.eye(5), scalar=True)
    assert [test.statistic, test.pvalue] == pytest.approx([usual.statistic, usual.pvalue])
    assert ours.wald_test(np.eye(5)[:1]).hotelling_pvalue is None


def clustered_fit(formula, slope):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.arange(300) // 20, "k": np.arange(300) % 8})
    data["y"] = slope * data.k + rng.normal(size=300)
    return rglm(formula, data).fit(cov_type="cluster", cov_kwds={"groups": "g"})


def test_every_joint_test_says_when_few_clusters_earn_it_a_star():
    results = clustered_fit("y ~ C(k)", 0.07)
    with pytest.warns(InferenceWarning, match="these 7 hypotheses overstates") as caught:
        test = results.f_test(np.eye(8)[1:])
    assert test.pvalue < 0.01 < test.hotelling_pvalue
    corrected = f"but {test.hotelling_pvalue:.3g} once"
    assert corrected in str(caught[0].message)
    with pytest.warns(InferenceWarning, match=r"C\(k\) overstates.*" + corrected):
        results.wald_test_terms()
    with pytest.warns(InferenceWarning, match=corrected):
        comparison = results.compare_nested(clustered_fit("y ~ 1", 0.07))
    assert corrected in " ".join(str(comparison).split())
    (note,) = [note for note in results.notes if note.kind == "joint_test"]
    assert corrected in note.text


@pytest.mark.filterwarnings("error")
def test_a_joint_test_is_silent_if_the_verdict_stands():
    results = clustered_fit("y ~ C(k)", 1.0)
    assert results.wald_test(np.eye(8)[1:]).hotelling_pvalue < 0.001
    assert "joint_test" not in [note.kind for note in results.notes]


def test_unequal_clusters_count_as_fewer_also_after_loading():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 4)), columns=list("yabc"))
    data["y"] += 0.12 * data.a
    groups = (20 * np.linspace(0, 1, 400, endpoint=False) ** 2).astype(int)
    results = rglm("y ~ a + b + c", data).fit(cov_type="cluster", cov_kwds={"groups": groups})
    test = results.wald_test("a, b, c")
    assert test.hotelling_pvalue > 1.1 * stats.f.sf(test.statistic * 17 / (3 * 19), 3, 17)
    file = io.BytesIO()
    results.save(file, remove_data=True)
    file.seek(0)
    again = RobustGLMResults.load(file).wald_test("a, b, c")
    assert again.hotelling_pvalue == test.hotelling_pvalue
