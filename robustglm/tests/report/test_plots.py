import itertools

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text
from scipy import stats
from statsmodels.genmod import families

from robustglm import datasets, lms, rglm, wml
from robustglm.exceptions import InputError
from robustglm.report.plots import fits as fit_plots
from robustglm.report.plots import residuals as plots
from robustglm.tests.support import BORDEAUX, MODELS, bordeaux, frame, links, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def legend_lines(ax):
    """Each named line of the legend, as the drawn line of the same style."""
    legend = ax.get_legend()
    styles = {(line.get_linestyle(), line.get_color()): line for line in ax.lines}
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {
        name.get_text(): styles[line.get_linestyle(), line.get_color()]
        for name, line in pairs
        if hasattr(line, "get_xdata")
    }


def test_each_line_of_a_fit_has_its_own_name():
    data = datasets.load("telef")
    results = lms("Calls ~ Year", data).fit()
    lines = legend_lines(results.plot_fit().axes[0])
    for name, fit in (("robust", results), ("classical", smf.ols("Calls ~ Year", data).fit())):
        x, y = lines[name].get_data()
        assert np.allclose(y, fit.predict({"Year": x}))


def test_the_regions_are_named_for_the_rows_in_them():
    ax = lms("Y ~ X1 + X2 + X3", datasets.load("hbk")).fit().plot_diagnostics().axes[0]
    corners = {t.get_text(): tuple(np.round(t.get_position())) for t in ax.texts}
    names = ("regular", "good leverage", "vertical outlier", "bad leverage")
    assert [corners[name] for name in names] == [(0, 0), (1, 0), (0, 1), (1, 1)]


def drawn(ax):
    return np.vstack(
        [
            points.get_offsets()
            for points in ax.collections
            if hasattr(points, "get_sizes") and points.get_sizes().size
        ]
    )


def labels(ax):
    return [text for text in ax.texts if hasattr(text, "xy")]


@pytest.mark.parametrize("function", [lms, rglm])
def test_the_outlier_map_of_hbk(function):
    results = function("Y ~ X1 + X2 + X3", datasets.load("hbk").rename(index=lambda i: i + 1)).fit()
    ax, residuals = results.plot_outlier_map().axes[0], results.resid_standardized
    kinds = {points.get_label(): points.get_offsets()[:, 1].tolist() for points in ax.collections}
    assert kinds["bad leverage"] == residuals.loc[1:10].tolist()
    assert kinds["good leverage"] == residuals.loc[11:14].tolist()
    assert {int(label.get_text()): label.xy[1] for label in labels(ax)} == residuals.loc[
        1:14
    ].to_dict()
    assert "plot_outlier_map" in results.plot_diagnostics().axes[0].get_title()


@pytest.mark.parametrize("name", ["plot_residuals", "plot_outlier_map", "plot_qq", "plot_fit"])
def test_many_rows_get_faint_points_and_few_labels_apart(name):
    data = frame(5000)
    data["amount"] += np.random.default_rng(0).standard_t(1, 5000) / 20
    results = rglm("amount ~ x + z", data).fit()
    figure = getattr(results, name)()
    figure.canvas.draw()
    ax = figure.axes[0]
    extreme = results.resid_standardized.abs().nlargest(6).index
    assert [label.get_text() for label in labels(ax)] == [str(row) for row in extreme]
    boxes = [Text.get_window_extent(label) for label in labels(ax)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert len(drawn(ax)) == 5000
    if name != "plot_qq":
        bulk, few = (
            ax.collections[0],
            getattr(rglm("amount ~ x", frame(20)).fit(), name)().axes[0].collections[0],
        )
        assert (
            bulk.get_alpha() < few.get_alpha() / 3 and bulk.get_sizes()[0] < few.get_sizes()[0] / 3
        )
    assert ax.get_yscale() == "symlog"
    ticks, start = ax.get_yticks(), ax.yaxis.get_transform().linthresh
    assert (
        np.count_nonzero(
            (np.abs(ticks) > start) & (ticks > ax.get_ylim()[0]) & (ticks < ax.get_ylim()[1])
        )
        >= 2
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda d: rglm("amount ~ x + z + g", d),
        lambda d: model("rglm", "x + z + g", d),
        lambda d: model("wml", "x + z + g", d),
        lambda d: rglm("I(rating > 1) ~ x + z + g", d, families.Binomial()),
        lambda d: rglm("skewed ~ x", d, families.Gamma(links.Log())),
    ],
)
def test_residuals_of_a_true_model_are_normal_and_inside_the_envelope(make):
    data = frame(1000).assign(skewed=lambda d: np.random.default_rng(1).gamma(2, np.exp(d.x)))
    ax = make(data).fit().plot_qq().axes[0]
    x, y = drawn(ax).T
    assert stats.kstest(y, "norm").pvalue > 0.05
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.c_[x, y]).mean() > 0.9
    # The envelope is that of order statistics: the median's is known.
    heights = band.vertices[np.abs(band.vertices[:, 0]) < 0.02, 1]
    assert np.ptp(heights) == pytest.approx(2 * 1.96 * np.sqrt(np.pi / 2000), rel=0.25)


