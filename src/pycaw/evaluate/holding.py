"""Holds one portfolio through one model's forecasts: its weights, their drift, and its trades."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycaw._utils.checks import float_array, real_number, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.evaluate.losses import by_assets, submatrices

Rule: TypeAlias = Literal["min-variance", "long-only", "equal"] | Callable[..., ArrayLike]
Run: TypeAlias = tuple[FloatArray, BoolArray, BoolArray]
"""Successive days' forecasts, whether each was made, and whether it is positive definite."""


def _min_variance(cov: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.solve(cov, np.ones((*cov.shape[:2], 1)))[:, :, 0])


def _long_only(cov: FloatArray) -> FloatArray:
    """But for its scale, the minimum is that of |L'w - L^-1 1| over w >= 0, where F = LL'."""
    from scipy.linalg.blas import dtrsv
    from scipy.optimize import nnls

    weights = np.ones(cov.shape[:2])
    roots = np.linalg.cholesky(cov / cov.diagonal(0, 1, 2).mean(axis=1)[:, None, None])
    for own, root in zip(weights, roots, strict=True):
        own[:] = nnls(root.T, dtrsv(root.T, own, trans=1), maxiter=30 * len(own))[0]
    return weights


RULES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "min-variance": _min_variance,
    "long-only": _long_only,
    "equal": lambda cov: np.ones(cov.shape[:2]),
}
"""Each gives the weights of stacked forecasts, before they are scaled to sum to one."""


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """How forecasts become trades."""

    rule: Rule
    rebalance_every: int = 1
    cost: float = 0.0
    target_volatility: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.rule) and not (isinstance(self.rule, str) and self.rule in RULES):
            raise InputError(
                f"rule must be one of {', '.join(RULES)}, or a function; not {self.rule!r}"
            )
        whole_number("rebalance_every", self.rebalance_every, 1)
        real_number("cost", self.cost, 0, 1)
        target = self.target_volatility
        if target is not None and real_number("target_volatility", target, 0) == 0:
            raise InputError("target_volatility must be above 0")


def require_returns(returns: FloatArray, purpose: str) -> None:
    if np.isnan(returns).all():
        raise InputError(
            f"{purpose} needs the returns of the days that were forecast; make the series "
            "from prices, or pass returns= to CovarianceSeries"
        )


