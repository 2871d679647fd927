"""The pandas code that turns a column of such labels into numbers, for messages to offer."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

_DIGITS = re.compile(r"\d[\d.,]*")
# Ways to write a negative number, each with the replacement that gives it a plain minus sign.
_NEGATIVES = {
    "^\\s*[\u2010-\u2015](\\W*\\d)": r"-\1",
    r"^[^\w(]*\([^\w.]*([\d.][^()]*)\)\W*$": r"-\1",
    r"^[^\w.]*([\d.][\d., ]*)-\s*$": r"-\1",
}
_CLOCK = re.compile(r"\d+:\d\d")
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.])\d\d?[-/.]")
_SHORT_MONTH = re.compile(r"[A-Za-z]{3}-\d\d")


def is_odd_negative(label: Any) -> bool:
    """Whether a label is a negative number as in accounts, "(12)" or "12-", or with a dash."""
    text = str(label)
    return not re.search(r"[^\W\d]|\d, |\d\W*[-\u2013]\W*\d", text) and any(
        re.search(pattern, text) for pattern in _NEGATIVES
    )


def to_numbers(name: str, labels: Sequence[Any]) -> str:
    """Code that keeps the first number in each label, whichever way its digits are grouped."""
    numbers = [m[0].rstrip(".,") for label in labels if (m := _DIGITS.search(str(label)))]
    steps = ""
    if any(re.search(r"\d[' \u00a0\u202f]\d{3}\b", str(label)) for label in labels):
        steps += """.str.replace(r"(?<=\\d)[\\s'\\xa0](?=\\d{3})", "", regex=True)"""
    if any("\u2212" in str(label) for label in labels):
        steps += '.str.replace("\u2212", "-")'
    negatives = [str(label) for label in labels if is_odd_negative(label)]
    for pattern, plain in _NEGATIVES.items():
        if any(re.search(pattern, label) for label in negatives):
            steps += f'.str.replace(r"{pattern}", r"{plain}", regex=True)'
    with_commas = [number for number in numbers if "," in number]
    if any(not re.fullmatch(r"[1-9]\d?\d?(,\d{3})+(\.\d+)?", number) for number in with_commas):
        if any("." in number for number in with_commas):
            steps += '.str.replace(".", "")'
        steps += '.str.replace(",", ".")'
    elif with_commas:
        steps += '.str.replace(",", "")'
    if any(re.match(r"\s*[-\u2010-\u2015\u2212][^\d.,]+\d", str(label)) for label in labels):
        steps += r'.str.replace(r"-[^\d.]+", "-", regex=True)'
    number = r"-?\d*\.?\d+"
    if any(re.search(r"\d[eE][-+]?\d", str(label)) for label in labels):
        number += r"(?:[eE][-+]?\d+)?"
    return f'data[{name!r}].astype(str){steps}.str.extract(r"({number})")[0].astype(float)'


def to_days_or_seconds(name: str, labels: Sequence[Any]) -> str:
    """Code that turns dates into days, and times or durations into seconds."""
    column = f"data[{name!r}].astype(str)"
    first = str(labels[0]).strip()
    if _CLOCK.fullmatch(first):
        return f'pd.to_timedelta({column} + ":00", errors="coerce").dt.total_seconds()'
    if isinstance(labels[0], datetime.time | datetime.timedelta) or _CLOCK.match(first):
        return f"pd.to_timedelta({column}).dt.total_seconds()"
    starts = [m for label in labels if (m := _NUMERIC_DATE.match(str(label).strip()))]
    options = 'format="%b-%y"' if _SHORT_MONTH.fullmatch(first) else 'format="mixed"'
    if starts:
        options += f", dayfirst={any(int(m[1]) > 12 or m[2] == '.' for m in starts)}"
    return (
        f'(pd.to_datetime({column}, {options}, utc=True) - pd.Timestamp("2000", tz="UTC")).dt.days'
    )
