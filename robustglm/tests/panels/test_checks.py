"""The checks of what a panel's slopes rest on, against the user's own refits."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import rglm
from robustglm.models.base.extremes import extremes_by_column
from robustglm.models.base.inference_results import estimate_of
from robustglm.tests.panels.tables import CLUSTERED, panel

FORMULA = "y ~ x + z | firm + year"
PLAIN = {"M": norms.LeastSquares()}


def kinds(fit):
    return {note.kind: note for note in fit.notes}


def with_errors_in_x(years, seed):
    """Units differ so much in x that the errors are extreme within units only."""
    data = panel(2000 // years, years, seed)
    rng = np.random.default_rng(seed)
    errors = (rng.random(len(data)) < 0.05) * rng.uniform(4, 10, len(data))
    return data.assign(y=data.y - data.x / 2, x=data.x + errors + data.firm)


@pytest.mark.parametrize("years", [2, 5])
def test_errors_in_x_without_a_gap_get_the_note(years):
    fit = rglm(FORMULA, with_errors_in_x(years, 1), weight_function=None).fit(**CLUSTERED)
    assert fit.params["x"] < 0.35
    assert kinds(fit)["extremes"].terms == ("x",)
    assert fit.sensitivity("x").loc["x", "without_extremes"] == pytest.approx(0.5, abs=0.12)


def test_the_newton_screen_is_exact_for_least_squares():
    data = panel(years=3, kept=0.9)
    fit = rglm(FORMULA, data, **PLAIN).fit()
    estimate = estimate_of(fit)
    extremes = next(extremes_by_column(estimate))
    step, _ = estimate.expansion().step_without(extremes.rows, np.arange(2))
    rest = data.loc[fit.fittedvalues.index.delete(extremes.rows)]
    peer = smf.ols("y ~ x + z + C(firm) + C(year)", rest).fit()
    np.testing.assert_allclose(fit.params + step, peer.params[["x", "z"]], atol=1e-7)
    assert fit.sensitivity().loc["x", "without_extremes"] == pytest.approx(peer.params["x"])


def test_a_dummy_has_no_extremes():
    data = panel().assign(d=lambda data: 1 * (data.z > 0))
    assert not list(extremes_by_column(estimate_of(rglm("y ~ d | firm + year", data).fit())))


def test_the_row_that_moves_a_slope_is_named_and_refitted_as_by_the_user():
    data = panel(years=2)
    data.loc[7, "x"] += 15
    fit = rglm(FORMULA, data, **PLAIN).fit()
    own = rglm(FORMULA, data.drop(7), **PLAIN).fit(**CLUSTERED)
    assert f"to {own.params['x']:.3g} " in kinds(fit)["one_row"].text
    line = rglm(FORMULA, data, **PLAIN).fit(**CLUSTERED).sensitivity().loc["x"]
    assert line["row"] in (6, 7)
    assert line["without_row"] == pytest.approx(own.params["x"])
    assert line["without_row_se"] == pytest.approx(own.bse["x"])


def test_outliers_on_one_side_are_noted_and_part_the_fits():
    data = panel(firms=80)
    data.loc[data.x.groupby(data.firm).idxmax().iloc[:30], "y"] += 12
    fit = rglm(FORMULA, data).fit(**CLUSTERED)
    assert "x" in kinds(fit)["one_sided"].terms
    assert fit.compare_classical().pvalue < 0.01
    own = rglm(FORMULA, data, **PLAIN).fit(**CLUSTERED)
    np.testing.assert_allclose(fit.classical.params, own.params)
    np.testing.assert_allclose(fit.classical.bse, own.bse)


@pytest.mark.parametrize(
    ("response", "options", "groups"),
    [
        ("y", {}, None),
        ("y", PLAIN, "firm"),
        ("count", {"family": families.Poisson(), **PLAIN}, None),
    ],
)
def test_an_overturning_set_gives_the_users_own_refit(response, options, groups, monkeypatch):
    monkeypatch.setattr("robustglm.sensitivity.overturn_search._MOST_REFITS", 4)
    data = panel(years=2, kept=0.9)
    formula = f"{response} ~ x + z | firm + year"
    fit = rglm(formula, data, **options).fit(**CLUSTERED)
    found = fit.rows_to_overturn("z", groups=groups, alpha=0.2, max_share=0.5, progress=False)
    own = rglm(formula, data.drop(found.rows), **options).fit(**CLUSTERED)
    assert found.count > 1
    assert own.pvalues["z"] > 0.2
    assert found.refit.nobs == own.nobs
    np.testing.assert_allclose(found.refit.params, own.params, 1e-6)
    np.testing.assert_allclose(found.refit.bse, own.bse, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("years", [2, 5, 10])
def test_true_panels_seldom_raise_an_alarm(years):
    extremes = []
    differences = []
    for seed in range(200):
        fit = rglm(FORMULA, panel(400 // years, years, seed)).fit(**CLUSTERED if seed % 2 else {})
        extremes.append("extremes" in kinds(fit))
        differences.append(fit.compare_classical().pvalue < 0.05)
    print(years, np.mean(extremes), np.mean(differences))
    assert np.mean(extremes) <= 0.05
    assert np.mean(differences) <= 0.08
