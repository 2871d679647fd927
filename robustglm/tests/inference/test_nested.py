import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.robust.norms import LeastSquares

from robustglm import lms, rglm, wml
from robustglm.exceptions import InputError
from robustglm.tests.support import frame

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
POISSON = sm.families.Poisson()
DATA = frame(180).assign(
    firm=np.arange(180) // 6,
    year=np.arange(180) % 6,
    w=1 + np.arange(180) % 3,
    merged=lambda data: data.g == "a",
)
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


def fit(formula, data=DATA, **options):
    return (wml if formula.startswith("rating") else rglm)(formula, data, **options).fit()


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        ("x + z + g", "x"),
        ("bs(x, df=5) + z", "x + z"),
        ("x + g", "x + merged"),
        ("0 + g + x", "1"),
        ("x + z", "I(x + z)"),
        ("x + z", "0 + x"),
        ("I(1e9 * x) + I(z / 1e9) + g", "x + z"),
        ("I(z + 2000) + I((z + 2000)**2) + x", "z + I(z**2)"),
    ],
)
def test_least_squares_gives_the_f_test(larger, smaller):
    formulas = [f"amount ~ {terms}" for terms in (larger, smaller)]
    big, small = (rglm(f, DATA, M=LeastSquares()).fit(use_t=True) for f in formulas)
    # statsmodels loses rank in extreme units, so it gets orthonormal columns.
    plain = [sm.OLS(DATA.amount, np.linalg.qr(r.model.exog)[0]).fit() for r in (big, small)]
    test = big.compare_nested(small)
    expected = plain[0].compare_f_test(plain[1])
    assert (test.statistic, test.pvalue, test.df) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("errors", [{}, {"cov_type": "HC1", "use_t": True}, CLUSTERS])
@pytest.mark.parametrize(
    ("make", "formula", "options"),
    [
        (rglm, "amount ~ x{}", {"sampling_weights": "w"}),
        (rglm, "amount ~ x{} | firm + year", {}),
        (rglm, "count ~ x{}", {"family": POISSON, "exposure": "z", "freq_weights": "w"}),
        (wml, "rating ~ x{}", {}),
    ],
)
def test_it_is_the_wald_test_of_the_larger_fit(make, formula, options, errors):
    larger = make(formula.format(" + g"), DATA, **options).fit(**errors)
    for terms, hypothesis in [("", "g[T.b], g[T.c]"), (" + merged", "g[T.b] = g[T.c]")]:
        test = larger.compare_nested(make(formula.format(terms), DATA, **options).fit())
        wald = larger.wald_test(hypothesis)
        assert (test.statistic, test.pvalue) == pytest.approx((wald.statistic, wald.pvalue))


def test_ordinal_models_nest_by_thresholds_too():
    free = fit("rating ~ x + z", nonparallel=["z"])
    test = free.compare_nested(fit("rating ~ x + I(z + 5)"))
    assert test.statistic == pytest.approx(free.wald_test("z[1|2] = z[2|3]").statistic)
    assert free.compare_nested(fit("rating ~ 1")).df == 3
    with pytest.raises(InputError, match="not nested"):
        fit("rating ~ x + z + g").compare_nested(free)


@pytest.mark.parametrize(
    ("smaller", "options", "complaint"),
    [
        ("count ~ x + z + g", {}, "wrong order"),
        ("count ~ g", {}, "not nested"),
        ("count ~ I(x + z) + z", {}, "nothing to test"),
        ("amount ~ x", {}, "different responses"),
        ("count ~ x", {"family": POISSON}, "different families"),
        ("rating ~ x", {}, "different families"),
        ("count ~ x", {"offset": "z"}, "offset"),
        ("count ~ x", {"freq_weights": "w"}, "freq_weights"),
        ("count ~ x", {"sampling_weights": "w"}, "sampling_weights"),
        ("count ~ x", {"var_weights": "w"}, "var_weights"),
        ("count ~ x | firm", {}, "fixed effects"),
        ("count ~ x", {"data": DATA[1:]}, "different rows"),
        ("count ~ x", {"data": DATA[::-1]}, "different orders"),
    ],
)
def test_other_models_are_refused(smaller, options, complaint):
    with pytest.raises(InputError, match=complaint):
        fit("count ~ x + z").compare_nested(fit(smaller, **options))


def test_other_effects_and_other_packages_are_refused():
    larger = fit("amount ~ x + z | firm")
    with pytest.raises(InputError, match="firm in one and year in the other"):
        larger.compare_nested(fit("amount ~ x | year"))
    with pytest.raises(InputError, match="robustglm results"):
        larger.compare_nested(smf.ols("amount ~ x", DATA).fit())


def test_a_far_row_does_not_make_columns_alike():
    data = DATA.copy()
    data.loc[0, ["x", "z"]] = 1e9
    with pytest.raises(InputError, match="not nested"):
        fit("amount ~ x + g", data).compare_nested(fit("amount ~ z", data))


def test_the_advice_on_missing_rows_helps_also_after_loading():
    data = DATA.assign(z=DATA.z.mask(DATA.index < 4))
    larger = pickle.loads(pickle.dumps(fit("amount ~ x + z", data)))
    with pytest.raises(InputError, match="subset=larger.fittedvalues.index"):
        larger.compare_nested(fit("amount ~ x", data))
    test = larger.compare_nested(fit("amount ~ x", data, subset=larger.fittedvalues.index))
    assert pickle.loads(pickle.dumps(test)).pvalue == pytest.approx(larger.pvalues["z"])


def test_names_from_statsmodels_explain_what_to_use():
    robust, ordinal = fit("amount ~ x"), fit("rating ~ x")
    raw = lms("amount ~ x", DATA[:30]).fit()
    cases = [(r, "compare_lr_test", "compare_nested") for r in (robust, ordinal, raw)]
    cases += [(r, "get_robustcov_results", "cov_type") for r in (robust, ordinal, raw)]
    cases += [(robust, "aic", "no likelihood"), (raw, "llf", "refine"), (raw, "t_test", "refine")]
    for results, name, advice in cases:
        assert not hasattr(results, name) and name not in dir(results)
        with pytest.raises(AttributeError, match=advice):
            getattr(results, name)
    assert np.isfinite(ordinal.llf) and {"llf", "aic"} <= set(dir(ordinal))
