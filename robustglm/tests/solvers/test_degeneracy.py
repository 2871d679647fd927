"""What counts as an exact fit, a tie and a scale, at the borders of each."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.genmod import families

from robustglm import LMS
from robustglm.solvers.least_quantile import degeneracy, scale
from robustglm.tests.families.test_families import response_of


@pytest.mark.parametrize(
    ("family", "unit"),
    [
        (families.Gaussian(), 18),
        (families.Gamma(), 2),
        (families.InverseGaussian(), 2 / 3),
        (families.Poisson(), 1),
    ],
)
def test_the_unit_of_deviance_follows_a_typical_response(family, unit):
    response = response_of(family, np.array([0.0, 0, 0, 1, 3, 50]), np.arange(2.0, 8))
    assert degeneracy.deviance_unit(response) == pytest.approx(unit)


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_rows_are_on_a_fit_up_to_rounding_and_no_further(size):
    x = np.arange(-1.0, 8)
    y = size * (0.1 + 0.1 * x) * (1 + np.array([0, 0, 0, 0, 0, 0, 3e-15, -1e-12, 1e-9]))
    y[0], params = 0.0, size * np.array([0.1, 0.1 + 2e-17])
    response = response_of(families.Gaussian(), y, np.ones(9))
    on_fit = degeneracy.fitted_exactly(np.column_stack([np.ones(9), x]), response, params)
    assert on_fit.tolist() == [True] * 7 + [False] * 2


def test_a_zero_response_at_the_origin_borrows_the_rounding_of_the_other_rows():
    exog = np.column_stack([np.ones(6), np.arange(6.0)])
    response = response_of(families.Gaussian(), exog[:, 1], np.ones(6))
    assert degeneracy.fitted_exactly(exog, response, np.array([1e-15, 1])).all()
    assert not degeneracy.fitted_exactly(exog, response, np.array([1e-11, 1])).any()


def test_a_boundary_majority_needs_q_rows_and_a_link_that_only_tends_there():
    y = np.array([0.0, 0, 0, 1, 2])
    log, root = (
        response_of(families.Poisson(link), y, np.ones(5)) for link in (None, families.links.Sqrt())
    )
    assert [degeneracy.boundary_majority(log, q) for q in (3, 4)] == [(3, 0), None]
    assert degeneracy.boundary_majority(root, 3) is None
    message = str(degeneracy.divergence_error(log, 4, np.array([0, 1, 2, 3])))
    assert "3 responses on the boundary" in message and "and 1 other rows" in message


def test_the_scale_of_a_large_normal_sample_is_its_variance():
    deviances = 4 * stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000) ** 2
    for q in (50_000, 80_000):
        assert scale.reweighted_scale(deviances, q, 1) == pytest.approx(4, rel=1e-3)
    # Each parameter costs a degree of freedom.
    equal = [scale.reweighted_scale(np.ones(20), 12, p) for p in (2, 5)]
    assert equal[1] / equal[0] == pytest.approx(18 / 15)


def test_the_first_scale_is_about_unbiased_in_small_samples():
    rng, firsts = np.random.default_rng(0), []
    for _ in range(60):
        fit = LMS(rng.normal(size=30), np.c_[np.ones(30), rng.normal(size=(30, 2))], q=17).fit()
        firsts.append(fit.objective**0.5 / stats.norm.ppf(0.5 + 0.5 * 14 / 28))
    assert np.mean(firsts) * scale.small_sample_factor(30, 3, 17) == pytest.approx(1, abs=0.07)
    assert scale.small_sample_factor(30, 3, 30) == 1 < scale.small_sample_factor(30, 3, 25) < 1.3


@pytest.mark.parametrize(
    ("family", "y", "weight", "expected"),
    [
        (families.Poisson(), [1, 1, 4, 4, 4, 9], 1, True),
        (families.Poisson(), [1, 1, 1, 5, 5, 5], 1, False),
        (families.Poisson(), [0, 1, 2, 3, 3, 3], 1, False),
        (families.Poisson(), [1, 1, 4, 4, 4, 9], 2, False),
        (families.Binomial(), [0.9, 0.9, 0.95, 0.95, 0.5, 0.5], 20, True),
        (families.Binomial(), [0.7, 0.7, 0.95, 0.95, 0.5, 0.5], 20, False),
        (families.Gamma(), [1, 1, 4, 4, 4, 9], 1, False),
    ],
)
def test_small_counts_are_mostly_below_five_and_repeat(family, y, weight, expected):
    response = response_of(family, np.array(y, float), np.full(6, float(weight)))
    assert scale.has_small_counts(response) is expected


def test_a_fit_is_flat_if_it_ignores_its_slopes_among_tied_responses():
    tied, inner = response_of(families.Gaussian(), np.arange(8.0) % 4, np.ones(8)), np.arange(8)
    assert scale.is_flat(tied, 1.5 + 1e-8 * inner, inner)
    assert not scale.is_flat(tied, 1.5 + 1e-5 * inner, inner)
    assert not scale.is_flat(tied, np.full(8, 1.5), inner[:7])
    assert scale.is_flat(tied, 1e9 + 1e-5 * inner, inner)
