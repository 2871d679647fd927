"""What a summary says of rows without weight, remote values and the columns of the distances."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod.families import NegativeBinomial, Poisson

from robustglm import rglm
from robustglm.inputs.sample import Sample
from robustglm.leverage import distances, rule
from robustglm.leverage.weights import low_weights


def test_rows_without_weight_are_counted_by_cause_and_many_get_a_remark():
    weights, leverage = np.array([[0, 0.05, 1], [0, 1, 1]])
    few, many = (
        low_weights(weights, leverage, np.array([1, 2, rest]))[0].text for rest in (97, 47)
    )
    assert few.endswith("3 of 100 (3.0%), 2 for their residuals and 1 for their leverage.")
    assert many.endswith("The estimates describe the other rows only.")


def test_one_row_and_several_are_described_in_their_own_words():
    one, two = (
        rule.SetAside(np.arange(k), k, "x", None).note(pd.Index([7, 8])).text for k in (1, 2)
    )
    assert one.startswith("1 row is set aside (row 7)") and two.startswith(
        "2 rows are set aside (7"
    )


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize("share", [0.75, 0.85])
def test_remote_values_are_named_if_they_hold_most_of_the_variation(share, unit):
    bulk = np.linspace(-1, 1, 99)
    x = unit * (50 + np.append(bulk, [np.sqrt(bulk @ bulk * share / (1 - share) / 2)] * 2))
    notes = rule.decisive_notes(Sample(None, x[:, None], None, {}, {"x": x}), np.ones(101), ["x"])
    assert ["2 rows) all but decide" in note.text for note in notes] == [True] * (share > 0.8)


def test_each_column_that_is_left_out_has_its_reason():
    x, z, w, v = np.random.default_rng(0).normal(size=(4, 100))
    w[:51], v[:40] = 0, 0
    columns = {"x": x, "z": z, "v": v, "tied": w, "dummy": 1.0 * (x > 0), "total": 1e9 + x + z}
    fit = distances.Leverage.of_columns(columns, {}, True, np.random.default_rng(0), True)
    assert fit.left_out == {
        "tied": "mostly tied",
        "dummy": "two-valued",
        "total": "determined by the others",
    }
    v[:80] = 0
    fit = distances.Leverage.of_columns(
        {"x": x, "v": v}, {}, False, np.random.default_rng(0), False
    )
    assert fit.left_out == {"v": "singular scatter"} and fit.cutoff == pytest.approx(2.2414, 1e-4)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_overdispersion_is_said_to_cost_protection_and_the_advice_restores_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    y = rng.poisson(6 * rng.gamma(np.exp(4 + x / 2) / 6))
    wrong = np.argsort(x)[-30:]
    x[wrong] = rng.uniform(-3, -1, 30)
    model = rglm("y ~ x", pd.DataFrame({"x": x, "y": y}), Poisson())
    default = model.fit()
    advised = rglm("y ~ x", pd.DataFrame({"x": x, "y": y}), NegativeBinomial(alpha=1)).fit(
        alpha="robust"
    )
    (note,) = (note for note in default.notes if note.kind == "norm")
    assert "protects less" in note.text and 'alpha="robust"' in note.text
    assert abs(advised.params["x"] - 0.5) < 0.03 < abs(default.params["x"] - 0.5)
    assert not any("protects less" in note.text for note in advised.notes)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_rows_set_aside_for_curvature_get_its_name_and_a_remedy_that_keeps_them():
    rng = np.random.default_rng(0)
    age = np.append(rng.uniform(150, 200, 30), rng.uniform(3, 30, 270))
    data = pd.DataFrame({"age": age, "z": rng.normal(size=300)})
    data["y"] = np.log(age) + data.z + rng.normal(size=300)
    (note,) = (n for n in rglm("y ~ z + age", data).fit().notes if n.kind == "set_aside")
    assert note.terms == ("age",)
    assert note.text.startswith("30 rows are set aside (0, 1, 2, 3, 4 and 25 more): ")
    assert "age may be curved: transform it, say by a log" in note.text
    assert rglm("y ~ z + np.log(age)", data).fit().leverage_weights.min() == 1


def test_a_group_in_a_combination_is_put_down_to_the_predictor_that_is_farthest_out():
    x, error = np.random.default_rng(0).normal(size=(2, 200))
    x[:20] *= 0.1
    error[:20] = 6 + 0.1 * error[:20]
    columns = {"x": 100 * x, "z": 0.95 * x + 0.3 * error}
    sample = Sample(None, np.column_stack(list(columns.values())), None, {}, columns)
    note = rule.SetAside.of(rule.remote_groups(sample, None), None).note(None, ["x", "z"])
    assert "a combination" in note.text and note.terms == ("z",)
