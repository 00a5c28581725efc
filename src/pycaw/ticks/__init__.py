"""Tables to batches of ticks: layouts, columns, symbols, timestamps and filters."""
