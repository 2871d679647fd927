"""Slabs and deviances under offsets, and where a mean runs out of digits."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.genmod import families

from robustglm.families import edges
from robustglm.tests.families.test_families import response_of
from robustglm.tests.support import links

Y, WEIGHTS = np.array([0.2, 0.5, 0.9]), np.array([4.0, 10, 30])


@pytest.mark.parametrize("family", [families.Gaussian(), families.Poisson(), families.Binomial()])
def test_an_offset_and_a_predictor_both_move_a_slab(family):
    offset, linear = np.array([[0.3, -1, 2], [0.5, 0.1, -2]])
    response = replace(response_of(family, Y, WEIGHTS), offset=offset)
    assert response.mean_or_limit(linear) == pytest.approx(family.fitted(linear + offset))
    signs = np.sign(response.deviance_residuals(linear))
    assert np.array_equal(signs, np.sign(Y - family.fitted(linear + offset)))
    wider = response.slabs(0.7 * np.exp(2e-4), linear)
    for edge, moved in zip(response.slabs(0.7, linear), wider, strict=True):
        residuals = family.resid_dev(Y, family.fitted(edge + linear + offset), WEIGHTS)
        assert residuals**2 == pytest.approx(0.7)
        assert response.slab_rates(0.7, edge + linear) == pytest.approx(
            abs(moved - edge) / 1e-4, 1e-3
        )


@pytest.mark.parametrize("level", [1.0, 1e3, 1e6])
@pytest.mark.parametrize("link", [links.Logit(), links.Probit(), links.CLogLog()])
def test_edges_enclose_the_level_closely_however_far_out(link, level):
    response = response_of(families.Binomial(link), Y, WEIGHTS)
    for edge in response.enclosing_edges(level):
        assert np.all(response.deviances(edge) >= level)
        assert response.deviances(edge) == pytest.approx(level, rel=1e-6)


def test_an_edge_that_falls_short_is_moved_outside(monkeypatch):
    response, solve = response_of(families.Poisson(), Y, WEIGHTS), edges.predictor_edges
    monkeypatch.setattr(edges, "predictor_edges", lambda rows, level: solve(rows, level / 2))
    for edge in edges.checked_edges(response, 1.0):
        assert np.all((response.deviances(edge) >= 1) & (response.deviances(edge) < 1 + 1e-9))


def test_deviances_go_on_where_the_mean_overflows_or_vanishes():
    eta = np.array([-5000.0, 3.0, 5000.0])
    binomial, gamma = (
        response_of(family, Y, np.ones(3)).deviances(eta)
        for family in (families.Binomial(), families.Gamma(links.Log()))
    )
    losses = Y * (np.log(Y) + np.logaddexp(0, -eta)) + (1 - Y) * (
        np.log1p(-Y) + np.logaddexp(0, eta)
    )
    assert binomial == pytest.approx(2 * losses)
    assert gamma[2] == pytest.approx(2 * (5000 - np.log(0.9) - 1))


@pytest.mark.parametrize("power", [1.2, 1.9])
def test_a_tweedie_zero_has_statsmodels_deviance(power):
    family, y = families.Tweedie(var_power=power), np.array([0.0, 2.0])
    found = response_of(family, y, np.ones(2)).deviances(np.ones(2))
    assert found == pytest.approx(family.resid_dev(y, np.exp(np.ones(2))) ** 2)
