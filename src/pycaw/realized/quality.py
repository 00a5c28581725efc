"""One check of every asset-day against that asset's usual day, whatever the layout was.

What is certainly wrong is left out. What is doubtful is kept. Both are named.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.market.sessions import Market
from pycaw.market.time import MINUTE, format_day, format_time
from pycaw.realized.cleaning import OUTCOMES, PROFILE
from pycaw.realized.counts import INVALID_PRICE, RowCounts
from pycaw.realized.days import ColumnFinder, DayResult
from pycaw.realized.metadata import part_of_run
from pycaw.realized.missing import Selection
from pycaw.realized.plan import Plan
from pycaw.realized.rolls import Roll, places
from pycaw.series import CovarianceSeries

if TYPE_CHECKING:
    import polars as pl

KEPT, LEFT_OUT = "kept", "left out"

_LEAST_SILENCE, _LEAST_SILENCE_WITHOUT_HOURS = 0.1, 0.15
"""As a share of the usual day. Currencies close three hours before midnight on Fridays."""
_USUAL_GAPS, _USUAL_BARS = 5, 1.5
"""A silence is this many of the asset's usual longest gaps, or of its bars if none is missing."""
_STUB = 0.25
_LEAST_OVERLAP = 0.6
_FEWEST_MOVES, _LIVELY_MOVES = 10, 40
_LEAST_JUMP, _JUMP_VOLATILITIES, _CALM_AFTER = 0.01, 1.5, 2
_JUMP_MOVES, _OPENING_JUMP_MOVES, _OPENING = 18, 32, 10 * MINUTE
"""In the asset's usual moves. After news overnight, the first minutes are often wild."""
_SWINGS = 6
_DROPPED_SHARE = 0.1
_MOST_NAMED = 6
_USUAL = ("start", "end", "covered", "longest_gap", "longest_standstill", "n_prices", "n_moves",
          "other_moves", "variance")  # fmt: skip


class Finding(NamedTuple):
    date: str
    asset: str
    problem: str
    """Its kind, then a colon and the figures."""
    action: str


class DayLog:
    """What is kept of each day's result besides its matrix, by the counts' days and assets."""

    def __init__(self, counts: RowCounts) -> None:
        shape = counts.counts.shape[:2]
        self.counts = counts
        self.outcomes = np.zeros((*shape, len(OUTCOMES)), np.int32)
        self.first_price, self.last_price = np.full((2, *shape), np.nan)
        self._profiles = np.full((len(PROFILE) - 1, *shape), np.nan, np.float32)
        self._by_name = dict(zip((*PROFILE[2:], "variance"), self._profiles, strict=True))
        self._columns = ColumnFinder(counts.assets)

    def add(self, result: DayResult, variances: FloatArray) -> None:
        t = int(self.counts.days.searchsorted(result.day))
        is_whole = len(result.assets) == len(self.counts.assets)
        own = slice(None) if is_whole else self._columns(result.assets)
        self.outcomes[t, own] = result.outcomes
        self.first_price[t, own], self.last_price[t, own] = result.profiles.T[:2]
        with np.errstate(over="ignore"):
            self._profiles[:-1, t, own] = result.profiles.T[2:]
            self._profiles[-1, t, own] = variances

    @property
    def restless(self) -> BoolArray:
        """The asset-days with twice the usual volatility or more, as after news."""
        variances = self["variance"]
        return variances > 4 * _median(variances, (~np.isnan(variances)).sum(axis=0))

    def __getitem__(self, name: str) -> FloatArray:
        """One of `PROFILE`, or "variance"; NaN where nothing was estimated."""
        values: FloatArray = self._by_name[name]
        return values


@dataclass(frozen=True)
class Assessment:
    findings: list[Finding]
    dropped_days: dict[int, str]
    """The reason for each day to leave out, by its position."""
    hidden: BoolArray
    """The asset-days to mark absent."""
    coverage: FloatArray
    """The share of the asset's usual day that the prices span, where that is plainly short."""
    usual: dict[str, Any]
    """The usual days, for a later run that has too few days of its own."""


def assess(
    log: DayLog,
    plan: Plan,
    selection: Selection,
    *,
    last_day: int,
    earlier: Mapping[str, Any] | None = None,
) -> Assessment:
    """`last_day` is the last one that has prices in the whole input, so it may be unfinished."""
    if not plan.options.check_quality:
        shape = log.first_price.shape
        return Assessment([], {}, np.zeros(shape, np.bool_), np.ones(shape), {})
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        check = _Check(log, plan.market, earlier)
        is_partial, share = check.partial_days()
        dropped, hidden = check.left_out(is_partial, share, last_day)
        hidden &= selection.policy == "keep"
        gone = hidden.copy()
        gone[list(dropped)] = True
        findings = [
            *check.named(
                (is_partial | gone) & check.has_prices,
                lambda t, i: dropped.get(t) or _covers(share[t, i]),
                gone,
            ),
            *check.other_hours(),
            *check.rolls(plan.rolls),
            *(
                finding
                for each in (check.gaps, check.jumps, check.drops)
                for finding in each(~gone)
            ),
        ]
    return Assessment(findings, dropped, hidden, np.where(is_partial, share, 1), check.summary())


