"""The paper's database, from PhysioNet."""

from collections.abc import Callable
from pathlib import Path

Progress = Callable[[int, int], None]

BASE_URL = "https://physionet.org/files/adfecgdb/1.0.0/"
# The Abdominal and Direct Fetal ECG Database, version 1.0.0, with each file's SHA-256.
CHECKSUMS = {
    "r01.edf": "7549bbd378ea23851c20c0b7924f0a1f9fd909a3a3683c2334144a4c156dcb62",
    "r01.edf.qrs": "03cc6b7623abdf2eadaf19f561ed8a0cbac4ec97f9ace7ffa7125973fc1f715c",
    "r04.edf": "8ce5afe16194d45097a3c41c263ca122f83f9166441605c2c7a1b261f3ba478f",
    "r04.edf.qrs": "30209edc4fc13042a4afde3c849e81e13d7676b375b3931e3297181dc6e8021d",
    "r07.edf": "1273a6fbe62126877b75cd1e262461aa5b4b576a2b7d03da9acaa8a12380d167",
    "r07.edf.qrs": "e1ec15d814148183a5ad41503763b8ffa270c0096e82a2371beb7166f4163ca3",
    "r08.edf": "b894ae11d1fb6812481e05b68e0928393746ecfc8a86e992c6c94a71a7c0fbaf",
    "r08.edf.qrs": "08a3a98afeda612d0e5b9c855b0731d31bd013660d2723b9ce56543b9426b83f",
    "r10.edf": "98c2e851b937bfa067f46212f58e79e398bcd2c099adbc80a4d3cf0467331641",
    "r10.edf.qrs": "2720c10a73072c80ade7d953cb0362723d66627ed944997e75b67293f0aa97b9",
}


def download(folder: Path, base_url: str, progress: Progress) -> None:
    """Fetch the files that are absent. ``progress`` gets kilobytes done and total.

    A file with other content may be someone's correction, so it is refused before any is fetched.
    """
    from nsca.storage.outputs import output_folder

    with output_folder(folder, resumable=True) as output:
        absent = [name for name in CHECKSUMS if output.digest_of(name) != CHECKSUMS[name]]
        output.check(absent)
        for name in absent:
            with output.together() as scratch:
                _fetch(name, scratch, base_url, progress)


def _fetch(name: str, folder: Path, base_url: str, progress: Progress) -> None:
    import pooch

    pooch.get_logger().setLevel("ERROR")
    files = pooch.create(folder, base_url.rstrip("/") + "/", registry=CHECKSUMS, retry_if_failed=2)
    try:
        files.fetch(name, downloader=pooch.HTTPDownloader(progressbar=_Meter(progress), timeout=30))
    except ValueError:
        raise OSError(f"{files.get_url(name)} fails its checksum, so it was not kept") from None
    except OSError as error:
        if error.filename:
            raise
        raise OSError(f"{files.get_url(name)} can't be fetched ({type(error).__name__})") from None


class _Meter:
    """A progress function as the tqdm-like object that pooch drives."""

    def __init__(self, progress: Progress) -> None:
        self.total = self._done = 0
        self._progress = progress

    def update(self, size: int) -> None:
        self._done += size
        self._progress(min(self._done, self.total) // 1024, self.total // 1024)

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        """The bar belongs to the caller."""
