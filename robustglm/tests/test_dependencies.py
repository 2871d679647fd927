"""Each test mimics a release of a dependency that renames or rewords something private."""

import pickle
import runpy
import subprocess
import sys
from unittest.mock import Mock

import cloudpickle
import numba
import numpy as np
import patsy
import pytest
from numba.core import caching, codegen, compiler, cpu, event
from statsmodels.genmod import families

from robustglm import LMS, lms, rglm
from robustglm.exceptions import InputError
from robustglm.inputs import design
from robustglm.numerics import jit, numba_internals
from robustglm.storage import foreign
from robustglm.tests.support import REFERENCE, ROOT, frame


def run(script):
    return subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)


def test_a_loaded_link_survives_a_renamed_attribute(monkeypatch):
    data = frame()
    results = rglm("count ~ x", data, families.Poisson(families.links.Sqrt())).fit()
    expected, saved = results.predict(data), pickle.dumps(results)
    link = property(lambda self: self.renamed, lambda self, link: setattr(self, "renamed", link))
    monkeypatch.setattr(families.Family, "link", link)
    assert pickle.loads(saved).predict(data).equals(expected)


def test_a_changed_deviance_is_refused_under_any_name(monkeypatch):
    family = families.Poisson()
    monkeypatch.setattr(families.Poisson, "renamed", lambda self, y, mu: y - mu, raising=False)
    monkeypatch.setattr(families.Poisson, "resid_dev", lambda self, y, mu: self.renamed(y, mu))
    family.renamed = lambda y, mu: 2 * (y - mu)
    with pytest.raises(InputError, match="its own deviance"):
        rglm("count ~ x", frame(), family)


def test_foreign_bytecode_is_stopped_under_renamed_makers(monkeypatch):
    name, python, content = foreign.freeze(lambda value: value + 1)
    for old in ("_builtin_type", "_make_function", "_function_setstate"):
        assert old.encode() in content
        content = content.replace(old.encode(), old.upper().encode())
        maker = getattr(cloudpickle.cloudpickle, old)
        monkeypatch.setattr(cloudpickle.cloudpickle, old.upper(), maker, raising=False)
    assert foreign.thaw(name, python, content)(1) == 2
    with pytest.raises(InputError, match="saved under cpython 2.7"):
        foreign.thaw(name, "cpython 2.7", content)(1)


def test_categories_survive_a_renamed_box(monkeypatch):
    box = patsy.builtins.C(["a", "b"], patsy.Sum, ["b", "a"])
    monkeypatch.delattr(patsy.categorical, "_CategoricalBox")
    assert design.unbox(box) == (["a", "b"], True, patsy.Sum, ["b", "a"])


def test_an_environment_survives_renamed_namespaces():
    class Renamed(patsy.EvalEnvironment):
        def __init__(self, names):
            self.renamed = patsy.EvalEnvironment([names])

        @property
        def namespace(self):
            return self.renamed.namespace

    data = frame()
    model = LMS.from_formula("amount ~ I(k * x)", data, eval_env=Renamed({"k": 2}))
    assert np.array_equal(np.asarray(model.exog)[:, 1], 2 * data.x)


def test_patsy_is_asked_which_functions_learn(monkeypatch):
    assert design.is_stateful(patsy.center) and not design.is_stateful(np.log)
    monkeypatch.setattr(patsy.EvalFactor, "memorize_passes_needed", lambda *arguments: 1)
    assert design.is_stateful(np.log)


