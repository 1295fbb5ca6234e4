"""From a store to a paper: parts of records, tidy tables, the dictionary, methods, and figures."""

import json
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
import wfdb

import nsca
from nsca.config import Config
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.exports.tables import TABLES
from nsca.storage.names import STUDY_TABLES
from nsca_core import extract
from nsca_core.methods.in_use import settings_in_use
from nsca_core.simulation.recording import simulate
from tests.support.files import write_edf, write_fhr
from tests.support.labours import labour
from tests.support.plain_runs import update
from tests.support.stores import catalog, result

matplotlib.use("agg")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """An ECG of which a minute is used, a trace, and a file that fails."""
    root = tmp_path_factory.mktemp("study")
    write_simulation(root / "in", "ecg", simulate(duration_s=80, seed=3))
    write_fhr(root / "in/trace.fhr", *labour(3, minutes=12)[:2])
    (root / "in/broken.fhr").write_bytes(b"12345")
    (root / "sheet.csv").write_text("record,subject,method\necg,S1,forceps\ntrace,=S2,\n")
    run = {"subjects": str(root / "sheet.csv"), "subject_columns": ["method"]}
    settings = {"run": run, "measures": {"window_s": 60}}
    update(root / "in", root / "store", settings=settings | {"records": {"ecg": {"start_s": 15}}})
    nsca.open_store(root / "store").correct("ecg", unusable=[(3, 5)])
    return root


@pytest.fixture(scope="module")
def exported(study):
    from nsca.cli import main

    main(["export", str(study / "store"), f"--out={study}/out", "--format=csv", "--format=wfdb"])
    return study / "out"


def test_a_part_of_a_recording_is_measured_and_scored_from_its_start(study, exported):
    true = nsca.read(study / "in/ecg").reference
    part = nsca.extract(study / "in/ecg", start_s=20, stop_s=32)
    assert (part.start, part.duration, part.f1 > 98) == (20, 12, True)
    assert nsca.score(20 + part.fetal_beat_time, true[(true > 20) & (true < 32)]).f1 > 98
    # Annotations for the original recording count from its own first sample.
    marks = wfdb.rdann(str(exported / "ecg"), "fetal").sample / 1000
    assert nsca.score(marks, true[true > 15]).ppv == 100
    with pytest.raises(nsca.BadRecord, match="not before the recording's end, at 80 s"):
        nsca.extract(study / "in/ecg", start_s=90)


def test_edits_do_not_follow_a_record_to_another_part(study, tmp_path):
    store, folder = shutil.copytree(study / "store", tmp_path / "store"), study / "in"
    earlier = {"records": {"ecg": {"stop_s": 65}}, "measures": {"window_s": 60}}
    update(folder, store, settings=earlier)
    assert "another start" in result(store, "ecg").message


def test_the_beats_of_both_hearts_make_one_table_with_corrections(study):
    store = nsca.open_store(study / "store")
    beats, record = store.table("beats"), store.record("ecg")
    assert (set(beats.record), set(beats.subject)) == ({"ecg"}, {"S1"})
    for heart, own in beats.groupby("heart"):
        np.testing.assert_array_equal(own.time_s, record[f"{heart}_beat_time"])
        np.testing.assert_array_equal(own.interval_s, record[f"{heart}_interval"])
    normal = beats.query("normal_interval").interval_s
    assert 1000 * normal.std() == pytest.approx(record.sdnn)
    with pytest.raises(nsca.BadSettings, match="Did you mean 'windows'"):
        store.table("window")


@pytest.mark.parametrize("name", TABLES)
def test_each_exported_table_is_the_librarys(study, exported, name):
    ours, file = nsca.open_store(study / "store").table(name), pd.read_csv(exported / f"{name}.csv")
    assert (list(file), len(file) > 0) == (list(ours), True)
    numbers = ours.select_dtypes("number")
    np.testing.assert_allclose(file[list(numbers)], numbers, atol=1e-6)
    assert set(file.subject) <= {"S1", "'=S2"}


def test_the_dictionary_has_every_column_of_every_file(exported):
    dictionary = pd.read_csv(exported / "dictionary.csv")
    assert (dictionary.columns[0], dictionary.meaning.notna().all()) == ("name", True)
    for path in set(exported.glob("*.csv")) - {exported / "dictionary.csv"}:
        file = path.name.replace("ecg.", "NAME.").replace("trace.", "NAME.")
        assert set(pd.read_csv(path)) <= set(dictionary.name[dictionary.file == file]), file
    assert set(dictionary.unit[dictionary.name == "lf_power"]) == {"ms2"}


