"""Tests of a backtest's residuals: realized variances over forecast ones.

If the forecasts are right, a residual's mean is 1 whatever was known at its origin. The tests
assume no more, since real residuals have fat tails and a spread that changes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pycaw._utils.types import FloatArray, IntArray
from pycaw.evaluate.schedule import Schedule
from pycaw.evaluate.significance import PERIODS_A_COSINE, count_cosines
from pycaw.models.residuals import acf

COLUMNS = ("mean", "mean_p_value", "autocorrelation", "autocorrelation_p_value")
_FEWEST_DAYS, _FEWEST_PERIODS = 20, 10
# Residuals that differ by less than this differ only by rounding.
_ROUNDING = 1e-9
# With more skew in the mean, as one wild day gives it, the correction would hide any low mean.
_MOST_SKEW = 0.3
# The next two are from simulated CAWs. The error in dynamics that were learnt from one series, two
# or more adds this share of what the level's error adds to the mean's variance.
_SHARES_OF_DYNAMICS = (0.6, 0.2, 0.1)
# n training days bias the dynamics by about this much over n.
_BIAS_OF_DYNAMICS = 5


class Inflation(NamedTuple):
    """The factors by which estimated parameters multiply the two tests' variances."""

    of_mean: float = 1
    of_autocorrelation: float = 1


def fewest_days(horizon: int) -> int:
    return max(_FEWEST_DAYS, _FEWEST_PERIODS * horizon)


def residual_tests(
    residuals: FloatArray, horizon: int, lags: int, inflation: Inflation
) -> tuple[float, float, float, float]:
    """The `COLUMNS` of successive windows' residuals, which are NaN where undefined."""
    known = residuals[~np.isnan(residuals)]
    mean = float(known.mean()) if known.size else math.nan
    if len(known) < fewest_days(horizon) or np.ptp(known) < _ROUNDING:
        return mean, math.nan, math.nan, math.nan
    return (
        mean,
        _mean_p_value(known, horizon, inflation.of_mean),
        float(acf(residuals, horizon)[-1]),
        _autocorrelation_p_value(residuals, horizon, lags, inflation.of_autocorrelation),
    )


def estimation_inflation(schedule: Schedule, n_series: int, origins: IntArray) -> Inflation:
    """For a model of so many assets or factors, estimated on the schedule and judged at origins.

    Each residual is its day's surprise less the mean surprise of its training days, so their sum
    gives each day a weight (West and McCracken, 1998). That leaves the mean's variance as it is in
    an expanding window with frequent refits. Rare refits raise it, and a rolling window lowers it.
    """
    stops = origins - (origins - schedule.start) % schedule.refit_every
    firsts = np.zeros_like(stops) if schedule.window is None else stops - schedule.window
    size, shares = schedule.n_days + 1, 1 / (stops - firsts)
    in_training = (np.bincount(firsts, shares, size) - np.bincount(stops, shares, size)).cumsum()
    weights = np.bincount(origins, minlength=size) - in_training
    of_mean = float(weights @ weights) / len(origins)
    of_bias = (_BIAS_OF_DYNAMICS * float(shares.sum())) ** 2 / len(origins)
    share = _SHARES_OF_DYNAMICS[:n_series][-1]
    return Inflation(of_mean, 1 + share * max(of_mean - 1, 0) + of_bias)


def _mean_p_value(residuals: FloatArray, horizon: int, inflation: float) -> float:
    """A t test. Its variance comes from the lowest frequencies, so it survives autocorrelation."""
    from scipy.fft import dct
    from scipy.special import stdtr

    n_cosines, centred = count_cosines(len(residuals), horizon), residuals - residuals.mean()
    terms = dct(residuals - 1, norm="ortho")
    error = math.sqrt(inflation * np.mean(terms[1 : n_cosines + 1] ** 2))
    t = terms[0] / max(error, _ROUNDING)
    # Hall's (1992) transformation removes the skew, which would reject low means too often.
    skew = np.mean(centred**3) / centred.std() ** 3 / math.sqrt(len(residuals) / horizon)
    skew = np.clip(skew, -_MOST_SKEW, _MOST_SKEW)
    return 2 * float(stdtr(n_cosines, -abs(t + skew * (2 * t * t + 1) / 6 + skew**2 * t**3 / 27)))


def _autocorrelation_p_value(
    residuals: FloatArray, horizon: int, lags: int, inflation: float
) -> float:
    """Hotelling's test that a residual is unrelated to the latest one known at its origin, and to
    the latest `lags`. Those enter as ranks, so that no pair of wild days decides it.
    """
    from scipy.fft import dct
    from scipy.special import fdtrc

    is_known, ranks = ~np.isnan(residuals), np.zeros(len(residuals))
    _, places, counts = np.unique(residuals[is_known], return_inverse=True, return_counts=True)
    ranks[is_known] = (counts.cumsum() - counts / 2)[places] / len(places) - 0.5
    sums = [np.convolve(ranks, np.ones(span))[: len(ranks) - horizon] for span in {1, lags}]
    past, later = np.transpose(sums)[is_known[horizon:]], residuals[horizon:][is_known[horizon:]]
    products = (past - past.mean(axis=0)) * (later - later.mean())[:, None]
    # Right forecasts leave the products uncorrelated, but where their periods overlap.
    n_cosines = len(later) - 1 if horizon == 1 else int(len(later) / (PERIODS_A_COSINE * horizon))
    terms = dct(products, axis=0, norm="ortho")
    weights, _, rank, _ = np.linalg.lstsq(terms[1 : n_cosines + 1].T, terms[0], rcond=None)
    if not rank:
        return math.nan
    degrees = n_cosines - rank + 1
    return float(fdtrc(rank, degrees, weights @ weights * degrees / rank / inflation))