def test_overdispersed_counts_leave_the_envelope():
    ax = (
        model("rglm", "x", frame(500).assign(count=lambda d: d["count"] * 4))
        .fit()
        .plot_qq()
        .axes[0]
    )
    assert ax.collections[0].get_paths()[0].contains_points(drawn(ax)).mean() < 0.3


def test_an_effect_is_the_average_prediction():
    data, formula = frame(), "count ~ x + I(x**2) + z + g"
    results = rglm(formula, data, families.Poisson(), exposure="z").fit()
    classical = smf.glm(formula, data, family=families.Poisson(), exposure=data.z).fit()
    ax = results.plot_effect("x", alpha=0.1).axes[0]
    assert ax.get_title() == "Effect of x, averaged over the data\nShaded: 90% confidence interval"
    lines = {line.get_label(): line.get_data() for line in ax.lines[:2]}
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    for k in (0, 40, 99):
        rows = data[results.weights > 0].assign(x=lines["robust"][0][k])
        means = results.predict(rows)
        assert lines["robust"][1][k] == pytest.approx(means.mean())
        expected = classical.predict(rows, exposure=rows.z).mean()
        assert lines["classical"][1][k] == pytest.approx(expected)
        design = patsy.dmatrix(formula.split("~")[1], rows, return_type="dataframe")
        gradient = means @ design / means.sum()
        margin = stats.norm.ppf(0.95) * np.sqrt(gradient @ results.cov_params() @ gradient)
        limits = [band.min().iloc[k], band.max().iloc[k]]
        assert limits == pytest.approx(means.mean() * np.exp([-margin, margin]))
    assert [t.get_text() for t in results.plot_effect("g").axes[0].get_xticklabels()] == list("abc")
    with pytest.raises(InputError, match="'x'"):
        results.plot_effect("w")


def test_an_ordinal_effect_has_a_curve_for_each_level():
    data = frame()
    results = wml("rating ~ x", data, nonparallel="x").fit()
    curves = {line.get_label(): line.get_data() for line in results.plot_effect("x").axes[0].lines}
    for level in (1, 2, 3):
        x, y = curves[str(level)]
        assert np.allclose(y, results.predict({"x": x})[level], equal_nan=True)


def test_an_ordinal_fit_to_dummies_shows_every_row():
    data = frame(400)
    results = wml("rating ~ g + x", data).fit()
    ax = results.plot_fit().axes[0]
    assert ax.get_xlabel() == "Linear predictor" and len(np.unique(drawn(ax), axis=0)) == 400
    expected = (results.predict() @ [0, 1, 2]).sort_values()
    assert np.allclose(legend_lines(ax)["robust"].get_ydata(), expected)
    assert len(np.unique(drawn(results.plot_fit("g[T.b]", "g[T.c]").axes[0]), axis=0)) == 400
    plane = wml("rating ~ g + x + z", data, nonparallel="x").fit().plot_fit().axes[0]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("x", "z")


