"""What all methods share: stages, their executor, and the steps from beats to a result."""
