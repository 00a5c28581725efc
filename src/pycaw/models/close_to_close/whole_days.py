"""The past days that `CloseToClose` remembers, with their outliers capped."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.linalg import symmetrize
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.close_to_close.discounting import DECAY, LEAST_DAYS, day_weights, outer
from pycaw.series.days import Days

MEMORY = 300
"""The days that are kept. Older ones would have 5% of the weight."""

CAP = 30
"""The most that one night, or one day's trading hours, counts for, in usual days' variance."""

NO_RETURN = 20
"""Standard deviations beyond which a move is taken for a split or an error, and left out."""

_LOCAL_DAYS = 11
_STACKED_ROWS = 2048


class _Cleaned(NamedTuple):
    variances: FloatArray
    returns: FloatArray
    overnight: FloatArray
    damping: FloatArray
    """What each row and column of a day's matrix is multiplied by."""
    left_out: BoolArray


@dataclass(frozen=True, kw_only=True, eq=False)
class WholeDays(Stored, stored_as="whole-days"):
    """The latest days as (T, d) panels, with outliers capped and NaN for what is unknown.

    `total` is the discounted sum of the days' matrices, with zeros wherever `returns` is unknown.
    Were the market never closed, it would be the expectation of the same sum of `r r'`.

    All arrays may have one more axis in front, for the states at many of a backtest's origins.
    """

    variances: FloatArray
    returns: FloatArray
    overnight: FloatArray
    total: FloatArray
    follows_returns: bool = False
    """False only in a fit that pycaw 0.2 saved, which goes on forecasting as it did."""

    @classmethod
    def empty(cls, n_assets: int) -> Self:
        none = np.empty((0, n_assets))
        total = np.zeros((n_assets, n_assets))
        return cls(variances=none, returns=none, overnight=none, total=total, follows_returns=True)

    def after(self, days: Days) -> tuple[WholeDays, BoolArray]:
        """The state after up to `MEMORY` days, judged together, and which moves were left out."""
        new = self._cleaned(*_panels(days))
        scale = np.sqrt(day_weights(len(days)))[:, None] * new.damping
        return self._with(new, _scaled_sum(days, scale)), new.left_out

    def after_each(self, days: Days) -> Iterator[tuple[WholeDays, BoolArray]]:
        """As `after`, for one day at a time."""
        state, panels = self, _panels(days)
        for run, cov in days.blocks():
            for t, matrix in enumerate(cov, run.start):
                new = state._cleaned(*(panel[t : t + 1] for panel in panels))
                state = state._with(new, matrix * outer(new.damping[0]))
                yield state, new.left_out

    def _with(self, new: _Cleaned, total: FloatArray) -> WholeDays:
        return WholeDays(
            variances=np.concatenate([self.variances, new.variances])[-MEMORY:],
            returns=np.concatenate([self.returns, new.returns])[-MEMORY:],
            overnight=np.concatenate([self.overnight, new.overnight])[-MEMORY:],
            total=DECAY ** len(new.variances) * self.total + total,
            follows_returns=self.follows_returns,
        )

    @classmethod
    def stack(cls, states: Sequence[WholeDays], n_days: int) -> WholeDays:
        """The states along a new first axis, with unknown days in front to make up `n_days`."""
        panels = np.full((3, len(states), n_days, len(states[0].total)), np.nan)
        for i, own in enumerate(states):
            for panel, rows in zip(
                panels, (own.variances, own.returns, own.overnight), strict=True
            ):
                panel[i, n_days - len(rows) :] = rows
        total = np.array([own.total for own in states])
        return dataclasses.replace(
            states[0], variances=panels[0], returns=panels[1], overnight=panels[2], total=total
        )

    def _cleaned(self, reported: FloatArray, returns: FloatArray, night: FloatArray) -> _Cleaned:
        """Once the state has `LEAST_DAYS`, no day is judged by a later one."""
        n_old = len(self.variances)
        known = slice(n_old if n_old >= LEAST_DAYS else None)
        usual = _usual_variances(np.concatenate([self.variances, reported]), known)
        # Where the hours are short, a usual night is more than a usual day. A median square is
        # about half of a mean one, and a quarter with fat tails.
        nights = np.concatenate([self.overnight, night])
        wholes = np.concatenate([self.returns, returns])
        moves = (np.where(np.isnan(nights), wholes / 2, nights) ** 2 / usual)[known]
        moves, usual = moves[~np.isnan(moves)], usual[n_old:]
        longest = usual * (max(1, 4 * np.median(moves)) if moves.size >= LEAST_DAYS else 1)

        variances = np.where(reported > 0, np.minimum(reported, CAP * usual), usual)
        damping = np.sqrt(variances / np.maximum(reported, variances))
        left_out = night**2 > NO_RETURN**2 * longest
        left_out |= returns**2 > NO_RETURN**2 * np.maximum(longest, reported)
        limit = np.sqrt(CAP * longest)
        capped = np.where(left_out, np.nan, np.clip(night, -limit, limit))
        whole = np.where(np.isnan(night), returns, capped + damping * (returns - night))
        limit = np.sqrt(CAP * (longest + variances))
        # A price that is locked at its limit has no variance in the hours, but it has a return.
        is_halted = (reported <= 0) & ((returns == 0) | (not self.follows_returns))
        whole = np.where(left_out | is_halted, np.nan, np.clip(whole, -limit, limit))
        return _Cleaned(variances, whole, capped, damping * ~np.isnan(whole), left_out)


def _panels(days: Days) -> tuple[FloatArray, FloatArray, FloatArray]:
    return days.variances, days.panel("returns"), days.panel("overnight")


def _usual_variances(variances: FloatArray, known: slice) -> FloatArray:
    """The geometric mean of the days up to each, or the median of the `known` if that is more."""
    sample = variances[known]
    counts = (sample > 0).sum(axis=0)
    median = np.sort(sample, axis=0)[len(sample) - 1 - counts // 2, np.arange(len(counts))]
    if not counts.any():
        raise InputError(f"no variance of the last {len(sample)} days is positive")
    if not counts.all():  # Some are halted for as long as is remembered.
        median[counts == 0] = np.median(median[counts > 0])
    sums = np.log(np.where(variances > 0, variances / median, 1)).cumsum(axis=0)
    sums[_LOCAL_DAYS:] = sums[_LOCAL_DAYS:] - sums[:-_LOCAL_DAYS]
    usual: FloatArray = median * np.exp(np.maximum(sums / _LOCAL_DAYS, 0))
    return usual


def _scaled_sum(days: Days, scale: FloatArray) -> FloatArray:
    """The sum of diag(s) X diag(s) over the days' matrices X and the rows s of `scale`."""
    total = np.zeros((days.n_assets, days.n_assets))
    if not days.factored.all():
        for run, cov in days.blocks():
            total += np.einsum("tij,tj->ij", cov * scale[run, :, None], scale[run])
        return symmetrize(total)
    # One product of many days' returns is far quicker than a matrix for each day.
    rows: list[FloatArray] = []
    for t, day in enumerate(days):
        rows.append(day.wide_intraday(days.n_assets) * scale[t])
        if t == len(days) - 1 or sum(map(len, rows)) >= _STACKED_ROWS:
            stack, rows = np.vstack(rows), []
            total += stack.T @ stack
    return total
