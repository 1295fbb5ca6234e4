"""nsca changes only files that it wrote, and an output is the old one or the new one."""

import errno
import json
import os
import shutil
import subprocess
import sys
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

import nsca
from nsca.labels import replace_settings
from nsca.storage.exports.records import EXPORTS
from nsca.storage.outputs import Origin, output_folder
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from tests.support.files import contents, database, write_fhr
from tests.support.labours import labour
from tests.support.plain_runs import update

ORIGIN = Origin("export", "/store", ("auto",))
# Writes a second output, and dies just before its n-th change to the disk.
KILLED = """
import os, sys
from itertools import count
from pathlib import Path
from nsca.storage.outputs import Origin, output_folder

calls = count()
def die(event, arguments):
    changes = event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "ctypes.dlsym")
    if changes and next(calls) == int(sys.argv[2]):
        os._exit(9)
sys.addaudithook(die)
origin = Origin("export", "/store", ("auto",))
with output_folder(Path(sys.argv[1]), origin, main_file="catalog.csv") as output:
    for name in ("catalog.csv", "beats.csv", "new.csv"):
        (output.draft / name).write_text("new")
"""
OLD = dict.fromkeys(("catalog.csv", "beats.csv", "ward/old.csv"), b"old")
NEW = dict.fromkeys(("catalog.csv", "beats.csv", "new.csv"), b"new")


def write(folder, files):
    with output_folder(folder, ORIGIN, main_file="catalog.csv") as output:
        for name, data in files.items():
            (output.draft / name).parent.mkdir(exist_ok=True)
            (output.draft / name).write_bytes(data)


def visible(folder):
    return {name: data for name, data in contents(folder).items() if name[0] != "."}


@pytest.fixture
def store(processed, tmp_path):
    return shutil.copytree(processed / "store", tmp_path / "store")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def command(cli, store, processed, out):
    """Run one of the commands that write a folder."""

    def run(name, *options):
        if name == "compare" and not (store / "results/other").exists():
            shutil.copytree(store / "results/auto", store / "results/other")
        source = processed / "in/a" if name == "figures" else store
        return cli(name, source, "--out", out, *options)

    return run


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("export", "beats.csv"),
        ("export", "methods.md"),
        ("export", "b.heart_rate.csv"),
        ("report", "index.html"),
        ("report", "records/b.html"),
        ("report", "records"),
        ("compare", "summary.csv"),
        pytest.param("figures", "input.png", marks=pytest.mark.slow),
    ],
)
def test_a_file_in_the_way_is_named_and_nothing_is_touched(command, out, name, file):
    (out / file).parent.mkdir(parents=True)
    (out / file).write_text("mine")
    ended = command(name)
    assert (ended.status, contents(out)) == (2, {file: b"mine"})
    assert f"{out / file}" in ended.err
    assert "Give another folder with --out" in ended.err


def test_other_files_stay_beside_an_export_and_its_obsolete_ones_go(command, store, out):
    nsca.open_store(store).correct("a", unusable=[(2, 3)])
    out.mkdir()
    (out / "b.corrections.csv").write_text("mine")
    folder = out.stat().st_ino
    assert command("export").status == 0
    assert (out / "a.corrections.csv").exists()
    nsca.open_store(store).correct("a", undo=1)
    assert command("export").status == 0
    assert not (out / "a.corrections.csv").exists()
    assert ((out / "b.corrections.csv").read_text(), out.stat().st_ino) == ("mine", folder)


@pytest.mark.parametrize(("name", "file"), [("export", "methods.md"), ("report", "records/a.html")])
def test_a_file_that_was_edited_is_no_longer_ours(command, out, name, file):
    command(name)
    (out / file).write_text((out / file).read_text() + "My own words.")
    before, ended = contents(out), command(name)
    assert (ended.status, contents(out)) == (2, before)
    assert "has been changed since nsca wrote it" in ended.err


