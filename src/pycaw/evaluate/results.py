"""`BacktestResult`: the forecasts of a backtest, their losses, and the tables made from them."""

from __future__ import annotations

import copy
import dataclasses
import hashlib
import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import one_of, true_or_false, whole_number
from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.extras import pl
from pycaw._utils.linalg import day_runs
from pycaw._utils.notebook import html_tables
from pycaw._utils.parallel import map_tasks
from pycaw._utils.progress import Report
from pycaw._utils.types import FloatArray, IntArray
from pycaw.evaluate.calibration import STANDARD_PORTFOLIOS, calibration_columns, portfolio_weights
from pycaw.evaluate.comparison import (
    Names,
    against_benchmark,
    chosen,
    confidence_set,
    ever_defined,
    frame,
)
from pycaw.evaluate.coverage import coverage_rows, has_intervals, interval_misses
from pycaw.evaluate.holding import Holding, Rule, Run, Strategy, require_returns
from pycaw.evaluate.losses import (
    FORMULAS,
    RESIDUALS,
    Formula,
    Loss,
    Losses,
    loss_formulas,
    mean_name,
)
from pycaw.evaluate.portfolios import Portfolios
from pycaw.evaluate.residual_tests import COLUMNS, Inflation, estimation_inflation, residual_tests
from pycaw.evaluate.residuals import (
    period_sums,
    residual_columns,
    residual_labels,
    standardized_days,
)
from pycaw.evaluate.runner import Backtest
from pycaw.evaluate.track import Track, scoring_tasks, step_ends
from pycaw.risk.portfolio import Positions
from pycaw.risk.tails import TailRule, checked_level
from pycaw.series import CovarianceSeries, days_of, trusted_series
from pycaw.universe.imputed import copied

_USUAL_LAGS = 5


