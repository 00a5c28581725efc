"""The test for jumps, by asset and day, on the intraday returns that a series from prices keeps."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pycaw._utils.checks import real_number
from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.extras import pl
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.series import CovarianceSeries, as_series, days_of
from pycaw.series.days import Day, Days

FEWEST_MOVES = 12
"""With fewer non-zero returns, the statistic is too far from normal to be used."""
_MOST_ZEROS = 2 / 3
"""So it is if more than this share of an asset's returns are zero."""
_PRIOR_WEIGHT = 10
"""The time-of-day pattern is drawn towards a flat one that counts as so many asset-days."""
_NEARBY_DAYS = 121
_PRIOR_WAITS = 10
"""The share of zeros that rounding cannot explain weighs as much as about 80 short waits."""
_SHORTFALL = 1.25
"""Set by simulation. A first-order expansion gives 0.75, which leaves too many false jumps."""
_RATIO_VARIANCE = math.pi**2 / 4 + math.pi - 5
_MEAN_POWER = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)
"""E|z|^(4/3) for a standard normal z."""


def jump_test(series: CovarianceSeries, *, level: float = 0.05) -> pl.DataFrame:
    """Tests each asset and day for jumps, and gives the share of its variance that they make up.

    The test compares bipower variation with realized variance, on the returns of about 5 minutes
    that a series from prices keeps whatever its estimator. The returns are first divided by their
    usual size at that time of day and after that long a wait, and those that are zero are skipped,
    since a busy open and stale prices would both pass for jumps. A `DataWarning` names the assets
    that cannot be judged on most of their days.

    Parameters
    ----------
    series : CovarianceSeries
        From `realized_covariance`, or loaded from a format that keeps everything.
    level : float, default 0.05
        The share of days without jumps on which the test should find one.

    Returns
    -------
    polars.DataFrame
        A row for each `date` and `asset` that is present. The statistic `z` is standard normal
        without jumps, `p_value` its upper tail, and `jump` whether that is below `level`.
        `jump_share` is 1 - bipower variation / realized variance, but at least 0, whether `jump`
        holds or not. All four are null where the price moved fewer than 12 times, or where over
        two thirds of the asset's returns on the nearby days are zero.

    Notes
    -----
    The usual size at a time of day is a geometric mean over all assets on the series' other days,
    later ones too.

    A move that comes w intervals after the last is divided by `w ** (g / 2)`. The power g is fitted
    to the asset's moves within 60 days: near 1 if a zero means no trade, and near 0 if it means
    less than a tick. Trades also fall unevenly within an interval, so bipower variation is divided
    by `1 - 1.25 g v mean(1 / w ** 2)`. Here v is the variance of the last trade's place in an
    interval, for Poisson trades with the asset's share of zeros, and 1.25 comes from simulation.

    `jump_share` is noisy, and is above 0 on about half of the days that have no jump.

    References
    ----------
    Barndorff-Nielsen and Shephard (2006), "Econometrics of testing for jumps in financial economics
    using bipower variation", in the ratio form of Huang and Tauchen (2005), "The relative
    contribution of jumps to total price variance"; both in the Journal of Financial Econometrics.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(3, 2).series)
    >>> series = pycaw.realized_covariance(trades, hours="09:30-16:00")
    >>> pycaw.jump_test(series, level=0.001).columns
    ['date', 'asset', 'z', 'p_value', 'jump', 'jump_share']
    """
    table = jump_table(as_series(series), real_number("level", level, 0, 1))
    untested = table.select("asset", table["z"].is_null()).group_by("asset").mean()
    if assets := sorted(untested.filter(untested["z"] > 0.5)["asset"]):
        warn(
            f"the test for jumps cannot judge most days of {listing(assets)}, whose results are "
            f"null: it needs {FEWEST_MOVES} price moves a day, and a move in a third of the returns"
        )
    return table


