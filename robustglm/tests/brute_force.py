"""A slow twin of the exact solver that shares no code with the package.

A nonempty intersection of slabs has a vertex, so trying every vertex settles whether any
coefficients put q rows at or below a level.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from statsmodels.genmod import families

links = families.links
FAR = 600.0


def tweedie(power):
    def deviance(y, mu):
        a, b = 1 - power, 2 - power
        return 2 * (y**b / (a * b) - y * mu**a / a + mu**b / b)

    return deviance


def negative_binomial(y, mu, size=2.0):
    return 2 * (special.xlogy(y, y / mu) - (y + size) * np.log((y + size) / (mu + size)))


def gaussian(y, mu):
    return (y - mu) ** 2


def poisson(y, mu):
    return 2 * special.kl_div(y, mu)


def binomial(y, mu):
    return 2 * (special.kl_div(y, mu) + special.kl_div(1 - y, 1 - mu))


def gamma(y, mu):
    return 2 * (y / mu - 1 - np.log(y / mu))


def inverse_gaussian(y, mu):
    return (y / mu - 1) ** 2 / y


class Softplus(links.Link):
    """A user-written link."""

    def __call__(self, mu):
        return mu + np.log(-np.expm1(-mu))

    def inverse(self, eta):
        return np.logaddexp(0, eta)

    def deriv(self, mu):
        return -1 / np.expm1(-mu)


class NegativeLog(links.Link):
    """A user-written link that decreases."""

    def __call__(self, mu):
        return -np.log(mu)

    def inverse(self, eta):
        return np.exp(-eta)

    def deriv(self, mu):
        return -1 / mu


@dataclass
class Kind:
    family: object
    deviance: object
    mean: object
    responses: str
    domain: tuple = (-FAR, FAR)

    def deviances(self, y, weights, eta):
        with np.errstate(all="ignore"):
            values = weights * self.deviance(y, self.mean(eta))
        low, high = (end if abs(end) < FAR else end * np.inf for end in self.domain)
        return np.where(np.isnan(values) | (eta < low) | (eta > high), np.inf, values)

    def slabs(self, y, weights, level):
        grid = np.sinh(np.linspace(*np.arcsinh(self.domain), 20_001)).clip(*self.domain)
        table = self.deviances(y[:, None], weights[:, None], grid)
        lowest = grid[table.argmin(axis=1)]
        for width in (3e-3, 3e-6):
            near = (lowest + width * (1 + abs(lowest)) * np.linspace(-1, 1, 2001)[:, None]).T
            best = self.deviances(y[:, None], weights[:, None], near).argmin(axis=1)
            lowest = near[np.arange(y.size), best]
        edges = []
        for end in self.domain:
            inside, outside = lowest, np.full(y.size, end)
            unbounded = (self.deviances(y, weights, outside) <= level) & (abs(end) >= FAR)
            for _ in range(110):
                middle = (inside + outside) / 2
                within = self.deviances(y, weights, middle) <= level
                inside, outside = (
                    np.where(within, middle, inside),
                    np.where(within, outside, middle),
                )
            edges.append(np.where(unbounded, np.copysign(np.inf, end), inside))
        empty = self.deviances(y, weights, lowest) > level
        return np.where(empty, np.inf, edges[0]), np.where(empty, -np.inf, edges[1])


def _kind(family, link, deviance, mean, responses, domain=(-FAR, FAR), **settings):
    return Kind(family(link, check_link=False, **settings), deviance, mean, responses, domain)


F, POSITIVE, NEGATIVE = families, (0.0, FAR), (-FAR, 0.0)
KINDS = {
    "gaussian": _kind(F.Gaussian, links.Identity(), gaussian, lambda e: e, "real"),
    "gaussian-log": _kind(F.Gaussian, links.Log(), gaussian, np.exp, "real"),
    "poisson": _kind(F.Poisson, links.Log(), poisson, np.exp, "count"),
    "poisson-identity": _kind(F.Poisson, links.Identity(), poisson, lambda e: e, "count", POSITIVE),
    "poisson-sqrt": _kind(F.Poisson, links.Sqrt(), poisson, np.square, "count", POSITIVE),
    "poisson-softplus": _kind(F.Poisson, Softplus(), poisson, Softplus().inverse, "count"),
    "logit": _kind(F.Binomial, links.Logit(), binomial, special.expit, "share"),
    "probit": _kind(F.Binomial, links.Probit(), binomial, stats.norm.cdf, "share"),
    "cloglog": _kind(
        F.Binomial, links.CLogLog(), binomial, lambda e: -np.expm1(-np.exp(e)), "share"
    ),
    "cauchit": _kind(
        F.Binomial, links.Cauchy(), binomial, stats.cauchy.cdf, "share", (-1e13, 1e13)
    ),
    "gamma-identity": _kind(F.Gamma, links.Identity(), gamma, lambda e: e, "amount", (0.0, 1e13)),
    "gamma-sqrt": _kind(F.Gamma, links.Sqrt(), gamma, np.square, "amount", (0.0, 1e6)),
    "binomial-log": _kind(F.Binomial, links.Log(), binomial, np.exp, "share", NEGATIVE),
    "logc": _kind(F.Binomial, links.LogC(), binomial, lambda e: -np.expm1(e), "share", NEGATIVE),
    "gamma": _kind(F.Gamma, links.Log(), gamma, np.exp, "amount"),
    "gamma-inverse": _kind(
        F.Gamma, links.InversePower(), gamma, lambda e: 1 / e, "amount", POSITIVE
    ),
    "gamma-decreasing": _kind(F.Gamma, NegativeLog(), gamma, NegativeLog().inverse, "amount"),
    "ig-log": _kind(F.InverseGaussian, links.Log(), inverse_gaussian, np.exp, "amount"),
    "ig": _kind(
        F.InverseGaussian,
        links.InverseSquared(),
        inverse_gaussian,
        lambda e: e**-0.5,
        "amount",
        POSITIVE,
    ),
    "negbin": _kind(F.NegativeBinomial, links.Log(), negative_binomial, np.exp, "count", alpha=0.5),
    "tweedie": _kind(F.Tweedie, links.Log(), tweedie(1.5), np.exp, "count", var_power=1.5),
    "tweedie-2.5": _kind(F.Tweedie, links.Log(), tweedie(2.5), np.exp, "amount", var_power=2.5),
}


def most_slabs_met(exog, lo, hi):
    """The largest number of slabs that one point lies in."""
    p = exog.shape[1]
    normals, values = np.vstack([exog, exog, np.eye(p)]), np.concatenate([lo, hi, np.zeros(p)])
    planes = np.unique(np.column_stack([normals, values])[np.isfinite(values)], axis=0)
    systems = planes[np.array(list(itertools.combinations(range(len(planes)), p)))]
    systems = systems[np.abs(np.linalg.det(systems[:, :, :p])) > 1e-9]
    eta = np.linalg.solve(systems[:, :, :p], systems[:, :, p:])[:, :, 0] @ exog.T
    slop = 1e-11 + 1e-14 * np.abs(eta).max(axis=1, keepdims=True)
    return int(((eta >= lo - slop) & (eta <= hi + slop)).sum(axis=1).max())


def small_problem(kind, seed):
    """Few rows with ties, dummies, repeats and responses on the boundary."""
    rng = np.random.default_rng(seed)
    while True:
        p = int(rng.integers(1, 5))
        n = int(rng.integers(p + 2, 15 if p == 4 else 22))
        choices = [
            rng.normal(size=(n, p)),
            rng.integers(0, 4, (n, p)),
            rng.random((n, p)) < rng.choice([0.15, 0.5]),
        ]
        exog = np.column_stack([choices[rng.integers(3)][:, j] for j in range(p)]).astype(float)
        if p > 2 and rng.random() < 0.15:
            exog[:, 2] = exog[:, 1] ** 2
        if rng.random() < 0.8 or 0 in kind.domain:
            exog[:, 0] = 1
        weights = rng.integers(1, 4, n).astype(float) if rng.random() < 0.3 else np.ones(n)
        if kind.responses == "share":
            weights = rng.integers(2, 9, n).astype(float)
            y = rng.binomial(weights.astype(int), rng.uniform(0.1, 0.9, n)) / weights
        elif kind.responses == "count":
            y = rng.poisson(rng.choice([1.5, 4, 20]) * rng.gamma(2, 0.5, n)).astype(float)
        elif kind.responses == "amount":
            y = np.ceil(rng.gamma(2, 2, n) * 2) / 2 if rng.random() < 0.5 else rng.gamma(2, 2, n)
        else:
            y = rng.normal(3, 3, n).round(rng.choice([0, 6]))
        offset = rng.normal(size=n) * rng.choice([0, 0, 0, 0.05, 1])
        rows = np.append(np.arange(n - 2), rng.integers(n, size=2))
        if np.linalg.matrix_rank(exog[rows]) == p:
            q = int(rng.integers(p + 1, n + 1)) if rng.random() < 0.5 else (n + p + 1) // 2
            q = p + 1 if rng.random() < 0.1 else q
            return y[rows], exog[rows], weights[rows], offset[rows], q


def most_slabs_met_by_level(x, levels, lo, hi):
    """The same for one slope and an intercept for each level, however large the slope.

    A count changes only where a lower edge meets an upper one of its level, so those slopes and one
    beyond each end are all that need trying.
    """
    with np.errstate(all="ignore"):
        meetings = ((lo[:, None] - hi) / (x[:, None] - x))[levels[:, None] == levels]
    meetings = np.unique(np.append(meetings[np.isfinite(meetings)], 0.0))
    slopes = np.concatenate([meetings, [2 * meetings[0] - 1, 2 * meetings[-1] + 1]])[:, None]
    total = 0
    for rows in (levels == level for level in np.unique(levels)):
        moved = slopes * (x[rows] - x[rows][0])
        slop = 1e-11 + 1e-14 * np.abs(moved)
        low, high = lo[rows] - moved - slop, hi[rows] - moved + slop
        total += (
            ((low[:, None] <= low[..., None]) & (low[..., None] <= high[:, None])).sum(2).max(1)
        )
    return int(total.max())
