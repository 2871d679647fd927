import io
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from maketables import ETable

from robustglm import RobustGLMResults, lms, rglm, wml
from robustglm.exceptions import InputError
from robustglm.tests.support import frame

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
DATA = frame(100).assign(firm=np.arange(100) // 5, k=np.arange(100) % 2)
DATA.loc[::20, "amount"] += 50
SHARE = "Share of rows without weight"


def rows(*columns, **options):
    table = ETable(list(columns), **options).df.droplevel(0)
    assert table.index.is_unique
    return {name: list(row) for name, row in table.iterrows()}


def test_a_panel_says_how_it_was_fitted_also_without_its_rows():
    fit = rglm("amount ~ x | firm", DATA).fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    file = io.BytesIO()
    fit.save(file, remove_data=True)
    file.seek(0)
    ols = smf.ols("amount ~ x", DATA).fit()
    table = rows(ols, fit.classical, fit, RobustGLMResults.load(file))
    assert table["Estimator"] == ["-", "Least squares", "M (biweight)", "M (biweight)"]
    assert table["firm"] == ["-", "x", "x", "x"]
    assert table[SHARE] == ["-", "0.000", "0.050", "0.050"]
    assert table["S.E. type"][1:] == ["Clustered"] * 3 and table["Clusters"][2] == "20"
    assert table["x"][2] == f"{fit.params['x']:.3f}*** \n ({fit.bse['x']:.3f})"
    assert all(row[2] == row[3] for row in table.values())


def test_the_share_counts_repeated_rows():
    counts = np.where(DATA.amount > 20, 2, 1)
    fit = rglm("amount ~ x + z", DATA, freq_weights=counts).fit()
    assert rows(fit)[SHARE] == [f"{10 / 105:.3f}"]


def test_effects_share_the_rows_of_their_coefficients():
    fit = rglm("count ~ x + C(k)", DATA, sm.families.Poisson()).fit()
    effects = pickle.loads(pickle.dumps(fit.get_margeff(wrt="variables")))
    table = rows(fit, effects, fit.get_margeff("mean"), coef_fmt="b:.6f ci95l:.6f")
    assert table["k=1"][1] == f"{effects.margeff['k[T.1]']:.6f} {effects.conf_int()[0].iloc[0]:.6f}"
    assert table["Model"] == ["Poisson", "Poisson\naverage dy/dx", "Poisson\ndy/dx at mean"]


def test_levels_and_chosen_values_get_their_own_columns():
    effects = wml("rating ~ x + z", DATA).fit().get_margeff(at={"z": [1, 2]})
    headings = ETable([effects]).df.columns.get_level_values(0)
    assert list(headings) == [f"P(rating = {y})\nz = {z}" for y in (1, 2, 3) for z in (1, 2)]
    expected = effects.margeff.xs("x", level="variable").to_numpy().ravel("F")
    assert rows(effects, coef_fmt="b:.5f")["x"] == [f"{value:.5f}" for value in expected]


def test_a_raw_fit_has_no_errors_and_no_stars():
    raw = lms("amount ~ x", DATA[:40]).fit()
    table = rows(raw, raw.refine())
    assert table["x"][0] == f"{raw.params['x']:.3f} \n (-)"
    assert table["Estimator"] == ["LMS", "M (biweight)"]


def test_notebooks_get_tables_and_summaries_take_digits():
    robust = rglm("amount ~ x + z", DATA).fit()
    ordinal = wml("rating ~ x + z", DATA).fit()
    raw = lms("amount ~ x", DATA[:40]).fit()
    effects = robust.get_margeff()
    comparison = robust.compare_classical()
    nested = robust.compare_nested(rglm("amount ~ x", DATA).fit())
    figures = [(fit, fit.params["x"]) for fit in (robust, ordinal, raw)]
    figures += [(effects, effects.margeff["x"]), (comparison, robust.params["x"])]
    for shown, value in [*figures, (nested, nested.statistic)]:
        assert f"<td>{value:.4f}</td>" in shown._repr_html_() and f"{value:.4f}" in repr(shown)
        assert f"<td>{value:.7f}</td>" in shown.summary(digits=7).as_html()
        with pytest.raises(InputError, match="digits"):
            shown.summary(digits=-1)
    assert f" {np.exp(ordinal.params['x']):.6f} " in str(ordinal.summary(eform=True, digits=6))
    others = [robust.get_prediction(), robust.get_influence(), robust.sensitivity()]
    others += [robust.rows_to_overturn("z"), ordinal.test_proportional_odds()]
    assert all(1 < shown._repr_html_().count("<tr") < 40 for shown in others)
