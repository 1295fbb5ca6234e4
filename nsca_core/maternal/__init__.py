"""Maternal processing for all methods: R peak detection, mixture changes, ECG cancellation."""
