"""Nothing that identifies a patient is stored or passed on unless it is asked for."""

import gzip
import json
import shutil

import pytest
from scipy.io import savemat

import nsca
from nsca_core import BadSettings
from tests.support.files import contents, database, truncate, unpack, write_wfdb
from tests.support.plain_runs import update

SHEET = (
    "record,Patient,subject,GA,Date of birth,Hospital no,Site\n"
    "a,Jane Roe,S1,24+3,1990-03-12,H4711,north\n"
)


def mentions(folder, word):
    """The files below a folder that hold the word."""
    files = {n: gzip.decompress(d) if n.endswith(".gz") else d for n, d in contents(folder).items()}
    return [name for name, data in files.items() if word.encode() in data + name.encode()]


@pytest.fixture
def store(processed, tmp_path):
    return shutil.copytree(processed / "store", tmp_path / "store")


@pytest.fixture
def with_sheet(processed, store, tmp_path):
    """Run with a sheet of this text. Gives the remarks, and the sheet's part of the catalogue."""

    def run(text, *columns):
        (tmp_path / "sheet.csv").write_text(text)
        settings = {"run": {"subjects": str(tmp_path / "sheet.csv"), "subject_columns": columns}}
        remarks = update(processed / "in", store, settings=settings).remarks
        row = nsca.open_store(store).catalog().loc["a", "subject":"note_codes"]
        return " ".join(remarks), row.iloc[:-1].to_dict()

    return run


def test_a_sheet_gives_only_the_subject_and_the_age(with_sheet, store):
    said, kept = with_sheet(SHEET)
    assert kept == {"subject": "S1", "gestational_age": 24 + 3 / 7}
    assert "Patient, Date of birth, Hospital no, Site. To keep one, give --subject-column" in said
    assert [mentions(store, word) for word in ("Roe", "1990-", "H4711")] == [[], [], []]


def test_a_column_that_was_asked_for_stays_for_as_long_as_the_sheet_has_it(with_sheet):
    assert with_sheet(SHEET, "site")[1]["site"] == "north"
    assert with_sheet(SHEET.replace("north", "south"))[1]["site"] == "south"
    assert "site" not in with_sheet("record,subject\na,S1\n")[1]


def test_a_released_store_keeps_its_columns(tmp_path, request):
    root = unpack(request.path.parent / "released/release-1.1.tar.xz", tmp_path)
    (root / "new.csv").write_text("record,subject,site,name\none,S1,west,Jane Roe\n")
    settings = json.loads((root / "store/results/auto/label.json").read_text())["settings"]
    settings["run"] = {"subjects": str(root / "new.csv")}
    update(root / "recordings", root / "store", settings=settings, records=["one"])
    table = nsca.open_store(root / "store").catalog()
    assert (table.site["one"], "name" in table) == ("west", False)


@pytest.mark.parametrize("cell", ['"Roe, Jane"', "J. Roe", "Roe", "Jane Roe (4471)", "4857773456"])
def test_a_patients_name_or_number_is_no_subject_unless_it_is_asked_for(with_sheet, cell):
    sheet = f"record,Patient\na,{cell}\n"
    assert with_sheet(sheet)[1]["subject"] == ""
    assert with_sheet(sheet, "patient")[1]["subject"] == cell.strip('"')


def test_a_studys_code_is_the_subject_before_the_hospitals(with_sheet):
    assert with_sheet("record,Patient\na,P 01\n")[1]["subject"] == "P 01"
    assert with_sheet("record,Patient no,Participant\na,H47,P1\n")[1]["subject"] == "P1"


@pytest.mark.parametrize("text", ["Name,GA\nJane Roe,30\n", "Sorry, it could not be downloaded\n"])
def test_a_sheet_that_names_no_record_is_refused_and_replaces_nothing(with_sheet, store, text):
    with_sheet(SHEET)
    with pytest.raises(BadSettings, match="No column of the sheet of subjects names a record"):
        with_sheet(text)
    assert (nsca.open_store(store).catalog().subject["a"], mentions(store, "Roe")) == ("S1", [])


def test_a_sheet_without_a_header_is_not_quoted(with_sheet):
    said, _ = with_sheet("b,Jane Roe\na,Mary Poe\n")
    assert ("column 2" in said, "Roe" in said) == (True, False)


def test_a_column_to_keep_needs_its_sheet_and_its_title(cli, processed, tmp_path):
    (tmp_path / "sheet.csv").write_text(SHEET)
    run = "run", processed / "in", "--store", tmp_path / "store", "--subject-column", "Sites"
    assert "Give --subjects" in cli(*run).err
    ended = cli(*run, "--subjects", tmp_path / "sheet.csv")
    assert (ended.status, "Did you mean 'Site'?" in ended.err) == (2, True)
    assert not (tmp_path / "store").exists()


def test_outputs_have_only_paths_below_the_input(cli, clean, tmp_path):
    root = tmp_path / "Jane Roe"
    folder = database(root / "in/ward", ["a", "b"]).parent
    truncate(folder / "ward/b.dat")
    (folder / "ward/a.txt").write_text("1 2\n" * 5000)
    noise = {"kind": "recorded", "file": str(write_wfdb(root, "hum", clean.signal)), "snr_db": 30}
    update(
        folder, root / "store", settings={"noise": noise, "ingest": {"reference": str(root / "x")}}
    )
    for command in ("report", "export"):
        cli(command, root / "store", "--out", tmp_path / command)
        assert mentions(tmp_path / command, "Roe") == []
    page = (tmp_path / "report/records/ward/a.html").read_text()
    assert ("from ward/a.hea" in page, "hum.hea" in page) == (True, True)
    assert ",ward/b.hea," in (tmp_path / "export/catalog.csv").read_text()


def test_the_outputs_of_a_released_store_have_only_such_paths(cli, format_1, tmp_path):
    input = nsca.open_store(format_1).catalog().source["alone"].removesuffix("/alone.hea")
    for command in ("report", "export"):
        cli(command, format_1, "--out", tmp_path / command)
        assert (input[0], mentions(tmp_path / command, input)) == ("/", [])


@pytest.mark.parametrize("renamed", [(".hea", ".dat"), (".hea",)])
def test_a_former_name_reaches_no_store(clean, tmp_path, monkeypatch, renamed):
    monkeypatch.setattr("nsca.storage.file_cache.TRUSTED_AGE_S", -1)
    (folder := tmp_path / "in").mkdir()
    truncate(write_wfdb(folder, "Jane_Roe", clean.signal).with_suffix(".dat"))
    (folder / "Jane Roe consent.txt").write_text("I agree.")
    for suffix in renamed:
        (folder / f"Jane_Roe{suffix}").rename(folder / f"p01{suffix}")
    for _ in range(2):  # the second scan uses what the first has cached
        (failed, *_) = update(folder, tmp_path / "store", records=["p01"]).failed
        cause = "is missing" if ".dat" in renamed else "is cut short"
        assert (cause in failed.message, mentions(tmp_path / "store", "Roe")) == (True, [])


def test_the_names_of_matrices_are_shown_but_not_stored(cli, clean, tmp_path):
    (folder := tmp_path / "in").mkdir()
    savemat(folder / "r.mat", {"Jane_Roe": {"raw": clean.signal, "filtered": clean.signal}})
    (failed,) = update(folder, tmp_path / "store").failed
    assert "Name it with --variable. `nsca check` lists the names." in failed.message
    assert mentions(tmp_path / "store", "Roe") == []
    assert "Jane_Roe.raw (4 x 20000)" in cli("check", folder).out
