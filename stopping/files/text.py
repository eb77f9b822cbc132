"""Opening a text file in whatever encoding it was saved."""

import codecs
from pathlib import Path
from typing import TextIO

from stopping.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_file(path: Path, limit: int) -> None:
    if not path.is_file():
        raise InputError("", f"{path} is a folder" if path.is_dir() else f"no such file: {path}")
    if path.stat().st_size > limit:
        raise InputError("", f"{path} is larger than the limit of {limit // 2**20:,} MiB")


def open_text(path: Path, limit: int) -> TextIO:
    """Open a file of at most `limit` bytes, with line ends left as they are."""
    check_file(path, limit)
    try:
        encoding = _encoding(path)
    except OSError as error:
        raise InputError("", f"cannot read {path}: {error.strerror}") from None
    return path.open(encoding=encoding, errors="replace", newline="")


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(
                "", f"{path} is a spreadsheet or an archive; save it as CSV text or .xlsx"
            )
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
