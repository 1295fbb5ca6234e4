"""Everything on disk: readers, the Zarr store, exports and reports. Private to the package."""
