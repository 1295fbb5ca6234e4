"""`nsca live`: sources of samples, the session that follows one, and its display."""
