"""Any file or frame to a table, and covariance series in and out of files."""
