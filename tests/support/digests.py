"""Digests of code, for tests that change the source while they run."""

from nsca import digests


def forget_code():
    """Read the source again at the next digest."""
    caches = digests.code_of, digests._examined, digests._path, digests._data_files
    for remembered in (*caches, digests.version_of):
        remembered.cache_clear()
