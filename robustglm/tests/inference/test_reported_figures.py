"""R squared, intervals, lags and resamples, each against its definition."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.robust import norms

from robustglm import RobustGLM, rglm
from robustglm.exceptions import InferenceWarning, InputError, NoEstimateError
from robustglm.inference import bootstrap, wald
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inputs.sample import Sample
from robustglm.tests.support import frame

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def classical(formula, data, family=None, **options):
    return rglm(formula, data, family, M=norms.LeastSquares(), weight_function=None, **options)


def test_r_squared_is_renaud_and_victoria_fesers():
    data, norm = frame(200), norms.TukeyBiweight()
    data.loc[:9, "amount"] += 20
    results = rglm("amount ~ x + z", data).fit()
    weights, fitted = results.weights, results.fittedvalues
    explained = weights @ (fitted - np.average(fitted, weights=weights)) ** 2
    factor = stats.norm.expect(norm.weights) / stats.norm.expect(norm.psi_deriv)
    expected = explained / (explained + factor * weights @ (data.amount - fitted) ** 2)
    assert results.rsquared == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("option", ["offset", "var_weights"])
def test_with_likelihood_r_squared_is_the_deviance_explained(option):
    data, family = frame(), sm.families.Poisson()
    options = {option: data.z.to_numpy() / 3}
    full, null = (smf.glm(f"count ~ {x}", data, family=family, **options).fit() for x in "x1")
    ours = classical("count ~ x", data, family, **options).fit()
    assert ours.rsquared == pytest.approx(1 - full.deviance / null.deviance)


def test_a_wald_table_is_headed_by_the_tails_of_its_interval():
    table = wald.wald_frame(np.ones(1), np.full(1, 2.0), ["x"], 0.1, 7)
    assert list(table.columns[2:]) == ["t", "P>|t|", "[0.05", "0.95]"]
    assert table.iloc[0, 4:].tolist() == pytest.approx(stats.t(7, 1, 2).interval(0.9))
    with pytest.raises(InputError, match="below 1"):
        wald.critical_value(1.5)


@pytest.mark.parametrize(("n", "lags"), [(60, 3), (1000, 6)])
def test_hac_takes_newey_and_wests_lags_and_no_more_than_there_are(n, lags):
    model = classical("amount ~ x", frame(n))
    ols = smf.ols("amount ~ x", frame(n)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    assert np.allclose(model.fit(cov_type="HAC").bse, ols.bse, rtol=1e-7)
    with pytest.raises(InputError, match=f"from 0 to {n - 1};"):
        model.fit(cov_type="HAC", cov_kwds={"maxlags": n})


def test_clusters_may_be_a_list_and_uncorrected():
    data, groups = frame(), [row % 12 for row in range(60)]
    model, options = classical("amount ~ x", data), {"groups": groups, "use_correction": False}
    ols = smf.ols("amount ~ x", data).fit(cov_type="cluster", cov_kwds=options)
    assert np.allclose(model.fit(cov_type="cluster", cov_kwds=options).bse, ols.bse, rtol=1e-7)
    with pytest.warns(InferenceWarning, match="Too few clusters decide"):
        model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(60) % 2})


def test_a_drawn_cluster_brings_its_rows_with_their_frequencies():
    frequencies, clusters = np.array([1.0, 3, 0, 2, 4]), np.array([0, 0, 1, 2, 2])
    sample = Sample(
        None, np.arange(5)[:, None], pd.RangeIndex(5), {"freq_weights": frequencies}, {}
    )
    rng, drawn = np.random.default_rng(0), set()
    for _ in range(30):
        new = bootstrap._resample(sample, clusters, rng)
        drawn.add(tuple(np.bincount(new.exog[:, 0], new.frequencies, 5)))
    assert drawn == {(2, 6, 0, 0, 0), (1, 3, 0, 2, 4), (0, 0, 0, 4, 8)}


@pytest.mark.parametrize("failures", [2, 3, 18, 19])
def test_failed_refits_are_counted_then_warned_of_then_refused(failures):
    sample = Sample(None, np.ones((5, 1)), pd.RangeIndex(5), {}, {})
    choice = CovarianceChoice("bootstrap", reps=20, n_jobs=1, progress=False)
    refits = iter([None] * failures + list(np.arange(20.0)[:, None]))
    if failures == 19:
        with pytest.raises(NoEstimateError, match="19 of 20"):
            bootstrap.bootstrap(sample, lambda rows: next(refits), choice, 0)
        return
    with warnings.catch_warnings(record=True, action="always") as caught:
        covariance, failed = bootstrap.bootstrap(sample, lambda rows: next(refits), choice, 0)
    assert (failed, len(caught)) == (failures, failures > 2)
    assert covariance.item() == pytest.approx(np.arange(20 - failures).var(ddof=1))


@pytest.mark.parametrize("method", ["dydx", "eydx"])
def test_a_contrast_has_statsmodels_errors_on_either_scale(method):
    data = frame().assign(d=lambda rows: 1.0 * (rows.z > 2))
    ours = classical("count ~ x + d", data, sm.families.Poisson()).fit()
    theirs = smf.poisson("count ~ x + d", data).fit(disp=0)
    found, expected = (fit.get_margeff(method=method, dummy=True) for fit in (ours, theirs))
    assert np.allclose(found.margeff, expected.margeff, rtol=1e-5)
    errors = ours.bse.iloc[1:] if method == "eydx" else expected.margeff_se
    assert np.allclose(found.margeff_se, errors, rtol=1e-4)
    assert list(found.conf_int().columns) == [0, 1]


def test_new_rows_of_an_array_model_may_be_flat_but_must_fit_the_design():
    data = frame()
    one, two = (
        RobustGLM(data.amount, data[names].to_numpy()).fit() for names in (["x"], ["x", "z"])
    )
    assert np.allclose(one.predict([1.0, 2.0]), np.array([1, 2]) * np.asarray(one.params))
    assert np.allclose(two.predict([1.0, 2.0]), np.dot([1, 2], two.params))
    assert np.allclose(two.predict(pd.DataFrame({"a": [1.0], "b": [2.0]})), two.predict([1, 2]))
    with pytest.raises(InputError, match="need 2 columns, but have 3"):
        two.predict(np.ones((5, 3)))
