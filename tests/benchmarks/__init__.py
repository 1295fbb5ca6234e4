"""Benchmarks. Each is run as `python -m tests.benchmarks.NAME`, and prints Markdown."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
