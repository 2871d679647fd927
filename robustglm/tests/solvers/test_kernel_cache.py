import gc
import os
import shutil
import subprocess
import sys
import time
from unittest.mock import Mock

import pytest
from numba.core import caching, event

from robustglm.numerics import jit
from robustglm.numerics.compile_watch import CompileWatch
from robustglm.tests.support import ROOT

KERNEL = """
from robustglm.numerics.jit import kernel
from robustglm.solvers.probe_helper import value

@kernel
def answer():
    return value()
"""
HELPER = "from robustglm.numerics.jit import helper\n@helper\ndef value():\n    return {}\n"


@pytest.fixture
def run(tmp_path):
    """Runs a kernel in a copy of the package; gives its answer and whether it was compiled."""
    skip = shutil.ignore_patterns("tests", "__pycache__")
    package = shutil.copytree(ROOT / "robustglm", tmp_path / "robustglm", ignore=skip)
    (package / "__init__.py").write_text("")
    (package / "solvers" / "probe.py").write_text(KERNEL)

    def run(value):
        (package / "solvers" / "probe_helper.py").write_text(HELPER.format(value))
        command = [
            sys.executable,
            "-B",
            "-c",
            "from robustglm.solvers.probe import *; print(answer())",
        ]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        return int(done.stdout), b"compiling" in done.stderr

    return run


def test_a_changed_helper_or_a_damaged_file_is_compiled_anew(run, tmp_path):
    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]
    (cached,) = (tmp_path / "cache").rglob("*.nbc")
    content = bytearray(cached.read_bytes())
    content[len(content) // 2] ^= 1
    cached.write_bytes(content)
    assert run(2) == (2, True)
    cached.unlink()
    cached.mkdir()
    assert run(2) == (2, True)


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_clock_and_the_collector_rest_while_compiling_even_if_it_fails(was_enabled):
    def compiling(function):
        return event.trigger_event("numba:compile", {"dispatcher": Mock(py_func=function)})

    (gc.enable if was_enabled else gc.disable)()
    try:
        with pytest.raises(KeyboardInterrupt), compiling(jit.kernel):
            stopped = jit.working_clock()
            with compiling(jit.helper):
                time.sleep(0.01)
            assert not gc.isenabled() and jit.working_clock() == stopped
            raise KeyboardInterrupt
        time.sleep(0.01)
        assert gc.isenabled() == was_enabled and jit.working_clock() > stopped
        with compiling(shutil.copy):
            assert gc.isenabled() == was_enabled
    finally:
        gc.enable()


@pytest.mark.parametrize(("is_cached", "promise"), [(True, "are kept"), (False, "in every run")])
def test_the_notice_comes_once_for_our_kernels_and_says_whether_they_are_kept(
    is_cached, promise, monkeypatch, capsys
):
    watch = CompileWatch()
    monkeypatch.setattr(jit, "_WATCH", watch)
    if not is_cached:
        monkeypatch.setattr(caching, "FunctionCache", Mock(side_effect=RuntimeError))
    jit.kernel(jit.working_clock)
    said = []
    for module in ("shutil", jit.__name__, jit.__name__):
        watch.start(module)
        watch.end()
        said.append(capsys.readouterr().err)
    assert said[0] == said[2] == "" and promise in said[1]
    assert watch.clock() == pytest.approx(time.monotonic(), abs=60)
