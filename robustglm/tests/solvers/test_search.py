"""The searches by themselves, since a proof would repair whatever they miss."""

import numpy as np
import pytest
from statsmodels.genmod import families

from robustglm import LMD, LMS, lmd
from robustglm.models.base.model import spec_of
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile import level_search, strategy
from robustglm.solvers.least_quantile import search as general
from robustglm.solvers.least_quantile.minimax import solve_minimax
from robustglm.solvers.least_quantile.problem import Candidate
from robustglm.solvers.least_quantile.solve import centred_problem
from robustglm.tests.solvers.test_levels import panel
from robustglm.tests.support import links, standard_problem

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def problem_of(model):
    return centred_problem(model.exog, spec_of(model).response, model.q)


def counts_model(n, p, seed, level=4.0):
    endog, exog = standard_problem(n, p, seed)
    means = np.exp(level + np.minimum(endog, 8) / 3)
    return LMD(np.random.default_rng(seed).poisson(means), exog, families.Poisson())


def weighted_model(n, p, seed):
    weights = np.random.default_rng(seed).uniform(0.3, 3, n)
    return LMD(*standard_problem(n, p, seed), families.Gaussian(), var_weights=weights)


def searched(problem, effort=None):
    effort = effort or general.Effort.thorough(problem.n, problem.p)
    return general.search(problem, effort, np.random.default_rng(0), Monitor())


@pytest.mark.parametrize("make", [counts_model, weighted_model])
@pytest.mark.parametrize(("n", "p"), [(60, 4), (400, 3), (3000, 3)])
def test_the_search_ends_near_the_proved_optimum(make, n, p):
    excesses = []
    for seed in range(3):
        model = make(n, p, seed)
        excesses.append(searched(problem_of(model)).objective / model.fit().objective - 1)
    assert min(excesses) > -1e-7 and np.mean(excesses) < 0.02


def test_bad_leverage_is_resisted_with_many_columns():
    endog, exog = standard_problem(600, 25, 0)
    endog[:90] += 30
    problem = problem_of(LMS(endog, exog))
    found = searched(problem)
    assert problem.given.rows[problem.inner_rows(found.params)].min() >= 180
    assert found.objective < 0.8 * np.sort(np.square(endog - exog.sum(axis=1)))[problem.q - 1]


def test_the_surrogate_of_a_row_is_within_one_just_where_its_deviance_is_within_the_level():
    problem = problem_of(counts_model(200, 3, 0, level=0.0))
    best, surrogate = searched(problem), general._Surrogate.at(problem, 0.7)
    linear = best.params @ surrogate.columns
    sizes = np.maximum(surrogate.targets[0] - linear, linear - surrogate.targets[1])
    assert (problem.response.y == 0).any()
    assert np.array_equal(sizes <= 1, problem.deviances(best.params) <= 0.7)


def test_smoothing_and_swaps_each_improve_a_start():
    model = LMS(*standard_problem(2000, 3, 0))
    problem = problem_of(model)
    best, surrogate = searched(problem), general._Surrogate.at(problem, 1.0)
    start = best.params + 0.2
    climbed = surrogate.climb(start, np.geomspace(0.6, 0.01, 40))
    swapped = surrogate.exchange_near_edge(climbed)
    objectives = [problem.evaluate(params).objective for params in (start, climbed, swapped)]
    assert objectives[0] > objectives[1] > objectives[2] and objectives[2] < 1.02 * best.objective


def test_a_sample_keeps_rare_columns_and_the_share_of_inner_rows():
    endog, exog = standard_problem(5000, 3, 0)
    exog[:, 2] = np.arange(5000) % 700 == 0
    problem = problem_of(LMS(endog, exog))
    sample = general._Search(problem, None, np.random.default_rng(0), Monitor())._sample(200)
    assert 200 <= sample.n <= 205 and np.count_nonzero(sample.columns, axis=1).min() >= 5
    assert sample.q == np.ceil(sample.n * problem.q / 5000)


def test_starts_are_ranked_once_each_and_the_unusable_last():
    starts = np.array([[1.0], [np.nan], [3.0], [4.0], [5.0]])
    ranked = general._distinct(starts, np.array([2.0, 0.1, 2 + 1e-12, 0.0, -1.0]))
    assert ranked.ravel().tolist() == [4.0, 1.0, 0.0]


@pytest.mark.parametrize(
    "family", [families.Poisson(), families.Poisson(links.Sqrt()), families.Gamma(links.Log())]
)
def test_a_minimax_fit_needs_few_programmes(family):
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(40), rng.normal(size=(40, 2))])
    problem = problem_of(LMD(1 + rng.poisson(np.exp(2 + exog[:, 1] / 3)), exog, family))
    start = np.linalg.lstsq(problem.columns.T, problem.response.start_linear(), rcond=None)[0]
    quick, sure = (
        solve_minimax(problem.columns, problem.response, start, certify=certify)
        for certify in (False, True)
    )
    assert quick.converged and sure.converged
    assert quick.objective == pytest.approx(sure.objective, rel=1e-8)
    assert problem.deviances(quick.params)[quick.reference] == pytest.approx([quick.objective] * 4)
    # The cost counts one more than the programmes.
    one = solve_minimax(problem.columns, problem.response, quick.params).steps / 2
    assert 2 * one < quick.steps < sure.steps <= 8 * one < 1e7


