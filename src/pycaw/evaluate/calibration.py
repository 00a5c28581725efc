"""Whether forecast risk matched the returns that followed: bias, and breaches of value at risk."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycaw._utils import lapack
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.types import FloatArray
from pycaw.evaluate.matching import with_nan
from pycaw.risk.portfolio import named_positions, position_vector
from pycaw.risk.tails import TailRule, checked_level, market_correlations

STANDARD_PORTFOLIOS = ("equal weights", "least variance")


@dataclass(frozen=True, kw_only=True)
class BreachTests:
    """What `breach_tests` returns. A small p-value speaks against the value at risk.

    Attributes
    ----------
    days, breaches : int
        The days that count, and those on which the loss exceeded the value at risk.
    kupiec : float
        The p-value of Kupiec's test that breaches are as frequent as the level says.
    independence : float
        That of Christoffersen's test that a breach makes one on the next day no more likely.
    christoffersen : float
        That of his test of both at once: conditional coverage.

    Examples
    --------
    >>> pycaw.evaluate.breach_tests([1] + [0] * 99).breaches
    1
    """

    days: int
    breaches: int
    kupiec: float
    independence: float
    christoffersen: float


def breach_tests(breaches: ArrayLike, *, level: float = 0.99) -> BreachTests:
    """Tests the frequency and the clustering of breaches of a value at risk.

    Parameters
    ----------
    breaches : array_like of shape (T,)
        For successive periods that do not overlap: true or 1 for a breach. NaN, a null or a mask
        marks one that is unknown.
    level : float, default 0.99
        The value at risk's confidence level.

    Returns
    -------
    BreachTests
        With the likelihood ratio tests' p-values, from the chi-squared distribution. They are
        rough where fewer than about five breaches are expected.

    References
    ----------
    Kupiec (1995), "Techniques for verifying the accuracy of risk measurement models", Journal of
    Derivatives 3. Christoffersen (1998), "Evaluating interval forecasts", International Economic
    Review 39.

    Examples
    --------
    >>> import pycaw
    >>> tests = pycaw.evaluate.breach_tests([1] * 5 + [0] * 95, level=0.95)
    >>> round(tests.kupiec, 3), round(tests.christoffersen, 3)
    (1.0, 0.0)
    """
    level = checked_level(level)
    hits = with_nan("breaches", breaches)
    known = hits[~np.isnan(hits)]
    if hits.ndim != 1 or not known.size or not np.isin(known, (0, 1)).all():
        raise InputError("breaches must be a list of true and false, or of 1 and 0")
    p_values = {name: float(p[0]) for name, p in _p_values(hits[:, None], level).items()}
    return BreachTests(days=known.size, breaches=int(known.sum()), **p_values)


def _p_values(hits: FloatArray, level: float) -> dict[str, FloatArray]:
    """For each column of (T, m) ones, zeros and NaN."""
    from scipy.special import chdtrc, xlogy

    def best_loglik(n_without: NDArray[Any], n_with: NDArray[Any]) -> FloatArray:
        n = np.maximum(n_without + n_with, 1)
        loglik: FloatArray = xlogy(n_without, n_without / n) + xlogy(n_with, n_with / n)
        return loglik

    n0, n1 = ((hits == state).sum(axis=0) for state in (0, 1))
    n00, n01, n10, n11 = (
        ((hits[:-1] == before) & (hits[1:] == after)).sum(axis=0)
        for before in (0, 1)
        for after in (0, 1)
    )
    frequency = best_loglik(n0, n1) - n0 * np.log(level) - n1 * np.log1p(-level)
    clustering = best_loglik(n00, n01) + best_loglik(n10, n11) - best_loglik(n00 + n10, n01 + n11)
    frequency = np.where(n0 + n1, 2 * np.maximum(frequency, 0), np.nan)
    clustering = np.where(n00 + n01 + n10 + n11, 2 * np.maximum(clustering, 0), np.nan)
    return {
        "kupiec": chdtrc(1, frequency),
        "independence": chdtrc(1, clustering),
        "christoffersen": chdtrc(2, frequency + clustering),
    }


def risk_outcomes(
    cov: FloatArray,
    returns: FloatArray,
    weights: FloatArray,
    ends: Sequence[int],
    horizons: Sequence[int],
) -> dict[int, FloatArray]:
    """All that calibration needs of some forecasts, so that they need not be kept.

    `cov[s, w]` is window w's forecast for the days after `ends[s - 1]`, up to `ends[s]` ahead, and
    `returns[w]` its first day's; absent assets and failed forecasts have NaN or zero. Each horizon
    gets (windows, 1 + 3m) for the total up to it: the score, then m forecast variances, the m
    returns that followed, and m correlations with equal weights. These are of the standard
    portfolios, the rows of `weights`, and the assets. A portfolio holds only the assets that have
    both a forecast and returns. NaN is undefined.
    """
    n_windows, n_assets = cov.shape[1:3]
    ahead = np.full((n_windows + ends[-1] - 1, n_assets), np.nan)
    ahead[: len(returns)] = returns[: len(ahead)]
    total, moves, found = cov[0], np.zeros((n_windows, n_assets)), {}
    for part, first, end in zip(cov, (0, *ends), ends, strict=False):
        total = total + part if first else part
        for day in range(first, end):
            moves = moves + np.where(part.diagonal(0, 1, 2) > 0, ahead[day:][:n_windows], np.nan)
        if end in horizons:
            found[end] = _outcomes_of_total(total, moves, weights)
    return found


def n_outcomes(n_portfolios: int, n_assets: int) -> int:
    return 1 + 3 * (len(STANDARD_PORTFOLIOS) + n_portfolios + n_assets)


def _outcomes_of_total(cov: FloatArray, moves: FloatArray, weights: FloatArray) -> FloatArray:
    scored = ~np.isnan(moves)
    counts = np.where(scored.any(axis=1), scored.sum(axis=1), np.nan)
    own = np.where(scored, cov.diagonal(0, 1, 2), np.nan)
    if not scored.all():  # Unit variances with no covariance change no sum over the others.
        cov = np.where(scored[:, :, None] & scored[:, None, :], cov, np.eye(cov.shape[1]))
    filled = np.where(scored, moves, 0)
    log_determinants, solved = _solve(cov, np.stack([filled, scored], axis=1))
    score = (log_determinants + (filled * solved[:, 0]).sum(axis=1)) / counts

    standard = np.stack([scored, solved[:, 1]], axis=1)
    standard /= np.where(counts[:, None] > 0, standard.sum(axis=2), np.nan)[:, :, None]
    held = np.concatenate([standard, weights * scored[:, None]], axis=1)
    with_assets = held @ cov
    variances = np.hstack([(with_assets * held).sum(axis=2), own])
    with_market = np.hstack([(with_assets[:, :1] * held).sum(axis=2), with_assets[:, 0]])
    correlations = market_correlations(with_market, variances, variances[:, :1])
    profits = (held @ filled[:, :, None])[:, :, 0]
    return np.hstack([score[:, None], variances, profits, moves, correlations])


def _solve(cov: FloatArray, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """ln|F|, and F^-1 x for each of a matrix's rows x; NaN where F is not positive definite."""
    logs, solved = np.full(len(cov), np.nan), np.full(rows.shape, np.nan)
    if cov.shape[1] < lapack.LARGE:
        good = is_positive_definite(cov)
        logs[good] = np.linalg.slogdet(cov[good])[1]
        solved[good] = np.linalg.solve(cov[good], rows[good].swapaxes(1, 2)).swapaxes(1, 2)
        return logs, solved
    for t, matrix in enumerate(cov):
        if (factor := lapack.cholesky(matrix)) is not None:
            logs[t], solved[t] = 2 * np.log(factor.diagonal()).sum(), lapack.solve(factor, rows[t])
    return logs, solved


