from unittest.mock import Mock

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.genmod import families
from statsmodels.robust.norms import TukeyBiweight

from robustglm.solvers.m_estimation import alpha, iteration, norms
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.tests.families.test_families import response_of
from robustglm.tests.support import links

N = 300
FAMILIES = {
    "gaussian": families.Gaussian(),
    "poisson": families.Poisson(),
    "gamma": families.Gamma(links.Log()),
}


def sample(name, outliers=0, seed=0):
    """Columns and responses whose true coefficients are 2 and 0.5."""
    rng = np.random.default_rng(seed)
    columns = np.vstack([np.ones(N), rng.normal(size=N)])
    eta = [2, 0.5] @ columns
    y = {
        "gaussian": eta + 0.2 * rng.normal(size=N),
        "poisson": 1.0 * rng.poisson(np.exp(eta)),
        "gamma": rng.gamma(20, np.exp(eta) / 20),
    }[name]
    y[:outliers] = 1e4
    return columns, response_of(FAMILIES[name], y, np.ones(N))


def test_the_m_scale_solves_its_equation():
    rng, norm = np.random.default_rng(0), TukeyBiweight(1.547645)
    residuals, case_weights = 7 * rng.standard_t(2, 80), rng.integers(1, 4, 80) * 1.0

    def excess(sigma):
        losses = (norm.rho(residuals / sigma) - norm.rho(0)) / (norm.rho(9) - norm.rho(0))
        return case_weights @ losses - (case_weights.sum() - 5) / 2

    expected = optimize.brentq(excess, 1, 100) ** 2
    assert iteration.m_scale(residuals**2, 5, case_weights) == pytest.approx(expected, rel=1e-3)
    assert iteration.m_scale(np.repeat([0.0, 1.0], [60, 20]), 5) == 0


@pytest.mark.parametrize("name", FAMILIES)
def test_the_plain_start_resists_vertical_outliers(name):
    start = iteration.plain_start(*sample(name, outliers=30), np.ones(N))
    assert start == pytest.approx([2, 0.5], abs=0.08)


def test_the_plain_start_backs_off_to_valid_means():
    x = np.append(np.linspace(0, 1, 40), 1.5)
    response = response_of(
        families.Poisson(links.Identity()), np.abs(50 - 45 * x).round(), 1 + 0 * x
    )
    columns = np.vstack([np.ones(41), x])
    start = iteration.plain_start(columns, response, np.ones(41))
    assert (start @ columns).min() > 0 and start[1] < -15


@pytest.mark.parametrize("norm", [norms.HUBER, norms.BIWEIGHT])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_root_is_reached_in_few_steps_and_known_again(name, norm):
    columns, response = sample(name, outliers=15)
    equation, scale = Equation(response, Psi.of(norm), np.ones(N)), 1.0
    scale = scale if name == "poisson" else None
    root = iteration.solve_equation(columns, equation, np.array([2.05, 0.45]), scale, 100)
    terms = columns * equation.terms(root.params @ columns, root.scale)
    assert root.converged and root.iterations <= (7 if scale else 12)
    assert np.abs(terms.sum(axis=1)).max() < 1e-6 * np.linalg.norm(terms)

    start, other = np.array([1.98, 0.53]), iteration.MEstimate(root.params + 0.02, 1.0, True, 1)
    assert iteration.solve_equation(columns, equation, start, scale, 100, known=root) is root
    again = iteration.solve_equation(columns, equation, start, scale, 100, known=other)
    assert again.params == pytest.approx(root.params, abs=1e-6)
    cut_short = iteration.solve_equation(columns, equation, start, scale, 1)
    assert not cut_short.converged and cut_short.iterations == 1


@pytest.mark.parametrize("start", [(-6, 0), (9, 0), (2, -3)])
def test_long_steps_are_held_back(start):
    columns, response = sample("poisson")
    equation = Equation(response, Psi.of(norms.HUBER), np.ones(N))
    root = iteration.solve_equation(columns, equation, np.array(start, float), 1.0, 16)
    assert root.converged and root.params == pytest.approx([2, 0.5], abs=0.05)


def test_alpha_maximises_the_likelihood_inside_its_own_windows():
    rng = np.random.default_rng(0)
    means, exposures = rng.uniform(2, 60, N), rng.uniform(1, 3, N)
    case_weights, sizes = rng.integers(1, 4, N) * 1.0, exposures / 0.2
    counts = rng.negative_binomial(sizes, sizes / (sizes + means)) * 1.0
    counts[:10], counts[10:30] = 1000, 0
    found = alpha.robust_alpha(counts, means, exposures, case_weights, 20)

    def law(value):
        return stats.nbinom(exposures / value, exposures / (exposures + value * means))

    low, high = law(found).ppf(0.001), law(found).ppf(0.997)
    inside = (low <= counts) & (counts <= high)

    def loss(value):
        window = law(value).cdf(high) - law(value).cdf(low - 1)
        # Cox and Reid's adjustment for 20 coefficients, with equal hat values.
        information = np.average(np.log(means**2 / law(value).var()), weights=case_weights * inside)
        terms = case_weights * (np.log(window) - law(value).logpmf(counts))
        return terms[inside].sum() + 20 / 2 * information

    best = optimize.minimize_scalar(loss, bounds=(0.05, 2)).x
    assert (low > 0).any() and found == pytest.approx(best, rel=1e-3)


def test_an_iteration_ends_once_its_steps_are_lost_in_rounding():
    columns, response = sample("gaussian")
    far = response_of(FAMILIES["gaussian"], response.y + 1e11, np.ones(N))
    equation = Equation(far, Psi.of(norms.HUBER), np.ones(N))
    root = iteration.solve_equation(columns, equation, np.array([1e11, 0]), 0.04, 50)
    assert root.converged and root.params - [1e11, 0] == pytest.approx([2, 0.5], abs=0.05)


@pytest.mark.parametrize("name", ["gaussian", "gamma"])
def test_steps_without_a_line_search_lead_to_the_same_root(name, monkeypatch):
    columns, response = sample(name, outliers=15)
    equation, roots, counts = Equation(response, Psi.of(norms.BIWEIGHT), np.ones(N)), [], []
    monkeypatch.setattr(iteration, "_line_search", Mock(wraps=iteration._line_search))
    for share in (iteration._CLOSING_IN, 0.0):
        monkeypatch.setattr(iteration, "_CLOSING_IN", share)
        roots.append(iteration.solve_equation(columns, equation, np.array([2.05, 0.45]), None, 50))
        counts.append(iteration._line_search.call_count - sum(counts))
    assert 0 < counts[0] < counts[1] and roots[0].params == pytest.approx(roots[1].params, 1e-9)


def test_robustness_weights_start_at_one_whatever_the_size_of_psi():
    class Tripled(TukeyBiweight):
        def psi(self, z):
            return 3 * super().psi(z)

    residuals = np.array([0.0, 1.0, 3.0])
    response = response_of(FAMILIES["gaussian"], residuals, np.ones(3))
    weights = Equation(response, Psi.of(Tripled()), np.ones(3)).robustness_weights(np.zeros(3), 1.0)
    assert weights == pytest.approx(TukeyBiweight().weights(residuals))
