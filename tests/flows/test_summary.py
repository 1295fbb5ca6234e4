"""What `nsca run` prints about records that have beats, but should be checked."""

import pytest

from nsca.cli.printing import MOST_ROWS, show_summary
from nsca.flows.summary import Summary
from nsca.storage.store.catalog import Row
from nsca_core.findings.summary import outcome_sentence


def found(name, **fields):
    return Row(name, "ok", **{"fetal_rate": 140.0, "quality": 0.95, **fields})


def printed(capsys, **rows):
    show_summary(Summary("store", "auto", **rows), verbose=False)
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("fields", "outcome", "closing"),
    [
        ({"note_codes": "no_mother"}, "may be the mother", "1 is flagged for review"),
        ({"signal_loss": 40.0}, "heavy signal loss", "1 is flagged for review"),
        ({"bradycardia": 200.0}, "finding", "1 has a rhythm finding"),
        (
            {"quality": 0.5, "late_decelerations": 2.0},
            "low quality",
            "1 is flagged for review and 1 has a rhythm finding",
        ),
    ],
)
@pytest.mark.parametrize("listed_as", ["new", "cached"])
def test_a_record_to_check_is_never_shown_as_ok(capsys, fields, outcome, closing, listed_as):
    row = found("odd", **fields)
    out = printed(capsys, **{listed_as: [found("plain"), row]})
    assert f"odd\t{outcome}\t" in out
    assert "plain\tok\t" in out
    assert f"0 failed. Of 2 with a fetal signal, {closing}.\n" in out
    assert outcome_sentence(row).startswith(f"odd: {outcome}, 140 bpm")


def test_a_record_with_no_fetal_signal_is_counted_once(capsys):
    out = printed(capsys, new=[found("plain"), Row("alone", "no_fetal_signal")])
    assert "alone\tno_fetal_signal" in out
    assert "2 new, 0 cached, 0 failed; 1 with no fetal signal.\n" in out


def test_a_list_that_is_cut_short_keeps_the_records_to_check(capsys):
    plain = [found(f"a{number}") for number in range(MOST_ROWS)]
    out = printed(capsys, new=[*plain, found("z", note_codes="no_mother")])
    assert "z\tmay be the mother" in out
