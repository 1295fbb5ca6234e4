"""Steps 1 to 4 of Algorithm 1: find the mother's beats, model them and take them out."""
