"""Running totals, which let a refit cost a day's work."""

from __future__ import annotations

import numpy as np

from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray


def running_totals(start: FloatArray, terms: FloatArray) -> FloatArray:
    """`start` plus the first term, plus the first two, and so on, along the first axis."""
    rows = terms.reshape(len(terms), start.size)
    return core.running_totals(start.ravel(), rows).reshape(terms.shape)


class History:
    """Named arrays with a row a day, for at most `n_days`, that grow as days arrive."""

    def __init__(self, n_days: int) -> None:
        self._capacity = n_days + 1
        self._rows: dict[str, FloatArray] = {}
        self._lengths: dict[str, int] = {}

    def __getitem__(self, name: str) -> FloatArray:
        return self._rows[name][: self._lengths[name]]

    def append(self, name: str, rows: FloatArray) -> None:
        if name not in self._rows:
            self._rows[name] = np.empty((self._capacity, *rows.shape[1:]), rows.dtype)
            self._lengths[name] = 0
        first = self._lengths[name]
        self._rows[name][first : first + len(rows)] = rows
        self._lengths[name] += len(rows)

    def accumulate(self, name: str, terms: FloatArray) -> None:
        """Keeps the running totals of the terms, for `total`."""
        if name not in self._rows:
            self.append(name, np.zeros((1, *terms.shape[1:])))
        self.append(name, running_totals(self[name][-1], terms))

    def total(self, name: str, firsts: IntArray | int, stops: IntArray | int) -> FloatArray:
        """The sum of the terms over each range of days."""
        totals = self[name]
        return np.asarray(totals[stops] - totals[firsts])
