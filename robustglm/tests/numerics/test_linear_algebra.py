import numpy as np
import pytest

from robustglm.exceptions import SeparationError
from robustglm.numerics import linear_algebra as algebra
from robustglm.numerics.scaling import Scaling, constant_combination
from robustglm.solvers import separation

X = np.random.default_rng(0).normal(size=(3, 5000))


@pytest.mark.parametrize("unit", [1e-4, 1.0])
def test_a_dependency_is_named_whatever_the_units_and_one_late_row_ends_it(unit):
    columns = np.vstack([X, X[0] - 2 * X[2]]) * unit
    assert algebra._is_well_conditioned(columns[:3]) and not algebra._is_well_conditioned(columns)
    assert algebra.first_dependency(columns).tolist() == [0, 2, 3]
    columns[3, -1] += unit
    assert algebra.first_dependency(columns) is None
    assert algebra.first_dependency(columns, np.arange(4999)).tolist() == [0, 2, 3]


def test_a_far_row_does_not_make_columns_look_alike():
    assert algebra.first_dependency(np.c_[X[:, :50], np.full(3, 1e12)]) is None


@pytest.mark.parametrize("size", [3, 20])
def test_inverses_keep_their_digits_in_any_units_and_skip_what_is_unknown(size):
    root, units = X.ravel()[: 40 * size].reshape(size, 40), np.geomspace(1e-40, 1e40, size)
    matrix, squares = root @ root.T, np.outer(units, units)
    assert np.allclose(algebra.symmetric_inverse(matrix * squares) * squares, np.linalg.inv(matrix))
    padded = algebra.symmetric_inverse(np.pad(matrix, (0, 1)))
    assert np.allclose(padded, np.pad(np.linalg.inv(matrix), (0, 1)))


def test_span_and_null():
    span, null = algebra.span_and_null(np.vstack([X[:2], X[0] + X[1]]))
    assert span.shape == (2, 3) and np.allclose(null / null[0, 0], [[1, 1, -1]])


def test_standardising_uses_weighted_moments_and_codes_two_values_as_zero_and_one():
    exog, weights = np.c_[np.full(60, 2.0), 3 + 4 * (X[0, :60] > 0), 9 + X[1, :60]], X[2, :60] ** 2
    constant, dummy, number = Scaling.standardising(exog, weights, False).columns(exog)
    assert np.all(constant == 1) and np.array_equal(dummy, X[0, :60] > 0)
    assert np.average([number, number**2], 1, weights) == pytest.approx([0, 1])
    assert not Scaling.standardising(exog[:, 1:], weights, False).center.any()
    # Only rows without weight vary here.
    lone = Scaling.standardising(np.array([[3.0], [3], [1], [9]]), np.array([1, 1, 0, 0]), True)
    assert (lone.center, lone.spread) == (3, 8)


def test_scaling_by_medians_is_a_change_of_coefficients():
    level = np.arange(201) % 3
    exog = np.c_[np.append(np.arange(200.0), 1e12), level == 0, level == 1, level == 2]
    scaling, params = Scaling.of(exog), np.array([1e-3, 2, 3, 4])
    assert constant_combination(exog).tolist() == [0, 1, 1, 1]
    assert (scaling.center[-1], scaling.spread[-1]) == (100, 50)
    assert np.allclose(scaling.scaled_params(params) @ scaling.columns(exog), exog @ params)
    assert np.allclose(scaling.matrix @ scaling.scaled_params(params), params)
    exog[150, 2] = 1
    assert constant_combination(exog) is None


def constraints(slope):
    sides = np.sign(slope * X[0] + np.random.default_rng(1).logistic(size=5000))
    return np.vstack([np.ones(5000), X]) * sides


@pytest.mark.parametrize("slope", [0, 2, 4])
def test_ordinary_overlap_needs_no_linear_programme(slope):
    assert separation._is_balanced(constraints(slope))


def test_one_row_in_thousands_decides_separation():
    rows, names = constraints(1e9), {1: "a", 2: "b", 3: "c"}
    with pytest.raises(SeparationError, match="separated by a, so"):
        separation.require_overlap(rows, names, "", "")
    rows[:, 1234] = [0, -1, 0, 0]
    separation.require_overlap(rows, names, "", "")
    assert not separation._is_balanced(np.vstack([rows, rows[1]]))
