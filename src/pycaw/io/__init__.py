"""Any file or frame to a table."""
