import importlib
import pickle
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.robust.norms import LeastSquares

from robustglm import rglm
from robustglm.sklearn import RobustRegressor
from robustglm.tests.support import frame

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
DATA = frame(120).assign(one=3.0)
DATA.loc[::10, "amount"] += 30
X = DATA[["x", "z"]]


@parametrize_with_checks([RobustRegressor()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("sparse_threshold", [0, 1])
@pytest.mark.parametrize(
    ("response", "family"), [("amount", None), ("count", sm.families.Poisson())]
)
def test_a_pipeline_with_every_dummy_and_a_constant_is_rglm(response, family, sparse_threshold):
    features = make_column_transformer(
        (OneHotEncoder(), ["g"]),
        (StandardScaler(), ["x", "z"]),
        ("passthrough", ["one"]),
        sparse_threshold=sparse_threshold,
    )
    pipeline = make_pipeline(features, RobustRegressor(family=family)).fit(DATA, DATA[response])
    expected = rglm(f"{response} ~ g + x + z", DATA, family).fit().fittedvalues
    assert np.allclose(pickle.loads(pickle.dumps(pipeline)).predict(DATA), expected, atol=1e-5)
    assert np.flatnonzero(pipeline[-1].aliased_).tolist() == [2, 5]


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_least_squares_is_linear_regression_with_aliased_columns(fit_intercept):
    design = np.column_stack([X, DATA.x - 2 * DATA.z + 1, np.eye(3)[DATA.index % 3], 0 * DATA.x])
    weights = DATA.z.to_numpy()
    ours = RobustRegressor(M=LeastSquares(), fit_intercept=fit_intercept)
    ours.fit(design, DATA.amount, weights)
    theirs = LinearRegression(fit_intercept=fit_intercept).fit(design, DATA.amount, weights)
    assert np.allclose([ours.intercept_, *ours.coef_], [theirs.intercept_, *theirs.coef_])


def test_whole_weights_repeat_rows_and_others_have_no_units():
    counts = np.arange(120) % 3
    rows = DATA.index.repeat(counts)
    repeated = RobustRegressor().fit(X.loc[rows], DATA.amount[rows])
    assert np.allclose(RobustRegressor().fit(X, DATA.amount, counts).coef_, repeated.coef_)
    first, second = (RobustRegressor().fit(X, DATA.amount, DATA.z * k) for k in (1, 1e-4))
    assert np.allclose(first.coef_, second.coef_)


def test_model_selection_prefers_the_robust_fit():
    scoring = "neg_median_absolute_error"
    grid = {"M": [LeastSquares(), None]}
    search = GridSearchCV(RobustRegressor(), grid, scoring=scoring, cv=3).fit(X, DATA.amount)
    assert search.best_params_ == {"M": None}
    scores = cross_val_score(clone(search.best_estimator_), X, DATA.amount, scoring=scoring, cv=3)
    assert scores.mean() == search.best_score_
    assert list(search.best_estimator_.results_.params.index) == ["Intercept", "x", "z"]


def test_without_scikit_learn_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "robustglm.sklearn")
    with pytest.raises(ImportError, match="pip install"):
        importlib.import_module("robustglm.sklearn")
