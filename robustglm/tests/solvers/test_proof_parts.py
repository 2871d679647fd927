"""The parts of the proof by themselves. Their caller forgives much, at the price of time."""

from fractions import Fraction

import numpy as np
import pytest

from robustglm import LMS, lms
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile.levels import Levels, middle
from robustglm.solvers.least_quantile.proof import choice, ladder, level_prover, prover, rounds
from robustglm.solvers.least_quantile.proof import slides as sliding
from robustglm.solvers.least_quantile.proof.box_stack import FOUND, PAUSED, RADIUS
from robustglm.solvers.least_quantile.proof.tableau import OUT
from robustglm.solvers.least_quantile.proof.trees import BoxTree, RowTree
from robustglm.solvers.least_quantile.proof.work import Budget, Lanes, OutOfWork, Stint, outward
from robustglm.tests.solvers.test_levels import panel
from robustglm.tests.solvers.test_search import problem_of, searched
from robustglm.tests.support import standard_problem

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def slabs(n, p, half):
    rng = np.random.default_rng(0)
    columns = np.vstack([np.ones(n), rng.normal(size=(p - 1, n))])
    middles = np.linspace(1, 2, p) @ columns + rng.normal(size=n)
    return columns, middles - half, middles + half


def tree_of(kind, columns, lo, hi, need):
    tree = kind(columns, np.ones(lo.size), need)
    tree.set_slabs(lo, hi)
    return tree


@pytest.mark.parametrize("kind", [RowTree, BoxTree])
def test_a_tree_reports_a_point_with_the_rows_that_it_holds(kind):
    columns, lo, hi = slabs(24, 3, 0.8)
    lo[0], hi[1], (lo[2], hi[2]) = -np.inf, np.inf, (np.inf, -np.inf)
    tree = tree_of(kind, columns, lo, hi, 14)
    stint = tree.work(tree.tasks, 10**9)
    linear = stint.point @ columns
    assert stint.outcome == FOUND and stint.rows.sum() >= 14
    assert np.array_equal(stint.rows, (lo - 1e-9 <= linear) & (linear <= hi + 1e-9))
    assert np.all(tree.alive(stint.tasks[-1]) >= stint.rows)


