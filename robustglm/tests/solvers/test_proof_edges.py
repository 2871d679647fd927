"""Small problems at the edges of double precision, of the links and of existence."""

import numpy as np
import pytest
from scipy import optimize
from statsmodels.genmod import families as F

from robustglm import LMD, LMS, minimax_fit
from robustglm.exceptions import ConvergenceWarning, NoEstimateError, ProofWarning
from robustglm.families.deviance import Binomial
from robustglm.solvers.least_quantile import certified_minimax, minimax
from robustglm.solvers.least_quantile.proof import rounds as proof
from robustglm.tests import rational
from robustglm.tests.brute_force import NegativeLog

L = F.links
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def design(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def test_dates_typed_as_numbers():
    day, rng = 20240100, np.random.default_rng(1)
    t, u = rng.integers(1, 29, 10), rng.integers(1, 29, 11)
    noise = [rng.uniform(-size, size, n) for size, n in ((0.1, 11), (1, 11), (0.5, 10))]
    y = np.r_[noise[0], 3 + 0.2 * u + noise[1], t + noise[2], 500 + 50 * np.arange(6)].round(2)
    exog = design(np.repeat([0, 1, 0], [11, 21, 6]), np.r_[np.zeros(11), u, day + t, np.zeros(6)])
    results = LMS(y, exog).fit()
    assert results.is_exact
    assert results.objective <= rational.objective(exog, y, [0, -day, 1], results.q)


@pytest.mark.parametrize("shift", [1e6, 1.7e9, 1e12])
def test_responses_far_from_zero(shift):
    rng = np.random.default_rng(12)
    x = rng.normal(size=20)
    y, exog = x + rng.normal(size=20) * 0.1 + shift, design(x)
    results, centred = LMS(y, exog).fit(), LMS(y - shift, exog).fit()
    assert results.objective == pytest.approx(
        rational.objective(exog, y, results.params, 11), 1e-12
    )
    assert results.lower_bound == pytest.approx(centred.objective, 1e-7)
    rival = rational.objective(exog, y, centred.params + np.array([shift, 0]), 11)
    assert results.is_exact and results.objective * (1 - 1e-7) <= rival


def test_coefficients_that_doubles_cannot_hold_are_not_exact():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 12))
    with pytest.warns(ProofWarning, match="Rounding"):
        results = LMS(x + z + rng.normal(size=12), design(x + 1e12, z + 3e12)).fit()
    assert not results.is_exact and results.lower_bound > 0.9 * results.objective


def test_minimax_fit_reaches_its_optimum_or_says_so(monkeypatch):
    exog, y = design([7, 9, 2, 0, 8, 9, 8, 8]), [0, 80, 9, 1, 21, 26, 4, 4]
    family = F.Poisson(L.Identity())
    proved = LMD(y, exog, family, q=8).fit()
    assert proved.is_exact and proved.objective == pytest.approx(50.1, abs=0.05)
    assert minimax_fit(y, exog, family).objective == pytest.approx(proved.objective, 1e-6)
    monkeypatch.setattr(minimax, "_MOST_PROGRAMMES", 2)
    monkeypatch.setattr(certified_minimax, "AUTO_STEPS", 0)
    with pytest.warns(ConvergenceWarning):
        minimax_fit(y, exog, family)


@pytest.mark.parametrize("link", [L.Cauchy(), L.Logit(), L.LogC()])
def test_a_diverging_fit_is_recognised_at_once(link, monkeypatch):
    rounds, fit = [], proof._best_fit_of
    monkeypatch.setattr(proof, "_best_fit_of", lambda *a: rounds.append(1) or fit(*a))
    exog = design(
        [-2.2, 0.9, -0.2, 0.1, -0.4, -0.6, 0.4, 1.2], [-0.2, 0.2, -1.3, 1.2, -0.3, -0.8, 1.6, -0.5]
    )
    k = np.array([0, 2, 0, 5, 0, 1, 4, 0])
    counts = np.c_[10 - k, k] if type(link) is L.LogC else np.c_[k, 10 - k]
    with pytest.raises(NoEstimateError, match="diverge"):
        LMD(counts, exog, F.Binomial(link, check_link=False)).fit()
    assert len(rounds) < 10


def test_a_search_without_a_valid_start():
    exog = design([6, 0, 5, 9, 1, 9, 7, 5, 2, 7])
    y = [0.5, 3.9, 1.3, 40.8, 1.2, 0.1, 66.1, 0.7, 0.8, 4.6]
    results = LMD(y, exog, F.Gamma(L.Identity()), q=10).fit()
    assert results.is_exact and results.objective < 10


def test_rows_with_invalid_means_are_no_perfect_fit():
    x = np.arange(12.0)
    y = np.r_[50 + 7 * np.sin(x[:8]) ** 2 * x[:8], 1.0001, 9.001, 24.997, 49.01]
    results = LMD(y, design(x), F.Gamma(L.Sqrt(), check_link=False), q=4).fit()
    assert results.objective == pytest.approx(np.sort(results.resid_deviance**2)[3], 1e-6)
    assert results.objective > 0


def test_responses_over_many_orders_of_magnitude():
    x = np.linspace(0, 1, 40)
    y = np.round(np.exp(-3 + x * (np.log(1e8) + 3)) + np.random.default_rng(0).normal(size=40), 1)
    assert LMD(y, design(x), F.Gaussian(L.Log())).fit().objective < 0.32


