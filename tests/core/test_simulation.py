"""The simulator's recordings on disk."""

import numpy as np

import nsca
from nsca.storage.exports.simulated import write_pieces
from nsca_core.simulation import recording


def test_a_large_recording_is_written_in_pieces_that_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MOST_AT_ONCE", 0)
    monkeypatch.setattr(recording, "PIECE", 60_000)
    pieces = list(recording.simulated_pieces("normal", 20, 4, 1000, noise_uv=0))
    write_pieces(tmp_path, "r", iter(pieces))
    whole, found = recording.simulate(duration_s=20, noise_uv=0), nsca.read(tmp_path / "r")
    assert len(pieces) == 4
    np.testing.assert_allclose(found.samples(), whole.signal, atol=0.2)
    np.testing.assert_allclose(found.reference, whole.fetal_beats, atol=0.001)
