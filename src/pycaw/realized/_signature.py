"""The volatility signature: how realized variance changes with the sampling step."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw.market.time import SECOND, Duration, format_duration, parse_duration
from pycaw.realized._account import warn_of_losses
from pycaw.realized._grid import check_step
from pycaw.realized._intake import open_intake
from pycaw.realized._loop import Loop
from pycaw.realized._measures import Variances

if TYPE_CHECKING:
    import polars as pl

_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)
_BARS = (1, 2, 3, 4, 6, 12)


def volatility_signature(
    data: object, *, grids: Iterable[Duration] | None = None, **options: Any
) -> pl.DataFrame:
    """Each asset's mean daily realized variance at several sampling steps, in one pass.

    Noise inflates the variance as the step shrinks; for plain `rv`, choose the finest grid at
    which the curve is still flat. `grids` defaults to steps from 1s to 30min for trades, and from
    1 to 12 bars. `data` and the options are those of `realized_covariance`, less the estimator's.

    Returns the columns `grid`, `seconds`, `asset` and `variance`.
    """
    refuse_polars_after_fork()
    import polars as pl

    steps = None if grids is None else _parse_grids(grids)
    with open_intake(data, options) as intake:
        rows = intake.settle_kind()
        if steps is None:
            steps = tuple(n * (rows.length or SECOND) for n in (_BARS if rows.length else _SECONDS))
        check_step(intake.market, steps[0])
        days = Loop(intake, rows, Variances(steps)).run()
    warn_of_losses(intake, days)
    n_assets = len(days.assets)
    return pl.DataFrame(
        {
            "grid": [format_duration(step) for step in steps for _ in range(n_assets)],
            "seconds": np.repeat(steps, n_assets) / SECOND,
            "asset": days.assets * len(steps),
            "variance": days.values.mean(axis=0).ravel(),
        }
    )


def _parse_grids(grids: object) -> tuple[int, ...]:
    given = grids.split(",") if isinstance(grids, str) else grids
    if isinstance(given, Iterable) and (steps := {parse_duration("a grid", g) for g in given}):
        return tuple(sorted(steps))
    raise InputError(f"grids must be a list of steps, such as ['1s', '1min']; not {grids!r}")
