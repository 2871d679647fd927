"""Labels that are not what they seem: numbers, dates, typing slips and marks for missing."""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs.checks import listing, quoted

_NUMBER = re.compile(r"[-+\u2212]?[$€£]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)? ?[%€]?")
_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "<na>"}
_WITH_UNIT = re.compile(
    r"[<>~≤≥]?\s*[-+]?\d[\d.,]*\s*(?!st$|nd$|rd$|th$)([^\W\d_][^\d]{0,11}|[°%+'\"].?)"
)
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?([-/.]\d\d?)?([ T].*)?"
    r"|\d\d?[-/. ]?(\d\d?[-/.]|[A-Za-z]{3,9}[-/. ]?)\d{2,4}( .*)?"
    r"|\d\d?:\d\d(:\d\d)?"
)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period)
# With more levels than this, a factor that looks like a measurement is probably one.
MANY_LEVELS = 10


def refuse_numbers_as_text(labels: Iterable[Any], name: str) -> None:
    """Refuse a text column that is mostly numbers, which would become a factor by accident."""
    numeric: list[Any] = []
    others: list[Any] = []
    for label in labels:
        (numeric if _NUMBER.fullmatch(str(label).strip()) else others).append(label)
    if len(numeric) <= sum(str(label).strip().lower() not in _MISSING_MARKS for label in others):
        return
    telling = max(numeric[:100], key=lambda label: "," in str(label) or " " in str(label))
    beside = f", beside {quoted(others, 3)}" if others else ""
    codes = {name: list(map(str, others))}
    lead = f"If those mark missing values, pass missing_values={codes}. Otherwise convert"
    raise InputError(
        f"{name} holds numbers as text, such as {telling!r}{beside}. "
        f"{lead if 0 < len(others) < 6 else 'Convert'} it with "
        "pd.to_numeric, or read the file with the decimal=, thousands= and na_values= that it "
        "needs. If they are labels of groups, wrap the column in C()."
    )


def warn_of_many_levels(labels: list[Any], name: str, n: int, dtype: Any) -> None:
    """Warn of a column that turns into dozens of dummies, though nobody wrapped it in C()."""
    if len(labels) <= MANY_LEVELS:
        return
    column = f"data[{name!r}]"
    words = [label for label in labels if not _NUMBER.fullmatch(str(label).strip())]
    units = Counter(m[1] for word in words if (m := _WITH_UNIT.fullmatch(str(word).strip())))
    dates = [w for w in words if isinstance(w, _TIMES) or _DATE.fullmatch(str(w).strip())]
    digits = f'{column}.astype(str).str.extract(r"(-?[\\d.]+)")[0].astype(float)'
    if 2 * len(dates) > len(labels):
        what = f"dates or times, such as {dates[0]!r}"
        remedy = f'(pd.to_datetime({column}.astype(str)) - pd.Timestamp("2000")).dt.days'
        is_duration = isinstance(dates[0], datetime.time | datetime.timedelta)
        remedy = (
            f"pd.to_timedelta({column}.astype(str)).dt.total_seconds()" if is_duration else remedy
        )
    elif words and 4 * len(words) < len(labels):
        what, remedy = f"numbers beside the label {quoted(words, 3)}", digits
    elif not words and getattr(dtype, "ordered", False):
        # Stata and SPSS files give these for any variable with value labels, used or not.
        what, remedy = f"numbers as ordered categories, such as {labels[0]!r}", digits
    elif units and 2 * units.total() > len(labels) and len(units) <= 3:
        what, remedy = f"numbers with units, such as {words[0]!r}", digits
        remedy += ", and convert to one unit" * (len(units) > 1)
    elif not isinstance(dtype, pd.CategoricalDtype) and 2 * len(labels) > n:
        what, remedy = f"a label for nearly every row, such as {labels[0]!r}", ""
    else:
        return
    remedy = f"For a number, replace it by {remedy}" if remedy else "Drop it if it names the rows"
    _warn(
        f"{name} holds {what}, so it becomes {len(labels) - 1} dummies. {remedy}; for a factor, "
        f"write C({name}).",
        DataWarning,
    )


def check_labels(labels: Iterable[Any], name: str, *, declared: bool) -> None:
    """Point out labels that look like typing slips. ``declared`` ones only draw a warning."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings[spelling(label)].append(label)
    twins = [label for group in spellings.values() if len(group) > 1 for label in group]
    if twins:
        message = (
            f"{name} has labels that differ only in case or spacing, or in how a letter is "
            f"encoded: {listing(map(ascii, twins), 8)}. Unify them, for instance with "
            '.str.normalize("NFKC").str.split().str.join(" ").str.casefold()'
        )
        if not declared:
            raise InputError(f"{message}, or make the column a Categorical if they do differ.")
        _warn(f"{message}, unless they do differ.", DataWarning)
    marks = [label for key in spellings if key in _MISSING_MARKS for label in spellings[key]]
    if marks and not declared:
        _warn(
            f"{name} has the label {quoted(marks)}, which is fitted as a level. If it marks "
            f"missing values, pass missing_values={ {name: marks} }.",
            DataWarning,
        )


def spelling(label: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()
