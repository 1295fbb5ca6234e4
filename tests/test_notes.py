"""Notes and errors are data, and their words are made at the edge."""

import json
import pickle
import re

import numpy as np
import pytest

import nsca
from nsca.errors import about, explain
from nsca.storage.store.catalog import Row, row_from
from nsca_core import BadRecord, Monitor
from nsca_core.errors import Argument, as_field
from nsca_core.findings.summary import review_reason
from nsca_core.findings.wording import LEAD_FAULTS, SENTENCES, sentences
from nsca_core.notes import Note, joined
from nsca_core.simulation.recording import simulate
from tests.support.commands import source_files
from tests.support.docs import page
from tests.support.files import database
from tests.support.plain_runs import update


def test_every_code_is_used_and_has_words_and_a_line_in_the_docs():
    source = "".join(path.read_text() for path in source_files() if path.name != "wording.py")
    known = SENTENCES.keys() | LEAD_FAULTS.keys()
    assert set(re.findall(r'Note\(\s*"(\w+)"', source)) - known == set()
    assert [code for code in known if f'"{code}"' not in source] == [
        "perfect_time"
    ]  # in old stores
    assert [code for code in known if f"`{code}`" not in page("store.md")] == []


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({1: "clipping"}, "Lead 2: clipped in places."),
        (
            {0: "clipping", 2: "clipping", 3: "dropouts"},
            "Leads 1 and 3: clipped in places; lead 4: drops out in places.",
        ),
        (dict.fromkeys(range(32), "dropouts"), "Every lead: drops out in places."),
        (
            dict.fromkeys(range(30), "dropouts"),
            "Leads 1, 2, 3, 4, 5 and 25 more: drops out in places.",
        ),
    ],
)
def test_the_faults_of_all_leads_make_one_sentence(faults, expected):
    notes = [Note(code, lead=lead) for lead, code in faults.items()]
    assert sentences(notes, [str(n + 1) for n in range(32)]) == (expected,)


def test_like_notes_are_merged_only_where_they_touch():
    spans = [(0, 10), (10, 20), (15, 18), (30, 40)]
    notes = [Note("dropouts", span_s=span, lead=lead) for span in spans for lead in (0, 1)]
    assert [(note.lead, note.span_s) for note in joined(notes)] == [
        (lead, span) for span in [(0, 20), (30, 40)] for lead in (0, 1)
    ]


def test_a_result_holds_each_note_with_its_severity_lead_and_span():
    signal = simulate(duration_s=600, fs=250, seed=2).signal
    signal[1, 250 * 400 : 250 * 420] = np.nan
    result = nsca.extract(signal, fs=250)
    (note,) = (each for each in json.loads(result.notes) if each["lead"] is not None)
    assert note == {
        "code": "dropouts",
        "severity": "caution",
        "lead": 1,
        "span_s": [300, 600],
        "values": {},
    }
    assert "dropouts" in result.note_codes.split()
    assert result.lead_fault.values[1] == "drops out in places (in part of the record)"


def test_the_monitor_gives_the_code_of_a_fault_beside_its_words(clean):
    update = Monitor(1000, 4).push(clean.signal[:, :3000] * [[1], [0], [1], [1]])
    assert update.lead_faults == ("", "dead_lead", "", "")
    assert update.lead_states == ("ok", "flat or missing, left out", "ok", "ok")


def test_codes_decide_what_needs_a_look_and_words_do_not():
    words = "Channel A second fetal heart was found: flat, left out."
    assert review_reason(Row("a", "ok", words, quality=1, note_codes="unused_channel")) == ""
    assert (
        review_reason(Row("a", "ok", quality=1, note_codes="jumps second_fetus"))
        == "a second fetus"
    )


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ("A second fetal heart was found, and only one is followed.", "a second fetus"),
        ("1 edit is kept but not applied: the recording has changed.", "corrections not applied"),
        ("Lead 2: clipped in places.", ""),
    ],
)
def test_a_row_from_before_the_codes_keeps_its_flag(message, reason):
    stored = {"record": "a", "status": "ok", "quality": 1.0, "message": message}
    assert review_reason(row_from(stored)) == reason


def test_the_codes_follow_the_columns_of_a_sheet_and_follow_corrections(tmp_path):
    (tmp_path / "s.csv").write_text("record,subject,site\na,S1,Oslo\n")
    settings = {"run": {"subjects": str(tmp_path / "s.csv"), "subject_columns": ["site"]}}
    update(database(tmp_path / "in", ["a"]), tmp_path / "store", settings=settings)
    store = nsca.open_store(tmp_path / "store")
    columns = list(store.catalog().columns)
    assert columns[columns.index("site") :][:3] == ["site", "note_codes", "samples_key"]
    store.correct("a", unusable=[(2, 3)])
    assert store.catalog().note_codes["a"] == "corrected"
    assert [note["code"] for note in json.loads(store.record("a").notes)] == ["corrected"]
    store.correct("a", undo=1)
    assert (store.catalog().note_codes["a"], store.record("a").notes) == ("", "[]")


def test_an_error_spells_its_arguments_for_each_reader_and_leaves_other_text_alone():
    with pytest.raises(BadRecord) as caught, about("`label=`.csv"):
        raise BadRecord("Give ", Argument("noise_fs"), ".")
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.args == (str(error),) == ("`label=`.csv: Give `noise_fs=`.",)
    assert explain(error) == "`label=`.csv: Give --noise-fs."
    assert explain(error, as_field) == "`label=`.csv: Give `noise_fs`."
    assert error.arguments == ("noise_fs",)
