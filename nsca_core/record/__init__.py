"""Whole records: cutting them into segments, joining the results, and measuring them."""
