import itertools

import numpy as np
import pytest
from scipy import stats

from robustglm import datasets, mcd
from robustglm.exceptions import InputError, SingularScatterError
from robustglm.solvers.mcd.reweighted import reweighted_mcd
from robustglm.tests.support import case_name, reference


@pytest.mark.parametrize("case", reference("mcd"), ids=case_name)
def test_subsets_are_as_good_as_robustbase(case):
    table = datasets.load(case["data"])[case["columns"]]
    support = mcd(table).support
    assert support.sum() == case["h"]
    assert np.linalg.slogdet(table[support].cov())[1] <= case["log_det"] + 1e-9


@pytest.mark.parametrize("p", [1, 2, 3])
def test_subset_is_the_best_of_all(p):
    x = np.random.default_rng(p).standard_t(2, (14, p))
    support = mcd(x).support

    def volume(rows):
        return np.linalg.det(np.atleast_2d(np.cov(x[rows].T)))

    subsets = itertools.combinations(range(14), support.sum())
    assert volume(support) == pytest.approx(min(volume(list(rows)) for rows in subsets))


@pytest.mark.parametrize(
    ("n", "p", "reps", "low", "high"), [(50, 3, 200, 0.02, 0.05), (20_000, 4, 2, 0.022, 0.028)]
)
def test_clean_rows_rarely_pass_the_cutoff(n, p, reps, low, high):
    fits = [mcd(x) for x in np.random.default_rng(0).normal(size=(reps, n, p))]
    assert low < np.mean([fit.distances**2 > stats.chi2.ppf(0.975, p) for fit in fits]) < high
    precisions = [np.linalg.inv(fit.covariance) for fit in fits]
    assert np.allclose(np.mean(precisions, axis=0), np.eye(p), atol=0.1)


@pytest.mark.parametrize("n", [80, 3000])
def test_affine_equivariance_and_row_order(n):
    rng = np.random.default_rng(0)
    x, mixing, order = rng.standard_t(3, (n, 3)), rng.normal(size=(3, 3)), rng.permutation(n)
    plain, moved = mcd(x), mcd(x[order] @ mixing + 1000)
    assert np.allclose(moved.distances, plain.distances[order])
    assert np.allclose(moved.location, plain.location @ mixing + 1000)
    assert np.allclose(moved.covariance, mixing.T @ plain.covariance @ mixing)


@pytest.mark.parametrize("far", [10.0, 1e15])
@pytest.mark.parametrize(("share", "breakdown"), [(0.2, 0.25), (0.4, 0.5)])
def test_a_cluster_is_left_out(far, share, breakdown):
    x, bad = np.random.default_rng(0).normal(size=(200, 3)), int(200 * share)
    x[:bad] += far
    fit = mcd(x, breakdown)
    assert not fit.support[:bad].any() and np.abs(fit.location).max() < 0.4


def test_a_hyperplane_is_named():
    table = datasets.load("hbk")
    table.loc[:64, "X3"] = table.X1 - 2 * table.X2
    with pytest.raises(SingularScatterError, match="hyperplane in X1, X2, X3"):
        mcd(table)


@pytest.mark.parametrize("arguments", [([1.0, np.nan, 3, 4],), (np.eye(5), 0.6), ([],)])
def test_bad_input(arguments):
    with pytest.raises(InputError):
        mcd(*arguments)


@pytest.mark.parametrize(("n", "p", "breakdown"), [(20, 2, 0.5), (30, 5, 0.25), (40, 1, 0.5)])
def test_small_samples_get_about_the_true_volume(n, p, breakdown):
    rng, volumes = np.random.default_rng(0), []
    for x in rng.normal(size=(250, p, n)):
        raw = reweighted_mcd(x, "abcde", breakdown, rng).raw
        volumes.append(np.square(np.diag(raw.root)).prod() ** (1 / p))
    assert np.mean(volumes) == pytest.approx(1, abs=0.08)


def test_the_search_of_many_rows_ends_at_a_subset_that_no_step_improves():
    x = np.random.default_rng(0).standard_t(3, (15_000, 3))
    x[:4000] = x[:4000] / 3 + 6
    support = mcd(x, 0.5).support
    centred = x - x[support].mean(axis=0)
    distances = np.sum(centred @ np.linalg.inv(np.cov(x[support].T)) * centred, axis=1)
    assert support.sum() == 7502 and not support[:4000].any()
    assert distances[support].max() <= distances[~support].min()
