"""Market time: instants, zones and trading sessions."""
