"""`portfolio_risk`: volatility, value at risk, expected shortfall and each position's part."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import MAX_HORIZON, float_array, real_number, whole_number
from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.extras import pl
from pycaw._utils.notebook import Columns, html_tables
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.io.options import option
from pycaw.models.fit import Fit
from pycaw.models.forecast import HOURS_APART, Forecast, as_days, forecast_matrices
from pycaw.risk.book import Book
from pycaw.risk.tails import TailRule, Tails, market_correlations
from pycaw.series import CovarianceSeries, days_of

Positions: TypeAlias = Mapping[str, float] | ArrayLike
_BEYOND_THE_POSITIONS = (
    "a measure of loss exceeds the positions' whole value. Profits are taken as linear in log "
    "returns, which fails for moves this large: a long position can lose no more than its value, "
    "and a short one more than shown. Try a shorter horizon"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PortfolioRisk:
    """What `portfolio_risk` returns. Amounts are in the unit of the positions.

    Attributes
    ----------
    volatility : float
        The standard deviation of the profit over the holding period; not annualised. Against a
        benchmark, this and all other measures are of the profit less the benchmark's.
    contributions : dict of str to float
        Each position's part of `volatility`. They sum to it, and a hedge's is negative.
    standalone : dict of str to float
        The volatility that each position would have alone.
    positions : dict of str to float
        The value held in each asset.
    benchmark : dict of str to float or None
        The benchmark's value in each asset, scaled to the book's.
    horizon : int
        The holding period, in trading days.
    includes_night : bool
        Whether the forecast runs from close to close. If not, it covers only the hours that the
        matrices span, and understates the risk of a position held overnight.
    origin : numpy.datetime64 or None
        The last day that the model saw.
    dof, skew : float
        The shape of the loss's distribution.

    Examples
    --------
    >>> import pycaw
    >>> fit = pycaw.RandomWalk().fit([[[1e-4, 0], [0, 4e-4]]])
    >>> risk = pycaw.portfolio_risk(fit, [400, -150])
    >>> round(risk.volatility, 6), round(risk.contributions["0"], 6), risk.includes_night
    (5.0, 3.2, False)
    """

    volatility: float
    contributions: dict[str, float]
    standalone: dict[str, float]
    positions: dict[str, float]
    horizon: int
    includes_night: bool
    origin: np.datetime64 | None
    dof: float
    skew: float
    benchmark: dict[str, float] | None = None
    _books: Mapping[str, Book] = field(default_factory=dict)
    """Those of the positions and of any benchmark, by those names."""

    @property
    def tracking_error(self) -> float | None:
        """The volatility against the benchmark, or None without one."""
        return None if self.benchmark is None else self.volatility

    @property
    def coverage(self) -> float:
        """The share of the book's gross value that is priced, from 0 to 1. Cash does not count."""
        return self._books["positions"].coverage() if self._books else 1.0

    @property
    def rows(self) -> pl.DataFrame:
        """Every row given: its `book`, `line`, `symbol`, `status`, `asset`, `amount` and `reason`.

        The book is "positions" or "benchmark", and the status is "priced", "cash", "left out",
        "total" or "note".
        """
        rows = [
            (
                name,
                row.line,
                row.symbol,
                row.status,
                row.asset if row.status == "priced" else None,
                None if math.isnan(row.amount) else row.amount,
                row.reason or None,
            )
            for name, book in self._books.items()
            for row in book.rows
        ]
        names = ("book", "line", "symbol", "status", "asset", "amount", "reason")
        types = {"line": pl.Int64, "amount": pl.Float64}
        return pl.DataFrame(rows, {n: types.get(n, pl.String) for n in names}, orient="row")

    @property
    def left_out(self) -> pl.DataFrame:
        """The positions that are not priced: `book`, `line`, `symbol`, `amount` and `reason`."""
        return self.rows.filter(status="left out").drop("status", "asset")

    @property
    def _active(self) -> dict[str, float]:
        """What bears the risk: the positions, less any benchmark."""
        return _less(self.positions, self.benchmark or {})

    @property
    def gross(self) -> float:
        """The long and the short positions together, both counted as positive."""
        return math.fsum(map(abs, self.positions.values()))

    @property
    def net(self) -> float:
        """The long positions less the short ones."""
        return math.fsum(self.positions.values())

    def value_at_risk(self, level: float = 0.99) -> float:
        """The loss that is exceeded with probability 1 - `level`.

        Parameters
        ----------
        level : float, default 0.99
            The confidence level, from 0.5 to below 1.

        Returns
        -------
        float
            The loss over the holding period, as a positive amount.

        Examples
        --------
        >>> risk = pycaw.portfolio_risk(pycaw.RandomWalk().fit([[[1e-4]]]), [1000])
        >>> round(risk.value_at_risk(0.99))
        27
        """
        return self._loss(Tails(self.dof, self.skew).quantile(level))

    def expected_shortfall(self, level: float = 0.975) -> float:
        """The mean loss, given that it exceeds the value at risk.

        Parameters
        ----------
        level : float, default 0.975
            The confidence level, from 0.5 to below 1.

        Returns
        -------
        float
            The loss over the holding period, as a positive amount.

        Examples
        --------
        >>> risk = pycaw.portfolio_risk(pycaw.RandomWalk().fit([[[1e-4]]]), [1000])
        >>> risk.expected_shortfall(0.99) > risk.value_at_risk(0.99)
        True
        """
        return self._loss(Tails(self.dof, self.skew).tail_mean(level))

    def table(self) -> pl.DataFrame:
        """A row for each position, the largest contribution first.

        Returns
        -------
        polars.DataFrame
            `asset`, `position`, `standalone`, `contribution`, and that as a `share` of the whole.
            Against a benchmark, `benchmark` and `active`, the difference, follow `position`.

        Examples
        --------
        >>> risk = pycaw.portfolio_risk(pycaw.RandomWalk().fit([[[1e-4]]]), [1000])
        >>> risk.table().row(0)
        ('0', 1000.0, 10.0, 10.0, 1.0)
        """

        parts = np.array(list(self.contributions.values()))
        amounts = {"position": self.positions}
        if self.benchmark is not None:
            amounts |= {"benchmark": self.benchmark, "active": self._active}
        columns = {
            "asset": list(self.contributions),
            **{
                k: [own.get(name, 0.0) for name in self.contributions] for k, own in amounts.items()
            },
            "standalone": list(self.standalone.values()),
            "contribution": parts,
            "share": parts / (self.volatility or 1),
        }
        return pl.DataFrame(columns).sort("contribution", descending=True, maintain_order=True)

    def measures(self) -> dict[str, float]:
        """The usual four measures.

        Returns
        -------
        dict of str to float
            Volatility or tracking error, value at risk at 95% and 99%, and expected shortfall at
            97.5%.

        Examples
        --------
        >>> risk = pycaw.portfolio_risk(pycaw.RandomWalk().fit([[[1e-4]]]), [1000])
        >>> risk.measures()["Volatility"]
        10.0
        """
        measures = self._measures()
        for note in self._notes():
            warn(note)
        return measures

    def _measures(self) -> dict[str, float]:
        tails = Tails(self.dof, self.skew)
        return {
            self._deviation_name().capitalize(): self.volatility,
            "Value at risk, 95%": self.volatility * tails.quantile(0.95),
            "Value at risk, 99%": self.volatility * tails.quantile(0.99),
            "Expected shortfall, 97.5%": self.volatility * tails.tail_mean(0.975),
        }

    def _notes(self) -> list[str]:
        """What must be said wherever the measures are shown."""
        return [_BEYOND_THE_POSITIONS] * self._is_beyond_positions(max(self._measures().values()))

    def _is_beyond_positions(self, loss: float) -> bool:
        return loss > math.fsum(map(abs, self._active.values()))

    def _deviation_name(self) -> str:
        return "volatility" if self.benchmark is None else "tracking error"

    def _remarks(self) -> list[str]:
        """What the measures leave out, and what the benchmark was scaled to."""
        remarks: list[str] = []
        for name, book in self._books.items():
            if rows := [row for row in book.rows if row.status == "left out"]:
                unvalued = sum(math.isnan(row.amount) or not row.amount for row in rows)
                remarks.append(
                    f"Priced: {book.coverage_text()} of the gross value of the {name}"
                    + (f", not counting {counted(unvalued, 'row')} with no value" * bool(unvalued))
                    + f". Left out: {listing(row.symbol for row in rows)}."
                )
            remarks += book.remarks
        if self.benchmark is not None:
            value = amount(self._books["positions"].capital(), self.gross)
            remarks.append(f"The benchmark is scaled to {value}: what is priced, and any cash.")
        return list(dict.fromkeys(remarks))

    def _footnotes(self) -> list[str]:
        return [*self._remarks(), *(f"Warning: {note}." for note in self._notes())]

    def _loss(self, n_volatilities: float) -> float:
        if self._is_beyond_positions(loss := self.volatility * n_volatilities):
            warn(_BEYOND_THE_POSITIONS)
        return loss

    def _title(self) -> str:
        after = "" if self.origin is None else f" after {self.origin}"
        span = "night included" if self.includes_night else "trading hours only, night not included"
        held = counted(len(self.positions), "position")
        held += "" if self.benchmark is None else " against the benchmark"
        return f"Risk of {held} over {counted(self.horizon, 'day')}{after}, {span}"

    def _repr_html_(self) -> str:
        measures, notes = self._measures(), self._footnotes()
        totals: Columns = {"measure": list(measures), "amount": list(measures.values())}
        return html_tables(
            self._title(), totals, self.table().to_dict(as_series=False), notes=notes
        )

    def __str__(self) -> str:
        rows = (f"{name:<26}{amount(x, self.gross):>16}" for name, x in self._measures().items())
        return "\n".join([self._title(), *rows, *self._footnotes()])

    def __repr__(self) -> str:
        return f"<{self._title()}: {self._deviation_name()} {amount(self.volatility, self.gross)}>"