def _covers(share: float) -> str:
    return f"partial day: prices span {share:.0%} of the usual hours"


class _Check:
    def __init__(self, log: DayLog, market: Market, earlier: Mapping[str, Any] | None) -> None:
        self._log, self._market, self._counts = log, market, log.counts
        self.has_prices = ~np.isnan(log["first_time"])
        sessions = [market.session(day).spans or ((0, 1),) for day in log.counts.days.tolist()]
        self._openings = [spans[0][0] for spans in sessions]
        self._length = np.array([[spans[-1][1] - spans[0][0]] for spans in sessions], np.float32)
        open_for = np.array([[sum(b - a for a, b in spans)] for spans in sessions], np.float32)
        breaks = self._length - open_for
        self._today = {
            "start": log["first_time"] / self._length,
            "end": log["last_time"] / self._length,
            "covered": (log["last_time"] - log["first_time"]) / self._length,
            "longest_gap": np.maximum(log["longest_gap"] - breaks, 0),
            "longest_standstill": np.maximum(log["longest_standstill"] - breaks, 0),
            "n_prices": np.where(self.has_prices, log.outcomes[:, :, -1], np.float32(np.nan)),
            **{name: log[name] for name in ("n_moves", "other_moves", "variance")},
        }
        self._n_days = self.has_prices.sum(axis=0)
        self._usual = {name: _median(self._today[name], self._n_days) for name in _USUAL}
        self._earlier = dict(earlier or {})
        for i, asset in enumerate(self._counts.assets if earlier else ()):
            n_days, *values = self._earlier.get(asset, [0])
            if n_days > self._n_days[i]:
                self._n_days[i] = n_days
                for name, value in zip(_USUAL, values, strict=True):
                    self._usual[name][i] = value
        usual = self._usual
        self._usual_span = usual["covered"] * self._length
        least = _LEAST_SILENCE if market.has_hours else _LEAST_SILENCE_WITHOUT_HOURS
        pace = usual["covered"] * np.median(self._length) / np.maximum(usual["n_prices"] - 1, 1)
        gaps = np.where(usual["longest_gap"] < 1.2 * pace, _USUAL_BARS, _USUAL_GAPS)
        gaps = np.where(
            usual["n_prices"] < 4, np.inf, gaps * np.maximum(usual["longest_gap"], pace)
        )
        self._silence = np.maximum(least * self._usual_span, gaps)

    def summary(self) -> dict[str, Any]:
        rows = np.column_stack([self._n_days, *self._usual.values()]).tolist()
        own = zip(self._counts.assets, rows, strict=True)
        return self._earlier | {asset: row for asset, row in own if row[0]}

    def partial_days(self) -> tuple[BoolArray, FloatArray]:
        share = self._today["covered"] / self._usual["covered"]
        lost = (1 - share) * self._usual_span
        # On a slow day the prices are far apart throughout, and not only at its ends.
        is_partial = lost > np.maximum(self._silence, _USUAL_BARS * self._today["longest_gap"])
        return is_partial, share

    def left_out(
        self, is_partial: BoolArray, share: FloatArray, last_day: int
    ) -> tuple[dict[int, str], BoolArray]:
        """Stubs, and the input's last day if it is unfinished: for the market, and by asset."""
        is_wrong = is_partial & (share < _STUB)
        early = (self._usual["end"] - self._today["end"]) * self._length
        is_last = self._counts.days == last_day
        is_wrong |= is_last[:, None] & is_partial & (early > self._silence)
        dropped = {}
        for t in np.flatnonzero(2 * is_wrong.sum(axis=1) > self.has_prices.sum(axis=1)).tolist():
            typical = float(np.nanmedian(share[t]))
            if is_last[t] and np.nanmin(early[t] / self._usual_span[t]) > _LEAST_SILENCE / 2:
                end = self._clock(t, np.nanmax(self._log["last_time"][t]))
                dropped[t] = f"unfinished day: prices end at {end}"
            elif np.nanmax(share[t]) < 2 * _STUB:
                dropped[t] = _covers(typical)
        return dropped, is_wrong

    def other_hours(self) -> Iterator[Finding]:
        """Assets whose usual hours are not the others', so that their covariances are too small."""
        start, end = self._usual["start"], self._usual["end"]
        if len(lively := np.flatnonzero(self._usual["n_prices"] >= 2 * _FEWEST_MOVES)) < 2:
            return
        main = lively[np.argsort((start + end)[lively], kind="stable")[len(lively) // 2]]
        shared = np.minimum(end, end[main]) - np.maximum(start, start[main])
        overlap = np.maximum(shared, 0) / np.maximum(end - start, end[main] - start[main])
        for i in lively[overlap[lively] < _LEAST_OVERLAP].tolist():
            t = int(self.has_prices[:, i].argmax())
            hours = "-".join(
                self._clock(t, share[i] * self._length[t, 0]) for share in (start, end)
            )
            problem = (
                f"other hours: usually {hours}, which overlap {overlap[i]:.0%} with those of "
                f"{self._counts.assets[main]}"
            )
            yield Finding(format_day(self._counts.days[t]), self._counts.assets[i], problem, KEPT)

    def gaps(self, among: BoolArray) -> Iterator[Finding]:
        today, usual = self._today, self._usual
        # A thin day's gaps are long too, so the gap must also be out of step with the day's pace.
        pace = (today["covered"] * self._length - today["longest_gap"]) / today["n_prices"]
        has_gap = (today["longest_gap"] > self._silence) & (today["longest_gap"] > 8 * pace)
        yield from self.named(
            among & has_gap,
            lambda t, i: f"gap: no price for {_minutes(today['longest_gap'][t, i])}",
        )
        still = today["longest_standstill"]
        pace = (today["covered"] * self._length - still) / today["n_moves"]
        limit = np.maximum(2 * self._silence, 2 * _USUAL_GAPS * usual["longest_standstill"])
        is_frozen = (still > limit) & (still > 16 * pace) & (usual["n_moves"] >= _LIVELY_MOVES)
        yield from self.named(
            among & is_frozen & ~has_gap,
            lambda t, i: f"gap: the same price for {_minutes(still[t, i])}",
        )

    def jumps(self, among: BoolArray) -> Iterator[Finding]:
        log, usual = self._log, self._usual
        yield from self.named(
            log["n_spikes"] > 0,
            lambda t, i: f"spike: {log['n_spikes'][t, i]:.0f} of the prices, far from the rest",
            log["n_spikes"] > 0,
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
        step = np.maximum(log["other_moves"], usual["other_moves"])
        is_opening = log["jump_time"] - log["first_time"] <= _OPENING
        is_lone = size > step * np.where(is_opening, _OPENING_JUMP_MOVES, _JUMP_MOVES)
        is_lone &= log["moves_after"] < _CALM_AFTER * step
        # A lone bad trade may hardly reach the estimate.
        is_lone &= log["variance"] - usual["variance"] > size**2 / 2
        is_lone &= size > np.maximum(_LEAST_JUMP, _JUMP_VOLATILITIES * np.sqrt(usual["variance"]))
        is_lone &= (usual["n_moves"] >= _FEWEST_MOVES) | (size > np.log(2))
        for t, i in cells_where(is_lone & (size < np.log(2))):
            at_once = np.abs(log["jump_time"][t] - log["jump_time"][t, i]) <= MINUTE
            n_others = np.count_nonzero(at_once & (size[t] > _JUMP_MOVES / 3 * step[t])) - 1
            is_lone[t, i] = n_others < max(1, 0.3 * (self.has_prices[t].sum() - 1))
        yield from self.named(
            among & is_lone & ~swings,
            lambda t, i: (
                f"jump: {np.expm1(np.copysign(size[t, i], log['jump'][t, i])):+.1%} at "
                f"{self._clock(t, log['jump_time'][t, i])}, with calm prices around it"
            ),
        )

    def rolls(self, rolls: Sequence[Roll]) -> Iterator[Finding]:
        days = self._counts.days[priced := self.has_prices.any(axis=1)]
        for t, i, roll in places(rolls, days, self._counts.assets):
            if self.has_prices[priced][t, i]:
                yield Finding(format_day(days[t]), roll.asset, roll.problem, LEFT_OUT)

    def drops(self, among: BoolArray) -> Iterator[Finding]:
        """Days that lost far more of their prices to cleaning than the asset's usual day does."""
        kept = self._today["n_prices"]
        for dropped, reason in (
            (self._counts.counts[:, :, INVALID_PRICE], "zero, negative or missing"),
            (self._log.outcomes[:, :, OUTCOMES.index("outliers")], "outliers"),
        ):
            if dropped.any():
                share = dropped / (dropped + kept)
                usual = np.where(self._n_days > 2, _median(share, self.has_prices.sum(axis=0)), 0)
                yield from self.named(
                    among & (share > usual + _DROPPED_SHARE) & (dropped > 2),
                    functools.partial(_dropped_share, share, reason),
                )

    def named(
        self, found: BoolArray, problem: Callable[[int, int], str], gone: BoolArray | None = None
    ) -> Iterator[Finding]:
        for t, i in cells_where(found):
            action = LEFT_OUT if gone is not None and gone[t, i] else KEPT
            yield Finding(
                format_day(self._counts.days[t]), self._counts.assets[i], problem(t, i), action
            )

    def _clock(self, t: int, since_open: float) -> str:
        instant = np.array([self._openings[t] + round(float(since_open) / 1e9) * 10**9])
        return format_time(
            int(self._market.timetable(instant).clock(instant)[0]) // MINUTE * MINUTE
        )


def cells_where(found: BoolArray) -> list[tuple[int, int]]:
    """The day and asset of each. There are few, and `argwhere` is slow to find none."""
    return [divmod(cell, found.shape[1]) for cell in found.ravel().nonzero()[0].tolist()]


def _median(values: FloatArray, n_days: Any) -> FloatArray:
    """Of each column's numbers: the upper one, so that a short day out of two is the odd one."""
    if len(values) == 1:
        return values.flatten()
    medians: FloatArray = np.sort(values, axis=0)[n_days // 2 % len(values), np.arange(len(n_days))]
    return medians


def _dropped_share(shares: FloatArray, reason: str, t: int, i: int) -> str:
    return f"dropped prices: {shares[t, i]:.0%} are {reason}"


def _minutes(length: float) -> str:
    return f"{length / MINUTE:.0f} minutes"


def _summarize(findings: Sequence[Finding]) -> str:
    """The first findings of each kind, one a line. A day of several assets counts once."""
    by_kind: dict[tuple[str, str], dict[str, list[Finding]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for finding in findings:
        by_kind[finding.action, finding.problem.partition(":")[0]][finding.date].append(finding)
    parts = []
    for action in (LEFT_OUT, KEPT):
        kinds = [days.values() for (own, _), days in by_kind.items() if own == action]
        cases = [case for turn in itertools.zip_longest(*kinds) for case in turn if case]
        if cases:
            names = (
                f"{listing((each.asset for each in case), 3)} on {case[0].date} ({case[0].problem})"
                for case in cases[:_MOST_NAMED]
            )
            more = [f"{len(cases) - _MOST_NAMED} more"] * (len(cases) > _MOST_NAMED)
            heading = "Doubtful but kept" if action == KEPT else "Left out"
            parts += [f"  {heading}: {name}" for name in (*names, *more)]
    return "\n".join(parts)


def warn_of_findings(findings: Sequence[Finding]) -> None:
    if findings:
        has_splits = any(finding.problem.startswith("split") for finding in findings)
        splits = " Give splits with adjustments= (--adjustments)." if has_splits else ""
        warn(
            f"the data has faults.\n{_summarize(findings)}\n"
            "pycaw.data_quality and `pycaw inspect` list them all; check_quality=False "
            f"(--no-check-quality) reads prices as they are.{splits}"
        )


def data_quality(series: CovarianceSeries) -> pl.DataFrame:
    """What was wrong or doubtful in the prices behind a series, by day and asset.

    Parameters
    ----------
    series : CovarianceSeries
        One that `realized_covariance` made. If it is whole, the days that were left out of it are
        listed too.

    Returns
    -------
    polars.DataFrame
        A row for each finding, and none if the data is clean.

        - `date`, `asset`.
        - `problem`: its kind, a colon, and the figures. The kinds are "partial day", "unfinished
          day", "gap", "other hours", "spike", "jump", "swings", "change of contract",
          "dropped prices" and "split".
        - `action`: "left out" or "kept". For a spike only those prices are left out, and for a
          split only the night's return. For a change of contract it is the step between the two.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(4, 3).series)
    >>> pycaw.data_quality(pycaw.realized_covariance(trades, estimator="rv")).columns
    ['date', 'asset', 'problem', 'action']
    """
    if (
        not isinstance(series, CovarianceSeries)
        or not {"quality", "cleaning"} <= series.meta.keys()
    ):
        raise InputError(
            "only a series made by realized_covariance, with its quality check on, has findings"
        )
    refuse_polars_after_fork()
    import polars as pl

    record = series.meta["cleaning"]
    dates, assets = (
        set(itertools.compress(record[key], wanted))
        for key, wanted in zip(("dates", "assets"), part_of_run(series), strict=True)
    )
    rows = [row for row in series.meta["quality"] if row[0] in dates and row[1] in assets]
    frame = pl.DataFrame(rows, schema=dict.fromkeys(Finding._fields, pl.String), orient="row")
    return frame.with_columns(pl.col("date").str.to_date("%Y-%m-%d")).sort("date", "asset")
