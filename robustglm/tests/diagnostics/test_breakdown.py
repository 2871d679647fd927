import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from statsmodels.robust import norms

from robustglm import LMS, lms, rglm, wml
from robustglm.diagnostics.breakdown import most_rows_on_hyperplane
from robustglm.tests.support import MODELS, frame, model, ordinal_sample

pytestmark = pytest.mark.filterwarnings("ignore::robustglm.exceptions.FragileFitWarning")


@pytest.mark.parametrize("seed", range(12))
def test_fullest_hyperplane_matches_enumeration(seed):
    rng, p = np.random.default_rng(seed), 2 + seed % 3
    exog = rng.integers(0, 3, (14, p)).astype(float)
    exog[:, 0] = 1 if seed % 2 else exog[:, 0]
    normals = (
        linalg.null_space(exog[list(rows)]) for rows in itertools.combinations(range(14), p - 1)
    )
    expected = max((np.abs(exog @ v[:, 0]) < 1e-9).sum() for v in normals)
    assert most_rows_on_hyperplane(exog, 99) == (expected, True)


@pytest.mark.parametrize(("n", "p", "q"), [(21, 2, None), (20, 3, None), (20, 3, 17), (20, 3, 7)])
def test_lms_survives_what_it_claims_and_no_more(n, p, q):
    rng = np.random.default_rng(n + p)
    exog, endog = np.c_[np.ones(n), rng.normal(size=(n, p - 1))], rng.normal(size=n)
    point = LMS(endog, exog, q=q).fit().breakdown_point()
    assert point.kind == "exact" and point == point.breaks_with / n

    def size_after_replacing(m):
        """Bad rows lie on a steep plane through p - 1 good ones."""
        steep = np.linalg.lstsq(exog[1 - p :], endog[1 - p :], rcond=None)[0]
        steep = steep + 1e8 * linalg.null_space(exog[1 - p :])[:, 0]
        spoiled = np.append(exog[:m] @ steep, endog[m:])
        return np.abs(LMS(spoiled, exog, q=q).fit(method="exact").params).max()

    assert (
        size_after_replacing(point.survives) < 100 and size_after_replacing(point.breaks_with) > 1e4
    )


def test_repeated_predictors_lower_the_breakdown_point():
    x = np.append(np.arange(1.0, 15), np.zeros(6))
    y = np.random.default_rng(0).normal(size=20) * (x != 0)
    point = lms("y ~ x", {"x": x, "y": y}).fit().breakdown_point()
    assert (point.kind, point.breaks_with) == ("exact", 11 - 6) and "general position" in str(point)
    for m, broken in ((4, False), (5, True)):
        spoiled = np.append(1e6 * x[:m], y[m:])
        assert (abs(lms("y ~ x", {"x": x, "y": spoiled}).fit().params["x"]) > 1e5) == broken


def test_other_models_say_what_kind_of_statement_they_make():
    points = [model(kind, "x + z", frame()).fit().breakdown_point() for kind in MODELS]
    assert [point.kind for point in points] == ["exact", "upper bound", "not known", "not known"]
    assert np.isnan(points[2]) and repr(pickle.loads(pickle.dumps(points[1]))) == repr(points[1])
    plain = wml("rating ~ x + z", frame(), weight_function=None).fit().breakdown_point()
    assert (plain, plain.kind) == (6 / 66, "upper bound")


def test_a_moving_outlier_implodes_ml_alone():
    data, s = ordinal_sample(50, [-1, 1.5], [-1, 1], 5), np.array([5.0, 50, 5000])
    path = pd.DataFrame({"x1": s, "x2": -s, "y": 3}, index=s)
    for weight_function in (None, "student", "hard"):
        results = wml("y ~ x1 + x2", data, weight_function=weight_function).fit()
        curve, norm = results.breakdown_curve(path), np.linalg.norm(results.params[:2])
        if weight_function is None:
            assert curve.slope_norm[5] < norm and (curve.slope_norm[[50, 5000]] < norm / 5).all()
            assert curve.misclassification_rate.iloc[-1] > results.misclassification_rate() + 0.1
        else:
            assert np.allclose(curve.slope_norm[[50, 5000]], norm, rtol=0.1)
    refit = wml("y ~ x1 + x2", pd.concat([data, path[:1]]), weight_function="hard").fit()
    assert np.allclose(curve.iloc[0, :4], refit.params)


