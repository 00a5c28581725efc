"""What a fit remembers of its last prices, so that a day read by itself can follow them."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import listing, warn
from pycaw._utils.stored import Stored, owned
from pycaw._utils.types import FloatArray, IntArray
from pycaw.history.draft import Draft
from pycaw.history.ends import mend_ends
from pycaw.history.findings import warn_of_findings
from pycaw.history.quality import LASTING, Check
from pycaw.history.record import SAME_SETTINGS, Record
from pycaw.history.settle import add_returns
from pycaw.history.usual import RECENT_DAYS, across_assets
from pycaw.market.time import format_day
from pycaw.series import CovarianceSeries, days_of, trusted_series
from pycaw.series.days import ChainedDays

_PANELS = ("variances", "first_price", "last_price", *LASTING)


@dataclass(frozen=True, kw_only=True, eq=False)
class LastDays(Stored, stored_as="last-days"):
    settings: str
    """Those on which matrices depend, as JSON."""
    assets: tuple[str, ...]
    dates: IntArray
    panels: FloatArray
    """By `_PANELS`, day and asset."""

    @classmethod
    def of(cls, series: CovarianceSeries) -> LastDays | None:
        """None unless the series was made from prices."""
        if (settings := _settings(series)) is None or series.dates is None:
            return None
        summary, rows = days_of(series).summary, slice(-RECENT_DAYS, None)
        panels = np.full((len(_PANELS), *series.active[rows].shape), np.nan)
        for out, name in zip(panels, _PANELS, strict=True):
            out[:] = summary[name][rows] if name in summary else np.nan
        dates = series.dates[rows].astype(np.int64)
        return cls(
            settings=settings, assets=tuple(series.assets), dates=owned(dates), panels=owned(panels)
        )

    def after(self, new: CovarianceSeries) -> LastDays:
        if (later := LastDays.of(new)) is None:
            return self
        assets = tuple(dict.fromkeys(self.assets + later.assets))
        panels = np.concatenate([own._on(assets) for own in (self, later)], axis=1)[
            :, -RECENT_DAYS:
        ]
        dates = np.concatenate([self.dates, later.dates])[-RECENT_DAYS:]
        return LastDays(
            settings=self.settings, assets=assets, dates=owned(dates), panels=owned(panels)
        )

    def closing_times(self) -> dict[str, float]:
        """When each asset's last price usually comes, in hours since the day opened."""
        hours = across_assets(self.panels[_PANELS.index("last_time")].T)[:, 0] / 3600
        return {a: h for a, h in zip(self.assets, hours.tolist(), strict=True) if not np.isnan(h)}

    def warn_of_other_settings(self, new: CovarianceSeries) -> None:
        if (settings := _settings(new)) not in (None, self.settings):
            ours, theirs = json.loads(self.settings), json.loads(str(settings))
            differ = [key for key in ours if ours[key] != theirs.get(key)]
            was, now = (listing(f"{k}={own.get(k)!r}" for k in differ) for own in (ours, theirs))
            warn(
                f"the new days were estimated with {now}, and the fit's with {was}, so their "
                "matrices do not compare; read them with the fit's options, or fit anew"
            )

    def continued_by(self, new: CovarianceSeries) -> CovarianceSeries:
        """`new`, with its first day judged and its first night supplied, as in one run.

        It must follow these days directly. A day that is too short is named, but not left out.
        """
        days = days_of(new)
        is_alone = (
            np.isnan(new.returns[0]).all() and not np.isnan(days.panel("first_price")[0]).all()
        )
        if new.dates is None or not is_alone or (record := Record.from_meta(new.meta)) is None:
            return new
        date, market = new.dates[:1].astype(np.int64), record.market
        assets = tuple(dict.fromkeys((*new.assets, *self.assets)))
        draft = Draft(np.concatenate([self.dates, date]), assets)
        for name, values in zip(_PANELS, self._on(assets), strict=True):
            (draft.variances if name == "variances" else draft.panel(name))[:-1] = values
        draft.active[:-1] = ~np.isnan(draft.variances[:-1])
        draft.add(days[:1], date, new.assets, record.grids, 0)
        leaps = [own for own in record.leaps if own.day == date[0] and own.asset in new.assets]
        record.findings = mend_ends(draft, leaps)[1]
        add_returns(draft, record, market)
        with np.errstate(invalid="ignore", divide="ignore"):
            check = Check(draft.dates, assets, draft.panels, market, {})
            record.findings += check.partial_days(check.has_prices, absent=check.has_prices & False)
        if len(new) == 1:  # Several days have been judged by each other already.
            draft.panel("coverage")[-1] *= np.where(check.is_partial[-1], check.share[-1], 1)
        warn_of_findings([own for own in record.findings if own.date == format_day(date[0])])
        draft.keep(draft.dates == date[0])
        first = draft.days().select(np.arange(len(new.assets)))
        joined = ChainedDays([first, days[1:]]) if len(new) > 1 else first
        return trusted_series(joined, new.dates, new.assets, new.meta)

    def _on(self, assets: tuple[str, ...]) -> FloatArray:
        if assets == self.assets:
            return self.panels
        positions = {asset: i for i, asset in enumerate(assets)}
        panels = np.full((*self.panels.shape[:2], len(assets)), np.nan)
        panels[:, :, [positions[asset] for asset in self.assets]] = self.panels
        return panels


def _settings(series: CovarianceSeries) -> str | None:
    settings = series.meta.get("settings")
    if not isinstance(settings, dict) or "estimator" not in settings:
        return None
    return json.dumps({key: settings.get(key) for key in SAME_SETTINGS}, default=str)
