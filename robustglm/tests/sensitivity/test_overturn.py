import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.robust.norms import LeastSquares

from robustglm import lms, rglm, rows_to_overturn, wml
from robustglm.exceptions import InputError, RobustGLMError
from robustglm.sensitivity import overturn_search

POISSON = sm.families.Poisson()


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr(overturn_search, "_MOST_REFITS", 3)


def table(n=80, seed=3):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = 0.55 * x + rng.normal(size=n)
    columns = {
        "x": x,
        "y": y,
        "yes": (y > 0).astype(int),
        "grade": np.digitize(y, [-0.5, 0.5]),
        "visits": rng.poisson(np.exp(0.5 + 0.3 * x)),
        "w": rng.integers(1, 3, n),
        "school": np.arange(n) % 16,
    }
    columns["spread"] = columns["visits"] * (columns["visits"] + columns["w"])
    return pd.DataFrame(columns, index=[f"r{i}" for i in range(n)])


def clustered(data):
    return {"cov_type": "cluster", "cov_kwds": {"groups": data["school"]}}


FITS = {
    "OLS": lambda d: smf.ols("y ~ x", d).fit(),
    "OLS HC3": lambda d: smf.ols("y ~ x", d).fit(cov_type="HC3"),
    "OLS HAC": lambda d: smf.ols("y ~ x", d).fit(cov_type="HAC", cov_kwds={"maxlags": 2}),
    "OLS t": lambda d: smf.ols("y ~ x", d).fit(cov_type="HC1", use_t=True),
    "WLS clusters": lambda d: smf.wls("y ~ x", d, weights=d["w"]).fit(**clustered(d)),
    "GLM weights": lambda d: smf.glm("visits ~ x", d, family=POISSON, freq_weights=d["w"]).fit(),
    "GLM scale": lambda d: smf.glm("visits ~ x", d, family=POISSON).fit(scale="X2"),
    "Logit": lambda d: smf.logit("yes ~ x", d).fit(disp=False),
    "Probit": lambda d: smf.probit("yes ~ x", d).fit(disp=False, cov_type="HC0"),
    "Poisson": lambda d: smf.poisson("visits ~ x", d, exposure=d["w"]).fit(disp=False),
    "rglm": lambda d: rglm("y ~ x", d).fit(),
    "rglm clusters": lambda d: rglm("y ~ x", d, sampling_weights="w").fit(**clustered(d)),
    "rglm counts": lambda d: rglm("visits ~ x", d, POISSON, freq_weights="w").fit(),
    "rglm overdispersed": lambda d: rglm("spread ~ x", d, POISSON).fit(scale="robust"),
    "rglm alpha": lambda d: rglm("spread ~ x", d, sm.families.NegativeBinomial(alpha=1)).fit(
        alpha="robust"
    ),
    "rglm t": lambda d: rglm("y ~ x", d, M=LeastSquares()).fit(cov_type="HC1", use_t=True),
    "wml": lambda d: wml("grade ~ x", d).fit(),
    "wml clusters": lambda d: wml("grade ~ x", d, freq_weights="w").fit(**clustered(d)),
}


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("groups", [None, "school"])
@pytest.mark.parametrize("name", FITS)
def test_the_same_call_without_the_rows_gives_the_reported_fit(name, groups):
    data = table()
    found = rows_to_overturn(FITS[name](data), "x", groups=groups, max_share=0.85)
    again = FITS[name](data.drop(found.rows))
    assert found.count > 0
    assert again.pvalues["x"] > 0.05
    expected = [again.params["x"], again.bse["x"], again.pvalues["x"]]
    assert found.path.loc[found.count].iloc[:3].tolist() == pytest.approx(expected, rel=1e-3)
    assert found.refit.bse["x"] == pytest.approx(again.bse["x"], rel=1e-3)
    assert found.refit.cov_type == again.cov_type
    if groups:
        assert set(found.rows) == set(data.index[data["school"].isin(found.groups)])
    assert found.count == len(found.groups if groups else found.rows)


def t_value(x, y):
    x = x - x.mean()
    slope = x @ y / (x @ x)
    residuals = y - y.mean() - slope * x
    return slope / np.sqrt(residuals @ residuals / (len(x) - 2) / (x @ x))


def fewest_by_brute_force(data, target, most):
    x, y = data[["x", "y"]].to_numpy().T
    side = np.sign(t_value(x, y))
    for count in range(most + 1):
        critical = stats.t.ppf(0.975, len(x) - count - 2)
        bound = {"significance": critical, "sign": 0, "reverse": -critical}[target]
        for kept in map(list, combinations(range(len(x)), len(x) - count)):
            if side * t_value(x[kept], y[kept]) < bound:
                return count
    return None


@pytest.mark.parametrize("target", ["significance", "sign", "reverse"])
@pytest.mark.parametrize("seed", range(2))
def test_small_problems_reach_the_minimum(seed, target):
    data = table(12, seed)
    found = rows_to_overturn(smf.ols("y ~ x", data).fit(), "x", target=target, max_share=0.5)
    assert found.count == fewest_by_brute_force(data, target, 6)


