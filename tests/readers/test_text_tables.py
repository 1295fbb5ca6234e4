import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nsca
from nsca_core import BadRecord
from tests.support.files import read

FS, ROWS = 250, 1100
VALUES = np.random.default_rng(0).normal(0, 50, (3, ROWS)).round(3)
NAMES = ["Abd 1", "Abd 2", "Abd 3"]
AXES = {
    "none": None,
    "rows": lambda n: str(n + 1),
    "Time (s)": lambda n: f"{n / FS:.3f}",
    "time_ms": lambda n: str(n * 4),
    "clock": lambda n: (
        f"{datetime(2020, 1, 1, 23, 59, 58) + timedelta(seconds=n / FS):%H:%M:%S.%f}"[:-3]
    ),
}


@st.composite
def tables(draw):
    """A table's bytes, the values in it, and whether it gives its rate."""
    delimiter, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", ",,"]))
    axis, named = draw(st.sampled_from(list(AXES))), draw(st.booleans())
    missing = draw(st.sampled_from(["NaN", "-", *[""] * (delimiter != " ")]))
    values = VALUES.copy()
    values[draw(st.integers(0, 2)), draw(st.lists(st.integers(0, ROWS - 1), max_size=3))] = np.nan
    rows = [[missing if np.isnan(v) else f"{v:.3f}" for v in row] for row in values.T]
    if AXES[axis]:
        rows = [[AXES[axis](n), *row] for n, row in enumerate(rows)]
    rows = [[cell.replace(".", decimal) for cell in row] for row in rows]
    if delimiter == decimal or draw(st.booleans()):
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    lines = [delimiter.join(row) for row in rows]
    for at in draw(st.lists(st.integers(0, ROWS), max_size=2)):
        lines.insert(at, draw(st.sampled_from(["", delimiter.strip(" ") * (len(rows[0]) - 1)])))
    if named:
        first = [] if axis == "none" else ["" if axis == "rows" and delimiter != " " else axis]
        units = [delimiter.join(["-"] * len(first) + ["uV"] * 3)] * draw(st.booleans())
        lines = [delimiter.join(f'"{name}"' for name in first + NAMES), *units, *lines]
    lines = draw(st.sampled_from([[], ["Export of 2020-01-01"], ["Ward 3, bed 2", ""]])) + lines
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(
        [*lines, *[""] * draw(st.integers(0, 4))]
    )
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    return text.encode(encoding), values, axis not in ("none", "rows"), named


@given(tables())
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, table):
    content, values, has_rate, named = table
    (tmp_path / "r.csv").write_bytes(content)
    recording, signal = read(tmp_path / "r.csv", fs_hz=None if has_rate else FS)
    np.testing.assert_allclose(signal, values)
    assert recording.fs == FS
    assert recording.names == (NAMES if named else ["1", "2", "3"])


@given(st.binary(max_size=300) | st.text('0123456789.,;:-"e \n\t', max_size=600).map(str.encode))
def test_any_bytes_give_a_message_and_no_crash(tmp_path, content):
    (tmp_path / "r.csv").write_bytes(content)
    with pytest.raises(BadRecord):
        read(tmp_path / "r.csv", fs_hz=FS)


@given(st.integers(0, ROWS - 8), st.sampled_from(["12x", "1.2.3", "1;2", "1,2,3"]))
def test_a_broken_cell_is_never_read_as_a_number(tmp_path, row, cell):
    frame = pd.DataFrame(VALUES.T, columns=NAMES).astype(str)
    frame.iloc[row, 1] = "HERE"
    (tmp_path / "r.csv").write_text(frame.to_csv(index=False).replace("HERE", cell))
    with pytest.raises(BadRecord, match=f"Line {row + 2}"):
        read(tmp_path / "r.csv", fs_hz=FS)


@pytest.mark.parametrize(
    "options", [{}, {"header": False, "index": False}, {"sep": ";", "decimal": ","}]
)
def test_channels_in_rows(tmp_path, options):
    pd.DataFrame(VALUES, index=NAMES).to_csv(tmp_path / "r.csv", **options)
    np.testing.assert_allclose(read(tmp_path / "r.csv", fs_hz=FS)[1], VALUES)


@pytest.mark.parametrize("index", [True, False])
def test_the_rate_is_never_guessed(tmp_path, index):
    pd.DataFrame(VALUES.T).to_csv(tmp_path / "r.csv", index=index)
    with pytest.raises(BadRecord, match="`fs=`"):
        read(tmp_path / "r.csv")


@pytest.mark.parametrize(
    "title",
    ["Sampling rate: 250 Hz", "# fs=250", "Sample frequency (kHz);0,25", "# fs = 2.500000e+02"],
)
def test_a_title_may_give_the_rate_and_keeps_its_patient(tmp_path, title):
    body = pd.DataFrame(VALUES.T).to_csv(index=False, header=False, sep=";")
    (tmp_path / "r.csv").write_text(f"{title}\nPatient:;Jane;Doe\n{body}")
    recording, _ = read(tmp_path / "r.csv")
    assert (recording.fs, recording.names) == (FS, ["1", "2", "3"])


