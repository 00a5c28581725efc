"""pycaw's forecasts as a skfolio covariance estimator. It needs the `skfolio` extra."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np

from pycaw._utils.checks import MAX_HORIZON, real_number, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import require
from pycaw.models.blend import Blend
from pycaw.series import CovarianceSeries, as_series

require("skfolio", "skfolio")

from skfolio.moments import BaseCovariance  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402

__all__ = ["ForecastCovariance"]


class ForecastCovariance(BaseCovariance):  # type: ignore[misc]
    """The mean daily covariance of the next `horizon` days, forecast from realized matrices.

    `model` is any pycaw model, by default `Blend()`. `scale` multiplies the forecast: 1e-4 for
    matrices in percent squared, or more than 1 to allow for the hours that they leave out. The
    other arguments are skfolio's.

    The matrices arrive as the metadata `realized_cov`, which is requested by default. After `fit`,
    `fit_` is the fitted pycaw model and `covariance_` a new array.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"realized_cov": True}

    def __init__(
        self,
        model: Any = None,
        *,
        horizon: int = 1,
        scale: float = 1.0,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.model, self.horizon, self.scale = model, horizon, scale

    def fit(self, X: Any, y: None = None, realized_cov: Any = None, **fit_params: Any) -> Self:
        """`X` holds the days' returns, and serves only to line up days and assets.

        `realized_cov` is a (T, d, d) array in the order of X's rows and columns, which skfolio's
        cross-validation can split. Outside that it may be a `CovarianceSeries`, from which a
        DataFrame's columns and dates are then picked.
        """
        horizon = whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        scale = real_number("scale", self.scale, 0)
        if realized_cov is None:
            raise InputError(
                "realized_cov is missing: call sklearn.set_config(enable_metadata_routing=True), "
                "and pass realized_cov=series.cov to fit, or in params= to cross_val_predict"
            )
        n_days, n_assets = validate_data(self, X, ensure_all_finite="allow-nan").shape
        series = as_series(realized_cov)
        if hasattr(X, "columns") and not isinstance(realized_cov, np.ndarray | list):
            series = _lined_up(series, X)
        if series.cov.shape != (n_days, n_assets, n_assets):
            raise InputError(
                f"realized_cov has the shape {series.cov.shape}, but X has {n_days} days and "
                f"{n_assets} assets"
            )
        self.fit_ = (Blend() if self.model is None else self.model).fit(series)
        # A new array, since skfolio may scale it in place.
        self._set_covariance(scale * self.fit_.forecast(horizon).cov.mean(axis=0))
        return self


def _lined_up(series: CovarianceSeries, returns: Any) -> CovarianceSeries:
    """The days and assets of `returns`, wherever the series has labels to find them by."""
    cov, dates, assets = series.cov, series.dates, series.assets
    if assets != [str(i) for i in range(len(assets))]:
        names, position = list(map(str, returns.columns)), {a: i for i, a in enumerate(assets)}
        if absent := [name for name in names if name not in position]:
            raise InputError(f"realized_cov has no asset {listing(absent)}")
        order = [position[name] for name in names]
        cov, assets = cov[:, order][:, :, order], names
    if dates is not None and hasattr(getattr(returns, "index", None), "date"):
        wanted = np.array(returns.index.date, dtype="datetime64[D]")
        if (lacking := wanted[~np.isin(wanted, dates)]).size:
            raise InputError(f"realized_cov has no day {listing(lacking)}")
        cov, dates = cov[np.searchsorted(dates, wanted)], wanted
    return CovarianceSeries(cov, dates, assets)