@pytest.mark.parametrize(
    ("terms", "is_arithmetic"),
    [("2 * x", True), ("x / 2.5", True), ("-x", True), ("x ** 2.5", False), ("-1 + (x", False)],
)
def test_the_hint_on_arithmetic_survives_reworded_errors(terms, is_arithmetic, monkeypatch):
    monkeypatch.setattr(patsy.ModelDesc, "from_formula", Mock(side_effect=patsy.PatsyError("no")))
    with pytest.raises(InputError) as caught:
        design.parse(f"y ~ {terms}")
    assert ("inside I()" in str(caught.value)) == is_arithmetic


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (numba, "version_info"),
        (codegen, "JITCodeLibrary"),
        (codegen.CPUCodeLibrary, "_optimize_final_module"),
        (compiler, "Compiler"),
        (cpu, "CPUTargetOptions"),
        (cpu.CPUTargetOptions, "no_cfunc_wrapper"),
        (cpu.CPUTargetOptions, "no_cpython_wrapper"),
    ],
)
def test_the_shortcut_is_dropped_with_any_of_its_parts(owner, name, monkeypatch):
    is_tested = numba.version_info.short <= numba_internals._NEWEST_TESTED
    assert ("pipeline_class" in numba_internals.link_only_options()) == is_tested
    home = next((kind for kind in getattr(owner, "__mro__", ()) if name in vars(kind)), owner)
    monkeypatch.delattr(home, name)
    assert "pipeline_class" not in numba_internals.link_only_options()


def test_kernels_run_when_undocumented_options_are_renamed(monkeypatch):
    for name in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"):
        home = next(kind for kind in cpu.CPUTargetOptions.__mro__ if name in vars(kind))
        monkeypatch.delattr(home, name)
    with monkeypatch.context() as patch:
        patch.delattr(event, "Listener")
        fresh = runpy.run_path(jit.__file__)
    monkeypatch.setattr(numba_internals, "attach_cache", lambda dispatcher: False)
    double = fresh["step"](lambda value: 2 * value)
    assert fresh["kernel"](lambda value: double(value) + 1)(3) == 7


def test_no_cache_is_used_if_its_files_cannot_be_replaced(monkeypatch):
    dispatcher = numba.njit(jit.working_clock)
    assert numba_internals.attach_cache(dispatcher)
    renamed = Mock(spec=["cache_path", "load_overload", "save_overload"], cache_path=".")
    monkeypatch.setattr(caching, "FunctionCache", lambda function: renamed)
    assert not numba_internals.attach_cache(dispatcher)


def test_an_event_of_another_shape_does_not_stop_compilation():
    with event.trigger_event("numba:compile", {"renamed": None}):
        stopped = jit.working_clock()
        assert jit.working_clock() == stopped


WITHOUT_INTERNALS = """
import builtins
plain_import = builtins.__import__
def moved(name, scope=None, *rest, **options):
    if name.startswith("numba.") and (scope or {}).get("__name__", "").startswith("robustglm"):
        raise ImportError(name)
    return plain_import(name, scope, *rest, **options)
builtins.__import__ = moved
import robustglm
from robustglm.numerics import jit
assert set(jit._STEP_OPTIONS) == {"nogil", "error_model", "fastmath"}
"""


def test_importing_needs_none_of_numbas_internals():
    assert run(WITHOUT_INTERNALS + "print(jit.kernel(lambda x: x + 1)(1))").strip() == "2"


@pytest.mark.slow
def test_fits_need_none_of_numbas_internals():
    fit = "print(*robustglm.lms('amount ~ x + z', frame()).fit().params)"
    printed = run(f"{WITHOUT_INTERNALS}from robustglm.tests.support import frame\n{fit}")
    expected = lms("amount ~ x + z", frame()).fit().params
    assert np.allclose(np.array(printed.split(), float), expected, rtol=1e-10)


def test_old_modules_appear_only_when_an_old_file_asks_for_them():
    script = f"""
import pickle, sys
def stand_ins():
    ours = [module for name, module in sys.modules.items() if name.startswith("robustglm.")]
    return [module for module in ours if "__file__" not in vars(module)]
files = pickle.load(open({str(REFERENCE / "format_1_upgrades.pickle")!r}, "rb"))
assert "robustglm" not in sys.modules
content, params = files["binary"]
assert list(pickle.loads(content).params) == params
print(*(module.__name__ for module in stand_ins()))
"""
    names = run(script).split()
    assert "robustglm.base.storage" in names and "robustglm.minimax" not in names
    with pytest.raises(ModuleNotFoundError):
        __import__("robustglm.base.never_existed")
