"""What analysts read from beats: heart rate, variability, episodes and the average beat."""
