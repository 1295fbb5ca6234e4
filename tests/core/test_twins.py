import numpy as np
import pytest

import nsca
from nsca.storage.exports.simulated import write_simulation
from nsca_core import BadSettings, extract
from nsca_core.simulation.recording import simulate
from tests.support.files import database
from tests.support.marks import first_quick
from tests.support.plain_runs import update
from tests.support.public_data import load
from tests.support.stores import catalog
from tests.support.twins import TWO, f1_of_each, notices_a_twin, with_a_twin


def hearts(truth):
    return truth.fetal_beats, truth.twin_beats


@pytest.mark.parametrize("scenario", ["twins", "twins-crossing", "faint-twin"])
def test_each_twin_has_its_own_beats_and_the_default_keeps_to_one(scenario):
    truth = simulate(scenario, seed=1)
    twins, default = extract(truth.signal, 1000, settings=TWO), extract(truth.signal, 1000)
    assert min(f1_of_each(twins, hearts(truth))) > 99
    np.testing.assert_array_equal(twins.fetal_beats, twins.fetuses[0].beats)
    assert (twins.notes, len(default.fetuses), notices_a_twin(default)) == ((), 1, True)
    assert max(f1_of_each(default, hearts(truth))) > 99


@pytest.mark.slow
@pytest.mark.parametrize(
    "mixture", [("adfecgdb/r04.edf", "adfecgdb/r01.edf", 1), ("cinc2013/a07", "cinc2013/a14", 0.5)]
)
def test_real_hearts_are_separated_and_never_spliced(data, mixture):
    signal, truths = with_a_twin(*mixture)
    assert min(f1_of_each(extract(signal, 1000, settings=TWO), truths)) > 98
    assert max(f1_of_each(extract(signal, 1000), truths)) > 98


@pytest.mark.parametrize("settings", first_quick([TWO, None]))
def test_identity_holds_over_segments_a_gap_and_a_change_of_which_is_larger(settings):
    truth = simulate("twins-crossing", duration_s=600, fs=250, seed=5)
    signal = truth.signal + truth.fetal_ecg * np.linspace(-0.6, 1, truth.signal.shape[1])
    signal[:, 285 * 250 : 315 * 250] = np.nan  # right across the cut
    outside = [beats[np.abs(beats - 300) > 15] for beats in hearts(truth)]
    scores = f1_of_each(extract(signal, 250, settings=settings), outside)
    assert (min if settings else max)(scores) > 99


@pytest.mark.parametrize("seed", first_quick(range(3)))
def test_after_leads_are_swapped_identity_holds_and_the_moment_is_named(seed):
    truth = simulate("twins", seed=seed)
    truth.signal[:, 30_000:] = truth.signal[::-1, 30_000:]
    found = extract(truth.signal, 1000, settings=TWO)
    assert min(f1_of_each(found, hearts(truth))) > 99
    assert any("could not be told apart at 0:30" in note for note in found.notes)


@pytest.mark.parametrize("scenario", ["normal", "ventricular-ectopic", "bigeminy", "turning"])
def test_one_heart_is_never_reported_twice(scenario):
    found = extract(simulate(scenario, seed=3).signal, 1000, settings=TWO)
    assert (len(found.fetuses), "only one fetal heart" in found.notes[0]) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adfecgdb/r04.edf", "adfecgdb/r10.edf", "unlabelled/ARR_07"])
def test_real_singletons_have_no_phantom_twin(data, name):
    record = load(name)
    assert len(extract(record.signal, record.fs, chest=record.chest, settings=TWO).fetuses) == 1


def test_the_papers_methods_refuse_twins(clean):
    with pytest.raises(BadSettings, match="Only the method auto"):
        extract(clean.signal, 1000, method="jade", settings=TWO)


def test_each_twin_is_a_result_with_its_own_scores_and_exports(tmp_path, cli):
    folder, store = database(tmp_path / "in", ["single"]), tmp_path / "store"
    write_simulation(folder, "pair", simulate("twins", duration_s=30, seed=2))
    settings = TWO
    assert len(update(folder, store, settings=settings).new) == 3
    table = catalog(store).to_dataframe()
    assert table.fetus.to_dict() == {"pair": 1, "pair_fetus2": 2, "single": 1}
    assert (table.f1.min() > 98, table.fetuses.tolist()) == (True, [2, 2, 1])
    assert abs(table.fetal_rate.pair - table.fetal_rate.pair_fetus2) > 5
    second = nsca.open_store(store).record("pair_fetus2")
    assert second.fetal_ecg.equals(nsca.extract(folder / "pair", fetus=2).fetal_ecg)
    assert cli("export", store, "--record", "pair", "--out", tmp_path / "out").status == 0
    assert (tmp_path / "out/pair_fetus2.beats.csv").exists()
    assert update(folder, store, settings=settings).sentence().startswith("0 new, 3 cached")

    (store / "results/auto/records/pair_fetus2.zarr").rename(tmp_path / "lost")
    assert len(update(folder, store, settings=settings).new) == 2
    update(folder, store, replace=True)
    table = catalog(store).to_dataframe()
    assert sorted(table.index) == sorted(p.stem for p in store.glob("results/auto/records/*"))
    assert (list(table.index), "set --fetuses to 2" in table.message.pair) == (
        ["pair", "single"],
        True,
    )
    printed = cli("extract", folder / "pair", "--fetuses", 2).out.splitlines()
    assert (printed[0][-6:], printed[1][-2:], printed[-1][-2:]) == (",fetus", ",1", ",2")
