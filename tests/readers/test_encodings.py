"""Text reads the same in every usual encoding, and a setting names any other."""

import numpy as np
import pytest
import wfdb

import nsca
from nsca.readers.decoding import encoding_of, whole_characters
from nsca.readers.formats import READERS
from nsca.readers.formats.text.table import HEAD_BYTES
from nsca.readers.reference import read_beats
from nsca.readers.settings import IngestSettings
from nsca.readers.subjects import read_sheet
from nsca.storage.exports.wfdb_files import write_annotations
from nsca.storage.names import SUFFIXES
from tests.support.files import database, patch, read, write_edf
from tests.support.plain_runs import update

VALUES = np.random.default_rng(0).integers(-9999, 9999, (2, 5000)) / 100
USUAL = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def table(header, number="{:.2f}"):
    return "\r\n".join([header, *(";".join(map(number.format, row)) for row in VALUES.T), ""])


@pytest.mark.parametrize("number", ["{:.2f}", "{:.3e}", '"{:.2f}"'])
@pytest.mark.parametrize("encoding", USUAL)
def test_labels_units_and_values_survive(tmp_path, encoding, number):
    (tmp_path / "r.csv").write_bytes(table("Höhe (µV);Tiefe (µV)", number).encode(encoding))
    recording, signal = read(tmp_path / "r.csv", fs_hz=1000)
    assert (recording.leads, recording.notes) == (("Höhe", "Tiefe"), ())
    np.testing.assert_allclose(signal, VALUES)


@pytest.mark.parametrize("encoding", USUAL)
def test_a_short_list_of_beats(tmp_path, encoding):
    (tmp_path / "b.txt").write_bytes("0.4\n0.8\n1.2\n".encode(encoding))
    assert read_beats(tmp_path / "b.txt", None).tolist() == [0.4, 0.8, 1.2]


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp1251"])
def test_a_title_in_another_script_costs_no_sample(tmp_path, encoding):
    (tmp_path / "r.csv").write_bytes(table("Живот ЭКГ\r\na;b").encode(encoding))
    np.testing.assert_allclose(read(tmp_path / "r.csv", fs_hz=1000)[1], VALUES)


def test_a_character_may_straddle_the_end_of_what_is_looked_at(tmp_path):
    data = table("a;b", "{:.4f}").replace("-", "\u2212").encode()
    shift = HEAD_BYTES - 1 - data.rindex("\u2212".encode(), 0, HEAD_BYTES)
    (tmp_path / "r.csv").write_bytes(b"a" * shift + data)
    np.testing.assert_allclose(read(tmp_path / "r.csv", fs_hz=1000)[1], VALUES)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_an_edf_header_may_spell_micro_either_way(tmp_path, encoding):
    path = write_edf(tmp_path / "r.edf", VALUES)
    for lead in (0, 1):  # the units follow the labels and transducers of three signals
        patch(path, 256 + 3 * 96 + 8 * lead, "µV".encode(encoding))
    recording, _ = read(path)
    assert [each.unit for each in recording.contents.channels] == ["µV", "µV"]


def test_the_setting_names_the_encoding_of_a_table(tmp_path, cli):
    (tmp_path / "r.csv").write_bytes(table("Břicho 1;Břicho 2").encode("cp1250"))
    assert "Břicho 1, Břicho 2" in cli("check", tmp_path, "--fs", 1000, "--encoding", "cp1250").out
    for wrong in ("klingon", "zip"):
        refused = cli("check", tmp_path, "--encoding", wrong)
        assert (refused.status, f"no encoding {wrong!r}" in refused.err) == (2, True)


def test_the_setting_names_the_encoding_of_a_sheet(tmp_path):
    (tmp_path / "s.csv").write_bytes("record;subject\na;Dvořák\n".encode("cp1250"))
    settings = {"ingest": {"encoding": "cp1250"}, "run": {"subjects": str(tmp_path / "s.csv")}}
    update(database(tmp_path / "in", ["a"], duration_s=5), tmp_path / "store", settings=settings)
    assert nsca.open_store(tmp_path / "store").catalog().subject["a"] == "Dvořák"


