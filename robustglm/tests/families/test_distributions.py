import numpy as np
import pytest
from scipy import stats
from statsmodels.genmod import families

from robustglm.families import deviance
from robustglm.families.link import MonotoneLink
from robustglm.families.probabilities import probability_up_to, resolution
from robustglm.families.quadrature import tweedie_nodes
from robustglm.families.simulation import draw_responses
from robustglm.tests.families.test_families import links, response_of

KINDS = [
    *(deviance.PowerVariance(power) for power in (1.0, 1.4, 2.0, 3.0)),
    deviance.Binomial(),
    deviance.NegativeBinomial(0.7),
]
MEANS = np.array([0.03, 0.4, 0.9])
SIDES = np.repeat([-1.0, 1.0], 3)


@pytest.mark.parametrize("kind", [deviance.Normal(), *KINDS], ids=repr)
def test_the_canonical_parameter_has_the_slope_of_one_over_the_variance(kind):
    slope = (kind.canonical(MEANS + 1e-7) - kind.canonical(MEANS - 1e-7)) / 2e-7
    assert slope == pytest.approx(1 / kind.variance(MEANS), rel=1e-6)
    assert kind.from_canonical(kind.canonical(MEANS)) == pytest.approx(MEANS)


@pytest.mark.parametrize("kind", KINDS, ids=repr)
def test_newton_alone_finds_ordinary_edges(kind, monkeypatch):
    monkeypatch.delattr(deviance.Distribution, "_bracket_edges")
    steps, step = [], kind._newton_step
    monkeypatch.setattr(type(kind), "_newton_step", lambda _, *a: steps.append(a) or step(*a))
    lo, hi = kind.edges(MEANS, np.full(3, 0.01))
    assert np.all((lo < MEANS) & (hi > MEANS)) and len(steps) <= 4
    assert kind.deviance(np.tile(MEANS, 2), np.append(lo, hi)) == pytest.approx(0.01, rel=1e-10)


@pytest.mark.parametrize("kind", KINDS, ids=repr)
@pytest.mark.parametrize("away", [1e-9, 25.0, 400.0])
def test_the_bracket_alone_finds_edges_from_any_start(kind, away):
    y = np.tile(MEANS, 2)
    near = kind._to_line(y)
    with np.errstate(all="ignore"):
        line = kind._bracket_edges(y, np.full(6, 0.5), near + SIDES * away, near, SIDES)
    assert np.array_equal(np.sign(line - near), SIDES)
    assert kind.deviance(y, kind._from_line(line)[0]) == pytest.approx(0.25, rel=1e-10)


@pytest.mark.parametrize("kind", [deviance.Normal(), *KINDS[:4]], ids=repr)
def test_deviances_from_logs_agree_with_those_from_means(kind):
    y = np.array([0.0 if getattr(kind, "power", 0) < 2 else 0.2, 0.5, 7.0])
    with np.errstate(all="ignore"):
        assert kind.deviance_beyond(y, np.log(MEANS)) == pytest.approx(kind.deviance(y, MEANS))


@pytest.mark.parametrize(
    "link",
    [links.Logit(), links.Probit(), links.CLogLog(), links.LogLog(), links.Cauchy()],
    ids=lambda link: type(link).__name__,
)
def test_known_links_invert_and_complement_their_means(link):
    probed, mu = MonotoneLink.probe(link, (0, 1)), np.array([1e-200, 1e-12, 0.3, 1 - 1e-9])
    eta = probed.predictor(mu)
    assert probed.mean(eta) == pytest.approx(mu, rel=1e-6, abs=0)
    assert probed.complement(eta, mu) == pytest.approx(1 - mu, rel=1e-6)
    assert probed.predictor(np.array([0.0, 1.0])).tolist() == [-np.inf, np.inf]


class Capped(links.Link):
    """Means between 2 and 40."""

    def __call__(self, mu):
        return np.log((mu - 2) / (40 - mu))

    def inverse(self, eta):
        return 2 + 38 / (1 + np.exp(-eta))


