"""What a fitted CAW reports, alone or under the factor model."""

from __future__ import annotations

import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import MAX_HORIZON, check_memory, float_array, real_number, whole_number
from pycaw._utils.errors import InputError, counted, warn
from pycaw._utils.extras import pl
from pycaw._utils.linalg import symmetrize
from pycaw._utils.types import FloatArray
from pycaw.models.caw.estimate import CawEstimate, fit_concerns
from pycaw.models.caw.inference import (
    count_squared,
    daily_loglik,
    residual_tests,
    robust_covariance,
    symmetry_test,
)
from pycaw.models.estimates import Estimate, labelled
from pycaw.models.factors.bases import sandwich
from pycaw.models.fit import Concern, RepairingFit
from pycaw.series import CovarianceSeries

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# Orders up to this are compared over the same days, whichever of them are fitted.
_DAYS_LEFT_OUT = 5
# Standard errors of larger models take too long for a summary, and come only on request.
_MOST_FOR_SUMMARY = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WishartFit(RepairingFit):
    """Estimates, tests and likelihoods are those of the training days; `update` keeps them."""

    _estimate: CawEstimate

    @property
    def n_params(self) -> int:
        """The length of `params`. Loadings and sample means are not counted, as in the paper."""
        return 1 + len(self._estimate.coefficients)

    @property
    def converged(self) -> bool:
        """Whether the largest absolute gradient of the mean loss is at most 1e-6."""
        return self._estimate.converged

    @property
    def optimization_result(self) -> OptimizeResult | None:
        """The run of BFGS that took the best start to its optimum.

        Returns
        -------
        scipy.optimize.OptimizeResult or None
            `optimizer` says who ran it, "scipy" or "native". `nit` counts its steps and `nfev` its
            evaluations. `success` is `converged`; `status` is then 0, and `message` says why it
            stopped. `fun` is the mean Stein loss, and `x` and `jac` are the coefficients and the
            gradient in units that make each series' mean variance one. None for given parameters,
            and for a fit that pycaw 0.1 saved.

        Examples
        --------
        >>> import pycaw
        >>> fit = pycaw.FactorCAW(2).fit(pycaw.simulate.factor_caw(5, 200, b=0.6).series)
        >>> fit.optimization_result.optimizer
        'scipy'
        """
        from scipy.optimize import OptimizeResult

        if (result := self._estimate.optimization) is None:
            return None
        return OptimizeResult(**dataclasses.asdict(result) | {"status": result.status})

    @property
    def mean_loglik(self) -> float:
        """The mean log-likelihood over the training days: the paper's equation 11."""
        return self._estimate.mean_loglik

    @property
    def loglik(self) -> float:
        """The sum of the training days' log-likelihoods."""
        return self.mean_loglik * len(self._estimate.matrices)

    @property
    def params(self) -> FloatArray:
        """The vector (nu, C, each B, each A, each G), as `kernels.CawLikelihood` takes it."""
        estimate = self._estimate
        scaled = estimate.coefficients * estimate.shape.units(estimate.sd)
        return np.concatenate([[self.nu], scaled])

    @property
    def param_names(self) -> list[str]:
        """The names of `params`, such as "A1[0]"."""
        return ["nu", *self._estimate.shape.names()]

    @property
    def nu(self) -> float:
        """The degrees of freedom."""
        return self._estimate.process.nu

    @property
    def A(self) -> FloatArray:
        """The (q, r, r) coefficients on the lags of the data, or one for each component."""
        shape = self._estimate.shape
        return shape.lag_matrices(self.params[1:])[shape.p : shape.p + shape.n_terms]

    @property
    def G(self) -> FloatArray:
        """The coefficients that take the place of `A` where both series fell: `A` if symmetric."""
        shape = self._estimate.shape
        return shape.lag_matrices(self.params[1:])[-shape.n_terms :]

    @property
    def B(self) -> FloatArray:
        """The (p, r, r) coefficients on the lags of S."""
        return self._estimate.shape.lag_matrices(self.params[1:])[: self._estimate.shape.p]

    @property
    def intercept(self) -> FloatArray:
        """The (r, r) constant of the recursion: CC', or what targeting implies."""
        return self._estimate.process.intercept * self._estimate.units

    @property
    def fitted(self) -> FloatArray:
        """S(t) for the training days, (T, r, r)."""
        return self._estimate.fitted() * self._estimate.units

    @property
    def repaired_days(self) -> int:
        """How many of the r x r matrices seen, in `update` too, had eigenvalues floored."""
        return self._estimate.repaired_days

    @property
    def persistence(self) -> float:
        """The spectral radius of the summed lags; if diagonal, the largest sum of squares.

        In an asymmetric model, G has the weight of the share of days that fell, and A the rest.
        """
        return float(self._estimate.process.persistence)

    @property
    def stationary(self) -> bool:
        """Whether persistence is below one."""
        return self.persistence < 1

    @property
    def long_run_mean(self) -> FloatArray | None:
        """The (d, d) matrix that far forecasts approach; None if the fit is not stationary."""
        if not self.stationary:
            return None
        far = self._far_forecast(self._estimate.process.long_run_mean() * self._estimate.units)
        mean: FloatArray = self._widen(far[None])[0]
        return mean

    @property
    def cov_params(self) -> FloatArray:
        """The robust (sandwich) covariance of `params`; NaN if the optimum is not strict."""
        return self._cov_params.copy()

    @property
    def std_errors(self) -> FloatArray:
        """Robust standard errors of `params`. They take loadings as known.

        They are NaN for a lag or an entry of C that is zero, which is the boundary of the model.
        """
        return np.sqrt(self._cov_params.diagonal())

    @property
    def aic(self) -> float:
        """Akaike's criterion, from `information_criteria()`."""
        return self.information_criteria()["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from `information_criteria()`."""
        return self.information_criteria()["bic"]

    def information_criteria(self, *, skip: int | None = None) -> dict[str, float]:
        """The criteria that compare orders. They charge only `params`, as the likelihood does.

        Parameters
        ----------
        skip : int, optional
            The first days to leave out. They fit perfectly, which flatters high orders. The
            default, 5 or else max(p, q), makes all orders up to 5 comparable.

        Returns
        -------
        dict of str to float
            "aic", "bic" and "hqic", and the "loglik" behind them.

        Examples
        --------
        >>> fit = pycaw.FactorCAW(1).fit(pycaw.simulate.factor_caw(3, 200, b=0.6).series)
        >>> fit.information_criteria()["bic"] == fit.bic
        True
        """
        daily, warm_up = daily_loglik(self._estimate), self._estimate.shape.warm_up
        skip = max(_DAYS_LEFT_OUT, warm_up) if skip is None else skip
        daily = daily[whole_number("skip", skip, warm_up, len(daily) - 1) :]
        loglik, log_days, k = float(daily.sum()), math.log(len(daily)), len(self.params)
        penalties = {"aic": 2, "bic": log_days, "hqic": 2 * math.log(max(log_days, 1))}
        return {name: k * each - 2 * loglik for name, each in penalties.items()} | {
            "loglik": loglik
        }

    def diagnostics(self, *, lags: int | None = None) -> pl.DataFrame:
        """Tests of the residuals. A small p-value speaks against the model.

        "Ljung-Box" looks for serial correlation in the entries of the standardised matrices.
        "Wishart KS" compares variances and tr(S^-1 X) with their chi-squared distributions.
        "Symmetry", of an asymmetric fit, is Wald's test that each G equals its A; it leaves out a
        pair of which one is zero, and is null if none is left. All are of the training days;
        a backtest's `diagnostics` tests days that the model has not seen.

        Parameters
        ----------
        lags : int, optional
            Those of the Ljung-Box test; by default 10.

        Returns
        -------
        polars.DataFrame
            The columns `test`, `series`, `statistic` and `p_value`.

        Examples
        --------
        >>> fit = pycaw.FactorCAW(1).fit(pycaw.simulate.factor_caw(3, 200, b=0.6).series)
        >>> fit.diagnostics()["test"].to_list()
        ['Ljung-Box', 'Wishart KS', 'Wishart KS']
        """

        most = len(self._estimate.matrices) - self._estimate.shape.warm_up - 2
        lags = min(10, most) if lags is None else whole_number("lags", lags, 1, most)
        rows: list[Any] = residual_tests(self._estimate, self._series_names(), lags)
        if self._estimate.shape.asymmetric:
            found = symmetry_test(self._estimate, self._cov_params) or (None, None)
            rows.append(("Symmetry", "all", *found))
        return pl.DataFrame(rows, schema=["test", "series", "statistic", "p_value"], orient="row")

    def simulate(self, horizon: int = 1, *, n_paths: int = 1000, seed: int = 0) -> FloatArray:
        """Random futures of the realized matrices.

        Parameters
        ----------
        horizon : int, default 1
            The number of days.
        n_paths : int, default 1000
            The number of futures.
        seed : int, default 0
            Their seed.

        Returns
        -------
        ndarray of shape (n_paths, horizon, d, d)
            Drawn with the parameters taken as known. They average to `forecast`. Under a factor
            model only the factors are random, and the assets follow by their regression on them.
            Under an asymmetric one, the series fall as they did on a random training day.

        Examples
        --------
        >>> fit = pycaw.FactorCAW(1).fit(pycaw.simulate.factor_caw(3, 200, b=0.6).series)
        >>> fit.simulate(5, n_paths=10).shape
        (10, 5, 3, 3)
        """
        horizon, n_paths = _checked_paths(horizon, n_paths)
        scenarios, d = self._scenarios(horizon, n_paths, seed), len(self.assets)
        check_memory("the paths", 8 * n_paths * (horizon + 3) * d * d)
        paths = np.empty((n_paths, horizon, d, d))
        for step, (rest, slopes, draws) in enumerate(scenarios):
            paths[:, step] = rest + sandwich(slopes[None], draws[None])[0]
        return paths

    def portfolio_volatility(
        self,
        weights: ArrayLike,
        horizon: int = 1,
        *,
        level: float = 0.95,
        n_paths: int = 10_000,
        seed: int = 0,
    ) -> pl.DataFrame:
        """A portfolio's forecast daily volatility, with an interval for the realized one.

        Parameters
        ----------
        weights : array_like of shape (d,), mapping or pandas.Series
            In the order of `assets`, or by name.
        horizon : int, default 1
            The number of days.
        level : float, default 0.95
            The interval's probability. Its ends are quantiles of the paths of `simulate`.
        n_paths : int, default 10000
            The simulated futures behind the interval.
        seed : int, default 0
            Their seed.

        Returns
        -------
        polars.DataFrame
            The columns `horizon`, `date`, `volatility`, `lower` and `upper`.

        Examples
        --------
        >>> fit = pycaw.FactorCAW(1).fit(pycaw.simulate.factor_caw(3, 200, b=0.6).series)
        >>> day = fit.portfolio_volatility([0.4, 0.3, 0.3]).row(0, named=True)
        >>> day["lower"] < day["volatility"] < day["upper"]
        True
        """

        horizon, n_paths = _checked_paths(horizon, n_paths)
        tail = (1 - real_number("level", level, 0, 1)) / 2
        w, forecast = self._ordered_weights(weights), self.forecast(horizon)
        self._narrow(w)  # Refuses a weight on an asset that is gone.
        expected, bounds = np.nan_to_num(forecast.cov) @ w @ w, np.empty((horizon, 2))
        for step, (rest, slopes, draws) in enumerate(self._scenarios(horizon, n_paths, seed)):
            constant, exposures = np.nan_to_num(rest) @ w @ w, w @ slopes
            variances = np.maximum(constant + draws @ exposures @ exposures, 0)
            bounds[step] = np.sqrt(np.quantile(variances, [tail, 1 - tail]))
            if step == 0 and constant > 0.5 * expected[0]:
                warn(
                    f"the factors carry only {1 - constant / expected[0]:.0%} of this portfolio's "
                    "variance, and only they are random in the paths, so the interval is too narrow"
                )
        dates = [None] * horizon if forecast.dates is None else forecast.dates.tolist()
        return pl.DataFrame(
            {
                "horizon": np.arange(1, horizon + 1),
                "date": pl.Series(dates, dtype=pl.Date),
                "volatility": np.sqrt(expected),
                "lower": bounds[:, 0],
                "upper": bounds[:, 1],
            }
        )

    @abstractmethod
    def _series_names(self) -> list[str]:
        """What the r rows of the modelled matrices are called."""

    @abstractmethod
    def _far_forecast(self, mean: FloatArray) -> FloatArray:
        """The assets' matrix that goes with the modelled matrices' long-run mean."""

    @abstractmethod
    def _regression(self, cov: FloatArray, mean: FloatArray) -> FloatArray:
        """The slopes of the assets on the modelled series, given a day's forecasts of both."""

    @functools.cached_property
    def _cov_params(self) -> FloatArray:
        if self._estimate.is_fixed:
            return np.full((len(self.params),) * 2, np.nan)
        return robust_covariance(self._estimate)

    def _scenarios(
        self, horizon: int, n_paths: int, seed: int
    ) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
        """For each day a matrix R, slopes L and draws F, whose scenarios are R + L F L'.

        R is what the regression leaves of the forecast. So every scenario is positive definite,
        and their mean is the forecast.
        """
        estimate, rng = self._estimate, np.random.default_rng(whole_number("seed", seed, 0))
        shape = estimate.shape
        n_kept = 6 + shape.p + min(horizon, shape.memory) * (2 if shape.asymmetric else 1)
        check_memory("the paths", 8 * n_kept * n_paths * estimate.units.size)
        means, forecasts = estimate.predict(horizon)[0], self._predict(horizon)[0]
        draws = estimate.process.draw(horizon, n_paths, rng, estimate.returns)

        def scenario(cov: FloatArray, mean: FloatArray) -> tuple[FloatArray, FloatArray]:
            slopes = self._regression(cov, mean)
            slopes = self._roster.widen_slopes(slopes) if self._roster else slopes
            return self._widen(cov[None])[0] - symmetrize(slopes @ mean @ slopes.T), slopes

        return (
            (*scenario(cov, mean), day * estimate.units)
            for cov, mean, day in zip(forecasts, means, draws, strict=True)
        )

    def _ordered_weights(self, weights: ArrayLike) -> FloatArray:
        assets = self.assets
        if hasattr(weights, "items"):
            by_name = {str(name): weight for name, weight in weights.items()}
            if unknown := by_name.keys() - set(assets):
                raise InputError(f"the weights name {min(unknown)!r}, which is not an asset")
            weights = [by_name.get(name, 0.0) for name in assets]
        array = float_array("weights", weights)
        if array.shape != (len(assets),) or not np.isfinite(array).all():
            raise InputError(f"weights must be {len(assets)} finite numbers, one for each asset")
        return array

    def _lack_in(self, new: CovarianceSeries) -> str | None:
        if self._estimate.returns is None or not (n := np.isnan(new.returns).all(axis=1).sum()):
            return None
        return (
            f"no return is known on {n} of the {counted(len(new), 'new day')}, so the asymmetric "
            "CAW takes a fall and a rise to be equally likely there"
        )

    def _n_trained(self) -> int:
        return len(self._estimate.matrices)

    def _order(self) -> str:
        shape = self._estimate.shape
        words = [f"CAW({shape.p},{shape.q})", f"{shape.form} form", f"{shape.intercept} intercept"]
        if shape.asymmetric:
            words.append("asymmetric")
        if shape.components:
            words.append(f"components of {'/'.join(map(str, shape.components))} days")
        if shape.initial == "mean":
            words.append("started at the mean")
        return ", ".join(words)

    def _facts(self) -> list[str]:
        criteria, state = (
            self.information_criteria(),
            "converged" if self.converged else "not converged",
        )
        return [
            f"Log-likelihood {self.loglik:.4f} (mean {self.mean_loglik:.6f}), "
            f"AIC {criteria['aic']:.2f}, BIC {criteria['bic']:.2f}",
            f"{self.n_params} parameters, {'given' if self._estimate.is_fixed else state}, "
            f"persistence {self.persistence:.4f}",
            *self._unknown_returns(),
        ]

    def _unknown_returns(self) -> Iterator[str]:
        if (returns := self._estimate.returns) is not None and (n := np.isnan(returns).sum()):
            yield (
                f"{n:,} of {counted(returns.size, 'return')} unknown, and counted as falling with "
                "the day's known ones"
            )

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        is_slow = quickly and len(self._estimate.sd) > _MOST_FOR_SUMMARY
        errors = np.full(len(self.params), np.nan) if is_slow else self.std_errors
        counts = count_squared(self._estimate, self.params, errors)
        rows = zip(labelled(self.param_names, self.params, errors), counts, strict=True)
        return [row._replace(n_squared=count) for row, count in rows]

    def _summary(self) -> list[str]:
        lines = [*self._facts(), f"{'':10}{'estimate':>13}{'std. error':>13}"]
        for name, value, error, _ in self._estimates(quickly=True)[: len(self.params)]:
            lines.append(
                f"{name:10}{value:13.5g}{'-' if math.isnan(error) else f'{error:.3g}':>13}"
            )
        return lines

    def _concerns(self) -> list[Concern]:
        return fit_concerns(self._estimate, self.persistence, self.n_days)


def _checked_paths(horizon: int, n_paths: int) -> tuple[int, int]:
    return whole_number("horizon", horizon, 1, MAX_HORIZON), whole_number("n_paths", n_paths, 1)
