"""Reads format 1, which pickled the attributes of release 0.1.0 under its module names.

Nothing else knows those names.
"""

import datetime
import sys
from collections.abc import Callable
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from robustglm.storage.families import make_family, make_link
from robustglm.storage.foreign import CarefulUnpickler
from robustglm.storage.format_2 import upgraded
from robustglm.storage.labels import make_index
from robustglm.storage.records import CLASSES, build

State = dict[str, Any]

# Classes whose attributes are today's fields.
_RECORDS = {
    "base.sample": {"Sample": "rows"},
    "base.recipe": {"ArrayRecipe": "array recipe", "FormulaRecipe": "formula recipe"},
    "base.design": {"Expression": "expression", "Block": "block"},
    "base.leverage": {"Leverage": "leverage", "WeightFunction": "weight function"},
    "base.summary": {"Table": "table", "RobustSummary": "summary"},
    "base.margins": {"MarginalEffects": "marginal effects"},
    "solvers.covariance": {"Ellipsoid": "ellipsoid"},
    "solvers.norms": {"OwnNorm": "own norm"},
    "scatter": {"MCDResults": "mcd"},
    "robustness.influence": {"Influence": "influence"},
    "robustness.breakdown": {"BreakdownPoint": "breakdown point"},
    "ordinal.parallel_slopes": {"ProportionalOddsTest": "proportional odds test"},
    "ordinal.model": {"WML": "wml"},
    "ordinal.results": {"WMLResults": "wml results"},
    "mestimation.model": {"RobustGLM": "rglm"},
    "mestimation.results": {"RobustGLMResults": "rglm results"},
    "minimax.model": {"LMS": "lms", "LMD": "lmd"},
    "minimax.results": {
        "LMSResults": "lms results",
        "LMDResults": "lmd results",
        "FitOptions": "fit options",
    },
    "minimax.chebyshev_fit": {"MinimaxResults": "minimax results"},
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "make_index": make_index,
    "make_family": make_family,
    "make_link": make_link,
}
# pandas 3 does without pytz, so its zones are read as names and offsets.
_PYTZ: dict[str, Callable[..., Any]] = {
    "_p": lambda zone, *transition: zone,
    "_UTC": lambda: "UTC",
    "FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
}


def answer_to_old_names() -> None:
    """Let ``pickle.load`` find what an old file asks for. No such modules exist any longer."""
    sys.meta_path.append(_OldModules())


class _OldModules:
    """Makes a module of release 0.1.0 when one is imported, and no real module has its name."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        for name in (*_RECORDS, "base.storage"):
            if f"robustglm.{name}.".startswith(f"{fullname}.") and fullname != "robustglm":
                loader: Any = self
                return ModuleSpec(fullname, loader, is_package=fullname != f"robustglm.{name}")
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's default module will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_old_name, module.__name__.removeprefix("robustglm."))


def _old_name(module: str, name: str) -> Any:
    if module == "base.storage" and name in ("restore", *_FUNCTIONS):
        return _FUNCTIONS.get(name, _restore)
    if name in _RECORDS.get(module, {}):
        return CLASSES[_RECORDS[module][name]]
    raise AttributeError(name)


class _SolverState:
    """The attributes of an internal class that is no longer saved."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


class _Unpickler(CarefulUnpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module == "pytz" and name in _PYTZ:
            return _PYTZ[name]
        if not module.startswith("robustglm.") or module.startswith("robustglm.tests"):
            return super().find_class(module, name)
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            return _SolverState


def _restore(version: int, payload: bytes) -> Any:
    kind, state = _Unpickler(payload, None).load()
    tag = next(tag for base in kind.__mro__ for tag, known in CLASSES.items() if known is base)
    fields = _results_fields(tag, state) if tag.endswith("results") else _model_fields(tag, state)
    own = {k: v for k, v in state.items() if k[0] != "_" and k not in {*fields, *_SPEC_NAMES}}
    return build(kind, upgraded(tag, fields) | {"attributes": own})


_SPEC_NAMES = ("family", "M", "distr", "levels")


def _model_fields(tag: str, state: State) -> State:
    rows = None if state["_rows"] is None else build("rows", vars(state["_rows"]))
    # Unpickling leaves out the fields that were added later.
    recipe = build(type(state["_recipe"]), vars(state["_recipe"]))
    spec = {"recipe": recipe, "rows": rows, "n_dropped": state["_n_dropped"]}
    spec["continuous"] = state.get("_continuous")
    if tag == "wml":
        spec |= {"distr": state["distr"], "levels": state["levels"]}
        return {
            "spec": build("ordinal spec", spec | {"weight_function": state["_weight_function"]})
        }
    spec["family"] = build("glm family", {"statsmodels": state["family"]})
    if tag != "rglm":
        return {"spec": build("quantile spec", spec | {"given_q": state["_given_q"]})}
    spec |= {"norm": state["M"], "weight_function": state["_weight_function"]}
    return {"spec": build("robust spec", spec | {"refines": state["_refines"]})}


def _results_fields(tag: str, state: State) -> State:
    """Most attributes keep their names, less the underscore. The rest were solver state."""
    fields = {name.lstrip("_"): value for name, value in state.items()}
    fields["leverage"] = fields.get("fitted_leverage")
    if tag == "wml results":
        choice = fields["covariance_choice"]
        fields |= {"clusters": choice.clusters, "use_correction": choice.corrected}
        fields["iterations"] = fields["maximum"].iterations
    elif tag == "rglm results":
        solution = fields["solution"]
        fields |= {name: getattr(solution, name) for name in ("norm", "weight_function", "start")}
    return fields
