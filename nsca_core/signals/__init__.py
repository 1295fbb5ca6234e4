"""General signal operations: filters, lead screening, peaks, windows and segments."""
