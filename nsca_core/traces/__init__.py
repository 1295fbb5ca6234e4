"""The faults of a monitor's heart-rate trace, and the network that finds its false signals."""
