"""The pipeline over one recording, in memory."""

from collections.abc import Callable, Sequence
from typing import Any

from nsca.config import Config
from nsca.readers.discovery import InputScan
from nsca.readers.inputs import Header, OpenSource, read_noise, read_reference
from nsca_core.pipeline.run import RECORDED_NOISE, REFERENCE, Run
from nsca_core.signals.segments import Segment, cut
from nsca_core.stages.ingest import Leads


def in_memory(
    config: Config,
    header: Header,
    read: Callable[[Segment], Leads],
    file: OpenSource | None = None,
    kept: Sequence[str] = ("beats", "waveform"),
) -> Run:
    """The pipeline over one recording. With a ``file``, its reference beats can be scored."""
    outside: dict[str, Any] = {}
    if config.noise.file:
        noise = InputScan(config.noise.file).only_source()
        outside[RECORDED_NOISE] = read_noise(noise, config.noise.fs_hz)
    if file and header.has_reference:
        outside[REFERENCE] = read_reference(file)
    return Run(config, cut(header.duration_s), read, outside, kept)
