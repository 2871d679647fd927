"""Where compiled kernels are kept between runs.

numba stamps a cached kernel with its own file alone, and pip leaves the cache behind, so after an
upgrade a changed helper would go unnoticed. These files are named after all the sources.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

_CHECKSUM_BYTES = 32


@cache
def source_digest() -> str:
    """A digest of every source file that a kernel could draw on."""
    package = Path(__file__).parents[1]
    sources = sorted(
        path for name in ("numerics", "solvers") for path in (package / name).rglob("*.py")
    )
    if not sources:
        raise FileNotFoundError(package)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@dataclass(frozen=True)
class CacheFiles:
    """One file for each signature of a kernel. A checksum keeps damaged code from running."""

    folder: Path
    name: str
    version: str
    dumps: Callable[[Any], bytes]

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == hashlib.sha256(payload).digest() else None

    def save(self, key: Any, data: Any) -> None:
        payload, draft = self.dumps(data), self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for path in self.folder.glob(f"{self.name}-*.nbc"):
            if not path.name.startswith(self._prefix):
                path.unlink()

    @property
    def _prefix(self) -> str:
        return f"{self.name}-{_short_digest(self.version)}"

    def _path(self, key: Any) -> Path:
        return self.folder / f"{self._prefix}-{_short_digest(repr(key))}.nbc"


def _short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