def test_the_count_is_no_larger_than_that_of_deleting_by_the_estimate_alone(short_search):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(size=40)
        data = pd.DataFrame({"x": x, "y": 0.1 * x + rng.normal(size=40)})
        fit = smf.ols("y ~ x", data).fit(cov_type="HC1")
        found = rows_to_overturn(fit, "x", target="reverse", max_share=0.5)
        design = fit.model.exog
        y = np.sign(fit.params["x"]) * data["y"].to_numpy()
        kept = np.arange(40)
        while sm.OLS(y[kept], design[kept]).fit(cov_type="HC1").tvalues[1] > -1.96:
            choices = [np.delete(kept, i) for i in range(kept.size)]
            kept = min(choices, key=lambda k: np.linalg.lstsq(design[k], y[k], rcond=None)[0][1])
        assert found.count <= 40 - kept.size


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("name", ["OLS", "rglm t"])
@pytest.mark.parametrize("groups", [None, "school", "array"])
def test_missing_rows_and_repeated_labels(name, groups):
    data = table().set_axis(np.arange(80) % 7)
    data.iloc[[0, 5], 0] = np.nan
    before = data.copy()
    groups = data["school"].to_numpy() if groups == "array" else groups
    found = rows_to_overturn(FITS[name](data), "x", groups=groups, max_share=0.85)
    complete = data.dropna()
    again = FITS[name](complete.iloc[np.delete(np.arange(78), found.positions)])
    assert found.refit.params["x"] == pytest.approx(again.params["x"])
    assert found.rows.equals(complete.index[found.positions])
    if groups is None:
        assert "positions" in str(found)
    else:
        assert set(complete["school"].iloc[found.positions]) == set(found.groups)
    assert data.equals(before)


@pytest.mark.usefixtures("short_search")
def test_groups_with_dummies_of_their_own():
    data = table()
    formula = "y ~ x + C(school)"
    options = {"groups": "school", "max_share": 0.85}
    found = rows_to_overturn(smf.ols(formula, data).fit(), "x", **options)
    again = smf.ols(formula, data.drop(found.rows)).fit()
    assert found.refit.pvalues["x"] == pytest.approx(again.pvalues["x"])
    with pytest.raises(RobustGLMError, match="dummy of its own"):
        rglm(formula, data, M=LeastSquares()).fit().rows_to_overturn("x", **options)


@pytest.mark.usefixtures("short_search")
def test_a_bootstrap_confirms_its_own_set():
    options = {"cov_type": "bootstrap", "cov_kwds": {"reps": 50}}
    found = rglm("y ~ x", table(), M=LeastSquares()).fit(**options).rows_to_overturn("x")
    assert found.refit.cov_type == "bootstrap"
    assert found.refit.pvalues["x"] > 0.05


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("name", ["OLS", "Logit", "rglm clusters", "wml"])
def test_loaded_results_work_unless_their_rows_are_gone(name):
    results = FITS[name](table())
    loaded = pickle.loads(pickle.dumps(results))
    assert rows_to_overturn(loaded, "x").rows.equals(rows_to_overturn(results, "x").rows)
    loaded.remove_data()
    with pytest.raises(RobustGLMError, match="remove_data"):
        rows_to_overturn(loaded, "x")


@pytest.mark.usefixtures("short_search")
def test_reports_plots_and_progress(capsys):
    results = FITS["OLS"](table())
    found = rows_to_overturn(results, "x", progress=True)
    assert "Removing rows" in capsys.readouterr().err
    report = " ".join(str(found).split())
    assert "upper bound" in report
    assert "Low power" in report
    assert found.plot().axes[0].lines[0].get_ydata().tolist() == found.path["estimate"].tolist()

    none = rows_to_overturn(results, "x", target="reverse", max_share=0.03)
    assert (none.count, none.refit, len(none.rows)) == (None, None, 0)
    assert "does not prove" in str(none)
    assert none.plot().axes[0].get_title().startswith("No set")
    assert rows_to_overturn(results, "x", alpha=1e-15).count == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "z"}, "term must"),
        ({"target": "flip"}, "target"),
        ({"alpha": 5}, "alpha"),
        ({"max_share": 0}, "max_share"),
        ({"groups": "nowhere"}, "nowhere"),
        ({"groups": np.ones(80)}, "two groups"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        rows_to_overturn(FITS["OLS"](table()), **({"term": "x"} | options))


def test_fits_that_cannot_be_repeated_are_refused():
    data = table()
    with pytest.raises(InputError, match="refine"):
        rows_to_overturn(lms("y ~ x", data).fit(), "x")
    with pytest.raises(InputError, match="RLM"):
        rows_to_overturn(smf.rlm("y ~ x", data).fit(), "x")
    with pytest.raises(InputError, match="constraints"):
        rows_to_overturn(smf.glm("y ~ x + w", data).fit_constrained("x = w"), "x")
