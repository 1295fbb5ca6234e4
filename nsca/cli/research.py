"""Commands for checking the paper: study, figures, simulate and download."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Annotated

from nsca.cli import options
from nsca.cli.options import DEFAULT_READING, DEFAULT_WORKERS, Count, bounded, option, repeatable
from nsca.cli.terminal import progress_bar, say
from nsca.storage import download as database
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.methods.paper import TABLE_I

PAPER_NOISES, PAPER_SNRS_DB = ("wgn", "ngn"), (-5, 0, 5, 10, 15)
FIGURE_RECORD_S = 60.0  # the stretch that the figures' separations are fitted to
LONGEST_SIMULATION_S = 7200  # the whole simulation is held in memory

Methods = Annotated[Sequence[str], repeatable("METHOD", "A method to score.")]
Noises = Annotated[Sequence[str], repeatable("KIND", "wgn, ngn, or a recording.")]
Levels = Annotated[Sequence[float], repeatable("DB", "A signal-to-noise ratio.")]
FetalLead = Annotated[
    Count | None, option("N", "Where the fetus is clearest. By default the last.")
]
Scenarios = Annotated[Sequence[str], repeatable("NAME", "What happens in them.")]
Disturbances = Annotated[
    Sequence[str], repeatable("NAME", "What spoils each of them, such as walking or pump.")
]
Duration = Annotated[float, option("S", "In seconds."), bounded(4, LONGEST_SIMULATION_S)]


def study(
    input: options.Input,
    *,
    store: options.Store,
    method: Methods = TABLE_I,
    label: Annotated[str, option("LABEL", "The study's name in the store.")] = "paper",
    replace: options.Replace = False,
    noise: Noises = PAPER_NOISES,
    snr: Levels = PAPER_SNRS_DB,
    noise_fs: options.NoiseRate = None,
    trials: Annotated[Count, option("N", "Draws of each noise.")] = 1,
    reading: options.Reading = DEFAULT_READING,
    cluster: options.Workers = DEFAULT_WORKERS,
) -> int:
    """Score methods under added noise, as in the paper's Table I. Prints the table."""
    from nsca.cli.launch import check_importable, checked_places, launch
    from nsca.flows.planning.study import conditions_of
    from nsca.storage.store.layout import check_label

    settings, methods = reading.settings(noise={"fs_hz": noise_fs}), list(dict.fromkeys(method))
    conditions_of(methods, noise, snr, 1, settings)  # validate before starting a server
    check_importable(*methods)
    parameters = {
        "label": check_label(label),
        "methods": methods,
        "noises": list(noise),
        "snrs_db": list(snr),
        "trials": trials,
        "settings": settings,
        "replace": replace,
        **cluster.parameters(),
        **checked_places(input, store),
    }
    result, status = launch("nsca.flows.study:study", "Noisy records", parameters)
    print(result.table)
    for record, message in result.failures.items():
        say(f"{record} failed, and counts as 0. {message}")
    say(f"Scores: {result.folder}.zarr\nTable and curves: {result.folder}")
    return status


def figures(
    file: options.File,
    *,
    fetal_lead: FetalLead = None,
    maternal_lead: Annotated[Count, option("N", "The lead that the mother dominates.")] = 1,
    out: options.Folder = Path("figures"),
    reading: options.Reading = DEFAULT_READING,
) -> int:
    """Draw the paper's figures for the first seconds of a recording."""
    from nsca.config import Config
    from nsca.readers.inputs import opened_file
    from nsca.reports.canvas import save
    from nsca.reports.paper_figures import paper_figures
    from nsca.storage.outputs import Origin, output_folder
    from nsca.storage.store.reading import symbol_of

    with opened_file(file, Config.of(DEFAULT_METHOD, reading.settings()).ingest_of) as source:
        leads, names = source.first(FIGURE_RECORD_S), source.recording.leads
        unit = symbol_of(source.recording.unit)
        if max(fetal_lead or 1, maternal_lead) > len(names):
            remedy = "Lower --fetal-lead or --maternal-lead."
            raise BadSettings(f"{file} has {len(names)} abdominal leads. {remedy}")
    with output_folder(out, Origin("figures", source.source.url)) as output:
        drawn = dict(paper_figures(leads, names, fetal_lead or len(names), maternal_lead, unit))
        for name, files in drawn.items():
            save(files, output.draft, name)
    for name in drawn:
        print(out / f"{name}.png")
    return 0


def simulate(
    folder: options.Folder,
    *,
    count: Annotated[Count, option("N", "Records of each scenario.")] = 5,
    scenario: Scenarios = ("normal",),
    disturbance: Disturbances = (),
    duration: Duration = 60,
    leads: Annotated[Count, option("N", "Abdominal leads.")] = 4,
    fs: Annotated[float, option("HZ", "The sampling rate.")] = 1000,
    seed: Annotated[int, option("N", "The first record's seed."), bounded(0)] = 0,
) -> int:
    """Write simulated recordings, with their true fetal beats, as WFDB."""
    from nsca.storage.exports.simulated import write_pieces
    from nsca_core.signals.limits import check_limits
    from nsca_core.simulation import recording
    from nsca_core.simulation.disturbances import with_disturbances
    from nsca_core.words import counted

    try:
        check_limits(leads, fs, duration)
    except BadRecord as error:
        raise BadSettings(error) from None
    scenarios = {name: recording.scenario_named(name) for name in scenario}
    records = list(product(scenarios, range(seed, seed + count)))
    with progress_bar("Records") as progress:
        for done, (name, own_seed) in enumerate(records, 1):
            pieces = recording.simulated_pieces(scenarios[name], duration, leads, fs, seed=own_seed)
            disturbed = (with_disturbances(piece, disturbance, own_seed) for piece in pieces)
            write_pieces(folder, "-".join([name, *disturbance, f"{own_seed:03}"]), disturbed)
            progress(done, len(records))
    print(f"{counted(len(records), 'record')} in {folder.resolve()}")
    return 0


def download(
    folder: options.Folder = Path("adfecgdb"),
    *,
    base_url: Annotated[str, option("URL", "PhysioNet's, or a mirror's.")] = database.BASE_URL,
) -> int:
    """Fetch the paper's database from PhysioNet, and check its checksums."""
    with progress_bar("Kilobytes") as progress:
        database.download(folder, base_url, progress)
    print(f"The database is in {folder.resolve()}")
    return 0