def portfolio_risk(
    fit: Any,
    positions: Positions | None = None,
    *,
    horizon: int = 1,
    dof: float | None = None,
    skew: float | None = None,
    benchmark: Positions | None = None,
    skip_unpriced: bool = False,
) -> PortfolioRisk:
    """The risk of holding some positions over the days after a model's sample.

    The profit is taken to be the positions times the assets' log returns, with mean zero and the
    sum of the days' forecasts as covariance. The matrices must be in decimal units; with those in
    percent squared, every amount is 100 times too large.

    Parameters
    ----------
    fit : fitted model or Forecast
        Of any model, your own included. Only `CloseToClose` includes the night.
    positions : mapping, pandas.Series or array_like of shape (d,), optional
        The value held in each asset, in money or as a weight, and negative if short. An array is
        in the order of the fit's assets. By default, equal weights that sum to one, in every asset
        that has a forecast. A name that is spelt another way, as ZZZ/B is for ZZZ-B, is matched
        with a warning if only one asset could be meant.
    horizon : int, default 1
        The holding period, in trading days.
    dof, skew : float, optional
        The shape of the skewed t distribution behind value at risk and expected shortfall. Fewer
        degrees of freedom give fatter tails. The skew, from -1 to 1, is how much longer the tail of
        losses is than that of gains: with 0 it is Student's t, and with `dof=math.inf` too the
        normal distribution. By default they follow the book: 8, and 0.15 times its correlation
        with equal weights in all the fit's assets. If only one is given, the other is 8 or 0.15.
    benchmark : mapping, pandas.Series or array_like of shape (d,), optional
        Weights or values, which are scaled to the book's net value with its cash. The risk is then
        that of the positions less the benchmark, and the volatility is the tracking error.
    skip_unpriced : bool, default False
        Whether to leave out positions that have no forecast, instead of refusing them. The result's
        `coverage` and `left_out` report them.

    Returns
    -------
    PortfolioRisk
        With `volatility`, `value_at_risk(level)`, `expected_shortfall(level)` and `contributions`.

    Raises
    ------
    InputError
        If a position other than zero is in an asset that has no forecast, unless `skip_unpriced`.

    Warns
    -----
    DataWarning
        If the positions close hours apart, which misstates their risk, or if some are left out.

    References
    ----------
    McNeil, Frey and Embrechts (2015), "Quantitative Risk Management", Princeton. Hansen (1994),
    "Autoregressive conditional density estimation", International Economic Review 35.

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.CovarianceSeries([[[4e-4, 1e-4], [1e-4, 4e-4]]], assets=["A", "B"])
    >>> risk = pycaw.portfolio_risk(pycaw.EWMA().fit(series), {"A": 2e6, "B": -1e6}, horizon=4)
    >>> round(risk.volatility), round(risk.value_at_risk(0.99), -3)
    (80000, 208000.0)
    """
    horizon, rule = whole_number("horizon", horizon, 1, MAX_HORIZON), TailRule(dof, skew)
    total, assets, meta = _total_forecast(fit, horizon)
    living = ~np.isnan(total.diagonal())
    if positions is None:
        positions = living / living.sum()
    given = {"positions": positions} | ({} if benchmark is None else {"benchmark": benchmark})
    books = {
        name: priced_book(own, name, assets, living, skip_unpriced=skip_unpriced)
        for name, own in given.items()
    }
    scaled = None if benchmark is None else _scaled(books["benchmark"], books["positions"])
    held = _less(books["positions"], scaled or {})
    weights = position_vector(held, assets)

    # Scaled, so that neither huge nor tiny positions overflow when squared.
    size = np.abs(weights).max() or 1.0
    used = np.flatnonzero(weights)
    unit, cov = weights / size, total if living.all() else np.nan_to_num(total)
    with_book, with_market = cov @ unit, cov.sum(axis=1)
    parts, alone = (unit * with_book)[used], (unit**2 * cov.diagonal())[used]
    if (alone < 0).any() or parts.sum() < -1e-12 * alone.sum():
        raise InputError("the forecast is not positive semidefinite: it gives a negative variance")
    deviation = math.sqrt(max(parts.sum(), 0))

    tails = rule.of(float(market_correlations(unit @ with_market, parts.sum(), with_market.sum())))
    if message := other_hours(held, meta):
        warn(message)

    def by_name(values: FloatArray) -> dict[str, float]:
        return dict.fromkeys(held, 0.0) | {
            assets[i]: float(size * value) for i, value in zip(used, values, strict=True)
        }

    return PortfolioRisk(
        volatility=float(size * deviation),
        contributions=by_name(parts / (deviation or math.inf)),
        standalone=by_name(np.sqrt(alone)),
        positions=dict(books["positions"]),
        benchmark=scaled,
        _books=books,
        horizon=horizon,
        includes_night=bool(meta.get("includes_night")),
        origin=np.datetime64(meta["origin"]) if meta.get("origin") else None,
        dof=tails.dof,
        skew=tails.skew,
    )


