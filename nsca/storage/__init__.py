"""Everything on disk: readers, the Zarr store, corrections and exports. Private to the package."""
