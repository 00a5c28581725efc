"""A CAW process at one moment: its parameters and its last days, stepped forward."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from pycaw._utils.caw_shape import CawShape, both_fell, falls_of
from pycaw._utils.linalg import floor_eigenvalues, symmetrize
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray

_Latest: TypeAlias = tuple[FloatArray, ...]


class CawDays(NamedTuple):
    """(T, r, r) matrices, with their (T, r) returns if the model is asymmetric."""

    cov: FloatArray
    returns: FloatArray | None = None

    def run(self, first: int, stop: int) -> CawDays:
        returns = None if self.returns is None else self.returns[first:stop]
        return CawDays(self.cov[first:stop], returns)


@dataclass(frozen=True, kw_only=True, eq=False)
class CawProcess(Stored, stored_as="caw-process"):
    """`lags` holds the B, A and G matrices. `means`, `seen` and `fallen` hold S, X and N, the
    latest day first.

    Each of their matrices may be a stack, for the processes at many of a backtest's origins.
    """

    nu: float
    intercept: FloatArray
    lags: FloatArray
    is_diagonal: bool
    means: _Latest
    seen: _Latest
    components: tuple[int, ...] = ()
    fallen: _Latest = ()
    fall_rule: _Latest = ()
    """If asymmetric, a share and an offset: N is expected to be offset + share * X."""

    @classmethod
    def from_core(cls, shape: CawShape, nu: float, state: FloatArray) -> CawProcess:
        """From what a kernel's `process` gives, or from a stack of those."""
        matrices = np.ascontiguousarray(np.moveaxis(state, -3, 0))
        n_fallen = shape.memory if shape.asymmetric else 0
        ends = np.cumsum([1, shape.n_lags, shape.p, shape.memory, n_fallen])
        (intercept,), lags, means, seen, fallen, fall_rule = np.split(matrices, ends)
        return cls(
            nu=nu,
            intercept=intercept,
            lags=lags,
            is_diagonal=shape.form != "full",
            means=tuple(means),
            seen=tuple(seen),
            components=shape.components,
            fallen=tuple(fallen),
            fall_rule=tuple(fall_rule),
        )

    @functools.cached_property
    def shape(self) -> CawShape:
        """As far as the recursion shows it: its intercept and its start are behind it."""
        p, q = len(self.means), 1 if self.components else len(self.seen)
        form, r = "diagonal" if self.is_diagonal else "full", self.lags.shape[-1]
        return CawShape(r, p, q, form, "full", "first", bool(self.fallen), self.components)

    @functools.cached_property
    def persistence(self) -> FloatArray:
        """The spectral radius of the map from a steady S to the next."""
        if self.is_diagonal:
            return np.asarray(np.abs(self._operator()).max(axis=(-2, -1)))
        return np.asarray(np.abs(np.linalg.eigvals(self._operator())).max(axis=-1))

    def long_run_mean(self) -> FloatArray:
        drift = self._effect_of_falls(self.fall_rule[1]) if self.fallen else 0
        return symmetrize(self._accumulate(self.intercept + drift))

    def shifts_of_means(self, days: CawDays, means: FloatArray) -> list[FloatArray]:
        """What each day's surprise adds, in the long run, to the sum of all X, and of all N."""
        surprises = days.cov - means
        impulses = surprises - sum(b @ surprises @ b.T for b in self.lags[: len(self.means)])
        if days.returns is None:
            return [self._accumulate(impulses)]
        fallen = both_fell(falls_of(days.returns)) * days.cov - self._expected_falls(days.cov)
        shifts = self._accumulate(impulses + self._effect_of_falls(fallen))
        return [shifts, self.fall_rule[0] * shifts + fallen]

    def advance(self, days: CawDays) -> CawProcess:
        shares = None if days.returns is None else both_fell(falls_of(days.returns))
        latest = self.means, self.seen, self.fallen
        for t, day in enumerate(days.cov):
            fallen = None if shares is None else shares[t] * day
            latest = _remember(latest, self._next_mean(latest), day.copy(), fallen)
        return dataclasses.replace(self, means=latest[0], seen=latest[1], fallen=latest[2])

    def expect(self, horizon: int) -> FloatArray:
        """S for the next days. Beyond the first, X and N are replaced by their expectations."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(list(self._walk(horizon, lambda mean: mean, self._expected_falls)))

    def draw(
        self, horizon: int, n_paths: int, rng: np.random.Generator, returns: FloatArray | None
    ) -> Iterator[FloatArray]:
        """Random (n_paths, r, r) matrices, day by day.

        The series fall as they did on a random day of the training `returns`.
        """
        shape = (n_paths, *self.intercept.shape)

        def fall(day: FloatArray) -> FloatArray:
            assert returns is not None
            return self.fall_rule[1] + both_fell(rng.choice(falls_of(returns), n_paths)) * day

        return self._walk(
            horizon, lambda mean: wishart(np.broadcast_to(mean, shape), self.nu, rng), fall
        )

    def _walk(
        self,
        horizon: int,
        observe: Callable[[FloatArray], FloatArray],
        fall: Callable[[FloatArray], FloatArray],
    ) -> Iterator[FloatArray]:
        latest = self.means, self.seen, self.fallen
        for _ in range(horizon):
            check_cancelled()
            day = observe(mean := self._next_mean(latest))
            latest = _remember(latest, mean, day, fall(day) if self.fallen else None)
            yield day

    def _next_mean(self, latest: tuple[_Latest, _Latest, _Latest]) -> FloatArray:
        return core.caw_next_means(self.shape.spec, (self.intercept, *self.lags, *sum(latest, ())))

    def _expected_falls(self, cov: FloatArray) -> FloatArray:
        share, offset = self.fall_rule
        return offset + share * cov

    def _effect_of_falls(self, fallen: FloatArray) -> FloatArray:
        """What a steady N adds to S while X stays the same."""
        rising, falling = np.split(self.lags[len(self.means) :], 2)
        terms = zip(rising, falling, strict=True)
        return np.asarray(sum(g @ fallen @ g.T - a @ fallen @ a.T for a, g in terms))

    def _accumulate(self, impulses: FloatArray) -> FloatArray:
        """Matrices plus all their later echoes through the lags."""
        if self.is_diagonal:
            total: FloatArray = impulses / (1 - self._operator())
        else:
            flat = impulses.reshape(-1, self.intercept.size).T
            total = np.linalg.solve(np.eye(len(flat)) - self._operator(), flat).T.astype(float)
        return total.reshape(impulses.shape)

    def _operator(self) -> FloatArray:
        """The sum of the lags' linear maps: a weight for each entry, or on flattened matrices."""
        shares = np.ones_like(self.lags)
        if self.fallen:
            rising, falling = np.split(shares[len(self.means) :], 2)
            rising[:], falling[:] = 1 - self.fall_rule[0], self.fall_rule[0]
        if self.is_diagonal:
            diagonals = self.lags.diagonal(0, -2, -1)
            return np.asarray((diagonals[..., :, None] * diagonals[..., None, :] * shares).sum(0))
        size = self.lags.shape[-1] ** 2
        operator: FloatArray = np.einsum("n...ik,n...jl,n...kl->...ijkl", *[self.lags] * 2, shares)
        return operator.reshape(*operator.shape[:-4], size, size)


