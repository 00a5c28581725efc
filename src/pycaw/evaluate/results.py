"""`BacktestResult`: the forecasts of a backtest, their losses, and the tables made from them."""

from __future__ import annotations

import copy
import dataclasses
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import one_of, true_or_false, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.notebook import html_tables
from pycaw._utils.parallel import map_tasks
from pycaw._utils.progress import Report
from pycaw._utils.types import FloatArray, IntArray
from pycaw.evaluate.calibration import calibration_columns, portfolio_weights
from pycaw.evaluate.losses import LOSSES, LossName, loss_names, mean_name
from pycaw.evaluate.schedule import Schedule
from pycaw.evaluate.significance import diebold_mariano, model_confidence_set
from pycaw.evaluate.track import Track, scoring_tasks
from pycaw.risk.portfolio import Positions
from pycaw.risk.tails import TailRule
from pycaw.series import CovarianceSeries, days_of, trusted_series
from pycaw.universe.imputed import copied

Names = str | Iterable[str] | None
Losses = LossName | Iterable[LossName] | None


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
        series: CovarianceSeries,
        schedule: Schedule,
        tracks: Mapping[str, Track],
        losses: Sequence[LossName],
        n_jobs: int | None,
    ) -> None:
        self._schedule, self._n_jobs = schedule, n_jobs
        self._tracks, self._losses = dict(tracks), list(losses)
        # Copies, since the series may be a view of an array that the caller goes on to change.
        self._assets, self._dates = series.assets, copy.copy(series.dates)
        self._is_complete, self._targets = days_of(series).complete, None
        targets = days_of(series)[schedule.start : schedule.stop + schedule.horizon - 1]
        self._returns = np.array(targets.panel("returns"))
        if any(track.cov is not None for track in tracks.values()):
            self._targets = copied(targets)

    def __repr__(self) -> str:
        return f"<{self._heading()}>"

    def _repr_html_(self) -> str:
        # Losses that need eigenvalues would hold up a notebook on many assets.
        shown = [name for name in self._losses if name in ("qlike", "frobenius")]
        table = self.summary(shown or self._losses[:1]).drop(r"^.*_days$")
        note = "Mean losses; lower is better. summary() has them all."
        return html_tables(self._heading(), table.to_dict(as_series=False), notes=[note])

    def _heading(self) -> str:
        return (
            f"BacktestResult of {', '.join(self._tracks)}: {self._schedule.n_windows} windows, "
            f"horizon {self.horizon}, {len(self._assets)} assets"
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

    def forecasts(self, model: str, horizon: int = 1) -> CovarianceSeries:
        """One model's forecasts, dated by the days that they are for.

        Parameters
        ----------
        model : str
            One of `models`.
        horizon : int, default 1
            The days ahead.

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
        is_unbroken = windows[-1] == len(windows) - 1
        cov = track.cov[step, : len(windows)] if is_unbroken else track.cov[step, windows]
        labels = self._labels(windows, horizon)
        meta: dict[str, Any] = {"model": model, "horizon": step + 1}
        dated = self._dates is not None
        for name, days in labels.items():
            meta[f"{name}s"] = (days.astype(str) if dated else days).tolist()
        return trusted_series(cov, labels["target"] if dated else None, self._assets, meta)

    def losses(self, losses: Losses = None, *, total: bool = False) -> pl.DataFrame:
        """Every forecast's losses.

        Parameters
        ----------
        losses : str or list of str, optional
            Some of `pycaw.evaluate.LOSSES`; by default those of the backtest.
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
        counts = [self._schedule.n_targets(h) for h in range(1, self.horizon + 1)]
        steps = np.repeat(np.arange(self.horizon), counts)
        windows = np.concatenate([np.arange(count) for count in counts])
        parts = []
        for name, track in self._tracks.items():
            grids = {loss: values[name] for loss, values in scores.items()} | _flags(track, total)
            if not self._is_complete:
                grids["assets"] = track.n_assets
            parts.append(
                {"model": np.full(len(steps), name), "horizon": steps + 1}
                | self._labels(windows, steps + 1)
                | {column: grid[steps, windows] for column, grid in grids.items()}
            )
        return _frame({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})

    def summary(
        self, losses: Losses = None, *, models: Names = None, total: bool = False
    ) -> pl.DataFrame:
        """Mean losses, over the days on which each is defined for all of `models`.

        Parameters
        ----------
        losses : str or list of str, optional
            Some of `pycaw.evaluate.LOSSES`; by default those of the backtest.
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
        for step in range(self.horizon):
            n_days = self._schedule.n_targets(step + 1)
            common = {loss: _comparable(scores[loss], names, step) for loss in scores}
            for name in names:
                track = self._tracks[name]
                row: dict[str, Any] = {"model": name, "horizon": step + 1}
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
        return _frame(rows, {"n_params": int}).fill_nan(None)

    def calibration(
        self,
        *,
        horizon: int = 1,
        portfolios: Mapping[str, Positions] | None = None,
        levels: float | Iterable[float] = (0.95, 0.99),
        dof: float | None = None,
        skew: float | None = None,
        models: Names = None,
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
        step, assets, tails = self._step(horizon), self._assets, TailRule(dof, skew)
        tracks = {name: self._tracks[name] for name in self._chosen(models)}
        returns = self._returns
        if np.isnan(returns).all():
            raise InputError(
                "calibration needs the returns of the days that were forecast; make the series "
                "from prices, or pass returns= to CovarianceSeries"
            )
        named = portfolio_weights(portfolios, assets)
        if named and any(track.cov is None for track in tracks.values()):
            raise InputError("portfolios of your own need a backtest with keep_forecasts=True")
        weights = np.reshape(list(named.values()), (-1, len(assets)))
        found = {name: track.risks_at(step, returns, weights) for name, track in tracks.items()}
        return _frame(calibration_columns(found, list(named), assets, step + 1, levels, tails))

    def diebold_mariano(
        self,
        benchmark: str,
        *,
        loss: LossName = "qlike",
        horizon: int = 1,
        lags: int | None = None,
        total: bool = False,
    ) -> pl.DataFrame:
        """Each other model against `benchmark`, over the days that the two have.

        Parameters
        ----------
        benchmark : str
            One of `models`.
        loss : str, default "qlike"
            One of `pycaw.evaluate.LOSSES`.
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
        step = self._step(horizon)
        daily = self._score(one_of("loss", loss, LOSSES), total)[loss]
        if len(daily) < 2:
            raise InputError("the backtest has no second model to compare with")
        rows, refusals = [], []
        for name in (name for name in daily if name != benchmark):
            row = {"model": name, "benchmark": benchmark}
            try:
                test = diebold_mariano(
                    daily[name][step], daily[benchmark][step], horizon=horizon, lags=lags
                )
                row |= dataclasses.asdict(test)
            except InputError as error:  # One model without enough days gets a row of nulls.
                refusals.append(error)
            rows.append(row)
        if len(refusals) == len(rows):
            raise refusals[0]
        return _frame(rows)

    def model_confidence_set(
        self,
        *,
        loss: LossName = "qlike",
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
        loss : str, default "qlike"
            One of `pycaw.evaluate.LOSSES`.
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
        step = self._step(horizon)
        daily = self._score(one_of("loss", loss, LOSSES), total)[loss]
        rows = {name: daily[name][step] for name in self._chosen(models)}
        defined = {name: row for name, row in rows.items() if not np.isnan(row).all()}
        if len(defined) < 2:
            raise InputError(f"fewer than two models have a day on which {loss} is defined")
        return model_confidence_set(
            defined, horizon=horizon, size=size, block_size=block_size, n_draws=n_draws, seed=seed
        )

    def _score(
        self, losses: Names, total: bool = False, report: Report = lambda *_: None
    ) -> dict[str, dict[str, FloatArray]]:
        """The (horizon, window) values of each loss and model."""
        names = self._losses if losses is None else loss_names(losses)
        total = true_or_false("total", total) and self.horizon > 1
        tracks = list(self._tracks.values())
        if missing := [(name, total) for name in names if (name, total) not in tracks[-1].scores]:
            if self._targets is None:
                wanted = listing(name for name, _ in missing) + (" of totals" if total else "")
                raise InputError(
                    f"{wanted} was not scored, and the forecasts were not kept; run the backtest "
                    "with it among its losses, or with keep_forecasts=True"
                )
            found, tasks = scoring_tasks(tracks, self._targets, missing)
            for done, _ in enumerate(map_tasks(operator.call, tasks, n_jobs=self._n_jobs), 1):
                report("Losses", done, len(tasks))
            for track, scores in zip(tracks, found, strict=True):
                track.scores.update(scores)
        return {
            name: {model: track.scores[name, total] for model, track in self._tracks.items()}
            for name in names
        }

    def _chosen(self, models: Names) -> list[str]:
        is_one = isinstance(models, str) or not np.iterable(models)
        given: Any = self._tracks if models is None else [models] if is_one else models
        if not (names := [one_of("a model", name, self._tracks) for name in given]):
            raise InputError(f"models must name some of {', '.join(self._tracks)}")
        return names

    def _step(self, horizon: int) -> int:
        if whole_number("horizon", horizon, 1) > self.horizon:
            raise InputError(f"horizon is {horizon}, but the backtest ran with {self.horizon}")
        return int(horizon) - 1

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
        return _frame(labels | columns, {"model": str, **types})


def _frame(data: Any, types: dict[str, Any] | None = None) -> pl.DataFrame:

    return pl.DataFrame(data, schema_overrides=types, nan_to_null=True, infer_schema_length=None)


def _flags(track: Track, total: bool) -> dict[str, NDArray[Any]]:
    """A total has a flag if any of its days has."""
    indefinite = track.made & ~track.definite
    flags = {"failed": ~track.made, "indefinite": indefinite, "repaired": track.repaired}
    return {name: np.logical_or.accumulate(on) for name, on in flags.items()} if total else flags


def _comparable(
    daily: Mapping[str, FloatArray], names: list[str], step: int
) -> dict[str, FloatArray]:
    """The losses of the models that have any, on the days that all of these have."""
    rows = {name: daily[name][step] for name in names if not np.isnan(daily[name][step]).all()}
    shared = ~np.isnan(list(rows.values())).any(axis=0)
    return {name: row[shared] for name, row in rows.items()}


def _mean(loss: str, values: FloatArray) -> float:
    mean = float(values.mean()) if values.size else math.nan
    if loss == "min_variance":  # Indefinite realized days can take the mean below zero.
        return math.sqrt(mean) if mean >= 0 else math.nan
    return mean
