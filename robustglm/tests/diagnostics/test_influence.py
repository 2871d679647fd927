import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from robustglm import datasets, lms, rglm, wml
from robustglm.tests.support import BORDEAUX, MODELS, bordeaux, frame, model

F, norms = sm.families, sm.robust.norms
NEW = pd.DataFrame(
    {"x": [1.5, -2.0], "z": [2.0, 1.2], "rating": [1, 2], "count": [22, 13], "amount": [2.2, 0.3]}
)


@pytest.mark.parametrize("weight_function", [None, "student", "hard"])
@pytest.mark.parametrize("distr", ["logit", "probit", "cauchit"])
def test_ordinal_influence_matches_a_small_added_weight(weight_function, distr):
    data, options = frame(100), {"weight_function": weight_function, "distr": distr}
    results = wml("rating ~ x + z", data, **options).fit()
    for row, analytic in results.influence_function(NEW).iterrows():
        more, weights = pd.concat([data, NEW.loc[[row]]]), np.append(np.ones(100), 1e-4)
        refit = wml("rating ~ x + z", more, freq_weights=weights, **options).fit()
        assert np.allclose((refit.params - results.params) * 100 / 1e-4, analytic, rtol=1e-3)


@pytest.mark.parametrize("norm", [norms.LeastSquares(), norms.HuberT(), norms.TukeyBiweight()])
@pytest.mark.parametrize(
    ("response", "family"),
    [("count", F.Poisson()), ("amount", F.Gaussian()), ("count", F.Gamma(F.links.Log()))],
)
def test_glm_influence_matches_one_row_among_many_copies(norm, response, family):
    copies = pd.concat([frame(50)] * 200)
    results = rglm(f"{response} ~ x + z", copies, family, M=norm).fit()
    for row, analytic in results.influence_function(NEW).iterrows():
        more = rglm(f"{response} ~ x + z", pd.concat([copies, NEW.loc[[row]]]), family, M=norm)
        change = (more.fit(start_params=results.params).params - results.params) * 10_001
        assert np.abs(change - analytic).max() <= 0.01 * np.abs(analytic).max() + 1e-4


def test_weights_bound_the_influence():
    far = pd.DataFrame({"x": [1e1, 1e3, 1e6], "rating": 1})
    ml, student, hard = (
        wml("rating ~ x", frame(100), weight_function=w)
        .fit()
        .influence_function(far)
        .abs()
        .max(axis=1)
        for w in (None, "student", "hard")
    )
    assert ml[2] > 900 * ml[1] > 900 * 90 * ml[0]
    assert student.is_monotonic_decreasing and not hard.any()


def test_lms_gives_a_sensitivity_curve():
    data = frame(30)
    results = lms("amount ~ x", data).fit()
    curve = results.influence_function(NEW)
    refit = lms("amount ~ x", pd.concat([data, NEW[:1]])).fit()
    assert curve.columns.name == "sensitivity curve"
    assert np.allclose(curve.loc[0], 31 * (refit.params - results.params))


def test_empirical_influence_is_the_classical_one_at_the_robust_fit():
    data = frame()
    results = lms("amount ~ x + z", data).fit()
    influence, exog = results.get_influence(), results.model.exog
    regular = exog[influence.robust_distances <= influence.distance_cutoff]
    expected = (
        exog @ np.linalg.inv(regular.T @ regular / len(regular)) * results.resid.to_numpy()[:, None]
    )
    assert np.allclose(influence.eif, expected)
    standardised = expected[:, 1:] * regular[:, 1:].std(axis=0)
    assert np.allclose(influence.eif_slopes, np.sqrt((standardised**2).mean(axis=1)))


@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_the_cutoff_is_passed_by_five_percent_of_clean_rows(kind):
    influence = model(kind, "x + z", frame(4000)).fit().get_influence()
    assert (influence.classification == "vertical outlier").mean() == pytest.approx(0.05, abs=0.01)
    central = influence.robust_distances <= influence.distance_cutoff
    assert central.mean() == pytest.approx(0.98, abs=0.012)
    passed = influence.eif_thresholds[central] > influence.cutoff_thresholds
    assert passed.mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("distr", ["logit", "probit"])
def test_bordeaux(distr):
    influence = wml(BORDEAUX, bordeaux(), weight_function="hard", distr=distr).fit().get_influence()
    central = influence.eif_slopes[influence.robust_distances <= influence.distance_cutoff]
    assert influence.eif_slopes.nlargest(2).index.tolist() == [1928, 1956]
    assert central.nlargest(2).index.tolist() == [1953, 1944]
    assert influence.classification[[1928, 1953, 1947]].tolist() == [
        "bad leverage",
        "vertical outlier",
        "good leverage",
    ]


@pytest.mark.parametrize("kind", MODELS)
def test_classification_ignores_units(kind):
    data = frame(80)
    plain, scaled = (
        model(kind, "x + g + z", d).fit().get_influence()
        for d in (data, data.assign(x=data.x * 1e4, z=data.z / 50 + 9))
    )
    assert np.allclose(plain.eif_slopes, scaled.eif_slopes, rtol=1e-5)
    assert plain.classification.equals(scaled.classification)


def test_hbk():
    influence = lms("Y ~ X1 + X2 + X3", datasets.load("hbk")).fit().get_influence()
    assert (influence.classification[:10] == "bad leverage").all()
    # The kinds go by influence on least squares, which rows this far out have even near the fit.
    assert influence.classification[10:14].tolist() == [
        "good leverage",
        "bad leverage",
        "bad leverage",
        "bad leverage",
    ]
    assert influence.eif_slopes[10:14].max() < influence.eif_slopes[:10].min() / 3
