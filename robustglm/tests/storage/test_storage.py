import copy
import datetime
import io
import pickle
import re
import subprocess
import sys
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from statsmodels.genmod import families
from statsmodels.robust import norms

import robustglm
from robustglm import LMSResults, lms, lts, rglm, storage
from robustglm.exceptions import InputError
from robustglm.storage import foreign
from robustglm.tests.support import MODELS, REFERENCE, ROOT, frame, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
TERMS = "np.log(z) + center(x) + C(g)"
every_model = pytest.mark.parametrize("kind", MODELS)


def describe(results, data):
    """What a loaded fit must still give, as plain values."""
    values = [results.params, results.predict(data)]
    if hasattr(results, "cov_params"):
        values.append(results.cov_params())
    if results.model.data.row_labels is not None:
        values += [results.resid_standardized, getattr(results, "weights", results.outliers())]
    return np.concatenate([np.ravel(value) for value in values]).tolist()


def write_fixture():
    """Run once for each new format version, at the commit that introduces it."""
    data = frame(40).rename(index=lambda i: f"row {i}")
    data["firm"], data["year"] = np.divmod(np.arange(40), 5)
    fits = [model(kind, TERMS, data).fit() for kind in MODELS]
    fits.append(fits[1].refine(weight_function="student", cov_type="HC1"))
    fits.append(
        model("rglm", "x", data, family=families.Gamma(families.links.Log()), offset="z").fit()
    )
    fits.append(
        model("wml", "bs(x, df=3)", data).fit(
            cov_type="cluster", cov_kwds={"groups": np.arange(40) % 8}
        )
    )
    fits.append(model("rglm", "x", data, M=norms.Hampel()).fit())
    surveyed = {"sampling_weights": "z", "missing_values": {"x": [-99]}}
    fits.append(model("wml", "x + z", data, nonparallel="z", **surveyed).fit(cov_type="HC3"))
    counts = model("rglm", "x + g", data, family=families.NegativeBinomial(alpha=1), freq_weights=2)
    fits.append(counts.fit(alpha="robust", cov_type="bootstrap", cov_kwds={"reps": 9}, use_t=True))
    remote = data.assign(x=data.x - 15 * (np.arange(40) < 4))
    fits.append(model("wml", "x", remote, weight_function="auto").fit(cov_type="HAC"))
    fits.append(lts("amount ~ " + TERMS, data).fit())
    fits.append(lms("amount ~ x | g", data).fit())
    fits.append(lts("amount ~ x | g", data).fit())
    two_ways = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}
    fits.append(model("rglm", "x | firm + year", data).fit(**two_ways))
    survey = {"cov_type": "cluster", "cov_kwds": {"groups": "firm", "strata": "g"}}
    fits.append(rglm("amount ~ x + z | year", data, sampling_weights="z").fit(**survey))
    for fit in fits[:4] + fits[-5:]:
        fits.append(pickle.loads(pickle.dumps(fit)))
        fits[-1].remove_data()
    content = (data.to_dict("list"), [(fit, describe(fit, data)) for fit in fits])
    (REFERENCE / f"format_{storage.FORMAT_VERSION}.pickle").write_bytes(pickle.dumps(content, 4))


@pytest.mark.parametrize(
    "version", [int(path.stem[7:]) for path in REFERENCE.glob("format_?.pickle")]
)
def test_every_released_format_loads_whole(version):
    data, fits = pickle.loads((REFERENCE / f"format_{version}.pickle").read_bytes())
    assert len({type(results) for results, _ in fits}) == (4 if version < 3 else 5)
    for results, expected in fits:
        assert describe(results, data) == pytest.approx(expected, rel=1e-9, abs=1e-12)
        assert "No. Observations" in str(results.summary())
        if results.model.data.row_labels is not None:
            assert results.get_influence().classification.index[0] == "row 0"
            assert np.isfinite(results.model.fit().params).all()
            results.plot_fit(), results.plot_residuals(), results.plot_diagnostics()
            plt.close("all")
            assert not hasattr(results, "refine") or results.refine().converged
        again = pickle.loads(pickle.dumps(results))
        assert describe(again, data) == describe(results, data)
        assert str(again.summary()) == str(results.summary())