def test_a_link_is_never_written_through(command, store, out, tmp_path):
    command("export")
    (out / "beats.csv").rename(tmp_path / "elsewhere.csv")
    (out / "beats.csv").symlink_to(tmp_path / "elsewhere.csv")
    nsca.open_store(store).correct("a", unusable=[(2, 3)])
    assert (command("export").status, (out / "beats.csv").is_symlink()) == (2, True)


def test_a_manifest_reaches_nothing_outside_its_folder(out, tmp_path):
    write(out, OLD)
    (tmp_path / "mine.csv").write_bytes(b"old")
    manifest = json.loads((out / ".nsca-export.json").read_text())
    manifest["files"] = {"../mine.csv": manifest["files"]["beats.csv"]}
    (out / ".nsca-export.json").write_text(json.dumps(manifest))
    write(out, OLD)
    assert (tmp_path / "mine.csv").exists()


@pytest.mark.parametrize("name", ["export", "report"])
def test_another_stores_output_is_not_replaced(command, cli, processed, out, name):
    command(name)
    before, ended = contents(out), cli(name, processed / "store", "--out", out)
    assert (ended.status, contents(out)) == (2, before)
    assert f"holds the {name} of another store" in ended.err


def test_another_labels_export_is_not_replaced(command, store, out):
    command("export")
    shutil.copytree(store / "results/auto", store / "results/other")
    before, ended = contents(out), command("export", "--label", "other")
    assert (ended.status, contents(out)) == (2, before)
    assert "holds the export of the label auto" in ended.err


def test_a_folder_that_was_emptied_holds_no_export(command, cli, processed, out):
    command("export", "--format", "edf")
    for name in visible(out):
        (out / name).unlink()
    assert cli("export", processed / "store", "--record", "a", "--out", out).status == 0
    assert {name for name in visible(out) if name.startswith(("a_", "b.", "b_"))} == set()


def test_an_export_is_not_replaced_while_every_result_is_outdated(command, store, out):
    command("export")
    label = Label(open_store(str(store)), "auto")
    with label.locked():
        replace_settings(label, "pica", {})
    before, ended = contents(out), command("export")
    assert (ended.status, "Every result is outdated" in ended.err, contents(out)) == (
        2,
        True,
        before,
    )


def test_a_comparison_may_gain_labels_but_not_lose_them(command, store):
    assert command("compare").status == 0
    shutil.copytree(store / "results/auto", store / "results/third")
    assert command("compare").status == 0
    assert command("compare", "--label", "auto", "--label", "third").status == 2


def test_a_selection_renews_the_whole_export_and_narrows_nothing(command, store, out):
    command("export", "--record", "b")
    nsca.open_store(store).correct("b", unusable=[(2, 3)])
    assert "are renewed too" in command("export", "--record", "a", "--format", "edf").err
    table = pd.read_csv(out / "catalog.csv", index_col="record")
    assert table.corrections.to_dict() == {"a": 0, "b": 1}
    assert set(pd.read_csv(out / "beats.csv").record) == {"a", "b"}
    assert {"a.beats.csv", "b_fecg.edf", "b.corrections.csv"} <= visible(out).keys()


def test_a_report_renews_the_pages_that_it_links_and_drops_those_of_no_record(command, store, out):
    command("report")
    nsca.open_store(store).correct("b", unusable=[(2, 3)], author="Someone")
    command("report", "--record", "a")
    assert "Someone" in (out / "records/b.html").read_text()
    shutil.rmtree(store / "results/auto/records/a.zarr")
    shutil.rmtree(store / "results/auto/catalog.zarr")
    command("report")
    assert visible(out).keys() == {"index.html", "records/b.html"}


