"""What `import nsca` gives."""

import re
import subprocess
import sys

import mne
import numpy as np
import pytest
import xarray as xr

import nsca
import nsca_core
from nsca.readers.inputs import LeadReader
from nsca.storage.exports.simulated import write_simulation
from nsca_core.simulation.recording import simulate
from tests.support.docs import page
from tests.support.files import LABELS, database, flip_bit, truncate
from tests.support.plain_runs import update
from tests.support.stores import catalog, result


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = database(tmp_path_factory.mktemp("in"), ["a", "broken"])
    truncate(folder / "broken.dat")
    write_simulation(folder, "long", simulate(duration_s=620, fs=250, leads=2, seed=4))
    return folder


@pytest.fixture(scope="module")
def store(folder, tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    update(folder, store)
    return store


def test_reading_tells_what_check_does_and_reads_no_samples(folder, monkeypatch):
    with monkeypatch.context() as patched:
        patched.delattr(LeadReader, "read")
        recording = nsca.read(folder / "a", channels=[1, "Abdomen_3"])
    assert (recording.fs, recording.duration_s, recording.leads) == (1000, 12, tuple(LABELS[::2]))
    assert "WFDB, 12 s at 1000 Hz" in repr(recording)
    truth = simulate(duration_s=12)
    np.testing.assert_allclose(recording.samples(2, 3), truth.signal[::2, 2000:3000], atol=0.02)
    np.testing.assert_allclose(recording.reference, truth.fetal_beats, atol=0.001)


@pytest.mark.parametrize("name", ["a", "long"])
def test_extract_gives_the_stored_record(folder, store, name):
    found, stored = nsca.extract(nsca.read(folder / name)), result(store, name)
    xr.testing.assert_equal(found, stored)
    assert found.attrs.items() - {("settings", found.settings)} <= stored.attrs.items()
    assert {"status", "fetal_rate", "f1", "method"} <= found.attrs.keys()
    xr.testing.assert_identical(
        nsca.open_store(store).record(name),
        stored.drop_attrs(deep=False).assign_attrs(
            {k: v for k, v in stored.attrs.items() if k != "checksum"}
        ),
    )


def test_every_variable_of_a_record_is_documented(store):
    assert [
        name for name in result(store, "a").variables if f"`{name}`" not in page("store.md")
    ] == []


def test_a_path_an_array_and_an_mne_raw_give_the_same_beats(folder):
    signal = nsca.read(folder / "a").samples()
    expected = nsca_core.extract(signal, 1000).fetal_beats
    info = mne.create_info([*LABELS, "Abdomen_5", "STI"], 1000, ["ecg"] * 5 + ["stim"])
    info["bads"] = ["Abdomen_5"]
    raw = mne.io.RawArray(np.vstack([signal, signal[:2] ** 2]) / 1e6, info, verbose=False)
    for found in (
        nsca.extract(str(folder / "a.hea")),
        nsca.extract(signal, fs=1000),
        nsca.extract(raw),
    ):
        np.testing.assert_allclose(found.fetal_beat_time, expected, atol=1e-4)
        assert found.sizes["lead"] == 4


def test_arguments_override_how_a_recording_was_read(folder):
    recording = nsca.read(folder / "a", channels=[1, 2])
    assert nsca.extract(recording).sizes["lead"] == 2
    assert nsca.extract(recording, channels=[3]).lead.values.tolist() == ["Abdomen_3"]
    assert nsca.extract(recording, settings={"score": {"tolerance_s": 1e-5}}).f1 < 10


def test_errors_name_arguments_and_the_command_names_flags(tmp_path, cli):
    np.savetxt(tmp_path / "a.txt", np.ones((5000, 2)))
    with pytest.raises(nsca.BadRecord, match=r"a\.txt: .* Give it with `fs=`") as error:
        nsca.read(tmp_path / "a.txt")
    assert error.value.arguments == ("fs",)
    assert "Give it with --fs." in cli("extract", tmp_path / "a.txt").err
    with pytest.raises(nsca.BadRecord, match="`fs=`"):
        nsca.extract(np.zeros((2, 5000)))
    with pytest.raises(nsca.BadSettings, match="`fs=` can't be -1"):
        nsca.read(tmp_path / "a.txt", fs=-1)
    with pytest.raises(nsca.BadRecord, match=r"There is no .*absent"):
        nsca.read(tmp_path / "absent")


def test_measures_of_beats_are_those_of_the_store(store):
    stored = result(store, "long")
    found = nsca.measure(stored.fetal_beat_time, duration_s=620)
    for name in ("fetal_heart_rate", "fetal_baseline", "episode_start"):
        xr.testing.assert_equal(found[name].reset_coords(drop=True), stored[name])
    for name in ("baseline", "accelerations", "stv", "sdnn"):
        assert found[name] == stored.attrs[name]


def test_a_steady_train_has_its_rate_and_too_few_beats_give_nan():
    assert float(nsca.measure(0.4 * np.arange(150)).fetal_rate) == pytest.approx(150)
    assert all(np.isnan(nsca.measure(beats).stv) for beats in ([], [1.0], [1.0, 1.4]))


@pytest.mark.parametrize(
    ("beats", "message"),
    [
        ([1, 3, 2], "out of order"),
        ([1, 1], "repeated"),
        ([1, np.nan], "none missing"),
        ([400, 800], "in seconds"),
        ("abc", "one row"),
    ],
)
def test_what_is_no_list_of_beat_times_is_refused(beats, message):
    with pytest.raises(nsca.BadRecord, match=message):
        nsca.measure(beats)


def test_scores_count_matches_within_50_ms():
    found = nsca.score([0.41, 0.86, 1.2], [0.4, 0.8, 1.2, 1.6])
    assert (found.se, found.ppv, found.timing_error) == pytest.approx((50, 200 / 3, 5))


def test_natural_mistakes_are_named():
    with pytest.raises(nsca.BadRecord, match="`reference=` holds sample numbers"):
        nsca.score([0.4, 0.8, 1.2], [400, 800, 1200])
    with pytest.raises(nsca.BadSettings, match="Channels are numbered from 1"):
        nsca.extract(np.zeros((2, 5000)), 1000, channels=[0, 1])
    with pytest.raises(nsca.BadRecord, match="This is a result"):
        nsca.measure(nsca.measure(np.arange(0, 10, 0.4)))


def test_the_command_states_both_heart_rates(tmp_path, cli):
    write_simulation(tmp_path, "a", truth := simulate("heart-block", duration_s=30))
    rates = (60 / np.median(np.diff(each)) for each in (truth.fetal_beats, truth.maternal_beats))
    stated = re.search(r"fetal (\d+) bpm, maternal (\d+) bpm", cli("extract", tmp_path / "a").err)
    assert list(map(int, stated.groups())) == pytest.approx(list(rates), abs=1)


def test_in_bigeminy_the_command_states_the_catalogues_rate_and_not_the_coupled_one(tmp_path, cli):
    write_simulation(tmp_path, "a", truth := simulate("bigeminy", duration_s=30))
    stated = re.search(r"fetal (\d+) bpm, maternal (\d+) bpm", cli("extract", tmp_path / "a").err)
    found = nsca.extract(tmp_path / "a")
    assert stated.groups() == (f"{found.fetal_rate:.0f}", f"{found.maternal_rate:.0f}")
    assert int(stated[1]) == pytest.approx(60 / np.diff(truth.fetal_beats).mean(), abs=5)


def test_in_a_folder_a_missing_rate_is_to_be_set_for_that_record_alone(tmp_path, clean, cli):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/bare.npy", clean.signal)
    remedy = 'set fs_hz under [records."NAME"]'
    assert remedy in cli("check", tmp_path / "in").out
    assert remedy in update(tmp_path / "in", tmp_path / "store").failed[0].message


def test_a_store_gives_its_catalogue_and_says_why_a_record_is_missing(store):
    opened = nsca.open_store(store)
    table = opened.catalog("auto")
    np.testing.assert_array_equal(table.fetal_rate, catalog(store).fetal_rate)
    assert table.status.to_dict() == {"a": "ok", "broken": "failed", "long": "ok"}
    assert (opened.labels, "auto: 2 results" in repr(opened)) == (["auto"], True)
    with pytest.raises(nsca.BadRecord, match="cut short"):
        opened.record("broken")
    with pytest.raises(nsca.BadSettings, match="Did you mean 'long'"):
        opened.record("lung")
    with pytest.raises(nsca.BadSettings, match="There is no store"):
        nsca.open_store(store / "absent")


def test_a_store_of_format_1_opens_and_damage_is_noticed(format_1):
    opened = nsca.open_store(format_1)
    assert opened.catalog().status.tolist() == ["no_fetal_signal", "failed", "ok"]
    xr.testing.assert_equal(opened.record("ward 1/irregular"), result(format_1, "ward 1/irregular"))
    flip_bit(format_1 / "results/auto/records/alone.zarr/fetal_ecg/c.0")
    with pytest.raises(nsca.BadRecord, match="fails its checksum"):
        opened.record("alone")


WITHOUT_POSIX = """
import builtins, os, sys

real, before = builtins.__import__, dict(os.environ)

def checked(name, globals=None, *rest, **more):
    if name in ("fcntl", "grp", "pwd", "resource", "termios"):
        assert not (globals or {}).get("__name__", "").startswith("nsca"), name
    return real(name, globals, *rest, **more)

builtins.__import__ = checked
import nsca

record, store, out = sys.argv[1:]
nsca.extract(record), nsca.open_store(store).catalog()
assert {k: v for k, v in os.environ.items() if before.get(k) != v} == {}
from nsca.cli import main

for command in (
    ["check", record], ["extract", record], ["score", record + ".fqrs", record + ".fqrs"],
    ["report", store, "--record", "a", "--out", out], ["export", store, "--out", out],
):
    assert main(command) == 0
assert "prefect" not in sys.modules
"""


@pytest.mark.slow
def test_the_library_and_light_commands_need_no_prefect_and_no_posix(folder, store, tmp_path):
    command = [sys.executable, "-c", WITHOUT_POSIX, folder / "a", store, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_library_and_the_command_apply_the_settings_of_single_records(folder, tmp_path, cli):
    settings = {"records": {"a": {"channels": [2], "fs_hz": 1100}, "other": {"channels": [1]}}}
    (tmp_path / "nsca.toml").write_text("[records.a]\nchannels = [2]\nfs_hz = 1100\n")
    printed = cli("extract", folder / "a", "--config", tmp_path / "nsca.toml").out.splitlines()
    for recording in (folder / "a", nsca.read(folder / "a")):
        found = nsca.extract(recording, settings=settings)
        assert (found.lead.values.tolist(), found.source_fs_hz) == (["Abdomen_2"], 1100)
        times = [float(line.split(",")[0]) for line in printed[1:]]
        np.testing.assert_allclose(found.fetal_beat_time, times, atol=1e-4)
    assert nsca.extract(folder / "a", fs=1000, settings=settings).source_fs_hz == 1000


def test_extract_scores_against_the_reference_that_the_settings_name(tmp_path):
    database(tmp_path, ["a"])
    (tmp_path / "a.fqrs").rename(tmp_path / "a.atr")
    assert nsca.extract(tmp_path / "a", settings={"ingest": {"reference": ".atr"}}).f1 == 100


@pytest.mark.slow
def test_check_and_extract_agree_that_a_reference_at_109_bpm_marks_the_mother(data, cli):
    path = data / "pregnancies/ecgca699.edf"
    assert "The annotations mark the mother" in cli("check", path).out
    assert "reference_of_mother" in nsca.extract(path).note_codes
