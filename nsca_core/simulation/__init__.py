"""Simulated abdominal recordings, whose beats are known."""
