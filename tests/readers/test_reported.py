"""Files that users have reported as misread, and others of their kinds."""

import gzip
import json
import shutil
import zipfile
from datetime import datetime, timedelta

import mne
import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb

import nsca
from nsca.readers.reference import read_beats
from nsca.readers.settings import IngestSettings
from nsca.readers.subjects import cohort_from, read_sheet
from tests.support.files import patch, write_edf
from tests.support.labours import labour
from tests.support.plain_runs import update

BPM, TOCO = (np.round(4 * each) / 4 for each in labour(3)[:2])


@pytest.mark.parametrize("name", ["time-hr", "index-time-rr", "manual-auto"])
def test_lists_of_beats(data, name):
    true = nsca.read(data / "cinc2013/a05").reference
    found = read_beats(data / f"reported/beats-{name}.csv", None)
    np.testing.assert_allclose(found, true, atol=0.005)


@pytest.mark.parametrize(
    ("name", "fs", "duration_s"),
    [("3dec", 4, 1800), ("excel-minutes", 4, 1800), ("month-name", 1, 300), ("unix-1hz", 1, 600)],
)
def test_traces(data, name, fs, duration_s):
    recording = nsca.read(path := data / f"reported/ctg-{name}.csv")
    assert (recording.fs, recording.duration_s, recording.unit) == (fs, duration_s, "bpm")
    np.testing.assert_array_equal(recording.samples(), [pd.read_csv(path).FHR])


@pytest.mark.parametrize(
    ("read", "name", "said"),
    [
        (read_beats, "beats-bad-first-row.csv", "Line 2 "),
        (read_beats, "rr-list.csv", "list of intervals.*nsca.measure"),
        (nsca.extract, "rr-list.csv", "list of intervals.*nsca.measure"),
        (nsca.extract, "toco-alone.csv", "holds no heart rate"),
    ],
)
def test_a_refusal_says_what_the_file_is(data, read, name, said):
    with pytest.raises(nsca.BadRecord, match=said):
        read(data / "reported" / name, fs=None)


def test_a_row_for_each_beat_loses_only_the_beats_that_it_lacks(data, tmp_path):
    found = nsca.extract(path := data / "reported/row-for-each-beat.csv")
    rows = pd.read_csv(path)
    assert found.signal_loss == 0
    assert found.fetal_heart_rate.min() == pytest.approx(rows.FHR.min(), abs=1)
    rows[~rows.time_s.between(100, 130)].to_csv(tmp_path / "r.csv")
    lost = np.isnan(nsca.extract(tmp_path / "r.csv").fetal_heart_rate.values)
    assert np.flatnonzero(lost)[[0, -1]] / 4 == pytest.approx([100, 130], abs=1)


def at(spelling):
    return lambda s: f"{datetime(2024, 3, 4, 23, 57, 50) + timedelta(seconds=s):{spelling}}"


BEAT_ROWS = {
    "whole seconds": ("time_s", int, "FHR", 1),
    "minutes": ("time (min)", lambda s: round(s / 60, 5), "FHR", 1),
    "serial dates": ("Time", lambda s: round(45_355.5 + s / 86_400, 8), "FHR", 1),
    "over midnight": ("Time", at("%H:%M:%S"), "FHR", 1),
    "over the hour": ("Time", at("%M:%S.%f"), "FHR", 1),
    "dates and minutes": ("Time", at("%d/%m/%Y %H:%M"), "FHR", 1),
    "an empty stamp": ("time_s", lambda s: "" if 50 < s < 50.5 else s, "FHR", 1),
    "other titles": ("onset", float, "Herzfrequenz", 1),
    "counts": ("time", float, "FHR", 4),
}


@pytest.mark.parametrize("kind", BEAT_ROWS)
def test_a_row_for_each_beat_may_have_any_stamps_and_titles(data, tmp_path, kind):
    time, stamp, rate, gain = BEAT_ROWS[kind]
    rows = pd.read_csv(path := data / "reported/row-for-each-beat.csv")
    table = pd.DataFrame({time: map(stamp, rows.time_s), rate: gain * rows.FHR})
    table.to_csv(tmp_path / "r.csv", index=False)
    found, exact = nsca.extract(nsca.read(tmp_path / "r.csv", gain=gain)), nsca.extract(path)
    assert (found.signal_loss, found.duration) == (0, pytest.approx(exact.duration, abs=1))
    assert found.episode_start.values == pytest.approx(exact.episode_start.values, abs=2)
    assert found.fetal_heart_rate.min() == pytest.approx(exact.fetal_heart_rate.min(), abs=1)


