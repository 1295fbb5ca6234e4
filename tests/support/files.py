"""Recordings on disk, written by other libraries than the ones under test wherever possible."""

import tarfile

import numpy as np
import pyedflib
import wfdb

from nsca.config import Config
from nsca.readers.inputs import opened_file
from nsca.storage.exports.simulated import write_simulation
from nsca_core.signals.segments import cut
from nsca_core.simulation.recording import simulate

LABELS = [f"Abdomen_{n}" for n in (1, 2, 3, 4)]


def database(folder, names, duration_s=12, first_seed=0):
    for seed, name in enumerate(names, first_seed):
        write_simulation(folder, name, simulate(duration_s=duration_s, seed=seed))
    return folder


def unpack(path, folder):
    with tarfile.open(path) as archive:
        # Python 3.11 has had this filter only since 3.11.4.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.write_bytes(data)


def write_wfdb(folder, name, signal, fs=1000, fmt="16", labels=LABELS, unit="uV"):
    count = len(signal)
    wfdb.wrsamp(
        name, fs, [unit] * count, labels[:count], signal.T, fmt=[fmt] * count, write_dir=str(folder)
    )
    return folder / f"{name}.hea"


def write_fhr(path, bpm, toco, second_bpm=0):
    samples = np.zeros(len(bpm), "<u2, <u2, u1, u1")
    samples["f0"], samples["f1"] = np.rint(4 * bpm), np.rint(4 * second_bpm)
    samples["f2"] = np.rint(2 * toco)
    path.write_bytes(bytes(4) + samples.tobytes())
    return path


def write_edf(
    path, signals, rates=None, labels=LABELS, kind=pyedflib.FILETYPE_EDFPLUS, marks=(), patient=""
):
    bits = 23 if kind in (pyedflib.FILETYPE_BDF, pyedflib.FILETYPE_BDFPLUS) else 15
    with pyedflib.EdfWriter(str(path), len(signals), kind) as file:
        for number, rate in enumerate(rates or [1000] * len(signals)):
            header = {"label": labels[number], "dimension": "uV", "sample_frequency": rate}
            header |= {"physical_min": -1000, "physical_max": 1000}
            header |= {"digital_min": -(2**bits), "digital_max": 2**bits - 1}
            file.setSignalHeader(number, header)
        file.setPatientName(patient)
        if marks:
            file.set_number_of_annotation_signals(4)
        file.writeSamples([np.ascontiguousarray(signal) for signal in signals])
        for time, text in marks:
            file.writeAnnotation(time, -1, text)
    return path


def patch(path, at, text):
    with open(path, "r+b") as file:
        file.seek(at)
        file.write(text)


def read(path, **settings):
    """A file's recording, and its abdominal leads."""
    with opened_file(str(path), Config(ingest=settings).ingest_of) as file:
        return file.recording, file.recording.read(cut(file.recording.duration_s)[0])[0]


def contents(folder):
    """The bytes of every file below a folder, hidden ones too, by its path there."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
