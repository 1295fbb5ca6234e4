"""The mother's heart, as every method needs it: her beats, changes of the mixture, her ECG."""
