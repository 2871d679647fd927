"""The user's own functions and objects, which only cloudpickle can save.

Their bytecode belongs to one version of Python, and can crash another. There they load as
stand-ins that explain themselves when called, so that everything else in the file still works.
"""

import dis
import io
import pickle
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import cloudpickle
import numpy as np
import pandas as pd

from robustglm.exceptions import InputError

PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"
Frozen = tuple[str, str | None, bytes]


@dataclass(eq=False)
class Unavailable:
    """Stands for something that was saved but cannot be used here."""

    name: str
    reason: str
    frozen: Frozen | None = None

    def __call__(self, *arguments: object, **options: object) -> NoReturn:
        raise InputError(
            f"This needs your own {self.name}, which could not be loaded: {self.reason}. The "
            "estimates stand. For the rest, load the file where it was saved, or fit again."
        )

    def __getattr__(self, name: str) -> "Unavailable":
        if name.startswith("_"):
            raise AttributeError(name)
        return self


def freeze(value: object) -> Frozen:
    """A name for messages, the Python that wrote the pickle, and the pickle."""
    if isinstance(value, Unavailable) and value.frozen:
        return value.frozen
    return getattr(value, "__name__", type(value).__name__), PYTHON, cloudpickle.dumps(value, 4)


def thaw(name: str, python: str | None, content: bytes) -> object:
    try:
        value = CarefulUnpickler(content, python).load()
    except Exception as error:
        value = Unavailable(name, f"{type(error).__name__}: {error}")
    if isinstance(value, Unavailable):
        value.frozen = name, python, content
    return value


class CarefulUnpickler(pickle.Unpickler):
    """Builds no function from another Python's bytecode. ``python`` is None if it is not known."""

    def __init__(self, content: bytes, python: str | None) -> None:
        super().__init__(io.BytesIO(content))
        self._python = python

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and isinstance(found, types.FunctionType):
            return partial(self._rebuild, found)
        return found

    def _rebuild(self, maker: Callable[..., Any], /, *parts: Any, **options: Any) -> Any:
        """The makers have private names, so they are known by what they take and give."""
        if parts and isinstance(parts[0], Unavailable):
            return parts[0]
        made = maker(*parts, **options)
        return self._make_code if made is types.CodeType else made

    def _make_code(self, *parts: Any) -> object:
        bytecode = next(part for part in parts if isinstance(part, bytes))
        if self._python == PYTHON or (self._python is None and _is_own_bytecode(bytecode)):
            return types.CodeType(*parts)
        name = [part for part in parts if isinstance(part, str)][1]
        origin = self._python or "another version of Python"
        return Unavailable(f"function {name}", f"it was saved under {origin}, and this is {PYTHON}")


def _is_own_bytecode(bytecode: bytes) -> bool:
    """Whether every instruction exists here, and is followed by as many empty caches as here."""
    caches: Any = getattr(dis, "_inline_cache_entries", None)
    operations, names, position = bytecode[::2], [], 0
    known = {code: name for name, code in dis.opmap.items() if code}
    while caches is not None and position < len(operations):
        code = operations[position]
        if code not in known:
            return False
        count = caches.get(known[code], 0) if isinstance(caches, dict) else caches[code]
        if operations[position + 1 : position + 1 + count] != bytes(count):
            return False
        names.append(known[code])
        position += 1 + count
    return "RESUME" in names


def is_own_code(value: object) -> bool:
    """Whether an object is the user's, and not a plain value or one of statsmodels' or ours."""
    module = getattr(value, "__module__", None) or type(value).__module__
    is_local = "<locals>" in getattr(value, "__qualname__", type(value).__qualname__)
    return is_local or module.partition(".")[0] not in ("builtins", "statsmodels", "robustglm")


def holds_rows(value: object, n: int) -> bool:
    """Whether saving a value, functions included, would save a table or array of n rows or more."""
    pickler = _RowDetector(io.BytesIO())
    pickler.dump(value)
    return pickler.longest >= n


class _RowDetector(cloudpickle.Pickler):
    longest = 0

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
            self.longest = max(self.longest, *value.shape, 0)
            return tuple, ()
        return super().reducer_override(value)