def _remember(
    latest: tuple[_Latest, _Latest, _Latest],
    mean: FloatArray,
    day: FloatArray,
    fallen: FloatArray | None,
) -> tuple[_Latest, _Latest, _Latest]:
    means, seen, falls = latest
    falls = falls if fallen is None else (fallen, *falls[:-1])
    return (mean, *means)[: len(means)], (day, *seen[:-1]), falls


def stein_losses(x: FloatArray, means: FloatArray) -> FloatArray:
    traces = np.trace(np.linalg.solve(means, x), axis1=1, axis2=2)
    losses: FloatArray = np.linalg.slogdet(means)[1] - np.linalg.slogdet(x)[1] + traces - x.shape[1]
    return losses


def wishart(means: FloatArray, nu: float, rng: np.random.Generator) -> FloatArray:
    """One draw for each of the (n, r, r) means, by Bartlett's decomposition, for any real nu."""
    n, r, _ = means.shape
    try:
        roots = np.linalg.cholesky(means)
    except np.linalg.LinAlgError:  # A targeted intercept can be indefinite, and so can X - N.
        roots = np.linalg.cholesky(floor_eigenvalues(means, np.ones(r))[0])
        # Flooring adds variance, which would build up along a path. Only correlations give way.
        wanted, floored = means.diagonal(0, 1, 2), (roots**2).sum(axis=2)
        roots *= np.sqrt(np.where(wanted > 0, wanted / floored, 1))[:, :, None]
    bartlett = np.tril(rng.standard_normal((n, r, r)), -1)
    index = np.arange(r)
    bartlett[:, index, index] = np.sqrt(rng.chisquare(nu - index, (n, r)))
    half = roots @ bartlett
    return symmetrize(half @ half.swapaxes(1, 2)) / nu
