import numpy as np
import pytest
from scipy import stats

from robustglm.solvers.remote_groups import gaps


def remote_by_the_manual(values):
    """The rows above the median that are remote, and how many straggle, one size at a time."""
    falling = np.sort(values - np.sort(values)[(values.size - 1) // 2])[::-1]
    on_side, sizes = np.sum(falling > 0), np.sort(np.abs(falling[falling != 0]))
    most, cuts = min(values.size // 4, 2 * sizes.size // 3), []
    for k in range(1, min(most, on_side) + 1):
        group, rest = falling[:k], falling[k:]
        spread = max(sizes[(sizes.size - k - 1) // 2], falling[(k + on_side) // 2]) / 0.67448975
        width = max(group[-1] * (1 - 1 / (1.4 + 1 / k)), spread)
        inside, gap = np.sum(rest > group[-1] - width), group[-1] - rest[0]
        dense = min(group[(k - 1) // 2] - group[-1], group[k // 4] - group[3 * k // 4])
        width = max(width, gap)
        if (
            group[(k - 1) // 2] > 3 * spread
            and inside <= min(k / 10 + k**0.5, k / 4, most - k)
            and gap > 0
            and stats.binom.cdf(inside, inside + (k + 1) // 2, width / (width + dense)) < 0.07
        ):
            cuts.append((k, inside, gap))
    near = [cut for cut in cuts if cut[0] <= 1.5 * (cuts[0][0] + 1)]
    return max(near, key=lambda cut: cut[2])[:2] if cuts else (0, 0)


def line(n, seed):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=n), rng.lognormal(size=n), rng.standard_t(3, n))[seed % 3]
    k = int(n * rng.choice([0.005, 0.03, 0.1, 0.2, 0.24]))
    values[:k] = rng.uniform(3, 14) + rng.choice([0.1, 0.6, 2]) * rng.normal(size=k)
    return values.round(rng.choice([0, 8], p=[0.2, 0.8]))


@pytest.mark.parametrize("side", [1, -1])
def test_the_outermost_group_is_that_of_the_manual(side):
    found = 0
    for seed in range(300):
        values = line(81 + 40 * (seed % 4), seed)
        count, stragglers = remote_by_the_manual(values)
        pairs = gaps._outermost(side * values, np.arange(values.size), "x", 0.07)
        groups = [group for _, group in pairs if values[group.rows[0]] > np.median(values)]
        assert [(g.rows.size, g.stragglers.size) for g in groups] == [(count, stragglers)][:count]
        for group in groups:
            falling, found = np.sort(values)[::-1], found + 1
            assert values[group.rows].min() == falling[count - 1]
            assert np.array_equal(values[group.neighbours], falling[count:])
    assert 100 < found < 250


def test_a_glance_at_many_rows_misses_no_group_and_spares_ordinary_lines(monkeypatch):
    lines = [side * line(20_000, seed) for seed in range(40) for side in (1, -1)]
    glances = [gaps._may_have_gap(values) for values in lines]
    ordinary = np.random.default_rng(0).normal(size=(10, 20_000)) + 7
    assert sum(gaps._may_have_gap(values) for values in [*ordinary, *np.exp(ordinary / 5)]) <= 2
    monkeypatch.setattr(gaps, "_may_have_gap", lambda values: True)
    has_gap = [bool(gaps._outermost(values, np.arange(20_000), "x", 0.07)) for values in lines]
    assert sum(has_gap) > 20 and np.all(np.array(glances) >= has_gap)


def test_the_clearest_group_goes_first_and_together_they_stay_below_a_quarter():
    x, z = np.random.default_rng(0).uniform(size=(2, 200))
    x[:10], z[10:40], x[40:65] = 30, -30, 5
    groups, rest = gaps.groups_along({"x": x, "z": z}, np.arange(200))
    assert [(g.along, g.rows[0], g.rows.size) for g in groups] == [("z", 10, 30), ("x", 0, 10)]
    assert np.array_equal(rest, np.arange(40, 200))


def test_each_cone_of_leverage_points_gives_one_direction():
    points = np.array([[5, 0], [8, 3], [0, -20], [1, 1], [-2, 0]]).T
    second = np.array([8, 3]) / np.hypot(8, 3) + [1, 0]
    first = np.array([0, -1])
    assert np.allclose(gaps.leverage_directions(points, 3), [first + second, first, second])
    assert gaps.leverage_directions(points, 30).shape == (0, 2)
