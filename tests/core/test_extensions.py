"""The options that go beyond the paper, each against the plain method."""

import numpy as np
import pytest

from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.separation.spatial import covariance, shrunk_covariance
from tests.support.public_data import ADFECGDB, TRUSTED, load, scored
from tests.support.trials import f1_with_few_leads, source_snr_db


def test_shrinkage_removes_chance_correlations_and_keeps_sure_ones():
    noise = np.random.default_rng(0).standard_normal((24, 20_000))
    few, many = noise[:, :200], noise + noise[0]
    across = ~np.eye(24, dtype=bool)
    assert shrunk_covariance(few)[across].std() < 0.2 * covariance(few)[across].std()
    np.testing.assert_allclose(shrunk_covariance(many), covariance(many), rtol=0.01)


@pytest.mark.slow
def test_shrinkage_gains_on_a_short_stretch_of_many_leads():
    options = {"seeds": range(100, 103), "leads": 32, "duration_s": 5, "noise_uv": 15}
    assert source_snr_db(True, **options) > source_snr_db(False, **options) + 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"method": "gevd-lpe", "settings": {"separation": {"shrinkage": True}}}]
)
def test_five_seconds_of_ninfea_give_the_beats_of_the_whole_record(data, options):
    record = load("unlabelled/16")
    whole = extract(record.signal, record.fs).fetal_beats
    part = extract(record.signal[:, : round(5 * record.fs)], record.fs, **options).fetal_beats
    assert score(part, whole[whole < 5]).f1 >= 95


@pytest.mark.slow
def test_the_learnt_vote_beats_union_and_intersection(data):
    settings = {"noise": {"kind": "ngn", "snr_db": 0}}
    f1 = {
        rule: np.mean(
            [scored(load(n), method=f"gevd-{rule}", settings=settings).f1 for n in ADFECGDB[1:3]]
        )
        for rule in ("vote", "union", "intersection")
    }
    assert f1["vote"] > max(f1["union"], f1["intersection"]) + 2


@pytest.mark.slow
def test_deflation_makes_room_for_the_fetus_in_two_leads(data):
    plain, deflated = ({"ekf": {"canceller": "none", "deflations": rounds}} for rounds in (0, 3))
    names = TRUSTED[::8]
    assert f1_with_few_leads(2, deflated, names) > f1_with_few_leads(2, plain, names) + 10
