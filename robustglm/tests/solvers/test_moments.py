import numpy as np
import pytest
from scipy import stats
from statsmodels.robust import norms

from robustglm.families import deviance
from robustglm.families.quadrature import tweedie_nodes
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.solvers.m_estimation.norms import BIWEIGHT, HUBER, LEAST_SQUARES, widened_biweight

POISSON = deviance.PowerVariance(1.0, has_dispersion=False)
CASES = [
    *[(POISSON, mu, 1, 1, stats.poisson(mu)) for mu in (1e-3, 1.5, 40, 800, 5e3, 3e6)],
    *[
        (deviance.Binomial(), mu, m, 1, stats.binom(m, mu))
        for mu in (0.02, 0.9)
        for m in (1, 20, 10**5)
    ],
    *[
        (deviance.NegativeBinomial(0.5), mu, 1, 1, stats.nbinom(2, 2 / (2 + mu)))
        for mu in (3, 40, 2e4)
    ],
    *[
        (deviance.PowerVariance(2.0), 3, 1, 1 / k, stats.gamma(k, scale=3 / k))
        for k in (0.3, 5, 900)
    ],
    *[
        (deviance.PowerVariance(3.0), 2, 1, s, stats.invgauss(2 * s, scale=1 / s))
        for s in (0.02, 1)
    ],
]


@pytest.mark.parametrize("norm", [norms.HuberT(), norms.TukeyBiweight(), norms.Hampel()])
@pytest.mark.parametrize(("family", "mu", "weight", "scale", "law"), CASES)
def test_expectations_match_direct_sums(norm, family, mu, weight, scale, law):
    if hasattr(law, "pmf"):
        y = np.arange(law.ppf(1e-13), law.isf(1e-13) + 2)
        mass = law.pmf(y)
    else:
        edges = np.linspace(0, law.mean() + 60 * law.std(), 300_001)
        y, mass = (edges[1:] + edges[:-1]) / 2, np.diff(law.cdf(edges))
    r = (y - law.mean()) / law.std()
    expected = [mass @ norm.psi(r), mass @ norm.psi(r) ** 2, mass @ (norm.psi(r) * r)]
    found = Psi.of(norm).moments.at(family, np.array([mu], float), np.array([weight], float), scale)
    assert np.allclose(found[:, 0], expected, atol=3e-4)


@pytest.mark.parametrize("power", [1.2, 1.5, 1.9, 2.0, 2.3, 3.0, 4.0])
@pytest.mark.parametrize("cv", [0.05, 0.5, 2.0])
def test_tweedie_nodes_have_the_right_cumulants(power, cv):
    y, mass = tweedie_nodes(power, cv)
    r = (y - 1) / cv
    assert np.allclose([mass @ r**k for k in range(4)], [1, 0, 1, power * cv], rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("norm", [LEAST_SQUARES, HUBER, BIWEIGHT, widened_biweight(8.0)])
def test_own_norms_equal_statsmodels(norm):
    z = np.linspace(-12, 12, 241)
    assert np.allclose(norm.psi(z), norm.in_statsmodels().psi(z))


@pytest.mark.parametrize("power", [1.0, 2.0, 3.0])
def test_each_row_has_the_moments_of_its_own_mean_and_weight(power):
    family, moments = deviance.PowerVariance(power), Psi.of(HUBER).moments
    mu = np.array([0.5, 2.0, 9.0])
    for weights in (np.full(3, 4.0), np.array([1.0, 3.0, 0.5])):
        alone = [moments.at(family, mu[[i]], np.ones(1), 0.7 / weights[i])[:, 0] for i in range(3)]
        for n in (2, 3):
            found = moments.at(family, mu[:n], weights[:n], 0.7)
            assert np.allclose(found, np.transpose(alone[:n]))


def test_underdispersed_counts_are_a_multiple_of_a_poisson():
    moments, one = Psi.of(HUBER).moments, np.ones(1)
    assert np.allclose(moments.at(POISSON, 3 * one, one, 0.5), moments.at(POISSON, 6 * one, one, 1))
