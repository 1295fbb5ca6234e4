"""Fitting the network that finds a monitor's false signals: `make false-signals`."""

import os

# Keep freed memory for the next batch. Asking the system for it again takes up to a quarter longer.
os.environ["MALLOC_TRIM_THRESHOLD_"] = os.environ["MALLOC_MMAP_THRESHOLD_"] = str(2**30)
