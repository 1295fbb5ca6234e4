"""What `import nsca` gives. Nothing here needs Prefect, Dask or a POSIX system."""