@pytest.mark.parametrize("distr", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("bound", [0.5, 1e-4])
def test_proposition_three(distr, bound):
    data, options = (
        ordinal_sample(50, [-1, 1.5], [-1, 1], 0),
        {"weight_function": None, "distr": distr},
    )
    rows = wml("y ~ x1 + x2", data, **options).fit().implosion_rows(bound)
    refit = wml("y ~ x1 + x2", pd.concat([data, rows]), **options).fit()
    assert len(rows) == 6 and refit.converged and np.linalg.norm(refit.params[:2]) < bound


@pytest.mark.parametrize("kind", MODELS)
def test_a_growing_share_of_bad_leverage_points(kind):
    results = model(kind, "x", frame(100)).fit()
    curve = results.breakdown_curve(shares=[0, 0.15, 0.7])
    assert curve.x[0] == results.params["x"]
    assert curve.x[0.15] > results.params["x"] / 2 > curve.x[0.7]


def test_a_count_that_is_cut_short_says_so_unless_it_is_already_enough():
    exog = np.random.default_rng(0).normal(size=(400, 7))
    assert most_rows_on_hyperplane(exog, 200) == (6, False)
    exog[:150, 3], exog[-10:] = 0.0, 0.0
    assert most_rows_on_hyperplane(exog, 161) == (160, False)
    assert most_rows_on_hyperplane(exog, 160) == (160, True)
    exog[:390, 3] = exog[:390, 0] + exog[:390, 1]
    assert most_rows_on_hyperplane(exog, 400) == (400, True)
    assert most_rows_on_hyperplane(np.array([[0.0], [0], [1], [2]]), 3) == (2, True)


@pytest.mark.parametrize(("tied", "q", "rows"), [(1, 11, 10), (6, 18, 3)])
def test_ties_are_mentioned_only_where_they_decide(tied, q, rows):
    x = np.append(np.arange(1.0, 21 - tied), np.zeros(tied))
    y = np.random.default_rng(0).normal(size=20)
    point = lms("y ~ x", {"x": x, "y": y}, q=q).fit().breakdown_point()
    assert point.breaks_with == rows and f"replacing {rows - 1} cannot" in str(point)
    assert "general position" not in str(point)


@pytest.mark.parametrize(("q", "rows"), [(25, 23), (50, 11)])
def test_the_bound_of_lmd(q, rows):
    point = model("lmd", "x + z", frame(), q=q).fit().breakdown_point()
    assert (point.breaks_with, point, point.survives) == (rows, rows / 60, None)


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("1", {"M": norms.LeastSquares()}, "one far row"),
        ("x", {"M": norms.HuberT(), "weight_function": None}, "one far row"),
        ("1", {"M": norms.HuberT(), "weight_function": None}, "smallest group"),
        ("x", {"M": norms.HuberT(), "weight_function": "student"}, "rest on an MCD"),
        ("x", {}, "depends on the initial estimate"),
    ],
)
def test_the_breakdown_point_of_rglm_follows_its_norm(terms, options, words):
    point = rglm(f"amount ~ {terms}", frame(), **options).fit().breakdown_point()
    assert words in point.explanation
    if words == "one far row":
        assert (point, point.breaks_with, point.survives) == (1 / 60, 1, 0)
        spoiled = frame().assign(x=lambda d: d.x.mask(d.index == 0, 1e6))
        spoiled.loc[0, "amount"] = 1e10
        assert rglm(f"amount ~ {terms}", spoiled, **options).fit().params.abs().max() > 1e3


def test_sampled_hyperplanes_find_a_full_one_that_no_column_shows():
    exog = np.random.default_rng(0).normal(size=(400, 7))
    exog[:200, 3] = exog[:200, 0] + exog[:200, 1]
    assert most_rows_on_hyperplane(exog, 300) == (200, False)
