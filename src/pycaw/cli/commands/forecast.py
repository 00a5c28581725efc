"""`pycaw forecast`."""

import contextlib
from typing import Any

import click
import numpy as np

import pycaw
from pycaw._utils import lapack
from pycaw._utils.checks import MAX_HORIZON, whole_number
from pycaw._utils.progress import working
from pycaw._utils.types import FloatArray
from pycaw.cli.destinations import claim_outputs
from pycaw.cli.input import GroupedCommand, input_options, load_series
from pycaw.cli.models import MODELS, build_models, model_options
from pycaw.cli.output import note, say, say_summary, show_table
from pycaw.series import days_of
from pycaw.series.files import check_series_output

_MOST_ASSETS_SHOWN = 10
_MANY_ASSETS = 1000
_HEADERS = (
    "horizon", "date", "positive definite", "least eigenvalue", "mean volatility",
    "equal-weight volatility",
)  # fmt: skip


@click.command("forecast", cls=GroupedCommand, short_help="Forecast the next days' matrices.")
@click.option(
    "-o", "--output", metavar="FILE", help="Save the forecast: .npz, .csv, .parquet or .npy."
)
@click.option("--save-fit", metavar="FILE", help="Save the fitted model, for pycaw.load_fit.")
@click.option("--horizon", default=1, metavar="N", help="Days ahead. Default: 1.")
@click.option(
    "--model",
    type=click.Choice(list(MODELS)),
    default="factor-caw",
    help="Default: factor-caw, the paper's. The most accurate is blend.",
)
@model_options
@input_options
def command(
    output: str | None, save_fit: str | None, horizon: int, model: str, **options: Any
) -> None:
    """Fit a model to all the days of INPUT, and forecast the days after them.

    INPUT is files, folders or globs of trades or bars, or a saved series.
    """
    spec = build_models([model], options, options["n_jobs"])[model]
    whole_number("--horizon", horizon, 1, MAX_HORIZON)
    if output is not None:
        check_series_output(output)
    claim_outputs(options, [output, save_fit])
    series = load_series(keep="latest", **options)
    with working("Fitting"):
        fit = spec.fit(series)
        forecast, summary = fit.forecast(horizon), fit.summary()
    if output is not None:
        forecast.save(output)
    if save_fit is not None:
        fit.save(save_fit)
    say_summary(summary)
    say()
    _show_days(forecast)
    if output is None:
        _show_matrix(forecast)
    else:
        say(f"\nSaved the forecast in {output}")


def _show_days(forecast: pycaw.Forecast) -> None:
    rows, definite = [], forecast.is_positive_definite()
    dates = [None] * len(forecast) if forecast.dates is None else forecast.dates
    for step, day in enumerate(days_of(forecast)):
        cov = day.cov()
        volatilities = np.sqrt(np.maximum([*cov.diagonal(), cov.mean()], 0))
        labels = step + 1, dates[step], "yes" if definite[step] else "no"
        rows.append([*labels, _least_eigenvalue(cov), volatilities[:-1].mean(), volatilities[-1]])
    show_table(_HEADERS, rows, text_columns=3)
    if count := forecast.repaired.sum():
        note(f"The model's formula had to be made positive definite on {count} of the days.")
    if count := (~definite).sum():
        note(f"warning: {count} of the {len(forecast)} forecasts are not positive definite")


def _show_matrix(forecast: pycaw.Forecast) -> None:
    shown, assets = np.flatnonzero(forecast.active[0])[:_MOST_ASSETS_SHOWN], forecast.assets
    names, matrix = [assets[i] for i in shown], forecast.cov[0][np.ix_(shown, shown)]
    is_cut = len(names) < forecast.active[0].sum()
    part = f" (the first {len(names)} of {forecast.active[0].sum():,} assets)"
    say(f"\nCovariance one day ahead{part if is_cut else ''}\n")
    rows = ([name, *(f"{v:.3g}" for v in row)] for name, row in zip(names, matrix, strict=True))
    show_table(["", *names], rows)
    if is_cut or len(forecast) > 1:
        say("\nTo save every asset and day, add -o forecast.csv or -o forecast.npz")


def _least_eigenvalue(cov: FloatArray) -> float:
    if len(cov) >= _MANY_ASSETS and (root := lapack.cholesky(cov)) is not None:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

        # It is the inverse's largest, which a few solves find to the digits that are shown.
        scale, start = cov.diagonal().min(), np.random.default_rng(0).standard_normal(len(cov))
        inverse = LinearOperator(cov.shape, lambda x: scale * lapack.solve(root, x)[0], dtype=float)
        with contextlib.suppress(ArpackError):
            largest = eigsh(inverse, 1, v0=start, tol=1e-4, maxiter=20, return_eigenvectors=False)
            return float(scale / largest[0])
    return float(np.linalg.eigvalsh(cov)[0])
