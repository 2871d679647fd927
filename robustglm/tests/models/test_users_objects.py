"""Nothing that the user gives or is given can change a model or its results afterwards."""

import pickle
import sqlite3
from contextlib import suppress
from dataclasses import is_dataclass

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.families import Gamma
from statsmodels.genmod.families.links import Log
from statsmodels.robust.norms import HuberT, RobustNorm

from robustglm import RobustGLM, lms, mcd, rglm, wml
from robustglm.exceptions import InputError
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.tests.support import MODELS, frame, links, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def spoil(value):
    """Edit in place whatever can be edited."""
    if isinstance(value, pd.Series | pd.DataFrame):
        spoil(value.index)
        with suppress(TypeError, ValueError):
            value.iloc[:] = value.to_numpy()[::-1] * 2
    elif isinstance(value, pd.Index):
        value.names = ["spoilt"] * value.nlevels
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        value[...] = 7
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            spoil(item)
        value.clear()
    elif isinstance(value, families.Family):
        value.link = links.Identity() if isinstance(value.link, links.Log) else links.Log()
    elif isinstance(value, RobustNorm):
        vars(value).update(t=6.0, c=9.0)
    elif is_dataclass(value):
        for name, field in vars(value).items():
            if not name.startswith("_"):
                spoil(field)


def state(results):
    results.summary()
    return pickle.dumps(results), results.predict().to_csv(), str(results.summary())


@pytest.mark.parametrize("kind", MODELS)
def test_what_results_hand_out_is_the_users_own(kind):
    options = {"M": HuberT(), "weight_function": "student"} if kind == "rglm" else {}
    results = model(kind, "x + z", frame(30), **options).fit()
    calls = ["predict", "conf_int", "cov_params", "get_influence", "get_prediction", "get_margeff"]

    def handed_out():
        yield "linear", results.predict(which="linear")
        for owner in (results, results.model):
            for name in dir(owner):
                # A model's norm is a setting, which is there to be edited.
                if not name.startswith("_") and (owner is results or name != "M"):
                    value = getattr(owner, name)
                    yield name, value() if name in calls else value

    list(handed_out())
    before = state(results)
    for name, value in handed_out():
        spoil(value)
        assert pickle.loads(before[0]).params.equals(results.params), name
        assert state(results)[1:] == before[1:], name
    assert results.model.fit().params.equals(results.params)
    assert results.model.data.row_labels.name is None


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_keeps_its_own_table_and_formula_variables(kind):
    data = frame(30)
    new = data[:5].copy()
    order = ["c", "a", "b"]
    shifts = {"x": np.array([1.0])}
    response = model(kind, "x", data).endog_names
    made = type(model(kind, "x", data)).from_formula(
        f"{response} ~ I(x - shifts['x'][0]) + C(g, levels=order)", data
    )
    results = made.fit()
    expected = results.predict(new)
    order.reverse()
    shifts["x"][0] = 50
    data.loc[:, "x"] = 0.0
    data.index.name = "spoilt"
    assert results.predict(new).equals(expected)
    assert made.fit().params.equals(results.params)
    assert results.predict().index.name is None


def test_arrays_groups_and_generators_are_read_once():
    data = frame().assign(firm=np.arange(60) % 20)
    named = rglm("amount ~ x", data)
    given = [data[name].to_numpy(float, copy=True) for name in ("amount", "x", "z", "firm")]
    options = {"groups": given[3], "reps": 5}
    random = np.random.default_rng(0)
    made = RobustGLM(given[0], given[1], var_weights=given[2])
    results, twin = (
        made.fit(cov_type="bootstrap", cov_kwds=options, rng=rng)
        for rng in (random, np.random.default_rng(0))
    )
    expected = twin.classical.bse
    clustered = named.fit(cov_type="cluster", cov_kwds={"groups": "firm"}).bse
    spoil([*given, options])
    random.random(9)
    data.loc[:, "firm"] = np.arange(60) % 15
    assert results.classical.bse.equals(expected)
    assert named.fit(cov_type="cluster", cov_kwds={"groups": "firm"}).bse.equals(clustered)


def test_mcd_keeps_no_reference_to_its_table():
    table = frame()[["x", "z"]].set_axis(np.arange(60) * 2)
    found = mcd(table)
    table.index.name = table.columns.name = "spoilt"
    assert found.distances.index.name is None and found.location.index.name is None


def test_editing_a_norm_changes_no_fit():
    data = frame()
    norm = HuberT(t=1.2345)
    results = rglm("amount ~ x", data, M=norm).fit()
    norm.t = 6.0
    assert results.M.t == 1.2345
    assert rglm("amount ~ x", data, M=HuberT(t=1.2345)).fit().params.equals(results.params)
    assert not np.allclose(rglm("amount ~ x", data, M=norm).fit().params, results.params)


