import numpy as np
import pytest
from statsmodels.genmod import families

from robustglm import LMD
from robustglm.exceptions import InputError
from robustglm.families.deviance import distribution_of
from robustglm.families.link import MonotoneLink
from robustglm.families.response import Response
from robustglm.families.simulation import draw_responses
from robustglm.tests.brute_force import KINDS, small_problem

links, INF = families.links, np.inf


def response_of(family, y, weights):
    distribution = distribution_of(family)
    link = MonotoneLink.probe(family.link, distribution.support)
    return Response(y, weights, np.zeros(y.size), distribution, link)


@pytest.mark.parametrize(
    ("link", "support", "means", "ends"),
    [
        (links.Log(), (-INF, INF), (0, INF), (-INF, INF)),
        (links.Log(), (0, 1), (0, 1), (-INF, 0)),
        (links.LogC(), (0, 1), (0, 1), (0, -INF)),
        (links.Sqrt(), (0, INF), (0, INF), (0, INF)),
        (links.Sqrt(), (0, 1), (0, 1), (0, 1)),
        (links.InversePower(), (-INF, INF), (0, INF), (INF, 0)),
        (links.InverseSquared(), (0, INF), (0, INF), (INF, 0)),
        (links.Power(1 / 3), (0, INF), (0, INF), (0, INF)),
        (links.NegativeBinomial(), (0, INF), (0, INF), (-INF, 0)),
        *[
            (link(), (0, 1), (0, 1), (-INF, INF))
            for link in (links.Logit, links.Probit, links.Cauchy, links.CLogLog, links.LogLog)
        ],
    ],
)
def test_link_domains(link, support, means, ends):
    probed = MonotoneLink.probe(link, support)
    assert probed.mean_range == means
    assert probed.eta_ends == pytest.approx(ends)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("level", [1e-6, 0.4, 30.0])
def test_slabs_match_bisection(name, level):
    kind = KINDS[name]
    y, _, weights, _, _ = small_problem(kind, 1)
    found = response_of(kind.family, y, weights).slabs(level)
    assert np.allclose(found, kind.slabs(y, weights, level), rtol=1e-6, atol=1e-8)


def test_deviances_are_not_capped():
    response = response_of(families.Gamma(links.Log()), np.array([1e-30]), np.ones(1))
    assert response.deviances(np.zeros(1)) == pytest.approx(2 * (30 * np.log(10) - 1))


@pytest.mark.parametrize(
    "name", ["gaussian", "poisson", "logit", "gamma", "ig-log", "negbin", "tweedie", "tweedie-2.5"]
)
def test_simulated_responses_have_the_family_variance(name):
    family, n = KINDS[name].family, 200_000
    scale = 0.7 if distribution_of(family).has_dispersion else 1.0
    response = response_of(family, np.ones(n), np.full(n, 3.0))
    y = draw_responses(response, np.full(n, 0.5), scale, np.random.default_rng(0))
    mu = family.link.inverse(np.array([0.5]))
    assert y.mean() == pytest.approx(mu.item(), rel=0.01)
    assert y.var() == pytest.approx(scale / 3 * family.variance(mu).item(), rel=0.04)


class OwnDeviance(families.Poisson):
    def _resid_dev(self, endog, mu):
        return np.abs(endog - mu)


@pytest.mark.parametrize(
    "family", ["poisson", families.Poisson, OwnDeviance(), families.Tweedie(var_power=0.5)]
)
def test_unusable_families_are_refused(family):
    with pytest.raises(InputError, match="family must be|var_power|its own deviance"):
        LMD(np.arange(9), np.ones(9), family)
