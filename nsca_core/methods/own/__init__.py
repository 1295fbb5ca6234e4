"""A user's own method: a function of ``(signal, fs)`` that returns the fetal beats in seconds.

`loading.py` imports it, and `stages.py` gives it the same leads, noise and segments as our methods.
"""
