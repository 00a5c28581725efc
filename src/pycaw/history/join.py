"""Joining series by one rule: days and assets are added, and nothing is lost."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.types import BoolArray, IntArray
from pycaw.history.draft import Draft
from pycaw.history.findings import Finding, cells_where, warn_of_findings
from pycaw.history.nights import Event
from pycaw.history.record import SAME_SETTINGS, Record, merge_records
from pycaw.history.rescaling import ENDS, Prices, rescale
from pycaw.history.settle import REACH, previous_days, settle
from pycaw.market.time import format_day, parse_day
from pycaw.series import CovarianceSeries, concatenate, series_from_parts
from pycaw.series.covariance import is_definite
from pycaw.series.days import Days
from pycaw.series.files import open_writer
from pycaw.series.parts import Parts
from pycaw.series.writer import in_memory

_OVERWRITE = ". To replace all that the store holds, give overwrite=True (--overwrite)"
_HOLIDAYS = "without prices, taken for holidays."
_LONG_CLOSURE = 7
_MOST_BYTES_COPIED = 1 << 30


@dataclass(frozen=True)
class Piece:
    """One of the series to be joined."""

    days: Days
    dates: IntArray
    assets: list[str]
    record: Record | None
    """None unless it was made from prices."""
    meta: dict[str, object] = field(default_factory=dict)
    """That of a series without a record."""
    is_judged: bool = True
    restored: Sequence[tuple[int, str]] = ()
    """The asset-days that had been set aside."""
    days_beside: Sequence[Prices] = ()
    """Days that it does not add, but by which rescaled prices can be noticed."""

    @property
    def prices(self) -> Prices:
        """Without a first or last price that may be a bad one."""
        ends = {name: self.days.panel(name) for name in ENDS}
        for leap in self.record.leaps if self.record else ():
            name, is_own = ENDS[not leap.is_first], np.array(self.assets) == leap.asset
            ends[name] = np.where((self.dates == leap.day)[:, None] & is_own, np.nan, ends[name])
        return Prices(self.dates, self.assets, ends)


class Joined(NamedTuple):
    parts: Parts
    findings: list[Finding]
    """Those that no piece had."""
    from_first: BoolArray
    """The days that are just as the first piece had them."""


def concat(series: Iterable[CovarianceSeries]) -> CovarianceSeries:
    """Joins series into one, with the returns across the nights between them.

    Days that were read one at a time give the matrices and returns of one run with
    `missing="keep"`. Nothing is lost: a join that would lose something is refused.

    Parameters
    ----------
    series : iterable of CovarianceSeries
        With the same hours and estimator. They may bring other days, other assets, or both, in any
        order. Where two from prices have the same asset and day, the later in the list corrects the
        earlier, unless it covers less of the day. Undated series follow one another.

    Returns
    -------
    CovarianceSeries
        With an asset absent on the days that no series has for it. The assets are sorted if each
        series' are, and otherwise in the order in which they come.

    Notes
    -----
    Two series' assets can share a day only if their matrices are the products of their intraday
    returns, as those of "rv" on a grid of 5 minutes or more are.

    Days near the seam are judged again, so an early close that was left out as unfinished comes
    back. A later asset-day that lacks a tenth of the earlier's hours does not replace it, and if
    each lacks some of the other's, the join is refused. So is another matrix for the same day that
    has no prices behind it.

    If a shared day has both its first and last price rescaled, the earlier prices are brought to
    that scale, with a warning. A run into a store finds this by itself if its files reach back to a
    stored day, even one before `first_day`.

    Tables of adjustments are remembered, and a later one also applies to the earlier days. It
    replaces the entries for the same asset and day, so "1:1" cancels a wrong one. A change of
    contract on the very night between two series goes unnoticed.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(3, 4).series)
    >>> market = {"hours": "09:30-16:00", "tz": "America/New_York"}
    >>> earlier = pycaw.realized_covariance(trades, last_day="2024-01-04", **market)
    >>> today = pycaw.realized_covariance(trades, first_day="2024-01-05", **market)
    >>> bool(np.isfinite(pycaw.concat([earlier, today]).returns[-1]).all())
    True
    """
    if isinstance(series, CovarianceSeries | str) or not np.iterable(series):
        raise InputError("concat takes a list of series, as in concat([earlier, later])")
    if not (given := list(series)):
        raise InputError("concat needs at least one series")
    if strangers := [own for own in given if not isinstance(own, CovarianceSeries)]:
        raise InputError(
            f"concat joins CovarianceSeries, not {type(strangers[0]).__name__}; pycaw.load opens "
            "a saved one"
        )
    if all(own.dates is None for own in given):
        parts = concatenate(given)._parts()
    else:
        joined = join([piece_of(own._parts()) for own in given])
        warn_of_findings(joined.findings)
        parts = joined.parts
    n_present = parts.days.active.sum(axis=1)
    # A larger one stays a view, so that stores can be joined without being read into memory.
    if (
        8 * (n_present[~parts.days.factored] ** 2).sum() + 800 * n_present.sum()
        < _MOST_BYTES_COPIED
    ):
        parts = replace(parts, cov=in_memory(parts.days))
    return series_from_parts(parts)


def add_to_store(path: str, series: CovarianceSeries) -> CovarianceSeries:
    """Adds the series to the Zarr store, or makes the store of it."""
    with open_writer(path) as writer:
        if writer.stored is None:
            return series_from_parts(writer.publish(series._parts()))
        joined = join([piece_of(writer.stored), piece_of(series._parts())], into_store=True)
        warn_of_findings(joined.findings)
        return series_from_parts(writer.publish(joined.parts, joined.from_first))


def piece_of(parts: Parts) -> Piece:
    """A series as it was before its days were judged, as far as it keeps what that takes."""
    if parts.dates is None:
        raise InputError("a series without dates cannot be joined to one that has them")
    days, dates, assets = parts.days, parts.dates.astype(np.int64), list(parts.assets or ())
    if (record := Record.from_meta(parts.meta)) is None:
        return Piece(days, dates, assets, None, dict(parts.meta))
    piece = Piece(days, dates, assets, record)
    if "joining" not in parts.meta:
        _upgrade(piece, record, parts.meta.get("stored_days"))
    if not np.isnan(days.panel("returns")).all():
        # Those that follow from the prices are worked out afresh, as a day may come between.
        follows = previous_days(_draft_of(piece), record, record.market) >= 0
        unknown = {n: np.where(follows, np.nan, days.panel(n)) for n in ("returns", "overnight")}
        piece = replace(piece, days=days.with_panels(**unknown))
    return _with_set_aside(piece, record)


def _draft_of(piece: Piece, more_dates: Sequence[int] = ()) -> Draft:
    draft = Draft(np.union1d(piece.dates, np.array(more_dates, np.int64)), piece.assets)
    draft.add(piece.days, piece.dates, piece.assets, piece.record.grids if piece.record else {}, 0)
    return draft


def _with_set_aside(piece: Piece, record: Record) -> Piece:
    dates, assets = set(piece.dates.tolist()), set(piece.assets)
    own = [e for e in record.set_aside if e.beside in dates and not assets.isdisjoint(e.assets)]
    if not own:
        return piece
    draft, restored = _draft_of(piece, [entry.date for entry in own]), []
    for entry in own:
        places = entry.restore(draft, record.grids.get(entry.date))
        names = [entry.assets[k] for k in places]
        record.rows.use(entry.date, names, entry.n_used[:, places])
        restored += [(entry.date, name) for name in names]
    return replace(piece, days=draft.days(), dates=draft.dates, restored=restored)


def _upgrade(piece: Piece, record: Record, stored_days: dict[str, list[int]] | None) -> None:
    """Works out what a series from pycaw 0.2 or earlier does not record."""
    days, dates = piece.days, piece.dates.tolist()
    if record.findings is None:
        record.unchecked_days = set(dates)
    if stored_days is not None:
        record.indefinite_days = {parse_day("day", d) for d, own in stored_days.items() if own[1]}
    else:
        record.indefinite_days = {
            d for d, day in zip(dates, days, strict=True) if not is_definite(day)
        }
    # Its adjustments show as the part of each night that the prices do not explain.
    unadjusted = np.log(days.panel("first_price")[1:] / days.panel("last_price")[:-1])
    steps = days.panel("overnight")[1:] - unadjusted
    for t, i in cells_where(np.abs(steps) > 1e-12):
        split = float(np.exp(steps[t, i]))
        record.events.append(Event(dates[t + 1], piece.assets[i], split, 0.0, "applied"))
    if record.rest["settings"].get("adjustments"):  # Its unknown nights may have had entries too.
        for t, i in cells_where(np.isnan(steps) & ~np.isnan(unadjusted)):
            record.events.append(Event(dates[t + 1], piece.assets[i], None, 0.0, "applied"))
    for date, asset, problem, _ in record.findings or ():
        if problem.startswith("change of contract") and "overnight" in problem:
            record.events.append(Event(parse_day("day", date), asset, None, 0.0, "contract"))


def join(pieces: Sequence[Piece], *, into_store: bool = False) -> Joined:
    """Later pieces correct earlier ones. With `into_store`, the first is a store."""
    known = [piece.record.rest["settings"] for piece in pieces if piece.record]
    for ours, theirs in itertools.pairwise(known):
        check_settings(ours, theirs, into_store=into_store)
    try:
        draft = _united(pieces)
    except InputError as error:
        raise InputError(f"{error}{_OVERWRITE * into_store}") from None
    if 0 < len(known) < len(pieces):
        warn(
            "one of the series was not made by realized_covariance, so nothing shows that its "
            "hours, estimator and units are those of the others"
        )
    meta = {key: value for piece in pieces for key, value in piece.meta.items()}
    records = {k: piece.record for k, piece in enumerate(pieces) if piece.record}
    findings = []
    if records:
        record = records[0] if len(pieces) == 1 else merge_records(records, draft)
        findings = _settle(draft, record, pieces)
        meta |= record.to_meta()
        meta["negative_variances"] = int((draft.variances < 0).sum())
    parts = Parts(draft.days(), draft.dates.astype("datetime64[D]"), draft.assets, meta)
    return Joined(parts, findings, (draft.owners <= 0).all(axis=1) & ~draft.edited)


def check_settings(ours: Mapping[str, Any], theirs: Mapping[str, Any], *, into_store: bool) -> None:
    if differ := [key for key in SAME_SETTINGS if ours.get(key) != theirs.get(key)]:
        was, now = (listing(f"{key}={own.get(key)!r}" for key in differ) for own in (ours, theirs))
        first, second = ("the store", "these days") if into_store else ("one series", "another")
        raise InputError(
            f"{first} was estimated with {was}, and {second} with {now}, so their matrices do not "
            f"compare; estimate both with the same options{_OVERWRITE * into_store}"
        )


def _united(pieces: Sequence[Piece]) -> Draft:
    assets = list(dict.fromkeys(asset for piece in pieces for asset in piece.assets))
    if all(piece.assets == sorted(piece.assets) for piece in pieces):
        assets.sort()
    draft = Draft(np.unique(np.concatenate([piece.dates for piece in pieces])), assets)
    rescaled: set[str] = set()
    for k, piece in enumerate(pieces):
        factors = rescale(draft, [*piece.days_beside, piece.prices]) if k else {}
        for record in filter(None, (own.record for own in pieces[:k] if factors)):
            record.rescale(draft.dates, factors)
        grids = piece.record.grids if piece.record else {}
        draft.add(piece.days, piece.dates, piece.assets, grids, k)
        for asset, logs in factors.items():
            owners = draft.owners[:, draft.positions[asset]]
            if (np.abs(logs[(owners >= 0) & (owners < k)]) > 1e-5).any():
                rescaled.add(asset)
    if rescaled:
        warn(
            f"the prices of {listing(sorted(rescaled))} have been rescaled since they were first "
            "read, as for a split or a dividend; the earlier ones were brought to the same scale"
        )
    if draft.shorter:
        cases = (f"{draft.assets[i]} on {format_day(draft.dates[t])}" for t, i in draft.shorter)
        warn(f"the new prices cover less of the day, so the old ones stay, for {listing(cases, 3)}")
    return draft


def _settle(draft: Draft, record: Record, pieces: Sequence[Piece]) -> list[Finding]:
    """Judges the days that are new, or near a seam. Returns the new findings."""
    is_judged = np.array([piece.is_judged for piece in pieces])
    latest = draft.owners.max(axis=1)
    earliest = np.where(draft.owners < 0, latest[:, None], draft.owners).min(axis=1)
    is_seam = np.diff(latest, prepend=latest[0]) != 0
    is_new = is_seam | (earliest != latest) | ~is_judged[latest]
    is_open = np.convolve(is_new, np.ones(2 * REACH + 1))[REACH:-REACH] > 0
    was_aside = np.zeros(draft.active.shape, np.bool_)
    for k, piece in enumerate(pieces):
        for date, asset in piece.restored:
            cell = draft.dates.searchsorted(date), draft.positions[asset]
            was_aside[cell] = draft.owners[cell] == k
    seen = {
        (own.date, own.asset, own.kind, own.action)
        for piece in pieces
        if piece.record and piece.is_judged
        for own in set(piece.record.findings or ()).intersection(record.findings or ())
    }
    market, seams, old_stubs = record.market, draft.dates[is_seam], set(record.stubs)
    record.set_aside, record.grids = [], {}
    settle(draft, record, market, is_open, was_aside)
    dates = draft.dates.tolist()
    record.grids |= {d: grid for t, d in enumerate(dates) if (grid := draft.grid(t)) is not None}
    has_record = np.array([piece.record is not None for piece in pieces])
    is_unknown = draft.edited | ~has_record[draft.owners.max(axis=1)]
    is_unknown |= np.isin(draft.dates, [date for piece in pieces for date, _ in piece.restored])
    record.indefinite_days &= set(draft.dates[~is_unknown].tolist())
    unknown = np.flatnonzero(is_unknown).tolist()
    record.indefinite_days |= {dates[t] for t in unknown if not is_definite(draft.day(t))}
    if (n := len(record.stubs - old_stubs)) and len(record.stubs) > 1:
        warn(
            f"dropped {counted(n, 'day')} with only the eve or the tail of another day's session, "
            "as on Sundays in currencies; those hours count as part of the night"
        )
    if not market.calendar:
        _warn_of_closures(draft, seams)
        _note_holidays(draft, record)
    return [f for f in record.findings or () if (f.date, f.asset, f.kind, f.action) not in seen]


def _note_holidays(draft: Draft, record: Record) -> None:
    notes = [note for note in record.rest.get("notes", ()) if not note.endswith(_HOLIDAYS)]
    traded = np.union1d(draft.dates, record.rows.dates[record.rows.n_priced.any(axis=1)])
    days = traded[(draft.dates[0] <= traded) & (traded <= draft.dates[-1])].astype("datetime64[D]")
    if n_days := int(np.busday_count(days[:-1] + 1, days[1:]).sum()):
        notes.append(f"The series has {counted(n_days, 'weekday')} {_HOLIDAYS}")
    record.rest["notes"] = notes


def _warn_of_closures(draft: Draft, seams: IntArray) -> None:
    """Between two series, a long time without prices may as well be an oversight."""
    is_long = np.isin(draft.dates, seams) & (
        np.diff(draft.dates, prepend=draft.dates[0]) > _LONG_CLOSURE
    )
    if is_long.any():
        is_long &= ~np.isnan(draft.panel("returns")).all(axis=1)
    if spans := [draft.dates[t - 1 : t + 1] for t in np.flatnonzero(is_long)]:
        cases = listing((f"{format_day(a)} and {format_day(b)}" for a, b in spans), 3)
        warn(
            f"there are no days between {cases}. Without a calendar that counts as a closure, "
            "which a return spans; if the market was open, add those days"
        )
