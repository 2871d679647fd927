import copy
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.robust import norms

from robustglm import lms, rglm, wml
from robustglm.exceptions import InferenceWarning, InputError
from robustglm.models.base.model import spec_of
from robustglm.tests.support import frame, model, text

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
FORMULA, CLUSTERS = "amount ~ x + z + g", np.arange(60) % 12


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds"),
    [
        ("HC3", None),
        ("HAC", {"maxlags": 3}),
        ("HAC", {"maxlags": 2, "use_correction": True}),
        ("cluster", {"groups": CLUSTERS}),
    ],
)
@pytest.mark.parametrize("use_t", [False, True])
def test_least_squares_matches_ols(cov_type, cov_kwds, use_t):
    options = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
    ours = rglm(FORMULA, frame(), M=norms.LeastSquares()).fit(**options)
    ols = smf.ols(FORMULA, frame()).fit(**options)
    assert np.allclose(ours.cov_params(), ols.cov_params(), rtol=1e-6)
    assert np.allclose(ours.conf_int(), ols.conf_int(), rtol=1e-6)
    for test in ("f_test", "t_test"):
        mine, theirs = (getattr(fit, test)("x = 0.5, z = 0").pvalue for fit in (ours, ols))
        assert np.allclose(mine, theirs, rtol=1e-5)
    overall = ols.wald_test(np.eye(5)[1:], scalar=True)
    assert f"{overall.statistic:.5g}" in text(ours)
    assert f"{overall.pvalue:.3g}" in text(ours)
    assert [ours.rsquared, ours.rsquared_adj] == pytest.approx([ols.rsquared, ols.rsquared_adj])
    assert text(pickle.loads(pickle.dumps(ours))) == text(ours)


def test_ordinal_hc3_sums_the_newton_steps_from_leaving_out_each_row():
    results = model("wml", "x + z", frame(), nonparallel="z").fit(cov_type="HC3")
    spec, weights = spec_of(results.model), results.weights.to_numpy()
    params, steps = np.linalg.solve(spec.to_original, results.params), []
    for others in 1 - np.eye(60):
        _, gradient, curvature = spec.likelihood().totals(params, weights * others)
        steps.append(spec.to_original @ np.linalg.solve(curvature, gradient))
    assert np.allclose(results.bse, np.sqrt(np.square(steps).sum(axis=0)))


@pytest.mark.parametrize("kind", ["rglm", "wml"])
@pytest.mark.parametrize("groups", [None, np.arange(240) // 4])
def test_the_bootstrap_agrees_with_the_sandwich(kind, groups):
    data = frame(240) if groups is None else frame(60).iloc[groups]
    fit = model(kind, "x", data).fit
    booted = fit(cov_type="bootstrap", cov_kwds={"reps": 80, "groups": groups})
    options = (
        {"cov_type": "HC1"}
        if groups is None
        else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    )
    assert np.allclose(booted.bse, fit(**options).bse, rtol=0.3)
    assert "80 refits, 0 failed" in text(booted)


def test_the_bootstrap_is_seeded_and_counts_failures():
    data = frame(40).assign(rare=np.arange(40) < 2)
    fit = lms("amount ~ x + rare", data).fit().refine
    with pytest.warns(InferenceWarning, match="of 40 bootstrap samples"):
        one = fit(cov_type="bootstrap", cov_kwds={"reps": 40}, rng=1)
    assert one.cov_kwds["n_failed"] > 4
    from joblib import parallel_config

    with parallel_config("threading"):
        assert one.bse.equals(
            fit(cov_type="bootstrap", cov_kwds={"reps": 40, "n_jobs": 2}, rng=1).bse
        )
    assert not one.bse.equals(fit(cov_type="bootstrap", cov_kwds={"reps": 40}, rng=2).bse)


@pytest.mark.parametrize("kind", ["rglm", "wml"])
@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        ({}, {"cov_type": "HAC", "cov_kwds": {"maxlags": -1}}, "maxlags"),
        ({}, {"cov_type": "HC3", "cov_kwds": {"reps": 9}}, "no cov_kwds entry 'reps'"),
        ({}, {"use_t": "yes"}, "use_t"),
        ({"freq_weights": 2}, {"cov_type": "HAC"}, "freq_weights"),
        ({"sampling_weights": "z"}, {"cov_type": "nonrobust"}, "not valid"),
    ],
)
def test_options_that_cannot_work_are_refused(kind, weights, options, message):
    with pytest.raises(InputError, match=message):
        model(kind, "x", frame(), **weights).fit(**options)