def test_an_interrupted_report_keeps_its_finished_pages(command, out, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("nsca.reports.pages.Report.index", interrupt)
        assert command("report").status == 130
    assert "0 drawn, 2 unchanged" in command("report").err


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_an_export_that_is_cut_short_leaves_the_old_one(command, store, out, monkeypatch, error):
    def failing(record, stem):
        if stem.name == "b":
            raise error
        real(record, stem)

    command("export")
    before, real = contents(out), EXPORTS["csv"]
    nsca.open_store(store).correct("a", unusable=[(2, 3)])
    monkeypatch.setitem(EXPORTS, "csv", failing)
    assert (command("export").status in (1, 130), contents(out)) == (True, before)


@pytest.mark.slow
@pytest.mark.parametrize("mine", [{}, {"notes.txt": b"mine"}], ids=["ours alone", "shared"])
def test_a_kill_at_any_step_leaves_the_old_output_or_the_new(out, tmp_path, mine):
    """Beside other files, the folder can't be swapped. Then a mixture has no catalogue."""
    out.mkdir()
    for name, data in mine.items():
        (out / name).write_bytes(data)
    found = []
    for step in count():
        write(out, OLD)
        assert (visible(out), os.listdir(tmp_path)) == (OLD | mine, ["out"])
        status = subprocess.run([sys.executable, "-c", KILLED, out, str(step)]).returncode
        found.append(visible(out))
        if status != 9:
            break
    mixtures = [files for files in found if files not in (OLD | mine, NEW | mine)]
    assert (status, found[0], found[-1]) == (0, OLD | mine, NEW | mine)
    assert bool(mixtures) == bool(mine)
    assert all("catalog.csv" not in files and "notes.txt" in files for files in mixtures)


def test_the_working_folder_stays_the_same_folder(out, monkeypatch):
    write(out, OLD)
    monkeypatch.chdir(out)
    write(Path(), NEW)
    assert sorted(os.listdir()) == [".nsca-export.json", *sorted(NEW)]


@pytest.mark.parametrize("place", ["export", "."])
def test_an_export_within_the_input_is_no_recording(cli, tmp_path, place):
    folder = database(tmp_path / "in", ["a"])
    write_fhr(folder / "trace.fhr", *labour(3, minutes=3)[:2])
    formats = "--format", "csv", "--format", "wfdb", "--format", "edf"
    update(folder, folder / "store")
    assert cli("export", folder / "store", "--out", folder / place, *formats).status == 0
    summary = update(folder, folder / "store")
    assert summary.sentence().startswith("0 new, 2 cached, 0 failed")
    assert summary.passed_over[os.path.normpath(f"{place}/a_fecg.edf")] == "nsca wrote it"
    for name in ("a.hea", "a.dat", "a.fqrs", "trace.fhr"):
        (folder / name).unlink()
    assert "There are no recordings" in cli("check", folder).err


def test_an_export_that_is_itself_the_input_is_read(command, cli, out):
    command("export", "--format", "edf")
    assert "a_fecg\tok" in cli("check", out).out


@pytest.mark.parametrize(("umask", "group"), [(0o022, 0o040), (0o002, 0o060), (0o077, 0)])
def test_a_new_store_and_its_outputs_are_closed_to_others(cli, processed, tmp_path, umask, group):
    (tmp_path / "store").mkdir(mode=0o755)
    before = os.umask(umask)
    try:
        update(processed / "in", tmp_path / "store", records=["a"])
        nsca.open_store(tmp_path / "store").correct("a", unusable=[(2, 3)])
        for name, *options in (["report"], ["export", "--format", "wfdb"]):
            assert cli(name, tmp_path / "store", "--out", tmp_path / name, *options).status == 0
    finally:
        os.umask(before)
    paths = list(tmp_path.rglob("*"))
    assert [path for path in paths if path.stat().st_mode & 0o007] == []
    assert {path.stat().st_mode & 0o070 for path in paths if path.is_file()} == {group}


def test_a_store_or_an_output_that_was_opened_to_others_stays_open(command, processed, store, out):
    command("export")
    subprocess.run(["chmod", "-R", "o+rX", store, out], check=True)
    before = os.umask(0o022)
    try:
        update(processed / "in", store, records=["a"], force=True)
        command("export")
    finally:
        os.umask(before)
    paths = [out, *out.rglob("*"), *store.rglob("*")]
    assert [path for path in paths if not path.stat().st_mode & 0o004] == []
