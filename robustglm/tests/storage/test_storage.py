import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import LMSResults, lms, rglm
from robustglm.base import storage
from robustglm.exceptions import InputError
from robustglm.tests.support import MODELS, REFERENCE, ROOT, frame, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
TERMS = "np.log(z) + center(x) + C(g)"
every_model = pytest.mark.parametrize("kind", MODELS)


def describe(results, data):
    """What a loaded fit must still give, as plain values."""
    values = [results.params, results.predict(data)]
    if hasattr(results, "cov_params"):
        values.append(results.cov_params())
    if results.model._rows is not None:
        values += [results.resid_standardized, getattr(results, "weights", results.outliers())]
    return np.concatenate([np.ravel(value) for value in values]).tolist()


def write_fixture():
    """Run once for each new format version, at the commit that introduces it."""
    data = frame(40).rename(index=lambda i: f"row {i}")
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
    for fit in fits[:4]:
        fits.append(pickle.loads(pickle.dumps(fit)))
        fits[-1].remove_data()
    content = (data.to_dict("list"), [(fit, describe(fit, data)) for fit in fits])
    (REFERENCE / f"format_{storage.FORMAT_VERSION}.pickle").write_bytes(pickle.dumps(content, 4))


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_released_format_loads_whole(version):
    data, fits = pickle.loads((REFERENCE / f"format_{version}.pickle").read_bytes())
    assert len({type(results) for results, _ in fits}) == 4
    for results, expected in fits:
        assert describe(results, data) == pytest.approx(expected, rel=1e-9, abs=1e-12)
        assert "No. Observations" in str(results.summary())
        if results.model._rows is not None:
            assert results.get_influence().classification.index[0] == "row 0"
            assert np.isfinite(results.model.fit().params).all()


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
    ],
)
def test_indexes_survive(index):
    results = rglm("amount ~ x", frame().set_axis(index)).fit()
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
