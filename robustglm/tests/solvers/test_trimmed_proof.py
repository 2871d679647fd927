"""Least trimmed squares against full enumeration in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from robustglm import LTS
from robustglm.exceptions import InputError, ProofWarning
from robustglm.solvers.least_quantile import strategy
from robustglm.solvers.least_quantile.trimmed import TrimmedProblem
from robustglm.tests import rational

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def leave_it_to_the_proof(patch):
    """With a flat start and no concentration, only the boxes can find the optimum."""
    patch.setattr(strategy, "_search", lambda problem, *_: problem.evaluate(np.zeros(problem.p)))
    patch.setattr(TrimmedProblem, "fit_rows", lambda self, *given: self.refitted(*given[:2]))


def check(name, seed, recwarn):
    """Whether the fit is proved, once its claims have been verified."""
    exog, y, q = rational.strained_problem(name, seed)
    try:
        model = LTS(y, exog, q=q)
    except InputError as error:
        assert "collinear" in str(error) or "does not vary" in str(error)
        return None
    recwarn.clear()
    with pytest.MonkeyPatch.context() as patch:
        if seed % 2:
            leave_it_to_the_proof(patch)
        results = model.fit(progress=False, n_jobs=1)
    reached = sum(rational.sorted_squares(exog, y, results.params)[:q])
    if results.objective == 0:
        assert float(reached / q) ** 0.5 <= 1e-14 * (np.abs(exog) @ np.abs(results.params)).max()
        return True
    assert results.objective == pytest.approx(float(reached), rel=1e-12), seed
    optimum = rational.least_trimmed_sum(exog, y, q)
    assert Fraction(results.lower_bound) <= optimum, seed
    if results.is_exact:
        assert reached * (1 - Fraction(1, 10**7)) <= optimum, seed
    elif not any(warning.category is ProofWarning for warning in recwarn):
        assert "gap" in str(results.summary()), seed
    return results.is_exact


@pytest.mark.parametrize("name", rational.STRAINS)
def test_claims_hold_in_exact_arithmetic(name, recwarn):
    proved = [check(name, seed, recwarn) for seed in range(8)]
    assert proved.count(True) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", rational.STRAINS)
def test_claims_hold_in_exact_arithmetic_on_many_problems(name, recwarn):
    proved = [check(name, seed, recwarn) for seed in range(100, 440)]
    print(name, {outcome: proved.count(outcome) for outcome in (True, False, None)})


def test_the_twin_finds_a_known_optimum():
    y = np.array([0.0, 1, 3, 10, 20])
    assert rational.least_trimmed_sum(np.ones((5, 1)), y, 3) == Fraction(14, 3)
    assert rational.least_trimmed_sum(np.ones((5, 2)), y / 2, 2) == Fraction(1, 8)
