import io

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

from robustglm import LMD, LMS, lmd, lms, rglm
from robustglm.exceptions import DataWarning, InputError, NoEstimateError
from robustglm.solvers.least_quantile.level_design import LevelDesign
from robustglm.tests.brute_force import KINDS, most_slabs_met_by_level
from robustglm.tests.panels.tables import panel

pytestmark = pytest.mark.filterwarnings("ignore::robustglm.exceptions.FragileFitWarning")


@pytest.fixture(scope="module")
def data():
    data = panel(30, 5, kept=0.9)
    return data.assign(y=data.y + 30 * (data.index % 11 == 0))


@pytest.fixture(scope="module")
def results(data):
    return lms("y ~ x + z | firm", data).fit()


@pytest.mark.parametrize(
    ("formula", "firms", "family", "options"),
    [
        ("y ~ x + z", 25, None, {}),
        ("y ~ x", 6, None, {}),
        ("y ~ x", 25, None, {"var_weights": "w", "offset": "z"}),
        ("count ~ x", 25, families.Poisson(), {"exposure": "w"}),
        ("amount ~ x", 25, families.Gamma(families.links.Log()), {}),
    ],
)
def test_the_fit_is_that_with_dummies(formula, firms, family, options):
    data = panel(firms, 4, kept=0.8)
    absorbed = lmd(f"{formula} | firm", data, family, **options).fit()
    kept = data.loc[absorbed.fittedvalues.index]
    dummies = lmd(f"{formula} + C(firm)", kept, family, **options).fit()
    assert absorbed.is_exact and dummies.is_exact
    assert (absorbed.q, absorbed.df_resid) == (dummies.q, dummies.df_resid)
    assert absorbed.objective == pytest.approx(dummies.objective, rel=2e-7)
    np.testing.assert_allclose(absorbed.params, dummies.params[absorbed.params.index], rtol=1e-5)
    assert absorbed.scale == pytest.approx(dummies.scale, rel=1e-5)
    np.testing.assert_allclose(absorbed.fittedvalues, dummies.fittedvalues, rtol=1e-5, atol=1e-6)


