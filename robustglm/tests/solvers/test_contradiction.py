"""The verdict on a remote group, on either side of each border that the manual gives."""

from dataclasses import dataclass

import numpy as np
import pytest

from robustglm.solvers.remote_groups import contradiction
from robustglm.solvers.remote_groups.gaps import RemoteGroup
from robustglm.tuning import NORMAL_MAD


@dataclass
class ReducedFit:
    """Fixed residuals, whose predictions all have one standard error."""

    values: np.ndarray
    error: float
    typical_size = NORMAL_MAD

    def residuals(self, rows, shifts):
        return self.values[rows] - self.error * shifts[:, None]

    def deviances(self, rows, shifts):
        return self.residuals(rows, shifts) ** 2


def set_aside(residuals, error=1e-3, spread=1.0, stragglers=()):
    values = spread * np.concatenate([residuals, stragglers, [NORMAL_MAD]])
    rows = np.split(np.arange(values.size), [len(residuals), values.size - 1])
    verdict = contradiction.forward_search(
        [RemoteGroup(*rows, "x")], lambda rows: ReducedFit(values, error)
    )
    return [] if verdict is None else contradiction.rows_of(verdict.aside).tolist()


@pytest.mark.parametrize("spread", [1.0, 3.0])
@pytest.mark.parametrize(("count", "error"), [(1, 1e-3), (1, 2), (2, 1e-3), (4, 1), (50, 1)])
def test_a_mean_residual_must_pass_its_standard_error_by_enough(count, error, spread):
    border = (2 + 1 / count) * np.sqrt(1 / count + error**2)
    assert set_aside([0.96 * border] * count, error, spread) == []
    assert len(set_aside([-1.04 * border] * count, error, spread)) == count


def test_a_slight_misfit_is_no_reason_however_many_rows_share_it():
    assert [len(set_aside([size] * 100)) for size in (1.25, 1.35)] == [0, 100]


def test_rows_that_side_with_the_fit_stay_unless_their_group_is_as_scattered():
    assert set_aside([5.0] * 9 + [0.1]) == list(range(9))
    assert set_aside([*np.linspace(2, 8, 9), -1.5]) == list(range(10))


def test_a_few_gross_rows_in_a_sound_group_are_left_to_the_norm():
    assert set_aside([9.0] + [0] * 19) == []
    assert set_aside([9.0] * 3 + [0] * 17) == [0, 1, 2]


def test_stragglers_go_along_if_they_are_off_the_same_way():
    assert set_aside([-9.0, -9], stragglers=[3, -3, -2], error=1) == [0, 1, 3]


def test_rows_of_another_remote_group_are_no_neighbours():
    values = np.repeat([9.0, 1e6, NORMAL_MAD], [5, 20, 60])
    first, second, bulk = np.split(np.arange(85), [5, 25])
    groups = [
        RemoteGroup(first, first[:0], np.append(second, bulk), "x"),
        RemoteGroup(second, first[:0], bulk, "z"),
    ]
    verdict = contradiction.forward_search(groups, lambda rows: ReducedFit(values, 0.1))
    assert contradiction.rows_of(verdict.aside).tolist() == list(range(25))
