import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustglm import LMD, minimax_fit
from robustglm.exceptions import ConvergenceWarning, NoEstimateError, ProofWarning
from robustglm.solvers.least_quantile import strategy
from robustglm.solvers.least_quantile.problem import Candidate
from robustglm.solvers.least_quantile.proof import prover
from robustglm.tests.brute_force import KINDS, most_slabs_met, small_problem

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
SEEDS = st.integers(0, 2**31)
TREES = ("boxes", "rows", "levels")


def assert_optimal(kind, problem, fit, may_fall_short=False):
    """Whether the fit claims the optimum, once all that it claims has been verified."""
    y, exog, weights, offset, q = problem

    def most_rows_within(level):
        lo, hi = kind.slabs(y, weights, level)
        return most_slabs_met(exog, lo - offset, hi - offset)

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = fit()
    except NoEstimateError:
        # Either the objective tends to 0, or the best mean is one that the link cannot give.
        assert most_rows_within(1e-6) >= q or (y < 0).any()
        return True
    said = {warning.category for warning in caught}
    # Rounding alone leaves deviances of this size.
    assert ConvergenceWarning not in said or result.objective < 1e-25
    is_exact = getattr(result, "is_exact", True)
    assert is_exact or ProofWarning in said
    # A slab of a tiny objective can be too thin for a relative 1e-7.
    is_settled = is_exact or result.objective < 1e-5
    assert is_settled or may_fall_short
    eta = exog @ result.params.to_numpy() + offset
    if result.objective < 1e-12:
        eta = eta.clip(*kind.domain)
    reached = np.sort(kind.deviances(y, weights, eta))[q - 1]
    assert reached == pytest.approx(result.objective, rel=1e-7, abs=1e-12)
    if result.objective > 1e-8:
        assert most_rows_within(result.objective * (1 - 1e-6)) < q
        assert getattr(result, "lower_bound", 0) <= result.objective
    return is_settled


def poor_start(problem, effort, rng, monitor):
    """Stands in for the search, so that the proof has to find the optimum itself."""
    start = problem.fit_rows(np.arange(problem.n), np.zeros(problem.p))
    return Candidate(start.params, start.objective)


@contextmanager
def forcing(tree, searched):
    costs = (2.0, 1.0) if tree == "rows" else (1.0, 2.0)
    level_cost = 0.0 if tree == "levels" else np.inf
    with (
        mock.patch.object(prover, "expected_steps", lambda *size: costs),
        mock.patch.object(prover, "expected_level_steps", lambda *size: level_cost),
        mock.patch.object(strategy, "_search", strategy._search if searched else poor_start),
    ):
        yield


def check(name, seed, tree, searched, may_fall_short=False):
    kind = KINDS[name]
    y, exog, weights, offset, q = problem = small_problem(kind, seed)
    model = LMD(y, exog, kind.family, q=q, var_weights=weights, offset=offset)
    with forcing(tree, searched):
        return assert_optimal(kind, problem, lambda: model.fit(method="exact"), may_fall_short)


def check_minimax(name, seed):
    kind = KINDS[name]
    y, exog, weights, offset, _ = small_problem(kind, seed)
    assert_optimal(
        kind,
        (y, exog, weights, offset, y.size),
        lambda: minimax_fit(y, exog, kind.family, var_weights=weights, offset=offset),
    )


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=12)
@given(seed=SEEDS, tree=st.sampled_from(TREES), searched=st.booleans())
def test_exact_fit_is_the_global_minimum(name, seed, tree, searched):
    check(name, seed, tree, searched)


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_exact_fit_is_the_global_minimum_on_many_problems(name):
    proved = [check(name, seed, TREES[seed % 3], seed % 2, True) for seed in range(210)]
    # Cauchit slabs can be so wide that the proof ends at 1e-6; see docs/limits.md.
    assert proved.count(False) <= (name == "cauchit")


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=6)
@given(seed=SEEDS)
def test_minimax_fit_is_the_global_minimum(name, seed):
    check_minimax(name, seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_minimax_fit_is_the_global_minimum_on_many_problems(name):
    for seed in range(100):
        check_minimax(name, seed)