def test_results_load_in_a_new_process(tmp_path):
    def damp(values):
        return np.tanh(values / 2)

    data = frame()
    fits = [model(kind, TERMS, data).fit() for kind in MODELS[:3]]
    fits += [
        lms("amount ~ damp(x)", data).fit(),
        model("wml", TERMS, data, weight_function=lambda d, p: 1 / (1 + d)).fit(),
    ]
    expected = [describe(results, data) for results in fits]
    data.loc[:, ["x", "z"]] = 9.0
    for k, results in enumerate(fits):
        results.save(tmp_path / f"{k}.pickle")
    script = (
        "import sys; from robustglm.tests.storage.test_storage import *;"
        "print([describe(LMSResults.load(f'{sys.argv[1]}/{k}.pickle'), frame()) for k in range(5)])"
    )
    assert subprocess.check_output(
        [sys.executable, "-c", script, tmp_path], cwd=ROOT, text=True
    ).strip() == str(expected)


@every_model
def test_remove_data_leaves_no_rows(kind):
    data = frame(3000).rename(index=lambda i: f"person {i}")
    options = (
        {"method": "search"}
        if kind[0] == "l"
        else {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(3000) % 50}}
    )
    fitted = model(kind, TERMS, data)
    results, file = fitted.fit(**options), io.BytesIO()
    expected, tables = results.predict(data[:5]), results.summary().tables[1].as_text()
    results.get_influence()
    results.remove_data()
    results.save(file)
    assert len(file.getvalue()) < 12_000 and b"person" not in file.getvalue()
    loaded = type(results).load(io.BytesIO(file.getvalue()))
    assert (
        loaded.predict(data[:5]).equals(expected) and loaded.summary().tables[1].as_text() == tables
    )
    with pytest.raises(InputError, match="remove_data"):
        loaded.outliers()
    assert fitted.exog.shape[0] == 3000


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(60) * 2.5, name="t"),
        pd.date_range("2020", periods=60, tz="UTC"),
        pd.date_range("2020", periods=60),
        pd.period_range("2020Q1", periods=60, freq="Q"),
        pd.MultiIndex.from_product([range(20), list("abc")], names=["firm", None]),
        pd.CategoricalIndex(list("xyz") * 20),
        pd.interval_range(0, 60),
        pd.period_range("1960", periods=60, freq=pd.offsets.YearEnd()),
        pd.period_range("2020-01-01", periods=60, freq=pd.offsets.Hour()),
        pd.date_range("2020-03-01", periods=60, tz="Europe/Paris"),
        pd.date_range("2020-03-01", periods=60, tz=datetime.timezone(datetime.timedelta(hours=2))),
        pd.Index([datetime.date(2020, 1, 1 + k // 2) for k in range(60)]),
        pd.Index([Decimal(k) / 4 for k in range(60)], pd.ArrowDtype(pa.decimal128(5, 2))),
        pd.Index([*range(59), None], "Int64"),
    ],
)
def test_indexes_survive(index):
    results = rglm("amount ~ x", frame().set_axis(index)).fit()
    assert modules_named(pickle.dumps(results)) == {"robustglm.storage"}
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_index_equal(loaded.outliers().index, index, exact=False)
    loaded.summary(), loaded.plot_diagnostics()


def test_a_newer_format_and_a_foreign_file_are_refused(monkeypatch):
    monkeypatch.setattr(storage, "FORMAT_VERSION", 99)
    content = pickle.dumps(lms("amount ~ x", frame()).fit())
    monkeypatch.undo()
    for bad, words in (
        (content, "format 99.*Upgrade"),
        (content[:50], "damaged"),
        (pickle.dumps(1), "holds a int"),
    ):
        with pytest.raises(InputError, match=words):
            LMSResults.load(io.BytesIO(bad))


def modules_named(content):
    """The modules that loading imports, and any of ours that nested pickles mention."""
    found = set(re.findall(r"robustglm[\w.]*", content.decode("latin-1")))

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(content)).load()
    return found


