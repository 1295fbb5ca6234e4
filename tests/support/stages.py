"""The stages of one segment, for tests that look inside a method."""

from nsca_core.methods.choosing import pipeline_of, settings_of
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.settings import Settings
from nsca_core.stages.inputs import ingest


def pipeline(method="auto", settings=None):
    return pipeline_of(method, settings_of(Settings, method, settings))


def stages(signal, method="auto", settings=None, fs=1000):
    """The result of every stage, by its name."""
    run = Run(pipeline(method, settings), excerpt(ingest(signal, signal[:0], fs)))
    return {name: run.get(node) for name, node in run.parts[0].items()}
