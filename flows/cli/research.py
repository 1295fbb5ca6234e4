"""Commands for checking the paper: study, figures, simulate and download."""

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from nsca.flows.cli import options
from nsca.flows.cli.options import DEFAULT_READING, DEFAULT_WORKERS, Count
from nsca.flows.cli.terminal import progress_bar, say
from nsca_core.errors import BadRecord, BadSettings

ADFECGDB = "https://physionet.org/files/adfecgdb/1.0.0/"
FIGURE_RECORD_S = 60.0  # the stretch that the figures' separations are fitted to
LONGEST_SIMULATION_S = 7200


def study(
    input: options.Input,
    *,
    store: options.Store,
    label: Annotated[str, Parameter(help="The study's name in the store.")] = "paper",
    replace: options.Replace = False,
    method: Annotated[
        list[str] | None, Parameter(help="Repeatable. By default the paper's nine.")
    ] = None,
    noise: Annotated[Sequence[str], Parameter(help="wgn, ngn, or a recording. Repeatable.")] = (
        "wgn",
        "ngn",
    ),
    snr: Annotated[Sequence[float], Parameter(help="In dB. Repeatable.")] = (-5, 0, 5, 10, 15),
    trials: Annotated[Count, Parameter(help="Draws of each noise.")] = 1,
    noise_fs: options.NoiseRate = None,
    reading: options.Reading = DEFAULT_READING,
    cluster: options.Workers = DEFAULT_WORKERS,
) -> int:
    """Score methods under added noise, as in the paper's Table I. Prints the table."""
    from nsca.flows.cli.launch import launch
    from nsca.flows.subjects import noise_of
    from nsca.storage.config import Config, noise_settings
    from nsca.storage.folders import absolute
    from nsca.storage.recordings.discovery import check_exists
    from nsca.storage.store.layout import open_store
    from nsca.storage.store.results import check_label
    from nsca_core.methods import PAPER_METHODS
    from nsca_core.validation import merged

    settings, methods = (
        reading.settings(noise={"file_hz": noise_fs}),
        list(dict.fromkeys(method or PAPER_METHODS)),
    )
    for kind in noise:
        added = noise_settings(kind)
        for each, level in product(methods, snr):
            config = Config.of(each, merged(settings, {"noise": {**added, "snr_db": level}}))
        noise_of(config)
    check_exists(input)
    parameters = {
        "label": check_label(label),
        "replace": replace,
        "settings": settings,
        **cluster.parameters(),
    }
    parameters |= {
        "methods": methods,
        "noises": list(noise),
        "snrs_db": list(set(snr)),
        "trials": trials,
    }
    parameters |= {"input": absolute(input), "store": open_store(store, create=True).url}
    findings, status = launch("nsca.flows.study:study", "Noisy records", parameters)
    print(findings.table)
    for record, message in findings.failures.items():
        say(f"{record} failed, and counts as 0. {message}")
    say(f"Scores: {findings.folder}.zarr\nTable and curves: {findings.folder}")
    return status


def figures(
    file: Annotated[str, Parameter(help="A recording.")],
    *,
    fetal_lead: Annotated[
        Count | None, Parameter(help="Where the fetus is plain. By default the last.")
    ] = None,
    maternal_lead: Annotated[Count, Parameter(help="The lead that the mother dominates.")] = 1,
    out: Annotated[Path, Parameter(help="The folder to write to.")] = Path("figures"),
    reading: options.Reading = DEFAULT_READING,
) -> int:
    """Draw the paper's figures for the first seconds of a recording."""
    from nsca.storage.config import Config
    from nsca.storage.recordings.inputs import only_source, opened
    from nsca.storage.reports.paper_figures import paper_figures
    from nsca_core.signals.segments import Segment

    config, (_, source) = Config.of("auto", reading.settings()), only_source(file)
    try:
        with opened(source, config.ingest_of(source.name)) as open_source:
            names, stop_s = (
                open_source.recording.leads,
                min(open_source.recording.duration_s, FIGURE_RECORD_S),
            )
            leads = open_source.leads(Segment(0.0, stop_s, 0.0, stop_s))
        if max(fetal_lead or 1, maternal_lead) > len(names):
            raise BadSettings(
                f"{file} has {len(names)} abdominal leads. Lower --fetal-lead or --maternal-lead."
            )
        out.mkdir(parents=True, exist_ok=True)
        for name, picture in paper_figures(leads, names, fetal_lead or len(names), maternal_lead):
            (out / f"{name}.png").write_bytes(picture)
            print(out / f"{name}.png")
    except BadRecord as error:
        raise BadRecord(f"{file}: {error}") from None
    return 0


def simulate(
    folder: Annotated[Path, Parameter(help="Where the records go.")],
    *,
    count: Annotated[Count, Parameter(help="Records of each scenario.")] = 5,
    scenario: Annotated[Sequence[str], Parameter(help="What happens in them. Repeatable.")] = (
        "normal",
    ),
    duration: Annotated[
        float,
        Parameter(help="In seconds.", validator=validators.Number(gte=4, lte=LONGEST_SIMULATION_S)),
    ] = 60,
    leads: Annotated[Count, Parameter(help="Abdominal leads.")] = 4,
    fs: Annotated[float, Parameter(help="The sampling rate, in Hz.")] = 1000,
    seed: Annotated[
        int, Parameter(help="The first record's seed.", validator=validators.Number(gte=0))
    ] = 0,
) -> int:
    """Write simulated recordings, with their true fetal beats, as WFDB."""
    from nsca.storage.exports.simulated import write_simulation
    from nsca_core.signals.limits import check_limits
    from nsca_core.simulation import recording

    try:
        check_limits(leads, fs, round(duration * fs) if fs < float("inf") else 0)
    except BadRecord as error:
        raise BadSettings(str(error)) from None
    plays = [
        (name, recording.scenario_named(name), n)
        for name in scenario
        for n in range(seed, seed + count)
    ]
    with progress_bar("Records") as progress:
        for done, (name, play, n) in enumerate(plays, 1):
            simulation = recording.simulate(play, duration_s=duration, leads=leads, fs=fs, seed=n)
            write_simulation(folder, f"{name}-{n:03}", simulation)
            progress(done, len(plays))
    print(f"{len(plays)} records in {folder.resolve()}")
    return 0


def download(
    folder: Annotated[Path, Parameter(help="Where the files go.")] = Path("adfecgdb"),
    *,
    base_url: Annotated[str, Parameter(help="The database's address, or a mirror's.")] = ADFECGDB,
) -> int:
    """Fetch the paper's database from PhysioNet, and check its checksums."""
    from nsca.storage.download import download as fetch

    with progress_bar("Kilobytes") as progress:
        fetch(folder, base_url, lambda name: _Meter(progress))
    print(f"The database is in {folder.resolve()}")
    return 0


class _Meter:
    """A progress function as the tqdm-like object that pooch drives."""

    def __init__(self, progress: Callable[[int, int], None]) -> None:
        self.total, self._done, self._progress = 0, 0, progress

    def update(self, size: int) -> None:
        self._done += size
        self._progress(min(self._done, self.total) // 1024, self.total // 1024)

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        """The bar belongs to the caller."""
