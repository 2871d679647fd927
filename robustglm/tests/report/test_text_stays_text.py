"""Names with signs that HTML, LaTeX, spreadsheets or matplotlib would act on."""

import csv
import io
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from statsmodels.iolib.table import SimpleTable

from robustglm import RobustGLM, rglm, wml
from robustglm.report.markup import csv_text
from robustglm.tests.support import MODELS, frame, model

LABEL = 'b<b>, "5%" & $_$'
TITLE = "=1+1 <b> 5%"


def marked_up(kind):
    data = frame(40).replace({"g": {"b": LABEL}})
    return model(kind, "x + g", data).fit()


def require_text(html, latex):
    assert "<b>" not in html
    assert "b&lt;b&gt;, &quot;5%&quot; &amp; $_$" in html
    assert r'b$<$b$>$, "5\%" \& \$\_\$' in latex
    assert "%" not in latex.replace(r"\%", "").replace(r"%\caption", "")


def cells(text):
    return list(csv.reader(io.StringIO(text)))


@pytest.mark.parametrize("kind", MODELS)
def test_summaries_and_their_single_tables(kind):
    results = marked_up(kind)
    summary = results.summary(title=TITLE)
    require_text(summary.as_html(), summary.as_latex())
    table = summary.tables[1]
    require_text(table.as_html(), table.as_latex_tabular())
    require_text(table._repr_html_(), table._repr_latex_())
    assert "<b>" not in summary.tables[0].as_html()
    assert cells(table.as_csv())[-len(table) :] == table.data
    lines = cells(summary.as_csv())
    assert lines[0] == [f"'{TITLE}"]
    assert all(row in lines for row in table.data)
    assert lines[len(lines) - len(results.notes) :] == [[note.text] for note in results.notes]


@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_the_second_style_effects_and_tests(kind):
    results = marked_up(kind)
    second = results.summary2(title=TITLE, float_format="%.7f")
    for printed in (str(second), second.as_html(), second.as_latex()):
        assert f"{results.params['x']:.7f}" in printed
    assert LABEL in str(second)
    assert second.as_latex().count(r"\begin{tabular}") == len(second.tables)
    for summary in (second, results.get_margeff().summary(), results.compare_classical().summary()):
        require_text(summary.as_html(), summary.as_latex())
    names = list(results.params.index)
    table = results.t_test(np.eye(len(names))).summary(xname=names)
    require_text(table.as_html(), table.as_latex_tabular())
    assert [row[0] for row in cells(table.as_csv())[2:]] == names


def test_a_spreadsheet_runs_no_cell_and_numbers_stay_numbers():
    formulas = ["=A1", "+A1", "-A1", "@SUM(1)", "\t=A1", " =A1", "-1+1", "-1|0"]
    others = ["-0.5000", "-1.000e+05", "-3", "-", "-2.5%", "a=b", "a\nb", "a\rb", 'a"b']
    written = csv_text([formulas, others])
    assert list(csv.reader(io.StringIO(written, newline=""))) == [
        [f"'{cell}" for cell in formulas],
        others,
    ]
    data = frame()
    results = RobustGLM(-data.amount, data[["x"]].rename(columns={"x": "=A1"})).fit()
    assert cells(results.summary().tables[1].as_csv())[1][:2] == [
        "'=A1",
        f"{results.params.iloc[0]:.4f}",
    ]


def test_a_summary_prints_its_tables_as_they_are_edited():
    summary = marked_up("rglm").summary()
    summary.tables.pop(0)
    summary.tables[0][1][0].data = "Constant"
    summary.tables.append(SimpleTable([[1.5, 2, "mine"]]))
    summary.extra_txt = None
    for shown in (summary, pickle.loads(pickle.dumps(summary))):
        for text in (str(shown), shown.as_html(), shown.as_latex(), shown.as_csv()):
            assert "Constant" in text and "mine" in text
            assert not re.search("Dep. Variable|Intercept|Flagged", text)
    summary.tables.clear()
    assert str(summary) == ""


def test_plots_take_dollar_signs():
    data = frame(40).set_axis([f"$_{k}_$" for k in range(40)])
    data.loc["$_0_$", "amount"] = 30
    data["g"] = "$_" + data.g + "_$"
    data["rating"] = pd.Categorical([f"${k}_$" for k in data.rating], ordered=True)
    data = data.rename(columns=lambda name: f"${name}_$")
    linear = rglm('Q("$amount_$") ~ Q("$x_$") + Q("$g_$")', data).fit()
    ordinal = wml('Q("$rating_$") ~ Q("$x_$") + Q("$z_$")', data).fit()
    figures = [
        linear.plot(),
        linear.plot_effect("$g_$"),
        linear.sensitivity('Q("$x_$")').plot(),
        linear.rows_to_overturn('Q("$x_$")', max_share=0.1).plot(),
        ordinal.plot_fit(),
        ordinal.plot_effect("$x_$"),
        ordinal.plot_influence_function(data, "$x_$", 'Q("$x_$")'),
    ]
    for figure in figures:
        figure.draw_without_rendering()
        named = [text for text in figure.findobj(Text) if "_$" in text.get_text()]
        assert named and not any(text.get_parse_math() for text in named)
        plt.close(figure)
