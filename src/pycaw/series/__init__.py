"""The series of daily covariance matrices: its days, its formats, and how two are joined."""

from pycaw.series.covariance import CovarianceSeries, load
from pycaw.series.covariance import aligned as aligned
from pycaw.series.covariance import as_series as as_series
from pycaw.series.covariance import concatenate as concatenate
from pycaw.series.covariance import days_of as days_of
from pycaw.series.covariance import positive_scale as positive_scale
from pycaw.series.covariance import series_from_parts as series_from_parts
from pycaw.series.covariance import trusted_series as trusted_series

__all__ = ["CovarianceSeries", "load"]
