"""The border between a code for a missing answer and a real value."""

import warnings

import numpy as np
import pandas as pd
import pytest

from robustglm import rglm, wml
from robustglm.exceptions import DataWarning
from robustglm.inputs.missing_codes import warn_of_codes

RATING = [1, 2, 3, 4, 5] * 6


def reported(values, is_scale=False):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        warn_of_codes({"v": pd.Series(values)}, ["v"] * is_scale, None, True)
    return eval(str(caught[0].message).split("missing_values=")[1][:-1])["v"] if caught else []


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*RATING, 8, 9], [8, 9]),
        ([0, 1] * 5 + [9], [9]),
        ([0, 1] * 4 + [9], []),
        ([*range(11)] * 6 + [55], [55]),
        ([*range(12)] * 6 + [55], []),
        ([2, 3, 4] * 9 + [9], []),
        ([1] * 200 + [2] * 50 + [3] * 6 + [9], []),
        ([*RATING, 9, 12], []),
        ([*RATING, -1], [-1]),
        ([-2, -1, 1, 2] * 5, []),
        ([-1, 0, 1, 2, 3], []),
        ([-2, 0, 1, 2, 3], []),
        ([-2, 0, 1, 2, 3, 4], [-2]),
        ([-1, 0.5, 1, 2, 3], []),
        ([-9, -8, 0.5, 1, 2], [-9, -8]),
        ([-99, -10, 0, 40], [-99]),
        ([-99, -10, 0, 75], []),
        ([20, 40, 59, 99], [99]),
        ([20, 40, 60, 99], []),
        ([91, 92, 93, 99], []),
        ([-999, 20, 30, 9998, 9999, np.nan], [-999, 9998, 9999]),
        ([3.5, 999.9, 4], [999.9]),
        ([1, 999], []),
    ],
)
def test_a_code_stands_apart_from_the_other_values(values, codes):
    assert reported(values) == codes


def test_a_scale_has_more_codes_and_only_its_ends_can_be_no_opinion():
    assert (reported([2, 3, 4, 7]), reported([2, 3, 4, 7], True)) == ([], [7])
    assert reported([3, 4, 5, 7], True) == []
    for order, codes in (("no unsure yes", []), ("no yes unsure", ["unsure"])):
        answers = pd.Categorical(order.split(), order.split(), ordered=True)
        assert (reported(answers), reported(answers, True)) == ([], codes)


def test_suspected_codes_reach_the_summary_and_a_coded_level_warns_on_fitting():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "score": rng.integers(1, 6, 200)})
    data.loc[::10, "score"] = -(2**31)
    with pytest.warns(DataWarning, match="missing_values"):
        ordinal, linear = wml("score ~ x", data), rglm("score ~ x", data)
    with pytest.warns(DataWarning, match="levels of score include -2147483648"):
        ordinal.fit()
    assert "real ones: score has -2147483648" in linear.fit().notes[0].text
    marked = wml("score ~ x", data, missing_values=[-(2**31)]).fit()
    assert not {"coded_level", "missing_codes"} & {note.kind for note in marked.notes}
