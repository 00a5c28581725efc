"""Files of positions, for `pycaw.portfolio_risk`."""

from pycaw.risk.positions import read_positions

__all__ = ["read_positions"]
