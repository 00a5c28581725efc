"""Times of day that carry the date of their overnight session, instead of their own."""

import numpy as np
from numpy.typing import NDArray

from pycaw._files._instants import DAY, NAT
from pycaw._utils.types import IntArray

_MOST_LEAPS_JUDGED = 8
_FEWEST_ROWS = 10  # Fewer may be in such an order by chance.


def day_through_midnight(stamps: IntArray, asset: NDArray[np.uint32] | None) -> int | None:
    """A date on which an asset's rows go from the evening on to the morning, or back, in order."""
    leaps = np.flatnonzero(np.abs(np.diff(stamps)) > DAY // 2)
    leaps = leaps[(stamps[leaps] // DAY == stamps[leaps + 1] // DAY) & (stamps[leaps] != NAT)]
    for row in leaps[:_MOST_LEAPS_JUDGED]:
        day = int(stamps[row] // DAY)
        own = stamps if asset is None else stamps[asset == asset[row]]
        own = own[own // DAY == day]
        if len(own) >= _FEWEST_ROWS and (_wraps(own) or _wraps(own[::-1])):
            return day
    return None


def _wraps(stamps: IntArray) -> bool:
    steps = np.diff(stamps)
    return bool((steps < 0).sum() == 1 and steps.min() < -DAY // 2 and stamps[-1] <= stamps[0])
