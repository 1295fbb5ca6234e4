"""WFDB, EDF and MAT files as they come. A file that gives the same samples gives the same beats."""

import re

import h5py
import numpy as np
import pyedflib
import pytest
import wfdb
from scipy.io import savemat

from nsca_core import BadRecord, extract
from nsca_core.findings.wording import sentences
from nsca_core.measures.scoring import score
from nsca_core.signals.segments import Segment
from tests.support.files import LABELS, patch, read, truncate, write_edf, write_wfdb


def assert_same(path, clean, atol=0.05, **settings):
    recording, signal = read(path, **settings)
    assert recording.fs == 1000
    np.testing.assert_allclose(signal, clean.signal, atol=atol)
    part = recording.read(Segment(3.25, 7.5, 0, 0))[0]
    np.testing.assert_array_equal(part, signal[:, 3250:7500])
    return recording


def assert_same_beats(path, clean):
    recording, signal = read(path)
    expected = extract(clean.signal, 1000).fetal_beats
    np.testing.assert_allclose(extract(signal, recording.fs).fetal_beats, expected, atol=0.002)


@pytest.mark.parametrize("fmt", ["16", "24", "32", "212"])
def test_wfdb_formats(tmp_path, clean, fmt):
    assert_same(write_wfdb(tmp_path, "r", clean.signal, fmt=fmt), clean, atol=0.2)


@pytest.mark.parametrize("name", ["r.hea", "r.dat", "r"])
def test_a_wfdb_record_by_any_of_its_names(tmp_path, clean, name):
    write_wfdb(tmp_path, "r", clean.signal)
    assert_same(tmp_path / name, clean)


@pytest.mark.parametrize(("unit", "scale"), [("V", 1e-6), ("mV", 1e-3), ("µV", 1)])
def test_wfdb_units_become_microvolts(tmp_path, clean, unit, scale):
    header = write_wfdb(tmp_path, "r", clean.signal * scale)
    header.write_text(header.read_text().replace("/uV", f"/{unit}"), encoding="utf-8")
    assert_same(header, clean)


def test_wfdb_segments(tmp_path, clean):
    write_wfdb(tmp_path, "one", clean.signal[:, :5000])
    write_wfdb(tmp_path, "two", clean.signal[:, 5000:])
    (tmp_path / "r.hea").write_text("r/2 4 1000 20000\none 5000\ntwo 15000\n")
    assert_same(tmp_path / "r.hea", clean)


def edit(header, old, new):
    text = header.read_text()
    assert re.search(old, text)
    header.write_text(re.sub(old, new, text), encoding="utf-8")


def test_wfdb_segments_each_have_their_own_unit_and_may_be_gaps(tmp_path, clean):
    edit(write_wfdb(tmp_path, "one", clean.signal[:, :5000]), "/uV", "/µV")
    write_wfdb(tmp_path, "two", clean.signal[:, 6000:] / 1000, unit="mV")
    (tmp_path / "r.hea").write_text("r/3 4 1000\none 5000\n~ 1000\ntwo 14000\n")
    expected = clean.signal.copy()
    expected[:, 5000:6000] = np.nan
    np.testing.assert_allclose(read(tmp_path / "r.hea")[1], expected, atol=0.05)
    (tmp_path / "nested.hea").write_text("nested/2 4 1000\none 5000\nr 20000\n")
    with pytest.raises(BadRecord, match="has segments itself"):
        read(tmp_path / "nested.hea")


def test_wfdb_segments_of_a_variable_layout_are_matched_by_label(tmp_path, clean):
    write_wfdb(tmp_path, "one", clean.signal[::-1, :5000], labels=LABELS[::-1])
    write_wfdb(tmp_path, "two", clean.signal[1:, 5000:], labels=LABELS[1:])
    lines = "".join(f"~ 0 1/uV 16 0 0 0 0 {label}\n" for label in LABELS)
    (tmp_path / "layout.hea").write_text(f"layout 4 1000 0\n{lines}")
    (tmp_path / "r.hea").write_text("r/3 4 1000 20000\nlayout 0\none 5000\ntwo 15000\n")
    expected = wfdb.rdrecord(str(tmp_path / "r")).p_signal.T
    assert np.isnan(expected[0, 5000:]).all()
    np.testing.assert_array_equal(read(tmp_path / "r.hea")[1], expected)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (r"(16 \d+)\.", r"\1,"),
        (r"\)/uV", ".0)/uV"),
        ("/uV", "/a.u."),
        (" 20000", " 0"),
        (" 20000", " 20000 25:61:00 2020-01-02"),
        (" 1000 ", " 1e3/10(0) "),
        ("\n", "\r\n"),
        ("20000\n", "20000\n# one\u2028two\x85three\n"),
        (" 20000", " # of unknown length"),
        (r"r\.dat", "C:/moved/r.dat"),
        (r"\)/uV", ")uV"),
    ],
    ids=[
        "comma",
        "baseline",
        "unit",
        "no length",
        "date",
        "rate",
        "crlf",
        "comment",
        "remark",
        "folder",
        "no slash",
    ],
)
def test_wfdb_headers_as_other_programs_write_them(tmp_path, clean, old, new):
    edit(write_wfdb(tmp_path, "r", clean.signal), old, new)
    assert assert_same(tmp_path / "r.hea", clean).names == LABELS


