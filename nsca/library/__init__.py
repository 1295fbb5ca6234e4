"""The public Python interface. Nothing here needs Prefect, Dask or a POSIX system."""
