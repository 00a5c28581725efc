"""Writing each day's result to a series, in memory or in a store, and finishing that series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pycaw._utils.errors import counted, warn
from pycaw._utils.types import FloatArray, IntArray
from pycaw.history.findings import warn_of_findings
from pycaw.history.join import Piece, check_settings, join, piece_of
from pycaw.history.rescaling import Prices
from pycaw.market.time import format_day
from pycaw.realized import messages, metadata
from pycaw.realized.counts import RowCounts
from pycaw.realized.day_log import DayLog
from pycaw.realized.days import ColumnFinder, DayResult
from pycaw.realized.estimators import CovarianceMeasure
from pycaw.realized.events import events_in
from pycaw.realized.missing import Selection
from pycaw.realized.pipeline import Inputs
from pycaw.series import CovarianceSeries, series_from_parts
from pycaw.series.days import Day
from pycaw.series.parts import Parts
from pycaw.series.writer import SeriesWriter

if TYPE_CHECKING:
    from pycaw.ticks.adjustments import Adjustments

_STRONG = 0.3
"""Erasing a mean correlation above this gives a warning. The limit is higher for few days."""


class SeriesOutput:
    """Takes the days in order. They are added to those that a store has already."""

    def __init__(
        self,
        writer: SeriesWriter,
        inputs: Inputs,
        measure: CovarianceMeasure,
        counts: RowCounts,
        selection: Selection,
    ) -> None:
        self._writer, self._inputs, self._counts, self._selection = (
            writer,
            inputs,
            counts,
            selection,
        )
        self._log = DayLog(inputs.plan, counts)
        self._assets = [counts.assets[i] for i in np.flatnonzero(selection.assets)]
        self._columns = ColumnFinder(self._assets)
        self._settings = metadata.settings_in_force(inputs.plan, measure, selection.policy)
        self._threshold = _ThresholdReport(len(self._assets)) if measure.threshold else None
        self._halted: set[tuple[str, str]] = set()
        self._indefinite: set[int] = set()
        self._grids: dict[int, IntArray] = {}
        self._stored = None if writer.stored is None else _as_now_named(writer.stored, inputs)
        if self._stored and self._stored.record:
            check_settings(self._stored.record.rest["settings"], self._settings, into_store=True)
        self.wanted = selection.used(counts)
        """The asset-days to estimate."""
        # A last day that lacks an asset may only be unfinished, which calls for other advice.
        last = int(counts.days.searchsorted(inputs.last_day))
        if last in selection.dropped and inputs.plan.options.check_quality:
            self.wanted[last] = counts.priced[last]

    def write(self, result: DayResult) -> None:
        t, selection = int(self._counts.days.searchsorted(result.day)), self._selection
        self._log.add(result)
        if not selection.days[t]:
            selection.drop(t, self._log.why_unfinished(t) or selection.dropped[t])
            return
        if result.failure:
            selection.drop_thin_day(t, self._counts, result.failure)
            return
        date, assets, values = format_day(result.day), list(result.assets), result.values
        intraday, matrix = values["intraday"], values.get("matrix")
        if self._threshold and matrix is not None:
            self._threshold.add(matrix, values["erased"], self._columns(result.assets))
        is_definite = matrix is not None and bool(values["is_definite"])
        if selection.policy == "zero" and len(assets) < len(self._assets):
            day = Day(self._columns(result.assets), matrix, intraday)
            intraday, matrix = _with_zeros(day, len(self._assets))
            assets, is_definite = self._assets, False
        # A semicovariance, or one without jumps, can be zero for an asset that did move.
        is_flat = ~intraday.any(axis=0) & (matrix is None or matrix.diagonal() == 0)
        self._halted.update((date, assets[i]) for i in np.flatnonzero(is_flat).tolist())
        if not is_definite:
            self._indefinite.add(result.day)
        if "grid" in values:
            self._grids[result.day] = values["grid"]
        self._writer.append(np.datetime64(date), assets, matrix=matrix, intraday=intraday)

    def finish(
        self, tables: Sequence[Adjustments], days_beside: Sequence[Prices] = ()
    ) -> CovarianceSeries:
        """Also warns of whatever was left out or is doubtful."""
        plan, counts, selection = self._inputs.plan, self._counts, self._selection
        messages.warn_of_losses(plan, counts, selection)
        if plan.kind.kind == "bars":
            messages.warn_of_repeated_bars(counts.assets, self._log.outcomes)
        meta = {
            "settings": self._settings,
            "notes": metadata.assumptions(plan, counts),
            **metadata.describe_days(plan, counts, selection),
        }
        if self._threshold:
            meta["thresholded_share"] = self._threshold.finish(self._assets)
        new = self._log.piece(self._writer.days(self._assets), selection, self._inputs.counts, meta)
        del self._log
        assert new.record is not None
        new.record.halted, new.record.indefinite_days = self._halted, self._indefinite
        new.record.grids = self._grids
        new.record.events += events_in(tables, new, self._stored.assets if self._stored else ())
        pieces = [*filter(None, [self._stored]), replace(new, days_beside=days_beside)]
        del new
        joined = join(pieces, into_store=bool(self._stored))
        del pieces
        warn_of_findings(joined.findings)
        halted = joined.parts.meta["halted"]
        messages.warn_of_halts(
            sorted(own for own in self._halted if own[1] in halted.get(own[0], ()))
        )
        return series_from_parts(self._writer.publish(joined.parts, joined.from_first))


def _as_now_named(stored: Parts, inputs: Inputs) -> Piece:
    """An asset that the run renames goes on from its stored days, not beside them."""
    names = inputs.plan.options.rename or {}
    # A name that is also a new one was most likely given by an earlier run with the same option.
    own = {
        old: names[old] for old in stored.assets or () if old in names and old not in names.values()
    }
    return piece_of(series_from_parts(stored).rename(own)._parts() if own else stored)


def _with_zeros(day: Day, n_assets: int) -> tuple[FloatArray, FloatArray | None]:
    """The returns and the matrix of all assets."""
    matrix = None
    if day.matrix is not None:
        matrix = np.zeros((n_assets, n_assets))
        matrix[np.ix_(day.present, day.present)] = day.matrix
    return day.wide_intraday(n_assets, 0.0), matrix


class _ThresholdReport:
    """How many covariances the threshold set to zero, and what that cost each correlation."""

    def __init__(self, n_assets: int) -> None:
        self._erased = np.zeros((n_assets, n_assets), np.int32)
        self._n_days = np.zeros(n_assets, np.int64)
        self._n_zero = self._n_covariances = 0

    def add(self, matrix: FloatArray, erased: IntArray, columns: IntArray) -> None:
        is_whole = len(columns) == len(self._erased)
        self._erased[... if is_whole else np.ix_(columns, columns)] += erased
        self._n_days[columns] += 1
        moving = int(np.count_nonzero(matrix.diagonal()))
        self._n_covariances += moving * (moving - 1)
        self._n_zero += max(0, moving**2 - int(np.count_nonzero(matrix)))

    def finish(self, assets: Sequence[str]) -> float:
        """The share that is zero. It warns if strong correlations went with it."""
        n_days = np.maximum(np.minimum.outer(self._n_days, self._n_days), 1)
        lost = np.triu(np.abs(self._erased) / (100 * n_days))
        share = float(self._n_zero / max(1, self._n_covariances))
        if n_pairs := int((is_strong := lost > _STRONG + 0.6 / np.sqrt(n_days)).sum()):
            i, j = divmod(int(np.argmax(lost * is_strong)), len(lost))
            warn(
                f"the threshold set {share:.0%} of the covariances to zero, and erased strong "
                f"correlations for {counted(n_pairs, 'pair')}: that of {assets[i]} and {assets[j]} "
                f"lost {lost[i, j]:.2f} on average. It is relative to the most volatile asset; "
                "threshold=0 (--threshold 0) turns it off"
            )
        return share
