from fractions import Fraction

import numpy as np
import pandas as pd
import patsy
import pytest
from statsmodels.genmod import families

from robustglm import LMD, LMS, lmd, lms
from robustglm.exceptions import NoEstimateError
from robustglm.solvers.least_quantile.levels import Levels
from robustglm.solvers.least_quantile.proof import level_prover, rounds
from robustglm.tests.brute_force import KINDS, most_slabs_met_by_level
from robustglm.tests.solvers.test_against_brute_force import forcing

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def panel(n, levels, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    data["g"], data["d"] = np.arange(n) % levels, (rng.random(n) < 0.15).astype(int)
    signal = data.x + data.z + data.d + rng.normal(size=levels)[data.g]
    return data.assign(y=signal + rng.normal(size=n) + 15 * (rng.random(n) < 0.15))


@pytest.mark.parametrize(
    ("terms", "count"),
    [
        ("x + d + C(g)", 6),
        ("0 + C(g) + x", 6),
        ("C(g, Sum) + d", 6),
        ("C(g, Helmert) + x", 6),
        ("C(g, Poly) + x", 6),
        ("d * I(1 * (g > 2)) + x", 4),
        ("x + z", 1),
        ("0 + x + d", None),
    ],
)
def test_a_factor_is_found_under_any_coding(terms, count):
    columns = np.asarray(patsy.dmatrix(terms, panel(120, 6, 0))).T
    levels = Levels.find(columns)
    assert (levels and levels.count) == count
    if levels:
        indicators = levels.codes == np.arange(count)[:, None]
        assert np.linalg.matrix_rank(np.vstack([columns[levels.is_intercept], indicators])) == count


def test_scattered_dummies_in_an_array_are_proved_like_a_formula():
    data = panel(200, 25, 1)
    exog = np.asarray(patsy.dmatrix("x + z + C(g)", data))
    shuffled = LMS(data.y, exog[:, np.random.default_rng(0).permutation(27)]).fit()
    assert shuffled.is_exact
    assert shuffled.objective == pytest.approx(lms("y ~ x + z + C(g)", data).fit().objective, 2e-7)


def check_one_slope(name, seed):
    kind, rng = KINDS[name], np.random.default_rng(seed)
    count = int(rng.integers(2, 20))
    levels = np.append(np.arange(count), rng.integers(count, size=int(rng.integers(8, 50))))
    n, weights = levels.size, np.ones(levels.size)
    # The last two put the optimum far out, or on the way to the horizon.
    x = [
        rng.normal(size=n),
        rng.integers(0, 4, n) * 0.1,
        rng.random(n) < 0.2,
        rng.normal(size=n) * np.where(rng.random(n) < 0.7, 1e-6, 1),
        rng.normal(size=n) + 1e3 * rng.normal(size=count)[levels],
    ][seed % 5].astype(float)
    y = np.ceil(rng.gamma(2, 2, n) * 2) / 2
    if kind.responses == "share":
        weights = rng.integers(4, 12, n).astype(float)
        y = rng.binomial(weights.astype(int), rng.uniform(0.2, 0.8, n)) / weights
    elif kind.responses == "count":
        y = rng.poisson(y).astype(float)
    exog = np.column_stack([x, levels[:, None] == np.arange(count)])
    if np.linalg.matrix_rank(exog) <= count:
        return None
    offset = rng.normal(size=n) * rng.choice([0, 0.05])
    model = LMD(y, exog, kind.family, var_weights=weights, offset=offset)

    def most_rows_within(level):
        lo, hi = kind.slabs(y, weights, level)
        real = lo <= hi
        return most_slabs_met_by_level(
            x[real], levels[real], *(np.array([lo, hi]) - offset)[:, real]
        )

    try:
        with forcing("levels", seed % 2):
            results = model.fit(progress=False)
    except NoEstimateError:
        assert most_rows_within(1e-6) >= model.q
        return None
    reached = np.sort(kind.deviances(y, weights, exog @ results.params.to_numpy() + offset))
    assert reached[model.q - 1] == pytest.approx(results.objective, rel=1e-6, abs=1e-9)
    if results.lower_bound > 1e-8:
        assert most_rows_within(results.lower_bound * (1 - 1e-5)) < model.q
    return results.is_exact


@pytest.mark.parametrize("name", KINDS)
def test_many_levels_against_brute_force(name):
    first = 5 * list(KINDS).index(name)
    proved = [check_one_slope(name, seed) for seed in range(first, first + 3)]
    assert proved.count(True) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_many_levels_against_brute_force_on_many_problems(name):
    proved = [check_one_slope(name, seed) for seed in range(200, 240)]
    print(name, {outcome: proved.count(outcome) for outcome in (True, False, None)})


@pytest.mark.parametrize("terms", ["x + d + C(g)", "x.round() + d + C(g)", "C(h) + C(g)"])
def test_ties_and_flat_directions_need_no_other_prover(terms, monkeypatch):
    data = panel(240, 16, 2).assign(h=np.random.default_rng(0).integers(3, size=240))
    monkeypatch.setattr(rounds, "_LONGEST_FALLBACK", 0)
    assert lms(f"y.round() ~ {terms}", data).fit().is_exact


def test_a_wide_panel_is_proved_and_searched_well():
    data = panel(500, 100, 3)
    model = lmd("y ~ x + C(g)", data.assign(y=np.exp(3 + data.y / 5).round()), families.Poisson())
    best = model.fit()
    assert best.is_exact and model.fit(method="search").objective <= 1.05 * best.objective


def test_the_search_crosses_the_plateaus_of_small_counts():
    def excesses():
        for seed in range(6):
            data = panel(70, 4, seed)
            data["y"] = np.random.default_rng(seed).poisson(np.exp(1 + data.x / 5 + data.d))
            model = lmd("y ~ x + d + C(g)", data, families.Poisson())
            yield model.fit(method="search").objective / model.fit().objective - 1

    assert max(excesses()) <= 0.05


@pytest.mark.parametrize("n, levels", [(70, 4), (300, 2)])
def test_the_levels_take_over_where_ties_stall_the_general_prover(n, levels):
    data = panel(n, levels, 8)
    data["y"] = np.random.default_rng(8).poisson(np.exp(1 + data.x / 5 + data.d))
    assert lmd("y ~ x + d + C(g)", data, families.Poisson()).fit().is_exact


@pytest.mark.parametrize("most_kept", [0, 1000])
def test_boxes_that_slid_are_searched_again_when_the_slabs_shrink(most_kept, monkeypatch):
    monkeypatch.setattr(level_prover, "_MOST_KEPT", most_kept)
    levels = [[(0.04, -0.06, 0)], [(-0.46, 0.55, 0)], [(-0.43, 0.61, 0)]]
    for y, far in ((2.796, 50), (-1.196, 250), (2.796, 450), (-1.196, 650)):
        levels.append([(1, 0, y), *((0, 3, k * far) for k in (1, 2, 3))])
    levels += [[(0, 0, 2)], [(0, 0, 2)], [(0, -0.002, 1.9986)], [(0, 0.002, 1.9932)]]
    levels += [[(0, 0, 1.997)], []]
    rows = np.array([(g, *row) for g, level in enumerate(levels) for row in [(0, 0, 0), *level]])
    exog, y = np.c_[rows[:, :1] == np.arange(13), rows[:, 1:3]], rows[:, 3]
    best = [-0.055, 0.5415, 0.5685, *[0.998, -0.998] * 2, 0, 0, 0.998, 0.9979, 0, 0, 0.8, -1.3]
    results = LMS(y, exog, q=22).fit()
    assert results.is_exact
    assert results.objective == pytest.approx(np.sort((y - exog @ best) ** 2)[21], rel=1e-7)


def test_the_tip_of_a_thin_wedge_of_better_fits_is_followed():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["x", "z"])
    data["g"], shifted = np.arange(2000) % 50, rng.permutation(2000) < 300
    data["y"] = data.x + data.z + rng.normal(size=50)[data.g] + rng.normal(size=2000) + 15 * shifted
    assert lms("y ~ x + z + C(g)", data).fit(method="exact").is_exact


