"""How kernels are compiled, and the notice shown while that happens."""

import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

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


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, caching it where a folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


class _CompileNotice(event.Listener):
    shown = False
    depth = 0
    started = seconds = 0.0

    def on_start(self, started: Any) -> None:
        # numba compiles under one lock, so only nested compilations overlap.
        self.started = self.started if self.depth else time.monotonic()
        self.depth += 1
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.shown and module.startswith("robustglm.") and sys.stderr is not None:
            self.shown = True
            print(
                "robustglm: compiling its numerical routines. This takes some seconds, "
                "on first use only.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        self.seconds += 0.0 if self.depth else time.monotonic() - self.started


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)


def working_clock() -> float:
    """Seconds that stand still during compilation, which is no part of a fit's time."""
    return (_NOTICE.started if _NOTICE.depth else time.monotonic()) - _NOTICE.seconds
