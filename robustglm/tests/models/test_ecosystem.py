import inspect

import matplotlib.pyplot as plt
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import robustglm
from robustglm import datasets
from robustglm.tests.support import MODELS, ROOT, frame, model

pytestmark = pytest.mark.filterwarnings("ignore::robustglm.exceptions.InferenceWarning")


@pytest.fixture(scope="module")
def fits():
    return [model(kind, "x + z", frame()).fit() for kind in MODELS]


def test_summary_col(fits):
    classical = [
        smf.ols("amount ~ x", frame()).fit(),
        smf.glm("count ~ x", frame(), family=sm.families.Poisson()).fit(),
    ]
    table = str(summary_col(classical + fits, stars=True, info_dict={"N": lambda r: f"{r.nobs:g}"}))
    assert all(f"{results.params['x']:.4f}" in table for results in fits)
    assert f"({fits[3].bse['1|2']:.4f})" in table


def test_stargazer_shows_no_classical_residual_error(fits):
    table = Stargazer(fits)
    assert all(f"{results.params['x']:.3f}" in table.render_html() for results in fits)
    assert [entry["resid_std_err"] for entry in table.model_data] == [None] * 4
    assert "tabular" in table.render_latex()


def test_summaries_in_notebooks_and_files(fits):
    for results in fits:
        summary, estimate = results.summary(), f"{results.params['x']:.4f}"
        texts = (repr(summary), summary._repr_html_(), summary._repr_latex_(), summary.as_csv())
        assert all(estimate in text for text in texts)
        assert "params" in dir(results) and type(results).__name__ in repr(results)


@pytest.mark.parametrize("name", ["plot_residuals", "plot_diagnostics", "plot_fit"])
def test_plots_draw_on_the_given_axes(fits, name):
    for results in fits:
        figure, ax = plt.subplots()
        assert getattr(results, name)(ax=ax) is figure and ax.collections
        assert len(plt.get_fignums()) == 1
        plt.close(figure)


def test_plots_name_rows_and_regions_without_overlap():
    data = datasets.load("hbk").rename(index=lambda i: f"r{i + 1}")
    results = robustglm.lms("Y ~ X1 + X2 + X3", data).fit()
    labels = {text.get_text() for text in results.plot_residuals().axes[0].texts}
    assert labels == set(data.index[results.outliers()])
    figure = results.plot_diagnostics()
    figure.canvas.draw()
    texts = figure.axes[0].texts
    assert {"regular", "vertical outlier", "good leverage", "bad leverage", "r1", "r14"} <= {
        t.get_text() for t in texts
    }
    boxes = [plt.Text.get_window_extent(text).padded(-1.5) for text in texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_every_table_is_described():
    assert set(datasets.available().index) == {
        path.stem for path in (ROOT / "datasets").glob("*.csv")
    }
    for name in datasets.available().index:
        text = datasets.describe(name)
        assert all(f"  {column}: " in text for column in datasets.load(name)) and "Source: " in text
    with pytest.raises(ValueError, match="stackloss"):
        datasets.load("stack")


def test_public_names_are_documented_and_in_the_manual():
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in {*robustglm.__all__} - {"__version__"}:
        value = getattr(robustglm, name)
        assert inspect.getdoc(value) and f"`{name}" in manual
        for member in dir(value) if inspect.isclass(value) else ():
            if not member.startswith("_") and member != "use_t":
                assert inspect.getdoc(getattr(value, member)), (name, member)
                assert f"`{member}" in manual, (name, member)
