"""Prefect tasks: one a stage, and those that lead a record through them. Private to the package."""