class Holding:
    """One portfolio's days. Those on which it does not exist, as before its first trade, are NaN.

    `returns` are the assets' log returns, and `dates` name the days in errors.
    """

    def __init__(
        self, strategy: Strategy, returns: FloatArray, dates: NDArray[Any], assets: Sequence[str]
    ) -> None:
        self._strategy, self._dates, self._assets = strategy, dates, np.array(assets, object)
        self._returns = returns
        self._wants_names = callable(strategy.rule) and _takes_assets(strategy.rule)
        self._present: FloatArray | None = None
        self._last_period = -1
        self.weights = np.full(returns.shape, np.nan)
        self.gross, self.turnover, self.variance = np.full((3, len(returns)), np.nan)
        self.traded, self.failed, self.indefinite = np.zeros((3, len(returns)), np.bool_)
        self.n_delisted = 0

    @property
    def net(self) -> FloatArray:
        return self.gross - self._strategy.cost * self.turnover

    @property
    def n_unknown_returns(self) -> int:
        return int((np.isnan(self._returns) & (np.abs(self.weights) > 0)).sum())

    def follow(self, runs: Iterable[Run]) -> Holding:
        first = 0
        for cov, made, definite in runs:
            days = slice(first, first := first + len(cov))
            active = ~np.isnan(cov.diagonal(0, 1, 2)) & made[:, None]
            self.failed[days], self.indefinite[days] = ~made, made & ~definite
            self._choose_trading_days(days, np.asarray(active.any(axis=1)), definite)
            self._hold(days, cov, active)
            weights = self.weights[days]
            known = cov if active.all() else np.where(np.isnan(cov), 0, cov)
            variance = (weights[:, None] @ known @ weights[:, :, None])[:, 0, 0]
            self.variance[days] = np.where(made & (variance >= 0), variance, np.nan)
        return self

    def _choose_trading_days(self, days: slice, made: BoolArray, definite: BoolArray) -> None:
        """Each period's first day with a usable forecast."""
        strategy = self._strategy
        needs_matrix = strategy.rule != "equal" or strategy.target_volatility is not None
        usable = days.start + np.flatnonzero(made & definite if needs_matrix else made)
        periods = usable // min(strategy.rebalance_every, len(self.gross))
        self.traded[usable] = np.diff(periods, prepend=self._last_period) > 0
        self._last_period = int(periods.max(initial=self._last_period))

    def _hold(self, days: slice, cov: FloatArray, active: BoolArray) -> None:
        """Goes from trade to trade. Each span's drift follows from its assets' growth so far."""
        rule, present, traded = self._strategy.rule, self._present, self.traded[days]
        wanted, before = np.zeros((2, *active.shape))
        if not callable(rule):
            self._fill_wanted(wanted, RULES[rule], np.flatnonzero(traded), cov, active)
        logs = np.where(np.isnan(self._returns[days]), 0, self._returns[days])
        begins = np.arange(len(cov)) * traded
        sums = logs.cumsum(axis=0)
        gains = np.expm1(sums - (sums - logs)[np.maximum.accumulate(begins)])
        edges = [0, *begins[begins > 0].tolist(), len(cov)]
        for first, stop in itertools.pairwise(edges):
            t = days.start + first
            if traded[first]:
                if callable(rule):
                    own = active[first]
                    wanted[first, own] = self._ask(rule, t, cov[first], own, present)
                # The first purchase is free.
                before[first] = wanted[first] if present is None else present
                present = wanted[first]
            if present is not None:
                present = self._drift(t, present, gains[first:stop])
        self._present = present
        self.gross[days] = gross = np.einsum("ti,ti->t", self.weights[days], np.expm1(logs))
        turnover = np.zeros(len(cov))
        turnover[traded] = np.abs(wanted[traded] - before[traded]).sum(axis=1)
        self.turnover[days] = np.where(np.isnan(gross), np.nan, turnover)
        self.n_delisted += int(np.count_nonzero(before[~active]))

    def _drift(self, t: int, weights: FloatArray, gains: FloatArray) -> FloatArray | None:
        """Records the weights from day `t` on, and returns the next; None if all was lost."""
        profits = gains * weights
        values = 1 + profits.sum(axis=1, keepdims=True)
        self.weights[t] = weights
        is_ruined = values.min() <= 0
        n_days = int((values <= 0).argmax()) if is_ruined else len(gains)
        drifted: FloatArray = (weights + profits[:n_days]) / values[:n_days]
        later = drifted if is_ruined else drifted[:-1]
        self.weights[t + 1 : t + 1 + len(later)] = later
        return None if is_ruined else drifted[-1]

    def _fill_wanted(
        self,
        wanted: FloatArray,
        rule: Callable[[FloatArray], FloatArray],
        trades: IntArray,
        cov: FloatArray,
        active: BoolArray,
    ) -> None:
        for rows, assets in by_assets(active[trades]) if trades.size else ():
            found = rule(matrices := submatrices(cov, trades[rows], assets))
            found /= found.sum(axis=1, keepdims=True)
            wanted[np.ix_(trades[rows], assets)] = self._at_target(found, matrices)

    def _ask(
        self,
        rule: Callable[..., ArrayLike],
        t: int,
        cov: FloatArray,
        active: BoolArray,
        present: FloatArray | None,
    ) -> FloatArray:
        """The weights that a user's function wants. It gets copies, which it may change."""
        matrix, n_assets = cov[np.ix_(active, active)], int(active.sum())
        names = {"assets": self._assets[active].tolist()} if self._wants_names else {}
        name = f"the rule's weights for day {self._dates[t]}"
        try:
            held = np.zeros(n_assets) if present is None else present[active]
            answer: Any = rule(matrix.copy(), held, **names)
        except Exception as error:
            error.add_note(f"This came from {name}.")
            raise
        if hasattr(answer, "reindex") and answer.index.dtype.kind not in "iu":  # A pandas series.
            if sorted(map(str, answer.index)) != sorted(self._assets[active]):
                raise InputError(f"the labels of {name} are not the assets that are forecast")
            answer = answer.reindex(self._assets[active])
        weights = float_array(name, answer)
        if weights.shape != (n_assets,) or not np.isfinite(weights).all():
            raise InputError(
                f"{name} must be {n_assets} finite numbers, one for each row of the forecast; "
                f"got {np.array2string(weights, threshold=8)} of shape {weights.shape}"
            )
        return np.asarray(self._at_target(weights[None], matrix[None])[0])

    def _at_target(self, weights: FloatArray, cov: FloatArray) -> FloatArray:
        if (target := self._strategy.target_volatility) is None:
            return weights
        volatility = np.sqrt(weights[:, None] @ cov @ weights[:, :, None])[:, 0]
        return np.asarray(weights * target / np.where(volatility > 0, volatility, 1))


def _takes_assets(rule: Callable[..., ArrayLike]) -> bool:
    try:
        signature = inspect.signature(rule)
    except ValueError:  # Compiled functions may have none.
        return False
    names: dict[str, Any] = {"assets": None} if "assets" in signature.parameters else {}
    try:
        signature.bind(None, None, **names)
    except TypeError:
        raise InputError(
            "a rule takes the forecast and the present weights, as in `lambda cov, weights: ...`"
        ) from None
    return bool(names)