def priced_book(
    positions: Any, role: str, assets: Sequence[str], living: BoolArray, *, skip_unpriced: bool
) -> Book:
    """The positions under the data's names, each in an asset that is `living`."""
    # A file whose only rows could be cash or symbols is empty until it is matched.
    is_undecided = isinstance(positions, Book) and not positions
    held = {} if is_undecided else named_positions(positions, assets, role)
    book = Book.of(positions, held).matched(assets, role)
    has_forecast = dict(zip(assets, living.tolist(), strict=True))
    unpriced = [name for name, value in book.items() if value and not has_forecast.get(name)]
    if unpriced and not skip_unpriced:
        where = "" if role == "positions" else f"in the {role}, "
        cure = f"To leave out what has no forecast, give {option('skip_unpriced')}"
        try:
            position_vector(book, assets)
        except InputError as error:
            raise InputError(
                f"{where}{error}{'' if str(error)[-1] == '?' else '.'} {cure}"
            ) from None
        raise InputError(
            f"{where}there is no forecast for {listing(unpriced)}: prices for it have stopped, or "
            f"not yet begun; add its recent prices. {cure}"
        )
    book = book.without(
        {
            name: "no recent prices" if name in has_forecast else "not in the data"
            for name in unpriced
        }
    )
    if not book or (unpriced and not any(book.values())):
        raise InputError(f"nothing in the {role} has a forecast; the data has {listing(assets)}")
    if unpriced:
        warn(f"in the {role}, left out {listing(unpriced)}, for which there is no forecast")
    return book


