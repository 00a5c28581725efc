"""Whether differences between models' losses are more than chance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import float_array, real_number, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl, require
from pycaw._utils.types import FloatArray

FEWEST_DAYS = 5
_MAX_DRAWS = 1_000_000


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
        Daily losses. Days on which either is NaN or null are left out.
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
    both = _common_days({"first": first, "second": second}, max(FEWEST_DAYS, horizon + 1))
    difference = both[:, 0] - both[:, 1]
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
    size: float = 0.1,
    block_size: int | None = None,
    n_draws: int = 2000,
    seed: int = 0,
) -> pl.DataFrame:
    """The models that cannot be told from the best. It needs the `arch` extra.

    It uses the range statistic and the stationary bootstrap.

    Parameters
    ----------
    losses : mapping
        Names to daily losses. Days on which any is NaN or null are left out.
    size : float, default 0.1
        The size of the test.
    block_size : int, optional
        The bootstrap's mean block; by default the root of the number of days.
    n_draws : int, default 2000
        The bootstrap's samples.
    seed : int, default 0
        Their seed.

    Returns
    -------
    polars.DataFrame
        A row a model: `mean_loss`, `p_value`, `included` (the p-value is at least `size`) and
        `days`.

    References
    ----------
    Hansen, Lunde and Nason (2011), "The model confidence set", Econometrica 79(2).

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
    table = _common_days(losses, FEWEST_DAYS)
    block_size = math.isqrt(len(table)) if block_size is None else block_size
    p_values = _set_p_values(
        table,
        whole_number("block_size", block_size, 1, len(table)),
        whole_number("n_draws", n_draws, 10, _MAX_DRAWS),
        whole_number("seed", seed, 0),
    )
    return pl.DataFrame(
        {
            "model": [str(name) for name in losses],
            "mean_loss": table.mean(axis=0),
            "p_value": p_values,
            "included": p_values >= size,
            "days": np.full(len(losses), len(table)),
        }
    )


def _set_p_values(table: FloatArray, block_size: int, n_draws: int, seed: int) -> FloatArray:
    require("arch", "arch")
    from arch.bootstrap import MCS

    # arch divides by the variance of each pair's difference, so equal models enter as one.
    distinct, twin = np.unique(table, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(table.shape[1])
    gaps = distinct[:, :, None] - distinct[:, None, :]
    if (np.ptp(gaps, axis=0) == 0).sum() > distinct.shape[1]:
        raise InputError("two models' losses differ by a constant, so there is nothing to test")
    if len(np.unique(distinct.mean(axis=0))) < distinct.shape[1]:
        # arch 7.0 cannot choose between equal means, so they are separated by a tiny offset.
        distinct = distinct + 1e-9 * gaps.std() * np.arange(distinct.shape[1])
    test = MCS(distinct, size=0.5, reps=n_draws, block_size=block_size, seed=seed)
    test.compute()
    p_values: FloatArray = test.pvalues["Pvalue"].sort_index().to_numpy(dtype=np.float64)
    return p_values[twin.ravel()]


def _common_days(losses: Mapping[str, ArrayLike], fewest: int) -> FloatArray:
    """The (days, models) losses of the days that every model has."""
    columns = [float_array(f"the losses of {name}", values) for name, values in losses.items()]
    if columns[0].ndim != 1 or len({column.shape for column in columns}) > 1:
        shapes = listing(column.shape for column in columns)
        raise InputError(f"each model needs one loss a day, for the same days; got shapes {shapes}")
    table = np.column_stack(columns)
    if np.isinf(table).any():
        raise InputError("a loss is infinite; mark an undefined day with NaN")
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < fewest:
        raise InputError(
            f"the test needs {fewest} days on which every model's loss is defined, and has "
            f"{len(table)}"
        )
    return table
