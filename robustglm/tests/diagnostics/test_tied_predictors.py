import numpy as np
import pytest
import statsmodels.formula.api as smf

from robustglm import rglm
from robustglm.tests.support import frame

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def with_tied(values):
    data = frame().assign(tied=0.0)
    data.loc[: len(values) - 1, "tied"] = values
    return data


def far_rows(data, formula="amount ~ z + tied", **options):
    kinds = rglm(formula, data, **options).fit().get_influence().classification
    return list(kinds.index[kinds.str.endswith("leverage")])


@pytest.mark.parametrize("values", [[34, 1, 1, 2, 2, 3, 3, 4, 5], [3, 1, 1, 1]])
def test_a_large_hat_value_in_a_tied_predictor_is_leverage(values):
    data = with_tied(values)
    assert smf.ols("amount ~ z + tied", data).fit().get_influence().hat_matrix_diag[0] > 0.7
    assert far_rows(data) == far_rows(data.assign(tied=7 - 1e3 * data.tied)) == [0]
    ax = rglm("amount ~ z + tied", data).fit().plot_outlier_map().axes[0]
    (label,) = (text for text in ax.texts if text.get_text() == "0")
    assert label.xy[0] > ax.lines[0].get_xdata()[0]


def test_far_rows_do_not_mask_each_other():
    assert far_rows(with_tied([30, 31, 32, 1, 1, 2, 2, 3, 3, 4])) == [0, 1, 2]


@pytest.mark.parametrize("values", [[1, 1], [1] * 9, [1, -1], [1, 1, 1, 1, 2, 2, 2, 3]])
def test_the_rows_of_a_dummy_or_a_short_scale_are_no_leverage_points(values):
    assert far_rows(with_tied(values)) == []


def test_the_distance_is_in_robust_deviations_of_the_rows_that_depart():
    data = with_tied([34, 1, 1, 2, 2, 3, 3, 4, 5])
    distances = rglm("amount ~ tied", data).fit().get_influence().robust_distances
    assert np.allclose(distances, data.tied / (1.4826 * 3), rtol=1e-4)


def test_predictors_that_the_user_chooses_are_the_only_ones():
    data = with_tied([34, 1, 1, 2, 2])
    assert far_rows(data, continuous=["z"], weight_function="student") == []
