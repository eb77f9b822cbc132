"""Writing a file so that a crash or a full disk leaves the old one, never half a new one."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import torch

from stopping.errors import InputError, RunError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a sibling of path, sync it, and only then give it path's name."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except (OSError, RuntimeError) as error:
        # torch.save hides a failed write behind an error of its own.
        cause = error if isinstance(error, OSError) else error.__context__
        if not isinstance(cause, OSError):
            raise
        raise RunError(f"cannot write {path}: {cause.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def save_tensors(path: Path, content: Any) -> None:
    with replacing(path) as file:
        torch.save(content, file)


def load_tensors(path: Path) -> Any:
    """Load plain data and tensors only, after the checksums, which torch does not look at."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise ValueError
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception:
        raise InputError("", f"{path} is damaged, or holds more than weights") from None
