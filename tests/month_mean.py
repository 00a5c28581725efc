"""The manual's model of one's own."""

from dataclasses import dataclass, replace

import numpy as np

import pycaw


@dataclass(frozen=True)
class MonthMeanFit(pycaw.Fit):
    recent: np.ndarray

    def predict(self, horizon):
        return np.repeat(self.recent.mean(axis=0)[None], horizon, axis=0)

    def observe(self, days):
        return replace(self, recent=np.concatenate([self.recent, days.cov])[-21:])


@dataclass(frozen=True)
class MonthMean(pycaw.Model):
    def train(self, series):
        return MonthMeanFit(series[-21:].cov)