@pytest.mark.parametrize("kind", MODELS)
def test_the_sheet(kind):
    figure = model(kind, "x + g", frame()).fit().plot()
    residuals = "Residuals, averaged in bins" if kind == "wml" else "Residuals"
    titles = [residuals, "Q-Q plot", "Outlier map", "Robust and classical slopes"]
    assert [ax.get_title() for ax in figure.axes[1:]] == titles
    counts = [len(drawn(ax)) for ax in figure.axes[:4]]
    assert counts == [60, 8 if kind == "wml" else 60, 60, 60]


def test_influence_curves_follow_each_response_in_order():
    results = model("wml", "x", frame()).fit()
    grid = pd.DataFrame({"x": [2.0, -1, 0, 1, 3, -2], "rating": [1, 3] * 3})
    ax = results.plot_influence_function(grid, "x", "x").axes[0]
    lines = {line.get_label().removeprefix("robust: "): line for line in ax.lines}
    influence = results.influence_function(grid)["x"]
    for level, rows in (("1", [2, 0, 4]), ("3", [5, 1, 3])):
        assert np.array_equal(lines[level].get_data(), [grid.x[rows], influence[rows]])


def hand_made_map():
    distances = np.array([1.0, 1, 5, 9, 4, 2, 1])
    residuals = pd.Series([0.5, -4, 1, -1, 3, 2, -2], list("abcdefg"))
    return plots.plot_outlier_map(distances, 3.0, residuals, 2.5, None).axes[0]


def test_the_outlier_map_counts_its_kinds_and_draws_its_borders():
    ax = hand_made_map()
    names = [name.get_text() for name in ax.get_legend().get_texts()]
    assert names == ["regular (3)", "good leverage (2)", "vertical outlier (1)", "bad leverage (1)"]
    assert [label.get_text() for label in labels(ax)] == list("bedc")
    assert ax.lines[0].get_xdata()[0] == 3
    assert [line.get_ydata()[0] for line in ax.lines[1:]] == [-2.5, 2.5]
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")


def test_the_borders_are_in_view_when_no_row_passes_them():
    residuals = pd.Series([0.1, -0.2, 0.3])
    ax = plots.plot_outlier_map(np.ones(3), 3.0, residuals, 2.5, None).axes[0]
    assert ax.get_xlim()[1] > 3.6 and ax.get_ylim()[0] < -3 and ax.get_ylim()[1] > 3
    assert not labels(ax)


@pytest.mark.parametrize("which", ["slopes", "thresholds"])
def test_the_diagnostic_plot_draws_each_row_as_its_kind(which):
    results = wml(BORDEAUX, bordeaux()).fit()
    influence, ax = results.get_influence(), results.plot_diagnostics(which=which).axes[0]
    values = getattr(influence, f"eif_{which}")
    cutoff = influence.cutoff if which == "slopes" else influence.cutoff_thresholds
    far, strong = influence.robust_distances > influence.distance_cutoff, values > cutoff
    kinds = {points.get_label(): points.get_offsets()[:, 1].tolist() for points in ax.collections}
    assert kinds == {
        "regular": values[~far & ~strong].tolist(),
        "good leverage": values[far & ~strong].tolist(),
        "vertical outlier": values[~far & strong].tolist(),
        "bad leverage": values[far & strong].tolist(),
    }
    assert {int(label.get_text()) for label in labels(ax)} == set(values.index[far | strong])
    extremes = np.maximum(values / cutoff, influence.robust_distances / influence.distance_cutoff)
    assert [int(t.get_text()) for t in labels(ax)[:3]] == extremes.nlargest(3).index.tolist()
    assert ax.get_xlim()[1] > 1.5 * influence.distance_cutoff and ax.get_ylim()[1] > 1.5 * cutoff


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_the_envelope_is_that_of_normal_order_statistics(alpha):
    residuals, ranks = pd.Series(np.linspace(2, -2, 15)), np.arange(1, 16)
    ax = plots.plot_qq(residuals, residuals.to_numpy(), np.ones(15), alpha, None).axes[0]
    across = stats.norm.ppf((ranks - 0.5) / 15)
    assert np.allclose(drawn(ax), np.c_[across, residuals[::-1]])
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    for edge, share in ((band.min(), alpha / 2), (band.max(), 1 - alpha / 2)):
        errors = edge - stats.norm.ppf(stats.beta.ppf(share, ranks, 16 - ranks))
        assert np.allclose(edge.index, across) and np.abs(errors).mean() < 0.04
    assert ax.get_legend().get_texts()[0].get_text().startswith(f"{100 - 100 * alpha:g}% ")