def test_rounded_times_give_the_true_rate(tmp_path):
    values = np.tile(VALUES, 9)
    np.savetxt(tmp_path / "r.txt", np.c_[np.arange(values.shape[1]) / 2048, values.T], "%.3f")
    recording, signal = read(tmp_path / "r.txt")
    assert recording.fs == 2048
    np.testing.assert_allclose(signal, values)


def test_rows_that_the_time_column_skips_are_a_gap(tmp_path):
    frame = pd.DataFrame(VALUES.T, index=pd.Index(np.arange(ROWS) / FS, name="time"))
    frame.drop(frame.index[300:400]).to_csv(tmp_path / "r.csv")
    expected = VALUES.copy()
    expected[:, 300:400] = np.nan
    np.testing.assert_allclose(read(tmp_path / "r.csv")[1], expected)


def test_a_run_of_empty_rows_keeps_its_time(tmp_path):
    expected = VALUES.copy()
    expected[:, 300:400] = np.nan
    pd.DataFrame(expected.T, columns=NAMES).to_csv(tmp_path / "r.csv", index=False)
    np.testing.assert_allclose(read(tmp_path / "r.csv", fs_hz=FS)[1], expected)


def test_a_long_table_is_read_across_its_chunks(tmp_path):
    values = np.tile(VALUES, 50)
    values[1, 41_000] = np.nan
    frame = pd.DataFrame(values.T / 1000, index=pd.Index(np.arange(values.shape[1]) / FS, name="t"))
    frame.to_csv(tmp_path / "r.csv", header=[f"{name} [mV]" for name in NAMES])
    np.testing.assert_allclose(read(tmp_path / "r.csv")[1], values, atol=1e-9)


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    (tmp_path / "r.csv").write_text("\n".join(f"{v:.3f}".replace(".", ",") for v in VALUES[0]))
    np.testing.assert_allclose(read(tmp_path / "r.csv", fs_hz=FS)[1], VALUES[:1])
    (tmp_path / "r.csv").write_text("12,5\n13,7\n" * ROWS)
    with pytest.raises(BadRecord, match="decimal comma or two whole numbers"):
        read(tmp_path / "r.csv", fs_hz=FS)


def test_the_challenges_csv_gives_the_beats_of_its_wfdb_record(data, cli):
    from_text, from_wfdb = (
        cli("extract", data / name) for name in ("formats/a01.csv", "cinc2013/a01")
    )
    times = [
        [float(line.split(",")[0]) for line in run.out.split()[1:]]
        for run in (from_text, from_wfdb)
    ]
    assert len(times[0]) > 140
    np.testing.assert_allclose(*times, atol=0.001)


def table(tmp_path, header, rows, **settings):
    (tmp_path / "r.csv").write_text("\n".join([*header, *rows]), encoding="utf-8")
    return read(tmp_path / "r.csv", **settings)


COUNTS = np.random.default_rng(1).integers(400, 1400, (3, ROWS))


@pytest.mark.parametrize(
    ("write", "values"),
    [
        (lambda row: ",".join(map(str, row)), COUNTS % 500 + 400),
        (lambda row: ";".join(f"{v:.3f}".replace(".", ",") for v in row), COUNTS % 500 + 100.125),
        (lambda row: "\t".join(f"{v:,}" for v in row), COUNTS),
        (lambda row: ";".join(f"{v:,}".replace(",", ".") for v in row), COUNTS),
        (lambda row: ",".join(f'"{v:,.1f}"' for v in row), COUNTS + 0.5),
        (
            lambda row: ";".join(f"{v:,.1f}".translate({44: " ", 46: ","}) for v in row),
            COUNTS + 0.5,
        ),
    ],
    ids=["three digits", "decimal commas", "1,204", "1.204", "1,204.5", "1 204,5"],
)
def test_commas_and_points_are_told_apart(tmp_path, write, values):
    np.testing.assert_array_equal(table(tmp_path, [], map(write, values.T), fs_hz=FS)[1], values)


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        (["Ch1: Direct,Ch2: Abd,Ch3: Abd"], ","),
        (["ECG (scalp),ECG (abd 1),ECG (abd 2)"], ","),
        (["Direct,Abd1,Abd2", "-----------"], ","),
        (["Direct,Abd1,Abd2", "uV,uV,uV", "float,float,float"], ","),
        (["Direct 1 Abdomen 1 Abdomen 2"], " "),
    ],
)
def test_a_scalp_lead_is_known_under_any_header(tmp_path, header, delimiter):
    rows = (delimiter.join(map(str, row)) for row in VALUES.T)
    np.testing.assert_array_equal(table(tmp_path, header, rows, fs_hz=FS)[1], VALUES[1:])


def test_a_scalp_lead_that_cannot_be_placed_is_asked_about(tmp_path):
    rows = [",".join(map(str, row)) for row in VALUES.T]
    with pytest.raises(BadRecord, match="`channels=`"):
        table(tmp_path, ["The first is a scalp lead"], rows, fs_hz=FS)