def check_against_brute_force(name, seed):
    kind, rng = KINDS[name], np.random.default_rng(seed)
    count = int(rng.integers(14, 22))
    codes = np.append(np.arange(2 * count) // 2, rng.integers(count, size=25))
    n, weights = codes.size, np.ones(codes.size)
    x = [rng.normal(size=n), rng.integers(0, 4, n) * 0.1, 1.0 * (rng.random(n) < 0.3)][seed % 3]
    y = np.ceil(rng.gamma(2, 2, n) * 20) / 20
    if kind.responses == "share":
        weights = rng.integers(4, 12, n).astype(float)
        y = rng.binomial(weights.astype(int), rng.uniform(0.2, 0.8, n)) / weights
    elif kind.responses == "count":
        y = rng.poisson(y).astype(float)
    offset = rng.normal(size=n) * rng.choice([0, 0.05])
    model = LMD(y, x[:, None], kind.family, absorb=codes, var_weights=weights, offset=offset)
    if len(model.exog) < n:
        return None

    def most_rows_within(level):
        lo, hi = kind.slabs(y, weights, level)
        real = lo <= hi
        return most_slabs_met_by_level(
            x[real], codes[real], *(np.array([lo, hi]) - offset)[:, real]
        )

    try:
        results = model.fit(method="exact", progress=False)
    except NoEstimateError:
        assert most_rows_within(1e-6) >= model.q
        return None
    reached = np.sort(kind.deviances(y, weights, results.predict(which="linear").to_numpy()))
    assert reached[model.q - 1] == pytest.approx(results.objective, rel=1e-6, abs=1e-9)
    if results.lower_bound > 1e-8:
        assert most_rows_within(results.lower_bound * (1 - 1e-5)) < model.q
    return results.is_exact


@pytest.mark.filterwarnings("ignore::robustglm.exceptions.OverdispersionWarning")
@pytest.mark.parametrize(("seed", "name"), list(enumerate(KINDS))[::4])
def test_against_brute_force(name, seed):
    assert check_against_brute_force(name, seed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("name", KINDS)
def test_against_brute_force_on_many_problems(name):
    proved = [check_against_brute_force(name, seed) for seed in range(100, 106)]
    assert proved.count(False) <= 1


def test_a_thousand_levels_are_proved_without_their_dummies(monkeypatch):
    with_dummies = LevelDesign.with_dummies

    def few_dummies(design):
        assert np.unique(design.codes).size < 70
        return with_dummies(design)

    monkeypatch.setattr(LevelDesign, "with_dummies", few_dummies)
    data = panel(1000, 3)
    data.loc[::10, ["x", "y"]] += [10, -30]
    results = lms("y ~ x", data.assign(y=data.y + data.z / 2), absorb="firm").fit()
    assert results.is_exact
    assert results.params["x"] == pytest.approx(1, abs=0.25)


def test_a_perfect_fit_has_the_objective_zero():
    data = panel(20, 5)
    is_bad = data.index % 7 == 0
    results = lms("y ~ x | firm", data.assign(y=data.firm / 3 + 2 * data.x + 5 * is_bad)).fit()
    assert results.objective == 0 and results.is_exact
    np.testing.assert_array_equal(results.outliers(), is_bad)


@pytest.mark.parametrize("pattern", [[0, 0, 0, 1, 7], [0, 0, 4, 4, 9]])
@pytest.mark.parametrize("terms", ["x | firm", "x + C(firm)"])
def test_zeros_that_diverging_coefficients_fit_have_no_estimate(terms, pattern):
    data = panel(20, 5).assign(count=np.tile(pattern, 20))
    data.loc[data["count"] == 4, "x"] = 10.0
    data.loc[:4, "count"] = [0, 0, 0, 0, 2]
    with pytest.raises(NoEstimateError):
        lmd(f"count ~ {terms}", data, families.Poisson(), q=70 if pattern[2] else 61).fit()


def test_two_factors_are_refused_with_a_remedy_that_works():
    data = panel(15, 3)
    with pytest.raises(InputError, match=r"\+ C\(year\) \| firm"):
        lms("y ~ x | year + firm", data)
    results = lms("y ~ x + C(year) | firm", data).fit()
    assert results.objective == pytest.approx(
        lms("y ~ x + C(year) + C(firm)", data).fit().objective
    )


def test_arrays_and_the_order_of_rows_change_nothing(data, results):
    shuffled = data.sample(frac=1, random_state=0)
    twin = LMS(shuffled.y, shuffled[["x", "z"]], absorb=shuffled.firm).fit()
    pd.testing.assert_series_equal(twin.fixed_effects["firm"], results.fixed_effects["firm"])


def test_refine_keeps_the_factor_and_starts_from_the_raw_slopes(data, results):
    refined = results.refine(cov_type="cluster", cov_kwds={"groups": "firm"})
    np.testing.assert_allclose(refined.params, rglm("y ~ x + z | firm", data).fit().params, 0.02)
    assert len(refined.fixed_effects["firm"]) == 30
    assert "began at the LMS fit" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_results_predict_and_summarise(data, results, remove_data):
    file = io.BytesIO()
    results.save(file, remove_data=remove_data)
    loaded = type(results).load(io.BytesIO(file.getvalue()))
    assert "Fixed effects: firm" in str(loaded.summary())
    new = pd.DataFrame({"x": 1.0, "z": 0.0, "firm": [3, 99]})
    with pytest.warns(DataWarning, match="firm = 99"):
        predicted = loaded.predict(new)
    expected = results.params["x"] + results.fixed_effects["firm"][3]
    np.testing.assert_allclose(predicted, [expected, np.nan])


def test_the_classical_refit_is_the_within_estimator(data, results):
    kept = data[~results.outliers()]
    within = kept[["y", "x", "z"]] - kept.groupby("firm")[["y", "x", "z"]].transform("mean")
    expected = np.linalg.lstsq(within[["x", "z"]], within.y, rcond=None)[0]
    np.testing.assert_allclose(results.refit_without_outliers().params, expected, rtol=1e-6)


def test_the_breakdown_point_is_reached(data):
    results = lms("y ~ x | firm", data).fit()
    is_spare = data.firm.duplicated()
    bad = data.index[is_spare][: results.breakdown_point().breaks_with]
    steep = data.y - 1e4 * data.x
    broken = data.copy()
    broken.loc[bad, "y"] = (1e4 * data.x + steep.groupby(data.firm).transform("first"))[bad]
    assert lms("y ~ x | firm", broken).fit().params["x"] == pytest.approx(1e4)


def test_refits_allow_for_levels_that_lose_their_rows():
    results = lms("y ~ x | firm", panel(20, 2)).fit(method="search")
    assert results.breakdown_curve(shares=[0.4], n_jobs=1).notna().all(axis=None)