def jump_table(series: CovarianceSeries, level: float) -> pl.DataFrame:
    """`jump_test` without its warning."""
    days = days_of(series)
    if not days.has_intraday.any():
        raise InputError(
            "the test for jumps needs intraday returns, and this series has only matrices; make it "
            "with realized_covariance, and save it as .npz, .zarr or .parquet"
        )
    from scipy.special import ndtr

    statistic, share = (values[days.active] for values in _test_days(days))
    day, asset = np.nonzero(days.active)
    table = pl.DataFrame(
        {
            "date": day if series.dates is None else series.dates[day],
            "asset": pl.Series(series.assets).gather(asset),
            "z": statistic,
            "p_value": ndtr(-statistic),
            "jump_share": share,
        },
        nan_to_null=True,
    )
    return table.insert_column(4, (table["p_value"] < level).alias("jump"))


def _test_days(days: Days) -> tuple[FloatArray, FloatArray]:
    """The (T, d) statistics and shares, NaN where there are too few returns."""
    statistics, shares = np.full((2, len(days), days.n_assets), np.nan)
    pattern = _TimeOfDay(days)
    staleness = _Staleness(days, pattern)
    for t, assets, (sizes, by_time, waits) in _moves(days, pattern):
        n = np.count_nonzero(sizes, axis=0)
        usual = by_time * waits ** (staleness.power[t, assets] / 2)
        even, shortfall = sizes / usual, staleness.shortfall(t, assets, waits, sizes > 0)
        bipower, powers = _bipower(even, np.ones(even.shape)), even ** (4 / 3)
        triples = (powers[2:] * powers[1:-1] * powers[:-2]).sum(axis=0)
        quarticity = n * n / (n - 2) * triples / _MEAN_POWER**3
        variance = _RATIO_VARIANCE / n * np.maximum(1, quarticity / bipower**2)
        ratio = bipower / (even**2).sum(axis=0) / (1 - shortfall)
        statistics[t, assets] = (1 - ratio) / np.sqrt(variance)
        ratio = _bipower(even, usual**2) / (sizes**2).sum(axis=0) / (1 - shortfall)
        shares[t, assets] = np.maximum(0, 1 - ratio)
    is_too_thin = staleness.zero_share > _MOST_ZEROS
    statistics[is_too_thin] = shares[is_too_thin] = np.nan
    return statistics, shares


class _Moves(NamedTuple):
    """A day's non-zero returns, a column an asset. Sizes of zero fill up each column."""

    sizes: FloatArray
    usual: FloatArray
    """The usual size of one interval's return, at that time of day."""
    waits: IntArray
    """The number of intervals since the move before."""


def _moves(days: Days, pattern: _TimeOfDay) -> Iterator[tuple[int, IntArray, _Moves]]:
    """Each day's position, the assets that moved often enough, and their moves."""
    for t, day in enumerate(days):
        if day.intraday is None:
            continue
        if not (tested := np.count_nonzero(day.intraday, axis=0) >= FEWEST_MOVES).any():
            continue
        sizes = np.abs(day.intraday[:, tested])
        # Sorting the zeros to the end makes neighbours of the moves around them.
        order = np.argsort(sizes == 0, axis=0, kind="stable")
        sizes = np.take_along_axis(sizes, order, axis=0)
        waits = np.where(sizes > 0, np.diff(order, axis=0, prepend=-1), 1)
        variances = np.append(0, np.cumsum(pattern.without(day) ** 2))
        usual = np.sqrt((variances[order + 1] - variances[order + 1 - waits]) / waits)
        # The first trade shows no move, and came about halfway to the first that does.
        waits[0] = waits[0] // 2 + 1
        yield t, day.present[tested], _Moves(sizes, usual, waits)


