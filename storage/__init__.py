"""What nsca writes: the Zarr store, corrections, subjects and exports, on a disk or on S3."""
