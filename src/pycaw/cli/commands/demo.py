"""`pycaw demo`."""

import contextlib
import time
from collections.abc import Iterator

import click
import numpy as np

import pycaw
from pycaw._utils.types import FloatArray
from pycaw.cli.commands.risk import show_risk
from pycaw.cli.destinations import claim_outputs
from pycaw.cli.output import say, say_summary, show_table
from pycaw.realized.spill import Scratch
from pycaw.report.html import require_extras

_N_ASSETS, _N_DAYS, _TRADES_A_DAY, _HORIZON = 30, 250, 1000, 5
_MARKET = {"hours": "09:30-16:00", "tz": "America/New_York"}
_NIGHT = 0.5  # Of the variance of the trading hours.
_BOOK = {"A00": 2e6, "A01": 1.5e6, "A02": 1e6, "A03": -1e6}


@click.command("demo", short_help="Run the whole job on simulated trades.")
@click.option("-o", "--output", metavar="FILE", help="Also write the study, as an HTML page.")
@click.option("--keep", metavar="DIR", help="Keep the simulated trades in this new folder.")
@click.option("--seed", default=0, metavar="N", help="Which market to simulate. Default: 0.")
def command(output: str | None, keep: str | None, seed: int) -> None:
    """Simulate 30 assets' trades, forecast from the files, and give a portfolio's risk."""
    if output is not None:
        require_extras()
    outputs = claim_outputs({"inputs": [keep] if keep else []}, [output], folder=keep)
    began = time.perf_counter()
    truth = pycaw.simulate.factor_caw(_N_ASSETS, _N_DAYS, seed=seed)
    with contextlib.nullcontext(keep) if keep else _temporary_folder() as folder:
        # Files that are kept are for people to look at; the others need only be quick.
        pycaw.simulate.write_trades(
            truth.series,
            folder,
            trades_per_day=_TRADES_A_DAY,
            seed=seed,
            progress=True,
            format="csv" if keep else "feather",
            by="day" if keep else "symbol",
            night=_NIGHT,
        )
        outputs.check_unread()
        series = pycaw.realized_covariance(
            folder, hours=_MARKET["hours"], tz=_MARKET["tz"], progress=True
        )
    totals = series.meta["cleaning"]["totals"]
    say(
        f"Simulated and read {sum(totals.values()):,} trades of {_N_ASSETS} assets over {_N_DAYS} "
        f"days; cleaning dropped {totals['outliers']:,} outliers.\n"
    )
    fit = pycaw.FactorCAW(n_factors=3).fit(series)
    say_summary(fit.summary())
    _show_errors(fit.forecast(_HORIZON), series, truth.expected(_HORIZON))
    if output is not None:
        pycaw.report.study(series, output, n_factors=3, title="Simulated market", progress=True)
        say(f"\nWrote the study to {output}")
    # Without warnings: the first fit has told of the same indefinite days.
    risk = pycaw.portfolio_risk(
        pycaw.CloseToClose()._fit_active_assets(series), _BOOK, horizon=_HORIZON
    )
    weights = np.array([_BOOK.get(name, 0) for name in series.assets])
    variance = (1 + _NIGHT) * weights @ truth.expected(_HORIZON).sum(axis=0) @ weights
    say(f"\nDone in {time.perf_counter() - began:.1f} s.")
    say(f"Last, `pycaw risk` on a book whose true volatility is {variance**0.5:,.0f}.\n")
    show_risk(risk)


@contextlib.contextmanager
def _temporary_folder() -> Iterator[str]:
    """One that the next run clears away if this one is killed."""
    with contextlib.closing(Scratch(None)) as scratch:
        scratch.clear_abandoned()
        yield str(scratch())


def _show_errors(
    forecast: pycaw.Forecast, series: pycaw.CovarianceSeries, expected: FloatArray
) -> None:
    def errors(cov: FloatArray) -> list[str]:
        sizes = np.linalg.norm(cov - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
        return [f"{size:.1%}" for size in sizes]

    say("\nError against the true conditional covariance (Frobenius norm, relative)\n")
    columns = {
        "horizon": range(1, len(expected) + 1),
        "positive definite": np.where(forecast.is_positive_definite(), "yes", "no"),
        "factor CAW": errors(forecast.cov),
        "last day": errors(series.cov[-1]),
        "sample mean": errors(series.cov.mean(axis=0)),
    }
    show_table(list(columns), zip(*columns.values(), strict=True), text_columns=2)
