"""Closed forms, slabs and programmes by themselves, since the proof would repair their misses."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize
from statsmodels.genmod import families

from robustglm import LMD, LMS
from robustglm.solvers.least_quantile import certified_minimax, location, minimax
from robustglm.solvers.least_quantile.given import GivenRows
from robustglm.solvers.least_quantile.problem import slab_units
from robustglm.solvers.least_quantile.solve import reference_rows
from robustglm.tests.families.test_families import response_of
from robustglm.tests.solvers.test_search import problem_of, weighted_model
from robustglm.tests.support import links, standard_problem

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.mark.parametrize(
    "family",
    [families.Gaussian(), families.Poisson(), families.Gamma(), families.InverseGaussian()],
)
def test_the_shortest_half_is_the_best_mean_of_a_fine_grid(family):
    y = np.random.default_rng(0).lognormal(1, 1, 21)
    response, grid = response_of(family, y, np.ones(21)), np.geomspace(0.5, 20, 20_000)
    objectives = np.sort(family.resid_dev(y, grid[:, None]) ** 2)[:, 10]
    assert location.shortest_half(response, 11) == pytest.approx(grid[objectives.argmin()], 1e-3)
    varied = [replace(response, weights=y), replace(response, offset=y)]
    assert [location.is_location_problem(r) for r in (response, *varied)] == [True, False, False]


def test_slabs_of_a_weighted_linear_fit_end_where_the_deviance_is_the_level():
    problem, params = problem_of(weighted_model(20, 2, 0)), np.array([0.3, -0.2])
    for edge in problem.given.slabs(2.0, params):
        assert problem.response.deviances(params @ problem.columns + edge) == pytest.approx(2.0)


def test_slabs_allow_for_the_rounding_of_a_large_predictor():
    response = response_of(families.Poisson(), np.arange(1.0, 9), np.ones(8))
    eta = np.repeat([1e9 / 3, -1e9 / 7], 4)
    found = GivenRows.unscaled(eta[None], response).slabs(1.0, np.ones(1))
    for side, moves, edges in zip((-1, 1), found, response.enclosing_edges(1.0), strict=True):
        for at, move, edge in zip(eta, moves, edges, strict=True):
            margin = side * (Fraction(at) + Fraction(move) - Fraction(edge))
            assert 1 < margin / Fraction(np.spacing(abs(at))) < 8


def test_rows_merge_only_if_they_are_alike_in_every_respect():
    response = response_of(families.Poisson(), np.array([1.0] * 6 + [2] * 3), np.ones(9))
    response.weights[2:], response.offset[4:] = 2, 1
    columns = np.array([np.ones(9), np.arange(9) >= 5])
    _, first, counts = GivenRows.unscaled(columns, response).merged()
    assert (first.tolist(), counts.tolist()) == ([0, 2, 4, 5, 6], [2, 2, 1, 1, 3])


def test_a_half_line_counts_as_a_slab_twice_as_wide_as_most():
    lo, hi = np.array([[0, 1, 2, -np.inf, np.inf], [2, 7, 22, 0, -np.inf]])
    assert slab_units(lo, hi).tolist() == [1, 3, 10, 6, 6]
    assert slab_units(lo[3:], hi[3:]).tolist() == [1, 1]


def rows_under(link, size):
    """Counts with zeros, whose slabs end at the edge of the domain unless the link is the log."""
    x = np.linspace(0, 1, 30)
    y = np.random.default_rng(0).poisson(12 * x**2) * size
    return np.vstack([np.ones(30), x]), response_of(families.Poisson(link), y, np.ones(30) / size)


def least_level(columns, response):
    """By bisection, with HiGHS to say whether the slabs meet."""
    low, high = 1.0, 64.0
    while high > low * (1 + 1e-4):
        level = np.sqrt(low * high)
        lo, hi = response.slabs(level)
        limits = np.clip(np.append(hi, -lo), -1e9, 1e9)
        fit = optimize.linprog(
            [0, 0], np.vstack([columns.T, -columns.T]), limits, bounds=(None,) * 2
        )
        low, high = (low, level) if fit.success else (level, high)
    return high


@pytest.mark.parametrize("link", [links.Log(), links.Identity(), links.Sqrt()])
def test_programmes_reach_the_least_level_from_any_start_in_any_unit(link):
    expected = least_level(*rows_under(link, 1.0))
    for size in (1.0, 1e-9, 1e9):
        columns, response = rows_under(link, size)
        flat = np.array([link(np.array(4.0 * size)), 0])
        for start in (flat, -flat, np.array([0, 1]) * flat[0] * 3, flat * [5, 0]):
            fit = minimax.solve_minimax(columns, response, start, certify=True)
            deviances = response.deviances(fit.params @ columns)
            assert fit.converged and fit.objective == pytest.approx(expected, rel=2e-4)
            assert deviances.max() == pytest.approx(fit.objective)


def test_a_programme_refutes_just_the_levels_below_the_least():
    columns, response = rows_under(links.Log(), 1.0)
    best = minimax.solve_minimax(columns, response, np.zeros(2))
    for share in (0.9, 1.1):
        step = minimax._solve_at(columns, response, best.params, share * best.objective, True)
        assert step.solved and step.refutes == (share < 1)
        assert share * (1 + step.stretch) ** 2 == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("y", "hopeless"), [(0.1, True), (1.2, False), (9.0, True)])
def test_a_row_that_no_coefficient_moves_is_hopeless_outside_its_slab(y, hopeless):
    response = response_of(families.Poisson(), np.array([y, 3.0]), np.ones(2))
    bounds, found = minimax._linearised_slabs(np.array([[0.0, 1]]), response, np.ones(1), 1.0)
    assert found == hopeless and bounds[:2, 0].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("p", [2, 4])
def test_the_certificate_repairs_a_programme_that_stops_early(p, monkeypatch, capsys):
    problem = problem_of(LMS(*standard_problem(200, p, 0), q=200))
    best = minimax.solve_minimax(problem.columns, problem.response, np.zeros(p))
    early = minimax.Minimax(best.params + 3, np.inf, np.array([0]), True, 0.0)
    monkeypatch.setattr(certified_minimax, "solve_minimax", lambda *given, certify: early)
    fit = certified_minimax.certified_minimax(problem, np.zeros(p))
    assert fit.converged and fit.objective == pytest.approx(best.objective, rel=1e-6)
    assert sorted(fit.reference) == sorted(best.reference) and fit.steps > 0
    assert "%" not in capsys.readouterr().err
    monkeypatch.setattr(certified_minimax, "AUTO_STEPS", 1)
    assert not certified_minimax.certified_minimax(problem, np.zeros(p)).converged


def test_of_many_rows_on_the_edge_just_enough_are_named():
    x = np.arange(12.0)
    problem = problem_of(LMD(x + x % 2, np.c_[np.ones(12), x], families.Gaussian(), q=12))
    best, rows = problem.fit_rows(np.arange(12), np.zeros(2)), np.arange(12)
    named = reference_rows(problem, best, rows, problem.deviances(best.params))
    part = problem.take(named, 3)
    assert named.size == 3 and part.fit_rows(rows[:3], np.zeros(2)).objective == pytest.approx(0.25)
