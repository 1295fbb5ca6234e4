"""The key of every stage of a record, from the digests of its files and from the settings."""

from collections.abc import Callable
from functools import cache
from typing import Any

from nsca.storage.config import Config
from nsca.storage.digest import digest
from nsca.storage.recordings.settings import IngestSettings
from nsca.tasks.code import code_key
from nsca.tasks.jobs import Subject
from nsca_core.chain import INGEST, RECORDED_NOISE, chain

Keys = dict[str, str]
RESULT = "result"


@cache
def settings_of_ingest(ingest: IngestSettings) -> dict[str, Any]:
    """Those that shape the leads. The reference shapes the score alone."""
    return ingest.model_dump(mode="json", exclude={"reference"})


def key_maker(config: Config, noise: Subject | None) -> Callable[[Subject], Keys]:
    """A function from a recording to its keys by stage. A segment's keys follow from these."""
    # A recording of noise counts by its content, wherever it lies.
    settings = config.model_dump(mode="json", exclude={"noise": {"file", "fs_hz"}})
    stages = chain(config)
    recorded = noise and digest(noise.content_key, config.noise.fs_hz, code_key())

    def keys_of(subject: Subject) -> Keys:
        keys = {INGEST: digest(subject.content_key, settings_of_ingest(subject.ingest), code_key())}
        if recorded:
            keys[RECORDED_NOISE] = recorded
        for stage in stages:
            inputs = [keys[need] for need in stage.needs]
            groups = [settings[name] for name in (stage.name, *stage.borrowed) if name in settings]
            keys[stage.name] = digest(stage.name, inputs, groups)
        keys["stitch"] = digest("stitch", keys["beats"])
        keys["measures"] = digest("measures", keys["stitch"])
        how_named = subject.ingest.reference, subject.source.names_fetal_reference
        keys["score"] = digest("score", keys["stitch"], subject.reference_key, how_named)
        keys[RESULT] = digest(keys["measures"], keys["score"])
        return keys

    return keys_of
