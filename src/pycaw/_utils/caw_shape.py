"""The shape of a CAW model, and the layout of its coefficients in one vector."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from pycaw._utils.checks import MAX_ORDER, check_memory, one_of, true_or_false, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray

# In the order of the C++ enumerations.
Form = Literal["scalar", "diagonal", "full"]
Intercept = Literal["diagonal", "full", "target"]
Initial = Literal["first", "mean"]
FORMS, INTERCEPTS, INITIALS = get_args(Form), get_args(Intercept), get_args(Initial)

_MOST_COMPONENTS, _LONGEST_COMPONENT = 8, 1000


def checked_shape(
    r: int,
    p: object,
    q: object,
    form: object,
    intercept: object,
    initial: object,
    asymmetric: object,
    components: object,
) -> CawShape:
    shape = CawShape(
        r,
        whole_number("p", p, 0, MAX_ORDER),
        whole_number("q", q, 1, MAX_ORDER),
        one_of("form", form, FORMS),
        one_of("intercept", intercept, INTERCEPTS),
        one_of("initial", initial, INITIALS),
        true_or_false("asymmetric", asymmetric),
        () if components is None else _checked_components(components),
    )
    if shape.components and shape.q != 1:
        raise InputError("components take the place of the lags of the data, so q must be 1")
    return shape


def _checked_components(components: object) -> tuple[int, ...]:
    given = components.tolist() if isinstance(components, np.ndarray) else components
    given = given if isinstance(given, list | tuple | range) else []
    days = tuple(whole_number("a component", own, 1, _LONGEST_COMPONENT) for own in given)
    if not 0 < len(days) <= _MOST_COMPONENTS or days != tuple(sorted(set(days))):
        raise InputError(
            f"components must be 1 to {_MOST_COMPONENTS} increasing numbers of days, as in "
            f"(1, 5, 22); not {components!r}"
        )
    return days


def falls_of(returns: FloatArray) -> FloatArray:
    """1 for a negative return and 0 for another, with the series along the last axis.

    An unknown return gets the share of the day's known ones that fell, or a half if there are none.
    """
    falls, unknown = (returns < 0).astype(np.float64), np.isnan(returns)
    if not unknown.any():
        return falls
    n_known = (~unknown).sum(axis=-1, keepdims=True)
    shares = falls.sum(axis=-1, keepdims=True) / np.maximum(n_known, 1)
    return np.where(unknown, np.where(n_known, shares, 0.5), falls)


def both_fell(falls: FloatArray) -> FloatArray:
    """The matrices that turn X into N, entry by entry."""
    both, index = falls[..., :, None] * falls[..., None, :], np.arange(falls.shape[-1])
    both[..., index, index] = falls
    return both


@dataclass(frozen=True)
class CawShape:
    """Coefficients come in the order C, then each B, each A and each G, with matrices by rows."""

    r: int
    p: int
    q: int
    form: str
    intercept: str
    initial: str = "first"
    asymmetric: bool = False
    components: tuple[int, ...] = ()

    @property
    def warm_up(self) -> int:
        return max(self.p, self.q)

    @property
    def n_terms(self) -> int:
        """The number of A matrices."""
        return len(self.components) or self.q

    @property
    def memory(self) -> int:
        """The days of data that one S reads."""
        return self.components[-1] if self.components else self.q

    @cached_property
    def n_lags(self) -> int:
        return self.p + (2 if self.asymmetric else 1) * self.n_terms

    @cached_property
    def intercept_size(self) -> int:
        return {"diagonal": self.r, "full": self.r * (self.r + 1) // 2}.get(self.intercept, 0)

    @cached_property
    def lag_size(self) -> int:
        return {"scalar": 1, "diagonal": self.r}.get(self.form, self.r**2)

    @cached_property
    def n_coefficients(self) -> int:
        return self.intercept_size + self.n_lags * self.lag_size

    @cached_property
    def spec(self) -> tuple[int, ...]:
        """As the core takes it."""
        choices = FORMS.index(self.form), INTERCEPTS.index(self.intercept)
        start = INITIALS.index(self.initial)
        return self.p, self.q, *choices, start, int(self.asymmetric), *self.components

    def kernel(
        self,
        matrices: FloatArray,
        returns: FloatArray | None = None,
        target: FloatArray | None = None,
    ) -> core.CawLikelihood:
        """If asymmetric it needs `returns`, and a `target` is the means of both X and N."""
        n_terms = self.n_lags - self.p if self.asymmetric or self.components else 0
        check_memory("the likelihood's working copies", (4 + n_terms) * matrices.nbytes // 2)
        return self.unchecked_kernel(matrices, returns, target)

    def unchecked_kernel(
        self, matrices: FloatArray, returns: FloatArray | None, target: FloatArray | None = None
    ) -> core.CawLikelihood:
        falls = None if returns is None else falls_of(returns)
        return core.CawLikelihood(matrices, self.spec, falls, target)

    def lags(self, coefficients: FloatArray) -> FloatArray:
        """A view with a row for each B, A and G."""
        lags = coefficients[..., self.intercept_size :]
        return lags.reshape(*lags.shape[:-1], self.n_lags, self.lag_size)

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

    def blocks(self) -> IntArray:
        """A label for each coefficient, shared by those that multiply each other in S."""
        first = np.tril_indices(self.r)[1] if self.intercept == "full" else np.arange(self.r)
        lags = np.repeat(self.r + np.arange(self.n_lags), self.lag_size)
        return np.concatenate([first[: self.intercept_size], lags])

    def names(self) -> list[str]:
        diagonal = [f"[{i}]" for i in range(self.r)]
        pairs = [(i, j) for i in range(self.r) for j in range(self.r)]
        c = {"diagonal": diagonal, "full": [f"[{i},{j}]" for i, j in pairs if j <= i]}
        lag = {"scalar": [""], "diagonal": diagonal, "full": [f"[{i},{j}]" for i, j in pairs]}
        counts = {"B": self.p, "A": self.n_terms, "G": self.n_terms if self.asymmetric else 0}
        matrices = [f"{letter}{k + 1}" for letter, count in counts.items() for k in range(count)]
        return [f"C{place}" for place in c.get(self.intercept, [])] + [
            matrix + place for matrix in matrices for place in lag[self.form]
        ]
