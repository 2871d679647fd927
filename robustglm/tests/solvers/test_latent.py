import numpy as np
import pytest
from scipy import stats

from robustglm.solvers.ordinal.latent import LATENTS

LAWS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}


@pytest.mark.parametrize("name", LAWS)
def test_tails_and_quantiles_match_scipy(name):
    latent, law, z = LATENTS[name], LAWS[name], np.array([-6, -1.5, -0.2, 0.4, 1.3, 3.5])
    # Older SciPy's own logs lose their digits near a probability of 1.
    below, above = law.cdf(z), law.sf(z)
    for found, tail, rest in ((latent.log_cdf(z), below, above), (latent.log_sf(z), above, below)):
        expected = np.where(tail < 0.5, np.log(tail), np.log1p(-np.minimum(rest, 0.5)))
        assert found == pytest.approx(expected, rel=1e-9, abs=0)
    assert latent.density(z) == pytest.approx(law.pdf(z))
    assert latent.quantile(np.array([0.1, 0.7])) == pytest.approx(law.ppf([0.1, 0.7]))


@pytest.mark.parametrize(
    ("name", "linear", "expected"),
    [
        ("logit", 1e9, np.log(np.e - 1) - 1e9),
        ("logit", -1e17, -1e17),
        ("cloglog", 1e3, np.log(np.e - 1) - 1e3),
        ("probit", -1e5, stats.norm.logsf(1e5)),
        ("cauchit", 1e12, -np.log(np.pi * 1e24)),
        ("cauchit", -1e12, -np.log(np.pi * 1e24)),
    ],
)
def test_an_interval_far_in_a_tail_keeps_its_probability(name, linear, expected):
    interval = LATENTS[name].interval(np.zeros(1), np.ones(1), np.array([linear]))
    assert interval.log_probability == pytest.approx(expected, rel=1e-10)
    assert interval.by_lower <= 0 <= interval.by_upper
