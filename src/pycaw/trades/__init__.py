"""From files and tables to clean prices. Internal: use `pycaw.realized_covariance`."""
