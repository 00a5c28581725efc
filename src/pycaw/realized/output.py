"""Writing each day's result to a series, in memory or in a store, and finishing that series."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.types import BoolArray, DateArray, FloatArray, IntArray
from pycaw.market.time import format_day
from pycaw.realized import metadata
from pycaw.realized.counts import RowCounts
from pycaw.realized.days import ColumnFinder, DayResult
from pycaw.realized.estimators import CovarianceMeasure
from pycaw.realized.missing import Selection
from pycaw.realized.nights import follows_directly, night_returns
from pycaw.realized.plan import Plan
from pycaw.realized.quality import Assessment, DayLog, Finding, assess, warn_of_findings
from pycaw.realized.rolls import steps_in_nights
from pycaw.series import CovarianceSeries, series_from_parts
from pycaw.series.days import Day
from pycaw.series.writer import SeriesWriter

if TYPE_CHECKING:
    from pycaw.ticks.adjustments import Adjustments

_SAME_IN_A_STORE = (
    "tz", "hours", "calendar", "trim", "estimator", "sampling", "grid", "threshold", "debias",
    "bandwidth",
)  # fmt: skip
_STRONG = 0.3
"""A mean correlation that the threshold must not erase unsaid. Few days call for more."""


class _Written(NamedTuple):
    checksum: int | None
    """By which a later run knows that the store has this day as it would write it."""
    is_indefinite: bool
    n_negative_variances: int


class SeriesOutput:
    """Takes the days in order. A store that has days already is extended."""

    def __init__(
        self,
        writer: SeriesWriter,
        plan: Plan,
        measure: CovarianceMeasure,
        counts: RowCounts,
        selection: Selection,
        *,
        is_store: bool,
    ) -> None:
        self._writer, self._plan, self._counts, self._selection = writer, plan, counts, selection
        self._is_store, self._log = is_store, DayLog(counts)
        self._assets = [counts.assets[i] for i in np.flatnonzero(selection.assets)]
        self._columns = ColumnFinder(self._assets)
        self._settings = metadata.settings_in_force(plan, measure, selection.policy)
        self._threshold = _ThresholdReport(len(self._assets)) if measure.threshold else None
        self._days: dict[str, _Written] = {}
        self._halted: dict[str, list[str]] = {}
        self._is_unchanged = True
        dates = counts.days[selection.days].astype("datetime64[D]")
        self._first_date, self._n_old = str(dates[0]), int(writer.dates.searchsorted(dates[0]))
        self._check_store(dates)

    def _check_store(self, dates: DateArray) -> None:
        stored, settings = self._writer.dates, self._writer.meta.get("settings", self._settings)
        if len(stored) and stored[-1] > self._counts.days[-1].astype("datetime64[D]"):
            raise InputError(
                f"the store has days up to {stored[-1]}, and this run ends on {dates[-1]}, so the "
                "later ones would be lost; include them, or write to a new store"
            )
        differ = [key for key in _SAME_IN_A_STORE if settings.get(key) != self._settings[key]]
        if self._n_old and differ:
            was = listing(f"{key}={settings.get(key)!r}" for key in differ)
            raise InputError(
                f"the store's days were estimated with {was}; give the same options to extend it, "
                "or write to a new store"
            )

    def write(self, result: DayResult) -> None:
        if result.failure:
            position = int(self._counts.days.searchsorted(result.day))
            self._selection.drop_thin_day(position, self._counts, result.failure)
            return
        date, assets, values = format_day(result.day), list(result.assets), result.values
        intraday, matrix = values["intraday"], values.get("matrix")
        variances = np.einsum("ij,ij->j", intraday, intraday)
        # The quality check is of the outcome, so it sees the variances that the estimator gave.
        own = variances if matrix is None else matrix.diagonal()
        self._log.add(result, np.where(own > 0, own, variances))
        if self._threshold and matrix is not None:
            self._threshold.add(matrix, values["erased"], self._columns(result.assets))
        is_definite = matrix is not None and bool(values["is_definite"])
        if self._selection.policy == "zero" and len(assets) < len(self._assets):
            day = Day(self._columns(result.assets), matrix, intraday)
            intraday, matrix, variances = _with_zeros(day, variances, len(self._assets))
            assets, is_definite = self._assets, False
        variances = variances if matrix is None else matrix.diagonal().copy()
        # A semicovariance, or one without jumps, can be zero for an asset that did move.
        if (flat := np.flatnonzero(variances == 0)).size:
            self._halted[date] = [assets[i] for i in flat[~intraday[:, flat].any(axis=0)].tolist()]
        checksum = None
        if self._is_store:
            same = repr([assets, *(self._settings[key] for key in _SAME_IN_A_STORE)]).encode()
            checksum = zlib.crc32(variances.data, zlib.crc32(intraday.data, zlib.crc32(same)))
        self._days[date] = _Written(checksum, not is_definite, int((variances < 0).sum()))
        stored = self._writer.meta.get("stored_days", {}).get(date, [None])[0]
        self._is_unchanged &= checksum is not None and checksum == stored
        if not self._is_unchanged:
            self._writer.append(np.datetime64(date), assets, matrix=matrix, intraday=intraday)

    def finish(self, adjustments: Adjustments | None, *, last_day: int) -> CovarianceSeries:
        """Also warns of whatever was left out or is doubtful."""
        plan, counts, selection, log = self._plan, self._counts, self._selection, self._log
        old_meta = self._writer.meta if self._n_old else {}
        metadata.warn_of_losses(plan, counts, selection)
        if plan.kind.kind == "bars":
            metadata.warn_of_repeated_bars(counts.assets, log.outcomes)
        found = assess(log, plan, selection, last_day=last_day, earlier=old_meta.get("usual_days"))
        self._leave_out(found)
        old_assets = self._writer.assets if self._n_old else []
        assets = sorted({*old_assets, *self._assets})
        new_dates = counts.days[selection.days].astype("datetime64[D]")
        dates = np.concatenate([self._writer.dates[: self._n_old], new_dates])
        panels, splits = self._panels(dates, assets, found, adjustments)
        hidden = self._in_place(found.hidden, assets, "hidden") == 1
        findings = [*found.findings, *splits]
        meta = {
            "settings": self._settings,
            "notes": metadata.assumptions(plan, counts),
            **metadata.describe_days(plan, counts, selection),
            "halted": self._halted,
            "cleaning": metadata.cleaning_record(counts, log.outcomes),
            "stored_days": {date: list(day) for date, day in self._days.items()},
        }
        if plan.options.check_quality:
            meta["quality"] = [list(finding) for finding in findings]
        if self._threshold:
            meta["thresholded_share"] = self._threshold.finish(self._assets)
        meta = metadata.extended(old_meta, meta, self._first_date) if old_meta else meta
        written = [_Written(*day) for day in meta["stored_days"].values()]
        meta["indefinite_days"] = sum(day.is_indefinite for day in written)
        meta["negative_variances"] = sum(day.n_negative_variances for day in written)
        if self._is_store:
            meta["usual_days"] = found.usual
        else:
            del meta["stored_days"]
        warn_of_findings(findings)
        metadata.warn_of_halts(self._halted)
        hide = hidden if hidden.any() else None
        return series_from_parts(
            self._writer.finish(meta, assets=assets, dates=dates, hide=hide, **panels)
        )

    def _leave_out(self, found: Assessment) -> None:
        log, counts = self._log, self._counts
        for t in np.flatnonzero(found.hidden.any(axis=1)).tolist():
            date = format_day(counts.days[t])
            self._days[date] = self._days[date]._replace(checksum=None)
            gone = {counts.assets[i] for i in np.flatnonzero(found.hidden[t])}
            self._halted[date] = [name for name in self._halted.get(date, ()) if name not in gone]
        for t, reason in found.dropped_days.items():
            self._selection.drop(t, reason)
            del self._days[format_day(counts.days[t])]
        self._halted = {day: own for day, own in self._halted.items() if own and day in self._days}
        log.outcomes[found.hidden | ~self._selection.days[:, None]] = 0
        log.first_price[found.hidden] = log.last_price[found.hidden] = np.nan

    def _panels(
        self,
        dates: DateArray,
        assets: list[str],
        found: Assessment,
        adjustments: Adjustments | None,
    ) -> tuple[dict[str, FloatArray], list[Finding]]:
        """The series' numbers for each day and asset, and the nights that look like splits."""
        log, counts, market = self._log, self._counts, self._plan.market
        panels = {
            "first_price": self._in_place(log.first_price, assets, "first_price"),
            "last_price": self._in_place(log.last_price, assets, "last_price"),
            "coverage": self._in_place(found.coverage * self._session_shares(), assets, "coverage"),
        }
        new, days = slice(max(0, self._n_old - 1), None), dates.astype(np.int64)
        nights = night_returns(
            days[new],
            assets,
            (panels["first_price"][new], panels["last_price"][new]),
            follows_directly(days, counts, market)[new],
            self._in_place(log.restless, assets, "restless")[new] == 1,
            adjustments,
            doubts_splits=self._plan.options.check_quality,
        )
        steps = steps_in_nights(self._plan.rolls, days[new], assets)
        for name, values in (
            ("returns", nights.returns - steps),
            ("overnight", nights.overnight - steps),
        ):
            panels[name] = np.concatenate([self._old(name, assets), values[bool(self._n_old) :]])
        return panels, nights.splits

    def _session_shares(self) -> FloatArray:
        """Of a whole session, for the days that the calendar cuts short."""
        sessions = [self._plan.market.session(day) for day in self._counts.days.tolist()]
        lengths = np.array([sum(b - a for a, b in session.spans) for session in sessions], float)
        if not (is_short := np.array([session.short for session in sessions])).any():
            return np.ones((len(sessions), 1))
        whole = np.median(usual) if (usual := lengths[~is_short & (lengths > 0)]).size else 0
        return np.where(is_short, lengths / np.maximum(whole, np.maximum(lengths, 1)), 1)[:, None]

    def _in_place(self, values: FloatArray | BoolArray, assets: list[str], name: str) -> FloatArray:
        """Numbers by the counted days and assets, as rows of the series after the store's own."""
        days, own = self._selection.days, self._selection.assets
        new = values[days] if own.all() else values[days][:, own]
        if not self._n_old:
            return new.astype(np.float64, copy=False)
        return np.concatenate([self._old(name, assets), _in_columns(new, self._assets, assets)])

    def _old(self, name: str, assets: list[str]) -> FloatArray:
        if not self._n_old:
            return np.empty((0, len(assets)))
        return _in_columns(self._writer.panel(name)[: self._n_old], self._writer.assets, assets)


def _in_columns(values: FloatArray | BoolArray, own: list[str], assets: list[str]) -> FloatArray:
    positions = {asset: position for position, asset in enumerate(assets)}
    placed = np.full((len(values), len(assets)), np.nan)
    placed[:, [positions[asset] for asset in own]] = values
    return placed


def _with_zeros(
    day: Day, variances: FloatArray, n_assets: int
) -> tuple[FloatArray, FloatArray | None, FloatArray]:
    """The returns, matrix and variances of all assets."""
    matrix, wide = None, np.zeros(n_assets)
    wide[day.present] = variances
    if day.matrix is not None:
        matrix = np.zeros((n_assets, n_assets))
        matrix[np.ix_(day.present, day.present)] = day.matrix
    return day.wide_intraday(n_assets, 0.0), matrix, wide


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
