"""What became of the rows of prices behind a series, by day and asset: `meta["cleaning"]`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.time import format_days, parse_days

USED = ("merged", "outliers", "kept")
"""The rules for the good rows of an asset-day that is in the series. Otherwise they are unused."""


@dataclass
class RowRecord:
    dates: IntArray
    assets: list[str]
    counts: dict[str, NDArray[Any]]
    """By rule, then day and asset."""
    malformed: int

    @classmethod
    def from_meta(cls, record: Mapping[str, Any]) -> RowRecord:
        zeros = np.zeros((len(record["dates"]), len(record["assets"])), np.int32)
        counts = {
            rule: np.array(record["counts"].get(rule, zeros), np.int32).reshape(zeros.shape)
            for rule in record["totals"]
        }
        return cls(parse_days(record["dates"]), list(record["assets"]), counts, record["malformed"])

    def to_meta(self) -> dict[str, Any]:
        totals = {rule: int(own.sum()) for rule, own in self.counts.items()}
        return {
            "totals": totals,
            "malformed": self.malformed,
            "dates": format_days(self.dates),
            "assets": self.assets,
            "counts": {rule: own.tolist() for rule, own in self.counts.items() if totals[rule]},
        }

    @classmethod
    def merged(cls, records: Sequence[RowRecord], standing: Sequence[BoolArray]) -> RowRecord:
        """Of each record, the asset-days that are `standing` and have rows. The last one wins."""
        dates = np.unique(np.concatenate([own.dates for own in records]))
        assets = sorted({asset for own in records for asset in own.assets})
        positions = {asset: i for i, asset in enumerate(assets)}
        counts = {
            rule: np.zeros((len(dates), len(assets)), np.int32) for rule in records[-1].counts
        }
        for own, stands in zip(records, standing, strict=True):
            t, i = np.nonzero(stands & (sum(own.counts.values()) > 0))
            columns = np.array([positions[asset] for asset in own.assets], np.int64)
            cells = dates.searchsorted(own.dates)[t], columns[i]
            for rule, values in own.counts.items():
                counts[rule][cells] = values[t, i]
        return cls(dates, assets, counts, records[-1].malformed)

    @property
    def n_priced(self) -> IntArray:
        """The good rows, whether they were used or not."""
        return np.asarray(sum(self.counts[rule] for rule in (*USED, "unused")))

    def leave_unused(self, date: int, assets: Sequence[str]) -> IntArray:
        """Counts those asset-days' rows as unused. Returns what `use` needs to undo it."""
        cells = self._cells(date, assets)
        used = np.array([self.counts[rule][cells] for rule in USED])
        self._move(cells, -used)
        return used

    def use(self, date: int, assets: Sequence[str], used: IntArray) -> None:
        self._move(self._cells(date, assets), used)

    def _move(self, cells: tuple[int, list[int]], used: IntArray) -> None:
        self.counts["unused"][cells] -= used.sum(axis=0)
        for rule, own in zip(USED, used, strict=True):
            self.counts[rule][cells] += own

    def _cells(self, date: int, assets: Sequence[str]) -> tuple[int, list[int]]:
        positions = {asset: i for i, asset in enumerate(self.assets)}
        return int(self.dates.searchsorted(date)), [positions[asset] for asset in assets]
