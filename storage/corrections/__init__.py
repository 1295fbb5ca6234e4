"""Manual corrections: their log, and how it is applied to results."""