def test_editing_a_weight_function_changes_no_fit():
    class Weights:
        nu = 3

        def __call__(self, squared, p):
            return (p + self.nu) / (squared + self.nu)

    function = Weights()
    made = wml("rating ~ x", frame(), weight_function=function)
    function.nu = 50
    assert np.allclose(made.fit().params, wml("rating ~ x", frame()).fit().params)


def test_results_are_saved_with_the_link_that_they_were_fitted_with():
    made = wml("rating ~ x", frame())
    results = made.fit()
    made.distr = "probit"
    assert pickle.loads(pickle.dumps(results)).predict().equals(results.predict())


def test_a_loaded_link_rests_on_no_private_name(monkeypatch):
    results = rglm("count ~ x", frame(), families.Poisson(links.Sqrt())).fit()
    saved = pickle.dumps(results)
    renamed = property(lambda self: self._other, lambda self, link: setattr(self, "_other", link))
    monkeypatch.setattr(families.Family, "link", renamed)
    expected = results.params.sum() ** 2
    assert pickle.loads(saved).predict({"x": 1.0}).item() == pytest.approx(expected)


@pytest.mark.parametrize("kind", MODELS)
def test_a_summary_needs_no_pickling(kind):
    connection = sqlite3.connect(":memory:")

    def doubled(x):
        return x * connection.execute("select 2").fetchone()[0]

    plain = model(kind, "I(2 * x)", frame(30))
    options = {"family": plain.family} if kind in ("lmd", "rglm") else {}
    results = type(plain).from_formula(f"{plain.endog_names} ~ doubled(x)", frame(30), **options)
    printed = results.fit().summary().tables[1].data
    connection.close()
    assert [row[1:] for row in printed] == [row[1:] for row in plain.fit().summary().tables[1].data]


def test_a_norm_can_be_sent_to_workers_after_it_has_served_a_skewed_family():
    norm = HuberT(t=1.5)
    data = frame().assign(positive=lambda d: np.exp(d.amount / 5))
    rglm("positive ~ x", data, Gamma(Log()), M=norm).fit()
    sent = cloudpickle.loads(cloudpickle.dumps(Psi.of(norm)))
    assert sent(np.array([1.0, 9.0])).tolist() == [1.0, 1.5]


def test_editing_a_models_norm_changes_its_next_fit_and_no_other():
    data = frame()
    edited = rglm("amount ~ x", data, M=HuberT(t=1.0))
    before = edited.fit()
    edited.M.t = 0.5
    expected = rglm("amount ~ x", data, M=HuberT(t=0.5)).fit().params
    assert pickle.loads(pickle.dumps(edited)).fit().params.equals(expected)
    assert edited.fit().params.equals(expected) and before.M.t == 1.0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_the_parallel_bootstrap_takes_a_lambda(kind):
    made = model(kind, "x", frame(), weight_function=lambda d, p: (p + 3) / (d + 3))
    one, two = (made.fit(cov_type="bootstrap", cov_kwds={"reps": 4, "n_jobs": k}) for k in (1, 2))
    assert one.bse.equals(two.bse)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("term", ["g", "C(g, Poly)"])
def test_missing_values_keeps_the_order_of_categories(kind, term):
    order = ["placebo", "Refused", "low", "high"]
    data = frame(36).assign(g=pd.Categorical(order * 9, order))
    marked = model(kind, term, data, missing_values=["Refused"])
    dropped = model(
        kind,
        term,
        data.assign(g=pd.Categorical(data.g, order).set_categories(["placebo", "low", "high"])),
    )
    assert marked.exog_names == dropped.exog_names
    assert np.array_equal(marked.exog, dropped.exog)


def test_numpy_strings_are_choices():
    data = frame(30)
    text = np.str_
    expected = wml("rating ~ x", data, distr="probit", weight_function="hard").fit(cov_type="HC1")
    results = wml(
        text("rating ~ x"),
        data,
        distr=text("probit"),
        weight_function=text("hard"),
        missing=text("drop"),
    ).fit(cov_type=text("HC1"))
    assert str(pickle.loads(pickle.dumps(results)).summary()) == str(expected.summary())
    assert results.predict(which=text("class")).equals(expected.predict(which="class"))
    assert lms("amount ~ x", data).fit(method=text("exact")).is_exact
    with pytest.raises(InputError, match="distr must be one of"):
        wml("rating ~ x", data, distr=np.array(["probit", "logit"]))
