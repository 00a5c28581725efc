"""Markets whose truth is known: factor CAW volatility, and noisy asynchronous trades."""

from pycaw.simulate.trading import trades, write_trades
from pycaw.simulate.truth import Truth, factor_caw

__all__ = ["Truth", "factor_caw", "trades", "write_trades"]