def test_a_folder_is_searched_for_every_format_that_has_a_reader():
    assert set(READERS) <= set(SUFFIXES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
def test_unicode_is_recognised_beside_a_named_code_page(tmp_path, encoding):
    (tmp_path / "r.csv").write_bytes(table("Břicho 1;Břicho 2").encode(encoding))
    assert nsca.read(tmp_path / "r.csv", 1000, encoding="windows-1250").leads == (
        "Břicho 1",
        "Břicho 2",
    )


@pytest.mark.parametrize("wrong", ["utf-16", "utf-8", "ascii"])
def test_a_file_that_is_not_in_the_named_encoding_fails_alone(tmp_path, cli, wrong):
    (tmp_path / "r.csv").write_bytes(table("Břicho 1;Břicho 2").encode("cp1250"))
    (tmp_path / "s.csv").write_text(table("a;b"))
    ended = cli("check", tmp_path, "--fs", 1000, "--encoding", wrong)
    assert f"r.csv: It is not text in {wrong}. Check --encoding." in ended.out
    assert (ended.status, "s\tok" in ended.out) == (1, True)


@pytest.mark.parametrize("fs", [None, 500, 1000])
def test_annotations_that_are_cut_short_never_pass_for_text(tmp_path, fs):
    # The first byte of sample 307 is the digit 3.
    wfdb.wrann("r", "fqrs", 307 + 431 * np.arange(100), ["N"] * 100, fs=fs, write_dir=str(tmp_path))
    whole = (tmp_path / "r.fqrs").read_bytes()
    for cut in (whole[:size] for size in range(len(whole))):
        (tmp_path / "r.fqrs").write_bytes(cut)
        with pytest.raises(nsca.BadRecord, match="cut short"):
            read_beats(tmp_path / "r.fqrs", 1000)


def test_cut_annotations_that_state_their_rate_are_known_under_any_suffix(tmp_path):
    (tmp_path / "r.mine").write_bytes(b"\0X\x18\xfc## time resolu")
    with pytest.raises(nsca.BadRecord, match="cut short"):
        read_beats(tmp_path / "r.mine", 1000)


def test_a_whole_file_may_list_no_beats(tmp_path):
    write_annotations(tmp_path / "exported.qrs", np.empty(0), 1000)
    (tmp_path / "empty.txt").touch()
    (tmp_path / "header.fqrs").write_text("time_s\n")
    assert [read_beats(path, 1000).size for path in tmp_path.iterdir()] == [0, 0, 0]


def test_a_short_sheet_with_control_codes_is_not_taken_for_utf_16(tmp_path):
    for name in ("Müller", "Müllers"):  # of an even and an odd length
        (tmp_path / "s.csv").write_bytes(f"record,subject\na,\x1b[32m{name}\x1b[0m\n".encode())
        assert read_sheet(str(tmp_path / "s.csv"), IngestSettings()).titles == ["record", "subject"]


@pytest.mark.parametrize("cut", [1, 2, 3])
@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_wide_text_may_end_within_a_character(tmp_path, encoding, cut):
    short = "\r\n".join(table("a;b").split("\r\n")[:1001]) + "\r\n" * 2
    (tmp_path / "r.csv").write_bytes(short.encode(encoding)[:-cut])
    np.testing.assert_allclose(read(tmp_path / "r.csv", fs_hz=250)[1], VALUES[:, :1000])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32", "shift_jis", "gbk"])
def test_the_start_of_a_stream_may_end_anywhere(encoding):
    text = "Time;Живот\n0.001;4\n# ЭКГ плода\n"
    data = text.encode(encoding)
    given = None if encoding.startswith("utf") else encoding
    for size in range(len(data) // 2, len(data)):
        assert data.decode(encoding_of(whole_characters(data[:size]), given)) == text
