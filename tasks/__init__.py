"""Prefect tasks: one for each stage, and one that runs a record's stages. Private to nsca."""
