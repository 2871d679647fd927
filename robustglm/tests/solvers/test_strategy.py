"""Which search and which proof a problem gets, and what their outcomes claim."""

from unittest.mock import Mock

import numpy as np
import pytest
from statsmodels.genmod import families

from robustglm import LMD, LMS, lms
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile import degeneracy, level_search, strategy
from robustglm.solvers.least_quantile.proof import choice, prover, rounds
from robustglm.solvers.least_quantile.proof.work import Budget, Find, OutOfPrecision
from robustglm.solvers.least_quantile.search import Effort
from robustglm.tests.solvers.test_levels import panel
from robustglm.tests.solvers.test_search import counts_model, factor_problem, problem_of, searched
from robustglm.tests.support import standard_problem

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture
def spy(monkeypatch):
    def watch(module, name):
        monkeypatch.setattr(module, name, Mock(wraps=getattr(module, name)))
        return getattr(module, name)

    return watch


def solved(problem, steps):
    return strategy.search_and_prove(problem, steps, np.random.default_rng(0), Monitor())


def optimum(problem):
    return rounds.prove(problem, searched(problem), Budget(np.inf, Monitor())).best


@pytest.mark.parametrize(
    ("steps", "p", "finals", "tried", "complete"),
    [(0, 3, [True], False, False), (np.inf, 3, [False], True, True), (1, 9, [True], True, False)],
)
def test_only_an_easy_proof_replaces_the_thorough_search(steps, p, finals, tried, complete, spy):
    searches = spy(strategy, "search")
    outcome = solved(problem_of(LMS(*standard_problem(160, p, 0))), steps)
    assert [call.args[1].final for call in searches.call_args_list] == finals
    assert (outcome.tried, outcome.complete) == (tried, complete)
    assert (outcome.lower_bound > 0) == complete


@pytest.mark.parametrize(("levels", "used"), [(1, (1, 0)), (2, (1, 1)), (15, (0, 1))])
def test_rows_are_sampled_for_few_levels_and_intercepts_are_chosen_for_any(levels, used, spy):
    searches = spy(strategy, "search"), spy(strategy, "search_levels")
    problem = problem_of(lms("y ~ x" + " + C(g)" * (levels > 1), panel(60, levels, 0)))
    strategy._search(problem, Effort(10, 2, 6), np.random.default_rng(0), Monitor())
    assert tuple(search.call_count for search in searches) == used


@pytest.mark.parametrize(
    ("formula", "hunts"),
    [
        ("y ~ x", False),
        ("y ~ x + d", True),
        ("I(np.arange(60) // 2) ~ x", True),
        ("I(np.minimum(np.arange(60), 30)) ~ x", False),
    ],
)
def test_a_search_hunts_quietly_across_plateaus_where_ties_or_dummies_make_them(formula, hunts):
    problem, monitor = problem_of(lms(formula, panel(60, 2, 0))), Mock(wraps=Monitor())
    poor = problem.evaluate(np.full(problem.p, 9.0))
    found = strategy._hunt(problem, poor, monitor)
    assert found.objective <= optimum(problem).objective / 0.97 if hunts else found is poor
    assert not monitor.report.called


def test_a_fit_is_perfect_through_q_rows_or_on_the_way_to_their_limit():
    x = np.arange(20.0)
    exog, noise = np.c_[np.ones(20), x], (x > 14) * x
    line = problem_of(LMS(0.1 + x / 3 + noise, exog))
    outcome = solved(line, 0)
    near = line.evaluate(outcome.best.params + 1e-9)
    assert outcome.complete and near.objective > 0 and degeneracy.is_perfect(line, near)
    assert not degeneracy.is_perfect(line, line.evaluate(near.params + 0.1))
    zeros = problem_of(LMD(np.maximum(x - 9, 0) ** 2, exog, families.Poisson()))
    steep = zeros.evaluate(zeros.given.scaled(np.array([-90.0, 9.0])))
    assert steep.objective > 0 and degeneracy.is_perfect(zeros, steep)


@pytest.mark.parametrize("levels", [3, 15])
def test_free_intercepts_are_centred_wherever_they_start(levels):
    data = panel(6 * levels, levels, 0)
    data["y"] = np.where(data.g == 1, data.y / 1000, data.y)
    problem = problem_of(lms("y ~ C(g)", data))
    best = solved(problem, np.inf).best
    for share in (-0.3, 0.3):
        change = share * best.objective**0.5 * (np.arange(levels) == 1)
        kept = problem.given.rows % levels == 1
        level = np.median(problem.response.y[kept] - best.params @ problem.columns[:, kept])
        change[1] += level
        start = problem.evaluate(best.params + problem.given.scaled(change))
        centred = strategy.centre_slack(problem, start, np.inf, np.random.default_rng(0), Monitor())
        assert centred.objective == pytest.approx(best.objective)
        assert np.median(problem.deviances(centred.params)[kept]) < 1e-3 * best.objective


