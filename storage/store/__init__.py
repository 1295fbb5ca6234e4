"""The Zarr store: datasets, intermediates, results and their catalogue."""
