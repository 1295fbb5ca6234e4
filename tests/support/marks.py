"""Dividing a test's cases between `make test` and `make test-slow`."""

import pytest


def first_quick(cases):
    """The first case as it is, and the others marked as slow."""
    first, *others = cases
    return [first, *(pytest.param(case, marks=pytest.mark.slow) for case in others)]
