import numpy as np
import pytest

from robustglm import wml
from robustglm.tests.support import ordinal_sample


@pytest.mark.parametrize("method", ["brant", "score"])
@pytest.mark.parametrize("weight_function", ["student", "hard"])
def test_model_based_and_sandwich_tests_agree_on_a_large_true_model(method, weight_function):
    data = ordinal_sample(30_000, [1.0, -0.5], [-1.0, 0.3, 1.5], 0)
    model = wml("y ~ x1 + x2", data, weight_function=weight_function)
    trusting, sandwich = (
        model.fit(cov_type=kind).test_proportional_odds(method=method).table
        for kind in ("nonrobust", "HC0")
    )
    assert trusting.df.tolist() == [4, 2, 2] and trusting.pvalue.min() > 0.01
    assert np.allclose(trusting.statistic, sandwich.statistic, rtol=0.06)


def test_the_score_test_is_near_brants_and_the_likelihood_ratio():
    data = ordinal_sample(4000, [1.0, -0.5], [-1.0, 0.3, 1.5], 3)
    shared, free = (
        wml("y ~ x1 + x2", data, weight_function=None, nonparallel=terms).fit()
        for terms in ([], ["x1", "x2"])
    )
    for method in ("brant", "score"):
        statistic = shared.test_proportional_odds(method=method).statistic
        assert statistic == pytest.approx(2 * (free.llf - shared.llf), rel=0.1)
