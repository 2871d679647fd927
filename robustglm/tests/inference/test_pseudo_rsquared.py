import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from stargazer.stargazer import Stargazer
from statsmodels.genmod.families import Binomial, Gamma, Poisson, links
from statsmodels.iolib.summary2 import summary_col
from statsmodels.robust.norms import LeastSquares

from robustglm import RobustGLMResults, rglm

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def table(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": np.arange(n) % 6})
    data["w"] = rng.integers(1, 5, n)
    data["count"] = rng.poisson(data.w * np.exp(1 + 0.6 * data.x + 0.1 * data.g))
    data["amount"] = np.exp(1 + 0.6 * data.x) * rng.gamma(5, 0.2, n)
    data["yes"] = 1 * (rng.logistic(size=n) < 2 * data.x)
    data["s"] = rng.binomial(5 * data.w, 1 / (1 + np.exp(-data.x)))
    return data.assign(f=5 * data.w - data.s)


def deviance_explained(formula, data, family, **options):
    formula = formula.replace("| g", "+ C(g)")
    full, null = (
        smf.glm(own, data, family=family, **options).fit()
        for own in (formula, formula.split("~")[0] + "~ 1")
    )
    return 1 - full.deviance / null.deviance


@pytest.mark.parametrize(
    ("formula", "family", "option"),
    [
        ("yes ~ x", Binomial(), None),
        ("yes ~ x", Binomial(), "freq_weights"),
        ("yes ~ 0 + x", Binomial(), None),
        ("s + f ~ x", Binomial(), None),
        ("count ~ x", Poisson(), "exposure"),
        ("count ~ x | g", Poisson(), "exposure"),
        ("amount ~ x", Gamma(links.Log()), None),
        ("amount ~ 0 + x + w", Gamma(links.Log()), "var_weights"),
    ],
)
def test_it_is_the_deviance_explained(formula, family, option):
    data = table()
    options = {option: data.w.to_numpy()} if option else {}
    expected = deviance_explained(formula, data, family, **options)
    classical = rglm(formula, data, family, M=LeastSquares(), **options).fit()
    assert classical.rsquared == classical.prsquared == pytest.approx(expected, abs=1e-6)
    if "0 + x + w" not in formula:
        robust = rglm(formula, data, family, **options).fit()
        assert robust.rsquared == pytest.approx(expected, abs=0.005)


def test_rare_events_have_mcfaddens():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    rng.logistic(size=5000)
    data = pd.DataFrame({"x": x, "y": 1 * (rng.logistic(size=5000) < -3 + 0.3 * x)})
    expected = smf.logit("y ~ x", data).fit(disp=0).prsquared
    assert rglm("y ~ x", data, Binomial()).fit().rsquared == pytest.approx(expected, rel=0.02)


def test_gross_outliers_leave_it_alone():
    data = table()
    expected = deviance_explained("count ~ x", data[30:], Poisson(), exposure=data.w[30:])
    data.loc[:29, "count"] += 500
    found = rglm("count ~ x", data, Poisson(), exposure="w").fit().rsquared
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("remove_data", [False, True])
def test_it_is_labelled_as_pseudo_and_survives_saving(remove_data):
    fitted = rglm("yes ~ x", table(), Binomial()).fit()
    file = io.BytesIO()
    fitted.save(file, remove_data=remove_data)
    file.seek(0)
    results = RobustGLMResults.load(file)
    assert results.rsquared == fitted.rsquared
    for summary in (results.summary(), results.summary2()):
        assert f"Pseudo R-squared: {results.rsquared:.3f}" in " ".join(str(summary).split())
    (entry,) = Stargazer([results]).model_data
    assert (entry["r2"], entry["r2_adj"], entry["pseudo_r2"]) == (None, None, results.rsquared)
    assert "R-squared" not in str(summary_col([results]))
    assert not hasattr(rglm("amount ~ x", table()).fit(), "prsquared")
