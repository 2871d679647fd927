import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.genmod import families
from statsmodels.robust import norms as statsmodels_norms

from robustglm.families.simulation import draw_responses
from robustglm.solvers.m_estimation import alpha, dispersion, norms
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.variance import Linearisation
from robustglm.tests.families.test_families import links, response_of


def drawn(family, n, scale, linear=1.0, weight=1.0):
    response = response_of(family, np.ones(n), np.full(n, weight))
    y = draw_responses(response, np.full(n, linear), scale, np.random.default_rng(0))
    return response_of(family, y, response.weights), np.full(n, linear)


@pytest.mark.parametrize(
    ("norm", "traits"),
    [
        (statsmodels_norms.LeastSquares(), (True, False, True, False, np.inf)),
        (statsmodels_norms.HuberT(), (False, False, True, False, np.inf)),
        (statsmodels_norms.TrimmedMean(), (False, True, True, True, 4.685)),
        (statsmodels_norms.Hampel(), (False, False, True, True, 7.995)),
    ],
)
def test_the_traits_of_a_norm_are_found_by_probing(norm, traits):
    psi = Psi.of(norm)
    found = (psi.is_identity, psi.jumps, psi.is_odd, psi.redescends, psi.rejection)
    assert found == pytest.approx(traits)


@pytest.mark.parametrize(
    ("family", "scale"),
    [
        (families.Gaussian(), 3.0),
        (families.Poisson(), 1.0),
        (families.Gamma(links.Log()), 0.3),
        (families.Tweedie(var_power=1.5), 2.0),
    ],
)
def test_terms_have_their_expected_mean_slope_and_variance(family, scale):
    response, linear = drawn(family, 50_000, scale)
    equation = Equation(response, Psi.of(norms.BIWEIGHT), np.full(50_000, 0.5), np.full(50_000, 3))
    terms, (slopes, variances, _) = equation.terms(linear, scale), equation.expected(linear, scale)
    change = equation.terms(linear - 1e-4, scale) - equation.terms(linear + 1e-4, scale)
    assert abs(terms.mean()) < 0.015 * terms.std()
    assert change.mean() / 2e-4 == pytest.approx(slopes.mean(), rel=0.03)
    assert terms.var() / 3 == pytest.approx(variances.mean(), rel=0.03)
    assert np.allclose(equation.evaluate(linear, scale).derivatives, slopes)
    losses, expected = equation.scale_terms(linear, scale)
    assert losses.mean() == pytest.approx(expected.mean(), rel=0.02)


def test_a_rejected_row_fades_out_smoothly_over_one_standard_deviation():
    y = 2 * (4.685 + np.array([-1, 0, 0.25, 0.5, 1, 9]))
    ones = np.ones(6)
    equation = Equation(response_of(families.Gaussian(), y, ones), Psi.of(norms.BIWEIGHT), ones)
    assert equation.keep(np.zeros(6), 4.0) == pytest.approx([1, 1, 27 / 32, 0.5, 0, 0])


def test_the_observed_jacobian_is_the_derivative_of_the_summed_scores():
    response, linear = drawn(families.Gamma(links.Log()), 60, 0.3)
    columns = np.vstack([np.ones(60), np.linspace(-1, 2, 60)])
    equation = Equation(response, Psi.of(norms.BIWEIGHT), np.linspace(0.5, 1, 60))

    def total(change):
        moved = linear + change[:2] @ columns
        there = Linearisation(columns, equation, moved, 0.3 * np.exp(change[2]), True)
        return there.scores(columns, equation, moved).sum(axis=1)

    expected = np.transpose([(total(-step) - total(step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    found = Linearisation(columns, equation, linear, 0.3, True).observed_jacobian()
    assert np.allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_leaving_out_a_row_that_agrees_with_the_others_is_as_in_least_squares():
    columns = np.vstack([np.ones(12), np.append(np.linspace(-1, 1, 11), 6)])
    y = 1e-4 * np.random.default_rng(0).normal(size=12)
    response, ones = response_of(families.Gaussian(), y, np.full(12, 2.0)), np.ones(12)
    around = Linearisation(
        columns, Equation(response, Psi.of(norms.BIWEIGHT), ones), 0 * y, 4, True
    )
    leverages, added, hidden = around.hc3_corrections(ones, ones)
    assert leverages == pytest.approx(np.diag(columns.T @ np.linalg.pinv(columns.T)))
    assert np.abs(added).max() < 1e-9 and hidden == pytest.approx(2 * leverages**2)
    # A remote row that the norm rejects gets its say back if the others could be that far off.
    y[-1] = 8.0
    leverages, added, _ = around.hc3_corrections(ones, ones)
    assert leverages[-1] == 0 and 0.5 < added[-1] < 2 * y[-1] / 2 / (1 + 36 / 4.4)


def test_alpha_maximises_the_likelihood_within_the_windows():
    rng = np.random.default_rng(0)
    means, exposures, case_weights = rng.uniform(1, 30, (3, 300))
    sizes = exposures / 6
    counts = rng.negative_binomial(sizes, sizes / (sizes + means)).astype(float)
    for share in (0.01, 0.5, 0.99):
        expected = stats.nbinom.ppf(share, sizes, sizes / (sizes + means))
        assert np.array_equal(alpha._quantile(share, means, sizes), expected)
    low, high = np.minimum(counts, 2), np.maximum(counts, 40)

    def loss(value):
        law = stats.nbinom(exposures / value, 1 / (1 + means * value / exposures))
        return case_weights @ (np.log(law.cdf(high) - law.cdf(low - 1)) - law.logpmf(counts))

    best = optimize.minimize_scalar(loss, bounds=(1, 30)).x
    found = alpha._maximise(counts, means, exposures, case_weights, low, high, hat_value=0.0)
    assert found == pytest.approx(best, 1e-4)
    known, fitted = (
        alpha.robust_alpha(counts, means, exposures, case_weights / case_weights, p)
        for p in (0, 30)
    )
    assert fitted / known == pytest.approx(300 / 270, rel=0.02)


@pytest.mark.parametrize(("mean", "weight"), [(40.0, 1.0), (0.4, 1.0), (0.1, 4.0)])
def test_overdispersion_is_measured_and_a_few_bad_rows_are_not_it(mean, weight):
    rng, linear, weights = (
        np.random.default_rng(0),
        np.full(4000, np.log(mean)),
        np.full(4000, weight),
    )
    spread = rng.negative_binomial(mean * weight / 2, 1 / 3, 4000) / weight
    spoiled = (rng.poisson(mean * weight, 4000) + 500 * (np.arange(4000) < 200)) / weight
    found = [
        dispersion.overdispersion(response_of(families.Poisson(), y, weights), linear, 1)
        for y in (spread, spoiled)
    ]
    assert found == [pytest.approx(3, rel=0.2), None]


def test_flags_that_a_larger_scale_would_not_remove_are_not_overdispersion():
    deviances = stats.chi2.ppf((np.arange(400) + 0.5) / 400, 1)
    assert dispersion.median_overdispersion(6 * deviances, 1) == pytest.approx(6, rel=0.05)
    assert dispersion.median_overdispersion(2 * deviances, 1) is None
    assert dispersion.median_overdispersion(6 * deviances[20::40], 1) is None
