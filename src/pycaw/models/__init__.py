"""The forecasting models. Internal: their public names are in `pycaw`."""