class _Staleness:
    """How far each asset's returns differ in size because its trades come at uneven times.

    A zero return may mean no trade, and then the next move makes up for the wait. Or it may mean a
    move of less than a tick, and then the next is no larger. The asset's nearby days tell which.
    """

    def __init__(self, days: Days, pattern: _TimeOfDay) -> None:
        from scipy.ndimage import uniform_filter1d

        sums = np.zeros((5, len(days), days.n_assets))
        for t, assets, (sizes, usual, waits) in _moves(days, pattern):
            moved = sizes > 0
            n, x = moved.sum(axis=0), np.log(waits) / 2
            x = (x - x.sum(axis=0) / n) * moved
            y = np.log(sizes / usual, out=np.zeros(sizes.shape), where=moved)
            terms = [x * y, x * x, (waits - 1) * moved, waits * moved]
            sums[:4, t, assets] = np.sum(terms, axis=1)
            # The zeros that rounding would give normal returns, if the least move is one tick.
            tick = sizes.min(axis=0, where=moved, initial=np.inf)
            sums[4, t, assets] = n * tick / (math.pi * sizes.sum(axis=0) / n)
        nearby = _NEARBY_DAYS * uniform_filter1d(sums, _NEARBY_DAYS, axis=1, mode="constant")
        products, squares, n_zeros, n_returns, n_rounded = nearby
        prior = np.maximum(0, 1 - n_rounded / np.maximum(n_zeros, 1))
        self.power = np.clip((products + _PRIOR_WAITS * prior) / (squares + _PRIOR_WAITS), 0, 1)
        """By day and asset, the power of the wait with which a move's variance grows."""
        self.zero_share = np.where(n_zeros > 0.5, n_zeros / np.maximum(n_returns, 1), 0)

    def shortfall(self, t: int, assets: IntArray, waits: IntArray, moved: BoolArray) -> FloatArray:
        """The share by which bipower variation is too small, even once the waits are allowed for.

        A move runs between the last trades of two intervals, whose times within them are unknown.
        """
        zeros = self.zero_share[t, assets]
        # The variance of such a time, for Poisson trades that leave that share of intervals empty.
        squared_rate = np.log(zeros, out=np.full(zeros.shape, np.inf), where=zeros > 0) ** 2
        variance = 1 / squared_rate - zeros / (1 - zeros) ** 2
        weight = (moved / waits**2).sum(axis=0) / moved.sum(axis=0)
        shortfall: FloatArray = _SHORTFALL * self.power[t, assets] * variance * weight
        return shortfall


def _bipower(sizes: FloatArray, weights: FloatArray) -> FloatArray:
    """Estimates the sum of weights x sizes² without the jumps. Sizes of zero come last."""
    pairs = (weights[1:] + weights[:-1]) * (sizes[1:] > 0)
    mean = (pairs * sizes[1:] * sizes[:-1]).sum(axis=0) / pairs.sum(axis=0)
    variation: FloatArray = math.pi / 2 * mean * (weights * (sizes > 0)).sum(axis=0)
    return variation


class _TimeOfDay:
    """The usual size of a return at each time, over all assets on the days of the usual length.

    It is a geometric mean, which a few jumps hardly move.
    """

    def __init__(self, days: Days) -> None:
        totals: dict[int, FloatArray] = {}
        lengths: Counter[int] = Counter()
        for day in days:
            if day.intraday is not None:
                lengths[n := len(day.intraday)] += 1
                totals[n] = totals.get(n, 0) + _log_sizes(day.intraday)
        self._length = lengths.most_common(1)[0][0]
        self._totals = totals[self._length]

    def without(self, day: Day) -> FloatArray:
        """From the other days alone, lest a jump of the whole market hide itself."""
        assert day.intraday is not None
        n = len(day.intraday)
        sums, counts = self._totals - (_log_sizes(day.intraday) if n == self._length else 0)
        logs = sums / (counts + _PRIOR_WEIGHT)
        sizes: FloatArray = np.exp(np.pad(logs, (0, max(0, n - self._length)))[:n])
        return sizes


def _log_sizes(returns: FloatArray) -> FloatArray:
    """For each time, the sum over assets of ln|return| less its daily mean, and how many moved."""
    moved = returns != 0
    logs = np.log(np.abs(returns), out=np.zeros(returns.shape), where=moved)
    means = logs.sum(axis=0) / np.maximum(moved.sum(axis=0), 1)
    return np.array([logs.sum(axis=1) - moved @ means, moved.sum(axis=1)])