@every_model
def test_a_saved_fit_names_one_entry_point(kind):
    results = model(kind, TERMS, frame()).fit()
    results.summary()
    results.remark = "kept"
    for value in (
        results,
        results.model,
        results.get_influence(),
        results.breakdown_point(),
        results.summary(),
    ):
        content = pickle.dumps(value)
        assert modules_named(content) == {"robustglm.storage"}
        assert type(pickle.loads(content)) is type(value)
    assert pickle.loads(pickle.dumps(results)).remark == copy.deepcopy(results).remark == "kept"
    influence = pickle.loads(pickle.dumps(results.get_influence()))
    assert influence.summary_frame().equals(results.get_influence().summary_frame())


def test_a_subclass_of_the_users_keeps_its_class():
    class Mine(robustglm.LMS):
        pass

    loaded = pickle.loads(pickle.dumps(Mine.from_formula("amount ~ x", frame()).fit()))
    assert type(loaded.model).__name__ == "Mine"


UPGRADES = pickle.loads((REFERENCE / "format_1_upgrades.pickle").read_bytes())


@pytest.mark.parametrize("name", UPGRADES)
def test_files_of_python_311_and_pandas_21_load(name):
    content, params = UPGRADES[name]
    loaded = pickle.loads(content)
    assert list(getattr(loaded, "params", [])) == params
    assert not params or "No. Observations" in str(loaded.summary())
    second = {"yearly": "1991", "hourly": "2020-01-01 01:00", "decimal": "0.25"}
    second |= {"zoned": "2020-03-29 00:00:00+01:00", "utc": "2020-03-29 00:00:00+00:00"}
    if name in second:
        assert str(loaded.outliers().index[1]) == second[name]
    elif name == "function" and sys.version_info[:2] == (3, 11):
        assert np.allclose(loaded.predict(frame(30)), loaded.fittedvalues)
    elif name == "binary":
        assert set(loaded.leverage_weights) == {0, 1}
    elif name == "model":
        assert np.allclose(loaded.fit().params, model("rglm", "x + g", frame(30)).fit().params)


def test_functions_of_another_python_are_never_run(monkeypatch):
    class OwnLink(families.links.Log):
        def inverse(self, eta):
            return np.exp(eta)

    def damp(values):
        return np.tanh(values / 2)

    data = frame()
    fits = [
        rglm("amount ~ damp(x)", data).fit(),
        model("wml", "x", data, weight_function=lambda d, p: 1 / (1 + d)).fit(),
        model("lmd", "x", data, family=families.Poisson(OwnLink())).fit(),
    ]
    content = pickle.dumps(fits)
    monkeypatch.setattr(foreign, "PYTHON", "cpython 3.99")
    loaded = pickle.loads(content)
    for results, original in zip(loaded, fits, strict=True):
        assert results.params.equals(original.params)
        assert str(results.summary()) == str(original.summary())
    with pytest.raises(InputError, match="your own function damp.*saved under cpython 3.1"):
        loaded[0].predict(data)
    # Passing through another Python does not harm the file.
    content = pickle.dumps(loaded[0])
    monkeypatch.undo()
    assert pickle.loads(content).predict(data).equals(fits[0].predict(data))


def test_unmarked_bytecode_of_another_python_is_recognised(monkeypatch):
    own = (lambda values: np.tanh(values / 2)).__code__.co_code
    assert foreign._is_own_bytecode(own) and not foreign._is_own_bytecode(
        own.replace(bytes(2), b"")
    )
    monkeypatch.setattr(foreign, "_is_own_bytecode", lambda bytecode: False)
    loaded = pickle.loads(UPGRADES["function"][0])
    assert "damp(x)" in str(loaded.summary())
    with pytest.raises(InputError, match="another version of Python"):
        loaded.predict(frame())
