"""A cell of a book, as the value that a config would hold."""

import re
from typing import Any

from stopping.errors import InputError
from stopping.files.documents import parse_value
from stopping.files.tables import Table, is_number
from stopping.files.workbooks import NO_RESULT, UNCALCULATED
from stopping.reading.dates import read_time

# What may divide a list that has no brackets, in the order in which it is tried.
_WITHIN_NUMBERS = r",", r"\s+"  # these may also stand within one number
_SEPARATORS = r"\s*[;|\n]\s*", r",\s+", *_WITHIN_NUMBERS
_CLEARING = "null", "~"


def read_cell(table: Table, key: str, cell: str, line: int, column: int) -> Any:
    """The value of a cell that is not empty. None takes the key out of the config."""
    text, name = cell.strip(), key.rpartition(".")[2]

    def single(item: str) -> Any:
        if not is_number(item):
            return item
        number = table.number(item, line, column)
        return int(number) if number.is_integer() else number

    if text == UNCALCULATED:
        raise InputError(key, NO_RESULT)
    if text in _CLEARING:
        return None
    if name == "names" and not text.startswith(("[", "#")):
        return re.split(r"\s*[,;|\n]\s*", text)
    if not is_number(text) and (items := _listed(text)):
        return list(map(single, items))
    if is_number(text) or _is_time(text):
        is_list = name == "times" or (name == "dates" and not is_number(text))
        return [single(text)] if is_list else single(text)
    return _written_as_yaml(key, text, table.decimal_comma)


def _is_time(text: str) -> bool:
    if not re.fullmatch(r"[\w ,./:+-]+", text):  # the reader of dates looks past brackets
        return False
    try:
        read_time("", text)
    except InputError as error:
        return "ambiguous" in error.cause  # which its own reader will say
    return any(map(str.isdigit, text))


def _listed(text: str) -> list[str]:
    """The numbers or times of a list without brackets, if it is one."""
    for separator in _SEPARATORS:
        items = re.split(separator, text.rstrip(",;"))
        if separator in _WITHIN_NUMBERS and any(map(is_number, items)):
            break
        if all(is_number(item.removesuffix("bp")) or _is_time(item) for item in items):
            return items if len(items) > 1 else []
    return []


def _written_as_yaml(key: str, text: str, decimal_comma: bool) -> Any:
    thousands_in_a_list = re.search(r"\d,\d{3}\b", text) and re.search(r"\d, ", text)
    if (decimal_comma or thousands_in_a_list) and re.search(r"\d,\d", text):
        cause = "in a list or a mapping, write numbers like 1234.5, with a space after each comma"
        raise InputError(key, cause)
    if re.fullmatch(r"[^\[{\n]+: [^\n]+", text):
        text = f"{{{text}}}"
    value = parse_value(key, text, key)
    # Such as #N/A, which YAML takes for a comment, and a database's NULL.
    if value is None or value == "" or value == [None]:
        cause = "is no value; leave the cell empty for the base's, or write null for none"
        raise InputError(key, f"{text!r} {cause}")
    return value
