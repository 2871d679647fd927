"""Labels of a factor that are probably two spellings of one level."""

import re
import unicodedata
from collections.abc import Mapping

import pandas as pd

from robustglm.exceptions import DataWarning, _warn
from robustglm.inputs.checks import MOST_COLUMNS, counted, listing
from robustglm.inputs.labels import spelling

# Signs that tell levels apart stay: those of "A-", "<5" and "1.5".
_PUNCTUATION = re.compile(
    r"""[.,;:!?'"`*_ ()](?!\d)|(?<=[^\W\d])[-/_ ](?=\w)|(?<=[^\W\d]{4})[-/]$"""
)
# A typing slip is this many times rarer than its label, and stands in a word at least this long.
_RARER = 10
_SHORTEST_WORD = 5


def warn_of_near_duplicates(column: pd.Series, name: str) -> None:
    """Warn of labels that differ in punctuation or accents, or by one slip in a rare label."""
    counts = {
        label: count
        for label, count in column.value_counts().items()
        if count and isinstance(label, str)
    }
    if len(counts) > MOST_COLUMNS or not (meant := _meant_labels(counts)):
        return
    pairs = (
        f"{label!r} ({counted(counts[label], 'row')}) beside {usual!r} ({counts[usual]})"
        for label, usual in meant.items()
    )
    _warn(
        f"{name} has labels that nearly agree, and each is fitted as a level: {listing(pairs)}. "
        f"Unless they do differ, unify them with .astype(object).replace({meant}).",
        DataWarning,
    )


def _meant_labels(counts: Mapping[str, int]) -> dict[str, str]:
    """The commoner label that each doubtful one resembles. ``counts`` has the commonest first."""
    spelled = {label: spelling(label) for label in counts}
    usual: dict[str, str] = {}
    meant = {}
    for label, count in counts.items():
        letters = _letters(spelled[label])
        if letters in usual and sum(map(str.isalpha, letters)) > 1:
            # Differences of case and spacing have a message of their own.
            if spelled[label] != spelled[usual[letters]]:
                meant[label] = usual[letters]
            continue
        common = (other for other in usual.values() if counts[other] >= _RARER * count)
        if like := next((k for k in common if _is_slip(spelled[label], spelled[k])), None):
            meant[label] = like
        else:
            usual[letters] = label
    return meant


def _letters(text: str) -> str:
    decomposed = unicodedata.normalize("NFD", text)
    return _PUNCTUATION.sub("", re.sub("(?<=[a-z])[\u0300-\u036f]+", "", decomposed))


def _is_slip(text: str, usual: str) -> bool:
    """Whether one long word has a letter added, dropped or changed, or two letters swapped."""
    if text.count(" ") != usual.count(" "):
        return False
    differing = [(a, b) for a, b in zip(text.split(" "), usual.split(" "), strict=True) if a != b]
    if len(differing) != 1:
        return False
    ((word, right),) = differing
    if len(right) < _SHORTEST_WORD or not (word + right).isalpha():
        return False
    # Codes such as "typea" and "typeb" differ in their last letter.
    if word[:-1] == right[:-1]:
        return False
    while word[:1] == right[:1]:
        word = word[1:]
        right = right[1:]
    is_swap = word[:2] == right[1::-1] and word[2:] == right[2:]
    return is_swap or word[1:] in (right, right[1:]) or word == right[1:]