class BacktestResult:
    """What `pycaw.backtest` returns. Kept forecasts are scored when a loss is first asked for.

    A forecast's `origin` is the last day that the model saw, and its `target` the day that it is
    for. Both are dates, or day numbers from 0 if the series has no dates.

    With `total=True`, the methods score the sum of the forecasts for days 1 to h against the sum
    of those days' matrices: the covariance over a holding period of h days.

    Attributes
    ----------
    models : list of str
    horizon : int
    horizons : list of int
    refits, failures : polars.DataFrame
        A row for each fit, and for each window without a forecast.

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=40, horizon=5)
    >>> result.summary("qlike", total=True)["days"].to_list()
    [10, 9, 8, 7, 6]
    """

    def __init__(
        self,
        work: Backtest,
        tracks: Mapping[str, Track],
        losses: Mapping[str, Formula],
        n_jobs: int | None,
    ) -> None:
        series, schedule = work.series, work.schedule
        self._schedule, self._n_jobs = schedule, n_jobs
        self._tracks, self._losses = dict(tracks), dict(losses)
        # Portfolios need the forecasts for the next day, and make them again if they are not kept.
        has_next_day = work.keep_forecasts and 1 in schedule.horizons
        self._reruns = {} if has_next_day else {name: (work, name) for name in tracks}
        # Intervals need the fits themselves, which are never kept.
        self._with_intervals = {
            name: (dataclasses.replace(work, models={name: model}), name)
            for name, model in work.models.items()
            if has_intervals(model)
        }
        self._estimated_on = {
            name: (schedule, _count_series(model, len(series.assets)))
            for name, model in work.models.items()
            if _estimates(model, tracks[name])
        }
        self._fingerprint = _fingerprint(series)
        # Copies, since the series may be a view of an array that the caller goes on to change.
        self._assets, self._dates = series.assets, copy.copy(series.dates)
        self._is_complete, self._targets = days_of(series).complete, None
        targets = days_of(series)[schedule.start : schedule.stop + schedule.horizon - 1]
        self._returns = np.array(targets.panel("returns"))
        self._variances = np.array(targets.variances)
        if any(track.cov is not None for track in tracks.values()):
            self._targets = copied(targets)

    def __repr__(self) -> str:
        return f"<{self._heading()}>"

    def _repr_html_(self) -> str:
        # Losses that need eigenvalues would hold up a notebook on many assets.
        shown = [name for name in self._losses if name in ("qlike", "frobenius")]
        table = self.summary(shown or list(self._losses)[:1]).drop(r"^.*_days$")
        note = "Mean losses; lower is better. summary() has them all."
        return html_tables(self._heading(), table.to_dict(as_series=False), notes=[note])

    def _heading(self) -> str:
        horizons = listing(self._schedule.listed or [self.horizon])
        return (
            f"BacktestResult of {', '.join(self._tracks)}: {self._schedule.n_windows} windows, "
            f"horizon {horizons}, {len(self._assets)} assets"
        )

    @property
    def models(self) -> list[str]:
        """The models' names."""
        return list(self._tracks)

    @property
    def horizon(self) -> int:
        """The most days ahead that were forecast."""
        return self._schedule.horizon

    @property
    def horizons(self) -> list[int]:
        """The days ahead that are scored."""
        return list(self._schedule.horizons)

    @property
    def refits(self) -> pl.DataFrame:
        """A row for each fit.

        It has `model`, `origin` and `warnings`, and whichever the fit has of `n_params`,
        `converged`, `stationary` and `mean_loglik`.
        """
        types = {"n_params": int, "converged": bool, "stationary": bool, "mean_loglik": float}
        rows = [
            (name, k, n_params, *rest, "; ".join(text for _, text in concerns) or None)
            for name, track in self._tracks.items()
            for k, (n_params, concerns, *rest) in track.refits.items()
        ]
        return self._by_origin(rows, {**types, "warnings": str})

    @property
    def failures(self) -> pl.DataFrame:
        """A row for each window that gave no forecast: `model`, `origin`, `error`."""
        tracks = self._tracks.items()
        rows = [(name, *one) for name, track in tracks for one in track.failures.items()]
        return self._by_origin(rows, {"error": str})

    def forecasts(self, model: str, horizon: int = 1, *, total: bool = False) -> CovarianceSeries:
        """One model's forecasts, dated by the days that they are for.

        Parameters
        ----------
        model : str
            One of `models`.
        horizon : int, default 1
            The days ahead.
        total : bool, default False
            Gives the sums over days 1 to `horizon`, dated by the last of them.

        Returns
        -------
        CovarianceSeries
            Without the windows that failed. Its `meta` lists their `origins` and `targets`.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> result = pycaw.backtest(series, models, start=30)
        >>> result.forecasts("ewma").shape
        (20, 3, 3)
        """
        track = self._tracks[one_of("model", model, self._tracks)]
        step = self._step(horizon)
        if track.cov is None:
            raise InputError("the forecasts were not kept; run with keep_forecasts=True")
        windows = np.flatnonzero(track.made[step])
        if not windows.size:
            raise InputError(f"{model} has no forecast: {track.first_failure}")
        first = 0 if true_or_false("total", total) else step
        is_unbroken = windows[-1] == len(windows) - 1
        steps = track.cov[first : step + 1, slice(len(windows)) if is_unbroken else windows]
        cov = steps.sum(axis=0) if first < step else steps[0]
        labels = self._labels(windows, horizon)
        meta: dict[str, Any] = {"model": model, "horizon": int(horizon)}
        meta |= {"total": True} if total else {}
        dated = self._dates is not None
        for name, days in labels.items():
            meta[f"{name}s"] = (days.astype(str) if dated else days).tolist()
        return trusted_series(cov, labels["target"] if dated else None, self._assets, meta)

    def losses(self, losses: Losses = None, *, total: bool = False) -> pl.DataFrame:
        """Every forecast's losses.

        Parameters
        ----------
        losses : str, function, list or dict, optional
            As for `pycaw.backtest`; by default those of the backtest.
        total : bool, default False
            Scores the total over days 1 to h, not day h alone.

        Returns
        -------
        polars.DataFrame
            A row for each `model`, `horizon`, `origin` and `target`. A loss is null where it is
            undefined or the window `failed`. `indefinite` marks forecasts that are not positive
            definite, and `repaired` those that the model had to make so. If the series has absent
            assets, `assets` counts those that were both forecast and traded on the target day.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> result = pycaw.backtest(series, models, start=30)
        >>> len(result.losses("qlike").filter(model="ewma"))
        20
        """
        scores = self._score(losses, total)
        counts = [self._schedule.n_targets(h) for h in self.horizons]
        horizons = np.repeat(self.horizons, counts)
        steps = np.repeat([self._step(h) for h in self.horizons], counts)
        windows = np.concatenate([np.arange(count) for count in counts])
        parts = []
        for name, track in self._tracks.items():
            grids = {loss: values[name] for loss, values in scores.items()} | _flags(track, total)
            if not self._is_complete:
                grids["assets"] = track.n_assets
            parts.append(
                {"model": np.full(len(steps), name), "horizon": horizons}
                | self._labels(windows, horizons)
                | {column: grid[steps, windows] for column, grid in grids.items()}
            )
        return frame({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})

    def summary(
        self, losses: Losses = None, *, models: Names = None, total: bool = False
    ) -> pl.DataFrame:
        """Mean losses, over the days on which each is defined for all of `models`.

        Parameters
        ----------
        losses : str, function, list or dict, optional
            As for `pycaw.backtest`; by default those of the backtest.
        models : str or list of str, optional
            By default all. One that has no defined day gets null, and does not hold back the rest.
        total : bool, default False
            Scores the total over days 1 to h, not day h alone.

        Returns
        -------
        polars.DataFrame
            A row for each horizon and model. `<loss>_days` counts the days of each mean, out of
            `days`. `min_variance_risk` is the root of the mean of `min_variance`.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> result = pycaw.backtest(series, models, start=30)
        >>> result.summary("qlike")["model"].to_list()
        ['ewma', 'walk']
        """
        scores = self._score(losses, total)
        names = self._chosen(models)
        rows = []
        for horizon in self.horizons:
            step, n_days = self._step(horizon), self._schedule.n_targets(horizon)
            common = {loss: _comparable(scores[loss], names, step) for loss in scores}
            for name in names:
                track = self._tracks[name]
                row: dict[str, Any] = {"model": name, "horizon": horizon}
                row |= {
                    "n_params": track.refits[max(track.refits)].n_params if track.refits else None
                }
                row |= {"days": n_days}
                kept = {loss: common[loss].get(name, np.empty(0)) for loss in scores}
                row |= {mean_name(loss): _mean(loss, values) for loss, values in kept.items()}
                row |= {
                    flag: int(on[step, :n_days].sum()) for flag, on in _flags(track, total).items()
                }
                rows.append(row | {f"{loss}_days": len(values) for loss, values in kept.items()})
        return frame(rows, {"n_params": int}).fill_nan(None)

    def residuals(
        self, *, horizon: int = 1, models: Names = None, total: bool = False
    ) -> pl.DataFrame:
        """Realized variances over forecast ones. Their mean is 1 if the forecasts are right.

        They need neither kept forecasts nor positive definite realized matrices. Each day has the
        assets that were both forecast and traded.

        Parameters
        ----------
        horizon : int, default 1
            The days ahead.
        models : str or list of str, optional
            By default all.
        total : bool, default False
            Takes the total over days 1 to `horizon`, not that day alone.

        Returns
        -------
        polars.DataFrame
            The `residual` of each `model`, `kind`, `name`, `origin` and `target`; null without a
            positive forecast. The kind "portfolio" has "equal weights" and each forecast's own
            "least variance", "average" has the mean of the assets' residuals, and "asset" each one.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 80).series
        >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30)
        >>> len(result.residuals().filter(name="equal weights"))
        50
        """
        found = self._residuals(horizon, models, total)
        n_windows = self._schedule.n_targets(horizon)
        names = frame(residual_labels(self._assets))
        days = frame(self._labels(np.arange(n_windows), horizon))
        labels = names[np.arange(len(names)).repeat(n_windows)].hstack(
            days[np.tile(np.arange(n_windows), len(names))]
        )
        return pl.concat(
            labels.select(pl.lit(model).alias("model"), pl.all()).hstack(
                frame({"residual": columns.T.ravel()})
            )
            for model, columns in found.items()
        )

    def standardized(
        self, model: str, horizon: int = 1, *, total: bool = False
    ) -> CovarianceSeries:
        """The residuals as matrices R^-1 X R^-T, where R is the forecast's Cholesky factor.

        Their mean is the identity if the forecasts are right. They depend on the assets' order,
        and need the forecasts kept.

        Parameters
        ----------
        model : str
            One of `models`.
        horizon : int, default 1
            The days ahead.
        total : bool, default False
            Takes the total over days 1 to `horizon`, not that day alone.

        Returns
        -------
        CovarianceSeries
            With the days of `forecasts`. An asset is absent unless it was forecast and traded, and
            all are on a day whose forecast is not positive definite.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 80).series
        >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30)
        >>> result.standardized("ewma").shape
        (50, 3, 3)
        """
        forecasts = self.forecasts(model, horizon, total=total)
        assert self._targets is not None
        windows = np.flatnonzero(self._tracks[model].made[self._step(horizon)])
        cov = standardized_days(forecasts.cov, self._targets, windows, _period(horizon, total))
        return trusted_series(cov, forecasts.dates, self._assets, forecasts.meta)

    def diagnostics(
        self,
        *,
        horizon: int = 1,
        lags: int = _USUAL_LAGS,
        models: Names = None,
        total: bool = False,
    ) -> pl.DataFrame:
        """Tests of the `residuals`. A small p-value speaks against the model.

        Both tests allow for fat tails, a changing spread and overlapping periods. They also allow
        for the error in estimated parameters, if the fits have `n_params`, and in a targeted mean.

        Parameters
        ----------
        horizon : int, default 1
            The days ahead.
        lags : int, default 5
            The second test asks whether a residual follows from the latest one known at its
            origin, or from the latest `lags` together.
        models : str or list of str, optional
            By default all.
        total : bool, default False
            Tests the total over days 1 to `horizon`, not that day alone.

        Returns
        -------
        polars.DataFrame
            A row for each `model`, `kind` and `name` of `residuals`, over its `days`. A `mean`
            above 1 is variance understated, and `mean_p_value` tests that it is 1. A positive
            `autocorrelation`, at lag `horizon`, is a model that adapts too slowly; its test is
            `autocorrelation_p_value`. The tests need 20 days and ten times `horizon`, and are null
            with fewer.

        References
        ----------
        West and McCracken (1998), "Regression-based tests of predictive ability". Hall (1992), "On
        the removal of skewness by transformation".

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 80).series
        >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30)
        >>> result.diagnostics()["name"].to_list()
        ['equal weights', 'least variance', 'average asset', 'A00', 'A01', 'A02']
        """
        lags = whole_number("lags", lags, 1, max(self._schedule.n_windows, _USUAL_LAGS))
        labels, rows = residual_labels(self._assets), []
        for model, columns in self._residuals(horizon, models, total).items():
            for kind, name, column in zip(*labels.values(), columns.T, strict=True):
                origins = self._schedule.start + np.flatnonzero(~np.isnan(column))
                inflation = Inflation()
                if model in self._estimated_on and origins.size:
                    inflation = estimation_inflation(*self._estimated_on[model], origins)
                tests = residual_tests(column, horizon, lags, inflation)
                row = {"model": model, "kind": kind, "name": name, "days": len(origins)}
                rows.append(row | dict(zip(COLUMNS, tests, strict=True)))
        return frame(rows).fill_nan(None)

    def coverage(
        self,
        *,
        horizon: int = 1,
        portfolios: Mapping[str, Positions] | None = None,
        level: float = 0.95,
        models: Names = None,
    ) -> pl.DataFrame:
        """How often the intervals of a fit's `portfolio_volatility` held the realized volatility.

        Only a `CAW` and a `FactorCAW` have intervals. Their fits are made again, and each day's
        interval is simulated, so this takes longer than the backtest did. On each day a portfolio
        holds only the assets that were both forecast and traded.

        Parameters
        ----------
        horizon : int, default 1
            The days ahead.
        portfolios : mapping, optional
            Names to positions, as for `calibration`. They come after "equal weights".
        level : float, default 0.95
            The intervals' probability.
        models : str or list of str, optional
            By default all that have intervals.

        Returns
        -------
        polars.DataFrame
            A row for each `model` and portfolio's `name`. Of its `days`, the share `coverage` fell
            inside the interval, and the others `below` or `above` it. `p_value` is the binomial
            mid-p test that the coverage is `level`, on periods that do not overlap.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 220, b=0.6).series
        >>> result = pycaw.backtest(series, {"caw": pycaw.FactorCAW(2)}, start=200, refit_every=20)
        >>> result.coverage().select("name", "days").row(0)
        ('equal weights', 20)
        """
        self._step(horizon)
        level, rows = checked_level(level), []
        named = {STANDARD_PORTFOLIOS[0]: np.ones(len(self._assets))}
        named |= portfolio_weights(portfolios, self._assets)
        names = [n for n in self._chosen(models) if models is not None or n in self._with_intervals]
        if not names or set(names) - self._with_intervals.keys():
            lacking = (name for name in self._chosen(models) if name not in self._with_intervals)
            raise InputError(f"only a CAW and a FactorCAW have intervals, not {listing(lacking)}")
        start, weights = self._schedule.start, np.array(list(named.values()))
        origins = range(start, start + self._schedule.n_targets(horizon))
        for model in names:
            work, own_name = self._with_intervals[model]
            fits = work.refit(own_name, origins, self._tracks[model].traces)
            targets = days_of(work.series)[origins.start + horizon - 1 : origins.stop + horizon - 1]
            misses = interval_misses(fits, targets, weights, horizon, level)
            found = zip(named, coverage_rows(misses, horizon, level), strict=True)
            rows += [{"model": model, "name": name} | row for name, row in found]
        return frame(rows).fill_nan(None)

    def calibration(
        self,
        *,
        horizon: int = 1,
        portfolios: Mapping[str, Positions] | None = None,
        levels: float | Iterable[float] = (0.95, 0.99),
        dof: float | None = None,
        skew: float | None = None,
        models: Names = None,
        total: bool = True,
    ) -> pl.DataFrame:
        """Forecast risk against the series' close-to-close `returns`.

        On each day a portfolio holds only the assets that have both a forecast and a return.

        Parameters
        ----------
        horizon : int, default 1
            The holding period: forecasts and returns are summed over days 1 to `horizon`.
        portfolios : mapping, optional
            Names to positions, as `pycaw.portfolio_risk` takes them. They come after "equal
            weights" and each forecast's own "least variance", and need the forecasts kept.
        levels : float or list of float, default (0.95, 0.99)
            The confidence levels of the value at risk.
        dof, skew : float, optional
            The shape of its distribution. By default it follows each portfolio, as in
            `pycaw.portfolio_risk`.
        models : str or list of str, optional
            By default all.
        total : bool, default True
            If False, takes day `horizon` alone. That needs the forecasts kept.

        Returns
        -------
        polars.DataFrame
            A row for each `model` and `name`: first those of the `kind` "portfolio", then "asset".
            `forecast` and `realized` are root mean square volatilities over the `days`, and `bias`
            is the second over the first, so that above 1 the risk was understated. Each level has
            columns such as `breach_rate_99`, and the p-values `kupiec_99`, `independence_99` and
            `christoffersen_99` of `pycaw.evaluate.breach_tests`, on periods that do not overlap.
            `shortfall_ratio_99` is the mean loss on the days of a breach, each over its expected
            shortfall; above 1, that was understated.
            `score` is the model's mean (ln|F| + r'F^-1 r) / d over all assets; lower is better.

        Examples
        --------
        >>> import pycaw
        >>> returns = np.random.default_rng(0).normal(0, 2, (500, 1))
        >>> series = pycaw.CovarianceSeries(np.ones((500, 1, 1)), returns=returns)
        >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=10)
        >>> round(result.calibration()["bias"][0], 1)
        2.0
        """
        self._step(horizon)
        assets, returns, tails = self._assets, self._returns, TailRule(dof, skew)
        tracks = {name: self._tracks[name] for name in self._chosen(models)}
        require_returns(returns, "calibration")
        named = portfolio_weights(portfolios, assets)
        total = true_or_false("total", total) or horizon == 1
        if (named or not total) and any(track.cov is None for track in tracks.values()):
            wanted = "portfolios of your own need" if named else "total=False needs"
            raise InputError(f"{wanted} a backtest with keep_forecasts=True")
        weights = np.reshape(list(named.values()), (-1, len(assets)))
        found = {
            name: track.risks_at(horizon, returns, weights, total=total)
            for name, track in tracks.items()
        }
        period = horizon if total else 1
        return frame(calibration_columns(found, list(named), assets, period, levels, tails))

    def portfolios(
        self,
        rule: Rule = "min-variance",
        *,
        rebalance_every: int = 1,
        cost: float = 0.0,
        target_volatility: float | None = None,
        models: Names = None,
    ) -> Portfolios:
        """Trades on each model's forecasts for the next day, and earns the series' `returns`.

        Weights drift between trades, and the first purchase is free. A trade waits while the
        forecast has failed or is not positive definite. An unknown return counts as zero, and an
        asset that is no longer forecast is sold at the next trade. Forecasts that were not kept
        are made again, a few at a time.

        Parameters
        ----------
        rule : {"min-variance", "long-only", "equal"} or function, default "min-variance"
            The least variance, the least without short sales, or equal weights. A function
            `rule(cov, weights)` gets the forecast and the present weights of the assets that are
            forecast, and returns their new weights. If it has a parameter `assets`, that gets
            their names. What the weights leave of 1 is cash, which earns nothing.
        rebalance_every : int, default 1
            The days from one trade to the next.
        cost : float, default 0
            The share of each amount bought or sold that is lost: 5e-4 is five basis points.
        target_volatility : float, optional
            Scales each trade's weights to this forecast volatility a day, such as 0.005.
        models : str or list of str, optional
            By default all.

        Returns
        -------
        pycaw.evaluate.Portfolios
            With weights, returns, a summary and tests.

        Examples
        --------
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
        >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
        >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30)
        >>> result.portfolios("long-only", rebalance_every=5, cost=5e-4).summary()["trades"][0]
        6
        """
        strategy = Strategy(
            rule=rule,
            rebalance_every=rebalance_every,
            cost=cost,
            target_volatility=target_volatility,
        )
        names, returns = self._chosen(models), self._returns[: self._schedule.n_windows]
        require_returns(returns, "a portfolio")
        dates = self._labels(np.arange(len(returns)), 1)["target"]

        def hold(name: str) -> Holding:
            return Holding(strategy, returns, dates, self._assets).follow(self._next_days(name))

        # Threads gain only where forecasts are made again, and a user's function may keep state.
        n_jobs = self._n_jobs if self._reruns and not callable(rule) else 1
        holdings = dict(zip(names, map_tasks(hold, names, n_jobs=n_jobs), strict=True))
        if not any(own.traded.any() for own in holdings.values()):
            raise InputError("no portfolio was bought: every forecast failed or is indefinite")
        if ruined := [name for name, own in holdings.items() if (own.gross <= -1).any()]:
            warn(
                f"{counted(len(ruined), 'portfolio')} lost everything in a day, and began anew at "
                f"the next trade: {listing(ruined)}. Are the returns in percent, or the weights "
                "too large?"
            )
        return Portfolios(holdings, dates, self._assets, int(rebalance_every))

    def diebold_mariano(
        self,
        benchmark: str,
        *,
        loss: Loss = "qlike",
        horizon: int = 1,
        lags: int | None = None,
        total: bool = False,
    ) -> pl.DataFrame:
        """Each other model against `benchmark`, over the days that the two have.

        Parameters
        ----------
        benchmark : str
            One of `models`.
        loss : str or function, default "qlike"
            One of `pycaw.evaluate.LOSSES`, or of your own.
        horizon : int, default 1
            The days ahead.
        lags : int, optional
            As for `pycaw.evaluate.diebold_mariano`.
        total : bool, default False
            Tests the total over days 1 to `horizon`, not that day alone.

        Returns
        -------
        polars.DataFrame
            A row a model. A negative `statistic` favours it over the benchmark.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> result = pycaw.backtest(series, models, start=30)
        >>> result.diebold_mariano("walk").select("model", "days").row(0)
        ('ewma', 20)
        """
        one_of("benchmark", benchmark, self._tracks)
        _, daily = self._daily(loss, horizon, total)
        return against_benchmark(daily, benchmark, horizon=horizon, lags=lags)

    def model_confidence_set(
        self,
        *,
        loss: Loss = "qlike",
        horizon: int = 1,
        models: Names = None,
        total: bool = False,
        size: float = 0.1,
        block_size: int | None = None,
        n_draws: int = 2000,
        seed: int = 0,
    ) -> pl.DataFrame:
        """The models that cannot be told from the best, of those that have the loss on some day.

        Parameters
        ----------
        loss : str or function, default "qlike"
            One of `pycaw.evaluate.LOSSES`, or of your own.
        horizon : int, default 1
            The days ahead.
        models : list of str, optional
            By default all.
        total : bool, default False
            Tests the total over days 1 to `horizon`, not that day alone.
        size, block_size, n_draws, seed : number, optional
            As for `pycaw.evaluate.model_confidence_set`.

        Returns
        -------
        polars.DataFrame
            A row a model: `mean_loss`, `p_value`, `included` and `days`.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
        >>> result = pycaw.backtest(series, models, start=30)
        >>> result.model_confidence_set()["p_value"].max()
        1.0
        """
        name, daily = self._daily(loss, horizon, total)
        return confidence_set(
            {model: daily[model] for model in self._chosen(models)},
            name,
            horizon=horizon,
            size=size,
            block_size=block_size,
            n_draws=n_draws,
            seed=seed,
        )

    def _residuals(self, horizon: int, models: Names, total: bool) -> dict[str, FloatArray]:
        """Each model's (window, `residual_labels`) residuals."""
        step, names = self._step(horizon), self._chosen(models)
        period, windows = _period(horizon, total), np.arange(self._schedule.n_targets(horizon))
        realized = period_sums(self._variances.__getitem__, windows, period)
        scores = self._evaluate(RESIDUALS, total and horizon > 1).values()
        return {
            name: residual_columns(
                [own[name][step, windows] for own in scores],
                realized,
                self._tracks[name].variances_at(horizon, total=total)[windows],
            )
            for name in names
        }

    def _next_days(self, name: str) -> Iterator[Run]:
        track, schedule = self._tracks[name], self._schedule
        if name in self._reruns:
            work, own_name = self._reruns[name]
            return work.rerun(own_name, range(schedule.start, schedule.stop), track.traces)
        if track.cov is None or 1 not in track.horizons:
            raise InputError("portfolios need horizon 1 in each of the combined backtests")
        cov, spans = track.cov[0], day_runs(schedule.n_windows, len(self._assets))
        return ((cov[span], track.made[0, span], track.definite[0, span]) for span in spans)

    def _formulas(self) -> dict[str, Formula]:
        """The losses that can be asked for by name."""
        return FORMULAS | self._losses

    def _daily(self, loss: Loss, horizon: int, total: bool) -> tuple[str, dict[str, FloatArray]]:
        """One loss's name, and each model's values by window."""
        step = self._step(horizon)
        if not callable(loss):
            one_of("loss", loss, self._formulas())
        ((name, scores),) = self._score(loss, total).items()
        return name, {model: values[step] for model, values in scores.items()}

    def _score(
        self, losses: Losses, total: bool = False, report: Report = lambda *_: None
    ) -> dict[str, dict[str, FloatArray]]:
        formulas = self._losses if losses is None else loss_formulas(losses, self._formulas())
        return self._evaluate(formulas, true_or_false("total", total) and self.horizon > 1, report)

    def _evaluate(
        self, formulas: Mapping[str, Formula], total: bool, report: Report = lambda *_: None
    ) -> dict[str, dict[str, FloatArray]]:
        """The (step, window) values of each formula and model. Those with a known name are kept."""
        known = self._formulas() | RESIDUALS
        named = {(name, total) for name, formula in formulas.items() if known.get(name) == formula}
        scores = {
            model: {score: values for score, values in track.scores.items() if score in named}
            for model, track in self._tracks.items()
        }
        if lacking := [model for model, own in scores.items() if len(own) < len(formulas)]:
            missing = {
                (name, total): formula
                for name, formula in formulas.items()
                if any((name, total) not in scores[model] for model in lacking)
            }
            tracks = [self._tracks[model] for model in lacking]
            if self._targets is None or any(track.cov is None for track in tracks):
                wanted = listing(name for name, _ in missing) + (" of totals" if total else "")
                raise InputError(
                    f"{wanted} was not scored, and the forecasts were not kept; run the backtest "
                    "with it among its losses, or with keep_forecasts=True"
                )
            found, tasks = scoring_tasks(tracks, self._targets, missing)
            for done, _ in enumerate(map_tasks(operator.call, tasks, n_jobs=self._n_jobs), 1):
                report("Losses", done, len(tasks))
            for model, track, new in zip(lacking, tracks, found, strict=True):
                scores[model] |= new
                track.scores.update({score: new[score] for score in named & new.keys()})
        return {name: {model: scores[model][name, total] for model in scores} for name in formulas}

    def _chosen(self, models: Names) -> list[str]:
        return chosen(models, self.models)

    def _step(self, horizon: int) -> int:
        if whole_number("horizon", horizon, 1) not in self._schedule.horizons:
            ran = listing(self._schedule.listed or [self.horizon])
            raise InputError(f"horizon is {horizon}, but the backtest ran with {ran}")
        return step_ends(self._schedule.horizons).index(horizon)

    def _labels(self, windows: IntArray, horizon: int | IntArray) -> dict[str, NDArray[Any]]:
        origins = self._schedule.start - 1 + windows
        return {"origin": self._label(origins), "target": self._label(origins + horizon)}

    def _label(self, days: IntArray) -> NDArray[Any]:
        return days if self._dates is None else self._dates[days]

    def _by_origin(self, rows: list[tuple[Any, ...]], types: dict[str, type]) -> pl.DataFrame:
        """A frame of rows that begin with a model's name and a window's k."""
        origins = self._label(np.array([row[1] - 1 for row in rows], dtype=np.int64))
        columns = {name: [row[i] for row in rows] for i, name in enumerate(types, 2)}
        labels = {"model": [row[0] for row in rows], "origin": origins}
        return frame(labels | columns, {"model": str, **types})