def test_the_range_of_a_users_link_is_found_and_invalid_predictors_have_no_mean():
    capped = MonotoneLink.probe(Capped(), (0, np.inf))
    assert capped.mean_range == pytest.approx((2, 40)) and capped.eta_ends == (-np.inf, np.inf)
    eta = np.array([-0.5, 0.5, 2.0])
    for link, support, means, limits in (
        (links.Sqrt(), (0, 1), [np.nan, 0.25, np.nan], [0, 0.25, 1]),
        (links.InversePower(), (0, np.inf), [np.nan, 2, 0.5], [np.inf, 2, 0.5]),
        (links.Log(), (0, 1), [np.exp(-0.5), np.nan, np.nan], [np.exp(-0.5), 1, 1]),
    ):
        probed = MonotoneLink.probe(link, support)
        assert probed.mean(eta) == pytest.approx(means, nan_ok=True)
        assert probed.mean_or_limit(eta) == pytest.approx(limits)


@pytest.mark.parametrize("family", [families.Poisson(), families.Gamma(), families.Gaussian()])
def test_slab_edges_move_at_their_stated_rates(family):
    response = response_of(family, np.array([1.0, 4.0, 30.0]), np.array([1.0, 2.0, 3.0]))
    wider, narrower = (np.array(response.slabs(0.2 * np.exp(step))) for step in (2e-6, -2e-6))
    rates = [response.slab_rates(0.2, edge) for edge in response.slabs(0.2)]
    assert np.allclose(rates, np.abs(wider - narrower) / 2e-6, rtol=1e-5)


def test_boundary_responses_start_half_a_count_inside():
    shares = response_of(families.Binomial(), np.array([0, 0.4, 1]), np.full(3, 5.0))
    assert shares.mean(shares.start_linear()) == pytest.approx([0.1, 0.4, 0.9])


@pytest.mark.parametrize(
    ("family", "weight", "scale", "step", "law"),
    [
        (families.Gaussian(), 4, 2, 0, stats.norm(0.4, 0.5**0.5)),
        (families.Poisson(), 10, 1, 0.1, stats.poisson(4)),
        (families.Poisson(), 10, 3, 0.1, stats.nbinom(2, 1 / 3)),
        (families.NegativeBinomial(alpha=2.5), 1, 1, 1, stats.nbinom(0.4, 0.5)),
        (families.Tweedie(var_power=1), 5, 0.5, 0.1, stats.poisson(4)),
        (families.Binomial(), 10, 1, 0.1, stats.binom(10, 0.4)),
        (families.Binomial(), 10, 2.5, 0.1, stats.betabinom(10, 2, 3)),
        (families.Gamma(), 2, 0.5, 0, stats.gamma(4, scale=0.1)),
        (families.InverseGaussian(), 2, 5, 0, stats.invgauss(1, scale=0.4)),
    ],
)
def test_distribution_functions_match_scipy(family, weight, scale, step, law):
    y = np.array([-0.1, 0.0, 0.2, 0.3, 0.7, 1.0])
    response = response_of(family, y, np.full(6, float(weight)))
    assert resolution(response, scale) == pytest.approx(step)
    expected = law.cdf(y / step + 1e-9 if step else y)
    assert np.allclose(probability_up_to(response, np.full(6, 0.4), scale, y), expected, atol=2e-4)


@pytest.mark.parametrize("power", [1.05, 1.5, 2.6])
@pytest.mark.parametrize("scale", [0.004, 0.3, 2.0])
def test_tweedie_draws_follow_the_distribution_function(power, scale):
    response = response_of(families.Tweedie(var_power=power), np.ones(20_000), np.ones(20_000))
    y = draw_responses(response, np.full(20_000, 0.5), scale, np.random.default_rng(0))
    points, few = np.quantile(y, [0.1, 0.3, 0.5, 0.7, 0.9]), response.take(np.arange(5))
    found = probability_up_to(few, np.full(5, np.exp(0.5)), scale, points)
    assert np.allclose(found, np.mean(y[:, None] <= points, axis=0), atol=0.012)


@pytest.mark.parametrize(("power", "cv"), [(1.02, 0.05), (1.02, 0.2), (1.5, 0.8), (1.95, 0.1)])
def test_tweedie_nodes_match_the_full_poisson_sum_of_gammas(power, cv):
    rate, shape = 1 / (cv**2 * (2 - power)), (2 - power) / (power - 1)
    y, mass = tweedie_nodes(power, cv)
    near, counts = np.flatnonzero(np.abs(y - 1) < cv), np.arange(1, 3 * rate + 30)[:, None]
    below = stats.gamma.cdf(y[near], counts * shape, scale=1 / (rate * shape))
    expected = np.exp(-rate) + (stats.poisson.pmf(counts, rate) * below).sum(axis=0)
    assert np.allclose((mass.cumsum() - mass / 2)[near], expected, rtol=0, atol=1e-4)
