"""What a cell looks like, and the strptime pattern of a date or time written that way."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Kind = Literal["empty", "number", "timestamp", "clock", "text"]

MISSING = (
    "", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "#n/a", "#n/a n/a", "<na>", "\\n",
    "-", "--", ".",
)  # fmt: skip
ABSOLUTE = "absolute"
"""The zone of a timestamp that states its offset from UTC."""

TRAILER = re.compile(r"(?i:end|eof|trailer)|数据来源.*")
"""The first cell of a line that closes a file, and holds no data."""
TRAILER_NOTE = "a closing line, such as END, was passed over"

_HOURS_EAST = {
    "Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PDT": -7,
    "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9,
    "AEST": 10, "AEDT": 11,
}  # fmt: skip
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    r"\d{4}(?:[-/.]\d\d?[-/.]\d\d?|年\d\d?月\d\d?日)"
    r"|(?P<ordered>\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))"
    rf"|\d\d?\.?[- /]?{_MONTH}[.,]?[- /]?(?:\d{{4}}|\d\d)|{_MONTH}\.?[- ]\d\d?,?[- ]\d{{4}}"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?|(?P<packed>\d{{8}})"
)
_FRACTION = (
    r"(?:(?P<point>[.,:]| (?=\d{3}$)|(?<=^\d{14})|(?<=^\d{8}[ T]\d{6}) ?)(?P<fraction>\d+))?"
)
_ZONE = (
    r"(?P<half> ?[ap]m(?![a-z]*/))?"  # But not the "Am" of America/New_York.
    r"(?P<zone> ?(?:(?:GMT|UTC)?(?P<offset>[-+]\d\d(?::?\d\d)?)(?:\[.+\]| [a-z]+)?"
    rf"|(?P<short>{'|'.join(_HOURS_EAST)})|(?P<eastern>ET)|(?P<region>[a-z]+/[a-z_/]+)))?"
)
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_ANY_WEEKDAY = (
    rf"{_WEEKDAY}|(?:星期|周|週)[一二三四五六日天]"
    r"|[月火水木金土日](?:曜日)?|[월화수목금토일](?:요일)?"
)
_TIMESTAMP = re.compile(
    rf"(?P<weekday>{_WEEKDAY},? )?(?P<date>{_DATE})(?P<day_name> ?\(?(?:{_ANY_WEEKDAY})\)?)?"
    r"(?:(?P<gap>[T_:D-]|,? +|(?<=^\d{8})(?=\d{4}))"
    rf"(?P<time>\d\d?:\d\d(?::\d\d)?|\d\d\.\d\d\.\d\d|\d{{6}}|\d{{4}}){_FRACTION}{_ZONE})?",
    re.IGNORECASE | re.ASCII,
)
_CLOCK = re.compile(rf"\d\d?:\d\d(?::\d\d)?{_FRACTION}{_ZONE}", re.IGNORECASE | re.ASCII)
_NUMBER = re.compile(r"[-+\u2212$€£¥ ]*[.,]?\d[\d.,' \xa0\u202f\u2019]*(?:[eE][-+]?\d+)?[ $€£¥%]*")
_FIELD = re.compile(r"\d+|[A-Za-z]+")
_ORDERS = {"dmy": "dmY", "mdy": "mdY", "ymd": "Ymd"}


def kind_of(cell: str) -> Kind:
    if cell.replace(".", "", 1).isdecimal():
        return "number"
    if cell.lower() in MISSING:
        return "empty"
    if _TIMESTAMP.fullmatch(cell):
        return "timestamp"
    if _CLOCK.fullmatch(cell):
        return "clock"
    return "number" if _NUMBER.fullmatch(cell.strip("()").removesuffix("-")) else "text"


def commonest_kind(cells: list[str]) -> Kind:
    kinds: list[Kind] = [kind for kind in map(kind_of, cells) if kind != "empty"]
    return max(dict.fromkeys(kinds), key=kinds.count, default="empty")


def plain(name: str) -> str:
    """A name without its case, accents, spaces and punctuation: "<Trade Price>" is tradeprice."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@dataclass(frozen=True)
class Spelling:
    """How a date or timestamp is written. Of its digits, only the UTC offset's matter."""

    match: re.Match[str]

    @property
    def needs_order(self) -> bool:
        return self.match["ordered"] is not None

    @property
    def has_time(self) -> bool:
        return self.match["time"] is not None

    @property
    def is_midnight(self) -> bool:
        return not re.search("[1-9]", f"{self.match['time']}{self.match['fraction']}")

    @property
    def zone(self) -> str | None:
        """None, ABSOLUTE, or the region that the timestamp names."""
        if self.match["eastern"]:
            return "America/New_York"
        return self.match["region"] or (ABSOLUTE if self.match["zone"] else None)

    @property
    def offset_seconds(self) -> int:
        if offset := self.match["offset"]:
            minutes = 60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0)
            return 60 * minutes * (-1 if offset[0] == "-" else 1)
        return 3600 * _HOURS_EAST[(self.match["short"] or "Z").upper()]

    @property
    def decimals(self) -> int:
        return len(self.match["fraction"] or "")

    def pattern(self, order: str | None, decimals: int) -> str:
        """The strptime pattern for Polars, with the fraction at 3, 6 or 9 digits.

        The zone stays literal text, because Polars parses fixed widths six times faster.
        """
        part = self.match.groupdict("")
        pattern = re.sub("[A-Za-z]+", "%A", part["weekday"]) + self._date_pattern(order)
        pattern += part["day_name"]  # As literal text, since Polars knows only English names.
        if self.has_time:
            units = iter(["%I" if part["half"] else "%H", "%M", "%S"])
            pattern += part["gap"] + re.sub(r"\d\d?", lambda _: next(units), part["time"])
            pattern += f"{part['point']}%{decimals}f" if decimals else ""
            pattern += re.sub("[A-Za-z]+", "%p", part["half"]) + part["zone"].replace("%", "%%")
        return pattern

    def _date_pattern(self, order: str | None) -> str:
        if self.match["packed"]:
            return "%Y%m%d"
        fields = _FIELD.findall(self.match["date"])
        if self.needs_order:
            letters = _ORDERS[order or "dmy"]
        else:
            letters = "mdY" if fields[0].isalpha() else "Ymd" if len(fields[0]) == 4 else "dmY"
        directives = iter(
            "%B" if field.isalpha() else "%y" if letter == "Y" and len(field) < 4 else f"%{letter}"
            for field, letter in zip(fields, letters, strict=True)
        )
        return _FIELD.sub(lambda _: next(directives), self.match["date"])


def spelling_of(text: str) -> Spelling | None:
    match = _TIMESTAMP.fullmatch(text)
    if match is None:
        return None
    has_seconds = sum(map(str.isdigit, match["time"] or "")) > 4
    return Spelling(match) if has_seconds or not match["fraction"] else None
