"""Commands that read recordings: demo, check, extract and run."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from nsca.flows.cli import options
from nsca.flows.cli.options import DEFAULT_READING, DEFAULT_WORKERS
from nsca.flows.cli.terminal import say, show_table
from nsca_core.errors import BadRecord, BadSettings

DEMO_SCENARIOS = ("normal", "deceleration", "bigeminy", "turning", "vanishing", "mother-alone")


def demo(folder: Annotated[Path, Parameter(help="Where its files go.")] = Path("demo")) -> int:
    """Simulate a small database, process it, and write its report."""
    from nsca.flows.cli.analysis import report
    from nsca.storage.exports.simulated import write_simulation
    from nsca_core.simulation.recording import simulate

    say(f"Simulating {len(DEMO_SCENARIOS)} recordings in {folder / 'recordings'}")
    for seed, scenario in enumerate(DEMO_SCENARIOS):
        write_simulation(
            folder / "recordings", scenario, simulate(scenario, duration_s=120, seed=seed)
        )
    status = run(str(folder / "recordings"), store=str(folder / "store"))
    return report(str(folder / "store"), label="auto", out=folder / "report") or status


def check(input: options.Input, *, reading: options.Reading = DEFAULT_READING) -> int:
    """Show what would be read, and how, and what is wrong. Nothing is processed."""
    from nsca.flows.inspection import inspect
    from nsca.storage.config import Config

    findings, passed_over = inspect(input, Config.of("auto", reading.settings()))
    titles = ("record", "status", "format", "Hz", "seconds", "channels", "reference", "message")
    show_table(titles, findings, ("Hz", "seconds"))
    for path in passed_over:
        say(f"Passed over {path}: it holds no samples.")
    return int(any(finding.status != "ok" for finding in findings))


def extract(
    file: Annotated[str, Parameter(help="A recording.")],
    *,
    method: options.Method = "auto",
    reading: options.Reading = DEFAULT_READING,
) -> int:
    """Print one recording's fetal beats as CSV. Needs no server and no store."""
    from nsca.storage.config import Config
    from nsca.storage.exports.csv_files import write_beats
    from nsca.storage.recordings.inputs import only_source, opened, read_noise
    from nsca_core.chain import run_chain
    from nsca_core.stages.stitch import stitch

    config = Config.of(method, reading.settings())
    _, source = only_source(file)
    noise = (
        read_noise(only_source(config.noise.file)[1], config.noise) if config.noise.file else None
    )
    try:
        with opened(source, config.ingest_of(source.name)) as open_source:
            recording = open_source.recording
            parts = (
                run_chain(open_source.leads(s), config, noise)["beats"] for s in recording.segments
            )
            whole = stitch(recording.segments, parts)
    except BadRecord as error:
        raise BadRecord(f"{file}: {error}") from None
    write_beats(
        sys.stdout, whole.fetal_beat_time, whole.fetal_interval, whole.fetal_beat_confidence
    )
    say(f"Read {recording.duration_s:g} s at {recording.fs:g} Hz; {recording.describe_roles()}.")
    for note in recording.notes + whole.remarks(recording.leads):
        say(note)
    say(
        f"No fetal signal. {whole.reason}"
        if whole.reason
        else f"{whole.fetal_beat_time.size} fetal beats."
    )
    return 0


def run(
    input: options.Input,
    *,
    store: options.Store,
    method: options.Method = "auto",
    label: options.NewLabel = None,
    replace: options.Replace = False,
    records: options.Records = None,
    force: Annotated[bool, Parameter(help="Compute again what is current.")] = False,
    noise: Annotated[str | None, Parameter(help="Noise to add: wgn, ngn, or a recording.")] = None,
    snr: Annotated[float | None, Parameter(help="The signal-to-noise ratio, in dB.")] = None,
    noise_fs: options.NoiseRate = None,
    reading: options.Reading = DEFAULT_READING,
    cluster: options.Workers = DEFAULT_WORKERS,
) -> int:
    """Process the recordings that have no current result in the store."""
    from nsca.flows.cli.launch import checked_parameters, launch, show_summary
    from nsca.storage.config import noise_settings

    added = {**(noise_settings(noise) if noise else {}), "snr_db": snr, "file_hz": noise_fs}
    settings, placement = reading.settings(noise=added), cluster.parameters()
    given = settings.get("noise", {})
    if isinstance(given, dict) and (given.get("kind", "none") != "none") != ("snr_db" in given):
        raise BadSettings("--noise and --snr go together. Give both, as in --noise wgn --snr 5.")
    parameters = checked_parameters(input, store, method, label, replace, settings)
    summary, status = launch(
        "nsca.flows.run:process",
        "Records",
        {**parameters, **placement, "records": records, "force": force},
    )
    show_summary(summary)
    return status
