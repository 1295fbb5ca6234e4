"""A tiny store with what release 1.2 added: python -m tests.released.sample_edits FOLDER

It has a monitor's trace, a user's method, and each new kind of edit. FOLDER gets `recordings`,
their `store`, and both as an archive. The store names the recordings by their whole path, so choose
a folder whose name may be published.
"""

import sys
import tarfile
from pathlib import Path

import numpy as np

import nsca
from nsca.storage.exports.simulated import write_simulation
from nsca_core.simulation.recording import simulate
from tests.support.files import write_fhr
from tests.support.labours import hump, time_of, wander
from tests.support.plain_runs import update

METHOD = "tests.released.sample_edits:metronome"


def metronome(signal, fs):
    """A user's method, which finds 150 beats a minute in anything."""
    return np.arange(0.2, signal.shape[1] / fs, 0.4)


def write_recordings(folder):
    write_simulation(folder, "ecg", simulate(duration_s=20, leads=3, fs=250, noise_uv=1, seed=2))
    time = time_of(12)
    bpm = 140 + wander(time, 0.7, np.random.default_rng(0)) - 30 * hump(time, 440, 45)
    write_fhr(folder / "trace.fhr", bpm, toco=10 + 50 * hump(time, 400, 40))


def edit(store):
    def correct(record, label="auto", **edits):
        store.correct(record, label, author="analyst", **edits)

    beats = store.record("ecg", "auto").fetal_beat_time.values.tolist()
    correct("ecg", beat_labels={beats[10]: "premature"}, remove=[beats[20]], unusable=[(15, 17)])
    correct("ecg", wave_marks={"t_end": 0.25, "p_onset": None})
    ids = store.corrections("ecg", "auto").set_index("kind").id
    correct("ecg", withdraw=[ids["remove"], ids["unusable"]])
    correct("ecg", restore=ids["unusable"])
    correct("trace", unusable=[(60, 90)], reviewed=True)
    correct("ecg", "mine", remove=[4.2])


if __name__ == "__main__":
    root = Path(sys.argv[1]).resolve()
    write_recordings(root / "recordings")
    places, settings = (root / "recordings", root / "store"), {"run": {"keep_stages": False}}
    update(*places, settings=settings)
    update(*places, METHOD, "mine", settings, records=["ecg"])
    edit(nsca.open_store(root / "store"))
    with tarfile.open(root / "release-1.2.tar.xz", "w:xz") as archive:
        for name in ("recordings", "store"):
            archive.add(root / name, name)
