"""`nsca live`: sources of samples, and the session that follows one."""