def test_means_beyond_floating_point():
    x, y = np.array([1, 1.1, 1.2, 1.3, 5000]), np.array([20.0, 30, 35, 50, 1])
    weights = np.array([1, 1, 1, 1, 1e-4])

    def objective(slope):
        return (2 * weights * (y * np.exp(-slope * x) - 1 - np.log(y) + slope * x)).max()

    results = LMD(y, x[:, None], F.Gamma(L.Log()), q=5, var_weights=weights).fit()
    best = optimize.minimize_scalar(objective, bounds=(0, 5), options={"xatol": 1e-10}).fun
    assert results.objective == pytest.approx(objective(results.params.iloc[0]), 1e-9)
    assert results.is_exact and results.objective == pytest.approx(best, 1e-6)
    # A link of the user's has no known tails, so nothing is claimed there.
    family = F.Gamma(NegativeLog(), check_link=False)
    capped = LMD(y, x[:, None], family, q=5, var_weights=weights).fit()
    assert not capped.is_exact and capped.lower_bound <= best


def test_estimates_that_exist_on_the_boundary_are_given():
    x, y = np.arange(8.0), np.array([0, 0, 0, 0, 0, 0, 3, 9])
    assert LMD(y, design(x), F.Poisson(L.Identity())).fit().objective == 0
    # No line tells these 0s from the 1s, so the even odds are best for all of them.
    results = LMD([0, 1, 1, 0, 1, 0], design(x[:6]), F.Binomial(), q=6).fit()
    assert results.is_exact and results.objective == pytest.approx(2 * np.log(2))
    # Two counts fix the line, and it takes the zeros' means very low but not to 0.
    tiny = LMD([0, 0, 1, 1000], design([-3, -2, 0, 1]), F.Poisson(), q=4).fit()
    assert 0 < tiny.objective < 1e-5


@pytest.mark.parametrize("family", [F.Gamma(), F.Poisson(L.Identity())])
def test_no_slope_gives_valid_means_on_both_sides_of_zero(family, brief_proofs):
    with pytest.raises(NoEstimateError, match="valid mean"):
        LMD([7, 2, 3, 4], [[1.0], [-2.0], [0.4], [-0.5]], family=family).fit()


@pytest.mark.parametrize("size", [1e14, 1e20])
def test_huge_rows_do_not_make_a_fit_to_small_ones_perfect(size):
    small = [0.1, 0.9, 2.2, 2.9, 4.3, 4.8, 6.1, 7.2]
    y = np.r_[small, size * np.array([3, 1, 4, 15, 9, 2, 6, 5, 35, 8, 97, 7])]
    results = LMS(y, design(np.arange(20.0)), q=6).fit()
    assert results.objective == pytest.approx(
        LMS(small, design(np.arange(8.0)), q=6).fit().objective
    )


def test_misses_within_the_rounding_of_other_rows_still_count():
    x = np.r_[np.arange(1, 9.0), 1e15 * np.arange(1, 13.0)]
    y = 2 * x + np.r_[1, -1, 2, 0, -2, 1, 3, -1, np.zeros(8), 1e16 * np.arange(1, 5)]
    results = LMD(y, design(x), F.Gaussian()).fit()
    reached = rational.objective(design(x), y, results.params.to_numpy(), results.model.q)
    assert results.objective == pytest.approx(float(reached), abs=1e-20)


def far_cluster():
    exog, y, _ = rational.strained_problem("two_clusters", 25)
    return y, exog


@pytest.mark.parametrize(
    ("data", "family", "offset", "optimum"),
    [
        (
            (
                [[4, 99_996], [13_607, 86_393], [2009, 97_991], [4135, 5865], [93, 99_907]],
                design(range(5)),
            ),
            F.Binomial(),
            None,
            10889.67,
        ),
        (
            ([9, 8, 8, 8, 1, 8], design(range(6))),
            F.Gaussian(L.Log()),
            [26, -15, -20, -26, 17, 26],
            64,
        ),
        (far_cluster(), None, None, 3.05436),
    ],
)
def test_minimax_fits_reach_optima_that_other_means_have_found(data, family, offset, optimum):
    assert minimax_fit(*data, family, offset=offset).objective == pytest.approx(optimum, rel=1e-4)


def test_edges_of_tiny_proportions_reach_their_level():
    y, level = np.array([4e-5]), np.array([0.4533])
    assert Binomial().deviance(y, Binomial().edges(y, level)[1]) == pytest.approx(level)


@pytest.mark.parametrize("q", [6, 10])
@pytest.mark.parametrize("shift", [20240100, 1.7e9])
def test_dates_keep_a_mean_on_the_edge_of_its_domain(q, shift):
    days, y = np.array([2, 2, 3, 5, 8, 9, 12, 15, 17, 20.0]), [0, 0, 1, 2, 5, 4, 9, 10, 14, 15]
    family = F.Poisson(L.Identity())
    plain, dated = (LMD(y, design(days + k), family, q=q).fit().objective for k in (0, shift))
    assert dated == pytest.approx(plain, rel=1e-4)
    assert minimax_fit(y, design(days + shift), family).objective < 1.61
