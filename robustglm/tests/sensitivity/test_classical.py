import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

from robustglm import lms, rglm, wml
from robustglm.exceptions import InferenceWarning, InputError
from robustglm.models.base.inference_results import estimate_of
from robustglm.tests.support import frame, model

LEAST_SQUARES = sm.robust.norms.LeastSquares()


def clustered(count, n):
    return {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(n) % count}}


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3"}, clustered(12, 60)])
def test_the_classical_fit_is_least_squares_with_the_same_covariance(options):
    results = pickle.loads(pickle.dumps(rglm("amount ~ x + g", frame()).fit(**options)))
    expected = smf.ols("amount ~ x + g", frame()).fit(**options)
    assert np.allclose(results.classical.params, expected.params)
    assert np.allclose(results.classical.bse, expected.bse)
    assert str(results.classical.summary()).split()[:2] == ["Least", "Squares"]


def test_the_classical_ordinal_fit_is_maximum_likelihood():
    data = frame(200)
    expected = OrderedModel(data.rating, data[["x", "z"]], distr="logit").fit(
        method="newton", disp=0
    )
    assert wml("rating ~ x + z", data).fit().classical.llf == pytest.approx(expected.llf)


def test_the_classical_fit_needs_the_rows():
    results = rglm("amount ~ x", frame()).fit()
    _ = results.classical
    results.remove_data()
    with pytest.raises(InputError, match="remove_data"):
        results.compare_classical()


def test_hat_values_and_dfbetas_of_least_squares_are_statsmodels():
    ours = rglm("amount ~ x + g", frame(), M=LEAST_SQUARES).fit().get_influence()
    theirs = smf.ols("amount ~ x + g", frame()).fit().get_influence()
    assert np.allclose(ours.hat_matrix_diag, theirs.hat_matrix_diag)
    assert np.allclose(ours.dfbetas, theirs.dfbetas, atol=1e-6)


@pytest.mark.parametrize(("kind", "options"), [("rglm", {}), ("wml", {"weight_function": None})])
def test_dfbetas_foretell_refits(kind, options):
    data = frame(300)
    results = model(kind, "x + z", data, **options).fit()
    dfbetas = results.get_influence().dfbetas
    for row in dfbetas.x.abs().nlargest(3).index:
        change = results.params - model(kind, "x + z", data.drop(row), **options).fit().params
        assert np.allclose(change / results.bse, dfbetas.loc[row], atol=0.02)


def test_a_frequency_counts_as_repeated_rows_and_lms_reports_its_refined_fit():
    data = frame().assign(times=np.arange(60) % 3 + 1)
    weighted = rglm("amount ~ x", data, freq_weights="times").fit()
    repeated = rglm("amount ~ x", data.loc[data.index.repeat(data.times)]).fit()
    each = repeated.get_influence().dfbetas.groupby(level=0).first()
    assert np.allclose(weighted.get_influence().dfbetas, each, atol=1e-5)
    assert weighted.compare_classical().pvalue == pytest.approx(repeated.compare_classical().pvalue)
    raw = lms("amount ~ x", data).fit()
    assert raw.get_influence().dfbetas.equals(raw.refine().get_influence().dfbetas)


@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_under_the_model_the_difference_has_hausmans_covariance(kind):
    results = model(kind, "x + z", frame(2000)).fit()
    expected = np.diag(results.cov_params() - results.classical.cov_params())
    assert np.allclose(np.diag(estimate_of(results).covariance_of_difference()), expected, rtol=0.2)


def test_bad_leverage_points_make_the_fits_differ():
    data = frame(200)
    assert rglm("amount ~ x", data).fit().compare_classical().pvalue > 0.05
    data.loc[:19, "x"] += 10
    test = pickle.loads(pickle.dumps(rglm("amount ~ x", data).fit().compare_classical()))
    assert test.df == 2 and test.pvalue < 1e-4 and test.table.pvalue["x"] < 1e-4
    assert test.table.classical["x"] == pytest.approx(np.polyfit(data.x, data.amount, 1)[0])
    assert "on 2 degrees of freedom" in str(test)


def test_equal_fits_and_few_clusters_give_no_false_test():
    same = wml("rating ~ x", frame(), weight_function="auto").fit().compare_classical()
    assert (same.statistic, same.df, same.pvalue) == (0, 0, 1)
    with pytest.warns(InferenceWarning):
        few = rglm("amount ~ x + z", frame()).fit(**clustered(3, 60))
    with pytest.warns(InferenceWarning, match="too few to test 3"):
        assert np.isnan(few.compare_classical().pvalue)
