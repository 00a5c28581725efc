"""The options that settle what a file itself leaves open."""

import codecs
import functools
from dataclasses import dataclass
from typing import Literal, get_args

from pycaw._utils.checks import one_of, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.settings import READING, Settings, setting

DateOrderName = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def option(name: str) -> str:
    """An option as Python and the command line spell it, for a message."""
    return f"{name}= (--{name.replace('_', '-')})"


def _encoding(name: str, value: object) -> str:
    try:
        "a".encode(str(value))  # Unlike a lookup, this refuses codecs such as base64.
    except (LookupError, ValueError):
        raise InputError(f"unknown {name} {value!r}; try utf-8, utf-16 or cp1252") from None
    return codecs.lookup(str(value)).name


def _separator(name: str, value: object) -> str:
    mark = _SEPARATOR_NAMES.get(value, value) if isinstance(value, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
        raise InputError(f"{name} must be one character, such as ';', or tab; not {value!r}")
    return mark


def _decimal(name: str, value: object) -> object:
    if value not in (".", ","):
        raise InputError(f"{name} must be '.' or ',', not {value!r}")
    return value


def _sheet(name: str, value: object) -> str | int:
    return value if isinstance(value, str) else whole_number(name, value, 1)


_date_order = functools.partial(one_of, choices=get_args(DateOrderName))


@dataclass(frozen=True, kw_only=True)
class FileOptions(Settings):
    """None always means: infer it from the file, or ask."""

    date_order: DateOrderName | None = setting(READING, "ORDER", "dmy, mdy or ymd.", _date_order)
    encoding: str | None = setting(READING, "NAME", "The text encoding, such as cp1252.", _encoding)
    separator: str | None = setting(
        READING, "MARK", "Between cells, such as ';' or tab.", _separator
    )
    decimal: DecimalMark | None = setting(
        READING, "MARK", "The decimal mark: '.' or ','.", _decimal
    )
    sheet: str | int | None = setting(READING, "NAME", "A workbook's sheet.", _sheet)
