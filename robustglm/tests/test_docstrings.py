"""Each public function, class and method stands on its own in help()."""

import doctest
import inspect
import re

import pytest

import robustglm
from robustglm import datasets, formula
from robustglm.diagnostics.influence import Influence
from robustglm.inference.margins import MarginalEffects
from robustglm.inference.parallel_slopes import ProportionalOddsTest
from robustglm.inference.prediction import Prediction
from robustglm.sensitivity.comparison import ClassicalComparison
from robustglm.sensitivity.overturn import Overturning
from robustglm.sensitivity.table import Sensitivity

RETURNED = [
    ClassicalComparison,
    Influence,
    MarginalEffects,
    Overturning,
    Prediction,
    ProportionalOddsTest,
    Sensitivity,
]


def public_callables():
    exported = [getattr(robustglm, name) for name in robustglm.__all__]
    found = [datasets.available, datasets.describe, datasets.load]
    for value in filter(callable, exported + RETURNED):
        # Users never construct results.
        if value not in RETURNED and not value.__name__.endswith("Results"):
            found.append(value)
        if inspect.isclass(value):
            members = inspect.getmembers(value, inspect.isroutine)
            found += [member for name, member in members if not name.startswith("_")]
    own = [f for f in found if callable(f) and getattr(f, "__module__", "").startswith("robustglm")]
    return {f.__qualname__: f for f in own}


def described_parameters(docstring):
    """The names in the Parameters section that have indented text under them."""
    section = docstring.partition("Parameters\n----------\n")[2].partition("\n---")[0]
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: : .*)?\n    \S", section, re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


@pytest.mark.parametrize(("name", "function"), public_callables().items(), ids=public_callables())
def test_a_docstring_describes_every_parameter_itself(name, function):
    docstring = inspect.getdoc(function)
    assert docstring, name
    assert not re.search(r"\bAs (in|from)\s", docstring)
    assert described_parameters(docstring) == set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize("name", ["rglm", "wml", "lms", "lts", "lmd"])
def test_a_formula_function_has_a_working_example_and_names_the_options_of_fit(name):
    function = getattr(formula, name)
    (example,) = doctest.DocTestFinder().find(function, globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
    model = inspect.signature(function).return_annotation
    for option in set(inspect.signature(model.fit).parameters) - {"self"}:
        assert f"``{option}``" in function.__doc__
