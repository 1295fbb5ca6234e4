"""A digest of the code that shapes results, so that no upgrade is answered from the cache."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import nsca_core
from nsca import storage, tasks
from nsca.storage.digest import digest

LIBRARIES = ("numpy", "scipy", "numba", "wfdb", "edfio", "pymatreader")
# Changing these changes no stored result, and so needs no reprocessing.
INERT = ("simulation", "reports", "exports")


@cache
def code_key() -> str:
    files = hashlib.sha256()
    for package in (nsca_core, storage, tasks):
        root = Path(package.__path__[0])
        for path in sorted(path.relative_to(root) for path in root.rglob("*.py")):
            if path.parts[0] not in INERT:
                files.update(path.as_posix().encode() + (root / path).read_bytes())
    return digest(files.hexdigest(), [version(name) for name in LIBRARIES])
