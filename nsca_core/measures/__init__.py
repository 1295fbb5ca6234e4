"""Measures derived from beats: rates, variability, episodes, the average beat and scores."""
