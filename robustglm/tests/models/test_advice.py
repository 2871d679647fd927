"""Messages name the real cause, and advise only what the model at hand can do."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.genmod.families import Binomial, Poisson, links
from statsmodels.robust.norms import HuberT, TukeyBiweight

from robustglm import lmd, rglm, wml
from robustglm.exceptions import InferenceWarning, InputError, SeparationError
from robustglm.models.robust_glm.roots import _remedy_for_divergence
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.tests.support import text

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    unit = np.repeat(range(30), 5)
    x = rng.normal(size=150)
    count = rng.poisson(np.exp(-0.7 + 0.5 * x + rng.normal(size=30)[unit]))
    latent = x + rng.logistic(size=150)
    columns = {"unit": unit, "x": x, "count": count, "yes": 1 * (latent > 0), "y": latent}
    return pd.DataFrame(columns).assign(score=np.digitize(latent, [-1, 1]), g=list("abc") * 50)


def notes(results, kind):
    return " ".join(note.text for note in results.notes if note.kind == kind)


@pytest.mark.parametrize(
    ("formula", "family", "reason"),
    [
        ("yes ~ x", Binomial(), "0/1 data"),
        ("yes ~ x | unit", Binomial(), "0/1 data"),
        ("count ~ x | unit", Poisson(), "each effect rests on a few"),
    ],
)
def test_the_summary_says_why_the_biweight_is_not_used(data, formula, family, reason):
    results = rglm(formula, data, family).fit()
    assert re.fullmatch(f"Huber's norm replaces the biweight, .*{reason}.*", notes(results, "norm"))
    assert "no estimate" not in text(results).lower()


def test_all_units_of_zeros_are_named_at_once_and_absorbing_drops_them(data):
    empty = data.groupby("unit")["count"].sum().loc[lambda total: total == 0].index
    with pytest.raises(SeparationError, match=f"{len(empty)} levels.*Absorbing") as caught:
        rglm("count ~ x + C(unit)", data, Poisson()).fit()
    assert re.findall(r"C\(unit\) = (\d+)", str(caught.value)) == [str(unit) for unit in empty]
    assert rglm("count ~ x | unit", data, Poisson()).fit().nobs == 150 - 5 * len(empty)


def test_an_ordinal_model_is_not_told_to_absorb(data):
    data.loc[data.unit.isin([3, 8]), "score"] = 0
    with pytest.raises(SeparationError, match=r"C\(unit\) = 3, .*C\(unit\) = 8") as caught:
        wml("score ~ x + C(unit)", data).fit()
    assert "Absorbing" not in str(caught.value)


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("option", ["sampling_weights", "freq_weights"])
@pytest.mark.parametrize(("model", "formula"), [(rglm, "y ~ x + g"), (wml, "score ~ x + g")])
def test_a_level_without_weight_is_named(data, model, formula, option, level):
    data["w"] = 2 * (data.g != level)
    with pytest.raises(InputError, match=f"Every row with g = {level} has weight 0.*subset="):
        model(formula, data, **{option: "w"})
    assert "x" in model(formula, data, subset=data.w > 0, **{option: "w"}).exog_names


def test_beside_absorbed_effects_a_level_without_weight_does_no_harm(data):
    data["w"] = 2 * (data.g != "a")
    whole = rglm("y ~ x + g | unit", data, sampling_weights="w").fit()
    part = rglm("y ~ x + g | unit", data, sampling_weights="w", subset=data.w > 0).fit()
    assert whole.params["x"] == pytest.approx(part.params["x"], rel=1e-4)


def test_absorbed_effects_are_not_told_to_use_hc3_or_plain_wml(data):
    data["spread"] = data.x**2 * np.random.default_rng(0).normal(size=150)
    data["skewed"] = data.x**3
    results = rglm("spread ~ skewed | unit", data, M=HuberT(t=50)).fit()
    assert '"cluster" is safer' in notes(results, "unequal_variance")
    assert "HC3" not in text(results)
    data["tied"] = np.where(data.x < 1, 1, data.score)
    assert "wml() with dummies" in notes(rglm("tied ~ x | unit", data).fit(), "ties")


def test_results_without_rows_are_not_told_to_refit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y = np.clip(x, -1, 1) + 0.5 * rng.normal(size=500)
    results = rglm("y ~ x", pd.DataFrame({"x": x + 0.2 * x**3, "y": y})).fit()
    before = notes(results, "extremes")
    results.remove_data()
    assert before == f"{notes(results, 'extremes')} See sensitivity()."


def test_sampling_weights_are_not_blamed_on_the_weight_function(data):
    model = wml("score ~ x", data, weight_function=None, sampling_weights=1 + data.unit)
    with pytest.warns(
        InferenceWarning, match=r"Compare models with compare_nested or wald_test\.$"
    ):
        assert np.isnan(model.fit().aic)


def test_a_gentler_norm_is_advised_only_to_a_harsher_one():
    norms = [TukeyBiweight(), HuberT(), HuberT(t=2.5), HuberT(t=4)]
    advised = ["gentler" in _remedy_for_divergence(Psi.of(norm)) for norm in norms]
    assert advised == [True, True, False, False]


def test_a_lone_row_is_called_a_row(data):
    data.loc[0, ["x", "yes"]] = 40, 0
    assert "1 row is set aside (row 0)" in text(rglm("yes ~ x", data, Binomial()).fit())


def test_the_table_of_remote_rows_shows_ratios_too():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = rng.poisson(np.exp(0.2 + 0.5 * x))
    x[:12] = -9 + 0.2 * rng.normal(size=12)
    y[:12] = rng.poisson(4, 12)
    table = pd.DataFrame({"x": x, "y": y})
    results = rglm("y ~ x", table, Poisson()).fit()
    kept = rglm("y ~ x", table, Poisson(), weight_function=None).fit()
    last_line = re.findall(r"^x .*", str(results.summary(eform=True)), re.MULTILINE)[-1]
    ratios = [f"{np.exp(fit.params['x']):.4f}" for fit in (results, kept)]
    assert last_line.split()[1:] == ratios


def test_a_ratio_near_1_keeps_three_digits_of_its_distance():
    rng = np.random.default_rng(0)
    income = rng.normal(1e5, 3e4, 500)
    y = 1 * (rng.random(500) < expit(3e-5 * (income - 1e5)))
    results = rglm("y ~ income", pd.DataFrame({"income": income, "y": y}), Binomial()).fit()
    cells = re.search(r"^income(.*)", str(results.summary(eform=True)), re.MULTILINE)[1].split()
    expected = [results.params["income"], *results.conf_int().loc["income"]]
    assert np.log([float(cells[k]) for k in (0, 4, 5)]) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("formula", ["y ~ C(g, Sum) + u + v", "y ~ C(g) + u + v", "y ~ u + v | g"])
def test_an_exact_fit_through_zeros_has_valid_means(formula):
    table = pd.DataFrame({"g": np.repeat(range(6), 3)})
    table["u"] = np.repeat([0.5, 0.1, 1.1, -0.3, 1, -1.6], 3)
    table.loc[[2, 7], "u"] = [2.1, 1.1 - 1]
    table["v"] = np.add.outer([1, 9, 9, 7, 2, 6], range(3)).ravel() ** 2 / 100
    table["y"] = [8, 0, 2, 0, 0, 0, 10, 2, 3, 0, 0, 0, 1, 1, 5, 1, 3, 3]
    table["w"] = [1, 2, 3, 3, 1, 3, 1, 4, 1, 4, 4, 3, 1, 2, 3, 2, 4, 2]
    family = Poisson(links.Identity(), check_link=False)
    results = lmd(formula, table, family, q=11, var_weights="w").fit()
    inner = results.inner_set
    assert results.objective == 0
    assert np.abs(results.fittedvalues[inner] - table.y[inner]).max(skipna=False) < 1e-12
    assert not results.outliers()[inner].any()
