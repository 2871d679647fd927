"""An absorbed design does what the same design with dummy columns does."""

import numpy as np
import pytest

from robustglm.exceptions import NoEstimateError
from robustglm.numerics.centring import Centring
from robustglm.numerics.design import AbsorbedDesign, DenseDesign
from robustglm.numerics.factors import Factors


def designs(sizes, seed=0):
    rng = np.random.default_rng(seed)
    n = 300
    codes = [rng.permutation(np.arange(n) % size) for size in sizes]
    columns = rng.normal(size=(2, n)) + codes[0]
    dummies = [
        np.eye(size)[own].T[k > 0 :] for k, (size, own) in enumerate(zip(sizes, codes, strict=True))
    ]
    dense = DenseDesign(np.vstack([columns, *dummies]))
    return AbsorbedDesign(columns, Factors(codes, sizes)), dense, rng


@pytest.mark.parametrize("sizes", [[40], [7, 40], [30, 5, 11]])
def test_absorbing_equals_dummies(sizes):
    absorbed, dense, rng = designs(sizes)
    weights = rng.random(300)
    terms = weights * rng.normal(size=300)
    ours, theirs = (design.solve(weights, terms).coefficients for design in (absorbed, dense))
    assert absorbed.rank == dense.rank
    np.testing.assert_allclose(ours[:2], theirs[:2], atol=1e-8)
    np.testing.assert_allclose(absorbed.predict(ours), dense.predict(theirs), atol=1e-7)
    np.testing.assert_allclose(absorbed.hat_values(weights), dense.hat_values(weights), atol=1e-7)
    orthogonality = dense.columns[2:] @ (absorbed.within(weights) * weights).T
    np.testing.assert_allclose(orthogonality, 0, atol=1e-5)


def test_medians_are_those_of_each_level():
    absorbed, _, rng = designs([7, 40])
    values = rng.integers(9, size=(2, 300)).astype(float)
    for factor, codes in enumerate(absorbed.factors.codes):
        expected = [np.median(values[:, codes == k], axis=1) for k in range(codes.max() + 1)]
        np.testing.assert_array_equal(absorbed.factors.medians(values, factor).T, expected)


def test_centring_changes_no_prediction():
    absorbed, _, rng = designs([7, 40])
    centring = Centring.of(absorbed.columns.T, absorbed.factors)
    params, effects = rng.normal(size=2), rng.normal(size=47)
    coefficients = centring.coefficients(params, effects)
    expected = absorbed.predict(np.append(params, effects))
    np.testing.assert_allclose(centring.design.predict(coefficients), expected, atol=1e-10)
    np.testing.assert_allclose(centring.params_and_effects(coefficients)[1], effects, atol=1e-10)


def test_a_solver_that_runs_out_of_steps_says_so(monkeypatch):
    absorbed, _, _ = designs([30, 5, 11])
    monkeypatch.setattr("robustglm.numerics.factors._MOST_STEPS", 2)
    with pytest.raises(NoEstimateError, match="fixed effects were not found"):
        absorbed.within(np.ones(300))
