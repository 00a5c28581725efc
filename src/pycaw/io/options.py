"""The options that settle what a file itself leaves open."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass

from pycaw._utils.checks import one_of, whole_number
from pycaw._utils.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def option(name: str) -> str:
    """An option as Python and the command line spell it, for a message."""
    return f"{name}= (--{name.replace('_', '-')})"


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """None always means: settle it from the file, or ask."""

    date_order: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    """A workbook's sheet, by name or by position from 1."""

    def __post_init__(self) -> None:
        self._normalise("date_order", lambda name, value: one_of(name, value, DATE_ORDERS))
        self._normalise("encoding", _encoding)
        self._normalise("separator", _separator)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if not isinstance(self.sheet, str):
            self._normalise("sheet", lambda name, value: whole_number(name, value, 1))

    def _normalise(self, name: str, check: Callable[[str, object], object]) -> None:
        if (value := getattr(self, name)) is not None:
            object.__setattr__(self, name, check(name, value))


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
