"""Assets that list, miss days and go. It imports no model, and no model sees a NaN."""