@pytest.mark.parametrize("side", [-1, 1])
def test_a_qq_plot_names_large_residuals_only_if_one_leaves_the_envelope(side):
    scores = pd.Series(side * stats.norm.ppf((np.arange(200) + 0.5) / 200))
    for last, named in ((2.8, []), (6.0, ["199", "0"])):
        scores[199] = side * last
        ax = plots.plot_qq(scores, scores.to_numpy(), np.ones(200), 0.05, None).axes[0]
        assert [label.get_text() for label in labels(ax)] == named


def test_a_label_stands_clear_of_its_point_and_inside_the_frame():
    ax = hand_made_map()
    ax.figure.canvas.draw()
    for label in labels(ax):
        box = Text.get_window_extent(label)
        assert not box.padded(2).contains(*ax.transData.transform(label.xy))
        assert box.padded(15).contains(*ax.transData.transform(label.xy))
        assert ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1)


def test_the_effect_of_a_factor_keeps_its_marks_by_their_level_and_below_the_legend():
    data = frame(300).assign(rating=lambda d: pd.qcut(d.amount, 6, labels=False))
    results = wml("rating ~ g + x", data).fit()
    ax = results.plot_effect("g").axes[0]
    ax.figure.canvas.draw()
    marks = [line for line in ax.lines if line.get_marker() == "o"]
    across, up = np.transpose([line.get_data() for line in marks], (1, 2, 0))
    assert np.allclose(up, [results.predict(data.assign(g=g)).mean() for g in "abc"])
    assert np.all(np.diff(across) > 0.09) and np.abs(across - [[0], [1], [2]]).max() < 0.3
    crosses = np.transpose(
        [line.get_xdata() for line in ax.lines if line.get_label() == "classical"]
    )
    assert np.all((crosses - across > 0.02) & (crosses - across < 0.05))
    top = ax.transData.transform((0, ax.dataLim.y1))[1]
    assert 0 < ax.get_legend().get_window_extent().y0 - top < 0.15 * ax.bbox.height


def test_means_that_lie_on_no_curve_are_marked_or_binned():
    for n in (60, 150):
        data = frame(n)
        results = rglm("amount ~ x + z", data).fit()
        fits = {"robust": results.fittedvalues.to_numpy()}
        ax = fit_plots.plot_fit(data.x, data.amount, fits, [], np.zeros(n), None).axes[0]
        rows = np.c_[data.x, fits["robust"]][np.argsort(data.x)]
        expected = rows if n == 60 else rows.reshape(15, 10, 2).mean(axis=1)
        assert np.allclose(ax.lines[0].get_xydata(), expected)
        assert (ax.lines[0].get_marker() == "+") == (n == 60)


@pytest.mark.parametrize(
    ("weight_function", "title", "name"),
    [
        ("student", "Robust and classical fits", "classical"),
        ("auto", "Classical fit", "classical (the same)"),
    ],
)
def test_a_fit_that_keeps_every_row_says_that_it_is_the_classical_one(weight_function, title, name):
    results = wml("rating ~ g + x", frame(), weight_function=weight_function).fit()
    assert results.plot_fit().axes[0].get_title() == title
    assert results.plot_effect("x").axes[0].get_legend().get_texts()[-1].get_text() == name
