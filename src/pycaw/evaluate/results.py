"""`BacktestResult`: the forecasts of a backtest, their losses, and the tables made from them."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import one_of, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.linalg import day_chunks
from pycaw._utils.parallel import check_cancelled, map_tasks
from pycaw._utils.progress import Report
from pycaw._utils.types import FloatArray, IntArray
from pycaw.evaluate.losses import FORMULAS, LOSSES, Matrices, Pairs, loss_names, mean_name
from pycaw.evaluate.significance import diebold_mariano, model_confidence_set
from pycaw.evaluate.windows import Design, Track
from pycaw.series import CovarianceSeries, trusted_series

if TYPE_CHECKING:
    import polars as pl


def score(
    cov: FloatArray,
    design: Design,
    tracks: Sequence[Track],
    names: Sequence[str],
    n_jobs: int | None,
    report: Report,
) -> FloatArray:
    """Losses by name, model, horizon and window; NaN where undefined or without a forecast."""
    values = np.full((len(names), len(tracks), design.horizon, design.n_windows), np.nan)
    targets = cov[design.start : design.stop + design.horizon - 1]
    chunks = list(day_chunks(targets))
    fill = functools.partial(_score_days, targets, tracks, names, values)
    for done, _ in enumerate(map_tasks(fill, chunks, n_jobs=n_jobs), 1):
        report("Losses", done, len(chunks))
    return values


def _score_days(
    targets: FloatArray,
    tracks: Sequence[Track],
    names: Sequence[str],
    values: FloatArray,
    days: slice,
) -> None:
    """Fills in every forecast aimed at `days`, so that these are factorised only once."""
    realized = Matrices(targets[days])
    for model, track in enumerate(tracks):
        for step, made in enumerate(track.made):
            check_cancelled()
            windows = np.arange(max(days.start - step, 0), min(days.stop - step, len(made)))
            windows = windows[made[windows]]
            if windows.size:
                forecasts = Matrices(track.cov[step, windows], track.definite[step, windows])
                pairs = Pairs(forecasts, realized, windows + step - days.start)
                for loss, name in enumerate(names):
                    values[loss, model, step, windows] = FORMULAS[name](pairs)


Names = str | Iterable[str] | None


class BacktestResult:
    """What `pycaw.backtest` returns. Losses are computed when first asked for.

    A forecast's `origin` is the last day that the model saw, and its `target` the day that it is
    for. Both are dates, or day numbers from 0 if the series has no dates.
    """

    def __init__(
        self,
        series: CovarianceSeries,
        design: Design,
        tracks: Mapping[str, Track],
        n_jobs: int | None,
    ) -> None:
        self._series, self._design, self._n_jobs = series, design, n_jobs
        self._tracks = dict(tracks)
        self._scores: dict[str, dict[str, FloatArray]] = {}

    def __repr__(self) -> str:
        return (
            f"<BacktestResult of {', '.join(self._tracks)}: {self._design.n_windows} windows, "
            f"horizon {self.horizon}, {len(self._series.assets)} assets>"
        )

    @property
    def models(self) -> list[str]:
        """The models' names."""
        return list(self._tracks)

    @property
    def horizon(self) -> int:
        """The most days ahead that were forecast."""
        return self._design.horizon

    @property
    def refits(self) -> pl.DataFrame:
        """A row a fit: `model` and `origin`, its `warnings`, and whichever it has of `n_params`,
        `converged`, `stationary` and `mean_loglik`."""
        types = {"n_params": int, "converged": bool, "stationary": bool, "mean_loglik": float}
        rows = [
            (name, *refit[:-1], "; ".join(text for _, text in refit.concerns) or None)
            for name, track in self._tracks.items()
            for refit in track.refits
        ]
        return self._by_origin(rows, {**types, "warnings": str})

    @property
    def failures(self) -> pl.DataFrame:
        """A row for each window that gave no forecast: `model`, `origin`, `error`."""
        rows = [(name, *one) for name, track in self._tracks.items() for one in track.failures]
        return self._by_origin(rows, {"error": str})

    def forecasts(self, model: str, horizon: int = 1) -> CovarianceSeries:
        """The forecasts made `horizon` days ahead, dated by target; failed windows are absent.

        Its `meta` lists their `origins` and `targets`.
        """
        track = self._tracks[one_of("model", model, self._tracks)]
        step = self._step(horizon)
        windows = np.flatnonzero(track.made[step])
        if not windows.size:
            raise InputError(f"{model} has no forecast: {track.failures[0].message}")
        is_unbroken = windows[-1] == len(windows) - 1
        cov = track.cov[step, : len(windows)] if is_unbroken else track.cov[step, windows]
        labels = self._labels(windows, horizon)
        meta: dict[str, Any] = {"model": model, "horizon": step + 1}
        dated = self._series.dates is not None
        for name, days in labels.items():
            meta[f"{name}s"] = (days.astype(str) if dated else days).tolist()
        return trusted_series(cov, labels["target"] if dated else None, self._series.assets, meta)

    def losses(self, losses: Names = None) -> pl.DataFrame:
        """A row for each `model`, `horizon`, `origin` and `target`, with the chosen losses.

        A loss is null where it is undefined or the window `failed`. `indefinite` marks forecasts
        that are not positive definite, and `repaired` those that the model had to make so.
        """
        scores = self._score(loss_names(losses))
        counts = [self._design.n_targets(h) for h in range(1, self.horizon + 1)]
        steps = np.repeat(np.arange(self.horizon), counts)
        windows = np.concatenate([np.arange(count) for count in counts])
        parts = []
        for name, track in self._tracks.items():
            grids = {loss: values[name] for loss, values in scores.items()} | _flags(track)
            parts.append(
                {"model": np.full(len(steps), name), "horizon": steps + 1}
                | self._labels(windows, steps + 1)
                | {column: grid[steps, windows] for column, grid in grids.items()}
            )
        return _frame({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})

    def summary(self, losses: Names = None, *, models: Names = None) -> pl.DataFrame:
        """Mean losses: a row for each horizon and model.

        Each mean is over the days on which that loss is defined for all of `models`; the column
        `<loss>_days` counts them, out of `days`. A model that has no such day gets null, and does
        not hold back the rest. `min_variance_risk` is the root of the mean of `min_variance`.
        """
        scores = self._score(loss_names(losses))
        names = self._chosen(models)
        rows = []
        for step in range(self.horizon):
            n_days = self._design.n_targets(step + 1)
            common = {loss: _comparable(scores[loss], names, step) for loss in scores}
            for name in names:
                track = self._tracks[name]
                row: dict[str, Any] = {"model": name, "horizon": step + 1}
                row |= {"n_params": track.refits[-1].n_params if track.refits else None}
                row |= {"days": n_days}
                kept = {loss: common[loss].get(name, np.empty(0)) for loss in scores}
                row |= {mean_name(loss): _mean(loss, values) for loss, values in kept.items()}
                row |= {flag: int(on[step, :n_days].sum()) for flag, on in _flags(track).items()}
                rows.append(row | {f"{loss}_days": len(values) for loss, values in kept.items()})
        return _frame(rows, {"n_params": int}).fill_nan(None)

    def diebold_mariano(
        self, benchmark: str, *, loss: str = "qlike", horizon: int = 1, lags: int | None = None
    ) -> pl.DataFrame:
        """Each other model against `benchmark`, over the days that the two have.

        A negative `statistic` favours the model. See `pycaw.evaluate.diebold_mariano`.
        """
        one_of("benchmark", benchmark, self._tracks)
        step = self._step(horizon)
        daily = self._score([one_of("loss", loss, LOSSES)])[loss]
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
        self, *, loss: str = "qlike", horizon: int = 1, models: Names = None, **options: Any
    ) -> pl.DataFrame:
        """The models that cannot be told from the best, of those that have the loss on some day.

        `options` are those of `pycaw.evaluate.model_confidence_set`, such as `size=0.1`.
        """
        step = self._step(horizon)
        daily = self._score([one_of("loss", loss, LOSSES)])[loss]
        common = _comparable(daily, self._chosen(models), step)
        if len(common) < 2:
            raise InputError(f"fewer than two models have a day on which {loss} is defined")
        return model_confidence_set(common, **options)

    def _score(
        self, losses: list[str], report: Report = lambda *_: None
    ) -> dict[str, dict[str, FloatArray]]:
        """The (horizon, window) values of each loss and model."""
        if missing := [loss for loss in losses if loss not in self._scores]:
            tracks = list(self._tracks.values())
            values = score(self._series.cov, self._design, tracks, missing, self._n_jobs, report)
            for loss, by_model in zip(missing, values, strict=True):
                self._scores[loss] = dict(zip(self._tracks, by_model, strict=True))
        return {loss: self._scores[loss] for loss in losses}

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
        origins = self._design.start - 1 + windows
        return {"origin": self._label(origins), "target": self._label(origins + horizon)}

    def _label(self, days: IntArray) -> NDArray[Any]:
        return days if self._series.dates is None else self._series.dates[days]

    def _by_origin(self, rows: list[tuple[Any, ...]], types: dict[str, type]) -> pl.DataFrame:
        """A frame of rows that begin with a model's name and a window's k."""
        origins = self._label(np.array([row[1] - 1 for row in rows], dtype=np.int64))
        columns = {name: [row[i] for row in rows] for i, name in enumerate(types, 2)}
        labels = {"model": [row[0] for row in rows], "origin": origins}
        return _frame(labels | columns, {"model": str, **types})


def _frame(data: Any, types: dict[str, Any] | None = None) -> pl.DataFrame:
    refuse_polars_after_fork()
    import polars as pl

    return pl.DataFrame(data, schema_overrides=types, nan_to_null=True, infer_schema_length=None)


def _flags(track: Track) -> dict[str, NDArray[Any]]:
    indefinite = track.made & ~track.definite
    return {"failed": ~track.made, "indefinite": indefinite, "repaired": track.repaired}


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
