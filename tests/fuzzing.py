"""Coverage-guided fuzzing of our own parsers: python -m tests.fuzzing CORPUS [libFuzzer's flags]

Any bytes must give a result or a `BadRecord`. An input's first byte chooses the file that it is.
"""

import gzip
import io
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from threading import Event

import atheris
import numpy as np
from scipy.io import savemat

with atheris.instrument_imports(include=["nsca.readers", "nsca.live", "nsca.cli.inspection"]):
    from nsca.cli.inspection import inspect
    from nsca.live.sources import open_rows
    from nsca.readers.reference import read_beats
    from nsca.readers.settings import IngestSettings
    from nsca.readers.subjects import cohort_from, read_sheet

import nsca
from nsca.errors import Refused
from tests.support.files import write_edf, write_fhr, write_wfdb
from tests.support.public_data import DATA

SEED_BYTES, COPIES = 2500, 40
FOLDER = tempfile.TemporaryDirectory()
COUNTS = np.random.default_rng(0).integers(-200, 200, (4, 3000)).astype("<i2")


def recording(path):
    inspect(str(path.parent), lambda _: IngestSettings())
    nsca.read(path, fs=100 if path.suffix == ".txt" else None).samples(0, 4)


def long_table(path):
    """With its second half repeated, since a recording needs more rows than a seed has."""
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines + COPIES * lines[len(lines) // 2 : -1]))
    recording(path)


def stream(path):
    pieces = iter(path.read_bytes().splitlines(keepends=True) * 3)
    source = open_rows(pieces, Event(), IngestSettings(fs_hz=100), lambda _: None)
    for _ in zip(range(200), source.blocks, strict=False):
        pass


def sheet(path):
    cohort, _ = cohort_from(read_sheet(str(path), IngestSettings()), ["a01"])
    return cohort.table(["a01"]), list(cohort.complaints(["a01"]))


def sidecar_of(name):
    return lambda path: recording(path.with_name(name))


TARGETS = [
    ("r.csv", recording),
    ("r.txt", long_table),
    ("r.tsv", stream),
    ("r.hea", recording),
    ("r.edf", recording),
    ("r.fhr", recording),
    ("r.zip", recording),
    ("r.fqrs", lambda path: read_beats(path, 1000, duration_s=60)),
    ("subjects.csv", sheet),
    ("r_physio.json", sidecar_of("r_physio.tsv.gz")),
    ("r.info", sidecar_of("r.mat")),
]


def place(number):
    return Path(FOLDER.name, str(number), TARGETS[number][0])


def read(data):
    if data:
        path = place(number := data[0] % len(TARGETS))
        path.write_bytes(data[1:])
        with suppress(nsca.BadRecord, nsca.BadSettings, Refused):
            TARGETS[number][1](path)


def seeds():
    """Write each target's other files, and give its number with some bytes that it takes."""

    for number in range(len(TARGETS)):
        place(number).parent.mkdir()
    tables = [*DATA.glob("devices/*.[ct][sx][vt]"), *DATA.glob("exports/*.[ct][sx][vt]")]
    for table in tables:
        yield from ((number, table.read_bytes()[:SEED_BYTES]) for number in (0, 1, 2, 7, 8))
    header = write_wfdb(place(3).parent, "r", COUNTS / 10, fs=500)
    yield 3, header.read_bytes()
    edf = write_edf(place(4), COUNTS[:2, :400] / 1, [100, 100], marks=[(1, "QRS")])
    yield 4, edf.read_bytes()
    yield 5, write_fhr(place(5), 140 + COUNTS[0, :300] / 50, np.ones(300)).read_bytes()
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(edf, "a/r.edf")
    yield 6, packed.getvalue()
    yield 7, (DATA / "cinc2013/a01.fqrs").read_bytes()
    rows = "\n".join("\t".join(map(str, [*row, 0])) for row in COUNTS.T[:500])
    place(9).with_name("r_physio.tsv.gz").write_bytes(gzip.compress(rows.encode()))
    yield 9, next(DATA.glob("devices/bids/*.json")).read_bytes().replace(b"500", b"100")
    savemat(place(10).with_suffix(".mat"), {"val": np.tile(COUNTS, (4, 1))})
    yield 10, next(DATA.glob("ehg/*.info")).read_bytes()


if __name__ == "__main__":
    (corpus := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for count, (number, seed) in enumerate(seeds()):
        (corpus / f"seed-{count}").write_bytes(bytes([number]) + seed)
        read(bytes([number]) + seed)  # or the time limit would count imports and compilation
    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
