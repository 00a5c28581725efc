"""From clean prices to daily matrices. Internal: use `pycaw.realized_covariance`."""
