"""What the author of a formula that cannot be read probably meant."""

import difflib
import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable

import pandas as pd

from robustglm.exceptions import InputError
from robustglm.inputs.checks import quoted
from robustglm.inputs.r_functions import r_function_hint

NO_RANDOM_EFFECTS = (
    'There are no random effects here. For fixed effects use C({0}), or absorb=["{0}"] if it has '
    "many levels and the model is not ordinal. For clustered errors use "
    'fit(cov_type="cluster", cov_kwds={{"groups": "{0}"}}), which after lms or lmd is refine(...).'
)
SEVERAL_HEADER_ROWS = (
    "The headers have several levels. Join them, as in "
    'data.columns = ["_".join(map(str, levels)).strip("_") for levels in data.columns].'
)
_FROM_STATA = {"i": "C({})", "c": "{}, with * for ##", "L": "{}.shift()", "D": "{}.diff()"}
_STRINGS = re.compile(r""""[^"]*"|'[^']*'""")


def unquoted_names(formula: str, columns: Iterable[object]) -> list[str]:
    """Columns that stand bare in a formula, though Python cannot read them as names."""
    bare = _STRINGS.sub("''", formula)
    odd = (
        c for c in columns if isinstance(c, str) and c in bare and c.strip() not in ("", "0", "1")
    )
    return [
        name
        for name in sorted(odd, key=len, reverse=True)
        if (not name.isidentifier() or keyword.iskeyword(name))
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)
        and name == name.strip()
        and not _is_plain_number(name, bare)
    ]


def _is_plain_number(name: str, formula: str) -> bool:
    """Whether a header such as "2" occurs only as a power, an argument or the -1 of a formula."""
    if not re.fullmatch(r"-?[\d.]+", name):
        return False
    terms = re.sub(r"\*\*\s*\d+|-\s*1\b", "", formula)
    while (outer := re.sub(r"(?<=\w)\([^()]*\)", "", terms)) != terms:
        terms = outer
    return not re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", terms)


def hint_for(formula: str, frame: pd.DataFrame, is_defined: Callable[[str], bool]) -> str:
    """A remedy for names that need quoting or for R's spellings, if the formula has either."""
    if names := unquoted_names(formula, frame.columns):
        return f'Quote a name with signs or spaces, or one that Python reserves: Q("{names[0]}").'
    bare = _STRINGS.sub("''", formula)
    if found := re.search(r"(\w+)\s*%in%\s*c\(([^()]*)\)", formula):
        return f"In place of R's %in%, write {found[1]}.isin([{found[2]}])."
    if found := re.search(r"(\w+)\s*%(/?)%\s*(\w+)", bare):
        return f"Write I({found[1]} {'//' if found[2] else '%'} {found[3]})."
    if found := re.search(r"!\s*([A-Za-z]\w*)(?![\w.(])", bare):
        return f"In place of R's !, write I({found[1]} == 0)."
    if found := re.search(r"contr\.(sum|poly|helmert|treatment)", bare):
        return (
            f"In place of R's {found[0]}, write {found[1].title()}, as in C(g, {found[1].title()})."
        )
    if hint := r_function_hint(formula, is_defined):
        return hint
    if found := re.search(r"(?<![\w.])(\([^()]*[+][^()]*\))\s*\^\s*(\d+)", bare):
        return f"For all interactions up to that order, write {found[1]}**{found[2]}."
    if found := re.search(r"([\w.]+(?:\([^()]*\))?|\([^()]*\))\s*\^\s*([\d.]+)", bare):
        return f"Write a power as **, inside I(): I({found[1]}**{found[2]})."
    if found := re.search(r"([\w.]+(?:\([^()]*\))?)\s*\*\*\s*(-[\d.]+|\d*\.\d+)", bare):
        return f"Write a power inside I(): I({found[1]}**{found[2]})."
    if found := re.search(r"(?<![\w.])([icLD])\.(\w+)", bare):
        return f"In place of Stata's {found[0]}, write {_FROM_STATA[found[1]].format(found[2])}."
    if found := re.search(r"\|\|\s*(\w+)", bare):
        return NO_RANDOM_EFFECTS.format(found[1])
    if found := re.search(r"(\w+)\s*%in%\s*(\w+)", bare):
        return f"In place of R's %in%, write {found[2]}:{found[1]}."
    if re.search(r"[~+]\s*\.\s*($|[-+^])", bare):
        return "R's dot for all other columns does not exist here: list them, joined by +."
    if found := re.search(r"\w+\$(\w+)", bare):
        return f"Write the column's name alone: {found[1]}."
    if re.search(r"\b(TRUE|FALSE)\b", bare):
        return "Python writes True and False."
    return ""


def unknown_name(name: str, frame: pd.DataFrame) -> InputError:
    """The error for a name that is no column, with the likely cause."""
    labels = [str(label) for label in frame.columns]
    bare = {
        label.strip(" \t\"'\ufeff\u00a0").removeprefix("ï»¿").strip('"'): label for label in labels
    }
    merged = [label for label in labels if name in label and any(s in label for s in ";\t,|")]
    dotted = [label for label in labels if label.startswith((f"{name}.", f"{name} "))]
    if frame.columns.nlevels > 1:
        hint = SEVERAL_HEADER_ROWS
    elif name in bare:
        hint = (
            f"The column {bare[name]!r} has padding or a byte-order mark in its name. Strip the "
            'names, or read the file with encoding="utf-8-sig" and skipinitialspace=True.'
        )
    elif twins := [label for label in labels if unicodedata.normalize("NFKC", label) == name]:
        hint = f"Python reads the name {twins[0]!a} in another encoding. Write Q({twins[0]!a})."
    elif merged:
        hint = f"The header {merged[0]!r} was read as one name: read the file with its sep=."
    elif dotted:
        hint = f'Quote a name with dots or spaces: Q("{dotted[0]}").'
    elif close := difflib.get_close_matches(name, labels, 1):
        hint = f"Did you mean {close[0]!r}?"
    else:
        hint = f"The columns are {quoted(labels, 12)}."
    return InputError(f"The data have no column {name!r}. {hint}")
