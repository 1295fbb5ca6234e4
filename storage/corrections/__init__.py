"""People's corrections: their log, and the results that follow from it."""
