"""`CloseToClose`: any model's forecast, extended from the trading hours to whole days."""

from pycaw.models.close_to_close.model import CloseToClose, CloseToCloseFit, variance_ratio

__all__ = ["CloseToClose", "CloseToCloseFit", "variance_ratio"]