@pytest.mark.parametrize(
    ("file", "column", "some"),
    [
        ("episodes.csv", "kind", {"deceleration", "pause", "sinusoidal", "tachysystole"}),
        ("wave_marks.csv", "mark", {"p_onset", "qrs_onset", "qrs_end", "t_peak", "t_end"}),
        ("NAME.corrections.csv", "kind", {"add", "remove", "unusable", "reviewed"}),
    ],
)
def test_the_dictionary_lists_the_values_of_kinds_and_marks(exported, file, column, some):
    meanings = pd.read_csv(exported / "dictionary.csv", index_col=["file", "name"]).meaning
    listed = set(meanings[file, column].partition("one of ")[2].split(", "))
    assert some | set(pd.read_csv(exported / file.replace("NAME", "ecg"))[column]) <= listed


def test_a_trace_is_exported_without_files_of_beats(study, cli, tmp_path):
    store, out = shutil.copytree(study / "store", tmp_path / "store"), tmp_path / "out"
    nsca.open_store(store).correct("trace", unusable=[(10, 20)])
    assert cli("export", store, "--out", out).status == 0
    files = {
        name: {path.suffixes[0] for path in out.glob(f"{name}.*")} for name in ("ecg", "trace")
    }
    assert files["trace"] == {".heart_rate", ".corrections"}
    assert files["ecg"] == files["trace"] | {".beats", ".automatic_beats"}


def test_the_catalogue_has_the_method_the_version_and_the_reasons(exported):
    table = pd.read_csv(exported / "catalog.csv", index_col="record")
    own = table.loc[:, "reference_key":"missing_measures"]
    assert list(own)[1:] == ["nsca_method", "software_version", "missing_measures"]
    assert (table.method.ecg, set(table.nsca_method)) == ("forceps", {"auto"})
    assert "rmssd" in table.missing_measures.trace


def test_methods_and_settings_tell_only_what_ran(study, exported, cli, tmp_path):
    text = (exported / "methods.md").read_text()
    said = "1 abdominal ECG and 1 heart-rate trace", "windows of 60 s", "Corrections", "below: 1"
    said += "Of 1 recording, only a chosen part", "In 1 record, beats were matched", "within 50 ms"
    assert [words for words in (*said, "10.1109/TBME") if words not in text] == []
    assert ("Kalman" in text, "32 weeks" in text) == (False, False)
    in_use = json.loads((study / "store/results/auto/label.json").read_text())["settings_in_use"]
    assert in_use["ekf"] == {"canceller": "svd", "rank": 3, "deflations": 0}
    cli("report", study / "store", "--out", tmp_path)
    page = (tmp_path / "records/ecg.html").read_text()
    assert ("ekf.rank" in page, "ekf.gaussians" in page) == (True, False)
    assert "Start of the record within its recording" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "changes"),
    [
        *(
            (name, {})
            for name in ("auto", "gevd-lpe", "gevd-colour", "gevd-vote", "uwedge", "pica")
        ),
        ("jade", {"ekf": {"canceller": "svd"}}),
        ("gevd-union", {"fusion": {"rule": "weighted", "false_alarm_rate": 0.01}}),
    ],
)
def test_a_setting_that_is_not_in_use_changes_nothing(clean, method, changes):
    others = {
        "ekf": {"average": "synchronous", "gaussians": 4, "process_noise": 0.1, "rank": 1},
        "indexes": {"window_s": 0.03, "trend_s": 0.1, "colour_s": 0.04, "background_s": 0.5},
        "fusion": {"threshold_sd": 2.0, "tails": "both", "quorum": 0.9, "maternal_qrs_s": 0.1},
        "separation": {"shrinkage": True, "input": "signal"},
        "beats": {"peak_window_s": 0.2, "abstain": False},
    }
    in_use = settings_in_use(method, Config.of(method, changes).label_settings())
    unused = {
        group: {n: v for n, v in values.items() if n not in in_use.get(group, ())}
        | changes.get(group, {})
        for group, values in others.items()
    }
    plain, changed = (
        extract(clean.signal, 1000, method=method, settings=s) for s in (changes, unused)
    )
    np.testing.assert_array_equal(changed.fetal_ecg, plain.fetal_ecg)
    np.testing.assert_array_equal(changed.fetal_beats, plain.fetal_beats)


