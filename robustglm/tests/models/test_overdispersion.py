"""Which counts draw the warning of overdispersion, and whether its advice helps."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from statsmodels.genmod.families import Binomial, NegativeBinomial, Poisson

from robustglm import rglm
from robustglm.exceptions import OverdispersionWarning
from robustglm.solvers.m_estimation import alpha as alpha_module

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def panel(seed, units, periods, intercept, alpha):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(units), periods)
    effect = 0.5 * rng.normal(size=units)[unit]
    x = rng.normal(size=unit.size) + effect
    means = np.exp(intercept + effect + 0.5 * x)
    y = rng.poisson(means * rng.gamma(1 / alpha, alpha, unit.size))
    data = pd.DataFrame({"unit": unit, "x": x, "y": y})
    return data[data.groupby("unit").y.transform("sum") > 0]


def warning_of(results):
    return " ".join(note.text for note in results.notes if note.kind == "overdispersion")


def test_strong_overdispersion_of_small_counts_is_measured():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    t = 1 * (np.arange(2000) < 800)
    alpha = np.where(t == 1, 1.5, 0.3)
    y = rng.poisson(np.exp(1 + 0.5 * x) * rng.gamma(1 / alpha, alpha))
    data = pd.DataFrame({"x": x, "t": t, "y": y})
    with pytest.warns(OverdispersionWarning, match=r'near [345]\.\d+, not 1.*alpha="robust"'):
        default = rglm("y ~ x + t", data, Poisson()).fit()
    assert 'scale="robust"' not in str(default.summary())
    advised = rglm("y ~ x + t", data, NegativeBinomial(alpha=1)).fit(alpha="robust")
    assert abs(advised.params["t"]) < 0.6 * abs(default.params["t"])
    assert not warning_of(advised)


def test_overdispersion_is_seen_beside_absorbed_effects():
    assert warning_of(rglm("y ~ x | unit", panel(0, 150, 4, 1, 0.5), Poisson()).fit())


def test_too_small_an_alpha_is_not_told_to_change_its_family():
    results = rglm("y ~ x", panel(0, 100, 4, 1, 0.7), NegativeBinomial(alpha=0.1)).fit()
    assert warning_of(results).endswith('Use rglm(...).fit(alpha="robust").')


def test_grouped_binomial_data_are_told_to_estimate_a_scale():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    p = special.expit(-2 + 0.5 * x)
    y = rng.binomial(20, rng.beta(8 * p, 8 * (1 - p)))
    model = rglm("y + f ~ x", pd.DataFrame({"x": x, "y": y, "f": 20 - y}), Binomial())
    default = model.fit()
    assert warning_of(default).endswith('Use fit(scale="robust").')
    assert abs(model.fit(scale="robust").params.iloc[0] + 2) < abs(default.params.iloc[0] + 2)


@pytest.mark.parametrize(("intercept", "added"), [(-1, 10), (0, 10), (1, 10), (2, 15)])
@pytest.mark.parametrize("share", [0.05, 0.1])
def test_gross_counts_are_no_overdispersion(intercept, added, share):
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y = rng.poisson(np.exp(intercept + 0.5 * x)) + added * (np.arange(500) < 500 * share)
    assert not warning_of(rglm("y ~ x", pd.DataFrame({"x": x, "y": y}), Poisson()).fit())


def test_alpha_of_short_panels_is_unbiased_with_dummies_or_absorbed():
    found = []
    for seed in range(1000, 1006):
        data = panel(seed, 40, 3, 1.5, 0.5)
        dummies, absorbed = (
            rglm(formula, data, NegativeBinomial(alpha=1)).fit(alpha="robust")
            for formula in ("y ~ x + C(unit)", "y ~ x | unit")
        )
        assert dummies.converged
        found.append([dummies.alpha, absorbed.alpha, dummies.params["x"], absorbed.params["x"]])
    assert np.mean(found, axis=0) == pytest.approx([0.5] * 4, abs=0.06)


def test_without_windows_alpha_maximises_cox_and_reids_likelihood():
    counts = np.random.default_rng(0).negative_binomial(2, 0.2, (50, 4)).astype(float)
    means = counts.mean(axis=1, keepdims=True) + 0 * counts

    def loss(alpha):
        shares = 1 / (1 + alpha * means)
        log_determinant = np.log((means * shares).sum(axis=1)).sum()
        return log_determinant / 2 - stats.nbinom.logpmf(counts, 1 / alpha, shares).sum()

    expected = optimize.minimize_scalar(loss, bounds=(0.01, 5), method="bounded").x
    ones = np.ones(200)
    found = alpha_module._maximise(
        counts.ravel(), means.ravel(), ones, ones, 0 * ones, np.inf * ones, hat_value=0.25
    )
    assert found == pytest.approx(expected, rel=1e-3)
