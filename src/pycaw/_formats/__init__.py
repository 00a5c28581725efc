"""Covariance series in and out of other formats, as plain arrays."""
