"""One module a stage: its function, and the result that it gives. `pipeline.py` has their order."""
