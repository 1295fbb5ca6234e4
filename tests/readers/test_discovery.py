"""Folders, roles of channels, and reference beats."""

import os

import numpy as np
import pytest
import wfdb

from nsca.config import Config
from nsca.digests import code_of
from nsca.readers import discovery
from nsca.readers.contents import Channel
from nsca.readers.discovery import InputScan
from nsca.readers.reference import read_beats
from nsca.readers.roles import assign_roles
from nsca.readers.settings import IngestSettings
from nsca.storage.folders.local import LocalFolder
from nsca_core import BadRecord
from tests.support.files import database, write_edf, write_wfdb

BEATS = np.array([0.355, 0.794, 1.295, 1.749, 2.212, 2.7])


def test_each_recording_is_found_once_and_the_rest_is_passed_over(tmp_path, clean):
    database(tmp_path / "ward é 1", ["a"], duration_s=4)
    database(tmp_path / ".trash", ["b"], duration_s=4)
    write_edf(tmp_path / "B c.EDF", clean.signal)
    np.savetxt(tmp_path / "table.v2.txt", clean.signal.T)
    write_wfdb(tmp_path, "part", clean.signal)
    (tmp_path / "whole.hea").write_text("whole/1 4 1000 20000\npart 20000\n")
    (tmp_path / "loop").symlink_to(tmp_path)
    clutter = {
        "._B c.EDF": "x",
        "README.txt": "1 2",
        "RECORDS": "a",
        "notes.txt": "Call the ward at 9.",
    }
    clutter |= {"table.v2.fqrs.txt": "355\n794\n", "people.csv": "id,name,weeks\n1,A,38\n2,B,40\n"}
    for name, text in clutter.items():
        (tmp_path / name).write_text(text)
    scan = InputScan(str(tmp_path))
    sources = {source.name: source for source in scan.sources(Config().ingest_of)}
    assert sorted(sources) == ["B c", "table.v2", "ward é 1/a", "whole"]
    assert [entry.path for entry in sources["whole"].files] == ["whole.hea", "part.hea", "part.dat"]
    assert sources["table.v2"].reference.path == "table.v2.fqrs.txt"
    others = [".trash", "._B c.EDF", "README.txt", "RECORDS", "notes.txt", "people.csv"]
    assert sorted(scan.passed_over) == sorted(others)


def test_what_is_known_of_a_files_kind_expires_with_the_code_that_decided_it(tmp_path, monkeypatch):
    monkeypatch.setattr("nsca.storage.file_cache.TRUSTED_AGE_S", -1)
    (tmp_path / "a.txt").write_text("Words, for now.")
    memory = InputScan(str(tmp_path)).cache_to_save()
    monkeypatch.setattr(discovery.kinds, "why_not_by_content", lambda *_, **__: "")
    monkeypatch.setattr(discovery, "code_of", lambda _: code_of(InputScan))
    assert list(InputScan(str(tmp_path), memory).passed_over) == ["a.txt"]
    monkeypatch.setattr(discovery, "code_of", lambda _: "a later reader's")
    assert InputScan(str(tmp_path), memory).passed_over == {}


