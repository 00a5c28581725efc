"""What the fits of `OnFactors` and `CloseToClose` take from the fit inside them."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray, StrPath
from pycaw.models.adapter import AdaptedFit
from pycaw.models.estimates import Estimate
from pycaw.models.fit import Concern, Fit, RepairingFit
from pycaw.series import CovarianceSeries


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WrappingFit(RepairingFit):
    _inner: Fit

    @property
    def params(self) -> FloatArray:
        """Those of the wrapped model."""
        return self._inner.params

    @property
    def param_names(self) -> list[str]:
        """Those of the wrapped model."""
        return self._inner.param_names

    @property
    def std_errors(self) -> FloatArray:
        """Those of the wrapped model."""
        return self._inner.std_errors

    @property
    def n_params(self) -> int:
        """Those of the wrapped model. What the wrapper adds is made of sample means."""
        return self._inner.n_params

    @property
    def converged(self) -> bool:
        """Whether the wrapped model's estimate is an optimum."""
        return self._inner.converged

    def save(self, path: StrPath) -> None:
        inner = self._inner
        while isinstance(inner, WrappingFit):
            inner = inner._inner
        if isinstance(inner, AdaptedFit):
            raise InputError(
                f"pycaw cannot save a fit of your own model, {inner._title()}; use pickle, or "
                "subclass pycaw.Model"
            )
        super().save(path)

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        return self._inner._estimates(quickly=quickly)

    def _facts(self) -> list[str]:
        return self._inner._facts() + self._own_facts()

    def _summary(self) -> list[str]:
        return self._inner._summary() + self._own_facts()

    def _concerns(self) -> list[Concern]:
        return self._inner._concerns()

    def _lack_in(self, new: CovarianceSeries) -> str | None:
        return self._inner._lack_in(new)

    @abstractmethod
    def _own_facts(self) -> list[str]: ...
