"""The shape of a CAW model, and the layout of its coefficients in one vector."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from pycaw._utils.checks import MAX_ORDER, check_memory, one_of, whole_number
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray

# In the order of the C++ enumerations.
Form = Literal["scalar", "diagonal", "full"]
Intercept = Literal["diagonal", "full", "target"]
FORMS, INTERCEPTS = get_args(Form), get_args(Intercept)


def check_shape(p: object, q: object, form: object, intercept: object) -> tuple[int, int]:
    one_of("form", form, FORMS)
    one_of("intercept", intercept, INTERCEPTS)
    return whole_number("p", p, 0, MAX_ORDER), whole_number("q", q, 1, MAX_ORDER)


@dataclass(frozen=True)
class CawShape:
    """Coefficients come in the order C, B_1 .. B_p, A_1 .. A_q; matrices are stored by rows."""

    r: int
    p: int
    q: int
    form: str
    intercept: str

    @property
    def warm_up(self) -> int:
        return max(self.p, self.q)

    @cached_property
    def intercept_size(self) -> int:
        return {"diagonal": self.r, "full": self.r * (self.r + 1) // 2}.get(self.intercept, 0)

    @cached_property
    def lag_size(self) -> int:
        return {"scalar": 1, "diagonal": self.r}.get(self.form, self.r**2)

    @cached_property
    def n_coefficients(self) -> int:
        return self.intercept_size + (self.p + self.q) * self.lag_size

    @cached_property
    def codes(self) -> tuple[int, int]:
        """The form and the intercept, as the core takes them."""
        return FORMS.index(self.form), INTERCEPTS.index(self.intercept)

    def kernel(self, matrices: FloatArray, target: FloatArray | None = None) -> core.CawLikelihood:
        check_memory("the likelihood's working copies", 2 * matrices.nbytes)
        return self.unchecked_kernel(matrices, target)

    def unchecked_kernel(
        self, matrices: FloatArray, target: FloatArray | None = None
    ) -> core.CawLikelihood:
        return core.CawLikelihood(matrices, self.p, self.q, *self.codes, target)

    def lags(self, coefficients: FloatArray) -> FloatArray:
        """A view with a row for each B and then each A."""
        lags = coefficients[..., self.intercept_size :]
        return lags.reshape(*lags.shape[:-1], self.p + self.q, self.lag_size)

    def lag_matrices(self, coefficients: FloatArray) -> FloatArray:
        lags = self.lags(coefficients)
        if self.form == "full":
            return lags.reshape(*lags.shape[:-1], self.r, self.r).copy()
        return lags[..., None] * np.eye(self.r)

    def root(self, coefficients: FloatArray) -> FloatArray:
        """C, whose CC' is the intercept; zero under a targeted intercept."""
        c = np.zeros((*coefficients.shape[:-1], self.r, self.r))
        if self.intercept != "target":
            rows, columns = self._places_in_root()
            c[..., rows, columns] = coefficients[..., : self.intercept_size]
        return c

    def _places_in_root(self) -> tuple[IntArray, ...]:
        return np.tril_indices(self.r) if self.intercept == "full" else np.diag_indices(self.r)

    def join(self, root: FloatArray, lags: FloatArray) -> FloatArray:
        """The vector of C and of the lags' rows; or with a leading axis on both, a row for each."""
        rows, columns = self._places_in_root()
        c = root[..., rows, columns][..., : self.intercept_size]
        return np.concatenate([c, lags.reshape(*root.shape[:-2], -1)], axis=-1)

    def units(self, sd: FloatArray) -> FloatArray:
        """What each coefficient is multiplied by when the series are multiplied by `sd`."""
        units = np.ones(self.n_coefficients)
        if self.intercept != "target":
            is_diagonal = self.intercept == "diagonal"
            units[: self.intercept_size] = sd if is_diagonal else sd[np.tril_indices(self.r)[0]]
        if self.form == "full":
            self.lags(units)[:] = np.outer(sd, 1 / sd).ravel()
        return units

    def signs(self, coefficients: FloatArray) -> FloatArray:
        """The flips, which change no S, that make C's diagonal and each first entry positive."""
        signs = np.where(coefficients < 0, -1.0, 1.0)
        self.lags(signs)[:] = self.lags(signs)[:, :1].copy()
        if self.intercept == "full":
            columns = np.tril_indices(self.r)[1]
            signs[: self.intercept_size] = np.diagonal(self.root(signs))[columns]
        return signs

    def names(self) -> list[str]:
        diagonal = [f"[{i}]" for i in range(self.r)]
        pairs = [(i, j) for i in range(self.r) for j in range(self.r)]
        c = {"diagonal": diagonal, "full": [f"[{i},{j}]" for i, j in pairs if j <= i]}
        lag = {"scalar": [""], "diagonal": diagonal, "full": [f"[{i},{j}]" for i, j in pairs]}
        matrices = [f"B{i + 1}" for i in range(self.p)] + [f"A{j + 1}" for j in range(self.q)]
        return [f"C{place}" for place in c.get(self.intercept, [])] + [
            matrix + place for matrix in matrices for place in lag[self.form]
        ]
