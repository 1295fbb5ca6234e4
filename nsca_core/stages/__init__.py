"""One module a stage: its function, and the result that it gives. `chain.py` has their order."""