def factor_problem(family, seed=0, n=150):
    data = panel(n, 15, seed)
    if isinstance(family, families.Poisson):
        data["y"] = np.random.default_rng(seed).poisson(np.exp(1 + data.y.clip(upper=8) / 3))
    model = lmd("y ~ x + z + C(g)", data, family)
    return model, problem_of(model)


@pytest.mark.parametrize("family", [families.Gaussian(), families.Poisson()])
def test_the_search_by_levels_ends_near_the_proved_optimum(family):
    excesses = []
    for seed in range(4):
        model, problem = factor_problem(family, seed)
        found = level_search.search_levels(problem, [], np.random.default_rng(0), Monitor())
        excesses.append(found.objective / model.fit().objective - 1)
    assert min(excesses) > -1e-7 and np.mean(excesses) < 0.04


def test_slopes_are_judged_by_the_rows_that_the_best_intercepts_take_in():
    _, problem = factor_problem(families.Poisson())
    slabs, codes = level_search._Slabs.at(problem, problem.levels, 0.5), problem.levels.codes
    for slopes in np.random.default_rng(0).normal(size=(5, 2)) / 2:
        lo, hi = problem.response.slabs(0.5) - slopes @ slabs.columns
        holds = (lo[:, None] <= hi) & (hi <= hi[:, None]) & (codes[:, None] == codes)
        most = sum(holds.sum(axis=0)[codes == level].max() for level in range(15))
        assert slabs.counts(slopes[None], 1.0) == most
        assert np.sum(problem.deviances(slabs.candidate(slopes, 1.0).params) <= 0.5) == most
        stretch = slabs.least_stretch(slopes, 1.0)
        short, enough = slabs.counts(slopes[None], stretch * np.array([0.999, 1]))
        assert short < problem.q <= enough


def test_concentration_by_levels_is_weighted_least_squares():
    _, problem = factor_problem(families.Poisson())
    slabs = level_search._Slabs.at(problem, problem.levels, 0.5)
    params = level_search._flat(problem, problem.levels).params
    rows = problem.inner_rows(params)
    halves = slabs.halves[rows]
    exog, endog = problem.columns[:, rows] / halves, slabs.middles[rows] / halves
    expected = np.linalg.lstsq(exog.T, endog, rcond=None)[0][~problem.is_intercept]
    assert slabs.concentrated(params) == pytest.approx(expected)


def test_random_pairs_within_levels_recover_exact_slopes():
    data = panel(300, 15, 0).assign(y=lambda d: d.x - 2 * d.z + d.g**2)
    problem = problem_of(lmd("y ~ x + z + C(g)", data, families.Gaussian()))
    slabs = level_search._Slabs.at(problem, problem.levels, 1.0)
    exact = np.linalg.lstsq(problem.columns.T, slabs.middles, rcond=None)[0][~problem.is_intercept]
    rng = np.random.default_rng(0)
    slopes = level_search.elemental_slopes(slabs.columns, slabs.middles, problem.levels, 50, rng)
    assert np.isclose(slopes, exact).all(axis=1).sum() >= 48


def test_only_a_proof_within_reach_gets_an_allowance():
    small, large = (problem_of(LMS(*standard_problem(300, p, 0))) for p in (5, 12))
    allowances = [strategy.proof_allowance(small, how, True) for how in ("search", "auto", "exact")]
    assert allowances == [0, strategy.AUTO_STEPS, np.inf]
    assert strategy.proof_allowance(large, "auto", True) == 0
    words = [strategy._duration(seconds) for seconds in (1e3, 1e4, 1e6, 1e8)]
    assert words == ["many minutes", "hours", "days or more", "years"]


def test_a_fit_must_gain_more_than_rounding_to_beat_another():
    fits = [Candidate(np.zeros(1), objective) for objective in (1, 1 - 1e-12, 1 - 1e-8)]
    assert [fit.beats(fits[0]) for fit in fits] == [False, False, True]


def test_many_rows_are_fitted_worst_first_to_the_same_minimax():
    problem = problem_of(counts_model(9000, 3, 0))
    whole = solve_minimax(problem.columns, problem.response, np.zeros(3))
    fit = problem.fit_rows(np.arange(9000), np.zeros(3))
    assert problem.deviances(fit.params).max() == pytest.approx(whole.objective)
    assert whole.steps / 4 < fit.steps < 4 * whole.steps


def test_the_pilot_level_is_near_the_optimum_whatever_the_offset():
    model = counts_model(300, 3, 0)
    for shift in (0.0, 40.0):
        moved = LMD(model.endog, model.exog, families.Poisson(), offset=np.full(300, shift))
        problem = problem_of(moved)
        level, params = general._Search(problem, None, np.random.default_rng(0), Monitor())._pilot(
            problem
        )
        assert level == problem.evaluate(params).objective < 2 * searched(problem).objective


def test_central_starts_resist_a_group_that_spoils_nearly_every_random_one():
    endog, exog = standard_problem(400, 30, 1)
    endog = exog[:, 2:].sum(axis=1) + np.random.default_rng(0).normal(size=400)
    exog[:120, 1], endog[:120] = 50 + exog[:120, 2], endog[:120] + 500
    problem = problem_of(LMS(endog, exog))
    searcher = general._Search(
        problem, general.Effort(20, 2, 6), np.random.default_rng(0), Monitor()
    )
    surrogate = general._Surrogate.at(problem, 1.0)
    slopes = [
        problem.given.params(searcher._best_starts(surrogate, np.zeros(30), central)[0])[1]
        for central in (False, True)
    ]
    assert slopes[0] > 5 and abs(slopes[1]) < 1
