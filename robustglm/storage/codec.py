"""Objects to trees of built-in values, and back.

Numbers, text, bytes, None and lists stand for themselves. Everything else is a tuple of a tag and
its parts. NumPy, pandas and statsmodels change their own pickles, so none of theirs is kept.
"""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from robustglm.storage import families, foreign, labels
from robustglm.storage.records import TAGS, build, fields_of

Upgrade = Callable[[str, dict[str, Any]], dict[str, Any]]
_PLAIN = (type(None), bool, int, float, str, bytes)


def encode(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if type(value) is list:
        return [encode(item) for item in value]
    known = next((kind for kind in type(value).__mro__ if kind in TAGS), None)
    if known is not None:
        subclass = None if known is type(value) else foreign.freeze(type(value))
        fields = {name: encode(field) for name, field in fields_of(value).items()}
        return ("record", TAGS[known], fields, subclass)
    parts = _builtin(value) or _numpy(value) or labels.parts(value) or families.parts(value)
    return (
        ("foreign", *foreign.freeze(value))
        if parts is None
        else (parts[0], *map(encode, parts[1:]))
    )


def decode(tree: Any, upgraded: Upgrade | None = None) -> Any:
    """``upgraded`` turns the fields of an older format's records into today's."""
    if type(tree) is list:
        return [decode(item, upgraded) for item in tree]
    if type(tree) is not tuple:
        return tree
    tag, *parts = tree
    if tag == "foreign":
        return foreign.thaw(*parts)
    if tag == "record":
        name, encoded, subclass = parts
        fields = {key: decode(value, upgraded) for key, value in encoded.items()}
        own = foreign.thaw(*subclass) if subclass else None
        kind = own if isinstance(own, type) else name
        return build(kind, upgraded(name, fields) if upgraded else fields)
    return _MAKERS[tag](*(decode(part, upgraded) for part in parts))


def _builtin(value: Any) -> tuple[Any, ...] | None:
    if type(value) is tuple:
        return "tuple", list(value)
    if type(value) is dict:
        return "dict", list(value), list(value.values())
    if isinstance(value, ModuleType):
        return "module", value.__name__
    return None


def _numpy(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, np.generic):
        return "scalar", np.array(value)
    if type(value) is not np.ndarray or value.dtype.kind == "V":
        return None
    if value.dtype == object:
        return "objects", value.ravel().tolist(), value.shape
    if value.dtype.type is np.longdouble:
        # Its layout depends on the processor.
        return (
            "longdouble",
            np.asarray(value, float),
            np.asarray(value - value.astype(float), float),
        )
    order = "F" if value.ndim > 1 and value.flags.f_contiguous else "C"
    return "array", value.dtype.str, value.shape, order, value.tobytes("A" if order == "F" else "C")


def _make_array(dtype: str, shape: tuple[int, ...], order: Any, content: bytes) -> Any:
    return np.frombuffer(content, dtype).copy().reshape(shape, order=order)


def _make_module(name: str) -> object:
    try:
        return importlib.import_module(name)
    except ImportError:
        return foreign.Unavailable(name, "that module is not installed")


_MAKERS: dict[str, Callable[..., Any]] = {
    "tuple": tuple,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "module": _make_module,
    "scalar": lambda array: np.asarray(array)[()],
    "objects": lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
    "longdouble": lambda high, low: np.asarray(high.astype(np.longdouble) + low),
    "array": _make_array,
    **labels.MAKERS,
    **families.MAKERS,
}
