"""Absorbing a factor gives the fit that its dummies give."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import rglm
from robustglm.tests.panels.tables import CLUSTERED, panel

SLOPES = ["x", "z"]
FAMILIES = {
    "y": families.Gaussian(),
    "count": families.Poisson(),
    "amount": families.Gamma(families.links.Log()),
    "yes": families.Binomial(),
}


@pytest.mark.parametrize("response", FAMILIES)
def test_the_classical_fit_is_that_of_statsmodels(response):
    data = panel(kept=0.85)
    family = FAMILIES[response]
    fit = rglm(f"{response} ~ x + z | firm + year", data, family, M=norms.LeastSquares()).fit()
    used = data.loc[fit.fittedvalues.index]
    peer = smf.glm(f"{response} ~ x + z + C(firm) + C(year)", used, family=family).fit(tol=1e-12)
    np.testing.assert_allclose(fit.params, peer.params[SLOPES], atol=1e-6)
    np.testing.assert_allclose(fit.bse, peer.bse[SLOPES], rtol=1e-4)
    np.testing.assert_allclose(fit.fittedvalues, peer.fittedvalues, rtol=1e-4, atol=1e-6)
    assert fit.df_resid == peer.df_resid


@pytest.mark.parametrize("response", ["y", "count"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1"])
def test_hubers_fit_and_errors_are_those_with_dummies(response, cov_type):
    data = panel(firms=15, years=12, kept=0.9)
    absorbed, dummies = (
        rglm(f"{response} ~ x + z {effects}", data, FAMILIES[response], M=norms.HuberT()).fit(
            scale=1.0, cov_type=cov_type
        )
        for effects in ("| firm + year", "+ C(firm) + C(year)")
    )
    np.testing.assert_allclose(absorbed.params, dummies.params[SLOPES], atol=1e-6)
    np.testing.assert_allclose(absorbed.bse, dummies.bse[SLOPES], rtol=2e-3)
    ours, theirs = (fit.get_influence().hat_matrix_diag for fit in (absorbed, dummies))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_deletion_effects_and_r_squared_are_those_of_least_squares():
    data = panel(kept=0.9)
    fit = rglm("y ~ x + z | firm + year", data, M=norms.LeastSquares()).fit()
    peer = smf.ols("y ~ x + z + C(firm) + C(year)", data).fit()
    np.testing.assert_allclose(
        fit.get_influence().dfbetas, peer.get_influence().dfbetas[:, -2:], atol=1e-6
    )
    assert (fit.rsquared, fit.rsquared_adj) == pytest.approx((peer.rsquared, peer.rsquared_adj))


def test_effects_nested_in_clusters_cost_no_degrees_of_freedom():
    data = panel()
    fit = rglm("y ~ x + z | firm + year", data, M=norms.LeastSquares()).fit(**CLUSTERED)
    options = {"groups": data.firm, "use_correction": False}
    peer = sm.OLS.from_formula("y ~ x + z + C(firm) + C(year)", data).fit(
        cov_type="cluster", cov_kwds=options
    )
    correction = 40 / 39 * 199 / (200 - 2 - 5)
    np.testing.assert_allclose(fit.bse, peer.bse[SLOPES] * correction**0.5, rtol=1e-6)
    assert fit.use_t


def test_fixed_effects_add_up_to_the_predictions():
    data = panel(kept=0.8)
    fit = rglm("y ~ x + z | firm + year", data).fit()
    used = data.loc[fit.fittedvalues.index]
    effects = fit.fixed_effects
    total = (
        used[SLOPES] @ fit.params + used.firm.map(effects["firm"]) + used.year.map(effects["year"])
    )
    np.testing.assert_allclose(total, fit.fittedvalues)
    np.testing.assert_allclose(fit.predict(used.iloc[::-1]), total.iloc[::-1])
    assert effects["year"].iloc[0] == 0
