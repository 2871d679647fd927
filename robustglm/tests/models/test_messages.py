"""Where warnings point, and the figures that messages and summaries give."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import LMS, RobustGLM, asymptotic_efficiency, lms, mcd, rglm
from robustglm.exceptions import (
    DataWarning,
    FragileFitWarning,
    InputError,
    SeparationError,
    SingularScatterError,
)
from robustglm.tests.support import MODELS, frame, model, text


@pytest.mark.parametrize("kind", MODELS)
def test_a_warning_points_at_the_users_line(kind):
    with pytest.warns(DataWarning, match="in 30 of 60 rows") as caught:
        model(kind, "np.sqrt(x)", frame().assign(x=np.arange(60) - 29.5))
    assert caught[0].filename.endswith("support.py")
    with pytest.warns(DataWarning) as caught:
        lms("amount ~ np.sqrt(x)", frame())
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("size", "used", "warns"), [(8, 2, False), (30, 3, True), (30, 4, False)])
def test_a_level_is_thin_if_a_tenth_of_its_rows_or_fewer_are_used(size, used, warns):
    rng = np.random.default_rng(0)
    scattered = np.append(np.zeros(used), 100 * np.arange(1, size - used + 1) ** 2)
    y = np.append(rng.normal(size=100), scattered) + rng.normal(size=100 + size) / 100
    data = pd.DataFrame({"y": y, "d": np.arange(100 + size) >= 100}).astype(float)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FragileFitWarning)
        lms("y ~ d", data).fit()
    assert [f"d = 1 ({used} of {size} rows)" in str(w.message) for w in caught] == [True] * warns


@pytest.mark.parametrize("terms", ["g + x", "0 + g + x"])
def test_the_overall_test_is_the_same_without_a_constant_column(terms):
    data = frame()
    expected = rglm("amount ~ g + x", data).fit().wald_test(np.eye(4)[1:]).statistic
    assert f"Wald chi2(3): {expected:.5g} " in text(rglm(f"amount ~ {terms}", data).fit())


def test_terms_with_one_column_can_be_skipped_and_repeats_are_refused():
    results = rglm("amount ~ g + x", frame()).fit()
    assert results.wald_test_terms(skip_single=True).table.index.tolist() == ["g"]
    with pytest.raises(InputError, match="repeat each other"):
        results.wald_test("x = 0, 2 * x = 0")
    assert results.t_test("x = 0, 2 * x = 0").tvalue == pytest.approx([results.tvalues["x"]] * 2)


def test_efficiencies_are_named_like_parameters():
    names = asymptotic_efficiency([1, 1], [-1, 1]).index.tolist()
    assert names == ["thresholds", "slopes", "x1", "x2", "1|2", "2|3"]


def test_a_tied_column_is_named_by_the_mcd():
    with pytest.raises(SingularScatterError, match="rows share one value of z, so"):
        mcd(frame()[["x", "z"]].assign(z=lambda d: d.z * (d.index < 5)))


@pytest.mark.parametrize("norm", [norms.HuberT, "huber"])
def test_a_norm_must_be_an_instance(norm):
    with pytest.raises(InputError, match="M must"):
        rglm("amount ~ x", frame(), M=norm)


def test_arrays_need_one_index_and_get_numbered_names():
    data = frame()
    exog = np.c_[data.x, np.ones(60), data.z]
    assert RobustGLM(data.amount, exog).exog_names == ["x1", "const", "x2"]
    assert LMS(data.amount.to_numpy(), exog).endog_names == "y"
    with pytest.raises(InputError, match="different indexes"):
        LMS(data.amount[::-1], data[["x", "z"]])


def test_too_few_rows_are_counted():
    with pytest.raises(InputError, match="3 parameters need at least 4 complete rows.* are 3"):
        lms("amount ~ x + z", frame()[:3])


def test_an_emptied_level_keeps_the_spacing_of_polynomial_contrasts():
    data = frame(80).assign(k=np.arange(80) % 4)
    data.loc[data.k == 2, "amount"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        linear = rglm("amount ~ C(k, Poly)", data).exog[:, 1]
    assert np.corrcoef(linear, data.k[data.k != 2])[0, 1] == pytest.approx(1)


def test_a_separation_error_carries_its_terms_through_pickling():
    data = frame().assign(yes=lambda d: 1 * (d.x > 0))
    with pytest.raises(SeparationError) as caught:
        rglm("yes ~ x + z", data, families.Binomial()).fit()
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.terms, error.in_all_rows, str(error)) == (("x",), True, str(caught.value))
