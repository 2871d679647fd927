"""The saved form of models and results, and its migrations.

A saved object is a pickle of one call, ``robustglm.storage.restore(version, tree)``, where the
tree holds built-in values only. That name is part of the format and must not move.
"""

from typing import Any

from robustglm.exceptions import InputError
from robustglm.storage import format_1, format_2
from robustglm.storage.codec import decode, encode

FORMAT_VERSION = 3


def restore(version: int, tree: Any) -> Any:
    if version > FORMAT_VERSION:
        raise InputError(
            f"These results were saved in format {version}, but this release of robustglm reads "
            f"formats up to {FORMAT_VERSION}. Upgrade robustglm."
        )
    return decode(tree, format_2.upgraded if version == 2 else None)


class Saveable:
    """Makes plain pickle, and so joblib, use the versioned format."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT_VERSION, encode(self))


format_1.answer_to_old_names()