def test_wfdb_names_and_folders_of_any_spelling(tmp_path, clean):
    (folder := tmp_path / "a::b").mkdir()
    edit(write_wfdb(tmp_path, "r", clean.signal), r"(?m)^r\b", "Müller.v2")
    for suffix in (".hea", ".dat"):
        (tmp_path / f"r{suffix}").rename(folder / f"Müller.v2{suffix}")
    assert_same(folder / "Müller.v2.hea", clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 16 ", " 16x0 ", "malformed in line 2"),
        ("/uV", " /uV", "malformed"),
        (r"/uV 16 0 \S+ \S+", "/uV 16 0 NaN NaN", "malformed"),
        (r"r\.dat 16", "~ 0", "has no file"),
        (r"\(", "x(", "malformed"),
        (" 1000 20000", " 0 30000", "cut short"),
        (r"\.dat 16 ", ".dat 17 ", "Convert it to format 16"),
        (r"r\.dat", "../other.dat", "is missing"),
    ],
)
def test_a_bad_wfdb_signal_line_is_refused_and_never_misread(tmp_path, clean, old, new, message):
    edit(write_wfdb(tmp_path, "r", clean.signal), old, new)
    with pytest.raises(BadRecord, match=message):
        read(tmp_path / "r.hea")


def test_compressed_wfdb_is_read_whole_or_refused(tmp_path, clean):
    assert_same(write_wfdb(tmp_path, "r", clean.signal, fmt="516"), clean)
    truncate(tmp_path / "r.dat")
    with pytest.raises(BadRecord, match="cut short"):
        read(tmp_path / "r.hea")


def test_wfdb_channels_at_different_rates(tmp_path, clean):
    signals = [*clean.signal[:3], clean.signal[3, ::2].copy()]
    wfdb.wrsamp(
        "r",
        500,
        ["uV"] * 4,
        LABELS,
        e_p_signal=signals,
        samps_per_frame=[2, 2, 2, 1],
        fmt=["16"] * 4,
        write_dir=str(tmp_path),
    )
    assert_same_beats(tmp_path / "r.hea", clean)


def test_wfdbs_invalid_value_is_a_missing_sample(tmp_path, clean):
    signal = clean.signal.copy()
    signal[2, 100:110] = np.nan
    np.testing.assert_allclose(read(write_wfdb(tmp_path, "r", signal))[1], signal, atol=0.05)


def test_a_short_dat_is_refused_with_both_lengths(tmp_path, clean):
    write_wfdb(tmp_path, "r", clean.signal)
    truncate(tmp_path / "r.dat")
    with pytest.raises(BadRecord, match=r"r\.dat is cut short: it holds 10000 .* says 20000"):
        read(tmp_path / "r.hea")


@pytest.mark.parametrize(
    ("first_line", "message"),
    [
        ("r 4", "`fs=`"),
        ("r 4 1000 99999999999999", "limit of 14 days"),
        ("r 4 900000 20000", "limits of 100 to 20000 Hz"),
        ("r 900000 1000 20000", "malformed|limit"),
        ("r 4 1000 900", "too short"),
        ("nonsense", "malformed"),
    ],
)
def test_a_bad_wfdb_header_is_refused_with_the_cause(tmp_path, clean, first_line, message):
    header = write_wfdb(tmp_path, "r", clean.signal)
    header.write_text("\n".join([first_line, *header.read_text().splitlines()[1:]]))
    with pytest.raises(BadRecord, match=message):
        read(header)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("r.edf", pyedflib.FILETYPE_EDF),
        ("R.EDF", pyedflib.FILETYPE_EDFPLUS),
        ("r.bdf", pyedflib.FILETYPE_BDF),
        ("r.bdf", pyedflib.FILETYPE_BDFPLUS),
    ],
)
def test_edf_and_bdf_with_a_bad_date_and_accents(tmp_path, clean, name, kind):
    path = write_edf(tmp_path / name, clean.signal, kind=kind)
    patch(path, 8, "Zoë Müller".encode("latin-1"))
    patch(path, 168, b"99.99.xx25:61:00")
    patch(path, 256, "Abdomen é".encode("latin-1"))
    assert assert_same(path, clean).names[0] == "Abdomen é"


def test_edf_channels_at_different_rates(tmp_path, clean):
    signals = [*clean.signal[:3], clean.signal[3, ::2], np.zeros(80)]
    assert_same_beats(
        write_edf(tmp_path / "r.edf", signals, [1000] * 3 + [500, 4], [*LABELS, "x"]), clean
    )


