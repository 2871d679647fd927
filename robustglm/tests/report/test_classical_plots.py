"""Plots that put the classical fit beside the robust one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families

from robustglm import lms, rglm, wml
from robustglm.exceptions import InputError
from robustglm.tests.support import frame

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def lines_of(figure):
    return {line.get_label(): np.array(line.get_data()) for line in figure.axes[0].lines}


def spoiled():
    data = frame()
    data.loc[data.x.nlargest(3).index, "amount"] -= 8
    return data


def test_slopes_differ_by_robust_standard_errors():
    data = spoiled()
    results = rglm("amount ~ x + z", data).fit(cov_type="HC1")
    classical = smf.ols("amount ~ x + z", data).fit().params
    figure = results.plot_slopes()
    expected = ((classical - results.params) / results.bse)[["x", "z"]]
    assert np.allclose(lines_of(figure)["classical"][0], expected)
    assert [t.get_text() for t in figure.axes[0].get_yticklabels()] == ["x", "z"]
    listed = [text.get_text() for text in figure.axes[0].texts]
    assert listed[1] == f"{results.params['x']:.3g}" and listed[4] == f"{classical['x']:.3g}"


def test_an_exact_fit_has_slopes_without_standard_errors():
    data = frame(20).assign(amount=lambda d: d.x + 2 * d.z + 9 * (d.index < 3))
    figure = lms("amount ~ x + z", data).fit().plot_slopes()
    classical = smf.ols("amount ~ x + z", data).fit().params[1:]
    expected = (classical - [1, 2]) / np.maximum(classical.abs(), [1, 2])
    assert np.allclose(lines_of(figure)["classical"][0], expected)


def test_the_sheet_has_no_slopes_if_there_is_one_or_the_fits_agree():
    assert len(rglm("amount ~ x", frame()).fit().plot().axes) == 4
    assert len(wml("rating ~ x + g", frame(), weight_function=None).fit().plot().axes) == 4


def test_a_breakdown_curve_has_the_classical_fit():
    data = frame()
    results = rglm("amount ~ x", data).fit()
    added = pd.DataFrame({"x": [5.0, 50.0], "amount": -9.0}, [5, 50])
    curve = results.breakdown_curve(added)
    names = ["Intercept", "x", "slope_norm"]
    assert list(curve) == names + [f"classical_{name}" for name in names]
    both = [pd.concat([data, added.loc[[k]]]) for k in added.index]
    slopes = [smf.ols("amount ~ x", rows).fit().params["x"] for rows in both]
    assert np.allclose(curve["classical_x"], slopes)
    lines = lines_of(results.plot_breakdown_curve(added))
    assert np.allclose(lines["classical"], [[5, 50], slopes])
    assert np.allclose(lines["robust"][1], curve["x"])


def test_an_influence_function_needs_no_grid():
    data = frame()
    results = rglm("amount ~ np.log(z) + x", data).fit()
    classical = smf.ols("amount ~ np.log(z) + x", data).fit()
    lines = lines_of(results.plot_influence_function(parameter="np.log(z)"))
    y = data.amount.quantile(0.95, interpolation="nearest")
    z, drawn = lines[f"classical: {y:.4g}"]
    assert 0 < z[0] < data.z.min() and z[-1] > data.z.max()
    rows = pd.DataFrame({"z": z, "x": data.x.median(), "amount": y})
    design = np.c_[np.ones(z.size), np.log(z), rows.x]
    pull = design @ classical.normalized_cov_params["np.log(z)"]
    assert np.allclose(drawn, 60 * pull * (y - classical.predict(rows)))
    assert np.allclose(lines[f"robust: {y:.4g}"][1], results.influence_function(rows)["np.log(z)"])
    with pytest.raises(InputError, match="write x="):
        results.plot_influence_function("z")


def test_the_default_grid_of_an_ordinal_fit_has_every_level():
    data = frame(100)
    results = wml("rating ~ g + x", data, weight_function="student").fit()
    lines = lines_of(results.plot_influence_function())
    for level in (1, 2, 3):
        x, drawn = lines[f"robust: {level}"]
        rows = pd.DataFrame({"x": x, "g": data.g.mode()[0], "rating": level})
        assert np.allclose(drawn, results.influence_function(rows)["x"])


def test_an_effect_with_absorbed_levels_is_that_with_dummies():
    data = frame(90)
    results = rglm("count ~ x | g", data, families.Poisson()).fit()
    classical = smf.glm("count ~ x + g", data, family=families.Poisson()).fit()
    lines = lines_of(results.plot_effect("x"))
    rows = data[results.weights > 0].assign(x=data.x.max())
    assert lines["robust"][1, -1] == pytest.approx(results.predict(rows).mean())
    assert lines["classical"][1, -1] == pytest.approx(classical.predict(rows).mean())


def test_a_sample_of_a_large_weighted_table_gives_its_average():
    data = frame(9000).assign(w=lambda d: d.z**3)
    results = wml("rating ~ g + z", data, weight_function=None, sampling_weights="w").fit()
    expected = [np.average(results.predict(data.assign(g=g))[3], weights=data.w) for g in "abc"]
    assert np.allclose(lines_of(results.plot_effect("g"))["3"][1], expected, atol=1e-3)
