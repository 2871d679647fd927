"""Labels that are not what they seem: numbers, dates, typing slips and marks for missing."""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inputs.checks import listing, quoted
from robustglm.inputs.conversions import is_odd_negative, to_days_or_seconds, to_numbers

_NUMBER = re.compile(r"[-+\u2212]?[$€£]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)? ?[%€]?")
_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "<na>"}
_WITH_UNIT = re.compile(
    r"[<>~≤≥]?\s*[-+]?[$€£]?\d[\d.,]*\s*(?!st$|nd$|rd$|th$)([^\W\d_][^\d]{0,11}[23]?|[°%+*'\"].?)"
    r"|(USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY) ?[-+]?\d[\d.,]*"
)
# One number among signs, as in "¥12", "R$ 12", "[12]" or '="12"'; and numbers in several parts.
_WITH_SIGNS = re.compile(r"([A-Z]{1,2}\$|b')?\W*\d[\d.,' ]*(?<![, ])([eE][-+]?\d+)?\W*")
_COMPOUND = re.compile(
    r"""-?(\d+ )?\d+/\d+|-?[\d.]+ ?(±|\+/-) ?[\d.]+|-?[\d.]+ \([\d.]+\)|\d' ?\d+"?"""
)
_MONTH = r"(?i:(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?([-/.]\d\d?)?([ T].*)?|\d{4}Q[1-4]"
    rf"|\d\d?([-/.]\d\d?[-/.]|[-/. ]?{_MONTH}[-/. ]?)\d{{2,4}}( .*)?"
    rf"|{_MONTH}([-. ]+\d\d?,?)?[-. ]+\d{{2,4}}"
    r"|\d\d?:\d\d(:\d\d)?"
)
# Typographic variants, and characters that take no space.
_PLAIN = str.maketrans("\u2018\u2019\u2010\u2013\u2014", "''---", "\u00ad\u200b\u200c\u200d\ufeff")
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
    # These are numbers too, and no marks for missing values.
    numeric = [*filter(is_odd_negative, others), *numeric]
    others = [label for label in others if not is_odd_negative(label)]
    telling = max(numeric[:100], key=lambda label: "," in str(label) or " " in str(label))
    beside = f", beside {quoted(others, 3)}" if others else ""
    codes = {name: list(map(str, others))}
    lead = f"If those mark missing values, pass missing_values={codes}. Otherwise convert"
    if all(_DATE.fullmatch(str(label).strip()) and str(label).count(".") > 1 for label in numeric):
        how = to_days_or_seconds(name, numeric)
    elif pd.to_numeric(pd.Series(numeric, dtype=object), errors="coerce").isna().any():
        how = to_numbers(name, numeric)
    else:
        how = f'pd.to_numeric(data[{name!r}], errors="coerce")'
    raise InputError(
        f"{name} holds numbers as text, such as {telling!r}{beside}. "
        f"{lead if 0 < len(others) < 6 else 'Convert'} it: replace it by {how}; for a factor, wrap "
        "the column in C(). Reading the file with the decimal=, thousands= and na_values= that it "
        "needs spares you that."
    )


def warn_of_many_levels(labels: list[Any], name: str, n: int, dtype: Any) -> None:
    """Warn of a column that turns into dozens of dummies, though nobody wrapped it in C()."""
    words = [label for label in labels if not _NUMBER.fullmatch(str(label).strip())]
    negatives = [word for word in words if is_odd_negative(word)]
    signed = [word for word in words if _WITH_SIGNS.fullmatch(str(word).strip())]
    is_ledger = 0 < len(negatives) < len(labels) and len(signed) == len(words)
    if len(labels) <= MANY_LEVELS and not is_ledger:
        return
    compound = [word for word in words if _COMPOUND.fullmatch(str(word).strip())]
    n_plain = len(labels) - len(words)
    units = Counter(m[1] for word in words if (m := _WITH_UNIT.fullmatch(str(word).strip())))
    dates = [w for w in words if isinstance(w, _TIMES) or _DATE.fullmatch(str(w).strip())]
    aside = ""
    is_factor = isinstance(dtype, pd.CategoricalDtype)
    if 2 * len(dates) > len(labels):
        what = f"dates or times, such as {dates[0]!r}"
        remedy = to_days_or_seconds(name, dates)
    elif negatives and 2 * (len(signed) + n_plain) > len(labels):
        what = f"numbers as text, with negative ones such as {negatives[0]!r}"
        remedy = to_numbers(name, labels)
    elif compound and 2 * (len(compound) + n_plain) > len(labels):
        what = f"numbers in several parts, such as {compound[0]!r}"
        remedy = "the value that each label stands for"
    elif words and 4 * len(words) < len(labels):
        what = f"numbers beside the label {quoted(words, 3)}"
        remedy = to_numbers(name, labels)
        if bare := [word for word in words if not re.search(r"\d", str(word))]:
            aside = (
                f" That makes {quoted(bare, 3)} missing, so first recode what stands for a number."
            )
    elif not words and is_factor and (dtype.ordered or isinstance(labels[0], float)):
        # Stata and SPSS files give these for any variable with value labels, used or not.
        categories = "ordered categories" if dtype.ordered else "categories"
        what = f"numbers as {categories}, such as {labels[0]!r}"
        remedy = f"data[{name!r}].astype(float)"
    elif units and 2 * units.total() > len(labels) and len(units) <= 3:
        what = f"numbers with units, such as {words[0]!r}"
        remedy = to_numbers(name, labels)
        aside = " Convert them to one unit too." if len(units) > 1 else ""
    elif signed and not is_factor and 2 * (len(signed) + n_plain) > len(labels):
        what = f"numbers among other signs, such as {signed[0]!r}"
        remedy = to_numbers(name, labels)
    elif not is_factor and 2 * len(labels) > n:
        what = f"a label for nearly every row, such as {labels[0]!r}"
        remedy = ""
    else:
        return
    remedy = f"For a number, replace it by {remedy}" if remedy else "Drop it if it names the rows"
    _warn(
        f"{name} holds {what}, so it becomes {len(labels) - 1} dummies. {remedy}; for a factor, "
        f"write C({name}).{aside}",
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
        unified = {label: group[0] for group in spellings.values() for label in group[1:]}
        message = (
            f"{name} has labels that differ only in case or spacing, or in how a letter is "
            f"encoded: {listing(map(ascii, twins), 8)}. Unify them, for instance with "
            f".astype(object).replace({unified!a})"
        )
        if not declared:
            raise InputError(f"{message}, or make the column a Categorical if they do differ.")
        _warn(f"{message}, unless they do differ.", DataWarning)
    # Dashes can be grades, if someone has declared them as levels.
    suspects = _MISSING_MARKS - {"-", "--"} if declared else _MISSING_MARKS
    if marks := [label for key in spellings if key in suspects for label in spellings[key]]:
        _warn(
            f"{name} has the label {quoted(marks)}, which is fitted as a level. If it marks "
            f"missing values, pass missing_values={ {name: marks} }.",
            DataWarning,
        )


def spelling(label: Any) -> str:
    text = str(label)
    if not text.isascii():
        with suppress(UnicodeError):
            # UTF-8 that was read as Windows' encoding.
            text = text.encode("cp1252").decode()
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return " ".join(text.split()).casefold()
