"""A table reads back as it was written, or is refused with the cause."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nsca
from nsca.readers.reference import read_beats
from nsca.readers.settings import IngestSettings
from nsca.readers.subjects import cohort_from, read_sheet

RANDOM = np.random.default_rng(0)
ROWS = 1100
BEATS = np.cumsum(RANDOM.uniform(0.4, 0.46, 130)).round(3)
MARKS = st.sampled_from([",.", ",,", ";.", ";,", "\t.", "\t,", " .", " ,", "|."])
DATES = [
    "%Y-%m-%dT%H:%M:%S{}",
    "%Y/%m/%d %H:%M:%S{}",
    "%d/%m/%Y %H:%M:%S{}",
    "%d.%m.%y %H:%M:%S{}",
    "%m/%d/%Y %I:%M:%S{} %p",
    "%d %b %Y %H:%M:%S{}",
    "%d-%b-%y %H:%M:%S{}",
    "%a, %B %d, %Y %H:%M:%S{}",
    "%a %b %d %H:%M:%S{} %Y",
    "%Y%m%dT%H%M%S{}",
    "%d.%m.%Y %H.%M.%S{}",
    "%H:%M:%S{}",
]
NUMERIC_TIMES = {
    "time (s)": lambda s: f"{s:.3f}",
    "time_ms": lambda s: f"{1000 * s:.0f}",
    "timestamp": lambda s: f"{1_709_556_900 + s:.3f}",
    "Date": lambda s: f"{45_355.5 + s / 86_400:.10f}",
}


def written(path, rows, marks=",.", is_quoted=False):
    """``rows`` have decimal points. A cell is quoted if it holds the delimiter."""
    delimiter, decimal = marks
    cells = ([str(cell).replace("_._", decimal) for cell in row] for row in rows)
    quoted = ([f'"{c}"' if is_quoted or delimiter in c else c for c in row] for row in cells)
    path.write_text("\n".join(map(delimiter.join, quoted)) + "\n")
    return path


def number(text):
    return text.replace(".", "_._")


def unless_ambiguous(read, decimal):
    """What is read with no flag or, if the file is refused for want of that one, with the mark."""
    try:
        return read(None)
    except nsca.BadRecord as error:
        if error.arguments != ("decimal",):
            raise
    return read(decimal)


@settings(max_examples=120)
@given(
    marks=MARKS,
    decimals=st.integers(0, 4),
    is_quoted=st.booleans(),
    kind=st.sampled_from([("Abd", 250, 0), ("Abd", 250, 500), ("FHR", 4, 140), ("FHR", 1, 140)]),
    spelling=st.sampled_from([*DATES, *NUMERIC_TIMES]),
    day=st.sampled_from([(1, 1), (2, 29), (3, 4), (12, 12), (12, 31)]),
    lost=st.sampled_from([0, 300]),
)
def test_any_table_of_times_and_values(
    tmp_path, marks, decimals, is_quoted, kind, spelling, day, lost
):
    label, fs, level = kind
    values = (level + np.random.default_rng(1).normal(0, 9, ROWS + lost)).round(decimals)
    values[900 : 900 + lost] = np.nan
    start = datetime(2024, *day, 23, 59, 57)

    def stamp(time_s):
        if spelling in NUMERIC_TIMES:
            return number(NUMERIC_TIMES[spelling](time_s))
        time = start + timedelta(seconds=time_s)
        return time.strftime(spelling.format(number(f".{time:%f}"[:4])))

    kept = np.flatnonzero(np.isfinite(values))
    rows = [(stamp(n / fs), number(f"{values[n]:.{decimals}f}")) for n in kept]
    header = spelling if spelling in NUMERIC_TIMES else "Time", label
    path = written(tmp_path / "r.csv", [header, *rows], marks, is_quoted)
    recording = unless_ambiguous(lambda mark: nsca.read(path, decimal=mark), marks[1])
    assert recording.fs == fs
    np.testing.assert_allclose(recording.samples(), [values])


@settings(max_examples=120)
@given(
    marks=MARKS,
    decimals=st.integers(0, 3),
    is_quoted=st.booleans(),
    start_s=st.sampled_from([0, 1, 100]),
    other=st.sampled_from([None, ("bpm", 130), ("RR_ms", 430), ("confidence", 0.5)]),
    is_numbered=st.booleans(),
    has_header=st.booleans(),
)
def test_any_list_of_beats(
    tmp_path, marks, decimals, is_quoted, start_s, other, is_numbered, has_header
):
    columns = {"beat": range(1, BEATS.size + 1)} if is_numbered else {}
    columns["time_s"] = [number(f"{start_s + time:.3f}") for time in BEATS]
    if other:
        sizes = other[1] * np.random.default_rng(2).uniform(0.9, 1.1, BEATS.size)
        columns[other[0]] = [number(f"{size:.{decimals}f}") for size in sizes]
    rows = [*[columns] * has_header, *zip(*columns.values(), strict=True)]
    path = written(tmp_path / "b.csv", rows, marks, is_quoted)
    found = unless_ambiguous(lambda mark: read_beats(path, 500, decimal=mark), marks[1])
    np.testing.assert_allclose(found, start_s + BEATS)


def test_two_readings_are_named_with_the_flag_that_decides(tmp_path, cli):
    counts = RANDOM.integers(1000, 3000, (ROWS, 2))
    path = written(tmp_path / "r.txt", [[f"{n:,}" for n in row] for row in counts], "\t.")
    said = cli("check", path, "--fs", 250).out
    assert "could be 1204, or have three decimals. Give the decimal mark with --decimal" in said
    assert cli("check", path, "--fs", 250, "--decimal", ".").status == 0
    for mark, expected in ((".", counts), (",", counts / 1000)):
        np.testing.assert_allclose(nsca.read(path, 250, decimal=mark).samples(), expected.T)


@pytest.mark.parametrize(("late", "expected"), [("1,004", 1004), ("951,25", 951.25)])
def test_a_mark_that_first_comes_late_is_read_to_fit_the_whole_file(tmp_path, late, expected):
    rows = RANDOM.integers(900, 999, (30_000, 2)).astype(str)
    rows[29_000, 0] = late
    assert nsca.read(written(tmp_path / "r.txt", rows, "\t."), 250).samples()[0, 29_000] == expected


@pytest.mark.parametrize("marks", ["\t.", ";,"])
def test_a_title_tells_when_the_usual_mark_may_be_of_thousands(tmp_path, marks):
    counts = RANDOM.integers(1000, 3000, ROWS)
    rows = [(n, number(f"{count / 1000:.3f}")) for n, count in enumerate(counts)]
    path = written(tmp_path / "r.txt", [("n", "Abd (mV)"), *rows], marks)
    np.testing.assert_allclose(nsca.read(path, 250).samples(), [counts])
    written(path, [("n", "Abd (uV)"), *rows], marks)
    with pytest.raises(nsca.BadRecord, match="could be 1204, or have three decimals"):
        nsca.read(path, 250)
    other = "," if marks[1] == "." else "."
    np.testing.assert_allclose(nsca.read(path, 250, decimal=other).samples(), [counts])


def test_a_channel_in_a_row_keeps_its_place_if_it_is_missing_throughout(tmp_path):
    signal = RANDOM.normal(0, 9, (3, ROWS)).round(2)
    signal[1] = np.nan
    np.savetxt(tmp_path / "r.csv", signal, "%.2f", ",")
    np.testing.assert_array_equal(nsca.read(tmp_path / "r.csv", 250).samples(), signal)


def test_units_in_the_cells_are_named_as_the_cause(tmp_path):
    rows = [(f"{n / 4:.5f}", f"{140 + n % 5} bpm") for n in range(ROWS)]
    with pytest.raises(nsca.BadRecord, match="without units or words"):
        nsca.read(written(tmp_path / "r.csv", [("time (s)", "FHR"), *rows]))


def test_decimal_commas_that_split_their_cells_are_refused(tmp_path):
    rows = (f"{n / 250:.3f},{n % 7}".replace(".", ",") for n in range(ROWS))
    (tmp_path / "r.csv").write_text("\n".join(["time,abd", *rows]))
    with pytest.raises(nsca.BadRecord, match="header has 2 cells and the rows 3"):
        nsca.read(tmp_path / "r.csv")


@pytest.mark.parametrize("row", ["0.000,abc", "#VALUE!,140", "about 0.0,140"])
@pytest.mark.parametrize("at", [0, 500])
def test_no_damaged_row_passes_for_a_title_or_a_comment(tmp_path, row, at):
    lines = [f"{n / 4:.3f},{140 + n % 5}" for n in range(ROWS)]
    lines[at] = row
    (tmp_path / "r.csv").write_text("\n".join(["time (s),FHR", *lines]))
    with pytest.raises(nsca.BadRecord, match=f"Line {at + 2},"):
        nsca.read(tmp_path / "r.csv")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y,%H:%M:%S"])
def test_a_gap_of_a_day_keeps_its_length(tmp_path, spelling):
    seconds = np.r_[0:600, 86_400 + 600 : 86_400 + 1200]
    stamps = (datetime(2024, 3, 4, 12) + timedelta(seconds=int(s)) for s in seconds)
    lines = (f"{stamp:{spelling}},{140 + stamp.second % 5}" for stamp in stamps)
    header = "Date,Time,FHR" if "," in spelling else "Time,FHR"
    (tmp_path / "r.csv").write_text("\n".join([header, *lines]))
    assert nsca.read(tmp_path / "r.csv").duration_s == 86_400 + 1200


def test_a_column_of_numbered_words_is_no_date(tmp_path):
    rows = [
        (f"Stage {1 + n // 300}", f"12:{n // 60:02}:{n % 60:02}", 140 + n % 7) for n in range(600)
    ]
    path = written(tmp_path / "r.csv", [("stage", "Time", "FHR"), *rows])
    assert nsca.read(path).duration_s == 600


@pytest.mark.parametrize("spelling", ["%H:%M", "%M:%S", "%d.%m.%Y %H:%M", "%I:%M %p"])
@pytest.mark.parametrize("fs", [1, 4])
def test_a_traces_stamps_may_be_cut_to_two_fields(tmp_path, spelling, fs):
    stamps = (
        datetime(2024, 3, 4, 23, 45, 20) + timedelta(seconds=n / fs) for n in range(1800 * fs)
    )
    rows = [(f"{stamp:{spelling}}", 140 + stamp.second % 5) for stamp in stamps]
    recording = nsca.read(written(tmp_path / "r.csv", [("Time", "FHR"), *rows]))
    assert (recording.fs, recording.duration_s) == (fs, 1800)


@pytest.mark.parametrize("spelling", ["%H:%M", "%M:%S", "%M:%S.%f"])
def test_a_gap_keeps_its_length_where_short_stamps_start_again(tmp_path, spelling):
    seconds = np.r_[0:480:0.25, 660:1200:0.25]
    stamps = (datetime(2024, 3, 4, 23, 50) + timedelta(seconds=s) for s in seconds)
    rows = [(f"{stamp:{spelling}}", 140 + stamp.second % 5) for stamp in stamps]
    recording = nsca.read(written(tmp_path / "r.csv", [("Time", "FHR"), *rows]))
    assert (recording.fs, recording.duration_s) == (4, 1200)


def test_rows_that_a_list_of_beats_loses_are_counted(tmp_path, cli):
    rows = [(time, "F") for time in BEATS] + [(1.11, "M"), (2.11, "M")]
    path = written(tmp_path / "b.csv", [("time_s", "heart"), *sorted(rows)])
    ended = cli("score", path, written(tmp_path / "true.txt", BEATS[:, None]))
    assert (ended.status, ended.out.split()[1][:4]) == (0, "100,")
    assert "b.csv: 2 rows of the list are left out" in ended.err


SAMPLES = np.rint(1000 * BEATS).astype(int)
LISTS = {
    "pandas": [",0", *(f"{n},{x}" for n, x in enumerate(SAMPLES))],
    "pandas, with two columns": [",0,1", *(f"{n},{x},130" for n, x in enumerate(SAMPLES))],
    "a deleted beat": ["beat,t", *(f"{n + (n > 9)},{x}" for n, x in enumerate(BEATS))],
    "a column for each heart": ["maternal,fetal", *(f"{2 * x},{x}" for x in BEATS)],
    "a row under a title": ["# fetal beats", ",".join(map(str, BEATS))],
    "a row with a label": [",".join(["fqrs", *map(str, BEATS)])],
    "a row in brackets": [str(SAMPLES.tolist())],
    "a title of two lines": ["Time of R peaks", "Record a05", *BEATS],
    "a title with an s": ["Baby's beats", *SAMPLES],
    "msec": ["Time (msec)", *SAMPLES],
    "a stated rate": ["# fs = 2000", *2 * SAMPLES],
    "remarks": [f"{x} # unsure" if n % 50 == 0 else x for n, x in enumerate(BEATS)],
    "rdann": ["18 + 0 (N", '19 " 0 checked by hand', *(f"{x} N 0" for x in SAMPLES)],
    "two hearts": [
        *(f"{x},fECG" for x in BEATS),
        *(f"{0.7 * n + 0.1:.4f},mECG" for n in range(70)),
    ],
    "clock times": ["Beat,Time", *(f"{n},00:00:{x:06.3f}" for n, x in enumerate(BEATS))],
    "microseconds": ["time_us", *1000 * SAMPLES],
    "a total": [*(f"{x},F" for x in BEATS), "130,total"],
    "ten to a line": [" ".join(map(str, row)) for row in BEATS.reshape(-1, 10)],
    "a column for each ECG": ["MECG,FECG", *(f"{2 * x},{x}" for x in BEATS)],
    "readers' initials": [f"{x},{'MFK'[n % 3]}" for n, x in enumerate(BEATS)],
}


@pytest.mark.parametrize("kind", LISTS)
def test_lists_as_people_write_them(tmp_path, kind):
    (tmp_path / "b.txt").write_text("\n".join(map(str, LISTS[kind])))
    np.testing.assert_allclose(read_beats(tmp_path / "b.txt", 1000), BEATS)


@pytest.mark.parametrize("text", ["0.182,125", "1,0.182,430", "0.5\n60.2"])
def test_a_few_numbers_that_fit_no_unit_are_refused(tmp_path, text):
    (tmp_path / "b.txt").write_text(text)
    with pytest.raises(nsca.BadRecord, match="header such as time_s"):
        read_beats(tmp_path / "b.txt", 1000)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{0},{1}s", "count its rows"),
        ("{0},10:15:{1:06.3f}", "times of day"),
        ("{0},17000000{1:06.3f}", "don't rise from zero"),
        ("{1},1\n{2:.3f},2", "two codes"),
    ],
)
def test_a_list_that_doesnt_give_one_hearts_times_is_refused(tmp_path, row, cause):
    lines = (row.format(n, time, 0.7 * n) for n, time in enumerate(BEATS))
    (tmp_path / "b.csv").write_text("\n".join(lines))
    with pytest.raises(nsca.BadRecord, match=cause):
        read_beats(tmp_path / "b.csv", 1000)


def test_trigeminy_with_a_column_of_codes_is_one_heart(tmp_path):
    beats = np.cumsum([0.6, 0.6, 0.25] * 40).round(2)
    path = written(tmp_path / "b.csv", zip(beats, [0, 0, 1] * 40, strict=True))
    np.testing.assert_allclose(read_beats(path, None), beats)


def test_several_beats_to_a_line_keep_the_unit_of_their_title(tmp_path):
    path = written(tmp_path / "b.txt", [["time (ms)"], *SAMPLES.reshape(-1, 10)], "\t.")
    np.testing.assert_allclose(read_beats(path, 500), BEATS)


def test_a_list_may_be_a_workbook(tmp_path):
    pd.DataFrame({"time (s)": BEATS}).to_excel(tmp_path / "b.xlsx")
    np.testing.assert_allclose(read_beats(tmp_path / "b.xlsx", None), BEATS)


def test_a_workbooks_text_cells_may_have_either_mark(tmp_path):
    counts = RANDOM.integers(1000, 3000, ROWS)
    pd.DataFrame({"Abd": [f"{n:,}" for n in counts]}).to_excel(tmp_path / "r.xlsx")
    found = nsca.read(tmp_path / "r.xlsx", 250, decimal=",").samples()
    np.testing.assert_allclose(found, [counts / 1000])


def test_a_column_of_yes_and_no_drops_no_beat(tmp_path):
    rows = [(time, "Y" if n % 9 == 0 else "N") for n, time in enumerate(BEATS)]
    path = written(tmp_path / "b.csv", [("time_s", "edited"), *rows])
    np.testing.assert_array_equal(read_beats(path, None), BEATS)


def sheet_column(tmp_path, text, name, **how):
    (tmp_path / "s.csv").write_text(text)
    sheet = read_sheet(str(tmp_path / "s.csv"), IngestSettings(**how))
    return cohort_from(sheet, "ab", ["x"] * ("x" in sheet.titles))[0].table(["a", "b"])[name]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1E5", "10E4"), ["1E5", "10E4"]),
        (("12345678901234567", "12345678901234568"), ["12345678901234567", "12345678901234568"]),
        (("1.5e-3", "2"), [0.0015, 2]),
        (('"3,100"', "950"), [3100, 950]),
        (("1.125", "104"), [1.125, 104]),
        (('"3,1"', '"2,950"'), [3.1, 2.95]),
    ],
)
def test_a_sheets_codes_stay_text_and_its_numbers_keep_their_size(tmp_path, cells, expected):
    assert sheet_column(tmp_path, "record,x\na,{}\nb,{}\n".format(*cells), "x") == expected


@pytest.mark.parametrize("rows", ['a,"twins\nb,one\n', 'a,"twins\nb,"one"\n'])
def test_a_stray_quotation_mark_swallows_no_row(tmp_path, rows):
    with pytest.raises(nsca.BadSettings, match="quotation mark in or above line 3"):
        sheet_column(tmp_path, f"record,x\n{rows}", "x")


def test_a_sheets_cell_may_have_two_lines_or_a_mark_for_inches(tmp_path):
    assert sheet_column(tmp_path, 'record,x\na,"one\ntwo"\nb,20"\n', "x") == ["one two", '20"']


def test_a_sheets_numbers_that_fit_two_readings_need_the_flag(tmp_path):
    text = 'record,x\na,"3,100"\nb,"2,950"\n'
    with pytest.raises(nsca.BadSettings, match=r"Column 2 of the sheet.*decimal="):
        sheet_column(tmp_path, text, "x")
    assert sheet_column(tmp_path, text, "x", decimal=".") == [3100, 2950]


@pytest.mark.parametrize(
    "text",
    [
        "record,GA days,GA weeks\na,6,31\nb,,32\n",
        "record,weeks,days\na,31,6\nb,32,0\n",
        "record,GA (weeks),GA (days)\na,31,223\nb,32,224\n",
        "record,GA (weeks.days)\na,31.6\nb,32.0\n",
        "record,GA (days)\na,223\nb,224\n",
        "record,GA (weeks+days)\na,31+6\nb,32\n",
    ],
)
def test_an_age_may_take_two_columns(tmp_path, text):
    assert sheet_column(tmp_path, text, "gestational_age") == pytest.approx([31 + 6 / 7, 32])
