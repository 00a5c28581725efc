"""The symbol and the date that a file's path gives, for tables that lack them."""

import datetime
import functools
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from urllib.parse import unquote

from pycaw.io.paths import stem

_YEAR, _MONTH, _DAY = r"(?:19[7-9]|20\d)\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_DATE = re.compile(rf"(?<!\d)({_YEAR})([-_./]?)({_MONTH})\2({_DAY})(?!\d\d?(?!\d))")
_ANY_YEAR = re.compile(_YEAR)
_PERIOD = re.compile(
    rf"(?<!\d)(?:{_YEAR}([-_.]?){_MONTH}\1{_DAY}(?:[T_]?\d{{6}}|\d{{4}})?|{_YEAR}[-_]?[QH][1-4]"
    rf"|{_YEAR}[-_.]{_MONTH}|\d\d[-_.]\d\d[-_.]{_YEAR})(?!\d)"
)
_FILLER = (
    r"(?:agg)?trades?|ticks?|tickdata|bars?|klines|candles|ohlcv?|intraday|prices?|data|export"
    r"|history|historical|minute|second|(?:part|chunk)[-_]?\d+(?:-.*)?|data_\d+"
)
_INTERVAL = r"\d+[-_ ]?(?:s|sec|m|min|mins|minutes?|h|hour)|m(?:1|5|15|30)|h1"
_EDGES = "-_ ."
_MOST_FOLDERS = 6
_ENDING = (
    rf"(?:(?:^|[{_EDGES}]+)(?:{{words}})|[-_ ]+(?:{_YEAR}(?:{_MONTH})?|to|copy(?: \d)?|\(\d+\)))$"
)
_BEGINNING = re.compile(rf"^[{_EDGES}]*(?:{_FILLER})[-_ ]+(?=[^\W\d])")
_COUNTER = re.compile(
    rf"{_YEAR}{_MONTH}?|\d{{1,3}}|0{{6}}\d+|0{{4}}\d+_\d+|[0-9a-f]{{32}}-\d+"
    r"|(?i:jan|feb|mar|apr|may|june?|july?|aug|sep|oct|nov|dec|\w+(uary|ber)|march|april|august)"
)
_TORONTO = re.compile(r"\D+[-_ ]to(?![a-z])", re.IGNORECASE)
_LEAN_CONTRACT = re.compile(r"^(\d{8})_\w+_(?:tick|second|minute)_(?:trade|quote)_.*")
_PARTITION = re.compile(r"(?:symbol|ticker|sym|instrument|asset)=(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Label:
    symbol: str
    date: datetime.date | None
    is_given: bool = False
    """Whether the caller gave the symbol."""


def label_files(paths: Sequence[str]) -> list[Label]:
    """Each file's symbol and date. The other names show whether 2020.csv is a year or a ticker."""
    ends = (os.path.split(unicodedata.normalize("NFC", path)) for path in paths)
    parts = [(*_levels(folder), name) for folder, name in ends]
    stems = [stem(part[-1]) for part in parts]
    intervals = {word.lower() for name in stems for word in _intervals(name)}
    # Bars of two lengths must not become one asset.
    ending = _ENDING.replace("{words}", _FILLER + ("" if len(intervals) > 1 else f"|{_INTERVAL}"))
    names = [
        "" if len(name) == 2 and _is_period(name) and _is_period(part[-2]) else _bare(name, ending)
        for name, part in zip(stems, parts, strict=True)
    ]
    folders = [_folder_name(part[:-1]) for part in parts]
    is_one_name = len(set(names)) == 1 and len(set(folders)) > 1
    if is_one_name or (len(paths) > 1 and _are_counters(names, folders)):
        names = [""] * len(paths)
    # The "to" of a range of dates is dropped, but RY_TO beside RY is Toronto's.
    listed = {k: match[0] for k, own in enumerate(stems) if (match := _TORONTO.match(own))}
    others = {name for k, name in enumerate(names) if k not in listed}
    names = [listed.get(k, name) if name in others else name for k, name in enumerate(names)]
    return [
        Label(_partition(part[:-1]) or name or folder or whole, _date(part))
        for part, name, folder, whole in zip(parts, names, folders, stems, strict=True)
    ]


def fuller_names(path: str, symbol: str) -> list[str]:
    """Longer names that may tell apart files with one symbol, from least to most specific."""
    *folders, name = unicodedata.normalize("NFC", path).split("/")
    undated = _PERIOD.sub("", stem(name)).strip(_EDGES)
    above = [stem(folder) for folder in reversed(folders)] + [""] * _MOST_FOLDERS
    has_symbol = re.compile(rf"(?<![^\W_]){re.escape(symbol)}(?![^\W_])", re.IGNORECASE).search
    own = [each if has_symbol(each) else f"{symbol}_{each}" for each in (undated, stem(name), name)]
    return [
        own[0].strip(_EDGES),
        *(f"{folder}/{symbol}" for folder in above[:_MOST_FOLDERS]),
        *own[1:],
        path,
    ]


def _intervals(name: str) -> list[str]:
    return re.findall(rf"[-_ ]({_INTERVAL})(?![a-z0-9])", name, re.IGNORECASE)


def _are_counters(names: Sequence[str], folders: Sequence[str]) -> bool:
    """Files such as AAPL/1.csv and MSFT/1.csv, but not Hong Kong's 5.csv and 700.csv."""
    is_dated = all(re.fullmatch(rf"{_YEAR}\d*|\D+|0{{5}}.*|.{{33,}}", name) for name in names)
    return all(map(_COUNTER.fullmatch, names)) and (is_dated or len(set(folders)) > 1)


def _bare(name: str, ending: str) -> str:
    """A file's name without dates, and without words such as "trades" at either end."""
    name = _PERIOD.sub("", name)
    name = _BEGINNING.sub("", name).strip(_EDGES)
    while match := re.search(ending, name, re.IGNORECASE):
        if match.start() == 0 and name.isupper() and len(name) <= 4:  # BAR and DATA are tickers.
            break
        name = name[: match.start()]
    return name


def _is_period(name: str) -> bool:
    """Whether a part of a path is a year, month or day, as in 2024/01/02."""
    return bool(re.fullmatch(rf"{_YEAR}{_MONTH}?|\d\d", name))


@functools.lru_cache(maxsize=64)
def _folder_name(folders: Sequence[str]) -> str:
    ending = _ENDING.replace("{words}", f"{_FILLER}|{_INTERVAL}")
    for folder in reversed(folders[1:]):
        if "=" not in folder and not _is_period(folder) and (name := _bare(folder, ending)):
            return name
    return ""


@functools.lru_cache(maxsize=64)
def _levels(folder: str) -> tuple[str, ...]:
    return PurePath(folder).parts


@functools.lru_cache(maxsize=64)
def _partition(folders: Sequence[str]) -> str:
    matches = (_PARTITION.fullmatch(folder) for folder in reversed(folders))
    return next((unquote(match[1]) for match in matches if match), "")


def _date(parts: Sequence[str]) -> datetime.date | None:
    """The date nearest the file; none if that name gives a range."""
    if not _ANY_YEAR.search("/".join(parts[-5:])):
        return None
    levels = [re.sub("^(year|month|day)=", "", part) for part in parts]
    levels[-1] = _LEAN_CONTRACT.sub(r"\1", levels[-1])  # Drops a Lean contract's expiry.
    for text in ("/".join(levels[-depth:]) for depth in range(1, 6)):
        found = {(int(y), int(m), int(d)) for y, _, m, d in _DATE.findall(text)}
        if found:
            try:
                return datetime.date(*found.pop()) if len(found) == 1 else None
            except ValueError:
                return None
    return None
