"""Commands that read recordings: demo, check, extract, run and live."""

from pathlib import Path
from typing import Annotated

from nsca.cli import options
from nsca.cli.analysis import report
from nsca.cli.options import DEFAULT_READING, DEFAULT_SELECTION, DEFAULT_WORKERS, option, switch
from nsca.cli.terminal import INTERRUPTED, say, show_table, treat_sigterm_as_ctrl_c
from nsca_core.errors import BadSettings, as_flag
from nsca_core.methods import DEFAULT_METHOD

DEMO_SCENARIOS = ("normal", "deceleration", "bigeminy", "turning", "vanishing", "mother-alone")
SOURCE_HELP = "- for rows on standard input, a file that is still growing, or lsl:NAME."
TOO_SOON = "Stopped before the first few seconds of signal had arrived."


def demo(folder: options.Folder = Path("demo")) -> int:
    """Simulate a small database, process it, and write its report."""
    from nsca.storage.exports.simulated import write_simulation
    from nsca_core.simulation.recording import simulate

    recordings, store = folder / "recordings", str(folder / "store")
    say(f"Simulating {len(DEMO_SCENARIOS)} recordings in {recordings}.")
    for seed, scenario in enumerate(DEMO_SCENARIOS):
        write_simulation(recordings, scenario, simulate(scenario, duration_s=120, seed=seed))
    say("Processing them. The first run ever is slow: it sets up Prefect and compiles the method.")
    status = run(str(recordings), store=store)
    return report(store, label=DEFAULT_METHOD, out=folder / "report") or status


def check(
    input: options.Input,
    *,
    verbose: options.Verbose = False,
    reading: options.Reading = DEFAULT_READING,
    cohort: options.Selection = DEFAULT_SELECTION,
) -> int:
    """Show what would be read, and how, and what is wrong. Nothing is processed."""
    from nsca.cli.inspection import inspect
    from nsca.cli.printing import show_passed_over, with_failures_grouped
    from nsca.config import Config
    from nsca.readers.subjects import cohort_from, read_sheet
    from nsca_core.measures.heart import FAILED

    config = Config.of(DEFAULT_METHOD, reading.settings(run=cohort.settings()))
    sheet = read_sheet(config.run.subjects, config.ingest) if config.run.subjects else None
    findings, passed_over = inspect(input, config.ingest_of, config.excluded_from(input))
    titles = ("record", "status", "format", "Hz", "seconds", "reference", "channels", "message")
    lines = findings if verbose else with_failures_grouped(findings)
    show_table(titles, lines, numeric=("Hz", "seconds"), prose=("channels", "message"))
    show_passed_over(passed_over, verbose)
    names = [finding.record for finding in findings]
    if sheet:
        subjects, remarks = cohort_from(sheet, names, config.run.subject_columns)
        for remark in (*remarks, *subjects.complaints(names)):
            say(remark)
    return int(any(finding.status == FAILED for finding in findings))


def extract(
    file: options.File,
    *,
    method: options.Method = DEFAULT_METHOD,
    fetuses: options.Fetuses = None,
    reading: options.Reading = DEFAULT_READING,
) -> int:
    """Print one recording's fetal beats as CSV; without an ECG, its traces. Needs no store."""
    from nsca.cli.printing import print_beats, print_traces
    from nsca.config import Config
    from nsca.library.recording import run_on
    from nsca_core.pipeline.run import MemoryCache
    from nsca_core.stages.beats import Beats
    from nsca_core.stages.inputs import ECG

    config = Config.of(method, reading.settings(beats={"fetuses": fetuses}))
    cache = MemoryCache(Beats) if config.beats.fetuses > 1 else MemoryCache()
    with run_on(file, method, config, cache) as (run, _):
        if run.record.header.kind == ECG:
            print_beats(run)
        else:
            print_traces(run)
    return 0


def run(
    input: options.Input,
    *,
    store: options.Store,
    method: options.Method = DEFAULT_METHOD,
    fetuses: options.Fetuses = None,
    label: options.NewLabel = None,
    replace: options.Replace = False,
    records: options.Records = None,
    force: Annotated[bool, switch("Compute again what is current.")] = False,
    noise: Annotated[str | None, option("KIND", "Noise to add: wgn, ngn, or a recording.")] = None,
    snr: Annotated[float | None, option("DB", "The signal-to-noise ratio.")] = None,
    noise_fs: options.NoiseRate = None,
    verbose: options.Verbose = False,
    reading: options.Reading = DEFAULT_READING,
    cohort: options.Selection = DEFAULT_SELECTION,
    cluster: options.Workers = DEFAULT_WORKERS,
) -> int:
    """Process the recordings that have no current result in the store."""
    from nsca.cli.launch import checked_parameters, run_label
    from nsca.cli.printing import show_summary
    from nsca.config import noise_settings

    added = noise_settings(noise) if noise else {}
    added = {**added, "snr_db": snr, "fs_hz": noise_fs}
    settings = reading.settings(noise=added, beats={"fetuses": fetuses}, run=cohort.settings())
    placement = cluster.parameters()
    if (noise or snr is not None) and not {"kind", "snr_db"} <= settings["noise"].keys():
        raise BadSettings("--noise and --snr go together. Give both, as in --noise wgn --snr 5.")
    parameters = checked_parameters(input, store, method, label, replace, settings)
    parameters |= {**placement, "records": records, "force": force}
    summary, status = run_label(parameters)
    show_summary(summary, verbose)
    return status


def live(
    source: Annotated[str, option("SOURCE", SOURCE_HELP, allow_leading_hyphen=True)],
    *,
    replay: Annotated[bool, switch("Play a finished recording at its own pace.")] = False,
    save: Annotated[Path | None, option("FILE", "Keep the leads in a new CSV file.")] = None,
    reading: options.Reading = DEFAULT_READING,
) -> int:
    """Follow a recording while it is made, and print its fetal beats. Not a medical monitor."""
    from nsca.config import Config
    from nsca.live.session import WARNING, Display, check_target, follow
    from nsca.live.sources import opened_source
    from nsca_core.findings.wording import sentences

    config = Config.of(DEFAULT_METHOD, reading.settings())
    settings = config.ingest_of(Path(source).stem)
    if save:
        check_target(save)
    treat_sigterm_as_ctrl_c()
    display = Display(say)
    say(f"{WARNING} Waiting for the first seconds; Ctrl-C stops.")
    opened = None
    try:
        with opened_source(source, replay, settings, display.warn) as opened:
            say(f"Following {', '.join(opened.leads)} at {opened.fs:g} Hz.")
            for sentence in sentences(opened.notes, spell=as_flag):
                say(sentence)
            follow(opened, display, save, config.peaks.has_mother)
    except KeyboardInterrupt:
        if opened:
            say("Interrupted.")
        else:
            say(f"{TOO_SOON} Nothing was saved." if save else TOO_SOON)
        return INTERRUPTED
    return 0