def test_an_unchanged_file_is_not_read_again_but_a_changed_one_is(tmp_path, monkeypatch):
    monkeypatch.setattr("nsca.storage.file_cache.TRUSTED_AGE_S", -1)

    def look(memory):
        scan = InputScan(str(tmp_path), memory)
        return scan.content_key(scan.sources(Config().ingest_of)[0].files), scan.cache_to_save()

    database(tmp_path, ["a"], duration_s=4)
    key, memory = look(b"")
    with monkeypatch.context() as patched:
        patched.delattr(LocalFolder, "read")
        patched.setattr(LocalFolder, "digest", None)
        assert look(memory) == (key, None)
    before = (tmp_path / "a.dat").stat()
    (tmp_path / "a.dat").write_bytes(bytes(before.st_size))
    os.utime(tmp_path / "a.dat", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert look(memory)[0] != key


@pytest.mark.parametrize(
    ("labels", "roles"),
    [
        ("Direct_1,Abdomen_1,Abdomen_2", "scalp,abdominal,abdominal"),
        ("ECG,Abdomen_1,Thorax_2", "chest,abdominal,chest"),
        ("uni_abd1,bi_tho1,dc1,matrsp,saw,sync", "abdominal,chest,other,other,other,other"),
        ("ECG1,ECG2,Resp,Trigger,TOCO,FSE", "abdominal,abdominal,other,other,other,scalp"),
        ("AECG1,Uterine activity,mystery", "abdominal,other,other"),
        (
            "Indirect fECG,Abd outer,DirectFECG,Suppressed abd",
            "abdominal,abdominal,scalp,abdominal",
        ),
        ("II,V5", "chest,abdominal"),
    ],
)
def test_roles_follow_from_the_labels(labels, roles):
    channels = [Channel(label) for label in labels.split(",")]
    assert assign_roles(channels, 1000, IngestSettings())[0] == roles.split(",")


def test_channels_override_the_labels_but_never_admit_a_scalp_lead():
    channels = [Channel(label) for label in ("Direct_1", "Abdomen_1", "Thorax_1", "aux")]
    roles, _ = assign_roles(channels, 1000, IngestSettings(channels=["thorax_1", 4]))
    assert roles == ["scalp", "other", "abdominal", "abdominal"]
    with pytest.raises(BadRecord, match="scalp lead"):
        assign_roles(channels, 1000, IngestSettings(channels=["1"]))
    with pytest.raises(BadRecord, match="Did you mean 'Abdomen_1'"):
        assign_roles(channels, 1000, IngestSettings(channels=["Abdomen1"]))


@pytest.mark.parametrize(
    "text",
    [
        "355\n794\n1295\n1749\n2212\n2700\n",
        "0.355\r\n0.794\r\n1.295\r\n1.749\r\n2.212\r\n2.7",
        "0,355\n0,794\n1,295\n1,749\n2,212\n2,7\n",
        "time_s,heart_rate_bpm\n0.355,\n0.794,136\n1.295,120\n1.749,132\n2.212,130\n2.7,123\n",
        ",sample\n0,355\n1,794\n2,1295\n3,1749\n4,2212\n5,2700\n",
        "0,355;0,794;1,295;1,749;2,212;2,7",
        "channel,time_s,type\n1,0.1,maternal\n" + "".join(f"1,{t},fetal\n" for t in BEATS),
        "0\n355\n794\n1295\n1749\n2212\n2700\n",
        '"","x"\n' + "".join(f'"{n}",{1000 * t:.0f}\n' for n, t in enumerate(BEATS, 1)),
        "355, 794, 1295, 1749, 2212, 2700",
        "355 N\n400 ~\n794 N\n1295 N\n1749 V\n2212 N\n2700 N\n",
    ],
)
def test_lists_of_beats(tmp_path, text):
    (tmp_path / "r.txt").write_text(text)
    np.testing.assert_allclose(read_beats(tmp_path / "r.txt", 1000), BEATS)


def test_annotations_that_are_no_beats_are_left_out(tmp_path, clean):
    samples = np.sort(np.append((BEATS * 1000).round().astype(int), [400, 900]))
    wfdb.wrann("r", "fqrs", samples, symbol=list("N+N~NNNN"), write_dir=str(tmp_path))
    np.testing.assert_allclose(read_beats(tmp_path / "r.fqrs", 1000), BEATS)
    marks = [(time, "QRS") for time in BEATS] + [(3.0, "Contraction")]
    np.testing.assert_allclose(
        read_beats(write_edf(tmp_path / "r.edf", clean.signal, marks=marks), None), BEATS
    )


@pytest.mark.parametrize("header", ["r 1", "r 1 500"])
def test_annotations_are_read_at_the_rate_of_their_recording(tmp_path, header):
    samples, notes = np.append(0, BEATS * 1000).round().astype(int), ["## checked", *[""] * 6]
    wfdb.wrann("r", "fqrs", samples, symbol=list('"NNNNNN'), aux_note=notes, write_dir=tmp_path)
    (tmp_path / "r.hea").write_text(f"{header}\nr.dat 16\n")
    np.testing.assert_allclose(read_beats(tmp_path / "r.fqrs", 1000), BEATS)
    stated = read_beats(tmp_path / "r.fqrs", 1000, ask_header=True)
    np.testing.assert_allclose(stated, 2 * BEATS if "500" in header else BEATS)


def test_check_shows_how_files_are_read_and_what_is_wrong(tmp_path, clean, cli):
    database(tmp_path, ["good"], duration_s=5)
    np.savetxt(tmp_path / "bare.txt", clean.signal.T)
    ended = cli("check", tmp_path)
    assert ended.status == 1
    assert "abdominal: Abdomen_1, Abdomen_2, Abdomen_3, Abdomen_4" in ended.out
    assert "beats in good.fqrs" in ended.out
    assert "bare.txt: The file doesn't give its sampling rate" in ended.out
    (tmp_path / "nsca.toml").write_text('[records."ba*"]\nfs_hz = 1000\nchannels = [2, 3]\n')
    ended = cli("check", tmp_path, "--config", tmp_path / "nsca.toml")
    assert ended.status == 0
    assert "abdominal: 2, 3; not used: 1, 4" in ended.out


def test_score_takes_any_tools_beats(tmp_path, cli):
    np.savetxt(tmp_path / "theirs.txt", BEATS[1:] * 500 + 5, "%d")
    np.savetxt(tmp_path / "true.txt", BEATS)
    ended = cli("score", tmp_path / "theirs.txt", tmp_path / "true.txt", "--fs", 500)
    assert ended.out.split()[1].startswith("90.91,83.33,100,80,")
    assert "--fs" in cli("score", tmp_path / "theirs.txt", tmp_path / "true.txt").err


@pytest.mark.parametrize("harm", [lambda x: x[:-9], lambda x: x[:30] + bytes([x[30] ^ 1]) + x[31:]])
def test_a_damaged_cache_of_digests_is_ignored(tmp_path, monkeypatch, harm):
    monkeypatch.setattr("nsca.storage.file_cache.TRUSTED_AGE_S", -1)
    (tmp_path / "a.txt").write_text("Words.")
    saved = InputScan(str(tmp_path)).cache_to_save()
    assert InputScan(str(tmp_path), saved).cache_to_save() is None
    assert InputScan(str(tmp_path), harm(saved)).cache_to_save() is not None
