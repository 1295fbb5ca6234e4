"""The key of every stage of a record, from digests alone: no file is opened to plan a run."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from nsca.storage.config import Config
from nsca.storage.store.keys import digest
from nsca.tasks.code import code_key
from nsca.tasks.jobs import Subject
from nsca_core.chain import INGEST, RECORDED_NOISE, chain

Keys = dict[str, str]
RESULT = "result"


def settings_of_ingest(subject: Subject) -> dict[str, Any]:
    return subject.ingest.model_dump(mode="json", exclude={"reference"})


def key_maker(config: Config, noise: Subject | None) -> Callable[[Subject], Keys]:
    """A function from a recording to its keys by stage. A segment's keys follow from these."""
    stages = [
        (
            stage.name,
            stage.needs,
            stage.settings.model_dump(mode="json", exclude={"file", "file_hz"}),
        )
        for stage in chain(config)
    ]
    recorded = noise and digest(noise.content_key, config.noise.file_hz, code_key())
    dumped = lru_cache(lambda ingest: ingest.model_dump_json(exclude={"reference"}))

    def keys_of(subject: Subject) -> Keys:
        keys = {INGEST: digest(subject.content_key, dumped(subject.ingest), code_key())}
        if recorded:
            keys[RECORDED_NOISE] = recorded
        for name, needs, settings in stages:
            keys[name] = digest(name, [keys[need] for need in needs], settings)
        keys["stitch"] = digest("stitch", keys["beats"])
        keys["measures"] = digest("measures", keys["stitch"])
        reference = subject.source.reference
        named = reference and ".fqrs" in reference.path
        keys["score"] = digest(
            keys["stitch"], subject.reference_key, subject.ingest.reference, named
        )
        keys[RESULT] = digest(keys["measures"], keys["score"])
        return keys

    return keys_of
