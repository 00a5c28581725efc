"""One check of every asset-day against that asset's usual day, whatever the layout was.

What is certainly wrong is left out. What is doubtful is kept. Both are named.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.history.findings import KEPT, LEFT_OUT, Finding, cells_where
from pycaw.history.usual import Usual, across_assets
from pycaw.market.sessions import Market
from pycaw.market.time import MINUTE, SECOND, format_day, format_time

LASTING = (
    "first_time", "last_time", "longest_gap", "longest_standstill", "n_prices", "n_moves",
    "other_moves",
)  # fmt: skip
"""The panels that a series keeps, so that later days can be judged. Times are in seconds."""
PASSING = (
    "jump", "jump_time", "moves_after", "n_swings", "least_move", "n_spikes", "n_invalid",
    "n_outliers",
)  # fmt: skip
"""Those that are needed only when a day is first judged."""
KINDS_OF_HOURS = ("partial day", "unfinished day", "gap", "other hours")
"""The findings that rest on `LASTING` alone, and are made afresh when days are added nearby."""

_LEAST_SILENCE, _LEAST_SILENCE_WITHOUT_HOURS = 0.1, 0.15
"""As a share of the usual day. Currencies close three hours before midnight on Fridays."""
_USUAL_GAPS, _USUAL_BARS = 5, 1.5
"""A silence is this many of the asset's usual longest gaps, or of its bars if none is missing."""
_OFTEN = 0.12
"""What happens on this share of an asset's days is no fault."""
_STUB, _EVENTFUL = 0.25, 4
_LEAST_OVERLAP = 0.6
_FEWEST_MOVES, _LIVELY_MOVES = 10, 40
_LEAST_JUMP, _JUMP_VOLATILITIES, _CALM_AFTER = 0.01, 1.5, 2
_JUMP_MOVES, _OPENING_JUMP_MOVES, _OPENING = 18, 32, 600
"""In the asset's usual moves. After news overnight, the first minutes are often wild."""
_SWINGS = 6
_DROPPED_SHARE = 0.1