@pytest.mark.parametrize(("kind", "n"), [(RowTree, 30), (BoxTree, 300)])
def test_the_open_share_falls_from_one_to_nothing_in_stints_of_the_size_asked(kind, n):
    tree = tree_of(kind, *slabs(n, 4, n / 800 + 0.12), n // 2 + 2)
    shares, steps = [tree.shares(tree.tasks).sum()], []
    while len(tree.tasks):
        stint = tree.work(tree.tasks, 400_000)
        tree.tasks = stint.tasks
        shares.append(tree.shares(tree.tasks).sum())
        steps.append(stint.steps)
    assert shares[0] == pytest.approx(1) and shares[-1] == 0 and len(steps) > 5
    assert np.all(np.diff(shares) < 0)
    assert min(steps[:-1]) >= 400_000 and max(steps) < 500_000


def test_a_task_that_drops_a_row_is_smaller_by_the_count_of_its_leaves():
    tree = tree_of(RowTree, *slabs(20, 2, 1.0), 12)
    tree.tasks[0, 2:5] = OUT
    assert tree.shares(tree.tasks) == pytest.approx(126 / 495)
    assert tree.alive(tree.tasks[0]).tolist() == [False] * 3 + [True] * 17


@pytest.mark.parametrize("s", [(1.0, 1.0), (0.3, 0.4)])
def test_rows_are_alive_in_a_box_just_if_their_slab_meets_it(s):
    columns, lo, hi = slabs(200, 2, 0.5)
    box = np.array([[0.05, 0.2, s[0]], [0.2, 0.3, s[1]]])
    corners = np.array(np.meshgrid(*box.T)).reshape(3, -1)
    linear = (RADIUS * corners[:2] / corners[2]).T @ columns
    meets = (linear.max(axis=0) >= lo) & (linear.min(axis=0) <= hi)
    alive = tree_of(BoxTree, columns, lo, hi, 100).alive(box)
    assert 20 < meets.sum() < 180 and np.all(alive >= meets)
    assert np.sum(alive & ~meets) <= (0 if s[0] == s[1] else 10)


def test_at_the_horizon_of_a_dummy_its_rows_are_lost_unless_their_slabs_run_that_way():
    columns = np.vstack([np.ones(8), np.arange(8) >= 4])
    lo, hi = np.zeros(8), np.ones(8)
    hi[4], lo[5] = np.inf, -np.inf
    tree = tree_of(BoxTree, columns, lo, hi, 5)
    for sign, row in ((1, 4), (-1, 5)):
        flat, gained = tree.stalled_on(np.array([[-1e-9, sign, 0], [1e-9, sign, 1e-9]]))
        assert np.flatnonzero(flat).tolist() == [0, 1, 2, 3]
        assert np.flatnonzero(gained).tolist() == [row]


class Countdown:
    """Tasks that each need some stints, and a record of the stints given."""

    def __init__(self, lengths):
        self.tasks, self.given = np.array(lengths), []

    def shares(self, tasks):
        return tasks / 1000

    def work(self, tasks, budget):
        self.given.append((tasks.tolist(), budget))
        return Stint(PAUSED, tasks[tasks > 1] - 1, budget)


def test_stints_grow_and_are_dealt_to_eight_lanes_once_they_are_worth_a_thread():
    stack, budget = Countdown(range(11, 21)), Budget(np.inf, Monitor(n_jobs=1))
    sizes = [len(stints) for stints in Lanes(stack, budget, 1000).rounds(False)]
    assert sizes[:4] == [1, 1, 8, 8] and sizes[-1] == 1
    assert [steps for _, steps in stack.given[:3]] == [301_000, 451_500, 677_250]
    assert stack.given[2][0] == [18, 10] and stack.given[-1][1] == 20_000_000
    assert budget.spent == 802_000 + sum(steps + 100_000 for _, steps in stack.given)
    with pytest.raises(OutOfWork):
        list(Lanes(Countdown([50]), Budget(3e6, Monitor()), 0).rounds(False))


def test_edges_move_outward_by_a_few_roundings():
    edges = np.array([-1e9, 0.0, 3.0])
    for side in (-1, 1):
        moves = side * (outward(edges, side) - edges) / np.spacing(np.abs(edges) + 2)
        assert np.all((moves >= 4) & (moves <= 16))
    assert outward(np.array([-np.inf, np.inf]), -1).tolist() == [-np.inf, np.inf]


def factor_problem(n=300, levels=20):
    return problem_of(lms("y ~ x + z + C(g)", panel(n, levels, 0)))


@pytest.mark.parametrize("by_levels", [False, True])
def test_a_prover_finds_a_better_fit_as_a_change_of_the_coefficients(by_levels):
    problem = factor_problem(120, 3)
    best, (given, first, counts) = searched(problem), problem.merged
    edges = given.slabs(1.3 * best.objective, best.params + 0.4)
    guess = None if by_levels else problem.given.matrix
    find = choice.prover_for(problem, edges, Budget(np.inf, Monitor()), guess).find(*edges)
    params = best.params + 0.4 + problem.given.scaled(find.change)
    holds = problem.deviances(params)[first] <= 1.3 * best.objective * (1 + 1e-7)
    assert np.array_equal(find.rows, holds) and counts[holds].sum() >= problem.q


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: problem_of(LMS(*standard_problem(22, 7, 0))), RowTree),
        (lambda: problem_of(LMS(*standard_problem(150, 5, 0))), BoxTree),
        (lambda: problem_of(LMS(*standard_problem(3000, 4, 0))), BoxTree),
        (lambda: factor_problem(2000, 40), None),
    ],
)
def test_the_cheapest_prover_is_chosen_and_its_cost_is_foreseen(make, kind):
    problem = make()
    best, budget = searched(problem), Budget(np.inf, Monitor())
    assert choice.goes_by_levels(problem) == (kind is None)
    assert rounds.prove(problem, best, budget).complete
    assert 1 / 5 < budget.spent / min(choice.expected_costs(problem)) < 5
    if kind:
        edges = problem.merged[0].slabs(best.objective, best.params)
        assert type(choice.prover_for(problem, edges, budget, problem.given.matrix).tree) is kind


def test_levels_cost_more_with_every_row_slope_and_level_but_a_lone_intercept_gains_nothing():
    def cost(n, slopes, levels):
        return prover.expected_level_steps(n, slopes, levels) - 3e8

    assert 14 < cost(300, 5, 10) / cost(300, 4, 10) < 20
    assert 10 < cost(3000, 2, 10) / cost(300, 2, 10) < 20
    assert cost(300, 3, 2) < cost(300, 3, 1) < cost(300, 3, 20)
    assert cost(300, 0, 10) == pytest.approx(110 * 3900)
    few, many = factor_problem(120, 2), factor_problem()
    assert choice.general_head_start(few) == choice.expected_costs(few)[1]
    assert choice.general_head_start(many) == 0


