"""Opening a text file in whatever encoding it was saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any, TextIO

from stopping.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_OTHER_KINDS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a spreadsheet or an archive; save it as CSV text or .xlsx",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, and not by gzip; unpack it",
    rb"PAR1\x15": "Parquet, so its name must end in .parquet",
    rb"\x93NUMPY": "a NumPy array, and not text",
}


def check_file(path: Path, limit: int) -> None:
    if not path.is_file():
        raise InputError("", f"{path} is a folder" if path.is_dir() else f"no such file: {path}")
    if path.stat().st_size > limit:
        raise InputError("", f"{path} is larger than the limit of {limit // 2**20:,} MiB")


def open_text(path: Path, limit: int) -> TextIO:
    """Open a file of at most `limit` bytes, with line ends left as they are. It may be gzipped."""
    check_file(path, limit)
    try:
        _check_unpacked(path, limit)
        encoding = _encoding(path)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("", f"{path.name} is not a whole gzip file") from None
    except OSError as error:
        raise InputError("", f"cannot read {path}: {error.strerror}") from None
    return reopen_text(path, encoding)


def reopen_text(path: Path, encoding: str) -> TextIO:
    return io.TextIOWrapper(_open_bytes(path), encoding, errors="replace", newline="")


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP
    return gzip.open(path) if packed else path.open("rb")


def _check_unpacked(path: Path, limit: int) -> None:
    with _open_bytes(path) as file:
        while isinstance(file, gzip.GzipFile) and file.read(2**20):
            if file.tell() > limit:
                raise InputError("", f"{path} unpacks to over the limit of {limit // 2**20:,} MiB")


def _encoding(path: Path) -> str:
    with _open_bytes(path) as file:
        head = file.read(4096)
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding
        for start, kind in _OTHER_KINDS.items():
            if re.match(start, head):
                raise InputError("", f"{path} is {kind}")
        if 0 in head:
            even, odd = head[::2].count(0), head[1::2].count(0)
            if abs(even - odd) < len(head) / 4:
                raise InputError("", f"{path} is not a text file")
            return "utf-16-le" if odd > even else "utf-16-be"
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := file.read(2**20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            # Digits are the same in every code page, so only names can come out wrong.
            warn(f"{path.name} is not UTF-8 and was read as Windows-1252; check any accents")
            return "cp1252"
    return "utf-8-sig"
