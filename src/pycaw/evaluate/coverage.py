"""Whether a CAW's intervals for a portfolio's volatility held the realized one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pycaw._utils.errors import without_warnings
from pycaw._utils.types import FloatArray
from pycaw.models.adapter import as_model
from pycaw.models.caw.model import CAW, FactorCAW
from pycaw.models.caw.results import WishartFit
from pycaw.models.fit import Fit
from pycaw.series.days import Days

# Each day has a seed of its own, so the noise of so few paths averages out over the days.
_N_PATHS = 2000
_SIDES = {"coverage": 0, "below": -1, "above": 1}


def has_intervals(model: Any) -> bool:
    return isinstance(as_model(model), CAW | FactorCAW)


def interval_misses(
    fits: Iterable[Fit | None], targets: Days, weights: FloatArray, horizon: int, level: float
) -> FloatArray:
    """(windows, portfolios): -1 below the interval, 0 within it, 1 above, and NaN without one.

    Each fit's interval is for its day of `targets`, on the assets that are forecast and traded.
    """
    misses = np.full((len(targets), len(weights)), np.nan)
    for seed, (row, day, fit) in enumerate(zip(misses, targets, fits, strict=False)):
        if not isinstance(fit, WishartFit):
            continue
        is_held = np.zeros(targets.n_assets, np.bool_)
        is_held[day.present] = fit.forecast().active[0, day.present]
        for i, own in enumerate(weights * is_held):
            if own.any():
                # Each day could warn of a narrow interval, which is what is being measured.
                with without_warnings():
                    table = fit.portfolio_volatility(
                        own, horizon, level=level, n_paths=_N_PATHS, seed=seed
                    )
                realized = own[day.present] @ day.cov() @ own[day.present]
                lower, upper = table["lower"][-1] ** 2, table["upper"][-1] ** 2
                row[i] = int(realized > upper) - int(realized < lower)
    return misses


def coverage_rows(misses: FloatArray, horizon: int, level: float) -> Iterator[dict[str, Any]]:
    """A row for each portfolio of `interval_misses`."""
    for column in misses.T:
        known = column[~np.isnan(column)]
        shares = {
            name: np.mean(known == side) if known.size else np.nan for name, side in _SIDES.items()
        }
        # Periods that overlap share their misses.
        yield {"days": known.size, **shares, "p_value": _mid_p_value(column[::horizon], level)}


def _mid_p_value(misses: FloatArray, level: float) -> float:
    """The binomial chance of a less likely count of misses, plus half that of one as likely.

    On a few dozen periods Kupiec's approximation rejects up to three times too often.
    """
    from scipy.stats import binom

    if not (known := misses[~np.isnan(misses)]).size:
        return np.nan
    chances = binom.pmf(np.arange(known.size + 1), known.size, 1 - level)
    own = chances[np.count_nonzero(known)]
    is_tied = np.isclose(chances, own, rtol=1e-9, atol=0)
    return float(chances[(chances < own) & ~is_tied].sum() + chances[is_tied].sum() / 2)