def _scaled(benchmark: Book, book: Book) -> dict[str, float]:
    for role, own in {"positions": book, "benchmark": benchmark}.items():
        if own.capital() <= 1e-9 * own.total("priced", gross=True):
            raise InputError(
                f"a benchmark is scaled to the book's net value, but that of the {role} is "
                f"{own.capital():z.6g}; add the cash to the file, or give the differences from the "
                "benchmark as the positions"
            )
    scale = book.capital() / benchmark.capital()
    return {name: scale * value for name, value in benchmark.items()}


def _less(held: Mapping[str, float], benchmark: Mapping[str, float]) -> dict[str, float]:
    pairs = {
        name: (held.get(name, 0.0), benchmark.get(name, 0.0)) for name in {**held, **benchmark}
    }
    # What scaling has rounded is no position.
    return {k: 0.0 if math.isclose(a, b, rel_tol=1e-13) else a - b for k, (a, b) in pairs.items()}


def _total_forecast(fit: Any, horizon: int) -> tuple[FloatArray, list[str], Mapping[str, Any]]:
    """The sum of the days' forecasts, with NaN for assets that are gone; its assets; its meta."""
    if isinstance(fit, Fit) and type(fit).forecast is Fit.forecast:
        meta = {"origin": fit._sample.last_date, **fit._forecast_meta()}
        return fit._sum_of_forecasts(horizon), fit.assets, meta
    forecast = _forecast_of(fit, horizon)
    total = np.zeros(forecast.shape[1:])
    for _, block in days_of(forecast)[:horizon].blocks():
        total += block.sum(axis=0)
    return total, forecast.assets, forecast.meta


