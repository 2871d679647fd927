import numpy as np
import pytest
from scipy import stats

from robustglm import asymptotic_efficiency, lms, rglm, simulate_efficiency, wml
from robustglm.tests.support import frame, ordinal_sample

# Table 1 of Croux, Haesbroeck and Ruwet: thresholds and slopes, for n = 50, 200 and infinity.
TABLE_1 = {
    ("hard", 2): [(0.984, 0.941), (0.989, 0.961), (0.991, 0.963)],
    ("hard", 3): [(0.951, 0.922), (0.986, 0.962), (0.990, 0.965)],
    ("hard", 5): [(0.767, 0.686), (0.973, 0.951), (0.986, 0.964)],
    ("student", 2): [(0.953, 0.959), (0.947, 0.933), (0.943, 0.922)],
    ("student", 3): [(0.940, 0.956), (0.926, 0.929), (0.921, 0.909)],
    ("student", 5): [(0.975, 0.978), (0.904, 0.919), (0.893, 0.894)],
}
GROUPS = ["thresholds", "slopes"]


def setting(p):
    return np.ones(p), stats.norm.ppf([1 / 3, 2 / 3]) * np.sqrt(1 + p)


@pytest.mark.parametrize(("weight_function", "p"), TABLE_1)
def test_asymptotic_entries_of_table_one(weight_function, p):
    found = asymptotic_efficiency(*setting(p), distr="probit", weight_function=weight_function)
    assert np.allclose(found[GROUPS], TABLE_1[weight_function, p][2], atol=0.004, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weight_function", "p", "nobs"),
    [(*key, n) for key in TABLE_1 for n in (50, 200) if (key[1], n) != (5, 50)],
)
def test_simulated_entries_of_table_one(weight_function, p, nobs):
    options = {"distr": "probit", "weight_function": weight_function, "n_jobs": -1}
    found = simulate_efficiency(*setting(p), nobs=nobs, reps=5000, **options)
    assert np.allclose(found[GROUPS], TABLE_1[weight_function, p][nobs == 200], atol=0.03, rtol=0)


@pytest.mark.parametrize("slopes", [[1.5], [2.0, -0.5, 0.0], [0.0, 0.0]])
def test_quadrature_agrees_with_a_large_sample(slopes):
    data = ordinal_sample(60_000, slopes, [-0.5, 1.5], 0)
    fitted = wml(f"y ~ {' + '.join(data.columns[:-1])}", data).fit().asymptotic_efficiency()
    assert np.allclose(asymptotic_efficiency(slopes, [-0.5, 1.5]), fitted, atol=0.005)
    assert np.allclose(asymptotic_efficiency(slopes, [0], weight_function=None), 1)


def test_simulation_ignores_the_number_of_workers_and_counts_failures():
    one, two = (simulate_efficiency([3.0], [-1, 1], nobs=12, reps=60, n_jobs=k) for k in (1, 2))
    assert one.equals(two)
    assert 0 < one["n_failed"] < 60 and one["slopes_se"] > 0


def test_raw_and_refined_efficiency():
    raw = lms("amount ~ x", frame(100)).fit()
    assert not raw.asymptotic_efficiency().any() and "n^(1/3)" in raw.asymptotic_efficiency().name
    assert raw.simulate_efficiency(reps=60)["slopes"] < 0.35
    refined = rglm("amount ~ x", frame(100)).fit()
    assert np.allclose(refined.asymptotic_efficiency(), 0.95, atol=1e-3)
    simulated = refined.simulate_efficiency(reps=60)
    assert abs(simulated["slopes"] - 0.95) < 3 * simulated["slopes_se"]
