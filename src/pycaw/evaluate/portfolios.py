"""`Portfolios`: what holding each model's portfolio through a backtest came to."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import one_of
from pycaw._utils.errors import counted
from pycaw._utils.extras import pl
from pycaw._utils.notebook import html_tables
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.evaluate.comparison import Names, against_benchmark, chosen, confidence_set, frame
from pycaw.evaluate.holding import Holding


class Portfolios:
    """What `BacktestResult.portfolios` returns: a portfolio for each model.

    Returns are simple and daily. They, the weights and the turnover are shares of the portfolio's
    value at the start of the day. A `date` is a day number if the series has no dates.

    Attributes
    ----------
    models : list of str

    Examples
    --------
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
    >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
    >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30)
    >>> result.portfolios("long-only", cost=5e-4)
    <Portfolios of ewma: 30 days, 3 assets>
    """

    def __init__(
        self,
        holdings: Mapping[str, Holding],
        dates: NDArray[Any],
        assets: Sequence[str],
        rebalance_every: int,
    ) -> None:
        self._rebalance_every = rebalance_every
        self._holdings, self._dates, self._assets = dict(holdings), dates, list(assets)

    def __repr__(self) -> str:
        return f"<{self._heading()}>"

    def _repr_html_(self) -> str:
        return html_tables(self._heading(), self.summary().to_dict(as_series=False))

    def _heading(self) -> str:
        size = f"{counted(len(self._dates), 'day')}, {counted(len(self._assets), 'asset')}"
        return f"Portfolios of {', '.join(self._holdings)}: {size}"

    @property
    def models(self) -> list[str]:
        """The models' names."""
        return list(self._holdings)

    def weights(self, model: str) -> pl.DataFrame:
        """One model's weights at the start of each day, after any trade.

        Parameters
        ----------
        model : str
            One of `models`.

        Returns
        -------
        polars.DataFrame
            The `date`, then a column for each asset. They are null before the first trade.

        Examples
        --------
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
        >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> held = pycaw.backtest(series, models, start=30).portfolios("long-only")
        >>> held.weights("ewma").shape
        (30, 4)
        """
        weights = self._holdings[one_of("model", model, self._holdings)].weights
        label = "date"
        while label in self._assets:
            label += "_"
        return frame({label: self._dates} | dict(zip(self._assets, weights.T, strict=True)))

    def returns(self) -> pl.DataFrame:
        """Each day's return before and after costs.

        Returns
        -------
        polars.DataFrame
            `date`, `model`, `gross`, `net` and `turnover`, which is all that was bought plus all
            that was sold. They are null before a model's first trade.

        Examples
        --------
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
        >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> held = pycaw.backtest(series, models, start=30).portfolios("long-only")
        >>> held.returns().columns
        ['date', 'model', 'gross', 'net', 'turnover']
        """
        holdings = self._holdings.values()
        labels = {
            "date": np.tile(self._dates, len(holdings)),
            "model": np.repeat(self.models, len(self._dates)),
        }
        values = {
            column: np.concatenate([getattr(own, column) for own in holdings])
            for column in ("gross", "net", "turnover")
        }
        return frame(labels | values)

    def summary(self, *, models: Names = None) -> pl.DataFrame:
        """Risk and trading, over the `days` on which all of `models` have a portfolio.

        Parameters
        ----------
        models : str or list of str, optional
            By default all. One that never traded gets null, and does not hold back the rest.

        Returns
        -------
        polars.DataFrame
            A row a model. `realized_volatility` is the standard deviation of the gross returns,
            and `forecast_volatility` the root of the mean variance forecast for the weights held.
            `net_return`, `turnover`, `cost` and `gross_exposure` are daily means. `max_weight` is
            the largest position, long or short, and `max_drawdown` the worst fall after costs.
            The counts cover the whole backtest: `trades`, forecasts that `failed` or were
            `indefinite`, positions sold as `delisted`, and `unknown_returns` of positions held.

        Examples
        --------
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
        >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> held = pycaw.backtest(series, models, start=30).portfolios("long-only")
        >>> held.summary()["trades"].to_list()
        [30, 30]
        """
        holdings = {name: self._holdings[name] for name in chosen(models, self.models)}
        exists = {name: ~np.isnan(own.gross) for name, own in holdings.items()}
        shared = np.all([days for days in exists.values() if days.any()], axis=0)
        rows = [
            {"model": name, **_measures(own, exists[name] & shared), **_counts(own)}
            for name, own in holdings.items()
        ]
        return frame(rows).fill_nan(None)

    def diebold_mariano(self, benchmark: str, *, lags: int | None = None) -> pl.DataFrame:
        """Each other model's squared gross returns against those of `benchmark`.

        Parameters
        ----------
        benchmark : str
            One of `models`.
        lags : int, optional
            As for `pycaw.evaluate.diebold_mariano`.

        Returns
        -------
        polars.DataFrame
            A row a model. A negative `statistic` means less risk than the benchmark's.

        Examples
        --------
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
        >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> held = pycaw.backtest(series, models, start=30).portfolios("long-only")
        >>> held.diebold_mariano("walk").select("model", "days").row(0)
        ('ewma', 30)
        """
        return against_benchmark(self._squares(None), benchmark, horizon=1, lags=lags)

    def model_confidence_set(
        self, *, models: Names = None, size: float = 0.1, n_draws: int = 2000, seed: int = 0
    ) -> pl.DataFrame:
        """The models whose squared gross returns cannot be told from the smallest.

        Parameters
        ----------
        models : list of str, optional
            By default all that traded.
        size, n_draws, seed : number, optional
            As for `pycaw.evaluate.model_confidence_set`.

        Returns
        -------
        polars.DataFrame
            A row a model: `mean_loss`, `p_value`, `included` and `days`.

        Examples
        --------
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
        >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> held = pycaw.backtest(series, models, start=30).portfolios("long-only")
        >>> held.model_confidence_set()["p_value"].max()
        1.0
        """
        squares = self._squares(models)
        return confidence_set(squares, "the return", size=size, n_draws=n_draws, seed=seed)

    def _squares(self, models: Names) -> dict[str, FloatArray]:
        return {name: self._holdings[name].gross ** 2 for name in chosen(models, self.models)}


def _measures(holding: Holding, days: BoolArray) -> dict[str, float]:
    gross, net, sizes = holding.gross[days], holding.net[days], np.abs(holding.weights[days])
    value = np.cumprod(np.maximum(1 + net, 0))
    falls = 1 - value / np.maximum.accumulate(np.maximum(value, 1))
    return {
        "days": len(gross),
        "realized_volatility": float(gross.std(ddof=1)) if len(gross) > 1 else math.nan,
        "forecast_volatility": math.sqrt(_mean(holding.variance[days])),
        "net_return": _mean(net),
        "turnover": _mean(holding.turnover[days]),
        "cost": _mean(gross - net),
        "gross_exposure": _mean(sizes.sum(axis=1)),
        "max_weight": float(sizes.max()) if len(gross) else math.nan,
        "max_drawdown": float(falls.max()) if len(gross) else math.nan,
    }


def _counts(holding: Holding) -> dict[str, int]:
    return {
        "trades": int(holding.traded.sum()),
        "failed": int(holding.failed.sum()),
        "indefinite": int(holding.indefinite.sum()),
        "delisted": holding.n_delisted,
        "unknown_returns": holding.n_unknown_returns,
    }


def _mean(values: FloatArray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else math.nan
