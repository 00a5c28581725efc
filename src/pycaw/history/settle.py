"""Judging a draft's days by their neighbours, and working out its returns.

It rests only on what a series keeps, so days that come one at a time end as they would in one run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pycaw._utils.types import BoolArray, IntArray
from pycaw.history import nights
from pycaw.history.draft import Draft
from pycaw.history.ends import mend_ends
from pycaw.history.findings import LEFT_OUT, Finding
from pycaw.history.quality import KINDS_OF_HOURS, LASTING, PASSING, Check, session_shares
from pycaw.history.record import Record
from pycaw.history.sessions import last_priced, previous_sessions
from pycaw.history.set_aside import SetAside
from pycaw.history.usual import RECENT_DAYS
from pycaw.market.sessions import Market
from pycaw.market.time import format_day, format_days

REACH = 3 * RECENT_DAYS // 2
"""How many days away a new day can change a verdict, allowing for stubs between them."""


def settle(
    draft: Draft, record: Record, market: Market, is_open: BoolArray, was_aside: BoolArray
) -> None:
    """Judges the days that are open, and changes both the draft and its record.

    On other days, the asset-days that were set aside go back there.
    """
    record.leaps, mended = mend_ends(draft, record.leaps)
    if record.findings is not None:
        # What seemed a jump was the bad price.
        cells = {finding[:2] for finding in mended}
        record.findings = [f for f in record.findings if f.kind != "jump" or f[:2] not in cells]
        record.findings += mended
        for date, asset in cells:
            t = format_days(draft.dates).index(date)
            draft.panel("jump")[t, draft.positions[asset]] = np.nan
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        _Verdicts(draft, record, market, is_open, was_aside).reach()
    add_returns(draft, record, market)
    for name in PASSING:
        draft.panels.pop(name, None)


class _Verdicts:
    def __init__(
        self, draft: Draft, record: Record, market: Market, is_open: BoolArray, was_aside: BoolArray
    ) -> None:
        self._draft, self._record, self._market = draft, record, market
        self._is_open, self._stays_aside = is_open, was_aside & ~is_open[:, None]
        self._is_recent = np.arange(len(is_open)) >= len(is_open) - 2 * REACH
        self._findings: list[Finding] = []
        # A series that has every asset on every day stays so, unless the user allowed absences.
        self._may_hide = record.rest["settings"].get("missing") == "keep" or not draft.active.all()

    def reach(self) -> None:
        draft, record = self._draft, self._record
        open_dates = set(format_days(draft.dates[self._is_open & self._has_profile().any(axis=1)]))
        check, rows = self._check()
        if self._drop_days(check, rows):
            check, rows = self._check()
        is_open = self._is_open[rows, None] & check.has_prices
        hidden = self._stays_aside.copy()
        if self._may_hide:
            wrong = self._wrong(check, rows, check.stubs(beside_market=True))
            hidden[rows] |= wrong & draft.active[rows]
        for t in np.flatnonzero(hidden.any(axis=1)).tolist():
            self._set_aside(t, hidden[t], int(draft.dates[t]))
        draft.hide(hidden)
        coverage = np.where(check.is_partial, check.share, 1.0)
        coverage *= session_shares(draft.dates[rows], self._market)
        is_known = self._is_open[rows, None] & self._has_profile()[rows]
        np.copyto(draft.panel("coverage")[rows], coverage, where=is_known)
        if record.findings is None:
            return
        among = is_open & draft.active[rows]
        earlier = [
            f for f in record.findings if f.kind not in KINDS_OF_HOURS or f.date not in open_dates
        ]
        named = {finding.asset for finding in earlier if finding.kind == "other hours"}
        record.findings = [
            *earlier,
            *self._findings,
            *check.partial_days(among, absent=is_open & ~among),
            *(finding for finding in check.other_hours(among) if finding.asset not in named),
            *check.gaps(among),
            *check.jumps(among),
            *check.drops(among),
        ]

    def _has_profile(self) -> BoolArray:
        return ~np.isnan(self._draft.panel("first_time"))

    def _check(self) -> tuple[Check, slice]:
        """Of the open days, and as many around them as their usual days need."""
        draft, open_rows = self._draft, np.flatnonzero(self._is_open)
        first, last = (open_rows[0], open_rows[-1]) if open_rows.size else (0, 0)
        rows = slice(max(0, first - REACH), last + REACH + 1)
        unknown = np.broadcast_to(np.float32(np.nan), draft.active.shape)
        panels: dict[str, Any] = {
            name: draft.panels.get(name, unknown)[rows].astype(np.float32, copy=False)
            for name in (*LASTING, *PASSING)
        }
        panels["variances"] = np.abs(draft.variances[rows])
        earlier = self._record.rest.get("usual_days", {})
        return Check(draft.dates[rows], draft.assets, panels, self._market, earlier), rows

    def _wrong(self, check: Check, rows: slice, stubs: BoolArray) -> BoolArray:
        """The open asset-days that are unfinished, or are among the `stubs` and uneventful."""
        if stubs.any():
            first, last = (self._draft.panel(name)[rows] for name in ("first_price", "last_price"))
            before = last_priced(~np.isnan(last))
            nights = np.log(first / np.take_along_axis(last, before, axis=0))
            stubs = stubs & ~check.eventful(np.where(before < 0, 0, nights))
        return (stubs | check.unfinished(self._record.latest_day)) & self._is_open[rows, None]

    def _drop_days(self, check: Check, rows: slice) -> bool:
        draft, record = self._draft, self._record
        aside = self._stays_aside
        goes = np.array(aside.any(axis=1) & (aside >= draft.active).all(axis=1))
        for date in draft.dates[~goes].tolist():
            record.stubs.discard(date)
        for date in format_days(draft.dates[~goes]) if record.dropped_days else ():
            record.dropped_days.pop(date, None)
        stubs, latest = check.stubs(beside_market=False), record.latest_day
        # Even an eventful eve of a session can go, since the next day's return then has its move.
        eves = check.days_to_drop(stubs & self._is_open[rows, None], latest)
        eves = {
            k: reason
            for k, reason in eves.items()
            if draft.dates[rows.start + k] != latest and check.adjoins_a_session(k)
        }
        reasons = check.days_to_drop(self._wrong(check, rows, stubs), latest) | eves
        for k, reason in sorted(reasons.items()):
            date, goes[rows.start + k] = int(draft.dates[rows.start + k]), True
            record.dropped_days[format_day(date)] = reason
            if k in eves:
                record.stubs.add(date)
                if date > min(record.stubs):  # They come every week, so only the first is named.
                    continue
            assets = (draft.assets[i] for i in np.flatnonzero(check.has_prices[k]))
            self._findings += [Finding(format_day(date), own, reason, LEFT_OUT) for own in assets]
        kept = draft.dates[~goes]
        for t in np.flatnonzero(goes).tolist():
            beside = kept[max(0, int(kept.searchsorted(draft.dates[t])) - 1)]
            self._set_aside(t, draft.active[t], int(beside))
        draft.keep(~goes)
        self._is_open, self._stays_aside = self._is_open[~goes], self._stays_aside[~goes]
        self._is_recent = self._is_recent[~goes]
        return bool(goes.any())

    def _set_aside(self, t: int, assets: BoolArray, beside: int) -> None:
        draft, record, columns = self._draft, self._record, np.flatnonzero(assets)
        date, names = int(draft.dates[t]), [draft.assets[i] for i in columns]
        n_used = record.rows.leave_unused(date, names)
        if self._is_recent[t]:
            record.set_aside.append(SetAside.of(draft, t, columns, beside, n_used))
            if (grid := draft.grid(t)) is not None:
                record.grids[date] = grid
        record.halted -= {(format_day(date), name) for name in names}


def previous_days(draft: Draft, record: Record, market: Market) -> IntArray:
    """For each asset-day, the day from whose close its return runs; -1 if that is unknown."""
    priced = ~np.isnan(draft.panel("last_price"))
    return previous_sessions(draft.dates, priced, market, *_other_sessions(draft, record))


def _other_sessions(draft: Draft, record: Record) -> tuple[IntArray, BoolArray]:
    """Days that had prices and are not in the draft; and for which assets each was a session."""
    rows, first, last = record.rows, draft.dates[0], draft.dates[-1]
    sessions = {day: np.ones(len(draft.assets), np.bool_) for day in record.unread_sessions}
    columns = np.array([draft.positions.get(asset, -1) for asset in rows.assets], np.int64)
    is_other = (first < rows.dates) & (rows.dates < last) & ~np.isin(rows.dates, draft.dates)
    n_rows = rows.n_priced if is_other.any() else np.zeros((0, 0), np.int64)
    for t in np.flatnonzero(is_other).tolist():
        near = n_rows[max(0, t - RECENT_DAYS) : t + RECENT_DAYS]
        if not n_rows[t].any() or (date := int(rows.dates[t])) in record.stubs:
            continue
        usual = np.median(near[near.any(axis=1)], axis=0)
        # A few stray rows make no session, unless most assets have them on a working day.
        is_broad = 2 * np.count_nonzero(n_rows[t]) > np.count_nonzero(usual)
        is_session = is_broad and np.is_busday(np.datetime64(date, "D"))
        sessions[date] = np.full(
            len(draft.assets), is_session or 4 * n_rows[t].sum() >= usual.sum()
        )
        sessions[date][columns[(columns >= 0) & (2 * n_rows[t] > usual)]] = True
    dates = np.setdiff1d(np.array([*sessions.keys() - record.stubs], np.int64), draft.dates)
    masks = np.array([sessions[day] for day in dates.tolist()], np.bool_)
    return dates, masks.reshape(len(dates), len(draft.assets))


def add_returns(draft: Draft, record: Record, market: Market) -> None:
    """A return that the prices cannot give stays as its series had it."""
    previous = np.where(draft.active, previous_days(draft, record, market), -1)
    n_moves = draft.panels.get("n_moves", np.nan)
    was_checked = ~np.isin(draft.dates, list(record.unchecked_days))[:, None]
    checked = np.where(np.isnan(draft.panel("first_time")), was_checked, ~np.isnan(n_moves))
    overnight, findings = nights.night_returns(draft, previous, record.events, checked)
    in_hours = np.log(draft.panel("last_price")) - np.log(draft.panel("first_price"))
    for name, values in (("returns", overnight + in_hours), ("overnight", overnight)):
        np.copyto(draft.panel(name), values, where=previous >= 0)
    if record.findings is not None:
        rows = dict(zip(format_days(draft.dates), previous, strict=True))

        def is_renewed(finding: Finding) -> bool:
            if finding.kind not in nights.KINDS or finding.asset not in draft.positions:
                return False
            return finding.date in rows and rows[finding.date][draft.positions[finding.asset]] >= 0

        earlier = (own for own in record.findings if not is_renewed(own))
        record.findings = list(dict.fromkeys([*earlier, *findings]))
