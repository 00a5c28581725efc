"""Positions, with an account of every row that they came from."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

from pycaw._utils.errors import counted, listing, warn

Status = Literal["priced", "cash", "left out", "total", "note"]


@dataclass(frozen=True)
class Row:
    line: int | None
    symbol: str
    """As the file has it. Of a note, its text."""
    status: Status
    amount: float = math.nan
    """The exposure of a position, and the stated value of anything else."""
    reason: str = ""
    asset: str | None = None
    """What a position is priced by. Cash has one only if its name could be a symbol too."""
    capital: float = 0.0
    """Its part of the book's value, which for a derivative is not its exposure."""


class Book(dict[str, float]):
    """The exposure to each asset."""

    def __init__(self, rows: Iterable[Row], remarks: Iterable[str] = ()) -> None:
        self.rows, self.remarks = tuple(rows), tuple(remarks)
        super().__init__(_exposures(self.rows))

    @classmethod
    def of(cls, positions: object, held: Mapping[str, float]) -> Book:
        """`held` is `positions` once checked. A book that its user has edited loses its lines."""
        rows, remarks = (
            (positions.rows, positions.remarks) if isinstance(positions, Book) else ((), ())
        )
        if _exposures(rows) == held:
            return cls(rows, remarks)
        own = [Row(None, name, "priced", x, asset=name, capital=x) for name, x in held.items()]
        return cls([*own, *(row for row in rows if row.status != "priced")], remarks)

    def total(self, status: Status, *, gross: bool = False) -> float:
        amounts = (row.amount for row in self.rows if row.status == status)
        return math.fsum(abs(x) if gross else x for x in amounts if not math.isnan(x))

    def capital(self) -> float:
        """The value of the cash and of the positions that are priced."""
        return math.fsum(row.capital for row in self.rows if row.status in ("priced", "cash"))

    def coverage(self) -> float:
        priced, rest = self.total("priced", gross=True), self.total("left out", gross=True)
        return priced / (priced + rest) if rest else 1.0

    def coverage_text(self) -> str:
        """Never rounded up to the whole."""
        share = self.coverage()
        return f"{share if share == 1 else min(share, 0.999):.1%}"

    def tally(self, role: str) -> str:
        counts = Counter(row.status for row in self.rows)
        parts = (
            counted(counts[status], status)
            if status in ("total", "note")
            else f"{counts[status]:,} {status}"
            for status in get_args(Status)
            if counts[status]
        )
        return f"The {counted(len(self.rows), 'row')} of the {role}: {', '.join(parts)}."

    def without(self, reasons: Mapping[str, str]) -> Book:
        """With the positions in some assets left out."""
        rows = (
            replace(row, status="left out", reason=reasons[row.asset], asset=None)
            if row.status == "priced" and row.asset is not None and row.asset in reasons
            else row
            for row in self.rows
        )
        return Book(rows, self.remarks)

    def matched(self, assets: Iterable[str], role: str = "positions") -> Book:
        """Under the data's own names, wherever only one of those could be meant."""
        known = set(assets)
        rows = list(self.rows)
        if doubtful := [i for i, r in enumerate(rows) if r.status == "cash" and r.asset in known]:
            for i in doubtful:
                rows[i] = replace(rows[i], status="priced", reason="")
            warn(
                f"in the {role}, took {listing(rows[i].symbol for i in doubtful)} for the asset of "
                "that name; if it is cash, say so in a column named asset class"
            )
        if names := _respellings(list(_exposures(rows)), known):
            warn(f"in the {role}, took {listing(f'{a} for {b}' for a, b in names.items())}")
        for i, row in enumerate(rows):
            if row.status == "priced" and row.asset in names:
                reason = "; ".join(
                    filter(None, [row.reason, f"spelt {names[row.asset]} in the data"])
                )
                rows[i] = replace(row, asset=names[row.asset], reason=reason)
        return Book(rows, self.remarks)


def _exposures(rows: Iterable[Row]) -> dict[str, float]:
    held: dict[str, float] = {}
    for row in rows:
        if row.status == "priced" and row.asset is not None:
            held[row.asset] = held.get(row.asset, 0.0) + row.amount
    return held


def _without_case(name: str) -> str:
    return name.lstrip("0") if name.isdecimal() else name.casefold()


def _without_separators(name: str) -> str:
    """ZZZ/B, ZZZ.B and "ZZZ B US Equity" are all zzz-b."""
    bare = re.sub(r" u[snwq](?: equity)?$|\*+$", "", name.casefold())
    return re.sub(r"[-./_\s]+", "-", bare)


def _with_class_joined(name: str) -> str:
    return re.sub(r"-([abc])$", r"\1", _without_separators(name))


def _respellings(symbols: list[str], assets: set[str]) -> dict[str, str]:
    """The closest kind of likeness decides, and only if it finds a single asset."""
    found: dict[str, list[str]] = {name: [] for name in symbols if name not in assets}
    steps: list[tuple[Callable[[str], str], set[str]]] = [
        (_without_case, assets),
        (_without_separators, assets),
        # A book that holds both ZZZB and ZZZ-B means two things by them.
        (_with_class_joined, assets - set(symbols)),
    ]
    for loose, candidates in steps if found else ():
        alike: dict[str, list[str]] = {}
        for name in candidates:
            alike.setdefault(loose(name), []).append(name)
        found = {name: matches or alike.get(loose(name), []) for name, matches in found.items()}
    return {name: matches[0] for name, matches in found.items() if len(matches) == 1}
