"""``sensitivity``, against fits of tables from which the rows were removed."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from robustglm import rglm, wml
from robustglm.exceptions import FragileFitWarning, InputError, RobustGLMError
from robustglm.tests.sensitivity.tables import MODELS, clean, lone_row, stretched, without_tails


def assert_shows(line, fit, results, term="x"):
    expected = [results.params[term], results.bse[term]]
    assert_allclose([line[fit], line[f"{fit}_se"]], expected, rtol=1e-5)


@pytest.mark.parametrize("design", ["plain", "clusters", "sampling weights"])
@pytest.mark.parametrize("model", MODELS)
def test_each_column_is_the_fit_that_it_names(model, design):
    data = stretched().assign(unit=np.arange(400) // 5, w=np.resize([1.0, 2.0, 1.5], 400))

    def fit(rows):
        if design == "clusters":
            return MODELS[model](rows).fit(cov_type="cluster", cov_kwds={"groups": rows.unit})
        if design == "sampling weights":
            return MODELS[model](rows, sampling_weights=rows.w).fit()
        return MODELS[model](rows).fit()

    results = fit(data)
    line = results.sensitivity("x").loc["x"]
    assert_shows(line, "estimate", results)
    assert_shows(line, "classical", results.classical)
    assert_shows(line, "without_extremes", fit(without_tails(data, "x")))
    assert_shows(line, "without_row", fit(data.drop(line["row"])))
    assert line["n_extremes"] == 56


def test_the_row_is_the_most_influential_one_of_least_squares():
    data = stretched()
    data.loc[:4, "y"] = np.nan
    table = rglm("y ~ x + z", data).fit().classical.sensitivity()
    changes = smf.ols("y ~ x + z", data).fit().get_influence().dfbeta[:, 1:]
    assert table["row"].tolist() == data.index[5:][np.abs(changes).argmax(axis=0)].tolist()


def test_a_row_with_a_frequency_loses_one_copy():
    data = clean(60).assign(f=3)
    line = MODELS["linear"](data, freq_weights=data.f).fit().sensitivity("x").loc["x"]
    data.loc[line["row"], "f"] = 2
    assert_shows(line, "without_row", MODELS["linear"](data, freq_weights=data.f).fit())


def test_terms_are_chosen_by_name_and_levels_have_no_extremes():
    results = rglm("y ~ x + g", clean()).fit()
    assert results.sensitivity().index.tolist() == ["g[T.b]", "g[T.c]", "x"]
    table = results.sensitivity(["g", "Intercept"])
    assert table.index.tolist() == ["g[T.b]", "g[T.c]", "Intercept"]
    assert table["without_extremes"].isna().all() and not table["n_extremes"].any()
    with pytest.raises(InputError, match="'w', which is not one of"):
        results.sensitivity("w")


def test_nonparallel_slopes_share_their_predictors_extremes():
    data = clean()
    options = {"nonparallel": ["z"], "weight_function": None}
    table = wml("grade ~ x + z", data, **options).fit().sensitivity("z")
    trimmed = wml("grade ~ x + z", without_tails(data, "z"), **options).fit()
    assert len(table) == 2
    assert_allclose(table["without_extremes"], trimmed.params[table.index], rtol=1e-5)


def test_a_refit_that_fails_is_left_blank_with_a_warning():
    data = clean(200)
    data["yes"] = 1 * (data.x > 0)
    data.loc[[data.x.idxmin(), data.x.idxmax()], "yes"] = [1, 0]
    results = wml("yes ~ x", data, weight_function=None).fit()
    with pytest.warns(FragileFitWarning, match="without the extremes of x fails"):
        assert np.isnan(results.sensitivity().loc["x", "without_extremes"])


def test_results_without_data_refuse():
    results = rglm("y ~ x", clean()).fit()
    results.remove_data()
    with pytest.raises(RobustGLMError, match="data"):
        results.sensitivity()


def test_the_table_prints_whole_row_labels_and_can_be_pickled():
    table = rglm("y ~ x", clean()).fit().sensitivity()
    assert repr(table).splitlines()[1].split()[-1] == str(table["row"].iloc[0])
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_the_plot_draws_the_confidence_intervals():
    results = rglm("y ~ x", lone_row()).fit(use_t=True)
    figure = results.sensitivity().plot(alpha=0.1)
    (ax,) = figure.axes
    interval = ax.containers[0].lines[2][0].get_segments()[0][:, 0]
    assert_allclose(interval, results.conf_int(alpha=0.1).loc["x"])
    assert ax.get_yticklabels()[-1].get_text() == "without row far"
    plt.close(figure)