def test_the_age_comes_from_a_header_only_if_asked_and_the_sheet_has_none(clean, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name in "ab":
        write_edf(folder / f"{name}.edf", clean.signal[:, :5000], patient="Jane_Doe_Gestation_22+1")
    assert "header_age" not in nsca.extract(folder / "a.edf").attrs
    (tmp_path / "sheet.csv").write_text("record,GA\nb,35\n")
    settings = {
        "ingest": {"age_from_header": True},
        "run": {"subjects": str(tmp_path / "sheet.csv")},
    }
    update(folder, tmp_path / "store", settings=settings)
    table = catalog(tmp_path / "store")
    np.testing.assert_allclose(
        [table.gestational_age, table.acceleration_limit], [[22 + 1 / 7, 35], [10, 15]]
    )
    assert not [p for p in (tmp_path / "store").rglob("*.json") if b"Jane" in p.read_bytes()]


@pytest.mark.parametrize(("name", "weeks"), [("traces/1001", 37), ("ehg/tpehgt_p001", 29)])
def test_a_wfdb_header_gives_the_age_at_the_recording(data, name, weeks):
    found = nsca.extract(data / name, stop_s=200, settings={"ingest": {"age_from_header": True}})
    assert found.header_age == weeks


def test_plot_draws_what_a_result_has(study):
    store = nsca.open_store(study / "store")
    results = store.record("ecg"), store.record("trace"), nsca.measure(np.arange(0, 30, 0.4))
    figures = [nsca.plot(each) for each in results]
    last = [figure.axes[-1].get_ylabel() for figure in figures]
    assert last == ["Fetal ECG (µV)", "Uterine activity", "Heart rate (bpm)"]
    (fetal,) = (line for line in figures[1].axes[0].lines if line.get_label() == "Fetus")
    np.testing.assert_array_equal(fetal.get_ydata(), results[1].fetal_heart_rate)
    matplotlib.pyplot.close("all")
    with pytest.raises(nsca.BadSettings, match="Give a result"):
        nsca.plot(study / "in/ecg")


def test_mne_gets_the_ecg_in_volts_with_its_beats(study, clean):
    gapped = np.where(np.arange(20_000) // 2000 == 4, np.nan, clean.signal)
    found = nsca.extract(gapped, 1000)
    raw = nsca.to_mne(found)
    np.testing.assert_allclose(
        1e6 * raw.get_data("fetal_ecg")[0], found.fetal_ecg.fillna(0), rtol=1e-5
    )
    marks = raw.annotations
    np.testing.assert_allclose(
        marks.onset[marks.description == "fetal_beat"], found.fetal_beat_time, atol=1e-5
    )
    assert marks.duration[marks.description == "BAD_no_signal"] == pytest.approx([2], abs=0.05)
    trace = nsca.to_mne(nsca.open_store(study / "store").record("trace"))
    assert (trace.info["sfreq"], "contraction" in trace.annotations.description) == (4, True)


def test_monitors_scores_count_time_and_the_tolerance_can_be_set(study):
    true = np.arange(0, 100, 0.4)
    halved = np.delete(true, np.s_[51:100:2])
    found = nsca.score(halved[(halved < 60.1) | (halved > 79.9)], true)
    assert (found.success_rate, found.ppa) == pytest.approx((80, 75), abs=0.5)
    assert [nsca.score(true + 0.07, true, tolerance_s=each).f1 for each in (0.05, 0.1)] == [0, 100]
    with pytest.raises(nsca.BadSettings, match="tolerance_s"):
        nsca.score(true, true, tolerance_s=50)
    truth = simulate(duration_s=80, seed=3)
    mixed = np.append(
        truth.fetal_beats[truth.fetal_beats < 60], truth.maternal_beats[truth.maternal_beats > 60]
    )
    assert nsca.extract(
        study / "in/ecg", method=lambda *_: mixed
    ).maternal_confusion == pytest.approx(25, abs=2)


def test_a_corrected_export_serves_as_a_reference(study, cli, tmp_path):
    cli("export", study / "store", "--record", "ecg", "--out", out := tmp_path / "out")
    assert {path.name for path in out.glob("*.csv") if "." not in path.stem} == set(STUDY_TABLES)
    ended = cli("score", shutil.copytree(out, tmp_path / "copy"), out)
    rows = [line.split(",")[:2] for line in ended.out.splitlines()]
    assert (ended.status, rows) == (0, [["record", "f1"], ["ecg", "100"], ["mean", "100"]])


def test_the_command_adds_the_agreement_only_if_asked(study, cli):
    beats = study / "in/ecg.fqrs"
    titles, values = cli("score", beats, beats, "--agreement").out.splitlines()
    assert titles == cli("score", beats, beats).out.splitlines()[0] + ",success_rate,ppa"
    assert values.endswith(",100,100")
