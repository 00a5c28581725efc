"""What a refitter is asked for, a chunk of windows, and what it gives back."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.fit import Fit, Refit, overflow_message


@dataclass(frozen=True)
class Windows:
    """Consecutive origins of a backtest. Origin k has seen the days before k, and forecasts day k.

    The first origin has a refit, and so has every `refit_every`-th after it. A refit trains on the
    last `length` days, or on all. At the other origins, the latest fit has observed the days since.
    """

    origins: range
    length: int | None = None
    refit_every: int = 1
    horizon: int = 1

    @classmethod
    def single(cls, n_days: int) -> Windows:
        return cls(range(n_days, n_days + 1))

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, positions: slice) -> Windows:
        """`positions` must begin on a refit."""
        return dataclasses.replace(self, origins=self.origins[positions])

    def counted_from(self, day: int) -> Windows:
        origins = range(self.origins.start - day, self.origins.stop - day)
        return dataclasses.replace(self, origins=origins)

    @property
    def stops(self) -> IntArray:
        """For each refit, the day after its training days."""
        return np.arange(self.origins.start, self.origins.stop, self.refit_every, dtype=np.int64)

    @property
    def firsts(self) -> IntArray:
        """For each refit, its first training day."""
        return np.zeros_like(self.stops) if self.length is None else self.stops - self.length

    @property
    def refit_of(self) -> IntArray:
        """For each origin, the number of its latest refit."""
        return np.arange(len(self), dtype=np.int64) // self.refit_every


@dataclass(frozen=True)
class Forecasts:
    """The forecasts of a chunk's first origins, which need not be all of them."""

    cov: FloatArray
    """(origins, horizon, d, d)."""
    repaired: BoolArray
    """(origins, horizon)."""
    refits: list[Refit]
    """One for each of these origins that has a refit."""
    failures: dict[int, str] = field(default_factory=dict)
    """By position, the origins that have a fit but no forecast, with the cause."""
    error: Exception | None = None
    """Why the origin after these could not be fitted. The refitter is then of no further use."""

    @classmethod
    def of(cls, fit: Fit, horizon: int, refits: list[Refit]) -> Forecasts:
        """Those of one origin."""
        try:
            cov, repaired = fit._matrices(horizon)
        except MemoryError:
            raise
        except Exception as error:
            cov = np.tile(np.eye(len(fit.assets)), (1, horizon, 1, 1))
            return cls(cov, np.zeros((1, horizon), np.bool_), refits, {0: cause_of(error)})
        return cls(cov[None], repaired[None], refits)

    @classmethod
    def join(cls, parts: Sequence[Forecasts]) -> Forecasts:
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        return cls(
            np.concatenate([part.cov for part in parts]),
            np.concatenate([part.repaired for part in parts]),
            [refit for part in parts for refit in part.refits],
            {
                start + position: cause
                for start, part in zip(starts, parts, strict=False)
                for position, cause in part.failures.items()
            },
            parts[-1].error,
        )

    def __len__(self) -> int:
        return len(self.cov)

    def fail(self, origins: BoolArray, cause: str) -> None:
        """Records a failure. The identity takes the forecast's place, so wrappers can go on."""
        for position in np.flatnonzero(origins).tolist():
            self.failures.setdefault(position, cause)
            self.cov[position] = np.eye(self.cov.shape[-1])

    def fail_where_not_finite(self) -> None:
        finite = np.asarray(np.isfinite(self.cov).all(axis=(2, 3)))
        for position in np.flatnonzero(~finite.all(axis=1)):
            self.fail(np.arange(len(self)) == position, overflow_message(finite[position]))

    def cut(self, windows: Windows, error: Exception) -> Forecasts:
        """Those of `windows`, after which a fit raised `error`."""
        count = len(windows)
        failures = {at: cause for at, cause in self.failures.items() if at < count}
        refits = self.refits[: len(windows.stops)]
        return Forecasts(self.cov[:count], self.repaired[:count], refits, failures, error)


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
