"""Recent asset-days that were left out, kept in `meta` since later days may yet vindicate them.

An early close looks like an unfinished day until the next day comes, and the first days of shorter
hours look like stubs.
"""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycaw._utils.types import FloatArray, IntArray
from pycaw.history.draft import Draft
from pycaw.market.time import format_day, parse_day
from pycaw.series.days import Day


@dataclass(frozen=True)
class SetAside:
    """Some assets of one day, or all."""

    date: int
    beside: int
    """A day of the series. A selection without it has no claim to this one."""
    assets: list[str]
    others: list[str]
    """The day's assets that stayed."""
    intraday: FloatArray
    covariances: FloatArray | None
    """A row for each of `assets`, and a column for them and then the `others`."""
    panels: Mapping[str, FloatArray]
    n_used: IntArray
    """Their rows of prices, as `RowRecord.use` takes them."""

    @classmethod
    def of(cls, draft: Draft, t: int, columns: IntArray, beside: int, n_used: IntArray) -> SetAside:
        day = draft.day(t)
        assert day.intraday is not None
        own = day.present.searchsorted(columns)
        order = np.concatenate([own, np.setdiff1d(np.arange(len(day.present)), own)])
        names = [draft.assets[i] for i in day.present[order]]
        covariances = None if day.matrix is None else day.matrix[np.ix_(own, order)]
        panels = {name: panel[t, columns] for name, panel in draft.panels.items()}
        panels = {name: own for name, own in panels.items() if not np.isnan(own).all()}
        assets, others, intraday = names[: len(own)], names[len(own) :], day.intraday[:, own]
        return cls(
            int(draft.dates[t]), beside, assets, others, intraday, covariances, panels, n_used
        )

    def restore(self, draft: Draft, grid: IntArray | None) -> list[int]:
        """Puts back those of the assets that the draft has, and returns their places here."""
        t = int(draft.dates.searchsorted(self.date))
        places = np.array([draft.positions.get(name, -1) for name in (*self.assets, *self.others)])
        k, intraday = len(self.assets), np.zeros((len(self.intraday), len(places)))
        intraday[:, :k] = self.intraday
        matrix = None if self.covariances is None else np.zeros((len(places), len(places)))
        if matrix is not None and self.covariances is not None:
            matrix[:k], matrix[:, :k] = self.covariances, self.covariances.T
        stayed = k + np.flatnonzero((places[k:] >= 0) & draft.active[t, places[k:]])
        if stayed.size:
            day = draft.day(t)
            assert day.intraday is not None
            own = day.present.searchsorted(places[stayed])
            intraday[:, stayed] = day.intraday[:, own]
            if matrix is not None:
                matrix[np.ix_(stayed, stayed)] = day.cov()[np.ix_(own, own)]
        places[np.setdiff1d(np.arange(k, len(places)), stayed)] = -1
        draft.put(t, Day(np.arange(len(places)), matrix, intraday).moved(places), grid)
        restored = np.flatnonzero(places[:k] >= 0)
        for name, values in self.panels.items():
            draft.panel(name)[t, places[restored]] = values[restored]
        return list(restored.tolist())

    def to_meta(self) -> dict[str, Any]:
        return {
            "date": format_day(self.date),
            "beside": format_day(self.beside),
            "assets": self.assets,
            "others": self.others,
            "intraday": _packed(self.intraday),
            "covariances": None if self.covariances is None else _packed(self.covariances),
            "panels": {name: _packed(values) for name, values in self.panels.items()},
            "n_used": self.n_used.tolist(),
        }

    @classmethod
    def from_meta(cls, entry: Mapping[str, Any], names: Mapping[str, str]) -> SetAside:
        """`names` leads from old names to new ones."""
        assets, others = (
            [names.get(own, own) for own in entry[key]] for key in ("assets", "others")
        )
        covariances = entry["covariances"]
        return cls(
            parse_day("date", entry["date"]),
            parse_day("beside", entry["beside"]),
            assets,
            others,
            _unpacked(entry["intraday"], (-1, len(assets))),
            None if covariances is None else _unpacked(covariances, (len(assets), -1)),
            {name: _unpacked(text, (-1,)) for name, text in entry["panels"].items()},
            np.array(entry["n_used"]),
        )


def _packed(values: FloatArray) -> str:
    """As text, since a list of a wide day's numbers would take far more time and memory."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str, shape: Sequence[int]) -> FloatArray:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)