@pytest.mark.parametrize("fs", [2, 2.5])
def test_a_trace_at_a_hearts_own_pace_is_not_taken_for_its_beats(tmp_path, fs):
    bpm = BPM[:3000] - BPM.mean() + 60 * fs
    pd.DataFrame({"time_s": np.arange(3000) // fs, "FHR": bpm}).to_csv(tmp_path / "r.csv")
    np.testing.assert_allclose(nsca.read(tmp_path / "r.csv").samples(), [bpm])


def test_a_stuck_rate_is_lost_signal(data):
    found = nsca.extract(data / "reported/stuck-rate.csv")
    assert (found.status, found.signal_loss, found.episode_kind.size) == ("no_fetal_signal", 100, 0)
    assert ("repeats one value" in found.message, set(found.monitor_fault.values)) == (True, {8})


@pytest.mark.parametrize("levels", [[170], [140, 170, 140]])
def test_a_stuck_array_is_lost_signal_too(levels):
    found = nsca.measure(heart_rate=np.repeat(levels, 2400), fs=4)
    assert (np.isnan(found.baseline), found.signal_loss, found.episode_kind.size) == (True, 100, 0)


def test_a_rate_that_sticks_after_a_smooth_rise_is_lost_signal():
    found = nsca.measure(heart_rate=np.r_[125:140, np.full(7200, 140)], fs=4)
    assert (np.isnan(found.baseline), found.signal_loss > 99) == (True, True)


def test_a_drawn_curve_may_rest_at_its_baseline():
    found = nsca.measure(
        heart_rate=np.interp(range(4800), [2000, 2150, 2300], [140, 90, 140]), fs=4
    )
    assert (float(found.baseline), found.episode_kind.size) == (pytest.approx(140), 1)


def test_only_the_stuck_part_of_a_trace_is_lost():
    bpm = BPM.copy()
    bpm[2000:2600] = bpm[1999]
    found = nsca.measure(heart_rate=bpm, fs=4)
    assert np.flatnonzero(found.monitor_fault == 8)[[0, -1]] == pytest.approx([1999, 2599], abs=4)
    assert "repeats one value from 8:2" in found.message


def test_counts_get_their_sign_back(data):
    recording = nsca.read(path := data / "reported/unsigned-24-bit.csv")
    counts = pd.read_csv(path).to_numpy()[:, 1:].T
    np.testing.assert_array_equal(recording.samples(), (counts + 2**23) % 2**24 - 2**23)
    assert "sign is restored" in recording.notes[0]


@pytest.mark.parametrize("first", [-3000, 3000])
def test_counts_get_their_sign_back_if_they_first_cross_zero_late(tmp_path, first):
    counts = np.rint(np.linspace(first, -first / 5, 60_000) + 50 * np.sin(np.arange(60_000) / 9))
    np.savetxt(tmp_path / "r.txt", counts % 2**24, "%d")
    np.testing.assert_array_equal(nsca.read(tmp_path / "r.txt", 250).samples(), [counts])


def test_a_converter_that_clips_at_both_ends_keeps_its_counts(tmp_path):
    counts = np.clip(2**15 + 40_000 * np.sin(np.arange(2000) / 30), 0, 2**16 - 1).round()
    np.savetxt(tmp_path / "r.txt", counts, "%d")
    np.testing.assert_array_equal(nsca.read(tmp_path / "r.txt", 250).samples(), [counts])


def test_a_lead_that_is_off_is_a_gap(data):
    path = data / "reported/lead-off.txt"
    is_off = np.array(path.read_text().split()) == "!"
    np.testing.assert_array_equal(np.isnan(nsca.read(path, 250).samples()), [is_off])


def test_openctgs_fhr_has_eight_bytes_a_sample(data):
    found = nsca.extract(data / "reported/eight-bytes.fhr")
    assert (found.duration, float(found.fetal_rate)) == (1800, pytest.approx(143, abs=1))


@pytest.mark.parametrize(("suffix", "rates"), [(".rcf", 2), (".fhrm", 3), (".rcfm", 3)])
def test_fhrmas_other_files(tmp_path, cli, suffix, rates):
    samples = np.zeros((BPM.size, rates + 1), "<u2")
    samples[:, 0], samples[:, 2], samples[:, -1] = 4 * BPM, 4 * 70, np.rint(2 * TOCO)
    (tmp_path / f"r{suffix}").write_bytes(bytes(4) + samples.tobytes())
    found = nsca.extract(tmp_path / f"r{suffix}")
    np.testing.assert_array_equal(found.monitor_fetal_rate, BPM)
    np.testing.assert_array_equal(found.monitor_maternal_rate, 70 if rates == 3 else np.nan)
    assert "r\tok\tFHRMA" in cli("check", tmp_path).out


@pytest.mark.parametrize(("toco_gain", "gain"), [(100, "100"), (1, "100"), (2, "b=100,c=100,a=2")])
def test_channels_can_be_named_and_given_a_gain(tmp_path, cli, toco_gain, gain):
    hers = 70 + np.arange(BPM.size) % 2
    pd.DataFrame({"a": toco_gain * TOCO, "b": 100 * BPM, "c": 100 * hers}).to_csv(
        path := tmp_path / "r.csv", index=False
    )
    flags = "--fs", 4, "--channels", "b", "--maternal", "c", "--uterine", "a"
    assert "--gain" in cli("extract", path, *flags).err
    pd.DataFrame({"FHR": BPM, "MHR": hers, "TOCO": TOCO}).to_csv(tmp_path / "s.csv", index=False)
    expected = cli("extract", tmp_path / "s.csv", "--fs", 4).out
    assert cli("extract", path, *flags, "--gain", gain).out == expected != ""


@pytest.mark.parametrize("argument", ["maternal", "uterine"])
def test_a_scalp_lead_cant_be_named_as_the_mothers(clean, tmp_path, argument):
    path = write_edf(tmp_path / "r.edf", clean.signal[:2], labels=["Direct_1", "Abdomen_1"])
    with pytest.raises(nsca.BadRecord, match=f"scalp lead is the fetus's. Give `{argument}="):
        nsca.read(path, **{argument: 1})


def test_an_edf_file_is_read_beyond_a_count_that_is_too_low(clean, tmp_path):
    whole = nsca.read(path := write_edf(tmp_path / "r.edf", clean.signal)).samples()
    patch(path, 236, b"4       ")
    np.testing.assert_array_equal(nsca.read(path).samples(), whole)


def test_bids_sidecars_are_inherited_and_merged(clean, tmp_path):
    folder = tmp_path / "sub-01/ses-1/beh"
    folder.mkdir(parents=True)
    rows = pd.DataFrame(np.c_[clean.signal[:2].T, np.arange(20_000) // 900 % 2])
    path = folder / "sub-01_ses-1_task-rest_physio.tsv.gz"
    path.write_bytes(gzip.compress(rows.to_csv(sep="\t", header=False, index=False).encode()))
    sidecars = {
        "task-rest_physio.json": {"SamplingFrequency": 1, "Columns": ["a", "b", "trigger"]},
        "sub-01/sub-01_physio.json": {"SamplingFrequency": 1000},
        "sub-01/ses-1/beh/sub-01_ses-1_task-other_physio.json": {"SamplingFrequency": 2},
    }
    for name, facts in sidecars.items():
        (tmp_path / name).write_text(json.dumps(facts))
    assert (nsca.read(path).fs, nsca.read(path).leads) == (1000, ("a", "b"))
    store = tmp_path.with_name(f"{tmp_path.name}-store")
    assert len(update(tmp_path, store).new) == 1
    (tmp_path / "sub-01/sub-01_physio.json").write_text('{"SamplingFrequency": 999}')
    assert len(update(tmp_path, store).new) == 1


def test_no_sidecar_is_sought_outside_an_archive(data, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    table, sidecar = sorted((data / "devices/bids").glob("*_physio.*"), reverse=True)
    shutil.copy(sidecar, tmp_path / "physio.json")
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        archive.write(table, table.name)
    with pytest.raises(nsca.BadRecord, match="doesn't give its sampling rate"):
        nsca.read(tmp_path / "r.zip")


def test_a_backup_that_is_too_large_to_unpack_is_passed_over(clean, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("nsca.readers.formats.packed.LARGEST", 1000)
    path = write_edf(tmp_path / "a.edf", clean.signal)
    for name, members in {"backup": "ab", "one": "a"}.items():
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
            for member in members:
                archive.write(path, f"{member}.edf")
    listed = [line.split("\t")[:2] for line in cli("check", tmp_path).out.splitlines()[1:]]
    assert listed == [["a", "ok"], ["one", "failed"]]


def test_a_shimmers_emg_channels_are_leads(clean, tmp_path):
    names = (f"S_{name}_CAL" for name in ("Timestamp_Unix", "EMG_CH1_24BIT", "EMG_CH2_24BIT"))
    columns = np.c_[1.7e12 + np.arange(20_000), clean.signal[:2].T / 1000]
    header = f'"sep=,"\n{",".join(names)}\nms,mV,mV'
    np.savetxt(tmp_path / "r.csv", columns, "%.5f", ",", header=header, comments="")
    assert nsca.read(tmp_path / "r.csv").leads == ("EMG_CH1", "EMG_CH2")


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [("weeks-days", "gestational_age", [31 + 6 / 7, 32]), ("weight", "birth_weight", [3100, 950])],
)
def test_sheets(data, name, column, expected):
    sheet, records = (
        read_sheet(str(data / f"reported/subjects-{name}.csv"), IngestSettings()),
        ["a03", "a04"],
    )
    cohort, _ = cohort_from(sheet, records, held=["birth weight"])
    assert cohort.table(records)[column] == pytest.approx(expected)


def test_a_steady_fetus(data):
    assert nsca.extract(data / "reported/steady-fetus.csv").fetal_beat_time.size == 142


@pytest.fixture(scope="module")
def counts(clean, tmp_path_factory):
    root = tmp_path_factory.mktemp("counts")
    (root / "in").mkdir()
    np.savetxt(root / "in/r.txt", np.rint(10 * clean.signal.T), "%d", header="fs = 1000 Hz")
    update(root / "in", root / "store")
    return root


def test_counts_are_stored_as_counts_and_stay_so_when_corrected(counts, clean, tmp_path):
    store = nsca.open_store(shutil.copytree(counts / "store", tmp_path / "store"))
    store.correct("r", beats=clean.fetal_beats[1:])
    record = store.record("r")
    assert {record[name].units for name in ("fetal_ecg", "average_beat")} == {"counts"}
    described = (path.read_text() for path in (tmp_path / "store").rglob("zarr.json"))
    assert not any("uV" in text for text in described)
    assert nsca.to_mne(record).get_channel_types(unique=True) == ["misc"]


def test_counts_are_drawn_and_exported_as_counts(counts, cli, tmp_path):
    formats = "--format", "wfdb", "--format", "edf", "--format", "csv"
    cli("export", counts / "store", "--out", tmp_path / "out", *formats)
    assert wfdb.rdheader(str(tmp_path / "out/r_fecg")).units == ["counts"]
    with pyedflib.EdfReader(str(tmp_path / "out/r_fecg.edf")) as file:
        assert file.getPhysicalDimension(0) == "counts"
    beats = pd.read_csv(tmp_path / "out/average_beats.csv")
    assert (beats.mean_uv.count(), beats.mean_counts.count()) == (0, len(beats))
    cli("report", counts / "store", "--out", tmp_path / "report")
    pages = "".join(path.read_text() for path in (tmp_path / "report").rglob("*.html"))
    assert ("Fetal ECG (counts)" in pages, "(µV)" in pages) == (True, False)


def test_a_gain_turns_counts_into_microvolts(counts, clean):
    recording = nsca.read(counts / "in/r.txt", gain=10)
    assert (recording.unit, recording.notes) == ("uV", ())
    np.testing.assert_allclose(recording.samples(), clean.signal, atol=0.051)


def test_wfdb_with_neither_a_gain_nor_a_unit_holds_counts(tmp_path):
    np.arange(5000, dtype="<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text("r 1 1000 5000\nr.dat 16\n")
    recording = nsca.read(tmp_path / "r")
    assert (recording.unit, recording.samples()[0, 400]) == ("counts", 400)


@pytest.mark.parametrize(("unit", "read"), [(b"uV  ", "uV"), (b"adu ", "counts")])
def test_mnes_volts_are_counts_where_the_file_has_no_known_unit(clean, tmp_path, unit, read):
    path = write_edf(tmp_path / "r.edf", clean.signal[:1], kind=pyedflib.FILETYPE_EDF)
    patch(path, 256 + 96, unit)
    found, direct = (nsca.extract(r) for r in (mne.io.read_raw(path, verbose="error"), path))
    assert found.fetal_ecg.units == read
    np.testing.assert_allclose(found.fetal_ecg, direct.fetal_ecg, atol=0.1)