@pytest.mark.parametrize("family", [families.Gaussian(), families.Poisson()])
def test_best_intercepts_and_descent_each_close_most_of_a_gap(family):
    _, problem = factor_problem(family)
    best, rng = optimum(problem), np.random.default_rng(0)
    spoiled = problem.evaluate(best.params + 0.2 * problem.is_intercept)
    mended = level_search.with_best_intercepts(problem, spoiled)
    # Slabs that are not linear shift as they shrink, and the rounds end at gains below a tenth.
    slack = 1.01 if problem.response.is_linear else 1.1
    assert mended.objective < slack * best.objective < 0.9 * spoiled.objective
    slabs, slopes = level_search._Slabs.at(problem, problem.levels, best.objective), best.params
    starts = slopes[~problem.is_intercept] + rng.normal(size=(4, 2)) / 3
    ends = [level_search._descend(slabs, start, 12, rng).objective for start in starts]
    begins = [slabs.candidate(x, slabs.least_stretch(x, 1.0)).objective for x in starts]
    assert np.mean(ends) - best.objective < (np.mean(begins) - best.objective) / 2


def test_the_search_by_levels_reports_progress_and_stops_when_time_is_up():
    problem, rng = factor_problem(families.Gaussian())[1], np.random.default_rng(0)
    for is_late, shares in ((False, [0, 0.25, 0.5, 0.75]), (True, [])):
        monitor = Mock(out_of_time=lambda is_late=is_late: is_late)
        level_search.search_levels(problem, [], rng, monitor)
        assert [call.args[1] for call in monitor.report.call_args_list] == shares


def test_the_share_of_a_proof_that_is_done_rises_to_one():
    problem, monitor = problem_of(LMS(*standard_problem(200, 4, 0))), Mock(wraps=Monitor())
    rounds.prove(problem, optimum(problem), Budget(np.inf, monitor))
    shares = [call.args[1] for call in monitor.report.call_args_list]
    assert shares == sorted(shares) and shares[0] == pytest.approx(0, abs=0.1) and shares[-1] == 1


@pytest.mark.parametrize(("failures", "margin"), [(1, 2e-8), (3, 8e-8), (4, 1e-6), (18, 1)])
def test_a_proof_that_rounding_defeats_twice_asks_for_less(failures, margin, monkeypatch):
    problem = problem_of(LMS(*standard_problem(30, 2, 0)))
    best, budget = optimum(problem), Budget(np.inf, Monitor())
    provers = Mock(side_effect=[OutOfPrecision] * failures + [Mock(find=lambda *slabs: None)])
    monkeypatch.setattr(rounds, "prover_for", provers)
    outcome = rounds.prove(problem, best, budget)
    assert outcome.complete and 1 - outcome.lower_bound / best.objective == pytest.approx(margin)
    assert budget.spent > provers.call_count * rounds._ROUND_COST


@pytest.mark.parametrize("route", ["point", "rows", "own frame"])
def test_each_route_from_a_find_leads_to_its_best_fit(route, monkeypatch):
    problem = problem_of(counts_model(40, 3, 0))
    best, budget = optimum(problem), Budget(np.inf, Monitor())
    poor, find = problem.evaluate(best.params + 0.1), Find(problem.inner_rows(best.params))
    if route == "point":
        find = Find(find.rows[:0], problem.given.matrix @ (best.params - poor.params))
    if route == "own frame":
        monkeypatch.setattr(type(problem), "fit_rows", lambda *given: poor)
    else:
        monkeypatch.setattr(rounds, "own_frame", None)
    found = rounds._best_fit_of(problem, find, poor, poor, poor.objective, budget)
    assert found.objective == pytest.approx(best.objective) and budget.spent > 0


def test_a_proof_from_a_poor_start_costs_little_more():
    for problem in (problem_of(counts_model(300, 3, 0)), factor_problem(families.Gaussian())[1]):
        best, spent = optimum(problem), []
        for shift in (0, 3):
            budget = Budget(np.inf, Monitor())
            outcome = rounds.prove(problem, problem.evaluate(best.params + shift), budget)
            assert outcome.lower_bound == pytest.approx(best.objective, rel=1e-7)
            spent.append(budget.spent)
        assert spent[0] < spent[1] < 3e8


def test_repeated_rows_leave_the_expected_cost_and_the_tree_as_they_are():
    endog, exog = standard_problem(22, 7, 0)
    once = problem_of(LMS(endog, exog, q=15))
    thrice = problem_of(LMS(np.tile(endog, 3), np.tile(exog, (3, 1)), q=45))
    assert choice.expected_costs(thrice)[0] == pytest.approx(choice.expected_costs(once)[0])
    edges = thrice.merged[0].slabs(1.0, np.zeros(7))
    chosen = choice.prover_for(thrice, edges, Budget(0, Monitor()), thrice.given.matrix)
    assert type(chosen.tree) is prover.RowTree
