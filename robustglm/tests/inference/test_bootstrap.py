"""What the bootstrap draws, and when it is not to be trusted."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.robust.norms import LeastSquares

from robustglm import RobustGLM, rglm
from robustglm.exceptions import InferenceWarning
from robustglm.models.robust_glm.estimate import RobustEstimate

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.mark.parametrize("groups", ["name", "array"])
@pytest.mark.parametrize("design", ["plain", "frequencies", "absorbed"])
def test_whole_clusters_are_drawn_with_replacement_and_as_many_as_there_are(
    monkeypatch, design, groups
):
    rng = np.random.default_rng(0)
    firm = rng.permutation(np.repeat(np.arange(9), np.arange(5, 14)))
    data = pd.DataFrame({"firm": firm, "x": rng.normal(size=81), "y": rng.normal(size=81)})
    data["copies"] = rng.integers(1, 4, 81) if design == "frequencies" else 1
    # One firm goes altogether, and rows of others go from the middle of the table.
    data.loc[(data.firm == 3) | (data.index % 11 == 4), "x"] = np.nan
    used = data.iloc[5:].dropna()
    drawn = []

    def record(self, spec):
        drawn.append(pd.Series(spec.sample.frequencies, spec.sample.index))
        return self.solution.params

    monkeypatch.setattr(RobustEstimate, "refit", record)
    model = rglm(
        "y ~ x | firm" if design == "absorbed" else "y ~ x",
        data,
        subset=data.index >= 5,
        M=LeastSquares(),
        freq_weights="copies" if design == "frequencies" else None,
    )
    options = {"groups": "firm" if groups == "name" else firm, "reps": 60, "n_jobs": 1}
    model.fit(cov_type="bootstrap", cov_kwds=options)

    totals = [rows.groupby(level=0).sum().reindex(used.index, fill_value=0) for rows in drawn]
    by_firm = pd.concat(totals, axis=1).div(used.copies, axis=0).groupby(used.firm)
    assert (by_firm.nunique() == 1).all(axis=None)
    draws = by_firm.first().to_numpy()
    assert draws.shape == (8, 60) and (draws.sum(axis=0) == 8).all()
    # Each firm is as likely as the others, whatever its size: the counts are Binomial(8, 1/8).
    assert np.abs(draws.mean(axis=1) - 1).max() < 0.4
    assert draws.var() == pytest.approx(7 / 8, abs=0.2)


def normal_model(n, seed=0, **options):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 3))])
    return RobustGLM(rng.normal(size=n), x, **options)


@pytest.mark.parametrize("n", [20, 40])
def test_the_bootstrap_of_a_small_table_warns_and_advises_hc3(n):
    with pytest.warns(InferenceWarning, match=f"not trust the bootstrap with {n} obs.*HC3.*use_t"):
        results = normal_model(n).fit(cov_type="bootstrap", cov_kwds={"reps": 5})
    assert "small_bootstrap" in [note.kind for note in results.notes]


@pytest.mark.parametrize(("n", "options"), [(100, {}), (20, {"freq_weights": 10})])
def test_the_bootstrap_of_many_observations_does_not(n, options):
    results = normal_model(n, **options).fit(cov_type="bootstrap", cov_kwds={"reps": 3})
    assert "small_bootstrap" not in [note.kind for note in results.notes]


@pytest.mark.slow
@pytest.mark.parametrize("n", [20, 40])
def test_the_advised_errors_cover_and_are_of_the_right_size(n):
    fits = [normal_model(n, seed).fit(cov_type="HC3", use_t=True) for seed in range(400)]
    assert np.mean([fit.pvalues > 0.05 for fit in fits]) >= 0.9
    true_errors = np.std([fit.params for fit in fits], axis=0)
    assert (np.median([fit.bse for fit in fits], axis=0) < 1.5 * true_errors).all()