def test_an_edf_dummy_channel_and_an_unknown_record_count_are_reported(tmp_path, clean):
    signals, labels = [*clean.signal, np.zeros(20_000)], [*LABELS, "Abdomen_5"]
    path = write_edf(tmp_path / "r.edf", signals, labels=labels, kind=pyedflib.FILETYPE_EDF)
    patch(path, 256 + 5 * 120 + 4 * 8, b"32767   ")
    patch(path, 236, b"-1      ")
    notes = " ".join(sentences(assert_same(path, clean).notes))
    assert "Abdomen_5: a dummy" in notes
    assert "record count is -1" in notes


def test_a_discontinuous_edf_gives_beats_at_their_true_times(tmp_path, clean):
    path = write_edf(tmp_path / "r.edf", clean.signal)
    data, head = path.read_bytes(), 256 * 6
    size = (len(data) - head) // 20
    path.write_bytes(data[: head + 8 * size] + data[head + 11 * size :])
    patch(path, 192, b"EDF+D")
    patch(path, 236, b"17      ")
    signal = read(path)[1]
    assert np.flatnonzero(np.isnan(signal[0])).tolist() == list(range(8000, 11_000))
    expected = clean.fetal_beats[np.abs(clean.fetal_beats - 9.5) > 1.5]
    found = score(extract(signal, 1000).fetal_beats, expected)
    assert found.ppv == 100
    assert found.se > 95


@pytest.mark.parametrize("padding", [256, 8000], ids=["a block", "a data record"])
def test_an_edf_header_with_declared_padding_shifts_no_sample(tmp_path, clean, padding):
    path = write_edf(tmp_path / "r.edf", clean.signal, kind=pyedflib.FILETYPE_EDF)
    data, head = path.read_bytes(), 256 * 5
    path.write_bytes(data[:head] + b" " * padding + data[head:])
    patch(path, 184, b"%-8d" % (head + padding))
    assert_same(path, clean)


@pytest.mark.parametrize("duration", [b"0       ", b"1e-320  ", b"-1      "])
def test_edf_records_that_take_no_time_are_refused(tmp_path, clean, duration):
    patch(write_edf(tmp_path / "r.edf", clean.signal), 244, duration)
    with pytest.raises(BadRecord, match="holds no sampled signals"):
        read(tmp_path / "r.edf")


def test_a_truncated_edf_is_refused_with_both_lengths(tmp_path, clean):
    truncate(write_edf(tmp_path / "r.edf", clean.signal))
    with pytest.raises(BadRecord, match=r"holds 9 data records, and its header says 20"):
        read(tmp_path / "r.edf")


@pytest.mark.parametrize("rate", ["fs", "Fs", "sampling_rate", "srate", "SampleRate"])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_mat_files(tmp_path, clean, rate, turn):
    savemat(tmp_path / "r.mat", {"data": turn(clean.signal), rate: 1000, "gain": [1, 2, 3]})
    assert_same(tmp_path / "r.mat", clean)


def test_a_mat_file_of_version_7_3(tmp_path, clean):
    with h5py.File(tmp_path / "r.mat", "w", userblock_size=512) as file:
        for name, value in {"s": clean.signal.T, "fs": [[1000.0]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    patch(tmp_path / "r.mat", 0, b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_same(tmp_path / "r.mat", clean)


def test_a_mat_struct_with_labels_and_a_time_vector(tmp_path, clean):
    labels = np.array([*LABELS, "Direct"], dtype=object)
    record = {
        "x": np.vstack([clean.signal, clean.signal[:1]]),
        "labels": labels,
        "t": np.arange(20_000) / 1000,
    }
    savemat(tmp_path / "r.mat", {"record": record})
    assert assert_same(tmp_path / "r.mat", clean).roles[-1] == "scalp"


def test_several_mat_matrices_are_listed_with_the_option(tmp_path, clean):
    savemat(tmp_path / "r.mat", {"raw": clean.signal, "other": clean.signal[:2], "fs": 1000})
    with pytest.raises(BadRecord, match=r"raw \(4 x 20000\), other \(2 x 20000\).*`variable=`"):
        read(tmp_path / "r.mat")
    assert_same(tmp_path / "r.mat", clean, variable="raw")


@pytest.mark.parametrize("suffix", [".hea", ".edf", ".mat", ".csv", ".dat", ".jpg"])
@pytest.mark.parametrize(
    "content",
    [b"", np.random.default_rng(0).bytes(5000), b"Dear colleague,\n" * 40],
    ids=["empty", "bytes", "prose"],
)
def test_what_is_no_recording_is_refused_with_the_cause(tmp_path, suffix, content):
    (tmp_path / f"r{suffix}").write_bytes(content)
    with pytest.raises(
        BadRecord, match=r"empty|malformed|not a MAT file|not a text table|no table of numbers"
    ):
        read(tmp_path / f"r{suffix}")
