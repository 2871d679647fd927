import numpy as np
import pandas as pd
import pytest
from statsmodels.robust import norms

from robustglm import rglm
from robustglm.sensitivity.rejected import one_sided


def table(n=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": np.resize(list("abcd"), n)})
    return data.assign(y=data.x + rng.normal(size=n))


def notes_of(results, kind):
    return [note for note in results.notes if note.kind == kind]


@pytest.mark.parametrize(
    ("above", "below", "n", "noted"),
    [(6, 0, 100, True), (0, 6, 100, True), (5, 0, 100, False), (6, 0, 700, False),
     (40, 10, 500, True), (40, 11, 500, False)],
)  # fmt: skip
def test_one_side_needs_a_share_a_majority_and_significance(above, below, n, noted):
    counts = np.array([above, below, n - above - below], float)
    params = pd.Series([1.0], ["x"])
    notes = one_sided(np.array([9, -9, 0]), counts, params, np.ones(1), params > 0, lambda: None)
    assert len(notes) == noted


@pytest.mark.parametrize("norm", [None, norms.HuberT()])
def test_a_one_sided_tail_is_told_with_the_classical_estimate(norm):
    data = table()
    data.loc[data.x.nlargest(20).index, "y"] += 12
    (note,) = notes_of(rglm("y ~ x", data, M=norm).fit(), "one_sided")
    assert note.terms == ("x",) and "All 20 rows" in note.text and "above" in note.text
    assert f"x is {np.polyfit(data.x, data.y, 1)[0]:.4g}" in note.text


def test_symmetric_outliers_and_least_squares_get_no_such_note():
    data = table()
    data.loc[:19, "y"] += np.resize([12, -12], 20)
    assert not notes_of(rglm("y ~ x", data).fit(), "one_sided")
    data.loc[:19, "y"] = 100
    assert not notes_of(rglm("y ~ x", data, M=norms.LeastSquares()).fit(), "one_sided")


def test_low_weights_that_gather_in_a_level_name_it():
    data = table()
    data.loc[:39, "y"] += 12
    assert not notes_of(rglm("y ~ x + g", data).fit(), "weights_by_level")
    data = table()
    data.loc[data.index[data.g == "c"][:20], "y"] += 12
    (note,) = notes_of(rglm("y ~ x + g", data).fit(), "weights_by_level")
    assert note.terms == ("g[T.c]",) and "g = c: they are 20% of those rows" in note.text
