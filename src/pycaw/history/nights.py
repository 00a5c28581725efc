"""Returns overnight, with splits and dividends. A large one stands until the evidence says not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.history.draft import Draft
from pycaw.history.findings import KEPT, LEFT_OUT, Finding, cells_where
from pycaw.history.sessions import next_priced
from pycaw.history.usual import RECENT_DAYS, usual_size
from pycaw.market.time import format_day

KINDS = ("split", "large night", "adjustment")

LARGE_NIGHT, _HALVED, _BEYOND_ANY_CRASH = 0.2, 0.6, np.log(10)
_RATIOS, _FORWARD_RATIOS = np.log([2, 3, 4, 5]), np.log([1.5, 2.5])
_SMALL_RATIOS = np.log([5 / 4, 4 / 3])
_NEAR_A_RATIO = 0.07
"""As a share of the ratio's logarithm."""
_SPLIT, _DOUBTFUL = 1.6, 4
"""Limits to the evidence against a split; see `_Evidence.against_split`."""
_LEAST_CHECKED, _USUAL_NIGHTS = 0.03, 6


class Event(NamedTuple):
    """Something that changes a price overnight, and is no return."""

    day: int
    """The first on which prices reflect it."""
    asset: str
    split: float | None
    """New shares for each old one; None if the night's return cannot be known."""
    dividend: float
    source: Literal["table", "contract", "applied"]
    """The last is what an older series' returns show of a table that it does not keep."""


def night_returns(
    draft: Draft, previous: IntArray, events: Sequence[Event], checked: BoolArray
) -> tuple[FloatArray, list[Finding]]:
    """From the last price of the `previous` days. Only the `checked` asset-days are doubted."""
    first, last = draft.panel("first_price"), draft.panel("last_price")
    nights = np.log(first) - np.log(np.take_along_axis(last, previous, axis=0))
    nights[previous < 0] = np.nan
    findings: list[Finding] = []

    def name(t: int, i: int, problem: str, action: str) -> None:
        findings.append(Finding(format_day(draft.dates[t]), draft.assets[i], problem, action))

    by_source = {own: [e for e in events if e.source == own] for own in {e.source for e in events}}
    nights += _steps(draft, by_source.get("contract", ()))[0]
    steps, is_settled = _steps(draft, by_source.get("table", ()))
    if "applied" in by_source:
        steps = np.where((steps != 0) | is_settled, steps, _steps(draft, by_source["applied"])[0])
    evidence = _Evidence(nights, draft.variances, draft.panels.get("n_moves", first * np.nan))
    for t, i in cells_where((np.abs(steps) > _LEAST_CHECKED) & checked):
        if evidence.contradicts(t, i, steps[t, i]):
            old, new = np.expm1([nights[t, i], nights[t, i] + steps[t, i]])
            name(t, i, f"adjustment: it turns a night of {old:+.1%} into {new:+.1%}", LEFT_OUT)
            steps[t, i] = 0
    is_large, splits = (np.abs(nights + steps) > LARGE_NIGHT) & ~is_settled & checked, []
    # An entry of the wrong size leaves a large night where the prices alone show a split.
    is_wrong = {
        cell: evidence.verdict(*cell) == "split"
        for cell in cells_where(is_large & (np.abs(steps) > LARGE_NIGHT / 2))
    }
    nights += steps
    for t, i in cells_where(is_large):
        ratio = f"the price is {np.exp(nights[t, i]):.3g} times the last close"
        ratio += ", even after its adjustment" * ((t, i) in is_wrong)
        if (verdict := evidence.verdict(t, i)) == "split" or is_wrong.get((t, i)):
            name(t, i, f"split: {ratio}", LEFT_OUT)
            splits.append((t, i))
        elif verdict == "doubtful" or (t, i) in is_wrong:
            name(t, i, f"large night: {ratio}, which may be a split", KEPT)
    for cell in splits:
        nights[cell] = np.nan
    return nights, findings