def test_each_rung_closes_a_third_of_the_gap_and_none_passes_the_optimum():
    problem = problem_of(LMS(*standard_problem(200, 3, 0)))
    best = rounds.prove(problem, searched(problem), Budget(np.inf, Monitor())).best
    climber = ladder.Ladder(problem, best, Monitor())
    bounds = set()
    for steps in np.arange(1, 9) * 2.5e6:
        climber.climb(steps)
        bounds.add(climber.bound / best.objective)
    assert sorted(bounds - {0})[:3] == pytest.approx([1 / 3, 5 / 9, 19 / 27])
    poor = ladder.Ladder(problem, problem.evaluate(best.params + 1), Monitor())
    poor.climb(1e9)
    assert 0.99 * best.objective < poor.bound < best.objective


def test_slides_group_the_rows_that_a_direction_moves_alike():
    columns = np.array([[0.0, 1, 2, 1, 4], [4, 2, 0, 3, 3]])
    frame = np.array([[2.0, 1.0], [0.0, 4.0]])
    slides = sliding.Slides(columns, frame, np.arange(2))
    assert slides.learn(np.array([[0, 1]])) and not slides.learn(np.array([[2, 1]]))
    for vector, heading, classes in zip(
        ([1, 0], [0, 1], [2, 1]), slides.headings, slides.classes, strict=True
    ):
        moves, solved = np.array(vector) @ columns, np.linalg.solve(frame, vector)
        assert np.array_equal(classes[:, None] == classes, moves[:, None] == moves)
        assert heading == pytest.approx(solved / np.abs(solved).max())


def test_the_oldest_slide_makes_room_but_the_axes_stay():
    columns = np.vstack([np.arange(61.0), np.arange(61) > 0])
    slides = sliding.Slides(columns, np.eye(2), np.arange(2))
    for row in range(1, 61):
        slides.learn(np.array([[0, row]]))
    assert np.array_equal(slides.headings[:2], np.eye(2)) and len(slides.classes) == 48
    assert slides.headings[2:, 0] == pytest.approx(1 / np.arange(15, 61))


def test_a_difference_and_its_rounding_add_up_exactly():
    left, right = np.random.default_rng(0).lognormal(0, 9, (2, 50))
    for a, b, *parts in zip(left, right, *level_prover._exact_difference(left, right), strict=True):
        assert Fraction(a) - Fraction(b) == sum(map(Fraction, parts))


def test_each_level_gets_the_widest_of_its_fullest_overlaps():
    levels = Levels(np.array([0, 0, 0, 0, 1, 1, 1]), np.ones(2, bool))
    lo, hi = np.array([[0, 0.9, 5, 6, -np.inf, -np.inf, 9], [1, 2, 8, 9, 3, 4, 8]])
    most, low, high = levels.fullest(lo, hi)
    assert (most.tolist(), low.tolist(), high.tolist()) == ([2, 2], [6, -np.inf], [8, 3])
    ends = np.array([[6, -np.inf, 1, -np.inf], [8, 3, np.inf, np.inf]])
    assert middle(*ends, 0.5).tolist() == [7, 2.5, 1.5, 0]
    assert levels.medians(np.array([4.0, 1, 3, 2, 9, 7, 8])).tolist() == [2, 8]


def test_dummies_of_one_factor_are_found_among_those_of_another():
    g, h = np.arange(120) % 5, np.arange(120) // 60
    columns = np.vstack([np.ones(120), g == 1, g == 2, h, g == 3, np.arange(120), g == 4])
    levels = Levels.find(columns)
    assert np.flatnonzero(~levels.is_intercept).tolist() == [3, 5]
    assert np.array_equal(levels.codes[:, None] == levels.codes, g[:, None] == g)


def test_rows_of_a_dummy_without_a_solution_are_cleared_once_and_others_are_solved():
    columns, lo, hi = slabs(40, 2, 0.1)
    columns = np.vstack([columns, np.arange(40) >= 30])
    flat, none = np.arange(40) < 30, np.zeros(40, bool)

    def settle(need, gained=none):
        budget = Budget(np.inf, Monitor())
        whole = prover.Prover(columns, np.ones(40), need, (lo, hi), budget)
        return whole, whole._settle(flat, gained, lo, hi)

    whole, find = settle(20)
    assert find is None and np.array_equal(whole.tree.cleared, [flat])
    assert whole._settle(np.arange(40) < 25, none, lo, hi) is None and len(whole.tree.cleared) == 1
    assert whole._settle(np.arange(40) > 5, none, lo, hi) is None and len(whole.tree.cleared) == 2
    find = settle(14, ~flat)[1]
    linear = (find.change @ columns)[find.rows & flat]
    assert find.rows[30:].all() and linear.size >= 4
    assert np.all(np.abs(linear - (lo + 0.1)[find.rows & flat]) < 0.1 + 1e-9)
    assert np.array_equal(settle(10, ~flat)[1].rows, ~flat)
