"""Files that name the program that wrote them are read by its rules, with no flag."""

import csv
import json
import shutil
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import nsca

START_UV = {500: [-10.81, -14.6], 250: [-9.07, -12.88]}  # of a04's first lead, by the rate
LEADS = np.random.default_rng(0).normal(0, 20, (1500, 16)).round(2)


def checked(cli, path):
    header, row = (line.split("\t") for line in cli("check", path).out.splitlines())
    return dict(zip(header, row, strict=False))


def written(path, header, *columns, delimiter=", ", end=""):
    rows = (delimiter.join(map(str, row)) + end for row in zip(*columns, strict=True))
    path.write_text("\n".join([*header, *rows]) + "\n")
    return path


@pytest.mark.parametrize(
    ("name", "program", "fs", "leads"),
    [
        ("labchart-unit-rows.txt", "LabChart", 500, 3),
        ("labchart-comment.txt", "LabChart", 500, 4),
        ("bids/sub-01_task-rest_physio.tsv.gz", "BIDS", 500, 4),
        ("openbci-gui6.txt", "OpenBCI", 250, 4),
        ("openbci-zero-row.txt", "OpenBCI", 250, 4),
        ("brainflow.csv", "BrainFlow", 250, 4),
    ],
)
def test_the_leads_units_and_times_are_those_of_the_header(data, cli, name, program, fs, leads):
    recording = nsca.read(data / "devices" / name)
    assert (recording.fs, len(recording.leads), recording.duration_s) == (fs, leads, 12)
    np.testing.assert_allclose(recording.samples()[0, :2], START_UV[fs], atol=0.02)
    assert np.isfinite(recording.samples()).all()
    found = checked(cli, data / "devices" / name)
    assert (program in found["format"], "Nothing in the file" in str(found)) == (True, False)


def test_opensignals_pins_and_counter_are_no_leads(data):
    recording = nsca.read(data / "devices/opensignals.txt")
    assert (recording.fs, recording.leads) == (500, ("A1", "A2", "A3", "A4"))
    beats = nsca.extract(recording).fetal_beat_time
    assert nsca.score(beats, np.loadtxt(data / "devices/beats.txt")).f1 > 95


def test_a_bitalinos_counts_become_microvolts(tmp_path):
    device = {"device": "bitalino_rev", "sampling rate": 100, "resolution": [4, 1, 10, 6]}
    device |= {"column": ["nSeq", "I1", "A2", "A6"], "label": ["A2", "A6"]}
    header = json.dumps({"20:16": device | {"sensor": ["ECGBIT", "LUX"]}})
    counts, kept = 512 + LEADS[:, :2].astype(int), np.r_[0:700, 705:1500]
    columns = kept % 16, kept * 0, *counts[kept].T
    lines = ["# OpenSignals Text File Format", f"# {header}", "# EndOfHeader"]
    path = written(tmp_path / "r.txt", lines, *columns, delimiter="\t", end="\t")
    expected = (counts[:, 0] / 1024 - 0.5) * 3.3 / 1100 * 1e6  # the sensor's data sheet
    expected[700:705] = np.nan
    np.testing.assert_allclose(nsca.read(path).samples(), [expected])


def test_the_pause_between_labcharts_blocks_keeps_its_length(data):
    recording = nsca.read(data / "devices/labchart-two-blocks.txt")
    missing = np.flatnonzero(np.isnan(recording.samples()[0]))
    assert (missing.size, np.ptp(missing) + 1) == (2000, 2000)
    assert recording.duration_s == 16


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [("ExcelDateTime", "Other", "no ExcelDateTime"), ("0.002 s", "0.001 s", "blocks differ")],
)
def test_blocks_that_cant_be_joined_are_refused(data, tmp_path, old, new, said):
    text = (data / "devices/labchart-two-blocks.txt").read_text()
    (tmp_path / "r.txt").write_text(new.join(text.rsplit(old, 1 + (old == "ExcelDateTime"))))
    with pytest.raises(nsca.BadRecord, match=said):
        nsca.read(tmp_path / "r.txt")


def test_a_block_that_starts_before_the_last_one_is_not_joined_to_it(data, tmp_path):
    text = (data / "devices/labchart-two-blocks.txt").read_text()
    first, _, rest = text.rpartition("ExcelDateTime=\t")
    day, rest = rest.split("\t", 1)
    (tmp_path / "r.txt").write_text(f"{first}ExcelDateTime=\t{float(day) - 1 / 24:.10f}\t{rest}")
    with pytest.raises(nsca.BadRecord, match="when the clock is set back"):
        nsca.read(tmp_path / "r.txt")


