from fractions import Fraction

import numpy as np
import pytest

from robustglm import LMS
from robustglm.exceptions import InputError, ProofWarning
from robustglm.numerics.accurate import accurate_sum
from robustglm.numerics.exact_rank import exact_null_vectors
from robustglm.tests import rational
from robustglm.tests.solvers.test_against_brute_force import TREES, forcing

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def check(name, seed, recwarn):
    """Whether the fit is proved, once its claims have been verified."""
    exog, y, q = rational.strained_problem(name, seed)
    try:
        model = LMS(y, exog, q=q)
    except InputError as error:
        assert "collinear" in str(error) or "does not vary" in str(error)
        return None
    recwarn.clear()
    with forcing(TREES[seed % 3], seed % 2):
        results = model.fit(progress=False)
    reached = rational.objective(exog, y, results.params, q)
    if results.objective == 0:
        assert float(reached) ** 0.5 <= 1e-14 * (np.abs(exog) @ np.abs(results.params)).max()
        return True
    assert results.objective == pytest.approx(float(reached), rel=1e-12), seed
    assert not results.lower_bound or not rational.can_reach(exog, y, q, results.lower_bound), seed
    if results.is_exact:
        level = reached * (1 - Fraction(1, 10**7))
        if rational.can_reach(exog, y, q, level):
            # Then the better fits must all fall between two doubles of the coarsest coefficient.
            params = results.params.to_numpy()
            assert any(
                rational.only_between_doubles(exog, y, q, level, j, b) for j, b in enumerate(params)
            ), seed
    else:
        assert any(warning.category is ProofWarning for warning in recwarn), seed
    return results.is_exact


@pytest.mark.parametrize("name", rational.STRAINS)
def test_claims_hold_in_exact_arithmetic(name, recwarn):
    proved = [check(name, seed, recwarn) for seed in range(16)]
    assert proved.count(True) >= 4


@pytest.mark.slow
@pytest.mark.parametrize("name", rational.STRAINS)
def test_claims_hold_in_exact_arithmetic_on_many_problems(name, recwarn):
    proved = [check(name, seed, recwarn) for seed in range(100, 400)]
    print(name, {outcome: proved.count(outcome) for outcome in (True, False, None)})


def test_the_twin_finds_a_known_optimum():
    exog, y = np.ones((5, 1)), np.array([0.0, 1, 3, 10, 20])
    assert rational.can_reach(exog, y, 3, 2.25) and not rational.can_reach(exog, y, 3, 2.2499)


def test_sums_are_rounded_once():
    rng = np.random.default_rng(0)
    lines, factors = rng.normal(size=(3, 50)) + 1e9, np.array([0.1, 0.2, -0.3])
    exact = [float(sum(map(lambda a, b: Fraction(a) * Fraction(b), x, factors))) for x in lines.T]
    assert accurate_sum((factors, lines)) == pytest.approx(exact, rel=3e-16, abs=0)


def test_only_exact_dependencies_are_claimed():
    x = np.arange(1.0, 8)
    (vector,) = exact_null_vectors(np.array([np.ones(7), x, 3 * x + 2])).values()
    assert list(vector) == [-2, -3, 1]
    assert exact_null_vectors(np.array([np.ones(7), x, x * 0.1])) == {}