def _steps(draft: Draft, events: Sequence[Event]) -> tuple[FloatArray, BoolArray]:
    """What the events add to each night's log return; and the nights said to have had none."""
    first = draft.panel("first_price")
    steps, says_none = np.zeros(first.shape), np.zeros(first.shape, np.bool_)
    if not (events := [own for own in events if own.asset in draft.positions]):
        return steps, says_none
    rows, columns = draft.places(np.array([e.day for e in events]), [e.asset for e in events])
    splits, dividends = np.array([(e.split, e.dividend) for e in events], np.float64).T
    # An event takes effect at the asset's next price.
    rows = next_priced(np.pad(~np.isnan(first), [(1, 1), (0, 0)]))[rows, columns] - 1
    known = rows >= 0
    cells, splits, dividends = (rows[known], columns[known]), splits[known], dividends[known]
    np.add.at(steps, cells, dividends / first[cells])
    steps[cells] = np.log1p(steps[cells])
    np.add.at(steps, cells, np.log(splits))
    np.logical_or.at(says_none, cells, (splits == 1) & (dividends == 0))
    return steps, says_none


class _Evidence:
    """What speaks for a night being real: its ratio, the day that follows, and the other assets."""

    def __init__(self, nights: FloatArray, variances: FloatArray, n_moves: FloatArray) -> None:
        self._nights, self._variances, self._n_moves = nights, variances, n_moves

    def contradicts(self, t: int, i: int, step: float) -> bool:
        """Whether an entry would make a large night out of a calm one."""
        usual = np.nan_to_num(usual_size(self._nights[:, i], t)[0])
        return bool(abs(step) > np.maximum(_USUAL_NIGHTS * usual, 3 * abs(self._own_move(t, i))))

    def verdict(self, t: int, i: int) -> Literal["split", "doubtful", "return"]:
        night, others = self._nights[t, i], self._others(t, i)
        if abs(night) > _BEYOND_ANY_CRASH:
            return "split"
        move, (usual, n_nights) = self._own_move(t, i), usual_size(self._nights[:, i], t)
        is_shared = 2 * (others / night > 0.5).sum() > max(len(others), 2)
        if not is_shared and not abs(move) < 10 * usual:
            ratios = np.concatenate([_RATIOS, -_RATIOS, -_FORWARD_RATIOS])
            against = self.against_split(t, i, move, ratios, usual)
            # A day of one or two trades is calm whatever happened, and thin stocks do leap.
            if against < _SPLIT and not (self._n_moves[t, i] < 3 and abs(move) < _HALVED):
                return "split"
            # News often takes off a fifth or a third, so those ratios need a history to judge by.
            is_small_split = self.against_split(t, i, move, -_SMALL_RATIOS, 0) < _SPLIT / 2
            if (against < _DOUBTFUL or is_small_split) and 2 * n_nights >= RECENT_DAYS:
                return "doubtful"
        return "doubtful" if abs(night) > _HALVED else "return"

    def against_split(self, t: int, i: int, move: float, ratios: FloatArray, usual: float) -> float:
        """The sum of two squares, each 1 at the most that a split is likely to show.

        They are the distance from the nearest ratio, and the volatility of the day that follows.
        News leaves a day restless, and a split does not.
        """
        ratio = ratios[np.abs(move - ratios).argmin()]
        near = _NEAR_A_RATIO * abs(ratio)
        distance = abs(move - ratio) / np.clip(3 * np.nan_to_num(usual), near, 2 * near)
        if abs(move) > _RATIOS[-1]:  # From there on, every move is near some whole number.
            distance = 0
        variances = self._variances[:, i]
        with np.errstate(divide="ignore", invalid="ignore"):
            restless = np.abs(variances[t]) / usual_size(variances, t)[0]
        restless = 1 if np.isnan(restless) else restless
        return float(distance**2 + restless / (2 * max(1, abs(move))) ** 2)

    def _others(self, t: int, i: int) -> FloatArray:
        others = np.delete(self._nights[t], i)
        return np.compress(~np.isnan(others), others)

    def _own_move(self, t: int, i: int) -> float:
        """The night less the market's, which other splits on that day must not sway."""
        others = self._others(t, i)
        others = others[np.abs(others) < 0.3]
        return float(self._nights[t, i] - (np.median(others) if len(others) > 2 else 0))
