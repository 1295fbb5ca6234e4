"""Recordings as users bring them: finding them, reading them, and telling their channels apart."""
