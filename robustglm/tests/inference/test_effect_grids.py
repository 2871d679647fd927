"""Marginal effects at chosen values and by group."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import RobustGLM, datasets, rglm, wml
from robustglm.exceptions import InferenceWarning, InputError
from robustglm.tests.support import frame, model, reference

EMMEANS = {name: pd.DataFrame(rows) for name, rows in reference("emmeans").items()}


def classical(formula, data, family=None, **options):
    data = datasets.load(data) if isinstance(data, str) else data
    return rglm(formula, data, family, M=norms.LeastSquares(), **options).fit()


def assert_matches(effects, case, keys):
    table = effects.summary_frame()
    for row in EMMEANS[case].itertuples():
        assert table.loc[keys(row)].iloc[:2].tolist() == pytest.approx([row.effect, row.se], 1e-4)


def loaded(results):
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    return type(results).load(file)


def test_a_linear_model_matches_emmeans():
    results = classical("Ysum ~ Trt * (Age + I(Age**2)) + Base", "epilepsy")
    effects = results.get_margeff({"Age": [20, 35], "Trt": ["placebo", "progabide"]})
    assert_matches(effects, "linear_slopes", lambda row: (row.Age, row.Trt, "Age"))
    effects = results.get_margeff({"Age": [20, 35]}, by="Trt")
    assert_matches(effects, "linear_slopes", lambda row: (row.Age, row.Trt, "Age"))
    assert_matches(effects, "linear_contrasts", lambda r: (r.Age, "placebo", "Trt[T.progabide]"))


def test_glms_match_emmeans():
    results = classical("Ysum ~ Trt * Age + np.log(Base)", "epilepsy", families.Poisson())
    effects = results.get_margeff({"Age": [20, 35], "Base": [10, 40]})
    assert_matches(effects, "poisson_slopes", lambda row: (row.Age, row.Base, "Base"))
    results = classical("Days ~ Eth * Sex + Lrn", "quine", families.Poisson())
    assert_matches(results.get_margeff(by="Eth"), "poisson_groups", lambda r: (r.Eth, "Sex[T.M]"))
    results = classical("success + failure ~ Age", "menarche", families.Binomial())
    effects = results.get_margeff({"Age": [11, 13]})
    assert_matches(effects, "binomial_slopes", lambda row: (row.Age, "Age"))


def test_an_ordinal_model_with_frequencies_matches_emmeans():
    results = wml(
        "Sat ~ Infl * C(Cont, Treatment('High')) + Type",
        datasets.load("housing"),
        levels=["Low", "Medium", "High"],
        freq_weights="Freq",
        weight_function=None,
    ).fit()
    effects = results.get_margeff({"Infl": ["Low", "Medium", "High"]})
    assert_matches(effects, "ordinal_contrasts", lambda row: (row.Sat, row.Infl, "Cont[T.Low]"))


@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_values_and_groups_with_weights_clusters_missing_rows_and_saving(kind):
    data = frame(240).assign(w=1 + np.arange(240) % 4, site=np.arange(240) % 30)
    data["half"] = np.where(data.site < 15, "west", "east")
    data.index = data.index[::-1] + 1000
    data.iloc[:7, 0] = np.nan
    options = {"M": norms.HuberT()} if kind == "rglm" else {"weight_function": None}
    results = model(kind, "x * g + np.log(z)", data, sampling_weights="w", **options).fit(
        cov_type="cluster", cov_kwds={"groups": "site"}
    )
    effects = results.get_margeff({"z": [1.5, 2.5]}, by=["g", "half"])
    table = effects.summary_frame()
    assert list(table.index.names[-4:]) == ["z", "g", "half", "variable"]
    assert len(table) == 2 * 3 * 2 * 4 * (3 if kind == "wml" else 1)
    assert "z = 2.5, g = b, half = east" in str(effects)

    rows = data.dropna().query("g == 'b' and half == 'east'").assign(z=2.5)

    def slope(fit):
        up, down = (np.asarray(fit.predict(rows.assign(x=rows.x + h))) for h in (1e-4, -1e-4))
        return np.average((up - down) / 2e-4, axis=0, weights=rows.w)

    moves = []
    base = slope(results)
    for axis in np.linalg.cholesky(results.cov_params()).T:
        twin = pickle.loads(pickle.dumps(results))
        twin._params = results._params + 1e-4 * axis
        moves.append((slope(twin) - base) / 1e-4)
    cell = (2.5, "b", "east", "x")
    assert np.allclose(effects.margeff.loc[cell], base, rtol=1e-6)
    assert np.allclose(effects.margeff_se.loc[cell], np.linalg.norm(moves, axis=0), rtol=1e-3)

    with pytest.raises(InputError, match="pass by as an array"):
        loaded(results).get_margeff(by="half")
    again = loaded(results).get_margeff({"z": 2.5}, by=["g", data.half]).summary_frame()
    assert again.index.names == table.index.names
    assert np.allclose(again, table.xs(2.5, level="z"), rtol=1e-12)
    assert str(pickle.loads(pickle.dumps(effects))) == str(effects)


def test_groups_average_to_the_whole_and_may_be_given_in_any_form():
    data = frame(90).assign(low=lambda d: d.z < 2)
    data.loc[0, "x"] = np.nan
    results = classical("count ~ x + z", data, families.Poisson())
    slopes = results.get_margeff(by="low").margeff.xs("x", level="variable")
    whole = results.get_margeff().margeff["x"]
    assert slopes @ data.dropna().low.value_counts(normalize=True) == pytest.approx(whole)
    for by in (data.low, list(data.low), data.low[1:].to_numpy(), pd.Categorical(data.low)):
        assert np.allclose(results.get_margeff(by=by).margeff.xs("x", level=1), slopes)
    bins = results.get_margeff(by=pd.cut(data.z, [2, 2.5, 3]))
    assert len(bins.margeff) == 4 and "rows, which are in no group" in str(bins)
    at_mean = results.get_margeff("mean", by="low").margeff[True, "x"]
    typical = data.dropna().query("low")[["x", "z"]].mean()
    assert at_mean == pytest.approx(results.params["x"] * results.predict(typical).iloc[0])


def test_a_slope_of_zero_in_one_cell_is_reported():
    results = classical("amount ~ z + np.maximum(x, 0)", frame())
    effects = results.get_margeff({"x": [-1, 1, 9]})
    slope = results.params.iloc[2]
    assert effects.margeff.xs("x", level=1).tolist() == pytest.approx([0, slope, slope])
    assert "x = 9 lies outside" in str(effects) and "steps" not in str(effects)


def test_an_exposure_and_the_columns_of_arrays_can_be_chosen():
    data = frame()
    results = classical("count ~ x", data, families.Poisson(), exposure="z")
    rate = results.predict(data.assign(z=1.0)).mean()
    effects = results.get_margeff({"z": [1, 100]}).margeff
    assert effects.tolist() == pytest.approx(results.params["x"] * rate * np.array([1, 100]))
    exog = data[["x", "z"]].assign(const=1.0)
    results = RobustGLM(data["count"], exog, families.Poisson(), M=norms.HuberT()).fit()
    expected = results.params["x"] * results.predict(exog.assign(z=2.0)).mean()
    for wrt in ("columns", "variables"):
        assert results.get_margeff({"z": 2}, wrt=wrt).margeff[2, "x"] == pytest.approx(expected)


def test_chosen_values_and_groups_with_absorbed_effects():
    results = classical("amount ~ x * z | g", frame())
    effects = loaded(results).get_margeff({"z": [2]}, by="g")
    test = results.t_test("x + 2 * x:z = 0")
    assert effects.margeff[2, "b", "x"] == pytest.approx(test.effect.item())
    assert effects.margeff_se[2, "b", "x"] == pytest.approx(test.sd.item())


def test_crossing_probabilities_at_chosen_values_draw_a_warning():
    results = model("wml", "x + z", frame(300), nonparallel="z").fit()
    with pytest.warns(InferenceWarning, match="cross at some"):
        results.get_margeff({"z": [-60, 60]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"age": [1]}}, "no variable.*'x'"),
        ({"at": {"g": ["d"]}}, "level 'd'.*'a', 'b', 'c'"),
        ({"at": {"x": ["high"]}}, "finite numbers"),
        ({"at": {"x": [np.nan]}}, "finite numbers"),
        ({"at": {"x": []}}, "no value"),
        ({"at": {}}, "names no variable"),
        ({"at": [1, 2]}, "or a dict"),
        ({"at": {"z": -1}}, "no value at z = -1"),
        ({"at": {"g": "a"}, "by": "g"}, "both at and by"),
        ({"at": {"x": range(50)}, "by": "z"}, "3000 combinations"),
        ({"by": "age"}, "not a column"),
        ({"by": ["g", "g"]}, "twice"),
        ({"by": 3}, "by must be"),
        ({"by": np.ones(7)}, "each of the 60 rows"),
    ],
)
def test_bad_values_and_groups_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        classical("amount ~ x + np.log(z) + g", frame()).get_margeff(**options)
