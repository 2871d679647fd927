"""Every use of numba beyond ``njit``. Each saves time or informs, and none changes a result.

Any release of numba may move these names. So each is imported where it is used, and whatever
fails is done without.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from robustglm.numerics.kernel_cache import CacheFiles, source_digest

_NEWEST_TESTED = (0, 68)


def known_options(**options: bool) -> dict[str, Any]:
    """Those of the undocumented options that this numba has; it would refuse the others."""
    with suppress(Exception):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


def link_only_options() -> dict[str, Any]:
    """Options for code that only kernels call. They save a third of the first run."""
    options = known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    with suppress(Exception):
        # A fault here would show only while compiling, so untested versions do without.
        # A wrapper would need the machine code that this compiler leaves out.
        if numba.version_info.short <= _NEWEST_TESTED and len(options) == 2:
            options["pipeline_class"] = _link_only_compiler()
    return options


def _link_only_compiler() -> type:
    from numba.core import codegen, compiler

    class LinkOnlyLibrary(codegen.JITCodeLibrary):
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

    class LinkOnlyCompiler(compiler.Compiler):
        def compile_extra(self, func: Any) -> Any:
            self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), func.__qualname__)
            return super().compile_extra(func)

    for name in vars(LinkOnlyLibrary):
        if not name.startswith("__"):
            _require(codegen.JITCodeLibrary, name)
    return LinkOnlyCompiler


class _WithoutEnvironments:
    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *arguments: None) if name == "set_env" else getattr(self._generator, name)


def attach_cache(dispatcher: Any) -> bool:
    """Keep a kernel between runs. False without a writable folder, the sources or these hooks."""
    with suppress(Exception):
        from numba.core import caching, serialize

        cache = caching.FunctionCache(dispatcher.py_func)
        # numba's own files would outlive a change to a helper, so they must not stay in use.
        _require(cache, "_cache_file")
        _require(dispatcher, "_cache")
        name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"
        version = f"{numba.__version__} {sys.version} {source_digest()}"
        cache._cache_file = CacheFiles(Path(cache.cache_path), name, version, serialize.dumps)
        forgiving: Any = caching.NullCache()
        forgiving.load_overload = _failing_quietly(cache.load_overload)
        forgiving.save_overload = _failing_quietly(cache.save_overload)
        dispatcher._cache = forgiving
        return True
    return False


def _failing_quietly(method: Callable[..., Any]) -> Callable[..., Any]:
    """Every failure of the cache is a miss."""

    def attempt(*arguments: Any, **options: Any) -> Any:
        with suppress(Exception):
            return method(*arguments, **options)
        return None

    return attempt


def listen_to_compiler(start: Callable[[str], None], end: Callable[[], None]) -> None:
    """Call ``start`` with the function's module before each compilation, and ``end`` after it."""
    with suppress(Exception):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, started: Any) -> None:
                start(_compiled_module(started))

            def on_end(self, ended: Any) -> None:
                end()

        event.register("numba:compile", Listener())


def _compiled_module(compilation: Any) -> str:
    with suppress(Exception):
        return compilation.data["dispatcher"].py_func.__module__ or ""
    return ""


def _require(owner: object, name: str) -> None:
    """Replacing an attribute that was renamed would raise nothing, and do nothing."""
    if not hasattr(owner, name):
        raise AttributeError(name)
