"""Overdispersion among many zeros, and the small-sample factors of scales and scatters."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.genmod import families

from robustglm.solvers.least_quantile.scale import reweighted_scale, small_sample_factor
from robustglm.solvers.m_estimation import dispersion
from robustglm.solvers.mcd import reweighted
from robustglm.tests.families.test_families import response_of


@pytest.mark.parametrize("exposure", [1.0, 50.0])
@pytest.mark.parametrize("inflation", [1.2, 4.0])
def test_among_many_zeros_the_dispersion_is_pearsons_without_gross_rows(inflation, exposure):
    counts = np.random.default_rng(0).negative_binomial(0.3 / (inflation - 1), 1 / inflation, 4000)
    expected, counts[:20] = np.mean((counts[20:] - 0.3) ** 2) / 0.3, 500
    response = response_of(families.Poisson(), counts / exposure, np.full(4000, exposure))
    found = dispersion.overdispersion(response, np.full(4000, np.log(0.3 / exposure)), 1)
    assert found == (pytest.approx(expected, rel=0.25) if inflation > 2 else None)


@pytest.mark.parametrize(
    ("n", "p", "scale", "found"),
    [(2000, 1, 1.9, False), (2000, 1, 3, True), (2000, 1, 30, True), (60, 25, 2.5, False)],
)
def test_the_median_finds_a_dispersion_that_explains_the_flags(n, p, scale, found):
    deviances = scale * stats.chi2.ppf((np.arange(n) + 0.5) / n, 1)
    deviances[-n // 10 :] *= 1 if found else 100
    expected = pytest.approx(scale, rel=0.02) if found else None
    assert dispersion.median_overdispersion(deviances, p) == expected


def test_the_scale_keeps_rows_within_the_cutoff_of_its_first_guess():
    n, p, q = 20, 4, 12
    first = small_sample_factor(n, p, q) / stats.halfnorm.ppf((q - p) / (n - p + 1))
    scales = [
        reweighted_scale(np.append(np.ones(n - 1), (2.5 * first * share) ** 2), q, p)
        for share in (0.99, 1.01, 100)
    ]
    assert scales[0] > 2 * scales[1] == 2 * scales[2]


@pytest.mark.parametrize(("n", "p", "breakdown"), [(20, 2, 0.5), (25, 5, 0.25), (80, 6, 0.5)])
def test_small_normal_samples_get_the_right_raw_volume_and_final_precision(n, p, breakdown):
    rng, raw, final = np.random.default_rng(0), [], []
    for _ in range(60):
        fit = reweighted.reweighted_mcd(rng.normal(size=(p, n)), "abcdef", breakdown, rng)
        raw.append(abs(np.linalg.det(fit.raw.root)) ** (2 / p))
        final.append(np.sum(np.linalg.inv(fit.ellipsoid.root) ** 2) / p)
    assert [np.mean(raw), np.mean(final)] == pytest.approx([1, 1], abs=0.2)


def test_an_ellipsoid_is_the_sample_covariance_and_trimming_is_undone():
    columns, rows = np.random.default_rng(0).normal(size=(2, 12)), np.arange(12) > 3
    root = reweighted.Ellipsoid.of(columns, rows).root
    assert root @ root.T == pytest.approx(np.cov(columns[:, rows]))
    trimmed = stats.truncnorm(*stats.norm.ppf([0.1, 0.9])).var()
    assert [reweighted.consistency(share, 1) for share in (0.8, 1)] == pytest.approx(
        [1 / trimmed, 1]
    )
