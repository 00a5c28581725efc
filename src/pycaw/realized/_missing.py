"""What happens to days on which an asset has no price."""

from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray
from pycaw.market.time import format_day
from pycaw.realized._census import Census
from pycaw.realized._settings import Settings
from pycaw.realized.cleaning import VERDICTS


@dataclass
class Selection:
    days: BoolArray
    """Which of the census's days get a matrix."""
    assets: BoolArray
    dropped: dict[int, str]
    """The reason for each trading day that does not, by its position in the census."""
    thin_allowed: int
    """How many more days may prove too thin, before the settings are blamed instead."""

    def drop_thin_day(self, position: int, census: Census, reason: str) -> None:
        if not self.thin_allowed:
            raise InputError(f"cannot estimate {format_day(census.days[position])}: {reason}")
        self.thin_allowed -= 1
        self.days[position] = False
        self.dropped[position] = reason


def select(census: Census, settings: Settings) -> Selection:
    priced = census.priced
    trading: BoolArray = priced.sum(axis=1) > 0
    if not trading.any():
        totals = zip(VERDICTS, census.counts.sum(axis=(0, 1)).tolist(), strict=True)
        rules = ", ".join(f"{n:,} {rule.replace('_', ' ')}" for rule, n in totals if n)
        raise InputError(f"no row is left after cleaning: {rules}")
    n_days = int(trading.sum())
    allowed = 0 if settings.missing == "error" else int(settings.max_missing * n_days + 1e-9)
    absent = ~priced & trading[:, None]
    everyone = np.ones(len(census.assets), np.bool_)
    if settings.missing == "zero":
        return Selection(trading, priced.sum(axis=0) > 0, {}, n_days // 2)
    if settings.missing == "drop-asset":
        if absent.any(axis=0).all():
            raise InputError(
                f"no asset has a price on all {n_days} days; choose fewer with first_day= and "
                "last_day= (--from, --to), or another policy with missing= (--missing)"
            )
        return Selection(trading, absent.sum(axis=0) == 0, {}, n_days // 2)
    gaps = absent.sum(axis=1) > 0
    dropped = {
        position: f"no price for {listing(census.assets[i] for i in np.flatnonzero(own))}"
        for position, own in zip(np.flatnonzero(gaps).tolist(), absent[gaps], strict=True)
    }
    if len(dropped) > allowed or len(dropped) == n_days:
        raise _too_many(census, dropped, n_days, min(allowed, n_days - 1))
    thin_allowed = 0 if settings.missing == "error" else (n_days - len(dropped)) // 2
    return Selection(trading & ~gaps, everyone, dropped, thin_allowed)


def _too_many(census: Census, dropped: dict[int, str], n_days: int, allowed: int) -> InputError:
    priced = census.priced
    missed = (~priced[priced.any(axis=1)]).sum(axis=0)
    worst, present = [], priced.sum(axis=1)
    for asset in np.argsort(-missed, kind="stable").tolist():
        worst.append(asset)
        present = present - priced[:, asset]
        if ((present > 0) & (present < len(missed) - len(worst))).sum() <= allowed:
            break
    first = min(dropped)
    culprits = listing(f"{census.assets[i]} ({missed[i]})" for i in worst)
    return InputError(
        f"on {len(dropped)} of {n_days} days some asset has no price, and at most {allowed} may "
        f"be dropped (first {format_day(census.days[first])}: {dropped[first]}). The assets that "
        f"miss the most days: {culprits}. Exclude them with exclude_symbols= (--exclude-symbols "
        f"{','.join(census.assets[i] for i in worst)}), or see missing= (--missing) and "
        "max_missing= (--max-missing)"
    )
