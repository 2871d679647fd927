"""Each way of recognising a stored function by itself, since the others often stand in for it."""

import numpy as np
import pytest

from robustglm.solvers.remote_groups import derived

X, Z, W = np.random.default_rng(0).lognormal(0, 0.7, (3, 3000))
D = np.arange(3000) % 2.0


def nudged(values):
    """One row, which no trial includes, is off."""
    values = values.copy()
    values[np.setdiff1d(np.flatnonzero(values), derived._trial_rows(values))[5]] += values.std()
    return values


@pytest.mark.parametrize(
    ("test", "yes", "no"),
    [
        ("power", [(X - 2) ** 2, X**4 - 9 * X**3 + 20 * X**2], [X**5, np.log(X), X * Z]),
        ("curve", [np.log(X), np.abs(Z - 1), np.maximum(X, 1)], [np.sin(5 * X), X + Z / 100]),
        ("product", [(X - 1) * (Z + 3), (Z - 1) * D], [X / Z, X * Z * W, X * W + Z]),
        ("monomial", [X * Z * W, X / Z**2, X**2 * D], [X**0.5 * Z, X + Z, X * Z + 1]),
    ],
)
def test_each_kind_of_function(test, yes, no):
    def holds(target):
        return getattr(derived, f"_is_{test}")(target, [X, Z, W], [D])

    assert all(holds(target) for target in yes)
    assert not any(holds(target) for target in no)
    assert not any(holds(nudged(target)) for target in yes)


@pytest.mark.parametrize(("values", "highest"), [(4, 2), (5, 3), (6, 4), (9, 4)])
def test_a_base_with_few_values_leaves_one_over(values, highest):
    base = np.arange(300.0) % values
    found = [derived._is_power(base**degree, [base], []) for degree in (highest, highest + 1)]
    assert found == [True, False]


def test_rounding_is_forgiven_up_to_a_share_of_the_spread():
    assert derived._is_power((X**2).round(3), [X], [])
    assert not derived._is_power((X**2).round(1), [X], [])
    assert derived._is_power((1e9 + X - 1e9) ** 2, [1e9 + X], [])


def test_a_curve_needs_enough_points_and_straight_stretches():
    for count, expected in ((6, False), (12, True)):
        base = 10 + np.arange(120.0) % count
        assert derived._is_curve(np.log(base), [base], []) == expected
    base = np.arange(120.0) % 30
    assert not derived._is_curve(np.sort(X[:30])[base.astype(int)], [base], [])


def test_trial_rows_are_few_and_include_the_rare_values():
    mostly_zero = X * (np.arange(3000) % 97 == 5)
    rows = derived._trial_rows(mostly_zero)
    assert 30 <= rows.size <= 40 and np.count_nonzero(mostly_zero[rows]) >= 15


def test_products_keep_their_digits_far_from_zero():
    assert derived._is_product(X * Z, [X + 1e8, Z - 1e8], [])


def test_only_one_of_a_product_and_its_factors_is_derived():
    columns = {"xz": X * Z, "x": X, "z": Z, "w": W, "log": np.log(W), "xw": X * W}
    assert derived.derived_columns(columns, []) == ["xz", "log", "xw"]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_and_origins_hide_no_function_and_make_none(unit):
    x, z = unit * (X + 1000), unit * (Z - 500)
    assert derived._is_power(x**2, [x], []) and derived._is_product(x * z, [x, z], [])
    assert not derived._is_power(nudged(x**2), [x], [])
    assert not derived._is_product(nudged(x * z), [x, z], [])
    assert derived._is_monomial(unit * X * Z * W, [X, Z, W], [])
