import numpy as np
import pytest
import statsmodels.formula.api as smf

from robustglm import datasets, lms

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def legend_lines(ax):
    """Each named line of the legend, as the drawn line of the same style."""
    legend = ax.get_legend()
    styles = {(line.get_linestyle(), line.get_color()): line for line in ax.lines}
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {
        name.get_text(): styles[line.get_linestyle(), line.get_color()]
        for name, line in pairs
        if hasattr(line, "get_xdata")
    }


def test_each_line_of_a_fit_has_its_own_name():
    data = datasets.load("telef")
    results = lms("Calls ~ Year", data).fit()
    lines = legend_lines(results.plot_fit().axes[0])
    for name, fit in (("robust", results), ("classical", smf.ols("Calls ~ Year", data).fit())):
        x, y = lines[name].get_data()
        assert np.allclose(y, fit.predict({"Year": x}))


def test_the_regions_are_named_for_the_rows_in_them():
    ax = lms("Y ~ X1 + X2 + X3", datasets.load("hbk")).fit().plot_diagnostics().axes[0]
    corners = {t.get_text(): tuple(np.round(t.get_position())) for t in ax.texts}
    names = ("regular", "good leverage", "vertical outlier", "bad leverage")
    assert [corners[name] for name in names] == [(0, 0), (1, 0), (0, 1), (1, 1)]
