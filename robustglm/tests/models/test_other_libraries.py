import copy
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from joblib import parallel_config
from scipy import stats
from statsmodels.imputation import mice

from robustglm import WML, RobustGLM, rglm, wml
from robustglm.exceptions import DataWarning, InputError
from robustglm.tests.support import frame, links, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def test_changes_to_statsmodels_objects_are_not_ignored():
    class Squared(sm.families.varfuncs.VarianceFunction):
        def __call__(self, mu):
            return (mu * (1 - mu)) ** 2

    class Reweighted(sm.robust.norms.HuberT):
        def weights(self, z):
            return 1 / (1 + z**2)

    class Quasi(sm.families.Poisson):
        def weights(self, mu):
            return mu**2

    data, binomial, stale = (
        frame().assign(yes=lambda d: d.rating > 1),
        sm.families.Binomial(),
        sm.families.NegativeBinomial(alpha=1),
    )
    binomial.variance, stale.alpha = Squared(), 0.1
    for options, message in (
        ({"family": binomial}, "variance.*replaced"),
        ({"family": Quasi()}, "own weights"),
        ({"family": sm.families.Binomial(links.Probit(stats.t(3)))}, "CDFLink"),
        ({"M": Reweighted()}, "weights are not"),
    ):
        with pytest.raises(InputError, match=message):
            rglm("yes ~ x", data, **options)
    with pytest.warns(DataWarning, match="does not match its alpha"):
        assert rglm("count ~ x", data, stale).fit().alpha == 0.1
    assert rglm("yes ~ x", data, sm.families.Binomial(links.CDFLink(stats.t(3)))).fit().converged


@pytest.mark.parametrize(("kind", "response"), [(RobustGLM, "amount"), (WML, "rating")])
def test_multiple_imputation(kind, response):
    data = frame(150)[[response, "x", "z"]]
    complete = kind.from_formula(f"{response} ~ x + z", data).fit()
    pooled = mice.MICE(f"{response} ~ x + z", kind, mice.MICEData(data.assign(z=data.z[8:]))).fit(
        1, 4
    )
    assert np.all(np.abs(pooled.params - complete.params) < complete.bse)
    assert np.allclose(pooled.bse, complete.bse, rtol=0.3) and kind.__name__ in str(
        pooled.summary()
    )


@pytest.mark.parametrize("kind", ["lms", "rglm"])
def test_component_plus_residual_plot(kind):
    data = frame()
    results = model(kind, "x + z", data).fit()
    points = sm.graphics.plot_ccpr(results, "x").axes[0].lines[0]
    assert np.allclose(points.get_ydata(), results.params["x"] * data.x + results.resid)


def test_a_patsy_environment():
    environment = patsy.EvalEnvironment([{"twice": lambda v: 2 * v}])
    fitted = RobustGLM.from_formula("amount ~ twice(x)", frame(), eval_env=environment)
    assert np.array_equal(fitted.exog[:, 1], 2 * frame().x)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_multiprocessing_backend():
    results = model("wml", "x", frame()).fit()
    with parallel_config("multiprocessing"):
        shared = results.simulate_efficiency(reps=4, n_jobs=2)
    assert shared.equals(results.simulate_efficiency(reps=4))


@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_copies_keep_their_cluster_column_and_predictions_pickle(kind):
    data = frame().assign(school=np.arange(60) % 10)
    original, options = (
        model(kind, "x", data),
        {"cov_type": "cluster", "cov_kwds": {"groups": "school"}},
    )
    results = original.fit(**options)
    for twin in (copy.copy(original), copy.deepcopy(original)):
        assert twin.fit(**options).bse.equals(results.bse)
    with pytest.raises(InputError, match="as an array"):
        pickle.loads(pickle.dumps(original)).fit(**options)
    prediction = results.get_prediction(data[:3])
    assert pickle.loads(pickle.dumps(prediction)).summary_frame().equals(prediction.summary_frame())


def test_thresholds_named_by_intervals():
    results = wml(
        "band ~ x", frame().assign(band=lambda d: pd.cut(d.amount, [-9, 0.5, 1, 9]))
    ).fit()
    low, high = results.thresholds.index
    gap = results.thresholds.diff().iloc[1]
    assert results.t_test(f"{high} - {low} = 0").effect == pytest.approx(gap)
    assert results.wald_test([f"{low} = 0", "x = 1"]).df_denom == 2
