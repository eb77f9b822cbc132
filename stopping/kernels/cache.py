"""Keeping compiled kernels on disk, for as long as the source of all kernels stays the same.

numba's own cache notices changes only in a kernel's own file, and two processes can leave its index
pointing at the wrong code. Here each entry is one file that names and checks itself. Whatever goes
wrong with it, the kernel is compiled again.
"""

import hashlib
import pickle
import uuid
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def _source_digest() -> str:
    """Of every file that a kernel may take a helper from, and of the compiler."""
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for file in sorted(resources.files("stopping.kernels").iterdir(), key=lambda file: file.name):
        if file.name.endswith(".py"):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


_EXTENSION = ".kernel"
SUFFIX = f".{_source_digest()}{_EXTENSION}"
_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if no folder may be written."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        own_file = self._impl.locator.get_source_stamp()
        self._cache_file = _Entries(Path(self.cache_path), self._impl.filename_base, own_file)

    def load_overload(self, *given: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*given)
        return None

    def save_overload(self, *given: Any) -> None:
        with suppress(OSError):
            super().save_overload(*given)


class _Entries:
    """One function's compiled code. numba's `key` holds the arguments' types and the processor."""

    def __init__(self, folder: Path, name: str, own_file: Any) -> None:
        self.folder, self.name, self.own_file = folder, name, own_file

    def _path(self, key: Any) -> Path:
        entry = hashlib.sha256(repr((key, self.own_file)).encode()).hexdigest()[:12]
        return self.folder / f"{self.name}.{entry}{SUFFIX}"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(pickled).digest():
            return None
        label, code = pickle.loads(pickled)
        return code if label == (SUFFIX, self.own_file, key) else None

    def save(self, key: Any, code: Any) -> None:
        for file in self.folder.glob(f"*{_EXTENSION}"):
            if not file.name.endswith(SUFFIX):  # an earlier version's
                with suppress(OSError):
                    file.unlink()
        pickled = dumps(((SUFFIX, self.own_file, key), code))
        partial = self.folder / f".{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)