def other_hours(held: Mapping[str, float], meta: Mapping[str, Any]) -> str | None:
    """Words for positions whose markets close hours apart, going by a forecast's `meta`."""
    times = meta.get("closing_times", {})
    known = sorted((times[name], name) for name, value in held.items() if value and name in times)
    if not known or (hours := known[-1][0] - known[0][0]) <= HOURS_APART:
        return None
    effect = "understates the risk of holding both"
    if held[known[0][1]] * held[known[-1][1]] < 0:
        effect += " on one side, overstates that of one against the other"
    return (
        f"{known[0][1]} closes {hours:.0f} hours before {known[-1][1]}, so news of those hours "
        f"reaches them on different days. Their covariance is too small, which {effect}, and more "
        "so over several days"
    )


def _forecast_of(fit: Any, horizon: int) -> CovarianceSeries:
    if isinstance(fit, CovarianceSeries) and "origin" in fit.meta:  # Perhaps saved and loaded.
        if len(fit) < horizon:
            raise InputError(
                f"horizon is {horizon}, but the forecast has {counted(len(fit), 'day')}"
            )
        return fit
    if not callable(getattr(fit, "forecast", None)):
        raise InputError(
            f"portfolio_risk takes a fitted model, as in pycaw.CloseToClose().fit(series); "
            f"not {type(fit).__name__}"
        )
    forecast = fit.forecast(horizon)
    if isinstance(forecast, Forecast):
        return forecast
    held = getattr(forecast, "cov", forecast)
    is_whole = isinstance(forecast, CovarianceSeries) or callable(held)
    series = as_days("the forecast", forecast if is_whole else held)
    is_bare = series.assets == list(map(str, range(len(series.assets))))
    assets = list(getattr(fit, "assets", series.assets)) if is_bare else series.assets
    cov = forecast_matrices(series, horizon, assets)
    return CovarianceSeries(cov, assets=assets, meta=series.meta)


def named_positions(
    positions: Any, assets: Sequence[str], role: str = "positions"
) -> dict[str, float]:
    """Checked positions by name. Of a bare array, only those other than zero."""
    if not hasattr(positions, "items"):
        values = float_array(role, positions)
        if values.shape != (len(assets),):
            raise InputError(
                f"{role} must map assets to values, or hold a value for each of the "
                f"{counted(len(assets), 'asset')}; not an array of shape {values.shape}"
            )
        positions = {
            name: x for name, x in zip(assets, values, strict=True) if x or not values.any()
        }
    held: dict[str, float] = {}
    for key, value in positions.items():
        if (name := str(key)) in held:
            raise InputError(f"{role} name {name} twice; add the two up")
        held[name] = real_number(f"the position in {name}", value, -math.inf)
    if not held:
        raise InputError(f"{role} is empty")
    return held


def position_vector(held: Mapping[str, float], assets: Sequence[str]) -> FloatArray:
    """The positions in the order of `assets`, which must include all that are not zero."""
    known = set(assets)
    if unknown := [name for name, value in held.items() if value and name not in known]:
        near = _nearest_name(unknown[0], assets)
        hint = f"did you mean {near} for {unknown[0]}?" if near else f"it has {listing(assets)}"
        raise InputError(
            f"there is no forecast for {listing(unknown)}, which the data lacks; {hint}"
        )
    return np.array([held.get(name, 0.0) for name in assets])


def _nearest_name(name: str, assets: Sequence[str]) -> str | None:
    """The asset that `name` may stand for: with a market's prefix or suffix, or spelt otherwise."""
    longer = [asset for asset in assets if f".{name.upper()}." in f".{asset.upper()}."]
    # Half of TQBR.SBER is the market's code, which would make every other asset look similar.
    market = name[: name.find(".") + 1]
    tickers = {asset.removeprefix(market): asset for asset in assets}
    close = difflib.get_close_matches(name.removeprefix(market), tickers, 1, 0.75)
    return next(iter([*longer, *(tickers[ticker] for ticker in close)]), None)


def amount(value: float, gross: float) -> str:
    """Money without decimals, or a weight with enough of them, by the size of the portfolio."""
    decimals = max(0, 5 - math.floor(math.log10(gross * 1.001))) if gross else 0
    return f"{value:z,.{decimals}f}"
