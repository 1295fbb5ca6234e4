"""The ``auto`` method in real time."""
