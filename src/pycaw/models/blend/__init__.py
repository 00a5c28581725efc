"""`Blend`, the recommended forecaster.

Its parts each `advance` through some days, and give their state at every *moment*: before each of
the days, and after the last. A part's arrays then have a leading axis of moments, which `last`
removes again. One pass so serves a fit, an update, and all the refits in a chunk of a backtest.
"""

from pycaw.models.blend.model import MIN_DAYS, Blend, BlendFit

__all__ = ["MIN_DAYS", "Blend", "BlendFit"]
