"""The tags under which the package's classes are saved.

Tags and field names are the format. A class may move or be renamed freely, and may gain a field
with a default; any other change needs a new format version and a migration.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

CLASSES: dict[str, type] = {}
TAGS: dict[type, str] = {}


def record(tag: str) -> Callable[[Kind], Kind]:
    """Register a dataclass, or a class with ``_saved_fields`` and ``_from_saved``."""

    def register(kind: Kind) -> Kind:
        CLASSES[tag], TAGS[kind] = kind, tag
        return kind

    return register


def fields_of(value: Any) -> Mapping[str, object]:
    if hasattr(value, "_saved_fields"):
        return value._saved_fields()
    saved = (field for field in dataclasses.fields(value) if field.metadata.get("saved", True))
    return {field.name: getattr(value, field.name) for field in saved}


def build(kind: Any, fields: Mapping[str, object]) -> Any:
    """The object of a class, or of the class with a tag."""
    kind = CLASSES[kind] if isinstance(kind, str) else kind
    return kind._from_saved(fields) if hasattr(kind, "_from_saved") else kind(**fields)
