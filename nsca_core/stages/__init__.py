"""The stages that every method shares, each with the type of its result."""
