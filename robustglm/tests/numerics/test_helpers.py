import pickle

import numpy as np
import pytest

from robustglm.inputs.sample import Sample, repeat_rows
from robustglm.numerics.kernel_cache import CacheFiles
from robustglm.numerics.selection import kth_smallest, lower_median, smallest_rows


def test_order_statistics_and_their_ties():
    values = np.array([5.0, 2, 7, 2, 1, 2, 9, 8])
    assert [kth_smallest(values, k) for k in range(1, 9)] == sorted(values)
    assert smallest_rows(values, 3).tolist() == [1, 3, 4]
    assert [lower_median(np.arange(float(n))) for n in (1, 4, 5, 6)] == [0, 1, 2, 2]


def test_rows_repeat_by_their_frequencies_up_to_a_limit():
    assert repeat_rows(np.array([2, 0, 0.4, 0.4, 1.2])).tolist() == [0, 0, 3, 4]
    capped = np.bincount(repeat_rows(np.array([1e9, 3e9])))
    assert capped.sum() < 1e7 and capped[1] == pytest.approx(3 * capped[0], rel=1e-3)


def test_cached_code_comes_back_only_whole_and_of_this_version(tmp_path):
    old, new = (CacheFiles(tmp_path, "kernel", version, pickle.dumps) for version in "ab")
    old.save("signature", [1])
    new.save("signature", [2])
    new.save("other", [3])
    assert [new.load("signature"), new.load("other")] == [[2], [3]]
    assert len(list(tmp_path.iterdir())) == 2
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-1] + b"?")
    assert new.load("signature") is None


def test_sampling_weights_have_a_mean_of_one_over_the_rows_that_count():
    extras = {"sampling_weights": np.array([0.0, 10, 40]), "freq_weights": np.array([5.0, 2, 1])}
    sample = Sample(None, np.ones((3, 1)), None, extras, {})
    assert (sample.sampling_weights.tolist(), sample.case_weights.tolist()) == (
        [0, 0.5, 2],
        [0, 1, 2],
    )
