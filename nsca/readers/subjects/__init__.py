"""A study's sheet of subjects: reading it as people type it, and joining it to records."""