def test_hc3_names_a_row_that_decides_a_coefficient():
    with pytest.raises(InputError, match="row 7 alone"):
        rglm("amount ~ x + d", frame().assign(d=np.arange(60) == 7)).fit(cov_type="HC3")


def test_ratios_and_the_second_summary():
    results = wml("rating ~ x + z", frame()).fit(use_t=True)
    ratios, thresholds = results.summary(eform=True).tables[1:3]
    assert ratios[0][1].data == "odds ratio" and len(thresholds) == 3
    assert float(ratios[1][1].data) == pytest.approx(np.exp(results.params["x"]), abs=1e-4)
    assert float(ratios[1][5].data) == pytest.approx(np.exp(results.conf_int()[0]["x"]), abs=1e-4)
    table = results.summary2().tables[1]
    assert np.allclose(table["P>|t|"], 2 * stats.t.sf(abs(results.tvalues), results.df_resid))
    assert "Ordinal Regression" in str(results.summary2())
    assert "rate ratio" in str(model("rglm", "x", frame()).fit().summary(eform=True))
    with pytest.raises(InputError, match="no ratio"):
        rglm(FORMULA, frame()).fit().summary(eform=True)


def test_decimal_points_line_up():
    data = frame()
    results = rglm("amount ~ x + z + g", data.assign(x=data.x * 1e3, z=data.z / 1e7)).fit()
    lines = [line for line in str(results.summary()).splitlines() if line[:2] in ("In", "x ", "z ")]
    assert len(lines) == 3
    assert len({tuple(k for k, sign in enumerate(line) if sign == ".") for line in lines}) == 1


def test_hc3_covers_beside_a_row_of_extreme_leverage():
    rng, hits = np.random.default_rng(0), []
    x = np.append(rng.normal(size=59), 25.0)
    for _ in range(150):
        results = rglm("y ~ x", {"x": x, "y": rng.normal(size=60)}).fit(cov_type="HC3")
        hits.append(results.pvalues["x"] > 0.05)
    assert np.mean(hits) >= 0.93


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "complaint"),
    [
        ("cluster", "g", "must be a dict"),
        ("cluster", {"groups": "g", "use_correction": "no"}, "True or False"),
        ("cluster", {"groups": ["g", "rating", "x"]}, "one or two columns"),
        ("bootstrap", {"groups": ["g", "rating"]}, "cannot draw two-way"),
        ("cluster", {"groups": ["g", "rating"], "strata": "g"}, "one column"),
        ("HC1", {"strata": "g"}, "Strata go with"),
        ("cluster", {"groups": "g", "strata": "g"}, "only one cluster"),
        ("bootstrap", {"reps": 1}, "at least 2"),
        ("bootstrap", {"groups": "g"}, "dummy of its own"),
    ],
)
def test_options_that_cannot_work_are_explained(cov_type, cov_kwds, complaint):
    with pytest.raises(InputError, match=complaint):
        rglm(FORMULA, frame()).fit(cov_type=cov_type, cov_kwds=cov_kwds)


def test_fixed_effects_for_the_clusters_spoil_only_their_own_errors():
    data, options = frame().assign(unit=CLUSTERS), {"cov_type": "cluster"}
    with pytest.warns(InferenceWarning, match="Others are not affected"):
        rglm("amount ~ x + C(unit)", data).fit(**options, cov_kwds={"groups": "unit"})
    with pytest.warns(InferenceWarning, match="Too few clusters"):
        rglm("amount ~ x + z + rating", data).fit(**options, cov_kwds={"groups": "g"})


def test_a_copied_fit_still_finds_its_cluster_column():
    raw, options = lms("amount ~ x", frame().assign(unit=CLUSTERS)).fit(), {"groups": "unit"}
    fits = [fit.refine(cov_type="cluster", cov_kwds=options) for fit in (raw, copy.deepcopy(raw))]
    assert fits[0].bse.equals(fits[1].bse)
