"""From a folder and a sheet to a study's tables."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy

import nsca
from nsca.readers.settings import IngestSettings
from nsca.readers.subjects import cohort_from, read_sheet, weeks_of
from nsca.reports.cohort_charts import trend
from nsca.reports.comparison import limits_of_agreement, mean_interval, signed_rank_p
from tests.support.files import database, write_fhr
from tests.support.plain_runs import update
from tests.support.stores import catalog


@pytest.mark.parametrize(
    "text",
    ["24+3", "24w3d", "24 + 3", "24W 3D", "24 weeks 3 days", "24 3/7", "24+3 weeks", "171 d"],
)
def test_weeks_and_days(text):
    assert weeks_of(text) == pytest.approx(24 + 3 / 7)


@pytest.mark.parametrize("text", ["24+7", "245", "2024-03-01", "term", "24-3", "0"])
def test_what_is_no_gestational_age(text):
    with pytest.raises(ValueError, match=text[:2]):
        weeks_of(text)


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("record,subject,gestational_age,BMI\nward/a,007,24.5,21.5\n012,S2,30+0,\n", "utf-8"),
        (
            "Study 7\n\nFile;Patient ID;GA (weeks);BMI\nA.edf;007;24,5;21,5\n;;;\n12;S2;30w;-\n",
            "cp1252",
        ),
        ("Subject\tname\tGA\tBMI\t\r\n007\tward\\*\t24.5\t21.5\t\r\nS2\t0*\t30\t\t\r\n", "utf-16"),
    ],
)
def test_a_sheet_reads_the_same_however_it_was_typed(tmp_path, content, encoding):
    (tmp_path / "s.csv").write_bytes(content.encode(encoding))
    records = ["ward/a", "012"]
    cohort, _ = cohort_from(read_sheet(str(tmp_path / "s.csv"), IngestSettings()), records, ["bmi"])
    expected = {"subject": ["007", "S2"], "gestational_age": [24.5, 30], "bmi": [21.5, np.nan]}
    np.testing.assert_equal(cohort.table(records), expected)
    assert list(cohort.complaints(records)) == []


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    database(root / "in", ["a", "b", "c", "d"])
    for method in ("auto", "pica"):
        update(root / "in", root / "store", method)
    return root


def test_a_sheet_reaches_the_catalogue_and_exports_and_recomputes_nothing(study, cli, tmp_path):
    folder, store = (shutil.copytree(study / name, tmp_path / name) for name in ("in", "store"))
    sheet = pd.DataFrame(
        {"Record": ["a", "b", "b", "c", "x"], "Subject": ["@A1", "2", "2", "3", "4"]}
    )
    sheet["GA"], sheet["status"] = ["24+3", 30, 31, "soon", 20], "well"
    settings = {"run": {"subjects": str(folder / "subjects.xlsx"), "subject_columns": ["status"]}}
    sheet.to_excel(folder / "subjects.xlsx", index=False)
    summary = update(folder, store, settings=settings)
    assert summary.sentence() == "0 new, 4 cached, 0 failed."
    assert summary.remarks == [
        "Line 5 of the sheet has no gestational age such as 24.5 or 24+3.",
        "Lines 3 and 4 of the sheet differ in gestational_age.",
        "Rows of the sheet that match no record: x.",
        "Records without a row in the sheet: d.",
    ]
    np.testing.assert_allclose(catalog(store).gestational_age, [24 + 3 / 7, *[np.nan] * 3])

    sheet.assign(GA=33).to_excel(folder / "subjects.xlsx", index=False)
    assert update(folder, store, settings=settings).new == []
    update(folder, store, force=True, records=["a"])  # a run without the sheet keeps what it said
    assert catalog(store).gestational_age.values[:3].tolist() == [33] * 3
    assert nsca.open_store(store).catalog("auto").sheet_status.tolist() == ["well"] * 3 + [""]
    cli("export", store, "--label", "auto", "--out", tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/catalog.csv").subject[0] == "'@A1"


def test_score_takes_folders_and_a_missing_file_counts_as_zero(study, cli, tmp_path):
    for name in "abc":
        true = nsca.read(study / "in" / name).reference
        np.savetxt(tmp_path / f"{name}.txt", 1000 * true[:: 1 + (name == "c")], "%.0f")
    ended = cli("score", tmp_path, study / "in")
    f1 = pd.read_csv(io.StringIO(ended.out), index_col="record").f1
    assert f1.to_dict() == pytest.approx({"a": 100, "b": 100, "c": 67, "d": 0, "mean": 67}, abs=2)
    assert (ended.status, "no file of beats for d" in ended.err) == (1, True)


def test_score_refuses_a_store_and_a_table_of_several_records(study, cli, tmp_path):
    assert "is a store" in cli("score", study / "store", study / "in").err
    cli("export", study / "store", "--label", "auto", "--out", tmp_path)
    ended = cli("score", tmp_path / "beats.csv", study / "in/a.fqrs")
    assert (ended.status, "several records" in ended.err) == (1, True)


def test_compare_leaves_out_a_trace_which_no_method_touches(study, cli, tmp_path):
    folder, store = (shutil.copytree(study / name, tmp_path / name) for name in ("in", "store"))
    write_fhr(folder / "trace.fhr", np.full(400, 140), np.zeros(400))
    for method in ("auto", "pica"):
        update(folder, store, method, records=["trace"])
    assert "for a method to work on: trace." in cli("compare", store, "--out", tmp_path).out
    assert pd.read_csv(tmp_path / "agreement.csv").records.tolist() == [4]


def test_compare_gives_the_catalogues_means_and_scipys_test(study, cli, tmp_path):
    ended = cli("compare", study / "store", "--out", tmp_path)
    auto, pica = (catalog(study / "store", label).f1.values for label in ("auto", "pica"))
    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["measure", "label"]).loc["f1"]
    np.testing.assert_allclose(summary["mean"], [auto.mean(), pica.mean()], atol=1e-5)
    assert summary.p.pica == pytest.approx(scipy.stats.wilcoxon((pica - auto)[pica != auto]).pvalue)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "records.csv")["f1 pica"], pica, atol=1e-5)
    assert ended.out.strip() in (tmp_path / "comparison.md").read_text()
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "comparison.pdf").read_bytes().startswith(b"%PDF")
    assert "needs two labels" in cli("compare", study / "store", "--label", "auto").err


@pytest.mark.slow
def test_compare_leaves_out_a_record_whose_file_has_changed_in_between(study, cli, tmp_path):
    folder, store = (shutil.copytree(study / name, tmp_path / name) for name in ("in", "store"))
    update(folder, store)  # which notes where the files now are
    for path in folder.glob("b.*"):
        path.unlink()
    database(folder, ["b"], first_seed=40)
    update(folder, store, settings={"records": {"c": {"start_s": 2}}})
    ended = cli("compare", store, "--out", tmp_path)
    assert "different versions or parts of them: b, c." in ended.out
    assert pd.read_csv(tmp_path / "records.csv").record.tolist() == ["a", "d"]


def test_compare_names_a_record_that_failed(study, cli, tmp_path):
    store = shutil.copytree(study / "store", tmp_path / "store")
    update(study / "in", store, method="builtins:divmod", label="wrong")
    said = cli("compare", store, "--label", "auto", "--label", "wrong", "--out", tmp_path).out
    assert "Failed under wrong: a, b, c" in said
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary.difference_low.min() >= -100


def test_a_trend_follows_subjects_and_not_the_differences_between_them():
    ages = np.array([24.0, 28, 31, 30, 34, 38])
    values = np.repeat([54, 40], 3) + 0.5 * ages + np.tile([0.01, -0.02, 0.01], 2)
    assert trend(ages, values, np.repeat([0, 1], 3))[1] == pytest.approx(0.5, abs=0.01)
    np.testing.assert_allclose(trend(ages, values, np.arange(6)), np.polyfit(ages, values, 1)[::-1])


@pytest.mark.parametrize("subjects", [3, 5, 10])
def test_an_interval_covers_the_true_mean_95_times_in_100(subjects):
    rng, covered = np.random.default_rng(subjects), 0
    for _ in range(400):
        whose = pd.Series(np.repeat(np.arange(subjects), rng.integers(1, 5, subjects)))
        values = pd.Series(rng.normal(size=subjects)[whose] + rng.normal(0, 0.5, whose.size))
        low, high = mean_interval(values, whose)
        covered += low < 0 < high
    assert 92 <= covered / 4 <= 98


def test_with_as_many_records_for_each_subject_the_interval_is_students():
    values, whose = pd.Series(np.random.default_rng(0).normal(size=12)), pd.Series([0, 1, 2, 3] * 3)
    expected = scipy.stats.ttest_1samp(values.groupby(whose).mean(), 0).confidence_interval()
    np.testing.assert_allclose(mean_interval(values, whose), expected)


def test_one_subject_gives_no_interval_no_test_and_no_limits():
    values, whose = pd.Series([1.0, 2, 4]), pd.Series(["a"] * 3)
    spreads = *mean_interval(values, whose), *limits_of_agreement(values, whose)[1:]
    assert np.isnan([*spreads, signed_rank_p(values, whose)]).all()


def test_repeating_each_subjects_record_does_not_narrow_the_limits_of_agreement():
    once, whose = pd.Series([-2.0, 0, 1, 5]), pd.Series(list("abcd"))
    expected = once.mean() + np.array([0, -1.96, 1.96]) * once.std()
    for times in (1, 5):
        repeated = (pd.concat([each] * times, ignore_index=True) for each in (once, whose))
        np.testing.assert_allclose(limits_of_agreement(*repeated), expected)
