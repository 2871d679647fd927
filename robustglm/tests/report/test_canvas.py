import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text
from scipy import stats

from robustglm import datasets, rglm, wml
from robustglm.report.plots import canvas
from robustglm.report.plots.labels import label_rows
from robustglm.tests.report.test_plots import drawn, labels, legend_lines
from robustglm.tests.support import frame

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture
def ax():
    return canvas.new_axes(None, "x", "y", "")


def test_only_far_points_make_an_axis_logarithmic(ax):
    canvas.fit_axis(ax, "x", np.array([1.0, 30.0]), 4.0)
    placed = canvas.fit_axis(ax, "y", np.array([1.0, 4000.0, np.inf]), 4.0)
    assert (ax.get_xscale(), ax.get_xlabel()) == ("linear", "x")
    assert ax.get_ylabel() == "y (log scale past 4) (infinite at the edge)"
    assert placed[1] < placed[2] < 2 * placed[1]
    assert ax.yaxis.get_major_locator()().tolist() == [0, 1, 2, 3, 4, 30, 300, 3000]
    zero, start, end = ax.yaxis.get_transform().transform([0, 4, 4000])
    assert 0.35 < (start - zero) / (end - zero) < 0.5


def test_padding_is_a_share_of_the_data(ax):
    canvas.pad_axis(ax, "y", 10, 30, (0.1, 0.5))
    assert ax.get_ylim() == pytest.approx((8, 40)) and ax.get_xlim() != ax.get_ylim()


def test_only_heavily_tied_values_are_jittered_and_never_into_each_other(ax):
    tied, few = np.repeat([0.0, 5.0, 20.0], 40), np.repeat([0.0, 5.0, 20.0], 10)
    assert canvas.jittered(ax, "y", few) is few and ax.get_ylabel() == "y"
    assert 1 < np.abs(canvas.jittered(ax, "x", tied) - tied).max() < 2.5
    assert ax.get_xlabel() == "x (jittered)"


def test_labels_stay_close_inside_the_frame_and_off_the_points(ax):
    x, y = np.random.default_rng(0).uniform(size=(2, 60))
    ax.scatter(x, y)
    ax.margins(0.01)
    names = pd.Index([f"${k}$ row" for k in range(59)] + ["a" * 40])
    label_rows(ax, x, y, names, np.arange(60.0))
    ax.figure.canvas.draw()
    assert [t.get_text() for t in labels(ax)] == ["a" * 21 + "...", *names[58:44:-1]]
    points = ax.transData.transform(np.c_[x, y])
    for label in labels(ax):
        box = Text.get_window_extent(label)
        assert box.count_contains(points) == 0 and not label.get_parse_math()
        assert ax.bbox.count_contains(box.corners()) == 4
    assert np.median([np.hypot(*label.get_position()) for label in labels(ax)]) < 30


def guides(ax):
    dashed = [line for line in ax.lines if line.get_linestyle() == "--"]
    across = sorted(line.get_ydata()[0] for line in dashed if np.ptp(line.get_ydata()) == 0)
    return across, [line.get_xdata()[0] for line in dashed if np.ptp(line.get_xdata()) == 0]


def test_guides_stand_at_the_cutoffs_and_the_legend_hides_no_point():
    results = rglm("Y ~ X1 + X2 + X3", datasets.load("hbk")).fit()
    influence, ax = results.get_influence(), results.plot_outlier_map().axes[0]
    assert guides(results.plot_residuals().axes[0]) == ([-2.5, 2.5], [])
    assert guides(ax) == ([-2.5, 2.5], [influence.distance_cutoff])
    ax.figure.canvas.draw()
    points, legend = ax.transData.transform(drawn(ax)), ax.get_legend()
    assert ax.bbox.count_contains(points) == 75
    assert legend.get_window_extent().count_contains(points) == 0
    assert [text.get_text() for text in legend.get_texts()] == [
        "regular (61)", "good leverage (4)", "vertical outlier (0)", "bad leverage (10)"
    ]  # fmt: skip


def test_the_influence_plot_draws_each_kind_in_its_region():
    results = wml("rating ~ x + z", frame(150).assign(x=lambda d: d.x**3)).fit()
    influence, ax = results.get_influence(), results.plot_diagnostics().axes[0]
    assert guides(ax) == ([influence.cutoff], [influence.distance_cutoff])
    far = influence.robust_distances > influence.distance_cutoff
    strong = influence.eif_slopes > influence.cutoff
    regions = [~far & ~strong, ~far & strong, far & ~strong, far & strong]
    for marks, rows in zip(ax.collections, regions, strict=True):
        assert marks.get_offsets()[:, 1].tolist() == influence.eif_slopes[rows].tolist()
    excess = np.maximum(
        influence.eif_slopes / influence.cutoff,
        influence.robust_distances / influence.distance_cutoff,
    )
    assert [int(label.get_text()) for label in labels(ax)][:5] == list(excess.nlargest(5).index)
    assert ax.bbox.count_contains(ax.transData.transform(drawn(ax))) == 150


def test_the_envelope_follows_the_level_and_the_points_their_ranks():
    ax = rglm("amount ~ x", frame(99)).fit().plot_qq(alpha=0.5).axes[0]
    assert np.allclose(drawn(ax)[:, 0], stats.norm.ppf((np.arange(99) + 0.5) / 99))
    assert ax.get_legend().get_texts()[0].get_text().startswith("50% envelope")
    band = ax.collections[0].get_paths()[0].vertices
    for rank, place in ((1, band[:, 0].min()), (99, band[:, 0].max())):
        heights = band[band[:, 0] == place, 1]
        expected = stats.norm.ppf(stats.beta(rank, 100 - rank).ppf([0.25, 0.75]))
        assert [heights.min(), heights.max()] == pytest.approx(expected, abs=0.06)


def test_means_off_a_curve_are_marked_when_few_and_binned_when_many():
    data, formula = frame(150), "amount ~ x + z"
    results, classical = rglm(formula, data).fit(), smf.ols(formula, data).fit()
    x, y = legend_lines(results.plot_fit().axes[0])["classical (means in bins)"].get_data()
    lowest = results.fittedvalues.nsmallest(10)
    assert (x[0], y[0]) == pytest.approx(
        (lowest.mean(), classical.fittedvalues[lowest.index].mean())
    )
    few = rglm(formula, data[:30]).fit().plot_fit().axes[0]
    assert legend_lines(few)["classical"].get_marker() == "+"


def test_the_boundaries_of_an_ordinal_fit_are_where_a_side_gets_half():
    results = wml("rating ~ x + z", frame(150), weight_function="student").fit()
    ax = results.plot_fit().axes[0]
    contours = [c for c in ax.collections if not hasattr(c, "get_sizes") or not c.get_sizes().size]
    for level in (1, 2):
        x, z = contours[level - 1].get_paths()[0].vertices.T
        assert np.allclose(results.predict({"x": x, "z": z}).iloc[:, :level].sum(axis=1), 0.5)


def test_the_levels_of_a_factor_get_their_own_places_in_an_effect():
    ax = wml("rating ~ x + g", frame(150)).fit().plot_effect("g").axes[0]
    places = np.array([line.get_xdata() for line in ax.lines if len(line.get_xdata())])
    assert np.all(np.diff(places, axis=0) > 0) and np.abs(places - [0, 1, 2]).max() < 0.35
    assert ax.get_xlim() == (-0.5, 2.5)