def _fingerprint(series: CovarianceSeries) -> bytes:
    """Tells series apart without reading their matrices."""
    days, digest = days_of(series), hashlib.sha256(ascii(series.assets).encode())
    digest.update(b"" if series.dates is None else series.dates.tobytes())
    for panel in (days.variances, days.panel("returns")):
        digest.update(np.nan_to_num(panel).tobytes())
    return digest.digest()


def _estimates(model: object, track: Track) -> bool:
    """Whether the model is known to have estimated parameters, or a targeted CAW's mean."""
    if getattr(model, "fixed_params", None) is not None:
        return getattr(model, "intercept", None) == "target"
    return any(refit.n_params for refit in track.refits.values())


def _count_series(model: object, n_assets: int) -> int:
    """Those that the model learns its dynamics from."""
    n_factors = getattr(model, "n_factors", None)
    return n_factors if isinstance(n_factors, int) and n_factors > 0 else n_assets


def _period(horizon: int, total: bool) -> range:
    """The days that a forecast is for, counted from the one after its origin."""
    return range(0 if true_or_false("total", total) else horizon - 1, horizon)


def _flags(track: Track, total: bool) -> dict[str, NDArray[Any]]:
    """A total has a flag if any of its days has."""
    indefinite = track.made & ~track.definite
    flags = {"failed": ~track.made, "indefinite": indefinite, "repaired": track.repaired}
    return {name: np.logical_or.accumulate(on) for name, on in flags.items()} if total else flags


def _comparable(
    daily: Mapping[str, FloatArray], names: list[str], step: int
) -> dict[str, FloatArray]:
    """The losses of the models that have any, on the days that all of these have."""
    rows = ever_defined({name: daily[name][step] for name in names})
    shared = ~np.isnan(list(rows.values())).any(axis=0)
    return {name: row[shared] for name, row in rows.items()}


def _mean(loss: str, values: FloatArray) -> float:
    mean = float(values.mean()) if values.size else math.nan
    if loss == "min_variance":  # Indefinite realized days can take the mean below zero.
        return math.sqrt(mean) if mean >= 0 else math.nan
    return mean
