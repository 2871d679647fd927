import numpy as np
import pytest

from robustglm.report.summary import RobustSummary, Table, number

ESTIMATES = Table(
    "Fit", ["", "a", "b", "c"], [["x<1", "1.5", "10", "-"], ["z_2", "12.25", "3", "7"]]
)


def test_spare_width_is_shared_and_decimal_points_line_up():
    assert ESTIMATES.as_text(25).splitlines() == [
        "           Fit",
        "-------------------------",
        "           a      b     c",
        "-------------------------",
        "x<1     1.5      10     -",
        "z_2    12.25      3     7",
        "=========================",
    ]
    assert all(sum(ESTIMATES.column_widths(total)) == total - 6 for total in range(17, 30))


def test_facts_run_down_two_columns():
    facts = Table.of_facts("", [("a", "1"), ("b", "22"), ("c", "3")])
    assert facts.as_text(17).splitlines() == ["a:     1  c:    3", "b:    22", "=" * 17]


def test_markup_has_one_header_and_keeps_names_as_text():
    summary = RobustSummary([ESTIMATES], ["5% & more"])
    html, latex = summary.as_html(), summary.as_latex().splitlines()
    assert "<tr><th></th><th>a</th><th>b</th><th>c</th></tr>" in html
    assert "<tr><th>x&lt;1</th><td>1.5</td><td>10</td><td>-</td></tr>" in html
    assert latex[2:7] == [
        r"\begin{tabular}{lrrr}",
        r"\toprule",
        r" & a & b & c \\",
        r"\midrule",
        r"x$<$1 & 1.5 & 10 & - \\",
    ]
    assert latex[-1] == r"5\% \& more"
    assert summary.tables[0].data == [ESTIMATES.header, *ESTIMATES.rows]


def test_long_names_widen_every_table_alike():
    wide = Table("", ["", "a", "b"], [["n" * 90, "1", "2"]])
    lines = RobustSummary([ESTIMATES, wide], []).as_text().splitlines()
    assert {len(line) for line in lines[1:]} == {96}


@pytest.mark.parametrize(
    ("value", "shown"),
    [(-0.0, "0.0000"), (0.01, "0.0100"), (-0.009, "-0.009000"), (1e5, "1.000e+05"), (np.nan, "-")],
)
def test_numbers_keep_four_digits(value, shown):
    assert number(value) == shown


def test_a_table_keeps_its_numbers_until_it_is_printed():
    table = Table.of_estimates("", ["x"], {"a": [1 / 3], "b": [np.nan]})
    assert table.rows[0][1].value == 1 / 3
    assert table.printed_rows == [["x", "0.3333", "-"]]
