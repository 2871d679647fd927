"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from robustglm.numerics import numba_internals
from robustglm.numerics.compile_watch import CompileWatch

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they run without reference counting, which makes slices free and
# halves the compile time. The fastmath flags allow vector sums but leave infinities meaningful.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    **numba_internals.known_options(no_cfunc_wrapper=True, _nrt=False),
}
_HELPER_OPTIONS = _OPTIONS | numba_internals.link_only_options()
_STEP_OPTIONS = _HELPER_OPTIONS | numba_internals.known_options(forceinline=True)

_WATCH = CompileWatch()
numba_internals.listen_to_compiler(_WATCH.start, _WATCH.end)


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
    return numba.njit(**_STEP_OPTIONS)(function)


def _cached(dispatcher: Any) -> Any:
    if numba_internals.attach_cache(dispatcher):
        _WATCH.kernels_are_kept = True
    return dispatcher


def working_clock() -> float:
    """Seconds that stand still during compilation, which is no part of a fit's time."""
    return _WATCH.clock()
