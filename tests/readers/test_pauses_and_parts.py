"""Recordings that were paused, joined, split over files, or packed with other files."""

import shutil
import unicodedata
import zipfile

import mne
import numpy as np
import pyedflib
import pytest

import nsca
from nsca.readers.reference import read_beats
from nsca.readers.settings import IngestSettings
from nsca.readers.subjects import cohort_from, read_sheet
from tests.support.files import LABELS, write_wfdb
from tests.support.plain_runs import update


def raw_of(signal):
    return mne.io.RawArray(signal / 1e6, mne.create_info(LABELS, 1000, "ecg"), verbose="error")


def statuses(ended):
    return [row.split("\t")[:2] for row in ended.out.splitlines()[1:]]


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, file in members.items():
            archive.write(file, name)
    return path


def test_brainvisions_pause_has_the_length_that_its_markers_give(data):
    recording = nsca.read(data / "devices/vision-paused.vhdr")
    missing = np.flatnonzero(np.isnan(recording.samples()[0]))
    # The second segment starts at sample 3,000, and is dated 36.15 s after the first.
    assert (missing[0], missing.size, recording.duration_s) == (3000, 15_075, 42.15)


def test_no_interval_spans_the_joint_of_two_raws(clean):
    parts = raw_of(clean.signal[:, :10_000]), raw_of(clean.signal[:, 10_200:])
    result = nsca.extract(mne.concatenate_raws(list(parts), verbose="error"))
    assert np.isnan(result.fetal_interval[np.searchsorted(result.fetal_beat_time, 10)])
    assert "joined" in result.note_codes


def test_mnes_channels_of_other_kinds_are_no_leads_unless_named(data):
    assert len(nsca.read(data / "devices/vision-aux.vhdr").leads) == 4
    with pytest.raises(nsca.BadRecord, match="Name the leads with"):
        nsca.read(data / "devices/typed-emg_raw.fif")
    named = nsca.read(data / "devices/typed-emg_raw.fif", channels=[1, 2, 3, 4])
    np.testing.assert_allclose(named.samples()[0, :2], [-10.81, -14.6], atol=0.02)


@pytest.mark.parametrize(("name", "naming"), [("r_raw.fif", "neuromag"), ("r_meg.fif", "bids")])
def test_a_split_fif_file_is_one_recording(clean, tmp_path, cli, name, naming):
    options = {"split_size": "1.2MB", "split_naming": naming, "verbose": "error"}
    first, *others = raw_of(clean.signal).save(tmp_path / name, **options)
    assert (len(others) > 0, len(statuses(cli("check", tmp_path)))) == (True, 1)
    np.testing.assert_allclose(nsca.read(first).samples(), clean.signal, atol=1e-3)


@pytest.mark.parametrize("name", ["wfdb-mat.zip", "with-reference.zip", "xl-word-column.xlsx"])
def test_a_packed_recording_is_found_among_its_other_files(data, name):
    recording = nsca.read(data / "devices" / name)
    assert (len(recording.leads), recording.duration_s) == (4, 12)
    if "reference" in name:
        beats = np.loadtxt(data / "devices/beats.txt")
        np.testing.assert_allclose(recording.reference, beats, atol=0.003)


def test_a_header_in_a_zip_takes_the_signal_file_beside_it(clean, tmp_path):
    (tmp_path / "old").mkdir()
    header = write_wfdb(tmp_path, "a", clean.signal)
    write_wfdb(tmp_path / "old", "a", clean.signal[::-1])
    members = {name: tmp_path / name for name in ("a.hea", "a.dat", "old/a.dat")}
    found = nsca.read(zipped(tmp_path / "packed.zip", members)).samples()
    np.testing.assert_array_equal(found, nsca.read(header).samples())


def test_a_zipped_copy_and_a_backup_of_many_are_passed_over(clean, tmp_path, cli):
    for name in ("a01", "a02"):
        write_wfdb(tmp_path, name, clean.signal)
    files = {file.name: file for file in tmp_path.iterdir()}
    zipped(tmp_path / "a01.zip", {name: files[name] for name in ("a01.hea", "a01.dat")})
    zipped(tmp_path / "backup.zip", files)
    ended = cli("check", tmp_path, "--verbose")
    assert (ended.status, statuses(ended)) == (0, [["a01", "ok"], ["a02", "ok"]])
    assert "backup.zip: it holds several recordings" in ended.err
    with pytest.raises(nsca.BadRecord, match=r"several recordings\. Unpack it"):
        nsca.read(tmp_path / "backup.zip")


def test_a_member_with_no_name_is_left_out(clean, tmp_path):
    header = write_wfdb(tmp_path, "a", clean.signal)
    path = zipped(tmp_path / "r.zip", {"a.hea": header, "a.dat": tmp_path / "a.dat", "x.y": header})
    path.write_bytes(path.read_bytes().replace(b"x.y", b"\0.y"))
    assert nsca.read(path).duration_s == 20


def test_an_unforeseen_error_in_a_look_at_one_file_stops_no_scan(data, cli, monkeypatch):
    monkeypatch.setattr("nsca.readers.formats.kinds.why_not_by_content", lambda *_: 1 / 0)
    assert statuses(cli("check", data / "devices/bids")) == [["sub-01_task-rest_physio", "ok"]]


def test_wfdbs_first_differences_read_the_same_in_slices(data):
    recording = nsca.read(data / "devices/format8.hea")
    slices = [recording.samples(start, start + 3) for start in (9, 3, 6, 0)]
    in_order = np.hstack([slices[n] for n in (3, 1, 2, 0)])
    np.testing.assert_array_equal(in_order, recording.samples())


def test_an_edf_export_marks_each_gap(data, tmp_path, cli):
    shutil.copyfile(data / "devices/three-gaps.csv", tmp_path / "r.csv")
    gaps = np.diff(np.isnan(nsca.read(tmp_path / "r.csv").samples()[0]) * 1) > 0
    update(tmp_path / "r.csv", tmp_path / "store")
    assert cli("export", tmp_path / "store", "--out", tmp_path, "--format", "edf").status == 0
    with pyedflib.EdfReader(str(next(tmp_path.rglob("*.edf")))) as file:
        times, _, texts = file.readAnnotations()
    assert gaps.sum() == 3
    np.testing.assert_allclose(times[texts == "No signal"], np.flatnonzero(gaps) / 250, atol=0.05)


def test_beats_may_have_columns_of_words_in_any_normal_form(data, tmp_path):
    beats = np.loadtxt(data / "devices/beats.txt")
    path = data / "devices/beats-two-word-columns.csv"
    accented = unicodedata.normalize("NFD", path.read_text().replace("ok", "vérifié"))
    (tmp_path / "b.csv").write_text(accented, encoding="utf-8")
    for file in (path, tmp_path / "b.csv"):
        np.testing.assert_array_equal(read_beats(file, None), beats)


def test_a_sheets_thousands_are_numbers(data):
    records = ["a01", "a02", "a03"]
    sheet = read_sheet(str(data / "devices/subjects-thousands.csv"), IngestSettings())
    cohort, _ = cohort_from(sheet, records, ["weight"])
    assert list(cohort.table(records)["weight"]) == [1234.5, 2200.25, 3100]
