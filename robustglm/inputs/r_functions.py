"""R's functions in formulas, and their spelling here."""

import re
from collections.abc import Callable

import numpy as np

_FACTORS = ("factor", "as.factor", "as.character", "i")
_NUMBERS = ("as.numeric", "as.integer", "as.double")
_SPLINES = ("ns", "rcs", "s")
# {0} stands for the first argument, {1} for the second and {2} for the third.
_SPELLINGS = {
    **dict.fromkeys(_FACTORS, "C({0})"),
    **dict.fromkeys(("ordered", "as.ordered"), "C({0}, Poly)"),
    **dict.fromkeys(_NUMBERS, "I({0}.astype(float))"),
    **dict.fromkeys(_SPLINES, 'cr({0}, df={1}, constraints="center")'),
    "poly": "{0} + I({0}**2) and so on",
    "relevel": "C({0}, Treatment({1}))",
    "cbind": '"I({0}) + I({1}) ~ ..."',
    "offset": "the option offset= or exposure=",
    "ifelse": "np.where({0}, {1}, {2})",
    "cut": "pd.cut(...), after importing pandas as pd",
    "interaction": "{0}:{1}",
    "is.na": "{0}.isna()",
    "lag": "{0}.shift({1})",
    "diff": "{0}.diff({1})",
    "sd": "{0}.std()",
    "pmax": "np.maximum({0}, {1})",
    "pmin": "np.minimum({0}, {1})",
    "ln": "np.log({0})",
    "ceiling": "np.ceil({0})",
    "asinh": "np.arcsinh({0})",
}
# The names under which R takes what is the second argument above.
_SECOND = ("df", "k", "n", "lag", "ref", "base")
_CALL = re.compile(r"(?<![\w.])([A-Za-z][\w.]*)\(")


def r_function_hint(formula: str, is_defined: Callable[[str], bool]) -> str:
    """How to write the first of R's functions that the formula calls, if it calls any."""
    for call in _CALL.finditer(formula):
        name = call[1]
        if (name in _SPELLINGS or hasattr(np, name)) and not is_defined(name):
            spelled = _spelled(name, *_arguments(formula[call.end() :]))
            called = re.match(r"[\w.]+\((?!\.)", _SPELLINGS.get(name, spelled))
            lead = f"{called[0]}), as in " if called else ""
            return f"In place of R's {name}(), write {lead}{spelled}."
    return ""


def _spelled(name: str, plain: list[str], named: dict[str, str]) -> str:
    first = _unwrapped(plain[0]) if plain else "x"
    second = next(iter([*plain[1:], *(named[key] for key in _SECOND if key in named)]), "")
    if name == "log" and second:
        return f"I(np.log({first}) / np.log({second}))"
    if name in _FACTORS and "levels" in named:
        return f"C({first}, levels={named['levels']})"
    if name in _SPLINES and "knots" in named:
        return f'cr({first}, knots={named["knots"]}, constraints="center")'
    if name not in _SPELLINGS:
        return f"np.{name}({', '.join([first, *plain[1:]])})"
    if name == "relevel" and first != plain[0] and second.strip("'\"").isdigit():
        # R's levels are text, even those of a number.
        second = second.strip("'\"")
    if not second and name in _SPLINES:
        second = "3"
    return _SPELLINGS[name].format(first, second, plain[2] if len(plain) > 2 else "...")


def _unwrapped(argument: str) -> str:
    """The argument without a conversion that is needless here."""
    name, _, rest = argument.partition("(")
    return next(iter(_arguments(rest)[0]), argument) if name in _FACTORS + _NUMBERS else argument


def _arguments(text: str) -> tuple[list[str], dict[str, str]]:
    """The plain and the named arguments up to the closing bracket, with vectors as lists."""
    parts = [""]
    depth = 0
    for sign in text:
        depth += (sign in "([") - (sign in ")]")
        if depth < 0:
            break
        if sign == "," and not depth:
            parts.append("")
        else:
            parts[-1] += sign
    plain = []
    named = {}
    for part in filter(None, map(str.strip, parts)):
        part = re.sub(r"(?<![\w.])c\(([^()]*)\)", r"[\1]", part)
        if found := re.fullmatch(r"([\w.]+)\s*=(?!=)\s*(.*)", part):
            named[found[1]] = found[2]
        else:
            plain.append(part)
    return plain, named