@pytest.mark.parametrize("title", ["Jane Doe 04.03.1990", "Nom Dupont Marie", "Patient: Jane Doe"])
def test_a_title_about_the_patient_names_no_channel(tmp_path, title):
    rows = (" ".join(map(str, row)) for row in VALUES.T)
    assert table(tmp_path, [title], rows, fs_hz=FS)[0].names == ["1", "2", "3"]


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("index", [True, False])
def test_the_column_numbers_of_pandas_are_no_sample(tmp_path, count, index):
    pd.DataFrame(VALUES[:count].T).to_csv(tmp_path / "r.csv", index=index)
    np.testing.assert_array_equal(read(tmp_path / "r.csv", fs_hz=FS)[1], VALUES[:count])


def test_leads_that_are_named_like_axes_stay_leads(tmp_path):
    rows = (",".join(map(str, row)) for row in VALUES.T)
    np.testing.assert_array_equal(table(tmp_path, ["S 1,Counts2,T-B"], rows, fs_hz=FS)[1], VALUES)


@pytest.mark.parametrize("lost", [slice(0, 0), slice(4000, 4600)], ids=["whole", "a hole"])
@pytest.mark.parametrize("fs", [250, 360, 512, 800, 1024, 2048])
@pytest.mark.parametrize(
    ("stamped", "slack"),
    [
        (lambda t, random: t.round(6), 0),
        (lambda t, random: np.floor(1000 * t + 1e-6) / 1000, 1),
        (lambda t, random: np.floor(100 * t + 1e-6) / 100, 12),
        (lambda t, random: np.where(random.random(t.size) < 0.01, np.nan, t.round(6)), 1),
        (lambda t, random: t + random.uniform(0, 0.003, t.size), 4),
        (
            lambda t, random: (
                (t[19::20] + random.exponential(0.002, t.size // 20))[:, None]
                + 1e-5 * np.arange(20)
            ).ravel(),
            4,
        ),
    ],
    ids=["exact", "ms", "10 ms", "empty cells", "jitter", "on arrival"],
)
def test_one_clock_model_gives_the_rate_and_the_gaps(tmp_path, stamped, slack, fs, lost):
    values = np.tile(VALUES[0], 20)
    times = 7 + stamped(np.arange(values.size) / fs, np.random.default_rng(fs))
    frame = pd.DataFrame({"time": times, "abd": values})
    frame.drop(frame.index[lost]).to_csv(tmp_path / "r.csv", index=False)
    recording, signal = read(tmp_path / "r.csv")
    assert recording.fs == pytest.approx(fs, rel=2e-4)
    assert abs(signal.size - values.size) <= slack
    np.testing.assert_array_equal(signal[0, :3900], values[:3900])


def test_a_given_rate_keeps_the_holes_and_times_in_no_order_are_refused(tmp_path):
    rows = [f"{n / FS},{v}" for n, v in enumerate(VALUES[0]) if n % 10 != 5]
    assert table(tmp_path, ["time,abd"], rows, fs_hz=FS)[1].shape == (1, ROWS)
    with pytest.raises(BadRecord, match="don't rise with the rows"):
        table(tmp_path, ["time,abd"], rows[::-1], fs_hz=FS)


def test_rates_in_titles_that_disagree_are_asked_about(tmp_path):
    titles = ["Sampling rate: 250 Hz", "Sampling rate: 500 Hz", "Abd1,Abd2,Abd3"]
    with pytest.raises(BadRecord, match=r"state 250 and 500 Hz.*`fs=`"):
        table(tmp_path, titles, [",".join(map(str, row)) for row in VALUES.T])


@pytest.mark.slow
def test_channels_in_rows_take_a_few_times_their_size_in_memory(tmp_path):
    np.savetxt(tmp_path / "r.txt", np.tile(VALUES, 60), "%.3f")
    nsca.read(tmp_path / "r.txt", fs=FS)  # so that imports don't count
    np.savetxt(tmp_path / "r.txt", np.tile(VALUES, 200), "%.3f")
    tracemalloc.start()
    nsca.read(tmp_path / "r.txt", fs=FS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * (tmp_path / "r.txt").stat().st_size


def test_row_numbers_that_skip_are_a_gap(tmp_path):
    rows = [f"{n + 500 * (n > 300)},{v}" for n, v in enumerate(VALUES[0])]
    assert table(tmp_path, ["sample,abd"], rows, fs_hz=FS)[1].shape == (1, ROWS + 500)


def test_a_late_remark_is_no_bad_cell(tmp_path):
    rows = [f"{a},{b},{'cough' * (n == 900)}" for n, (a, b) in enumerate(VALUES[:2].T)]
    np.testing.assert_array_equal(table(tmp_path, ["a,b,Comment"], rows, fs_hz=FS)[1], VALUES[:2])


def test_a_wide_table_that_starts_as_edf_does_is_text(tmp_path):
    values = np.tile(VALUES, (12, 1))
    rows = ("".join(f"{v:<10}" for v in (n, *row)) for n, row in enumerate(values.T))
    np.testing.assert_array_equal(table(tmp_path, [], rows, fs_hz=FS)[1], values)
