"""Whether differences between models' losses are more than chance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import real_number, whole_number
from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.extras import pl, require
from pycaw._utils.types import FloatArray
from pycaw.evaluate.matching import loss_table

FEWEST_DAYS = 5
_MAX_DRAWS = 1_000_000
# Losses that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-12
# Overlapping losses have too little variance at higher frequencies, so each cosine behind a
# variance needs this many periods that do not overlap.
PERIODS_A_COSINE, _FEWEST_COSINES = 2.5, 4


@dataclass(frozen=True, kw_only=True)
class DieboldMariano:
    """A test of equal expected loss. Below zero, the first model's loss is the lower.

    Attributes
    ----------
    mean_difference : float
        The first model's mean loss less the second's.
    statistic : float
        That over its standard error, corrected for a small sample.
    p_value : float
        Two-sided.
    days : int
        The days on which both losses are defined.
    lags : int
        The lags of the variance that was used.

    Examples
    --------
    >>> pycaw.evaluate.diebold_mariano([1, 2, 1, 3, 1, 2], [2, 4, 2, 3, 3, 5]).mean_difference
    -1.5
    """

    mean_difference: float
    statistic: float
    p_value: float
    days: int
    lags: int


def diebold_mariano(
    first: ArrayLike, second: ArrayLike, *, horizon: int = 1, lags: int | None = None
) -> DieboldMariano:
    """Tests whether two models have the same expected loss.

    The statistic has the small-sample correction of Harvey, Leybourne and Newbold, and is
    referred to Student's t.

    Parameters
    ----------
    first, second : array_like of shape (T,)
        Daily losses. Days on which either is NaN or null are left out. Two pandas series are
        matched by their dates.
    horizon : int, default 1
        The days ahead, over which successive losses overlap.
    lags : int, optional
        The lags of Newey and West's variance. By default it has `max(horizon - 1,
        ceil(days ** (1/3)))`, and gives way to the unweighted sum over `horizon - 1` lags where
        that is larger: its weights understate the variance of overlapping losses.

    Returns
    -------
    DieboldMariano
        With `mean_difference`, `statistic`, `p_value`, `days` and `lags`.

    References
    ----------
    Diebold and Mariano (1995), "Comparing predictive accuracy". Harvey, Leybourne and Newbold
    (1997), "Testing the equality of prediction mean squared errors".

    Examples
    --------
    >>> import pycaw
    >>> pycaw.evaluate.diebold_mariano([1, 2, 1, 3, 1, 2], [2, 4, 2, 3, 3, 3]).statistic < 0
    True
    """
    from scipy.special import stdtr

    horizon = whole_number("horizon", horizon, 1)
    table = loss_table({"first": first, "second": second})
    both = _common_days(table, max(FEWEST_DAYS, horizon + 1))
    difference = both[:, 0] - both[:, _first_twins(both)[1]]
    n = len(difference)
    overlap = horizon - 1 if lags is None else 0
    if lags is None:
        lags = max(horizon - 1, math.ceil(n ** (1 / 3)))
    lags = whole_number("lags", lags, 0, n - 1)
    mean = float(difference.mean())
    # Bartlett's weights are those of the squared moving sums, which cannot come out negative.
    centred = difference - mean
    sums = np.convolve(centred, np.ones(lags + 1))
    squares = float(sums @ sums) / (lags + 1)
    if overlap:
        near = np.convolve(centred, np.ones(2 * overlap + 1))[overlap:-overlap]
        if (unweighted := float(centred @ near)) > squares:
            squares, lags = unweighted, overlap
    error = math.sqrt(squares) / n
    correction = math.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    if error > 0:
        statistic = correction * mean / error
    else:
        statistic = math.copysign(math.inf, mean) if mean else 0.0
    p_value = 2 * float(stdtr(n - 1, -abs(statistic)))
    return DieboldMariano(
        mean_difference=mean, statistic=statistic, p_value=p_value, days=n, lags=lags
    )


def model_confidence_set(
    losses: Mapping[str, ArrayLike],
    *,
    horizon: int = 1,
    size: float = 0.1,
    block_size: int | None = None,
    n_draws: int = 2000,
    seed: int = 0,
) -> pl.DataFrame:
    """The models that cannot be told from the best.

    The worst model is dropped for as long as the largest t statistic of any pair is significant.
    The variances come from the losses' lowest frequencies, and the p-values allow for their noise.
    Beyond one day ahead, it warns if there are fewer than ten times `horizon` days.

    Parameters
    ----------
    losses : mapping
        Names to daily losses; pandas series are matched by their dates. Days on which any is NaN
        or null are left out, with a warning if other models have them.
    horizon : int, default 1
        The days ahead, over which successive losses overlap.
    size : float, default 0.1
        The size of the test.
    block_size : int, optional
        Uses the stationary bootstrap of the `arch` extra instead, with this mean block, as
        published studies do. It drops equal models too often unless the blocks are many and long.
    n_draws : int, default 2000
        The random draws behind each p-value.
    seed : int, default 0
        Their seed.

    Returns
    -------
    polars.DataFrame
        A row a model: `mean_loss`, `p_value`, `included` (the p-value is at least `size`) and
        `days`.

    References
    ----------
    Hansen, Lunde and Nason (2011), "The model confidence set", Econometrica 79(2). Lazarus, Lewis,
    Stock and Watson (2018), "HAR inference: recommendations for practice".

    Examples
    --------
    >>> good, bad = np.random.default_rng(0).normal([[0], [1]], 1, (2, 100))
    >>> pycaw.evaluate.model_confidence_set({"good": good, "bad": bad})["included"].to_list()
    [True, False]
    """

    if not isinstance(losses, Mapping) or len(losses) < 2:
        raise InputError("losses must map the names of two or more models to their daily losses")
    if real_number("size", size, 0, 1) in (0, 1):
        raise InputError(f"size must lie between 0 and 1, not be {size}")
    horizon, seed = whole_number("horizon", horizon, 1), whole_number("seed", seed, 0)
    n_draws = whole_number("n_draws", n_draws, 10, _MAX_DRAWS)
    table = _common_days(given := loss_table(losses), FEWEST_DAYS)
    if block_size is not None:
        block_size = whole_number("block_size", block_size, 1, len(table))
    # A pair's difference is divided by its spread, so equal models enter as one.
    _, first, twin = np.unique(_first_twins(table), return_index=True, return_inverse=True)
    distinct = table[:, first]
    if any((np.ptp(distinct.T - own, axis=1) == 0).sum() > 1 for own in distinct.T):
        raise InputError("two models' losses differ by a constant, so there is nothing to test")
    _warn_of_lost_days(list(losses), given, len(table))
    _warn_if_short(len(table), horizon, block_size)
    if len(first) == 1:
        p_values = np.ones(len(twin))
    elif block_size is None:
        p_values = _rotation_p_values(distinct, horizon, n_draws, seed)[twin]
    else:
        p_values = _bootstrap_p_values(distinct, block_size, n_draws, seed)[twin]
    return pl.DataFrame(
        {
            "model": [str(name) for name in losses],
            "mean_loss": table.mean(axis=0),
            "p_value": p_values,
            "included": p_values >= size,
            "days": np.full(len(losses), len(table)),
        }
    )


def count_cosines(n_days: int, horizon: int) -> int:
    """How many of the lowest frequencies estimate the variance of a mean."""
    wanted = max(0.4 * n_days ** (2 / 3), _FEWEST_COSINES)
    return max(int(min(wanted, n_days / (PERIODS_A_COSINE * horizon))), 1)


def _rotation_p_values(table: FloatArray, horizon: int, n_draws: int, seed: int) -> FloatArray:
    """Between equal models, a difference's mean and first cosine coefficients are independent
    normals of one variance. So a random direction among them is as likely as the mean's own,
    whatever the number of models and their correlations.
    """
    from scipy.fft import dct

    n_days, n_models = table.shape
    n_cosines = count_cosines(n_days, horizon)
    terms = dct(table - table[:, :1], axis=0, norm="ortho")[: n_cosines + 1]
    lengths = np.array([np.linalg.norm(terms.T - own, axis=1) for own in terms.T])
    lengths[lengths == 0] = np.inf
    # These rise with the pairs' t statistics.
    excess = (terms[0][:, None] - terms[0]) / lengths
    left, order, statistics = list(range(n_models)), [], []
    while len(left) > 1:
        worst = excess[np.ix_(left, left)].max(axis=1)
        statistics.append(worst.max())
        order.append(left.pop(int(worst.argmax())))
    directions = np.random.default_rng(seed).standard_normal((n_draws, n_cosines + 1))
    draws = directions @ terms / np.linalg.norm(directions, axis=1, keepdims=True)
    # Backwards, each step adds one model's pairs to the largest statistic of each draw.
    p_values, largest = np.ones(n_models), np.zeros(n_draws)
    for model, statistic in zip(order[::-1], statistics[::-1], strict=True):
        pairs = np.abs(draws[:, left] - draws[:, [model]]) / lengths[model, left]
        largest = np.maximum(largest, pairs.max(axis=1))
        p_values[model] = (largest >= statistic).mean()
        left.append(model)
    p_values[order] = np.maximum.accumulate(p_values[order])
    return p_values


def _bootstrap_p_values(table: FloatArray, block_size: int, n_draws: int, seed: int) -> FloatArray:
    require("arch", "arch")
    from arch.bootstrap import MCS

    if len(np.unique(table.mean(axis=0))) < table.shape[1]:
        # arch 7.0 cannot choose between equal means, so they are separated by a tiny offset.
        table = table + 1e-9 * (table - table[:, :1]).std() * np.arange(table.shape[1])
    test = MCS(table, size=0.5, reps=n_draws, block_size=block_size, seed=seed)
    test.compute()
    p_values: FloatArray = test.pvalues["Pvalue"].sort_index().to_numpy(dtype=np.float64)
    return p_values


def _first_twins(table: FloatArray) -> list[int]:
    """For each model, the first that has the same losses but for rounding."""
    tolerance = _ROUNDING * (np.abs(table) + np.abs(table).mean(axis=0)).T
    return [
        int((np.abs(table.T - own) <= near).all(axis=1).argmax())
        for own, near in zip(table.T, tolerance, strict=True)
    ]


def _warn_of_lost_days(names: list[str], table: FloatArray, n_common: int) -> None:
    missing = np.isnan(table[~np.isnan(table).all(axis=1)])
    if missing.any():
        counts = zip(names, missing.sum(axis=0), strict=True)
        causes = listing(f"{name} on {counted(count, 'day')}" for name, count in counts if count)
        warn(
            f"the confidence set compares only {n_common:,} of {len(missing):,} days, since the "
            f"loss is undefined for {causes}; leave a model out to compare the rest on more"
        )


def _warn_if_short(n_days: int, horizon: int, block_size: int | None) -> None:
    if horizon == 1:
        return
    if n_days < (needed := math.ceil(_FEWEST_COSINES * PERIODS_A_COSINE * horizon)):
        warn(
            f"{n_days:,} days are too few for a confidence set at horizon {horizon}, which needs "
            f"{needed:,}: it may drop equal models too often, and keep bad ones"
        )
    elif block_size is not None:
        warn(
            "on overlapping losses the bootstrap drops equal models too often; leave out "
            "block_size for a confidence set that holds its size"
        )


def _common_days(table: FloatArray, fewest: int) -> FloatArray:
    """The rows that every model has."""
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < fewest:
        raise InputError(
            f"the test needs {fewest} days on which every model's loss is defined, and has "
            f"{len(table)}"
        )
    return table
