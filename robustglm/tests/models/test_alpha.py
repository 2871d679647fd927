import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from robustglm import lmd, rglm
from robustglm.exceptions import InputError, OverdispersionWarning
from robustglm.tests.support import text

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
FAMILY = sm.families.NegativeBinomial(alpha=1)


def counts(n, mean, alpha):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {"x": x, "y": rng.poisson(rng.gamma(1 / alpha, alpha * mean * np.exp(x / 2)))}
    )


@pytest.mark.parametrize(("mean", "alpha"), [(1, 1.5), (8, 0.5), (300, 0.05)])
def test_alpha_is_near_the_likelihoods_and_ignores_outliers(mean, alpha):
    data = counts(1500, mean, alpha)
    classical = smf.negativebinomial("y ~ x", data).fit(disp=False).params
    data.loc[:74, "y"] = 40 * data.y[:75] + 100 * mean
    results = rglm("y ~ x", data, FAMILY).fit(alpha="robust")
    assert results.alpha == pytest.approx(classical["alpha"], rel=0.08)
    assert np.all(np.abs(results.params - classical[:2]) < 1.5 * results.bse)
    assert FAMILY.alpha == 1 and results.family.alpha == results.alpha
    assert f"Alpha (robust): {results.alpha:.4g}" in text(pickle.loads(pickle.dumps(results)))


def test_the_warnings_call_works(recwarn):
    data = counts(300, 10, 0.8)
    with pytest.warns(OverdispersionWarning) as caught:
        rglm("y ~ x", data, sm.families.Poisson()).fit()
    call = str(caught[0].message).split("Use ")[-1].rstrip(".").replace("...", "'y ~ x', data")
    results = eval(call, {"rglm": rglm, "sm": sm, "data": data})
    assert results.alpha == pytest.approx(0.8, rel=0.2) and not recwarn.list
    refined = lmd("y ~ x", data, FAMILY).fit().refine(alpha="robust")
    assert refined.alpha == pytest.approx(results.alpha, rel=0.01)


def test_counts_that_are_not_overdispersed_get_a_tiny_alpha():
    data = counts(400, 5, 1).assign(y=np.random.default_rng(0).binomial(10, 0.5, 400))
    assert rglm("y ~ x", data, FAMILY).fit(alpha="robust").alpha < 1e-4


def test_alpha_needs_its_family_and_no_scale():
    data = counts(100, 5, 1)
    assert rglm("y ~ x", data, FAMILY).fit(alpha=0.3).family.alpha == 0.3
    with pytest.raises(InputError, match="NegativeBinomial"):
        rglm("y ~ x", data, sm.families.Poisson()).fit(alpha="robust")
    with pytest.raises(InputError, match="Drop scale"):
        rglm("y ~ x", data, FAMILY).fit(alpha="robust", scale="robust")
