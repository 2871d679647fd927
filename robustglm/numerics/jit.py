"""How kernels are compiled, and the notice shown while that happens."""

import gc
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, codegen, compiler, event, serialize

from robustglm.numerics.kernel_cache import CacheFiles, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they run without reference counting, which makes slices free and
# halves the compile time. The fastmath flags allow vector sums but leave infinities meaningful.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    """Code that is only linked into kernels, so it needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)


class _WithoutEnvironments:
    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *arguments: None) if name == "set_env" else getattr(self._generator, name)


class _HelperCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
# That saves a third of the first run, but rests on numba's internals: only tested versions get it.
if numba.version_info.short <= (0, 68):
    _HELPER_OPTIONS["pipeline_class"] = _HelperCompiler


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, caching it where a folder is writable."""
    return _cached(numba.njit(**_OPTIONS)(function))


def strict_kernel(function: Function) -> Function:
    """Like ``kernel``, for arithmetic that must be rounded exactly as it is written."""
    options: dict[str, Any] = {**_OPTIONS, "fastmath": False}
    return _cached(numba.njit(**options)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_HELPER_OPTIONS)(function)


def step(function: Function) -> Function:
    """Compile a part of one kernel into it, so that passing the workspace costs nothing."""
    options: dict[str, Any] = {**_HELPER_OPTIONS, "forceinline": True}
    return numba.njit(**options)(function)


def _cached(dispatcher: Any) -> Any:
    # Without a writable folder, readable sources or these hooks, there is only no cache.
    with suppress(Exception):
        cache = caching.FunctionCache(dispatcher.py_func)
        name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"
        version = f"{numba.__version__} {sys.version} {source_digest()}"
        cache._cache_file = CacheFiles(Path(cache.cache_path), name, version, serialize.dumps)
        dispatcher._cache, _NOTICE.keeps = _ForgivingCache(cache), True
    return dispatcher


class _ForgivingCache(caching.NullCache):
    """A cache whose every failure is a miss."""

    def __init__(self, cache: Any) -> None:
        self._inner = cache

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return self._inner.load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            self._inner.save_overload(sig, cres)


class _CompileNotice(event.Listener):
    shown = keeps = False
    depth = 0
    started = seconds = 0.0

    def on_start(self, started: Any) -> None:
        # numba compiles under one lock, so only nested compilations overlap.
        self.started = self.started if self.depth else time.monotonic()
        self.depth += 1
        if not self.shown and _is_ours(started) and sys.stderr is not None:
            self.shown = True
            print(
                "robustglm: compiling numerical routines that this installation has not needed "
                "before. This takes some seconds"
                + (
                    ", and they are kept for later runs."
                    if self.keeps
                    else " in every run, unless NUMBA_CACHE_DIR names a folder that can be written."
                ),
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        self.seconds += 0.0 if self.depth else time.monotonic() - self.started


class _CollectorPause(event.Listener):
    """Compiling makes so many objects that the garbage collector would take a tenth of the time."""

    paused_for: Any = None

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and gc.isenabled():
            self.paused_for = started.data
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data is self.paused_for:
            self.paused_for = None
            gc.enable()


def _is_ours(compilation: Any) -> bool:
    module = getattr(compilation.data["dispatcher"].py_func, "__module__", None) or ""
    return module.startswith("robustglm.")


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
event.register("numba:compile", _CollectorPause())


def working_clock() -> float:
    """Seconds that stand still during compilation, which is no part of a fit's time."""
    return (_NOTICE.started if _NOTICE.depth else time.monotonic()) - _NOTICE.seconds
