"""A patient's name gets neither into a message nor into a copy that outlasts its process."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

import nsca
from tests.support.files import read, write_edf, write_wfdb

KILLED = "import nsca, os, sys; held = nsca.read(sys.argv[1]); os.kill(os.getpid(), 9)"


@pytest.mark.parametrize("suffix", [".edf.gz", ".zip"])
def test_a_copy_left_by_a_kill_has_no_name_and_goes_at_the_next_read(
    clean, tmp_path, monkeypatch, suffix
):
    plain = write_edf(tmp_path / "r.edf", clean.signal, patient="Jane_Doe")
    (tmp_path / "r.edf.gz").write_bytes(gzip.compress(plain.read_bytes()))
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        archive.write(plain, "Jane_Doe.edf")
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    in_use = nsca.read(tmp_path / f"r{suffix}")
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / f"r{suffix}"])
    copies = list(temporary.rglob("*.edf"))
    assert [b"Doe" in copy.read_bytes() for copy in copies] == [False, False]
    nsca.read(tmp_path / f"r{suffix}")
    assert sum(copy.exists() for copy in copies) == 1
    assert in_use.samples().shape == clean.signal.shape


@pytest.mark.parametrize("variable", [None, "other"])
def test_a_workbooks_tabs_are_not_named(clean, tmp_path, variable):
    book = openpyxl.Workbook()
    for sheet in map(book.create_sheet, ("Jane Doe", "Doe 2")):
        for row in clean.signal[:, :1000].T.tolist():
            sheet.append(row)
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(nsca.BadRecord, match="name or number") as caught:
        nsca.read(tmp_path / "r.xlsx", 200, variable=variable)
    assert "Doe" not in str(caught.value)
    assert nsca.read(tmp_path / "r.xlsx", 200, variable="3").duration_s == 5


@pytest.mark.parametrize("fault", ["two", "missing", "short", "checksum", "reference"])
def test_a_zips_members_are_not_named(clean, tmp_path, cli, fault):
    header = write_wfdb(tmp_path, "Doe", clean.signal)
    members = {file.name: file.read_bytes() for file in (header, header.with_suffix(".dat"))}
    members |= {
        "two": {"Doe2.edf": b"0"},
        "short": {"Doe.dat": members["Doe.dat"][:999]},
        "reference": {"Doe.fqrs.txt": b"1\n2\n3\n4\n5\nx\n7\n8"},
    }.get(fault, {})
    with zipfile.ZipFile(path := tmp_path / "r.zip", "w") as archive:
        for name in members.keys() - {"Doe.dat" * (fault == "missing")}:
            archive.writestr(name, members[name])
    if fault == "checksum":
        path.write_bytes(path.read_bytes().replace(members["Doe.dat"][-99:], bytes(99)))
    message = cli("check", path).out.splitlines()[1].split("\t")[-1]
    assert (bool(message), "Doe" in message) == (True, False)


def text_table(path, head, signal):
    np.savetxt(path, signal[:, :5000].T, "%.2f", ",", header=head, comments="")
    return path


@pytest.mark.parametrize(
    "head",
    [
        "Roe,Jane,Maria,Berlin",
        "Roe,Jane,12345678,F",
        "Roe,Jane,MRN4711,Ward 4",
        "Roe,Jane,Maria,Berlin\nuV,uV,uV,uV",
        "Mortimer,Jane,Roe,Berlin",
        "T. Roe,Jane,Maria,Berlin",
        "Jane,R,M,F",
    ],
)
def test_a_title_with_a_cell_for_each_column_names_no_lead(clean, tmp_path, cli, head):
    path = text_table(tmp_path / "r.csv", head, clean.signal)
    assert nsca.read(path, 1000).leads == ("1", "2", "3", "4")
    said = cli("check", path, "--fs", 1000).out
    assert ("may be a title" in said, "Jane" in said) == (True, False)
    assert "Jane" not in cli("check", path, "--fs", 1000, "--channels", "other").out


@pytest.mark.parametrize(
    "head",
    ["ch1,ch2,ch3,ch4", "Bauch 1,Bauch 2,Bauch 3,Bauch 4", "left,right,upper,lower", "A,B,C,D"],
)
def test_labels_that_look_like_labels_are_kept(clean, tmp_path, head):
    path = text_table(tmp_path / "r.csv", head, clean.signal)
    assert nsca.read(path, 1000).leads == tuple(head.split(","))


def test_a_name_among_labels_names_no_lead(clean, tmp_path):
    path = text_table(tmp_path / "r.csv", "Jane Roe,ECG1,ECG2,ECG3", clean.signal)
    assert nsca.read(path, 1000).leads == ("1", "ECG1", "ECG2", "ECG3")


def test_bare_words_are_labels_once_they_are_asked_for(clean, tmp_path):
    path = text_table(tmp_path / "r.csv", "links,rechts,oben,unten", clean.signal)
    recording = nsca.read(path, 1000, channels=["Rechts", "unten"])
    assert recording.leads == ("rechts", "unten")
    np.testing.assert_allclose(recording.samples(), clean.signal[1::2, :5000], atol=0.01)


def test_a_name_at_the_start_of_each_row_names_no_lead(clean, tmp_path):
    rows = (",".join(["Roe Jane", *(f"{x:.2f}" for x in lead[:5000])]) for lead in clean.signal)
    (tmp_path / "r.csv").write_text("\n".join(rows))
    assert nsca.read(tmp_path / "r.csv", 1000).leads == ("1", "2", "3", "4")


def test_a_shimmer_devices_name_is_dropped_from_every_channel(clean, tmp_path):
    names = ["Timestamp_Unix_CAL", "Battery_CAL", "ECG_LL-RA_24BIT_CAL", "ECG_LA-RA_24BIT_CAL"]
    head = f'"sep=,"\n{",".join(f"JaneRoe_{name}" for name in names)}\nms,mV,mV,mV'
    columns = np.vstack([1.7e12 + np.arange(20_000), clean.signal[:3]])
    recording, _ = read(text_table(tmp_path / "r.csv", head, columns))
    assert recording.contents.format == "text (Shimmer)"
    assert recording.names == ["Battery_CAL", "ECG_LL-RA", "ECG_LA-RA"]
