"""`HARDRD`, the usual benchmark, with its neighbours and quarticity."""

from pycaw.models.har.model import HARDRD, HARDRDFit

__all__ = ["HARDRD", "HARDRDFit"]