@pytest.mark.parametrize(("starts_s", "duration_s"), [([0, 60, 70], 74), ([0, 60, -3000], 16)])
def test_no_block_of_labcharts_mat_file_is_lost(tmp_path, starts_s, duration_s):
    edges = 2000 * np.arange(4)[None]
    blocks = {"datastart": edges[:, :-1] + 1, "dataend": edges[:, 1:], "samplerate": 500}
    blocks |= {"blocktimes": 738_000 + np.array(starts_s) / 86_400, "titles": ["Abdomen 1"]}
    savemat(tmp_path / "r.mat", blocks | {"data": np.arange(6000.0)})
    recording = nsca.read(tmp_path / "r.mat")
    (samples,) = recording.samples()
    assert recording.duration_s == duration_s
    np.testing.assert_array_equal(samples[np.isfinite(samples)], np.arange(6000))


NUMBERS = np.arange(1500)
UNIX_MS = 1_700_000_000_000 + 4 * NUMBERS
TIME_OF_DAY = [f"10:00:{n / 250:06.3f}" for n in NUMBERS]
DATES = [f"2024-01-02 {time}" for time in TIME_OF_DAY]
ACCELERATION = [np.where(NUMBERS % 10, 0, LEADS[:, n] / 50).round(3) for n in (13, 14, 15)]
OPENBCI = {
    "2": (["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz"], ACCELERATION),
    "3": (["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz"], [*ACCELERATION, TIME_OF_DAY]),
    "4": (
        ["%OpenBCI Raw EEG Data", "%Number of channels = {}", "%Sample Rate = 250.0 Hz"],
        [*ACCELERATION, TIME_OF_DAY, UNIX_MS],
    ),
    "5": (
        ["%OpenBCI Raw EEG Data", "%Number of channels = {}", "%Sample Rate = 250 Hz", "{1}"],
        [*ACCELERATION, *LEADS.T[:10] + 500, UNIX_MS / 1000, DATES],
    ),
}


@pytest.mark.parametrize("leads", [4, 8, 16])
@pytest.mark.parametrize("version", OPENBCI)
def test_each_version_of_openbci_gives_its_leads_and_its_losses(tmp_path, version, leads):
    header, others = OPENBCI[version]
    titles = ["Sample Index", *(f"EXG Channel {n}" for n in range(leads)), *["Other"] * 13]
    titles = ", ".join([*titles, "Timestamp", "Timestamp (Formatted)"])
    kept = np.r_[0:900, 930:1500]
    columns = (np.array(each)[kept] for each in (NUMBERS % 256, *LEADS.T[:leads], *others))
    path = written(tmp_path / "r.txt", [line.format(leads, titles) for line in header], *columns)
    expected = LEADS.T[:leads].copy()
    expected[:, 900:930] = np.nan
    recording = nsca.read(path)
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples(), expected)


SHIMMER = ["Timestamp_Unix", "ECG_LL-RA_24BIT", "ECG_LA-RA_24BIT", "ECG_RESP_24BIT", "Battery"]


@pytest.mark.parametrize(
    "header",
    [
        [['"sep=\t"'], [f"S_1A_{name}_CAL" for name in SHIMMER], ["ms", *["mV"] * 4]],
        [["S_1A"] * 5, SHIMMER, ["CAL"] * 5, ["mSecs", *["mVolts"] * 4]],
    ],
    ids=["Consensys", "ShimmerCapture"],
)
def test_a_shimmers_battery_and_respiration_are_no_leads(tmp_path, header):
    columns = 1.7e12 + NUMBERS * 1000 / 256, *LEADS.T[:4] / 1000
    path = written(tmp_path / "r.csv", map("\t".join, header), *columns, delimiter="\t", end="\t")
    recording = nsca.read(path)
    assert (recording.format, recording.fs) == ("text (Shimmer)", 256)
    np.testing.assert_allclose(recording.samples(), LEADS.T[:2])


@pytest.mark.parametrize("is_timed", [False, True])
def test_acqknowledges_labels_and_units_stand_in_lines_of_their_own(tmp_path, is_timed):
    header = ["Jane Doe.acq", "4 msec/sample", "3 channels", "Abd 1", "mV", "Abd 2", "Volts"]
    header += ["Belt", "mmHg", "min\t" * is_timed + "CH1\tCH2\tCH5\t"]
    header += ["\t" * is_timed + "1500\t1500\t1500\t"]
    times = [(NUMBERS / 15_000).round(5)] * is_timed
    columns = *times, LEADS[:, 0] / 1e3, LEADS[:, 1] / 1e6, LEADS[:, 2]
    recording = nsca.read(written(tmp_path / "r.txt", header, *columns, delimiter="\t", end="\t"))
    assert (recording.fs, recording.leads) == (250, ("Abd 1", "Abd 2"))
    np.testing.assert_allclose(recording.samples(), LEADS.T[:2])
    assert "Doe" not in repr(recording)


