"""Fitting the classifier of `auto`: python -m tests.fitting, or `make classifier`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
