"""Plots of 0/1 responses, ordinal responses and small counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.genmod import families

from robustglm import rglm, wml
from robustglm.diagnostics.binned import Moments, binned_residuals, bins_of
from robustglm.exceptions import InputError
from robustglm.tests.report.test_plots import drawn, labels
from robustglm.tests.support import frame, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def yes_or_no(n=400, curvature=0.0):
    data = frame(n)
    chance = special.expit(2 * data.x - 1 + curvature * data.x**2)
    return data.assign(y=(np.random.default_rng(1).random(n) < chance).astype(int))


def logit(data, **options):
    return rglm("y ~ x", data, families.Binomial(), **options).fit()


def bins_drawn(results):
    points = drawn(results.plot_residuals().axes[0])
    return points[np.argsort(points[:, 0])]


def test_bins_hold_weighted_means_of_fitted_values_and_residuals():
    data = yes_or_no().assign(w=lambda d: d.z)
    results = logit(data, sampling_weights="w")
    rows = np.argsort(results.fittedvalues.to_numpy()).reshape(20, 20)
    columns = [results.fittedvalues, data.y - results.fittedvalues]
    expected = [np.average(c.to_numpy()[rows], 1, data.w.to_numpy()[rows]) for c in columns]
    assert np.allclose(bins_drawn(results).T, expected)


def test_an_ordinal_residual_is_the_level_less_its_expectation():
    data = frame(100)
    results = wml("rating ~ x", data).fit()
    residuals = (data.rating - results.predict() @ [1, 2, 3]).to_numpy()
    rows = np.argsort(data.x.to_numpy()).reshape(10, 10)
    assert np.allclose(bins_drawn(results)[:, 1], residuals[rows].mean(axis=1))


def test_frequencies_count_as_repeated_rows():
    data = yes_or_no(100).assign(f=np.arange(100) % 4)
    fits = [
        logit(data, freq_weights="f", weight_function=None),
        logit(data.loc[data.index.repeat(data.f)], weight_function=None),
    ]
    assert np.allclose(*map(bins_drawn, fits), atol=1e-5)
    bands = [fit.plot_residuals().axes[0].collections[0].get_paths()[0].vertices for fit in fits]
    assert np.allclose(*bands, atol=1e-5)


@pytest.mark.parametrize("family", [families.Binomial(), families.Poisson()])
def test_the_band_has_the_quantiles_of_the_exact_distribution(family):
    data = pd.DataFrame({"y": np.arange(2000) % 100 == 0}, dtype=float)
    results = rglm("y ~ 1", data, family).fit()
    mean = results.fittedvalues.iloc[0]
    is_poisson = isinstance(family, families.Poisson)
    total = stats.poisson(2000 * mean) if is_poisson else stats.binom(2000, mean)
    limits = results.plot_residuals().axes[0].collections[0].get_segments()[0][:, 1]
    counts = 2000 * (limits + mean)
    assert counts == pytest.approx(total.interval(0.95), abs=0.5)
    assert counts.mean() - total.mean() == pytest.approx((1.96**2 - 1) / 6, abs=0.02)


@pytest.mark.parametrize("intercept", [0, -4])
def test_a_true_model_stays_within_the_band(intercept):
    rng = np.random.default_rng(0)
    p = special.expit(np.sort(rng.normal(size=900)) + intercept)
    ones = np.ones(900)
    moments = Moments(p, p * (1 - p), p * (1 - p) * (1 - 2 * p), ones)
    band = binned_residuals(p, p, moments, ones, ones)
    means = ((rng.random((2000, 900)) < p) - p).reshape(2000, 30, 30).mean(axis=2)
    leaves = ((means < band.low.to_numpy()) | (means > band.high.to_numpy())).any(axis=1)
    assert 0.01 < leaves.mean() < 0.07


def test_a_missing_square_leaves_the_band():
    for curvature, is_outside in ((0.0, False), (1.5, True)):
        ax = logit(yes_or_no(1500, curvature)).plot_residuals().axes[0]
        assert ("outside" in ax.get_legend().get_texts()[-1].get_text()) == is_outside


def test_ties_share_a_bin_and_leave_no_sliver():
    values = np.concatenate([np.arange(203.0), np.full(100, 101.5), np.full(97, 103.5)])
    bins = bins_of(values, np.ones(400))
    assert pd.Series(bins).groupby(values).nunique().max() == 1
    assert np.bincount(bins).min() >= 20


def test_only_small_counts_are_binned_unless_the_user_chooses():
    large = model("rglm", "x", frame(100)).fit()
    small = model("rglm", "x", frame(100).assign(count=lambda d: d["count"] // 8)).fit()
    calls = [
        (large, {}, 100),
        (large, {"binned": True}, 10),
        (small, {}, 10),
        (small, {"binned": False}, 100),
        (small, {"cutoff": 2}, 100),
    ]
    for results, options, points in calls:
        assert len(drawn(results.plot_residuals(**options).axes[0])) == points
    with pytest.raises(InputError, match="Drop one"):
        small.plot_residuals(binned=True, cutoff=2)


def test_the_fit_keeps_its_jitter_near_0_and_1_and_shows_the_proportions():
    data = yes_or_no(300)
    ax = logit(data).plot_fit().axes[0]
    heights = drawn(ax)[:, 1]
    assert 0.02 < np.abs(heights - heights.round()).max() < 0.05
    (observed,) = (line for line in ax.lines if line.get_label() == "observed")
    expected = data.sort_values("x")[["x", "y"]].to_numpy().reshape(15, 20, 2).mean(axis=1)
    assert np.allclose(observed.get_xydata(), expected)


def test_the_rows_that_a_qq_plot_names_do_not_depend_on_the_seed():
    data = yes_or_no()
    data.loc[[7, 3], ["x", "y"]] = [[-5.0, 1], [-4.0, 1]]
    results = logit(data)
    named = {tuple(t.get_text() for t in labels(results.plot_qq(rng=k).axes[0])) for k in range(4)}
    chance = results.fittedvalues.where(data.y == 1, 1 - results.fittedvalues)
    unlikely = chance[chance < stats.norm.sf(2.5)].sort_values()
    assert named == {tuple(map(str, unlikely.index))} and len(unlikely) >= 2
