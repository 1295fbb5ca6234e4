"""The check that each worker of an external cluster must pass before it gets a job."""

from collections.abc import Sequence

import httpx

from nsca.storage.folders import open_folder
from nsca.tasks.keys import installed_code


def complaint(expected_code: str, needed: Sequence[tuple[str, str]], api: str | None) -> str:
    """Why this worker can't take part, with the remedy; empty if it can."""
    if installed_code() != expected_code:
        return "has another version of nsca-pipeline or of its libraries. Install the same there"
    for folder, path in needed:
        try:
            found = open_folder(folder).stat(path)
        except OSError:
            found = None
        if found is None:
            return f"can't reach {folder}. Mount it at the same path, or use s3:// with credentials"
    try:
        httpx.get(f"{api}/health", timeout=10)
    except httpx.HTTPError:
        return f"can't reach the Prefect server at {api}. Set PREFECT_API_URL to a shared server"
    return ""