@pytest.mark.parametrize("terms", ["x + C(g)", "x | g"])
@pytest.mark.parametrize(("levels", "size"), [(50, 3), (10, 3), (60, 2), (40, 4)])
@pytest.mark.parametrize("shift", [100, -100])
def test_a_lone_outlier_does_not_become_its_levels_intercept(terms, levels, size, shift):
    for seed in range(3):
        rng, g = np.random.default_rng(seed), np.repeat(np.arange(levels), size)
        x = rng.normal(size=g.size)
        y = rng.normal(size=levels)[g] + x + rng.normal(size=g.size)
        bad = rng.choice(levels, levels // 5, replace=False) * size + rng.integers(size)
        y[bad] += shift
        results = lms(f"y ~ {terms}", pd.DataFrame({"y": y, "x": x, "g": g})).fit()
        assert results.is_exact
        assert np.flatnonzero(results.resid.abs() > 50).tolist() == sorted(bad)


@pytest.mark.parametrize(("seed", "terms"), [(1, "+ C(g)"), (3, "| g"), (4, "| g")])
def test_noise_in_the_last_digits_of_decimals_does_not_lose_the_proof(seed, terms):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(30), 5)
    start = rng.integers(10, 60, 30)[g]
    rises = (rng.random((30, 5)) < 0.3) * rng.integers(1, 4, (30, 5))
    tenths = start + np.cumsum(rises, axis=1).ravel()
    y = (rng.normal(size=30)[g] + tenths / 10 + rng.normal(size=150)).round(2)
    data = pd.DataFrame({"y": y, "g": g, "tenths": tenths, "post": np.arange(150) % 5 // 2 > 0})
    decimal = lms(f"y ~ I(tenths / 10) + post {terms}", data).fit(method="exact")
    whole = lms(f"y ~ tenths + post {terms}", data).fit(method="exact")
    assert decimal.is_exact
    assert decimal.objective == pytest.approx(whole.objective, rel=2e-7)


def test_the_bound_allows_for_huge_slopes_that_fit_the_noise():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(20), 4)
    post = np.arange(80) % 4 // 2
    rate = (rng.integers(10, 60, 20)[g] + post * np.where(g < 18, 3, 7)) / 10
    moves = [Fraction(x) - Fraction(3, 10) * int(d) for x, d in zip(rate, post, strict=True)]
    noise = np.array(
        [float(10**16 * (move - moves[4 * k])) for move, k in zip(moves, g, strict=True)]
    )
    # Slopes of 1e16 and -3e15 miss the first 72 rows by at most 0.01.
    y = np.where(g < 18, noise, 0) + rng.uniform(-0.01, 0.01, 80)
    data = pd.DataFrame({"y": y, "g": g, "rate": rate, "post": post})
    results = lms("y ~ rate + post | g", data, q=70).fit(method="exact")
    assert results.lower_bound <= 1e-4 < results.objective
