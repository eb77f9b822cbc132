"""NumPy's own files."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from stopping.errors import InputError
from stopping.files.tables import MAX_BYTES
from stopping.files.text import check_file
from stopping.reading import labels

SUFFIXES = (".npy", ".npz")
_MAX_MAPPED_BYTES = 64 * MAX_BYTES  # a .npy file need not fit in memory


def read_array(path: Path) -> np.ndarray:
    """An array of numbers. That of a .npy file is left on disk."""
    check_file(path, _MAX_MAPPED_BYTES)
    try:
        array = _only_array(path) if path.suffix.lower() == ".npz" else np.load(path, "r")
    except InputError:
        raise
    except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error):
        array = None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
        raise InputError("", f"{path.name} is not a whole {path.suffix} array of numbers")
    return array


def _only_array(path: Path) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if len(members) != 1:
            names = labels.listed([each.filename.removesuffix(".npy") for each in members])
            cause = f"holds {len(members)} arrays ({names}); save the one to read on its own"
            raise InputError("", f"{path.name} {cause}")
        if members[0].file_size > MAX_BYTES:
            raise InputError("", f"{path.name} is too large to unpack; save it as .npy")
        with archive.open(members[0]) as file:
            return np.lib.format.read_array(file)
