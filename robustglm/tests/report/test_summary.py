import numpy as np
import pytest

from robustglm.report.summary import RobustSummary, Table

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
    ("values", "digits", "shown"),
    [
        ([-0.0, 0.01, np.nan, np.inf], None, "0.0000 0.0100 - inf"),
        ([23327.5224, 141600.0], None, "23327.5224 141600.0000"),
        ([1.5, -0.009], None, "1.50000 -0.00900"),
        ([2.5e9, 1234.5678], None, "2500000000 1235"),
        ([2.5e9, 0.00012], None, "2.500e+09 1.200e-04"),
        ([3e-12, 0.0], None, "3.000e-12 0.000e+00"),
        ([1.2345, 0.05], 2, "1.23 0.05"),
        ([1.2346, 0.004], 2, "1.235 0.004"),
        ([12.6, 3.1], 0, "13 3"),
        ([1 / 3], 12, "0.333333333333"),
    ],
)
def test_a_column_has_one_format_and_hides_no_number(values, digits, shown):
    table = Table.of_estimates("", ["x"] * len(values), {"a": values})
    assert [row[1] for row in table.formatted(digits).printed_rows] == shown.split()


def test_a_table_keeps_its_numbers_until_it_is_printed():
    table = Table.of_estimates("", ["x"], {"a": [1 / 3], "b": [np.nan]})
    assert table.rows[0][1].value == 1 / 3
    assert table.printed_rows == [["x", "0.3333", "-"]]