class Check:
    """Of some days, with NumPy's warnings about NaN turned off by the caller."""

    def __init__(
        self,
        dates: IntArray,
        assets: Sequence[str],
        panels: Mapping[str, FloatArray],
        market: Market,
        earlier: Mapping[str, Any],
    ) -> None:
        """`panels` has `LASTING`, `PASSING`, the prices and "variances".

        `earlier` has the usual days of a store that keeps no such panels.
        """
        self._dates, self._assets, self._panels, self._market = dates, assets, panels, market
        self.has_prices = ~np.isnan(panels["n_moves"])
        sessions = [market.session(day).spans or ((0, SECOND),) for day in dates.tolist()]
        self._openings = np.array([spans[0][0] for spans in sessions])
        lengths = [(own[-1][1] - own[0][0], sum(b - a for a, b in own)) for own in sessions]
        self._length, open_for = (np.array(lengths) / SECOND).astype(np.float32).T[:, :, None]
        breaks, usual = self._length - open_for, Usual(self.has_prices)
        self._end = panels["last_time"] / self._length
        self._span = panels["last_time"] - panels["first_time"]
        self._covered = self._span / self._length
        self._gap = np.maximum(panels["longest_gap"] - breaks, 0)
        self._standstill = np.maximum(panels["longest_standstill"] - breaks, 0)
        self._usual, self._usual_end = usual, usual.low(self._end)
        self._usual_covered = usual.low(self._covered)
        usual_gap, n_prices = usual.high(self._gap), usual.low(panels["n_prices"])
        for i, asset in enumerate(assets if earlier else ()):
            if (
                asset in earlier
                and (is_early := usual.n_days[:, i] < min(3, earlier[asset][0])).any()
            ):
                _, _, end, covered, gap, _, count, *_ = earlier[asset]
                self._usual_end[is_early, i], usual_gap[is_early, i] = end, gap / SECOND
                self._usual_covered[is_early, i], n_prices[is_early, i] = covered, count
        self._usual_span = self._usual_covered * self._length
        least = _LEAST_SILENCE if market.has_hours else _LEAST_SILENCE_WITHOUT_HOURS
        pace = self._usual_covered * np.median(self._length) / np.maximum(n_prices - 1, 1)
        gaps = np.where(usual_gap < 1.2 * pace, np.float32(_USUAL_BARS), np.float32(_USUAL_GAPS))
        gaps = np.where(n_prices < 4, np.inf, gaps * np.maximum(usual_gap, pace))
        # When the whole market is slow, as between holidays, longer gaps are to be expected.
        todays_pace = (self._span - self._gap - breaks) / np.maximum(panels["n_prices"] - 1, 1)
        gaps *= np.fmax(1, across_assets(np.where(todays_pace > 0, todays_pace / pace, np.nan)))
        self._silence = np.maximum(least * self._usual_span, gaps)
        self.share = self._covered / self._usual_covered
        """Of the asset's usual hours, that its prices span."""
        # On a slow day the prices are far apart throughout, and not only at its ends.
        self._least_loss = np.maximum(self._silence, _USUAL_BARS * self._gap)
        self.is_partial: BoolArray = self._usual_span - self._span > self._least_loss
        self._early = (self._usual_end - self._end) * self._length

    @functools.cached_property
    def _usual_variance(self) -> FloatArray:
        return self._usual.high(self._panels["variances"])

    def stubs(self, *, beside_market: bool) -> BoolArray:
        """Asset-days that are too short to be days; if `beside_market`, even on a short day."""
        market = np.clip(across_assets(self.share), 2 * _STUB, 1) if beside_market else 1
        is_stub: BoolArray = self.is_partial & (self.share < _STUB * market)
        return is_stub

    def eventful(self, nights: FloatArray) -> BoolArray:
        """Asset-days that matter however short they are, as when a crash halts trading."""
        return self._panels["variances"] + nights**2 > _EVENTFUL * self._usual_variance

    def unfinished(self, latest_day: int) -> BoolArray:
        """The asset-days on the last day of all input whose prices end early."""
        is_latest = self._dates[:, None] == latest_day
        found: BoolArray = is_latest & self.is_partial & (self._early > self._silence)
        return found

    def days_to_drop(self, is_wrong: BoolArray, latest_day: int) -> dict[int, str]:
        """The days that are wrong for the whole market, by position, each with its reason."""
        dropped = {}
        for t in np.flatnonzero(2 * is_wrong.sum(axis=1) > self.has_prices.sum(axis=1)).tolist():
            earliness = np.nanmin(self._early[t] / self._usual_span[t])
            if self._dates[t] == latest_day and earliness > _LEAST_SILENCE / 2:
                end = self._clock(t, np.nanmax(self._panels["last_time"][t]))
                dropped[t] = f"unfinished day: prices end at {end}"
            elif np.nanmax(self.share[t]) < 2 * _STUB:
                dropped[t] = _covers(float(np.nanmedian(self.share[t])))
        return dropped

    def adjoins_a_session(self, t: int) -> bool:
        """Whether a day's prices are only the eve of the next day's, or the tail of the last's."""
        near = slice(max(0, t - 1), t + 2)
        openings = self._openings[near] / SECOND
        starts = openings + np.fmin.reduce(self._panels["first_time"][near], axis=1)
        ends = openings + np.fmax.reduce(self._panels["last_time"][near], axis=1)
        return bool((starts[1:] - ends[:-1] < np.fmin.reduce(self._silence[t])).any())

    def partial_days(self, among: BoolArray, absent: BoolArray) -> Iterator[Finding]:
        """Those that are `absent` were left out for being partial."""
        if (is_odd := among & self.is_partial).any():
            often = self._usual.low(self._covered, _OFTEN) * self._length
            is_odd &= often - self._span > self._least_loss
        for found, action in ((absent, LEFT_OUT), (is_odd, KEPT)):
            yield from self.named(found, lambda t, i: _covers(self.share[t, i]), action)

    def other_hours(self, among: BoolArray) -> Iterator[Finding]:
        """Assets whose usual hours are not the others', so that their covariances are too small."""
        starts = self._panels["first_time"] / self._length
        start, end, n_prices = (
            across_assets(np.where(self.has_prices, values, np.nan).T)[:, 0]
            for values in (starts, self._end, self._panels["n_prices"])
        )
        if len(lively := np.flatnonzero(n_prices >= 2 * _FEWEST_MOVES)) < 2:
            return
        main = lively[np.argsort((start + end)[lively], kind="stable")[len(lively) // 2]]
        shared = np.minimum(end, end[main]) - np.maximum(start, start[main])
        overlap = np.maximum(shared, 0) / np.maximum(end - start, end[main] - start[main])
        is_apart = (overlap < _LEAST_OVERLAP) & among.any(axis=0)
        for i in lively[is_apart[lively]].tolist():
            t = int(among[:, i].argmax())
            hours = "-".join(self._clock(t, own[i] * self._length[t, 0]) for own in (start, end))
            problem = (
                f"other hours: usually {hours}, which overlap {overlap[i]:.0%} with those of "
                f"{self._assets[main]}"
            )
            yield Finding(format_day(self._dates[t]), self._assets[i], problem, KEPT)

    def gaps(self, among: BoolArray) -> Iterator[Finding]:
        span, n_moves = self._span, self._panels["n_moves"]
        # A thin day's gaps are long too, so the gap must also be out of step with the day's pace.
        pace = (span - self._gap) / self._panels["n_prices"]
        has_gap = among & (self._gap > self._silence) & (self._gap > 8 * pace)
        if has_gap.any():
            has_gap &= self._gap > _USUAL_BARS * self._usual.high(self._gap, 1 - _OFTEN)
        yield from self.named(
            has_gap, lambda t, i: f"gap: no price for {_minutes(self._gap[t, i])}"
        )
        still = self._standstill
        is_frozen = (still > 2 * self._silence) & (still > 16 * (span - still) / n_moves)
        if (is_frozen := is_frozen & among & ~has_gap).any():
            is_frozen &= still > 2 * _USUAL_GAPS * self._usual.high(still)
            is_frozen &= self._usual.low(n_moves) >= _LIVELY_MOVES
        yield from self.named(
            is_frozen, lambda t, i: f"gap: the same price for {_minutes(still[t, i])}"
        )

    def jumps(self, among: BoolArray) -> Iterator[Finding]:
        log = self._panels
        yield from self.named(
            log["n_spikes"] > 0,
            lambda t, i: f"spike: {log['n_spikes'][t, i]:.0f} of the prices, far from the rest",
            LEFT_OUT,
        )
        size = np.log1p(np.abs(log["jump"]))
        # A coarse tick makes prices swing too, but then there are no smaller moves.
        swings = (log["n_swings"] >= _SWINGS) & (size > np.minimum(0.2, 20 * log["least_move"]))
        yield from self.named(
            among & swings,
            lambda t, i: (
                f"swings: {log['n_swings'][t, i]:.0f} of up to {abs(log['jump'][t, i]):.0%}, as "
                "between two instruments"
            ),
        )
        # News leaves prices restless, and often moves other assets too. A bad price, or a change
        # of contract, is one move on an otherwise usual day.
        step = np.maximum(log["other_moves"], self._usual.high(log["other_moves"]))
        is_opening = log["jump_time"] - log["first_time"] <= _OPENING
        is_lone = size > step * np.where(is_opening, _OPENING_JUMP_MOVES, _JUMP_MOVES)
        is_lone &= (log["moves_after"] < _CALM_AFTER * step) & (size > _LEAST_JUMP)
        if not (is_lone := is_lone & among & ~swings).any():
            return
        # A lone bad trade may hardly reach the estimate.
        is_lone &= log["variances"] - self._usual_variance > size**2 / 2
        is_lone &= size > _JUMP_VOLATILITIES * np.sqrt(self._usual_variance)
        is_lone &= (self._usual.low(log["n_moves"]) >= _FEWEST_MOVES) | (size > np.log(2))
        for t, i in cells_where(is_lone & (size < np.log(2))):
            at_once = np.abs(log["jump_time"][t] - log["jump_time"][t, i]) <= 60
            n_others = np.count_nonzero(at_once & (size[t] > _JUMP_MOVES / 3 * step[t])) - 1
            is_lone[t, i] = n_others < max(1, 0.3 * (self.has_prices[t].sum() - 1))
        yield from self.named(
            is_lone,
            lambda t, i: (
                f"jump: {np.expm1(np.copysign(size[t, i], log['jump'][t, i])):+.1%} at "
                f"{self._clock(t, log['jump_time'][t, i])}, with calm prices around it"
            ),
        )

    def drops(self, among: BoolArray) -> Iterator[Finding]:
        """Days that lost far more of their prices to cleaning than the asset's usual day does."""
        for name, reason in (
            ("n_invalid", "zero, negative or missing"),
            ("n_outliers", "outliers"),
        ):
            dropped = self._panels[name]
            share = dropped / (dropped + self._panels["n_prices"])
            if (found := among & (share > _DROPPED_SHARE) & (dropped > 2)).any():
                usual = Usual(~np.isnan(share))
                found &= share > np.where(usual.n_days > 2, usual.high(share), 0) + _DROPPED_SHARE
                yield from self.named(found, functools.partial(_dropped_share, share, reason))

    def named(
        self, found: BoolArray, problem: Callable[[int, int], str], action: str = KEPT
    ) -> Iterator[Finding]:
        for t, i in cells_where(found):
            yield Finding(format_day(self._dates[t]), self._assets[i], problem(t, i), action)

    def _clock(self, t: int, since_open: float) -> str:
        instant = np.array([self._openings[t] + round(float(since_open)) * SECOND])
        return format_time(
            int(self._market.timetable(instant).clock(instant)[0]) // MINUTE * MINUTE
        )


def session_shares(dates: IntArray, market: Market) -> FloatArray:
    """Of a whole session, for the days that the calendar cuts short; as a column."""
    sessions = [market.session(day) for day in dates.tolist()]
    lengths = np.array([sum(b - a for a, b in session.spans) for session in sessions], float)
    shares = np.ones((len(dates), 1))
    for t in np.flatnonzero([session.short for session in sessions]).tolist():
        nearby = (market.session(day) for day in range(dates[t] - 7, dates[t] + 8))
        whole = [sum(b - a for a, b in own.spans) for own in nearby if own.spans and not own.short]
        shares[t] = lengths[t] / max(float(np.median(whole or 0)), lengths[t], 1)
    return shares


def _covers(share: float) -> str:
    return f"partial day: prices span {share:.0%} of the usual hours"


def _dropped_share(shares: FloatArray, reason: str, t: int, i: int) -> str:
    return f"dropped prices: {shares[t, i]:.0%} are {reason}"


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes"