def portfolio_weights(portfolios: Any, assets: Sequence[str]) -> dict[str, FloatArray]:
    """A user's named portfolios, each as a checked vector."""
    if portfolios is None:
        return {}
    if not isinstance(portfolios, Mapping) or any(map(np.isscalar, portfolios.values())):
        raise InputError('portfolios must map names to positions, as in {"book": {"AAPL": 1e6}}')
    if taken := [name for name in STANDARD_PORTFOLIOS if name in portfolios]:
        raise InputError(f"a portfolio named {taken[0]!r} is always there; use another name")
    return {
        str(name): position_vector(named_positions(positions, assets), assets)
        for name, positions in portfolios.items()
    }


def _split(results: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The scores, forecast volatilities, returns and correlations in one step's outcomes."""
    variances, profits, correlations = np.hsplit(results[:, 1:], 3)
    defined = (variances > 0) & ~np.isnan(profits)
    volatilities = np.sqrt(np.where(defined, variances, np.nan))
    return results[:, 0], volatilities, np.where(defined, profits, np.nan), correlations


def calibration_columns(
    results: Mapping[str, FloatArray],
    portfolios: Sequence[str],
    assets: Sequence[str],
    horizon: int,
    levels: Iterable[float] | float,
    tails: TailRule,
) -> dict[str, NDArray[Any]]:
    """The table of `BacktestResult.calibration`, from each model's outcomes at one step."""
    levels = list(map(checked_level, levels if isinstance(levels, Iterable) else [levels]))
    names = [*STANDARD_PORTFOLIOS, *portfolios, *assets]
    kinds = ["portfolio"] * (len(names) - len(assets)) + ["asset"] * len(assets)
    scores = [outcome[:, 0] for outcome in results.values() if not np.isnan(outcome[:, 0]).all()]
    shared = ~np.isnan(scores).any(axis=0)
    parts = []
    for model, outcome in results.items():
        score, volatilities, profits, correlations = _split(outcome)
        forecast, realized = (
            np.sqrt(column_means(volatilities**2)),
            np.sqrt(column_means(profits**2)),
        )
        part = {
            "model": np.full(len(names), model),
            "kind": np.array(kinds),
            "name": np.array(names),
            "days": (~np.isnan(profits)).sum(axis=0),
            "forecast": forecast,
            "realized": realized,
            "bias": realized / forecast,
        }
        for level in levels:
            edges, shortfalls = tails.measures(level, correlations)
            hits = np.heaviside(-profits - edges * volatilities, 0)
            # Periods that overlap share their breaches, which the tests would take for clustering.
            columns = {"breach_rate": column_means(hits), **_p_values(hits[::horizon], level)}
            ratios = -profits / (shortfalls * volatilities)
            columns["shortfall_ratio"] = column_means(np.where(hits == 1, ratios, np.nan))
            part |= {f"{name}_{100 * level:g}": values for name, values in columns.items()}
        mean_score = column_means(np.where(shared, score, np.nan)[:, None])
        parts.append(part | {"score": mean_score.repeat(len(names))})
    table = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    order = np.argsort(table["kind"] == "asset", kind="stable")
    return {key: column[order] for key, column in table.items()}


def column_means(values: FloatArray) -> FloatArray:
    """Of each column's defined values; NaN, with no warning, where it has none."""
    counts = (~np.isnan(values)).sum(axis=0)
    means: FloatArray = np.nansum(values, axis=0) / np.where(counts, counts, np.nan)
    return means