def test_rows_that_are_cut_from_an_acqknowledge_export_are_a_gap(tmp_path):
    kept = np.r_[0:900, 1000:1500]
    header = ["a.acq", "4 msec/sample", "1 channels", "Abd", "uV", "min,CH1,", ",1500,"]
    minutes = [f"{100 + n / 15_000:g}" for n in kept]  # six digits: steps of 60 ms
    found = nsca.read(written(tmp_path / "r.txt", header, minutes, LEADS[kept, 0])).samples()[0]
    missing = np.flatnonzero(np.isnan(found))
    assert (missing[0], missing[-1], found.size) == pytest.approx((900, 999, 1500), abs=15)


@pytest.mark.parametrize(
    "name", ["labchart-two-blocks.txt", "openbci-gui6.txt", "brainflow.csv", "opensignals.txt"]
)
def test_an_export_reads_the_same_once_a_german_spreadsheet_has_saved_it(data, tmp_path, name):
    def resaved(cell):
        with suppress(ValueError):
            return f"{float(cell):.10G}".replace(".", ",")
        return cell

    lines = (data / "devices" / name).read_text().splitlines()
    rows = [line.split("," if "openbci" in name else "\t") for line in lines]
    with open(tmp_path / name, "w", newline="") as file:
        width = max(map(len, rows))
        padded = ([*map(resaved, row), *[""] * (width - len(row))] for row in rows)
        csv.writer(file, delimiter=";").writerows(padded)
    found, original = nsca.read(tmp_path / name), nsca.read(data / "devices" / name)
    assert found.fs == original.fs
    np.testing.assert_allclose(found.samples(), original.samples())


@pytest.mark.parametrize("sidecar", ["{", '{"Columns": ["a"], "SamplingFrequency": 500}'])
def test_a_bids_sidecar_that_doesnt_fit_is_named(data, tmp_path, sidecar):
    shutil.copytree(data / "devices/bids", tmp_path / "bids", copy_function=shutil.copyfile)
    next(tmp_path.glob("bids/*.json")).write_text(sidecar)
    with pytest.raises(nsca.BadRecord, match="JSON file beside it"):
        nsca.read(next(tmp_path.glob("bids/*.gz")))


def test_physionets_info_gives_the_rate_and_the_gain(data):
    recording = nsca.read(path := data / "ehg/ice001_l_1of1m.mat")
    assert (recording.fs, len(recording.leads)) == (200, 16)
    np.testing.assert_allclose(recording.samples(0, 1), loadmat(path)["val"][:, :200] / 0.131068)


def test_monicas_four_files_are_one_recording(data, cli):
    assert checked(cli, data / "monica")["record"] == "volunteer"
    recording = nsca.read(data / "monica/volunteer.ch3")
    assert (recording.fs, recording.duration_s, len(recording.leads)) == (900, 120, 4)


@pytest.mark.slow
def test_monicas_volunteer_has_a_fetus_near_140_bpm(data):
    result = nsca.extract(data / "monica/volunteer.ch1")
    assert 60 / np.nanmedian(result.fetal_interval) == pytest.approx(140, abs=3)
    assert result.signal_loss < 25


def test_check_says_when_nothing_tells_a_lead(tmp_path, cli):
    path = written(tmp_path / "r.csv", ["time,x,y"], NUMBERS / 250, *LEADS.T[:2])
    assert "Nothing in the file tells whether these are leads: x" in checked(cli, path)["message"]
    assert "Nothing" not in cli("check", path, "--channels", "x,y").out


@pytest.mark.parametrize("title", ["RR (ms)", "latency_ms", "beat (bpm)"])
def test_a_column_in_ms_or_bpm_is_no_lead(tmp_path, title):
    header = [f"time (s),a (mV),b (mV),{title}"]
    path = written(tmp_path / "r.csv", header, NUMBERS / 250, *LEADS.T[:2], 400 + LEADS[:, 3])
    assert nsca.read(path).leads == ("a", "b")


@pytest.mark.parametrize("title", ["counter", "seq"])
def test_a_counter_may_first_wrap_after_65536_rows(tmp_path, title):
    kept = np.r_[0:66_000, 66_020:67_000]
    lead = np.resize(LEADS[:, 0], kept.size)
    path = written(tmp_path / "r.csv", [f"{title},a (uV)"], kept % 2**16, lead)
    found = nsca.read(path, fs=500).samples()
    assert (found.shape, np.flatnonzero(np.isfinite(found)).tolist()) == ((1, 67_000), list(kept))
